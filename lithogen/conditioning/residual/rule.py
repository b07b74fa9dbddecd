"""From normal scores to facies or values, and from wells to bounds on those scores.

Facies are ranked: by the legend, the residual's order or the belts, and then the overprints.
Each facies but the first has a threshold on a field of normal scores, and a cell holds the last
facies whose threshold is passed. Belts share one field, and every other facies has its own. With
the shares p, and b the last rank of its field, the threshold t of rank k has

    P(score > t) = (p_k + ... + p_b) / (p_0 + ... + p_b)

A continuous model has a field for each band, and its value is the band's quantile at that score.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy  # Its packages load when they are first used, so a run with no residual does not wait.
from numpy.typing import NDArray

from lithogen.conditioning.wells import GridWells
from lithogen.errors import InputError
from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.field import Array
from lithogen.gaussian.lattice import Indices
from lithogen.geology.variable import Band, Facies, Variable

_LEAST_SHARE = 1e-7
"""A share of 0 counts as this, so that thresholds are finite and a well can still be honoured."""
_INWARD = 1e-4
"""An interval's ends are drawn in by this share of the band's range, lest rounding cross them."""


@dataclass(frozen=True)
class Part:
    """What one Gaussian field draws."""

    key: int
    """The code of its last facies, or its band's number."""
    name: str
    ranks: range
    """Of the facies that have a threshold on it. Empty for a band."""
    learned: int | None = None
    """The field of the generator's level that is mixed into it."""
    is_overprint: bool = False


@dataclass(frozen=True)
class Bounds:
    """What the wells say of one field: in each cell, its score is from `low` to `high`."""

    cells: Indices
    low: Floats
    high: Floats


class Ranking:
    """The order in which a request's facies cover each other, and the fields that draw them."""

    def __init__(
        self,
        legend: Sequence[Facies],
        belts: Sequence[int],
        overprints: Sequence[int],
        share: float,
    ) -> None:
        """`share` is the residual's. At 0, only the overprints have fields."""
        by_code = {facies.code: facies for facies in legend}
        base = [code for code in by_code if code not in overprints]
        if belts and sorted(belts) != sorted(base):
            odd = by_code[min(set(belts) ^ set(base))].name
            raise InputError(
                f"Each facies is either a belt or an overprint, and {odd} is not. Name it in one "
                "of `belts` and `overprints`.",
                "belts",
            )
        self.facies = [by_code[code] for code in (*(belts or base), *overprints)]
        self.parts: list[Part] = []
        if len(belts) > 1:
            self.parts.append(Part(belts[-1], "the belts", range(1, len(belts))))
        for rank, facies in enumerate(self.facies):
            own = range(rank, rank + 1)
            if rank >= len(base):
                self.parts.append(Part(facies.code, facies.name, own, is_overprint=True))
            elif rank and share and not belts:
                learned = rank - 1 if share < 1 else None
                self.parts.append(Part(facies.code, facies.name, own, learned))

    def ranks(self, codes: NDArray[Any]) -> Indices:
        """Return the rank of each of some facies codes."""
        return np.asarray((codes[:, None] == [one.code for one in self.facies]).argmax(axis=1))


def band_parts(bands: Sequence[Band], share: float) -> list[Part]:
    """Give each band of a continuous model its field."""
    return [
        Part(number, band.name, range(0), number if share < 1 else None)
        for number, band in enumerate(bands)
    ]


class Rule(Protocol):
    """Turns wells into bounds on each field, and the fields' normal scores into cells.

    `under` is what the generator drew, where it has no residual and only overprints cover it.
    """

    def bounds(self, wells: GridWells) -> list[Bounds]:
        """Bound each field. The cells are in order, whatever the order of the wells' rows."""

    def cells(
        self, scores: Sequence[Array], wells: GridWells, under: NDArray[Any] | None
    ) -> tuple[NDArray[Any], int]:
        """Make the cells, and count those that had to be changed for the wells or the belts.

        Kriging leaves a score within 0.01 of what was drawn, which may be just past a bound. The
        cell then takes what the well says.
        """


