"""A finer grid inside a simulator's grid, on which to draw the geology."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology import pillars
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import Zone

_Counts = NDArray[np.intp]
"""Into how many equal parts each layer, row or column is split."""


def checked_cell(cell: Sequence[float]) -> tuple[float, ...]:
    """Return `fine_cell` as two or three lengths. Raises InputError."""
    is_list = np.shape(cell) in ((2,), (3,))
    if not (is_list and all(isinstance(one, Real) and 0 < float(one) < math.inf for one in cell)):
        raise InputError(f"`fine_cell` is two or three lengths above 0, not {cell}.", "fine_cell")
    return tuple(map(float, cell))


def refined(
    grid: CornerPointGrid, cell: Sequence[float] | None, layers: int | Sequence[int] | None
) -> CornerPointGrid:
    """Split each cell into equal parts of about the size `cell`, and each layer into `layers`.

    Zones stay. A MODFLOW model has none, so each of its layers that is split becomes one.
    """
    lengths = () if cell is None else checked_cell(cell)
    nodes = grid.nodes()
    heights, widths = (
        np.median(np.linalg.norm(np.diff(nodes, axis=axis), axis=-1), axis=1 - axis)
        for axis in (0, 1)
    )
    dx, dy = lengths[:2] or (math.inf, math.inf)
    counts = _layer_counts(grid, lengths[2:], layers), _parts(heights, dy), _parts(widths, dx)
    pillars.check_size([int(count.sum()) for count in counts[::-1]])
    z = grid.elevations
    for axis, count in enumerate(counts):
        z = _split_corners(z, count, axis)
    cells = np.ix_(*(np.repeat(np.arange(len(count)), count) for count in counts))
    return grid.changed(
        pillars=_split_pillars(grid, *counts[1:]),
        elevations=z,
        active=grid.mask[cells],
        pass_through=None if grid.pass_through is None else grid.pass_through[cells],
        zones=_zones(grid, counts[0]),
    )


def _parts(lengths: NDArray[Any], wanted: float) -> _Counts:
    return np.rint(lengths / wanted).clip(1, pillars.MOST_CELLS).astype(np.intp)


def _layer_counts(
    grid: CornerPointGrid, thickness: Sequence[float], layers: int | Sequence[int] | None
) -> _Counts:
    """`layers` come in the file's order, and the counts go from the lowest layer up."""
    if layers is None:
        return _parts(np.diff(grid.layer_heights()), thickness[0] if thickness else math.inf)
    if thickness:
        raise InputError(
            "`fine_cell` has a thickness, and `fine_layers` is given too. Keep one.", "fine_layers"
        )
    given, count = np.ravel(np.array(layers, object)), grid.size[2]
    are_whole = all(isinstance(n, Integral) and 0 < int(n) <= pillars.MOST_CELLS for n in given)
    if len(given) not in (1, count) or not are_whole:
        raise InputError(
            f"`fine_layers` is a whole number above 0, or one for each of the grid's {count} "
            f"layers, not {layers}.",
            "fine_layers",
        )
    return np.broadcast_to(given.astype(np.intp), count)[grid.layer_numbers() - 1]


def _blended(low: NDArray[Any], high: NDArray[Any], share: NDArray[Any]) -> NDArray[Any]:
    """Interpolate, and give each end exactly, so that neighbours keep their common corners."""
    return np.where(share == 1, high, low + (high - low) * share.astype(low.dtype))


def _split_corners(z: NDArray[np.float32], counts: _Counts, axis: int) -> NDArray[np.float32]:
    whole, nth = pillars.repeated(counts)
    along = np.moveaxis(z, (axis + 3, axis), (-2, -1))[..., whole]
    shares = np.stack([nth, nth + 1]) / counts[whole]
    split = _blended(along[..., :1, :], along[..., 1:, :], shares)
    return np.moveaxis(split, (-2, -1), (axis + 3, axis))


def _split_pillars(grid: CornerPointGrid, rows: _Counts, columns: _Counts) -> NDArray[np.float64]:
    corners = grid.elevations[grid.solid]
    lines = pillars.at_elevations(grid.pillars, [corners.max(), corners.min()])
    for axis, counts in enumerate((rows, columns)):
        whole, nth = pillars.repeated(counts)
        along = np.moveaxis(lines, axis, -1)
        later = _blended(along[..., whole], along[..., whole + 1], (nth + 1) / counts[whole])
        lines = np.moveaxis(np.concatenate([along[..., :1], later], axis=-1), -1, axis)
    return lines


def _zones(grid: CornerPointGrid, counts: _Counts) -> list[Zone]:
    ends = [0, *np.cumsum(counts[np.argsort(grid.layer_numbers())]).tolist()]
    zones = grid.zones
    if grid.joins_by_layer and not zones and 1 < len(counts) < counts.sum():
        zones = tuple(Zone(f"Layer{k}", k, k) for k in range(1, len(counts) + 1))
    return [Zone(zone.name, ends[zone.first - 1] + 1, ends[zone.last]) for zone in zones]
