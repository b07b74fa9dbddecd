"""What data say of the level: one inequality a datum, on one field in one cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.models import coding
from lithogen.runtime import Array

ONE_SIDED = 1e3
"""The `half_width` of a datum that is not an end of an interval. No level comes near it."""
_FEW_PAIRS = 2**17
"""So few distances are all computed, which is quicker than a tree and than importing one."""


@dataclass(frozen=True)
class Inequalities:
    """Each datum asks that its fit, `sign * (level[field, *cell] - bound)`, be above zero."""

    cells: NDArray[np.intp]
    """Array indices, one row a datum."""
    field: NDArray[np.intp]
    sign: Array
    bound: Array
    half_width: Array
    """An interval is two data, one for each end. At its middle, both have this fit."""

    @classmethod
    def of(
        cls,
        cells: ArrayLike,
        sign: ArrayLike,
        field: ArrayLike = 0,
        bound: ArrayLike = 0,
        half_width: ArrayLike = ONE_SIDED,
    ) -> "Inequalities":
        """Make them from columns, each of which may be one number for all."""
        count = len(places := np.asarray(cells, np.intp))
        floats = (np.full(count, column, np.float32) for column in (sign, bound, half_width))
        return cls(places, np.full(count, field, np.intp), *floats)

    @classmethod
    def none(cls, axes: int) -> "Inequalities":
        """Make an empty set."""
        return cls.of(np.empty((0, axes)), [])

    @classmethod
    def of_facies(
        cls, cells: NDArray[np.intp], index: NDArray[np.integer], fields: int
    ) -> "Inequalities":
        """Ask for facies, by their positions in the legend.

        A facies needs its own field above zero, and every later field below it.
        """
        signs = coding.signs(index, fields).T
        rows, field = np.nonzero(signs)
        return cls.of(cells[rows], signs[rows, field], field)

    @classmethod
    def of_intervals(
        cls, cells: NDArray[np.intp], low: NDArray[np.floating], high: NDArray[np.floating]
    ) -> "Inequalities":
        """Ask for levels between ends shaped (cells, fields). An infinite end asks for nothing."""
        ends = np.stack([low, high], axis=-1)
        rows, field, side = np.nonzero(np.isfinite(ends))
        half_width = np.minimum((high - low)[rows, field] / 2, ONE_SIDED)
        return cls.of(cells[rows], 1 - 2 * side, field, ends[rows, field, side], half_width)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Inequalities":
        """Read what `stored` gave."""
        cells, field, sign, bound, half_width = (stored[name] for name in _STORED_COLUMNS)
        return cls.of(cells, sign, field, bound, half_width)

    def stored(self) -> dict[str, list[object]]:
        """Turn them into JSON values, as an amortized model's manifest holds them."""
        columns = (column.tolist() for column in vars(self).values())
        return dict(zip(_STORED_COLUMNS, columns, strict=True))

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Inequalities":
        return Inequalities(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Inequalities") -> "Inequalities":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Inequalities(*map(np.concatenate, pairs))

    @property
    def has_intervals(self) -> bool:
        return bool((self.half_width < ONE_SIDED).any())

    def fit(self, level: Array) -> Array:
        """Measure how far each datum is on its right side, in a level or in a batch of levels."""
        at: tuple[Any, ...] = ..., self.field, *self.cells.T
        return self.sign * (level[at] - self.bound)

    def among(self, others: "Inequalities") -> NDArray[np.bool_]:
        """Mark the data that `others` has too."""
        known = set(others._keys())
        return np.array([key in known for key in self._keys()], bool)

    def _keys(self) -> list[tuple[float, ...]]:
        table = np.column_stack([self.cells, self.field, self.sign, self.bound])
        return list(map(tuple, table.tolist()))


_STORED_COLUMNS = ("cells", "field", "sign", "bound", "room")
"""The manifest's names for the fields of `Inequalities`, in their order."""


def distances(
    cells: NDArray[np.intp], others: NDArray[np.intp], metric: Sequence[float] | float = 1.0
) -> NDArray[np.float64]:
    """Measure from each of `cells` to the nearest of `others`. A cell's sides are `metric`."""
    from scipy.spatial import KDTree

    return KDTree(others * np.array(metric)).query(cells * np.array(metric))[0]


def pairs_within(
    places: NDArray[Any], others: NDArray[Any], radius: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Find the pairs of a place and another within a radius: the row of each, and the distance."""
    if len(places) * len(others) > _FEW_PAIRS:
        from scipy.spatial import KDTree

        pairs = KDTree(places).sparse_distance_matrix(KDTree(others), radius, output_type="ndarray")
        return pairs["i"], pairs["j"], pairs["v"]
    squares = np.zeros((len(places), len(others)))
    for ours, theirs in zip(places.T, others.T, strict=True):
        squares += np.square(ours[:, None] - theirs)
    near = np.flatnonzero(squares <= radius**2)
    return *np.divmod(near, len(others)), np.sqrt(squares.take(near))


def neighbours(places: NDArray[np.floating], radius: float) -> NDArray[np.intp]:
    """Count the places within a radius of each, itself included."""
    if len(places) ** 2 <= _FEW_PAIRS:
        return np.bincount(pairs_within(places, places, radius)[0])
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places).query_ball_point(places, radius, return_length=True))
