"""Maps of an ensemble: its cells summed from top to base, by zone, over the members.

Every map is a sum over the cells c above a pixel p of some quantity q, such as the conductivity:

    map[p] = sum over c of h[p, c] q[c],    h[p, c] = volume[c] share[p, c] / area of a pixel

where share[p, c] is the part of the cell's plan that lies in the pixel. So h is the cell's
thickness where pixels are the grid's own columns, and on any grid a map keeps the whole volume.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology import Grid, pillars
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.messages import quoted
from lithogen.properties.members import member_properties, property_names
from lithogen.results.contents import Results

_Floats = NDArray[np.float64]
_FROM_ROCK = {"transmissivity": "conductivity", "kh": "permeability", "pore_volume": "porosity"}
"""The maps that need a rock property, and that property."""
KINDS = ("probability", "thickness", "value", *_FROM_ROCK)
_FINEST = 0.25
"""Pixels are as small as a grid's narrow columns, but at least this share of its mean ones."""
_NARROW = 5
"""The percentile of the columns' widths that counts as narrow."""
_ROUNDING = 1e-9
"""A smaller share of a cell is rounding, and not an overlap."""


def upright_plan(grid: Grid) -> Grid | None:
    """Give the raster whose pixels are the grid's columns, if those are upright and equal."""
    if not isinstance(grid, CornerPointGrid) or grid.regular:
        return grid.map_view()
    return pillars.box(grid.pillars, grid.elevations, axes=2)


def _chosen_kinds(results: Results, only: Sequence[str]) -> list[str]:
    """Check the kinds of map that the user asked for. By default, all that can be made."""
    rock = property_names(results)
    lacks = {kind: f"`{name}`" for kind, name in _FROM_ROCK.items() if name not in rock}
    lacks |= {"value": "continuous values"} if results.legend else {"probability": "facies"}
    if len(results.grid.size) == 2:
        lacks |= dict.fromkeys(("thickness", *_FROM_ROCK), "layers")
    for kind in only:
        if kind not in KINDS:
            raise InputError(f"There is no map {quoted(kind)}. Choose from {', '.join(KINDS)}.")
        if kind in lacks:
            raise InputError(f"A map of {kind} needs {lacks[kind]}, and the ensemble has none.")
    return [kind for kind in KINDS if kind not in lacks and (kind in only or not only)]


def ensemble_maps(
    results: Results, only: Sequence[str] = ()
) -> tuple[Grid, dict[tuple[str, ...], _Floats]]:
    """Map an ensemble, reading one member at a time.

    Returns
    -------
    raster : Grid
    maps : dict of array
        Each is NaN where its zone has no cell. A key has the zone, the kind of map, a facies or a
        band, and "mean" or "sd". Those that do not apply are "", as is the zone of the whole grid.
    """
    grid = results.grid
    kinds = _chosen_kinds(results, only)
    raster, zones = _raster(grid), _Zones(results)
    thicknesses = _thicknesses(results, raster)
    gross = zones.sums(thicknesses, np.ones(grid.shape))
    gross[gross <= 0] = np.nan
    # Welford's update keeps a spread of nothing at exactly 0.
    means: dict[tuple[str, str], _Floats] = {}
    squares: dict[tuple[str, str], _Floats] = {}
    for position in range(len(results)):
        for kind, subject, quantity in _quantities(results, position, kinds):
            summed = zones.sums(thicknesses, quantity)
            if kind in ("probability", "value"):
                summed /= gross
            elif kind == "pore_volume":
                summed *= math.prod(raster.cell)
            mean = means.setdefault((kind, subject), np.zeros(gross.shape))
            change = summed - mean
            mean += change / (position + 1)
            squares[kind, subject] = squares.get((kind, subject), 0) + change * (summed - mean)
    stacks = {("thickness", "", ""): gross} if "thickness" in kinds else {}
    for key, mean in means.items():
        if len(results) == 1:
            stacks[*key, ""] = mean
        else:
            stacks[*key, "mean"] = mean
            stacks[*key, "sd"] = np.sqrt(squares[key] / len(results))
    return raster, {
        (zone, *key): np.where(np.isnan(gross[place]), np.nan, stack[place]).reshape(raster.shape)
        for place, zone in enumerate(zones.names)
        for key, stack in stacks.items()
    }


def _quantities(
    results: Results, position: int, kinds: Sequence[str]
) -> Iterator[tuple[str, str, NDArray[Any]]]:
    """Give each kind of map, its facies or band, and what it sums in one member's cells."""
    cells = results.cells[position]
    for kind in ("probability", "thickness"):
        for facies in results.legend if kind in kinds else ():
            is_unique = [other.name for other in results.legend].count(facies.name) == 1
            name = facies.name if is_unique else f"{facies.name} {facies.code}"
            yield kind, name, cells == facies.code
    for index, band in enumerate(results.bands if "value" in kinds else ()):
        yield "value", band.name, results.band(cells, index)
    needed = {kind: name for kind, name in _FROM_ROCK.items() if kind in kinds}
    rock = member_properties(results, position, list(needed.values()))
    for kind, name in needed.items():
        yield kind, "", rock[name]


