"""Cheaper ways to the same numbers, for the layers that take most of the time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from lithogen.networks.upsampling import phases, shuffle, unshuffle


def random_cuts(
    head: Any, features: Tensor, normal: int, each: int, rng: np.random.Generator
) -> Tensor:
    """`each` cuts of every volume in `head(features)`, without making the volumes.

    A cut depends on two layers of features. All lie at one random phase between their two.
    """
    factors = list(head.stride)
    factor = factors.pop(normal)
    phase = int(rng.integers(factor))
    layers = features.movedim(2 + normal, 1)
    at = rng.integers(layers.shape[1] - 1, size=(len(layers), each, 1)) + np.arange(2)
    pairs = layers[np.arange(len(layers))[:, None, None], at].flatten(0, 1).flatten(1, 2)
    taps = [head.weight.select(2 + normal, tap) for tap in (factor + phase, phase)]
    return shuffle(phases(pairs, torch.cat(taps), head.bias, factors), factors)


def layered_body(body: nn.Sequential, latent: Tensor) -> Tensor:
    """A layered generator's features by 2D convolutions, which torch does faster than 3D ones."""
    cells = latent.movedim(1, -1)
    for layer in body:
        count, layers, rows, columns, _ = cells.shape
        if isinstance(layer, nn.ConvTranspose3d):
            pairs = torch.cat([cells[:, :-1], cells[:, 1:]], -1).flatten(0, 1).movedim(-1, 1)
            taps, factors = torch.cat(layer.weight.unbind(2)[::-1]), layer.stride[1:]
            maps = shuffle(phases(pairs, taps, None, factors), factors)
            cells = maps.movedim(1, -1).unflatten(0, (count, -1))
        elif not isinstance(layer, nn.Conv3d):
            cells = layer(cells.movedim(-1, 1)).movedim(1, -1)
        elif layer.kernel_size[0] == 1:
            maps = functional.conv2d(cells.flatten(0, 1).movedim(-1, 1), layer.weight[:, :, 0])
            cells = maps.movedim(1, -1).unflatten(0, (count, layers))
        else:
            columns_up = functional.conv2d(cells.flatten(2, 3).movedim(-1, 1), layer.weight[..., 0])
            cells = columns_up.movedim(1, -1).unflatten(2, (rows, columns))
    return cells.movedim(-1, 1)


def first_layer(layer: Any, images: Tensor) -> Tensor:
    """A convolution whose kernel is twice its stride, as a 2x2 one on blocks of cells."""
    blocks, weight = (unshuffle(cells, layer.stride) for cells in (images, layer.weight))
    return functional.conv2d(blocks, weight, layer.bias)
