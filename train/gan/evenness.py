"""A loss that keeps the generator's lattice out of its maps.

The step from one cell to the next must have the same mean and the same size at every place between
the latent points.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from train.gan.feedback import Feedback

_WEIGHT, _SIZES = 10.0, 0.5


class Evenness(nn.Module):
    def __init__(self, fields: int, stride: Sequence[int]) -> None:
        super().__init__()
        self._stride = stride
        self._feedback = Feedback((4, fields, *stride), -1, 1, allowed=0)

    def forward(self, maps: Tensor) -> Tensor:
        """`maps` start at a latent point."""
        (rows, columns), gaps = self._stride, []
        down, across = ((n - 1) // k for n, k in zip(maps.shape[2:], self._stride, strict=True))
        height, width = down * rows, across * columns
        for y, x in ((1, 0), (0, 1)):
            steps = maps[..., y : y + height, x : x + width] - maps[..., :height, :width]
            steps = steps.reshape(len(maps), -1, down, rows, across, columns)
            sizes = steps.abs().mean((0, 2, 4))
            usual = sizes.mean((1, 2), keepdim=True) + 1e-6
            gaps += [steps.mean((0, 2, 4)) / usual.detach(), _SIZES * (sizes / usual - 1)]
        stacked = torch.stack(gaps)
        return _WEIGHT * (self._feedback(stacked) * stacked).mean()
