"""Losses on three artefacts of generated maps: broken bodies, specks and a visible lattice.

A critic scores small patches, so it cannot see that a gap of two cells cuts a channel in half, or
that a rare speck is ten times too common. A flow simulation sees both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor, nn

from train.data.planes import Image, known
from train.gan.feedback import Feedback

_BREAK_WINDOW = 5
"""Two bodies nearly touch where both reach into a square of this side, in cells."""
_BREAKS_WEIGHT = 20.0
"""The weight of the loss on breaks, where the adversarial loss has 1."""
_MOST_SHORTFALL = 4
"""One batch's gap in connectivity is cut to this, since a rare facies gives wild ones."""
_MOST_PARTING = 0.25
"""The limit on parting bodies among three or more facies, where that mostly distorts them.

Between two facies the limit is 1, as it is for joining, since parting one joins the other.
"""
_SPECK_CELLS = 4
"""The most cells in a speck."""
_SPECKS_WEIGHT = 30.0
"""The weight of the loss on specks."""
_FEW_SPECKS = 5e-5
"""Specks for each cell. An image with fewer, or none, is held to about this many."""
_MOST_EXCESS = 8
"""One batch's relative excess of specks is cut to this. A new generator draws little else."""
_MOST_FADING = 3
"""The limit on the feedback against specks. It is never negative: no loss asks for more."""
_LATTICE_WEIGHT = 10.0
"""The weight of the loss on the lattice."""
_STEP_SIZE_SHARE = 0.5
"""How much a gap in the size of steps counts, beside one in their mean."""


class Counts(NamedTuple):
    """Three means over the cells of some crops, for one facies."""

    joined: float
    """The share of the crop's facies that is in the cell's own body, or 0 outside the facies."""
    proportion: float
    specks: float
    """The number of specks, for each cell."""


class Labelled:
    """The bodies of one facies in each of some crops. Cells join across their sides."""

    def __init__(self, present: NDArray[np.bool_]) -> None:
        self._present = present
        self._labels = _label(present, corners=False)
        self._sizes = np.bincount(self._labels.ravel()).astype(np.float32)
        self._sizes[0] = 0
        self._totals = present.sum((1, 2), dtype=np.float32, keepdims=True).clip(min=1)
        # A body that touches another at a corner is no speck, nor one that the crop's edge cuts.
        self._clusters = _label(present, corners=True)
        self._is_speck = np.bincount(self._clusters.ravel()) <= _SPECK_CELLS
        for others in (0, self._clusters[:, [0, -1]], self._clusters[..., [0, -1]]):
            self._is_speck[others] = False

    def counts(self) -> Counts:
        """Measure the facies' connectivity, its proportion and its specks."""
        joined = (self._sizes[self._labels] / self._totals).sum(dtype=float)
        sums = np.array([joined, self._present.sum(), self._is_speck.sum()])
        return Counts(*sums / self._present.size)

    def specks(self) -> NDArray[np.bool_]:
        """Mark the cells of the specks."""
        return self._is_speck[self._clusters]

    def breaks(self) -> NDArray[np.float32]:
        """Rate each cell that lies between two bodies by what joining them would gain.

        For bodies of n1 and n2 cells, of N in the crop, that is 2 sqrt(n1 n2) / N. It is 1 for
        a channel that is cut in half.
        """
        window, beyond = (1, _BREAK_WINDOW, _BREAK_WINDOW), len(self._sizes) - 1
        last = ndimage.maximum_filter(self._labels, window)
        first = ndimage.minimum_filter(np.where(self._present, self._labels, beyond), window)
        between = (first < last) & ~self._present
        return 2 * between * np.sqrt(self._sizes[first] * self._sizes[last]) / self._totals


