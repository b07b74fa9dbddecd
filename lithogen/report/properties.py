"""The part of a report on properties, beside their logs, and on what the members drew."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its packages load when they are first used.
from numpy.typing import NDArray

from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.variogram import Variogram
from lithogen.geology import Band, Measurements
from lithogen.plotting import properties as charts
from lithogen.plotting.charts import Histogram
from lithogen.plotting.maps import Group, Map, grouped_figure
from lithogen.plotting.palettes import FaciesColours, ValueColours
from lithogen.plotting.slices import Slices
from lithogen.plotting.style import short
from lithogen.properties import member_properties
from lithogen.properties.fields import Frame, azimuth_of, facies_cells
from lithogen.properties.known import on_scale, scale_title
from lithogen.report.summary import MOST_FACIES, MOST_ZONES, Exhibit
from lithogen.results.contents import Results
from lithogen.results.petrophysics import BlockedLog, FaciesModel
from lithogen.results.zone import ZoneResults
from lithogen.statistics.logs import declustered

_MOST_MEASURED = 10
"""The members whose properties are summed up."""
_CELL_BUDGET = 20_000_000
"""The cells times properties that are drawn for that."""
_SAMPLED = 20_000
"""The cells of each facies of each zone that are kept of each member."""
_BINS = 24
_COLUMNS = 1000
"""A realization's variogram is measured in so many columns, chosen at random."""
_DOTS = 3000
"""A realization's cells in a cross-plot."""
_MOST_PAIRS = 6
_SECTOR = np.tan(np.radians(30))
"""A lag counts as along a direction if it strays by less than this."""


class Row(NamedTuple):
    """One property in one facies of one zone."""

    zone: str
    facies: str
    model: FaciesModel
    drawn: Floats
    """Some of its cells in the measured members."""
    logged: Floats
    weights: Floats
    """Of the logged values, to even out crowded wells."""

    @property
    def moments(self) -> list[float | None]:
        """The mean and the standard deviation in the logs, and then in the ensemble."""
        found: list[float | None] = [None, None]
        if len(self.logged):
            mean = float(np.average(self.logged, weights=self.weights))
            found = [
                mean,
                float(np.average((self.logged - mean) ** 2, weights=self.weights)) ** 0.5,
            ]
        return [*found, float(self.drawn.mean()), float(self.drawn.std())]


