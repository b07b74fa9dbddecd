"""Limits on the kernels with which a generator upsamples, against frayed edges and woven texture.

Along each axis, a layer that upsamples by f has 2 f taps, and each cell takes two of them. A critic
hardly sees what differs from one cell to the next, so free taps gather noise. The kernels are
therefore kept in a subspace that cannot draw such faults, by projecting them after each step.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from lithogen.networks.levelset import Generator

_TAPS_FOR_A_TERM = 4
"""A smooth kernel has a constant, and one more term for so many taps. Two keep corners sharp."""


class Limited:
    """Keeps a kernel, and its gradient, in the span of a basis along each of its axes."""

    def __init__(self, weight: Tensor, basis: Callable[[int], Tensor]) -> None:
        self._weight = weight
        orthonormal = [torch.linalg.qr(basis(taps)).Q for taps in weight.shape[2:]]
        self._projections = [(q @ q.T).to(weight) for q in orthonormal]
        weight.register_hook(self._projected)

    @torch.no_grad()
    def restore(self) -> None:
        """Take out whatever a step of the optimizer has added beyond that span."""
        self._weight.copy_(self._projected(self._weight))

    def _projected(self, kernel: Tensor) -> Tensor:
        for projection in self._projections:
            kernel = torch.tensordot(kernel, projection, ([2], [0]))
        return kernel


def limits(generator: Generator, draws_facies: bool) -> list[Limited]:
    """Keep the last layer `smooth` for facies, or every upsampling layer `even` for values."""
    if draws_facies:
        return [Limited(generator.head.weight, smooth)]
    kinds = nn.ConvTranspose2d | nn.ConvTranspose3d
    return [Limited(one.weight, even) for one in generator.modules() if isinstance(one, kinds)]


def smooth(taps: int) -> Tensor:
    """Give the kernels that draw smooth edges, as columns. With x from -1 to 1, they are

        k(x) = (1 - |x|) (c_0 + c_1 x + c_2 x^2 + ...)

    Each point then adds a polynomial that fades to zero at its neighbours, like a finite element.
    Up to four taps are left free, since bodies at that scale are only a few cells across.
    """
    if taps <= _TAPS_FOR_A_TERM:
        return torch.eye(taps)
    x = (2 * torch.arange(taps) + 1) / taps - 1
    powers = range(1 + taps // _TAPS_FOR_A_TERM)
    return torch.stack([(1 - x.abs()) * x**power for power in powers], 1)


def even(taps: int) -> Tensor:
    """Give the kernels that turn a constant into a constant, as columns. They have

        k(p) + k(p + f) = c    for every place p from 0 to f - 1

    Any other kernel turns a slowly changing feature into a weave with the period f. A generator
    would use that to fake an image's fine texture.
    """
    places = torch.eye(taps // 2)
    return torch.column_stack([torch.ones(taps), torch.vstack([places, -places])])