class Bodies(nn.Module):
    """Holds each facies' connectivity and its number of specks to the image's, in map view.

    Connectivity is the chance that two cells of a facies in one crop lie in the same body:

        Gamma = sum of n_i^2 / N^2                                    (Renard and Allard 2013)

    for bodies of n_i cells, and N in all. Labelling bodies has no gradient, so the loss pulls on
    the indicator I(u) of the cells u that would change the count:

        L = mean of (fading * speck(u) - closing * break(u)) * I(u),  summed over the facies

    `closing` follows the shortfall in Gamma, and `fading` the relative excess of specks.
    """

    def __init__(self, windows: Sequence[Image], facies: int) -> None:
        """Measure the goals in `windows` of the image, which are of a crop's size."""
        super().__init__()
        whole = [one.data[0] for one in windows if known(one).all()]
        cells = np.array(whole or [one[0].astype(int).filled(-1) for one in windows])
        self._goals = np.array([Labelled(cells == at).counts() for at in range(facies)])
        self._breaks = Feedback([facies], -1 if facies == 2 else -_MOST_PARTING, 1)
        self._specks = Feedback([facies], 0, _MOST_FADING)

    def forward(self, indicators: Tensor) -> Tensor:
        """Return the loss of `indicators`, which are shaped (facies, crops, rows, columns)."""
        found = [Labelled(one) for one in (indicators.detach() > 0.5).cpu().numpy()]
        ours = Counts(*np.transpose([one.counts() for one in found]))
        image = Counts(*self._goals.T + 1e-9)
        # Gamma is joined / proportion. This form holds for a batch that lacks the facies, too.
        expected = image.joined * ours.proportion / image.proportion
        shortfall = indicators.new_tensor((expected - ours.joined) / image.proportion)
        excess = indicators.new_tensor((ours.specks - image.specks) / (image.specks + _FEW_SPECKS))
        closing = _BREAKS_WEIGHT * self._breaks(shortfall.clamp(-_MOST_SHORTFALL, _MOST_SHORTFALL))
        fading = _SPECKS_WEIGHT * self._specks(excess.clamp(max=_MOST_EXCESS))
        pulls = [
            fade * one.specks() - close * one.breaks()
            for one, close, fade in zip(found, closing.tolist(), fading.tolist(), strict=True)
        ]
        return (indicators.new_tensor(np.array(pulls)) * indicators).sum(0).mean()


class Evenness(nn.Module):
    """Keeps the lattice of the latent's points from showing as a grid in the maps.

    A generator is stationary only up to its stride. In a stationary map, the step d from a cell
    to the next has the same statistics at every place p within the stride. So along each axis

        E_p[d] / E|d|   and   E_p|d| / E|d| - 1

    are gaps that should be zero, where E_p is the mean over the cells at that place.
    """

    def __init__(self, fields: int, stride: Sequence[int]) -> None:
        super().__init__()
        self._stride = stride
        # Two gaps for each of the two axes. Even a faint lattice shows, so none is allowed.
        self._feedback = Feedback((4, fields, *stride), -1, 1, allowed=0)

    def forward(self, maps: Tensor) -> Tensor:
        """Return the loss of `maps`, whose first cell must lie at a latent point."""
        (rows, columns), gaps = self._stride, []
        down, across = ((n - 1) // k for n, k in zip(maps.shape[2:], self._stride, strict=True))
        height, width = down * rows, across * columns
        at_each_place = (0, 2, 4)
        for y, x in ((1, 0), (0, 1)):
            d = maps[..., y : y + height, x : x + width] - maps[..., :height, :width]
            d = d.reshape(len(maps), -1, down, rows, across, columns)
            sizes = d.abs().mean(at_each_place)
            usual = sizes.mean((1, 2), keepdim=True) + 1e-6
            gaps += [d.mean(at_each_place) / usual.detach(), _STEP_SIZE_SHARE * (sizes / usual - 1)]
        stacked = torch.stack(gaps)
        return _LATTICE_WEIGHT * (self._feedback(stacked) * stacked).mean()


def _label(present: NDArray[np.bool_], corners: bool) -> NDArray[np.int32]:
    """Number the bodies, which never reach from one crop into the next."""
    joins = np.zeros((3, 3, 3), bool)
    joins[1] = ndimage.generate_binary_structure(2, 2 if corners else 1)
    return ndimage.label(present, joins)[0]