class PropertySummary:
    """The tables and figures of an ensemble that has modelled properties."""

    def __init__(self, ensemble: Results) -> None:
        assert ensemble.petrophysics is not None
        self._ensemble, self._zones = ensemble, ensemble.petrophysics.zones
        self._names = ensemble.petrophysics.names
        work = ensemble.grid.cells * len(self._names)
        self.measured = min(len(ensemble), _MOST_MEASURED, max(1, _CELL_BUDGET // work))
        self._first = member_properties(ensemble, 0, self._names)
        self._title = f"Realization {ensemble.members[0]}"
        self._codes = np.full(ensemble.grid.shape, np.nan)
        """The first member's facies, in the user's codes."""
        for zone, code, inside in facies_cells(ensemble, 0):
            self._codes[zone.layers][inside] = code
        self.rows = self._rows()
        """For each property."""

    def exhibits(self) -> Iterator[Exhibit]:
        for name in self._names:
            yield self._sections(name)
            yield self._histograms(name)
            yield from self._variograms(name)
        if len(self._names) > 1:
            yield self._cross_plots()

    def _rows(self) -> dict[str, list[Row]]:
        ensemble, rng = self._ensemble, np.random.default_rng(0)
        kept: dict[tuple[ZoneResults, int], list[NDArray[Any]]] = {}
        for position in range(self.measured):
            values = member_properties(ensemble, position, self._names) if position else self._first
            for zone, code, inside in facies_cells(ensemble, position):
                cells = rng.permutation(np.flatnonzero(inside))[:_SAMPLED]
                own = np.array([whole[zone.layers].take(cells) for whole in values.values()], float)
                kept.setdefault((zone, code), []).append(own)
        rows: dict[str, list[Row]] = {name: [] for name in self._names}
        for (zone, code), parts in sorted(
            kept.items(), key=lambda e: ensemble.zones.index(e[0][0])
        ):
            facies = next(one.name for one in zone.own_facies if one.code == code)
            for name, drawn in zip(self._names, np.hstack(parts), strict=True):
                blocked, model = (
                    self._blocked(zone, name),
                    self._zones[zone.name].models[name][code],
                )
                weights = declustered(blocked.cells)[1] if len(blocked.cells) else np.empty(0)
                is_own = blocked.facies == code
                logged = blocked.values[is_own], weights[is_own]
                rows[name].append(Row(zone.name, facies, model, drawn, *logged))
        return rows

    def _blocked(self, zone: ZoneResults, name: str) -> BlockedLog:
        cells = np.empty((0, len(zone.grid.size)), np.intp)
        nothing = BlockedLog(cells, np.empty(0), np.empty(0), np.empty(0, str))
        return self._zones[zone.name].blocked.get(name, nothing)

    def _logged_cells(self, name: str) -> tuple[NDArray[np.intp], list[str]]:
        """Give a property's logged cells on the whole grid, and their wells."""
        cells, wells = [], []
        for zone in self._ensemble.zones:
            blocked = self._blocked(zone, name)
            cells.append(blocked.cells.copy())
            cells[-1][:, 0] += zone.layers.indices(self._ensemble.grid.shape[0])[0]
            wells += blocked.wells.tolist()
        return np.vstack(cells), wells

    def _sections(self, name: str) -> Exhibit:
        grid, (cells, names) = self._ensemble.grid, self._logged_cells(name)
        shown = np.where(np.isnan(self._codes), np.nan, on_scale(name, self._first[name]))
        wells = None
        if len(cells):
            values = shown[*cells.T].astype(float)
            wells = Measurements(grid.centres()[*cells.T], low=values, high=values, names=names)
        quantiles = np.nanquantile(shown, np.linspace(0, 1, 101))
        palette = ValueColours([Band(name, tuple(quantiles.tolist()))])
        palette.label = scale_title(name)  # A band's name would be cut shorter.
        slices = Slices(grid, wells, self._ensemble.active)
        views = slices.main[:1]
        if len(grid.size) == 3 and min(grid.size) > 1:
            views = [slices.trace(slices.busiest(0)), slices.well_section(flattened=True)]
        groups = [Group.of(view, [Map.of(self._title, shown, palette)], 4.4) for view in views]
        text = "The wells have the colours of their blocked values, which every realization holds."
        title = f"Sections of {name}" if len(views) > 1 else f"Map of {name}"
        return Exhibit(
            name, title, text if wells else "It has no logs.", grouped_figure(groups, wells)
        )

    def _histograms(self, name: str) -> Exhibit:
        histograms = []
        for row in sorted(self.rows[name], key=lambda row: not len(row.logged))[:MOST_FACIES]:
            drawn, logged = on_scale(name, row.drawn), on_scale(name, row.logged)
            low, high = np.r_[drawn, logged].min(), np.r_[drawn, logged].max()
            if np.isclose(low, high, atol=0):  # One value, which the first bin then holds.
                high = low + (abs(low) or 1) / 10
            edges = np.linspace(low, high, _BINS + 1)
            title, logs = short(row.facies), None
            if len(self._ensemble.zones) > 1:
                title = f"{short(row.zone)}, {title}"
            if len(logged):
                logs = np.histogram(logged, edges, weights=row.weights)[0] / row.weights.sum()
            ours = np.histogram(drawn, edges)[0] / len(drawn)
            histograms.append(Histogram(title, edges, ours[None], logs))
        text = "The share of each facies' cells. The logs are weighted to even out crowded wells."
        picture = charts.histograms_chart(histograms, scale_title(name))
        return Exhibit(f"{name}_histograms", f"Histograms of {name}", text, picture)

    def _variograms(self, name: str) -> Iterator[Exhibit]:
        ensemble, rows = self._ensemble, {}
        for zone in ensemble.zones[:MOST_ZONES]:
            codes, own = self._codes[zone.layers], self._zones[zone.name]
            values = on_scale(name, self._first[name][zone.layers]).astype(float)
            for code in own.models[name]:
                if (within := values[codes == code]).size:
                    values[codes == code] = (within - within.mean()) / (within.std() + 1e-12)
            frame = Frame(zone, azimuth_of(zone.data_of(ensemble.drawn, 0), zone.grid, own.plan))
            lattice = frame.lattice(next(iter(own.models[name].values())).azimuth)
            columns = np.random.default_rng(0).random(codes.shape[-2:])
            is_sampled = ~np.isnan(codes) & (columns < _COLUMNS / columns.size)
            sides = [
                _by_direction(Variogram.measure(cells, lattice.positions(cells), values[*cells.T]))
                for cells in (np.argwhere(is_sampled), self._blocked(zone, name).cells)
            ]
            if any(len(points.lags) for points in sides[0]):
                rows[short(zone.name)] = list(zip(*sides, strict=True))
        directions = ["Along the azimuth", "Across it", "Upwards"][: len(ensemble.grid.size)]
        text = (
            f"{self._title} and the logs, along the layers, after each facies is brought to the "
            "same mean and spread. A larger dot has more pairs."
        )
        if rows:
            picture = charts.variograms_chart(rows, directions)
            yield Exhibit(f"{name}_variograms", f"Variograms of {name}", text, picture)

    def _cross_plots(self) -> Exhibit:
        active = np.flatnonzero(~np.isnan(self._codes))
        sampled, rows = np.random.default_rng(0).permutation(active)[:_DOTS], {}
        logged = {
            name: np.ravel_multi_index(tuple(self._logged_cells(name)[0].T), self._codes.shape)
            for name in self._names
        }
        for pair in list(combinations(self._names, 2))[:_MOST_PAIRS]:
            across, up = sorted(pair, key=lambda name: name != "porosity")
            both, clouds = np.intersect1d(logged[across], logged[up]), []
            for title, cells in (("Blocked logs", both), (self._title, sampled)):
                x, y = (on_scale(name, self._first[name].take(cells)) for name in (across, up))
                if len(cells) > 2 and np.ptp(x) and np.ptp(y):
                    title += f", rank correlation {scipy.stats.spearmanr(x, y).statistic:.2f}"
                clouds.append(charts.Cloud(title, x, y, self._codes.take(cells)))
            rows[scale_title(across), scale_title(up)] = clouds
        legend = list(
            {f.code: f for zone in self._ensemble.zones for f in zone.own_facies}.values()
        )
        whole = self._ensemble.study.legend if self._ensemble.study else self._ensemble.legend
        by_code = FaciesColours(legend, [facies.code for facies in whole]).by_code
        colours = {facies.code: (short(facies.name), by_code[facies.code]) for facies in legend}
        text = "The cells that have both logs, beside cells of a realization, chosen at random."
        return Exhibit("cross_plots", "Cross-plots", text, charts.cross_plots(rows, colours))


def drawn_rows(ensemble: Results) -> list[tuple[str, str, list[float]]]:
    """List what the members drew: a name, what it was drawn from, and the least, median and most.

    A choice of models has their counts in place of a distribution, and no numbers.
    """
    rows = []
    for name, values in ensemble.drawn.items():
        if values.dtype.kind == "U":
            counts = zip(*np.unique(values, return_counts=True), strict=True)
            rows.append((name, ", ".join(f"{model} ({n:,})" for model, n in counts), list[float]()))
        else:
            known = values[~np.isnan(values)]
            numbers = np.percentile(known, [0, 50, 100]).tolist() if len(known) else []
            rows.append((name, str(ensemble.distributions.get(name, "")), numbers))
    return rows


def _by_direction(variogram: Variogram) -> list[charts.Points]:
    """Split a variogram into its classes along the azimuth, across it, and in 3D upwards."""
    lags, found = variogram.lags[:, ::-1], []
    lengths = np.linalg.norm(lags, axis=1)
    for along in lags.T:
        rows = np.flatnonzero(lengths**2 - along**2 < (_SECTOR * along) ** 2)
        rows = rows[np.argsort(lengths[rows])]
        found.append(charts.Points(lengths[rows], variogram.gamma[rows], variogram.samples[rows]))
    return found
