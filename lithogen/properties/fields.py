"""A member's modelled properties, in two steps: its normal scores, and their values.

In each zone and facies, property k has

    score_k(x) = sum over j < k of slope_kj score_j(x)  +  trend_k(height of x)  +  spread_k Y_k(x)
    value_k(x) = quantiles_k(score_k(x))

Y_k is a standard Gaussian field of its own, drawn from the member's seed. It is conditioned on what
the blocked values leave for it, in the cells where the member has that facies.
"""

import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.field import Array, Field
from lithogen.gaussian.kriging import Kriging, quickest
from lithogen.gaussian.lattice import Indices, Lattice
from lithogen.geology import CornerPointGrid, Grid
from lithogen.properties import histogram
from lithogen.results.contents import Results
from lithogen.results.petrophysics import FaciesModel, Petrophysics, Trend, ZoneProperties
from lithogen.results.zone import ZoneResults

_STREAM = 0x70726F70
"""Keeps these random numbers apart from those that drew the facies."""


class Frame:
    """A zone's cells along its azimuth and its layers, and the fields that were prepared in them.

    Members that have the same azimuth share one.
    """

    def __init__(self, zone: ZoneResults, azimuth: float | Floats) -> None:
        self.grid, self.azimuth, self.active = zone.grid, azimuth, active_cells(zone)
        self._lattices: dict[float | None, Lattice] = {}
        self._heights: dict[str, Array] = {}
        self._krigings: dict[FaciesModel, Kriging] = {}

    def lattice(self, azimuth: float | None) -> Lattice:
        """Fit a lattice along a property's own azimuth, or else along the zone's."""
        if azimuth not in self._lattices:
            plan = self.azimuth if azimuth is None else azimuth
            if not isinstance(plan, np.ndarray):
                columns, angle = self.grid.columns().astype(float), np.radians(plan)
                east, north = np.moveaxis(columns - columns[0, 0], -1, 0)
                sin, cos = np.sin(angle), np.cos(angle)
                plan = np.stack([north * sin - east * cos, east * sin + north * cos])
            layers = _layer_middles(self.grid) if len(self.grid.size) == 3 else None
            used = self.active.reshape(-1, *self.grid.shape[-2:]).any(axis=0)
            self._lattices[azimuth] = Lattice.under(plan, layers, np.asarray(used))
        return self._lattices[azimuth]

    def heights(self, along: str) -> Array:
        """Give the heights that a `Trend` goes by, in an array that broadcasts to the grid."""
        if along not in self._heights:
            heights = _layer_middles(self.grid)[:, None, None]
            if along == "depth" and isinstance(self.grid, CornerPointGrid):
                heights = self.grid.elevations.mean(axis=(3, 4, 5))
            elif along == "depth":
                heights = heights + self.grid.origin[2]
            self._heights[along] = heights.astype(np.float32)
        return self._heights[along]

    def trend(self, trend: Trend | None) -> Array:
        """Give a trend's scores, in an array that broadcasts to the grid."""
        if trend is None:
            return np.zeros([1] * len(self.grid.size), np.float32)
        return np.interp(self.heights(trend.along), trend.heights, trend.scores).astype(np.float32)

    def kriging(self, model: FaciesModel, cells: Indices) -> Kriging:
        """Prepare a model's field for data in these cells, which most members have in common."""
        kriging = self._krigings.get(model)
        if kriging is None:
            field = Field(model.covariance.covariance, self.lattice(model.azimuth))
            kriging = quickest(field, cells)
        elif not np.array_equal(kriging.cells, cells):
            kriging = quickest(kriging.field, cells)
        self._krigings[model] = kriging
        return kriging


_FRAMES: WeakKeyDictionary[ZoneProperties, Frame] = WeakKeyDictionary()
"""The frame that each zone last used. It goes when its ensemble does."""


