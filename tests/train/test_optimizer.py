"""SOAP and the limits on kernels, against plain algebra."""

from functools import partial

import numpy as np
import pytest
import torch

from lithogen.networks.levelset import Generator
from train.gan import kernels
from train.gan.soap import Soap


def stepped(optimizer, weight, gradients, rate):
    optimizer.param_groups[0]["lr"] = rate
    for gradient in gradients:
        weight.grad = gradient.clone()
        optimizer.step()
    return weight.detach()


def test_a_bias_takes_the_steps_of_adam_without_momentum():
    gradients, ours, theirs = torch.randn(30, 5), torch.zeros(5), torch.zeros(5)
    torch.testing.assert_close(
        stepped(Soap([ours]), ours, gradients, 0.1),
        stepped(torch.optim.Adam([theirs], betas=(0.0, 0.99)), theirs, gradients, 0.1),
    )


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_steps_are_as_long_in_weak_directions_as_in_strong_ones_unlike_adams(axis):
    # Gradients whose spread along one axis runs from 1 to 0.05, in oblique directions.
    mixing = torch.logspace(0, -1.3, 5)[:, None] * torch.linalg.qr(torch.randn(5, 5)).Q
    gradients = (torch.randn(400, 5, 5, 5) @ mixing).movedim(-1, 1 + axis)

    def longest_over_shortest(make):
        weight = torch.zeros(5, 5, 5)
        optimizer = make([weight])
        path = torch.stack([stepped(optimizer, weight, [one], 1).clone() for one in gradients])
        steps = path[200:].diff(dim=0).movedim(1 + axis, -1).reshape(-1, 5)
        return torch.linalg.cond(steps)

    assert longest_over_shortest(Soap) < 2
    assert longest_over_shortest(partial(torch.optim.Adam, betas=(0.0, 0.99))) > 8


def test_a_gradient_that_is_not_finite_is_left_for_the_loop_to_report():
    weight = torch.zeros(3, 2, 2)
    assert stepped(Soap([weight]), weight, [torch.full_like(weight, np.nan)], 1).isnan().all()


def test_a_smooth_kernel_is_the_least_squares_fit_and_short_axes_are_left_free():
    weight = torch.randn(3, 2, 4, 8, requires_grad=True)
    rows = weight.detach().numpy().reshape(-1, 8).copy()
    x = np.linspace(-7, 7, 8) / 8
    tent = 1 - np.abs(x)
    fitted = [tent * np.polyval(np.polyfit(x, row / tent, 2, w=tent), x) for row in rows]
    kernels.Limited(weight, kernels.smooth).restore()
    assert weight.detach().numpy().reshape(-1, 8) == pytest.approx(np.array(fitted), abs=1e-5)
    (weight * torch.from_numpy(rows).view(weight.shape)).sum().backward()
    assert weight.grad.numpy().reshape(-1, 8) == pytest.approx(np.array(fitted), abs=1e-5)


@pytest.mark.parametrize("scale", [(2, 8), (1, 4, 4)])
def test_a_generator_of_values_turns_a_constant_latent_into_a_constant_map(scale):
    generator = Generator(2, [[4], [4, 4], [4]], scale, layered=len(scale) == 3).eval()
    latent = torch.randn(1, 2, *[1] * len(scale)).expand(1, 2, *[8] * len(scale))
    with torch.no_grad():
        generator.head.weight.normal_()
        woven = generator(latent).std()
    for limit in kernels.limits(generator, draws_facies=False):
        limit.restore()
    assert generator(latent).std() < 1e-4 * woven
