"""The geometry of corner-point cells, on arrays shaped as `CornerPointGrid` holds them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology.grid import Grid

MOST_CELLS = 50_000_000
_Floats = NDArray[np.floating[Any]]
_Indices = NDArray[np.intp]
_BOX_TOLERANCE = 0.02
"""In cells, beyond the rounding of coordinates that are kept in single precision."""
_EDGE = 1e-6
"""Cells. A point this close to a column is in it."""
_BATCH = 2**15
"""Points that are located at once, which bounds the memory."""
_GAUSS_POINT = (1 - 3**-0.5) / 2
"""The first of the two points of Gauss's rule on the interval from 0 to 1."""


def check_size(size: Sequence[int]) -> None:
    """Refuse a size before anything is allocated for it."""
    if len(size) != 3 or min(size) < 1 or math.prod(size) > MOST_CELLS:
        raise InputError(
            f"A corner-point grid has three sizes and 1 to {MOST_CELLS:,} cells, not "
            f"{' x '.join(map(str, size))}. Use larger cells, or export a part of it.",
            "grid.size",
        )


def rounding(coordinates: _Floats) -> float:
    """What single precision may have done to them."""
    return 2.0**-22 * float(max(coordinates.max(), -coordinates.min()))


def thickness(z: _Floats) -> NDArray[np.float64]:
    """Each cell's mean over its four edges."""
    edges = z[..., 1, :, :] - z[..., 0, :, :]
    return edges.reshape(*z.shape[:-3], 4) @ np.full(4, 0.25)


def around(values: NDArray[Any]) -> NDArray[Any]:
    """Values at nodes (ny + 1, nx + 1, ...) as those around each column, (ny, nx, 2, 2, ...)."""
    return np.moveaxis(sliding_window_view(values, (2, 2), (0, 1)), (-2, -1), (2, 3))


def filled(values: NDArray[Any], known: NDArray[np.bool_]) -> NDArray[Any]:
    """A map whose unknown places take the values of the nearest known ones."""
    if known.all():
        return values
    from scipy.ndimage import distance_transform_edt

    return values[
        tuple(distance_transform_edt(~known, return_distances=False, return_indices=True))
    ]


def corners(pillars: _Floats, z: _Floats, j: _Indices, i: _Indices) -> NDArray[np.float64]:
    """(x, y, z) of the corners at elevations `z` in the columns (j, i)."""
    xy = _along(around(_lines(pillars))[j, i][..., None, :, :, :], z)
    return np.concatenate([xy, z[..., None]], axis=-1)


def at_elevations(pillars: _Floats, z: Sequence[float]) -> NDArray[np.float64]:
    """Give (x, y, z) on each pillar at each of some elevations."""
    xy = _along(_lines(pillars)[:, :, None], np.array(z, float))
    return np.insert(xy, 2, z, axis=-1)


