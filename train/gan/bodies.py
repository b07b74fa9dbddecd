"""A loss that closes the breaks in a facies that is too little connected, and fades its specks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor, nn

from train.data.planes import Image, known
from train.gan.feedback import Feedback

_BREAK, _SPECK = 5, 4
"""The side of the window in which two bodies nearly touch, and the most cells in a speck."""
_BREAKS_WEIGHT, _SPECKS_WEIGHT = 20.0, 30.0
_FEW_SPECKS = 5e-5
"""In a cell. An image with fewer is held to about so many."""


class Bodies(nn.Module):
    """For maps of `count` facies, like the image's `windows`, which are of a crop's size."""

    def __init__(self, windows: Sequence[Image], count: int) -> None:
        super().__init__()
        whole = [one.data[0] for one in windows if known(one).all()]
        cells = np.array(whole or [one[0].astype(int).filled(-1) for one in windows])
        self._goals = np.array([Labelled(cells == at).counts() for at in range(count)])
        # Between two facies, parting one joins the other. Among more, it mostly distorts them.
        self._breaks = Feedback([count], -1 if count == 2 else -0.25, 1)
        self._specks = Feedback([count], 0, 3)

    def forward(self, indicators: Tensor) -> Tensor:
        """`indicators` are shaped (facies, crops, rows, columns)."""
        found = [Labelled(one) for one in (indicators.detach() > 0.5).cpu().numpy()]
        joined, present, specks = np.transpose([one.counts() for one in found])
        their_joined, their_present, their_specks = self._goals.T + 1e-9
        short = (their_joined * present / their_present - joined) / their_present
        excess = (specks - their_specks) / (their_specks + _FEW_SPECKS)
        closing = _BREAKS_WEIGHT * self._breaks(indicators.new_tensor(short).clamp(-4, 4))
        fading = _SPECKS_WEIGHT * self._specks(indicators.new_tensor(excess).clamp(max=8))
        pulls = [
            fade * one.specks() - close * one.breaks()
            for one, close, fade in zip(found, closing.tolist(), fading.tolist(), strict=True)
        ]
        return (indicators.new_tensor(np.array(pulls)) * indicators).sum(0).mean()


class Labelled:
    """The bodies of one facies in each of some crops. They join across the sides of cells."""

    def __init__(self, present: NDArray[np.bool_]) -> None:
        self._present, self._labels, self._loose = present, _label(present, 1), _label(present, 2)
        self._sizes = np.bincount(self._labels.ravel()).astype(np.float32)
        self._sizes[0] = 0
        self._totals = present.sum((1, 2), dtype=np.float32, keepdims=True).clip(min=1)
        self._small = np.bincount(self._loose.ravel()) <= _SPECK
        for cut_off in (0, self._loose[:, [0, -1]], self._loose[..., [0, -1]]):
            self._small[cut_off] = False

    def counts(self) -> NDArray[np.float64]:
        """Three means over the cells: of the share of the facies that is joined to the cell, of the
        facies itself, and of the specks."""
        joined = (self._sizes[self._labels] / self._totals).sum(dtype=float)
        return np.array([joined, self._present.sum(), self._small.sum()]) / self._present.size

    def specks(self) -> NDArray[np.bool_]:
        """Marks the small bodies that touch no other, even at a corner."""
        return self._small[self._loose]

    def breaks(self) -> NDArray[np.float32]:
        """Where two bodies nearly touch: from 0 to 1, by the pairs of cells they would join."""
        window, beyond = (1, _BREAK, _BREAK), len(self._sizes) - 1
        last = ndimage.maximum_filter(self._labels, window)
        first = ndimage.minimum_filter(np.where(self._present, self._labels, beyond), window)
        between = (first < last) & ~self._present
        return 2 * between * np.sqrt(self._sizes[first] * self._sizes[last]) / self._totals


def _label(present: NDArray[np.bool_], reach: int) -> NDArray[np.int32]:
    joins = np.zeros((3, 3, 3), bool)
    joins[1] = ndimage.generate_binary_structure(2, reach)
    return ndimage.label(present, joins)[0]
