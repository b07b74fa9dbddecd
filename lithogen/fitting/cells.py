"""The cells of one zone that wells have logged, and the holes that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lithogen.geology import Grid

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class WellCells:
    """One row for each logged cell, with the zone's geometry in the depositional frame.

    In that frame every layer is level. A map counts as a volume of one layer.
    """

    layer: Indices
    """Counted from the base."""
    column: Indices
    """A flat index into the map."""
    facies: Indices
    """An index into `names`."""
    hole: Indices
    """Wells that share a column share a number."""
    names: tuple[str, ...]
    plan: Floats
    """The x and y of every column of the zone, shaped (columns, 2)."""
    heights: Floats
    """The boundaries of the layers above the zone's base."""
    active: Mask
    """Shaped (layers, columns)."""
    cell: float
    """The usual side of a cell in map view."""

    @classmethod
    def on(
        cls,
        grid: Grid,
        active: Mask,
        cells: Indices,
        facies: Indices,
        hole: Indices,
        names: Sequence[str],
    ) -> "WellCells":
        """Make them from rows of array indices on a grid."""
        plan = grid.columns().reshape(-1, 2)
        layer, column = np.divmod(np.ravel_multi_index(tuple(cells.T), grid.shape), len(plan))
        heights, cell = grid.layer_heights(), float(np.sqrt(grid.cell[0] * grid.cell[1]))
        in_layers = active.reshape(-1, len(plan))
        return cls(layer, column, facies, hole, tuple(names), plan, heights, in_layers, cell)

    def __len__(self) -> int:
        return len(self.facies)

    @property
    def layers(self) -> int:
        return len(self.active)

    @property
    def flat(self) -> Indices:
        """Each cell's index into the flattened grid."""
        return self.layer * len(self.plan) + self.column

    @property
    def holes(self) -> int:
        return len(np.unique(self.hole))

    @property
    def thickness(self) -> float:
        """The mean thickness of a layer."""
        return float(np.diff(self.heights).mean())

    @cached_property
    def extent(self) -> float:
        """The diagonal of the zone's active part in map view."""
        return float(np.hypot(*np.ptp(self.plan[self.active.any(axis=0)], axis=0) + self.cell))

    def indicators(self) -> Floats:
        """Return a row for each cell, with 1 in the column of its facies."""
        return np.eye(len(self.names))[self.facies]

    def positions(self, azimuth: float = 90.0) -> Floats:
        """Return each cell's height, and its distances across and along an azimuth."""
        middles = (self.heights[1:] + self.heights[:-1]) / 2
        offsets = self.plan[self.column] - self.plan[0]
        return turned(np.column_stack([middles[self.layer], offsets[:, ::-1]]), azimuth)

    def taken(self, rows: Mask | Indices) -> "WellCells":
        """Keep some of the rows."""
        return replace(
            self,
            layer=self.layer[rows],
            column=self.column[rows],
            facies=self.facies[rows],
            hole=self.hole[rows],
        )

    def some_rows(self, most: int) -> Indices:
        """Pick up to so many rows at random, and always the same."""
        return np.sort(np.random.default_rng(0).permutation(len(self))[:most])

    def above(self, lag: int = 1) -> Indices:
        """Return the row of the cell `lag` layers above each, or -1 where that was not logged."""
        place = self.column * (self.layers + lag) + self.layer
        order = np.argsort(place)
        found = order[np.searchsorted(place[order], place + lag).clip(max=len(self) - 1)]
        return np.where(place[found] == place + lag, found, -1)


def turned(lags: Floats, azimuth: float) -> Floats:
    """Turn rows of (up, north, east) into (up, across, along), for an azimuth in degrees."""
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return lags @ np.array([[1, 0, 0], [0, east, north], [0, -north, east]])


def holes(columns: Indices, names: Sequence[str]) -> Indices:
    """Number the holes. Rows that share a column or a well's name, even through others, are one."""
    column = np.unique(columns, return_inverse=True)[1]
    texts, well = np.unique(np.array(names, str), return_inverse=True)
    named, first_well = texts[well] != "", column.max(initial=-1) + 1
    links = np.ones(named.sum()), (column[named], first_well + well[named])
    graph = sparse.coo_array(links, shape=(first_well + len(texts),) * 2)
    return np.unique(connected_components(graph, directed=False)[1][column], return_inverse=True)[1]