class FaciesRule:
    """The `Rule` for facies. `shares` are each rank's, and broadcast to the grid."""

    def __init__(
        self, variable: Variable, ranking: Ranking, shares: Sequence[Array], shape: tuple[int, ...]
    ) -> None:
        self._ranking, self._shape = ranking, shape
        self._codes = np.array([facies.code for facies in ranking.facies], variable.dtype)
        self.thresholds: list[dict[int, Array]] = []
        """For each field, by rank."""
        for part in ranking.parts:
            own = [one.astype(float).clip(min=_LEAST_SHARE) for one in shares[: part.ranks.stop]]
            self.thresholds.append(
                {
                    k: -scipy.special.ndtri(sum(own[k:]) / sum(own)).astype(np.float32)
                    for k in part.ranks
                }
            )

    def bounds(self, wells: GridWells) -> list[Bounds]:
        cells, logged = self._logged(wells)
        found = []
        for thresholds in self.thresholds:
            # A later facies hides what this field holds.
            seen = logged <= max(thresholds)
            low, high = np.full(seen.sum(), -np.inf), np.full(seen.sum(), np.inf)
            for rank, threshold in thresholds.items():
                own = np.broadcast_to(threshold, self._shape)[*cells[seen].T]
                low = np.where(logged[seen] >= rank, np.maximum(low, own), low)
                high = np.where(logged[seen] < rank, np.minimum(high, own), high)
            found.append(Bounds(cells[seen], low, high))
        return found

    def cells(
        self, scores: Sequence[Array], wells: GridWells, under: NDArray[Any] | None
    ) -> tuple[NDArray[Any], int]:
        cells, logged = self._logged(wells)
        ranks, changed = np.zeros(self._shape, np.int8), 0
        if under is not None:
            for rank, code in enumerate(self._codes):
                ranks[under == code] = rank
        for field, thresholds in zip(scores, self.thresholds, strict=True):
            for rank, threshold in thresholds.items():
                ranks[field > threshold] = rank
            if len(thresholds) > 1:
                seen = logged <= max(thresholds)
                eased = _without_skips(ranks, max(thresholds), cells[seen], logged[seen])
                ranks, changed = eased, int(np.count_nonzero(eased != ranks))
        changed += int(np.count_nonzero(ranks[*cells.T] != logged))
        ranks[*cells.T] = logged
        return self._codes.take(ranks), changed

    def _logged(self, wells: GridWells) -> tuple[Indices, Indices]:
        """Return each cell that has a well, and its rank."""
        cells, rows = np.unique(wells.cells, return_index=True, axis=0)
        return cells, self._ranking.ranks(wells.low[rows, 0])


def _without_skips(
    belts: NDArray[np.int8], top: int, cells: Indices, logged: Indices
) -> NDArray[np.int8]:
    """Widen belts that are thinner than a cell, so that no two cells with a common face skip one.

    The result lies midway between the nearest such arrangements above and below. It holds what
    was `logged` in the wells' cells, and skips a belt only beside wells that do.
    """
    middle = (_eased(belts, top) + top - _eased(top - belts, top)) // 2
    # A cell n steps from a well is within n belts of it.
    above, below = np.full((2, *belts.shape), top, np.int8)
    above[*cells.T], below[*cells.T] = logged, top - logged
    eased = middle.clip(top - _eased(below, top), _eased(above, top))
    eased[*cells.T] = logged
    return eased


def _eased(ranks: NDArray[np.int8], top: int) -> NDArray[np.int8]:
    """Lower cells as little as it takes for none to be over 1 above a neighbour."""
    ranks = ranks.copy()
    for axis in range(ranks.ndim):
        line = np.moveaxis(ranks, axis, 0)
        for _ in range(top - 1):
            line[1:] = np.minimum(line[1:], line[:-1] + 1)
            line[:-1] = np.minimum(line[:-1], line[1:] + 1)
    return ranks


class ValueRule:
    """The `Rule` for a continuous model."""

    def __init__(self, variable: Variable, shape: tuple[int, ...]) -> None:
        self._variable, self._shape = variable, shape

    def bounds(self, wells: GridWells) -> list[Bounds]:
        return [
            Bounds(cells, scores_of(band, low), scores_of(band, high))
            for band, cells, low, high in self._intervals(wells)
        ]

    def cells(
        self, scores: Sequence[Array], wells: GridWells, under: NDArray[Any] | None
    ) -> tuple[NDArray[Any], int]:
        values, changed = np.empty((*self._shape, len(scores)), np.float32), 0
        for number, (band, cells, low, high) in enumerate(self._intervals(wells)):
            own = values[..., number]
            own[:] = np.interp(scipy.special.ndtr(scores[number]), _steps(band), band.quantiles)
            held = own[*cells.T]
            changed += int(np.count_nonzero((held < low) | (held > high)))
            own[*cells.T] = held.clip(low, high)
        return values.reshape(self._variable.shape(self._shape)), changed

    def _intervals(self, wells: GridWells) -> Iterator[tuple[Band, Indices, Floats, Floats]]:
        """Yield each band with its wells' cells, and what the rows in each have in common."""
        cells, group = np.unique(wells.cells, return_inverse=True, axis=0)
        for band, lows, highs in zip(self._variable.bands, wells.low.T, wells.high.T, strict=True):
            inward = _INWARD * (band.high - band.low)
            low, high = np.full(len(cells), band.low, float), np.full(len(cells), band.high, float)
            np.maximum.at(low, group.ravel(), lows + inward)
            np.minimum.at(high, group.ravel(), highs - inward)
            said = (low > band.low) | (high < band.high)
            yield band, cells[said], low[said], high[said]


def scores_of(band: Band, values: Floats) -> Floats:
    """Return the normal scores of values. They are infinite at the ends of the band's range."""
    return np.asarray(scipy.special.ndtri(np.interp(values, band.quantiles, _steps(band))))


def _steps(band: Band) -> Floats:
    return np.linspace(0, 1, len(band.quantiles))