def nodes(pillars: _Floats, z: _Floats, counted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each pillar's (x, y) at the mean elevation of the counted cells around it.

    The two sides of a fault so meet, as they did before it moved. Files put anything in the pillars
    that no active cell touches, so those continue the pattern of the others.
    """
    ny, nx = counted.shape[1:]
    sums = np.einsum("kji,kjiubc->jibc", counted, z, dtype=float) / 2
    total, count = np.zeros((2, ny + 1, nx + 1))
    for j, i in np.ndindex(2, 2):
        total[j : j + ny, i : i + nx] += sums[..., j, i]
        count[j : j + ny, i : i + nx] += counted.sum(axis=0)
    xy, known = _along(_lines(pillars), total / np.maximum(count, 1)), count > 0
    if known.all():
        return xy
    origin, steps = _affine(xy, known)
    straight = origin + _positions(known.shape) @ steps
    return straight + filled(xy - straight, known)


def areas(nodes: _Floats) -> NDArray[np.float64]:
    """Of the columns on a map; negative where j runs clockwise from i."""
    return _cross(nodes[1:, 1:] - nodes[:-1, :-1], nodes[1:, :-1] - nodes[:-1, 1:]) / 2


def volumes(corners: _Floats) -> NDArray[np.float64]:
    """Compute the volumes of cells from their corners, which are shaped (..., 2, 2, 2, 3).

    A cell is the trilinear image x(u, v, w) of the unit cube, so its volume is

        V = integral over the cube of det(dx/du, dx/dv, dx/dw).

    The determinant is quadratic along each axis, so Gauss's rule with two points an axis is exact.
    """
    weights = np.array([[1 - _GAUSS_POINT, _GAUSS_POINT], [_GAUSS_POINT, 1 - _GAUSS_POINT]])

    def derivative(axis: int) -> _Floats:
        """Blend the four edges along an axis, at each of Gauss's points on the other two."""
        edges = corners.take(1, axis) - corners.take(0, axis)
        blended = np.einsum("pa,qb,...abc->...pqc", weights, weights, edges, optimize=True)
        return np.expand_dims(blended, axis)

    dw, dv, du = map(derivative, (-4, -3, -2))
    return (np.cross(du, dv) * dw).sum(axis=-1).mean(axis=(-3, -2, -1))


def shares_above(corners: _Floats, level: _Floats) -> NDArray[np.float64]:
    """Compute the share of each cell's volume that lies above its own level.

    `corners` are shaped (cells, 2, 2, 2, 3). A cell is cut into 24 tetrahedra, each between an
    edge, the middle of a face and the middle of the cell. Their volumes add up to the cell's, and
    the share is exact for a cell with plane faces.
    """
    middle = corners.mean(axis=(1, 2, 3))
    around_middle = corners - middle[:, None, None, None]
    lift = (middle[:, 2] - level)[:, None]
    above, whole = np.zeros((2, len(corners)))
    for axis, side in np.ndindex(3, 2):
        face = around_middle.take(side, axis + 1)
        ring = face[:, [0, 0, 1, 1], [0, 1, 1, 0]]
        following, hub = np.roll(ring, -1, axis=1), ring.mean(axis=1, keepdims=True)
        # Opposite faces run the other way round, as seen from inside.
        sizes = (-1) ** (axis + side) * (np.cross(ring, following) * hub).sum(axis=-1)
        heights = np.broadcast_arrays(ring[..., 2], following[..., 2], hub[..., 2], 0)
        above += (sizes * _share_above_zero(np.array(heights) + lift)).sum(axis=1)
        whole += sizes.sum(axis=1)
    return np.divide(above, whole, out=np.zeros(len(whole)), where=whole != 0).clip(0, 1)


def _share_above_zero(heights: _Floats) -> NDArray[np.float64]:
    """Compute that share of tetrahedra, whose four corners' heights are along the first axis."""
    a, b, c, d = np.sort(heights, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A lone corner on one side is a tetrahedron too, whose edges are parts of the whole's.
        one_above = d**3 / ((d - a) * (d - b) * (d - c))
        one_below = a**3 / ((a - b) * (a - c) * (a - d))
        wedge = (c * d) ** 2 - c * d * (c + d) * (a + b) + (c * c + c * d + d * d) * a * b
        two_above = wedge / ((c - a) * (c - b) * (d - a) * (d - b))
    return np.select([d <= 0, a >= 0, c <= 0, b >= 0], [0, 1, one_above, 1 - one_below], two_above)


def upright(x: _Floats, y: _Floats, depths: _Floats, relief: _Floats) -> tuple[_Floats, _Floats]:
    """Make Eclipse's COORD and ZCORN for vertical pillars at (x, y), each shaped (ny + 1, nx + 1).

    `depths` of the cells' tops and bases, (nz, 2, ny, nx), are below each pillar's `relief`.
    """
    zcorn = depths[:, :, :, None, :, None] + around(relief).transpose(0, 2, 1, 3)
    ends = [np.stack([x, y, np.full(x.shape, depth)], -1) for depth in (zcorn.min(), zcorn.max())]
    return np.stack(ends, axis=2), zcorn


def nearest_frame(nodes: _Floats, z: _Floats, solid: NDArray[np.bool_], height: float) -> Grid:
    """The regular grid that fits the nodes best, about the cells' mean elevation."""
    origin, (across, along) = _affine(nodes, np.ones(nodes.shape[:2], bool))
    nz, ny, nx = solid.shape
    if not _cross(across, along) > 1e-12:
        raise InputError(
            "The grid's columns have no area on a map, or its j runs clockwise from its i. Check "
            "its pillars.",
            "grid",
        )
    dx = math.hypot(*across)
    dy = float(_cross(across, along)) / dx
    square = np.array([-across[1], across[0]]) * dy / dx
    corner = (origin + (along - square) * ny / 2).tolist()
    base = float(z[..., 0, 0][solid].mean(dtype=float)) - height / 2
    rotation = math.degrees(math.atan2(across[1], across[0]))
    return Grid((nx, ny, nz), (*corner, base), (dx, dy, height / nz), rotation)


def box(pillars: _Floats, z: _Floats, axes: int = 3) -> Grid | None:
    """The regular grid, or with 2 `axes` the regular map, that the cells are, if there is one."""
    nz, ny, nx = z.shape[:3]
    lines = around(_lines(pillars))
    lowest = _along(lines, z[0, :, :, 0])
    origin = np.array([*lowest[0, 0, 0, 0], z[0, 0, 0, 0, 0, 0]])
    across, along = lowest[0, -1, 0, 1] - origin[:2], lowest[-1, 0, 1, 0] - origin[:2]
    lengths = math.hypot(*across), math.hypot(*along), float(z[-1, 0, 0, 1, 0, 0]) - origin[2]
    cell = [round(float(length) / n, 6) for length, n in zip(lengths, (nx, ny, nz), strict=True)]
    if min(cell[:axes]) <= 0:
        return None
    rotation = round(math.degrees(math.atan2(across[1], across[0])), 6) + 0.0
    grid = Grid((nx, ny, nz)[:axes], origin[:axes].round(6).tolist(), cell[:axes], rotation)
    plan = Grid((nx, ny), grid.origin[:2], cell[:2], rotation)
    allowed = _BOX_TOLERANCE + 2.0**-22 * math.hypot(*origin[:2]) / np.array(cell[:2])
    wanted = around(_positions((ny + 1, nx + 1)))
    for face in (z[0, :, :, 0], z[-1, :, :, 1]):
        if (np.abs(plan.to_cells(_along(lines, face)) - wanted) > allowed).any():
            return None
    if axes == 3:
        slack = _BOX_TOLERANCE * cell[2] + 2.0**-22 * abs(origin[2])
        for k, layer in enumerate(z):
            levels = origin[2] + cell[2] * (k + np.arange(2))
            if np.abs(layer - levels[:, None, None]).max() > slack:
                return None
    return grid


class Finder:
    """Finds the cell that holds each point.

    The four pillars of a column cut the point's elevation in a quadrilateral. These tile the plane
    even across a fault, so the point is in one column. Bisection then finds its layer there.
    """

    def __init__(
        self,
        pillars: _Floats,
        z: _Floats,
        solid: NDArray[np.bool_],
        rotation: float,
        overlain: bool,
    ) -> None:
        """The top surface of cells that are `overlain` by others is no part of them."""
        self._overlain = overlain
        self._z, self._slack = z, rounding(z[..., 0, 0][solid])
        self._j, self._i = np.nonzero(solid.any(axis=0))
        self._lines = around(_lines(pillars))[self._j, self._i]
        self._slanted = bool(self._lines[..., 2:].any())
        solid = solid[:, self._j, self._i]
        highest = np.maximum.accumulate(solid * np.arange(len(z), dtype=np.int32)[:, None])
        # For each layer and column, the solid cell there or next below, or else the lowest.
        self._layer = np.maximum(highest, solid.argmax(axis=0).astype(np.int32))
        low = z[self._layer[0], self._j, self._i].min(axis=(1, 2, 3))
        high = z[self._layer[-1], self._j, self._i].max(axis=(1, 2, 3))
        self._heights = np.stack([low, high]).astype(float)
        outline = _along(self._lines, self._heights[..., None, None])
        self._middles = outline.mean(axis=(0, 2, 3))
        flat = outline.reshape(-1, 2)
        self.bounds = np.array([[*flat.min(axis=0), low.min()], [*flat.max(axis=0), high.max()]])
        self._frame = Grid((1, 1), flat[0].tolist(), None, rotation)
        self._index(self._frame.to_cells(outline))

    def locate(self, points: _Floats) -> tuple[_Indices, NDArray[np.bool_]]:
        cells, inside = np.empty((len(points), 3), np.intp), np.empty(len(points), bool)
        for start in range(0, len(points), _BATCH):
            rows = slice(start, start + _BATCH)
            with np.errstate(all="ignore"):
                finite = np.nan_to_num(points[rows], nan=1e15).clip(-1e15, 1e15)
                cells[rows], inside[rows] = self._locate(finite)
        return cells, inside

    def may_meet(self, start: _Floats, end: _Floats) -> NDArray[np.bool_]:
        """Rule out most of the short lines that pass above or below all cells."""
        with np.errstate(all="ignore"):
            first, last = (self._keys(self._frame.to_cells(one)) for one in (start, end))
        base, top = self._bin_heights[:, first]
        low, high = np.minimum(start[:, 2], end[:, 2]), np.maximum(start[:, 2], end[:, 2])
        return np.asarray((first != last) | ((high >= base) & (low <= top)))

    def _locate(self, points: _Floats) -> tuple[_Indices, NDArray[np.bool_]]:
        row, column = self._candidates(points)
        uv = fractions(_along(self._lines[column], points[row, 2, None, None]), points[row, :2])
        within = (np.abs(uv - 0.5) <= 0.5 + _EDGE).all(axis=1)
        row, column, uv = row[within], column[within], uv[within]
        layer, held = self._layers(points[row], column, uv)
        # A point on an edge goes to the later column, as on a regular grid.
        order = np.lexsort((column, held, row))
        best = order[np.diff(row[order], append=-1) != 0]
        k, chosen = np.full((2, len(points)), -1)
        inside = np.zeros(len(points), bool)
        k[row[best]], chosen[row[best]], inside[row[best]] = layer[best], column[best], held[best]
        if (lost := chosen < 0).any():
            chosen[lost] = self._tree.query(points[lost, :2])[1]
            k[lost] = self._bisect(points[lost, 2], chosen[lost], np.full((lost.sum(), 2), 0.5))[0]
        return np.stack([k, self._j[chosen], self._i[chosen]], axis=1), inside

    def _layers(
        self, points: _Floats, column: _Indices, uv: _Floats
    ) -> tuple[_Indices, NDArray[np.bool_]]:
        k, base, top = self._bisect(points[:, 2], column, uv)
        # Where pillars fan out, a dipping layer has other fractions than a level cut.
        for _ in range(2 * self._slanted):
            share = np.nan_to_num((points[:, 2] - base) / (top - base)).clip(0, 1)[:, None, None]
            z = self._z[k, self._j[column], self._i[column]]
            quad = _along(self._lines[column], z[:, 0] + share * (z[:, 1] - z[:, 0]))
            better = fractions(quad, points[:, :2]).clip(0, 1)
            uv = np.where(np.isnan(better), uv, better)
            k, base, top = self._bisect(points[:, 2], column, uv)
        above = np.where(self._overlain & (k == self._layer[-1, column]), -1, 1) * self._slack
        return k, (points[:, 2] >= base - self._slack) & (points[:, 2] <= top + above)

    def _bisect(
        self, z: _Floats, column: _Indices, uv: _Floats
    ) -> tuple[_Indices, _Floats, _Floats]:
        """The highest solid cell whose base is not above `z`, with its base and top there."""
        j, i, (u, v) = self._j[column], self._i[column], uv.T
        weights = np.stack([1 - v, v], 1)[:, :, None] * np.stack([1 - u, u], 1)[:, None, :]

        def face(layer: _Indices, side: int) -> _Floats:
            return np.einsum("nji,nji->n", self._z[self._layer[layer, column], j, i, side], weights)

        low, high = np.zeros(len(z), np.intp), np.full(len(z), len(self._z) - 1)
        for _ in range(len(self._z).bit_length()):
            middle = (low + high + 1) // 2
            above = face(middle, 0) <= z + self._slack
            low, high = (
                np.where(above, middle, low),
                np.where(above, high, np.maximum(middle - 1, low)),
            )
        return self._layer[low, column].astype(np.intp), face(low, 0), face(low, 1)

    def _index(self, outline: _Floats) -> None:
        """List the columns that touch each bin of a map. Bins are small where columns are."""
        low, high = outline.min(axis=(0, 2, 3)), outline.max(axis=(0, 2, 3))
        low, high = low - _EDGE * (high - low), high + _EDGE * (high - low)
        counts = np.array([np.ptp(self._i), np.ptp(self._j)]) + 2
        while True:
            self._edges = [
                np.quantile((low + high)[:, axis] / 2, np.linspace(0, 1, count)[1:-1])
                for axis, count in enumerate(counts)
            ]
            first = self._bins(low)
            spans = self._bins(high) - first + 1
            if spans.prod(axis=1).sum() <= 16 * len(low):
                break
            counts = counts // 2 + 1
        column, nth = repeated(spans.prod(axis=1))
        x, y = (first[column] + np.stack(np.divmod(nth, spans[column, 1]), axis=1)).T
        keys = x * (len(self._edges[1]) + 1) + y
        order = np.argsort(keys)
        bins = math.prod(len(edges) + 1 for edges in self._edges)
        self._firsts, self._members = (
            np.searchsorted(keys[order], np.arange(bins + 1)),
            column[order],
        )
        base, top = self._heights
        self._boxes = np.array([[*low.T, base - self._slack], [*high.T, top + self._slack]])
        self._bin_heights = np.full((2, bins), [[np.inf], [-np.inf]])
        np.minimum.at(self._bin_heights[0], keys, self._boxes[0, 2, column])
        np.maximum.at(self._bin_heights[1], keys, self._boxes[1, 2, column])

    def _bins(self, local: _Floats) -> _Indices:
        return np.stack(
            [np.searchsorted(e, local[:, a]) for a, e in enumerate(self._edges)], axis=1
        )

    def _keys(self, local: _Floats) -> _Indices:
        """Number the bin of each place on the map."""
        return self._bins(local) @ (len(self._edges[1]) + 1, 1)

    def _candidates(self, points: _Floats) -> tuple[_Indices, _Indices]:
        """Pairs of a point and a column whose bounding box holds it."""
        local = self._frame.to_cells(points)
        keys = self._keys(local)
        first = self._firsts[keys]
        row, nth = repeated(self._firsts[keys + 1] - first)
        column = self._members[first[row] + nth]
        # Each axis leaves fewer pairs for the next.
        for at, low, high in zip((*local.T, points[:, 2]), *self._boxes, strict=True):
            own = at[row]
            near = np.flatnonzero((own >= low[column]) & (own <= high[column]))
            row, column = row[near], column[near]
        return row, column

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._middles)


def _lines(pillars: _Floats) -> NDArray[np.float64]:
    """Each pillar as x and y at elevation 0, and their slopes. One with no height is vertical."""
    first, run = pillars[..., 0, :], pillars[..., 1, :] - pillars[..., 0, :]
    slope = run[..., :2] / np.where(np.abs(run[..., 2:]) > 1e-6, run[..., 2:], np.inf)
    return np.concatenate([first[..., :2] - slope * first[..., 2:], slope], axis=-1)


def _along(lines: _Floats, z: _Floats) -> NDArray[np.float64]:
    return lines[..., :2] + lines[..., 2:] * z[..., None]


def fractions(quad: _Floats, xy: _Floats) -> NDArray[np.float64]:
    """(u, v), each 0 to 1 inside, at which bilinear interpolation of the corners gives `xy`."""
    a = quad[:, 0, 0]
    e, f, h = quad[:, 0, 1] - a, quad[:, 1, 0] - a, xy - a
    g = quad[:, 1, 1] - a - e - f
    # h = u e + v f + u v g gives a quadratic in v. Its root is written so that nothing cancels.
    k0, k1, k2 = _cross(h, e), _cross(e, f) + _cross(h, g), _cross(g, f)
    root = np.sqrt(k1 * k1 - 4 * k0 * k2)
    v = np.where(k1 > 0, -2 * k0 / (k1 + root), (root - k1) / (2 * k2))[:, None]
    side = e + v * g
    u = ((h - v * f) * side).sum(axis=1) / (side * side).sum(axis=1)
    return np.column_stack([u, v])


def _cross(a: _Floats, b: _Floats) -> NDArray[np.float64]:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _positions(shape: tuple[int, ...]) -> _Indices:
    """(i, j) at each place of a map."""
    return np.moveaxis(np.indices(shape)[::-1], 0, -1)


def _affine(xy: _Floats, known: NDArray[np.bool_]) -> tuple[_Floats, _Floats]:
    """The origin, and the steps along i and j, that fit the known nodes best."""
    ij, mean = _positions(known.shape)[known], xy[known].mean(axis=0)
    steps = np.linalg.lstsq(ij - ij.mean(axis=0), xy[known] - mean)[0]
    return mean - ij.mean(axis=0) @ steps, steps


def repeated(counts: _Indices) -> tuple[_Indices, _Indices]:
    """Each index as often as its count, with which repeat that is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
