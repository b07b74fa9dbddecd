"""Weights for losses on measures that one batch gives too roughly.

Each weight follows the gap to the training data over many steps. Only the loss's gradient comes
from the batch at hand.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

_MEMORY, _PATIENCE = 50, 100
"""Steps in the running mean of a gap, and those after which a lasting gap weighs double."""


class Feedback(nn.Module):
    """From each step's gaps to their running mean, plus the sum of what has outlasted it.

    Gaps within `allowed` do not add up, and the weights stay from `least` to `most`.
    """

    running: Tensor
    lasting: Tensor

    def __init__(
        self, shape: Sequence[int], least: float, most: float, allowed: float = 0.02
    ) -> None:
        super().__init__()
        self._allowed, self._range = allowed, (least, most)
        self.register_buffer("running", torch.zeros(shape))
        self.register_buffer("lasting", torch.zeros(shape))

    def forward(self, gaps: Tensor) -> Tensor:
        self.running.lerp_(gaps.detach().nan_to_num(), 1 / _MEMORY)
        excess = nn.functional.softshrink(self.running, self._allowed)
        self.lasting.add_((excess - self._allowed * self.lasting) / _PATIENCE).clamp_(*self._range)
        return (self.running + self.lasting).clamp(*self._range)
