"""Cutting straight pieces of wells where they pass from one cell to the next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.formats.points.holes import repeated
from lithogen.geology import CornerPointGrid, Grid

OUTSIDE = -1
BATCH = 2**16
_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]
_SLIVER = 1e-4
"""Cells. A path that is in a cell for less than this only touches it."""
_PROBE = 0.25
"""Cells. How often a path is located in a corner-point grid."""
_PRECISION = 1e-5
"""Cells. How closely a crossing is located there."""


class Cut(NamedTuple):
    """The parts of some lines that each lie in one active cell."""

    line: _Indices
    cell: _Indices
    length: _Floats
    share: _Floats
    """How far along its line the middle is, from 0 to 1."""
    middle: _Floats


class Cells:
    """A grid's active cells, by their numbers in a flat array."""

    def __init__(self, grid: Grid, active: NDArray[np.bool_] | None) -> None:
        self.grid, self.active = grid, active

    def holding(self, points: _Floats) -> _Indices:
        flat, near = np.full(len(points), OUTSIDE), self._near(points, points)
        for start in range(0, len(near), BATCH):
            rows = near[start : start + BATCH]
            index, inside = self.grid.locate(points[rows])
            if self.active is not None:
                inside = inside & self.active[tuple(index.T)]
            cells = np.ravel_multi_index(tuple(index.T), self.grid.shape)
            flat[rows] = np.where(inside, cells, OUTSIDE)
        return flat

    def cut(self, start: _Floats, end: _Floats) -> Cut:
        near = self._near(start, end)
        grid, lines, start, end = self.grid, np.arange(len(near)), start[near], end[near]
        crossings = _on_planes if grid.regular else _by_bisection
        line, share = crossings(grid, start, end)
        line, share = np.r_[lines, line, lines], np.r_[0.0 * lines, share, 0.0 * lines + 1]
        order = np.lexsort((share, line))
        line, share = line[order], share[order]
        part = np.flatnonzero((line[1:] == line[:-1]) & (share[1:] > share[:-1]))
        line, width, share = line[part], np.diff(share)[part], (share[part] + share[part + 1]) / 2
        way = (end - start)[line]
        middle, length = start[line] + share[:, None] * way, width * np.linalg.norm(way, axis=1)
        cell = self.holding(middle)
        # A corner-point grid keeps its elevations in single precision.
        real = (width * _in_cells(grid, start, end)[line] > _SLIVER) & (
            length > 1e-6 * np.abs(middle[:, 2])
        )
        kept = (cell != OUTSIDE) & (real | (width == 1))
        return Cut(near[line[kept]], cell[kept], length[kept], share[kept], middle[kept])

    def _near(self, start: _Floats, end: _Floats) -> _Indices:
        """List the lines that are worth locating. Most of a log lies far above a reservoir."""
        if isinstance(self.grid, CornerPointGrid) and not self.grid.regular:
            return np.flatnonzero(self.grid.may_meet(start, end))
        return np.arange(len(start))


def _in_cells(grid: Grid, start: _Floats, end: _Floats) -> _Floats:
    return np.linalg.norm(grid.to_cells(end) - grid.to_cells(start), axis=1)


def _on_planes(grid: Grid, start: _Floats, end: _Floats) -> tuple[_Indices, _Floats]:
    """Each crossing's line, and how far along that line it is."""
    lines, shares = [], []
    for a, b, count in zip(grid.to_cells(start).T, grid.to_cells(end).T, grid.size, strict=True):
        first = np.ceil(np.minimum(a, b).clip(0, count + 1))
        last = np.floor(np.maximum(a, b).clip(-1, count))
        line, nth = repeated(((last - first + 1).clip(0) * (a != b)).astype(np.intp))
        lines.append(line)
        shares.append((first[line] + nth - a[line]) / (b - a)[line])
    return np.concatenate(lines), np.concatenate(shares)


def _by_bisection(grid: Grid, start: _Floats, end: _Floats) -> tuple[_Indices, _Floats]:
    """The same where cells have any shape. Stretches whose ends are in two cells are halved."""
    way, reach = end - start, _in_cells(grid, start, end)

    def place(line: _Indices, share: _Floats) -> _Indices:
        index, inside = grid.locate(start[line] + share[:, None] * way[line])
        return 2 * np.ravel_multi_index(tuple(index.T), grid.shape) + inside

    margin = np.array(grid.cell) * _PROBE
    with np.errstate(divide="ignore", invalid="ignore"):
        sides = (grid.bounds() + np.array([-margin, margin]) - start[:, None]) / way[:, None]
    enters = np.nan_to_num(sides.min(axis=1)).max(axis=1).clip(0, 1)
    leaves = np.nan_to_num(sides.max(axis=1)).min(axis=1).clip(0, 1)
    within = (leaves - enters).clip(0)
    counts = np.ceil(within * reach / _PROBE).clip(0, 2**16).astype(np.intp)
    line, nth = repeated(counts)
    low, high = (enters[line] + within[line] * (nth + n) / counts[line] for n in (0, 1))
    before, after = place(line, low), place(line, high)
    lines, shares = [line[:0]], [low[:0]]
    for _ in range(60):
        middle = (low + high) / 2
        found = (before != after) & ((high - low) * reach[line] < _PRECISION)
        lines.append(line[found])
        shares.append(middle[found])
        if not (more := (before != after) & ~found).any():
            break
        line, low, middle, high, before, after = (
            v[more] for v in (line, low, middle, high, before, after)
        )
        between = place(line, middle)
        line, low, high = np.r_[line, line], np.r_[low, middle], np.r_[middle, high]
        before, after = np.r_[before, between], np.r_[between, after]
    return np.concatenate(lines), np.concatenate(shares)