class _Zones:
    """The whole grid, which is called "", and its zones if it has several."""

    def __init__(self, results: Results) -> None:
        grid = results.grid
        self._layers = {"": slice(None)}
        if isinstance(grid, CornerPointGrid) and len(grid.zones) > 1:
            self._layers |= {zone.name: grid.layers(zone.name) for zone in grid.zones}
        self.names = list(self._layers)

    def sums(self, thicknesses: Sequence[Any], quantity: NDArray[Any]) -> _Floats:
        """Sum thickness times a quantity through each zone, shaped (zones, pixels)."""
        by_layer = quantity.reshape(len(thicknesses), -1)
        products = np.array([h @ q for h, q in zip(thicknesses, by_layer, strict=True)])
        return np.array([products[layers].sum(axis=0) for layers in self._layers.values()])


def _raster(grid: Grid) -> Grid:
    """Choose the pixels: the grid's own columns, or else a raster along its axes that covers it."""
    if plan := upright_plan(grid):
        return plan
    assert isinstance(grid, CornerPointGrid)
    axes = Grid((1, 1), None, None, round(grid.rotation, 2))
    layers = (axes.to_cells(_outlines(grid, k)[grid.mask[k]]) for k in range(grid.size[2]))
    ends = [(one.min(axis=(0, 1)), one.max(axis=(0, 1))) for one in layers if len(one)]
    low, high = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
    widths = [np.linalg.norm(np.diff(grid.nodes(), axis=axis), axis=-1) for axis in (1, 0)]
    narrow = [np.percentile(own, _NARROW) for own in widths]
    size = np.ceil((high - low) / np.maximum(narrow, np.multiply(_FINEST, grid.cell[:2])))
    cell = (high - low) / size
    return Grid(
        size.astype(int).tolist(), axes.to_world(low).tolist(), cell.tolist(), axes.rotation
    )


def _outlines(grid: CornerPointGrid, layer: int) -> _Floats:
    """Give (x, y) around each cell of a layer, halfway up and anticlockwise: (ny, nx, 4, 2)."""
    return grid.corners(layer).mean(axis=2)[:, :, (0, 0, 1, 1), (0, 1, 1, 0), :2]


def _thicknesses(results: Results, raster: Grid) -> list[Any]:
    """Make h[p, c] for each layer, as a sparse matrix. Inactive cells have no entry."""
    from scipy.sparse import csr_array

    grid, matrices = results.grid, []
    volumes = grid.volumes()
    for mask in (results.active, grid.active):
        volumes = volumes if mask is None else volumes * mask
    is_upright = upright_plan(grid) is not None
    for layer, own in enumerate(volumes.reshape(-1, grid.size[0] * grid.size[1])):
        cells = pixels = np.flatnonzero(own > 0)
        shares = np.ones(len(cells))
        if isinstance(grid, CornerPointGrid) and not is_upright and len(cells):
            outlines = raster.to_cells(_outlines(grid, layer).reshape(-1, 4, 2)[cells])
            pixels, among, shares = _overlaps(outlines, raster.size)
            cells = cells[among]
        heights = own[cells] * shares / math.prod(raster.cell)
        matrices.append(csr_array((heights, (pixels, cells)), shape=(raster.cells, len(own))))
    return matrices


def _overlaps(
    outlines: _Floats, size: Sequence[int]
) -> tuple[NDArray[np.intp], NDArray[np.intp], _Floats]:
    """List each pixel that an outline covers, that outline, and the share of it in the pixel.

    The outlines are shaped (n, corners, 2), in pixels from the raster's corner.
    """
    first, last = (
        np.floor(ends).astype(np.intp).clip(0, np.subtract(size, 1))
        for ends in (outlines.min(axis=1), outlines.max(axis=1))
    )
    across, along = (last - first + 1).T
    counts = across * along
    owner = np.repeat(np.arange(len(outlines)), counts)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    pixel = first[owner] + np.column_stack([place % across[owner], place // across[owner]])
    areas = np.abs(_area_in_unit_square(outlines[owner] - pixel[:, None]))
    # A cell that stands on edge, with no area on a map, is shared evenly.
    areas[np.bincount(owner, areas)[owner] == 0] = 1
    shares = areas / np.bincount(owner, areas)[owner]
    kept = shares > _ROUNDING
    return (pixel @ (1, size[0]))[kept], owner[kept], shares[kept]


def _area_in_unit_square(polygons: _Floats) -> _Floats:
    """Measure the part of each polygon, shaped (n, corners, 2), that lies in the unit square.

    By Green's theorem that is minus the sum over its edges of the integral of clip(y, 0, 1) dx,
    for x from 0 to 1. Along an edge y is linear, so the mean of clip(y, 0, 1) from y0 to y1 is
    (G(y1) - G(y0)) / (y1 - y0), with G(y) = clip(y, 0, 1)^2 / 2 + max(y - 1, 0).
    """
    x, y = np.moveaxis(polygons, -1, 0)
    run, rise = np.roll(x, -1, axis=1) - x, np.roll(y, -1, axis=1) - y
    slope = np.divide(rise, run, out=np.zeros(run.shape), where=run != 0)
    x0, x1 = x.clip(0, 1), (x + run).clip(0, 1)
    y0, y1 = y + slope * (x0 - x), y + slope * (x1 - x)
    g0, g1 = (end.clip(0, 1) ** 2 / 2 + np.maximum(end - 1, 0) for end in (y0, y1))
    is_level = np.abs(y1 - y0) < math.sqrt(_ROUNDING)
    mean = np.divide(g1 - g0, y1 - y0, out=((y0 + y1) / 2).clip(0, 1), where=~is_level)
    return -((x1 - x0) * mean).sum(axis=1)
