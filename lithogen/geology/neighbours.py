"""Which cells share a face, across faults and pinch-outs too, and the bodies that they form."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.geology import pillars
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import Grid

_Pairs = NDArray[np.int32]
"""Flat indices of cells, shaped (2, count)."""


class Neighbours:
    """The cells that touch.

    Beside a fault, a cell touches those whose faces overlap its own, whatever their layers. A
    MODFLOW grid has no faults: its cells touch their own layer's, however high the step.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def pairs(self) -> _Pairs:
        """Each two cells that touch, once."""
        grid = self._grid
        numbers = np.arange(grid.cells, dtype=np.int32).reshape(grid.shape)
        if grid.regular or not isinstance(grid, CornerPointGrid):
            return np.hstack([_in_line(numbers, axis) for axis in range(numbers.ndim)])
        numbers[~grid.solid] = -1
        if grid.joins_by_layer:
            sideways = [_in_line(numbers, axis) for axis in (1, 2)]
        else:
            z = grid.elevations
            turned = numbers.swapaxes(1, 2), z.transpose(0, 2, 1, 3, 5, 4)
            sideways = [_along_rows(numbers, z), _along_rows(*turned)]
        return np.hstack([_in_columns(numbers, grid), *sideways])

    def within(self, inside: NDArray[np.bool_]) -> _Pairs:
        """Keep the pairs whose cells are both inside."""
        first, second = inside.ravel()[self.pairs]
        return self.pairs[:, first & second]

    def bodies(self, inside: NDArray[np.bool_]) -> NDArray[np.integer]:
        """Give the cells of each connected part of `inside` one number. Other cells get 0."""
        from scipy.ndimage import label
        from scipy.sparse import coo_array, csgraph

        if self._grid.regular:
            return label(inside)[0]
        pairs = self.within(inside)
        graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (inside.size,) * 2)
        parts = csgraph.connected_components(graph, directed=False)[1]
        return np.where(inside, parts.reshape(inside.shape) + 1, 0)


def _both(first: NDArray[np.int32], second: NDArray[np.int32]) -> _Pairs:
    """Pair the numbers of cells, where -1 is no cell."""
    kept = (first >= 0) & (second >= 0)
    return np.stack([first[kept], second[kept]])


def _in_line(numbers: NDArray[np.int32], axis: int) -> _Pairs:
    along = np.moveaxis(numbers, axis, 0)
    return _both(along[:-1], along[1:])


def _in_columns(numbers: NDArray[np.int32], grid: CornerPointGrid) -> _Pairs:
    """Pair each cell with the next below it, through any that have pinched out."""
    passing = pillars.thickness(grid.elevations) <= pillars.rounding(grid.elevations)
    if grid.pass_through is not None:
        passing = grid.pass_through | (passing & grid.mask)
    below = numbers.copy()
    for k in range(1, len(below)):
        below[k] = np.where(passing[k] & (numbers[k] < 0), below[k - 1], numbers[k])
    return _both(below[:-1], numbers[1:])


def _along_rows(numbers: NDArray[np.int32], z: NDArray[Any]) -> _Pairs:
    """Pair the cells of each column with those of the next one along i."""
    # The faces on the two sides of each wall, by layer, wall, base or top, and pillar.
    left, right = z[:, :, :-1, :, :, 1], z[:, :, 1:, :, :, 0]
    before, after = numbers[:, :, :-1], numbers[:, :, 1:]
    slack = pillars.rounding(z[numbers >= 0])
    is_fault = (np.abs(left - right) > slack).any(axis=(0, 3, 4))
    is_open = (left[..., 1, :] > left[..., 0, :]).any(axis=-1) & ~is_fault
    found = [_both(before[is_open], after[is_open])]
    left, right, before, after = (part[:, is_fault] for part in (left, right, before, after))
    lowest, highest = right.min(axis=(2, 3)), right.max(axis=(2, 3))
    for faces, cells in zip(left, before, strict=True):
        k, wall = np.nonzero((lowest < faces.max(axis=(1, 2))) & (highest > faces.min(axis=(1, 2))))
        touch = _greatest_overlap(faces[wall], right[k, wall]) > slack
        found.append(_both(cells[wall][touch], after[k, wall][touch]))
    return np.hstack(found)


def _greatest_overlap(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.float64]:
    """Measure the most height that two faces between the same pillars have in common.

    At the fraction t of the way between the pillars, that height is

        min(top(t), other top(t)) - max(base(t), other base(t)).

    Edges are straight, so it is greatest at a pillar, or where the tops or the bases cross.
    """
    one, other = one.astype(float), other.astype(float)
    start, end = np.moveaxis(one - other, -1, 0)
    crossings = np.divide(start, start - end, out=np.zeros(start.shape), where=start * end < 0)
    t = np.column_stack([crossings, np.zeros(len(one)), np.ones(len(one))])[:, None]
    ours, theirs = (face[..., :1] + t * np.diff(face) for face in (one, other))
    return (np.minimum(ours, theirs)[:, 1] - np.maximum(ours, theirs)[:, 0]).max(axis=1)