def member_scores(results: Results, position: int, names: Collection[str]) -> dict[str, Array]:
    """Draw a member's normal scores of some properties, each shaped like the grid."""
    petrophysics = results.petrophysics
    assert petrophysics is not None
    needed = _with_earlier(petrophysics, names)
    scores = {name: np.zeros(results.grid.shape, np.float32) for name in needed}
    for zone, code, inside in facies_cells(results, position):
        properties = petrophysics.zones[zone.name]
        frame = _frame(results, position, zone, properties)
        own = {name: whole[zone.layers] for name, whole in scores.items()}
        for name in needed:
            model = properties.models[name][code]
            quantiles = member_quantiles(results, position, model)
            if quantiles[0] == quantiles[-1]:
                continue
            expected = frame.trend(model.trend)
            for earlier, slope in model.slopes.items():
                expected = expected + slope * own[earlier]
            cells, logged = np.empty((0, inside.ndim), np.intp), np.empty(0)
            if name in properties.blocked:
                blocked = properties.blocked[name]
                blocked = blocked.taken(inside[*blocked.cells.T])
                cells, logged = blocked.cells, histogram.scores_of(quantiles, blocked.values)
            left = (logged - np.broadcast_to(expected, inside.shape)[*cells.T]) / model.spread
            stream = zlib.crc32(f"{zone.name}/{code}/{name}".encode(errors="replace"))
            rng = np.random.default_rng([_STREAM, stream, *results.seeds[position].tolist()])
            kriging = frame.kriging(model, cells)
            field = kriging.condition(kriging.field.draw(rng, as_waves=True), left)
            field *= model.spread
            np.add(field, expected, out=own[name], where=inside)
    return {name: scores[name] for name in names}


def values_of(results: Results, position: int, scores: Mapping[str, Array]) -> dict[str, Floats]:
    """Turn a member's normal scores into values. A logged cell gets its blocked value."""
    petrophysics = results.petrophysics
    assert petrophysics is not None
    values = {name: np.zeros(results.grid.shape) for name in scores}
    for zone, code, inside in facies_cells(results, position):
        properties, flat = petrophysics.zones[zone.name], np.flatnonzero(inside)
        for name, whole in scores.items():
            quantiles = member_quantiles(results, position, properties.models[name][code])
            own = values[name][zone.layers]
            own.put(flat, histogram.values_at(quantiles, whole[zone.layers].take(flat)))
            if name in properties.blocked:
                blocked = properties.blocked[name]
                blocked = blocked.taken(inside[*blocked.cells.T])
                own[*blocked.cells.T] = blocked.values
    return values


def member_quantiles(results: Results, position: int, model: FaciesModel) -> Floats:
    """Give a model's histogram, with any mean that the member drew."""
    if (mean := model.mean) is None:
        return model.quantiles
    drawn = float(results.drawn[mean.name][position])
    return histogram.moved(model.quantiles, mean.usual, drawn, mean.is_ratio, model.limits)


def facies_cells(
    results: Results, position: int
) -> Iterator[tuple[ZoneResults, int, NDArray[np.bool_]]]:
    """Yield each zone, each of the user's codes that the member has in it, and where it has it."""
    cells: NDArray[Any] = results.cells[position]
    for zone in results.zones:
        held: dict[int, set[int]] = {}
        for own, code in zip(zone.own_facies, zone.codes.values(), strict=True):
            held.setdefault(own.code, set()).add(code)
        for own_code, codes in held.items():
            inside = np.logical_or.reduce([cells[zone.layers] == code for code in codes])
            if inside.any():
                yield zone, own_code, inside


def active_cells(zone: ZoneResults) -> NDArray[np.bool_]:
    """Mark the cells that are active in both the zone and its grid."""
    masks = (mask for mask in (zone.active, zone.grid.active) if mask is not None)
    return np.logical_and.reduce([np.ones(zone.grid.shape, bool), *masks])


def azimuth_of(data: Mapping[str, Any], grid: Grid, plan: Floats | None) -> float | Floats:
    """Give a zone's azimuth, or for a map its `plan`. The default is the grid's x axis."""
    azimuth = data.get("azimuth", 90 - grid.rotation)
    if not np.ndim(azimuth):
        return float(azimuth)
    assert plan is not None
    return plan


def _frame(results: Results, position: int, zone: ZoneResults, properties: ZoneProperties) -> Frame:
    azimuth = azimuth_of(zone.data_of(results.drawn, position), zone.grid, properties.plan)
    frame = _FRAMES.get(properties)
    if frame is None or not np.array_equal(frame.azimuth, azimuth):
        frame = _FRAMES[properties] = Frame(zone, azimuth)
    return frame


def _with_earlier(petrophysics: Petrophysics, names: Collection[str]) -> list[str]:
    """List some properties, and all those that they follow, in the order of drawing."""
    needed = set(names)
    for name in reversed(petrophysics.names):
        for zone in petrophysics.zones.values() if name in needed else ():
            needed.update(*(model.slopes for model in zone.models[name].values()))
    return [name for name in petrophysics.names if name in needed]


def _layer_middles(grid: Grid) -> Floats:
    edges = grid.layer_heights()
    return (edges[1:] + edges[:-1]) / 2
