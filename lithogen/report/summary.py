"""What every report has, whether the cells hold facies or values, each part worked out once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.messages import Caution, as_warning, split
from lithogen.plotting import charts
from lithogen.plotting.maps import Group, Map, Strokes, grouped_figure, map_figure, overview_figure
from lithogen.plotting.matching import data_chart
from lithogen.plotting.palettes import Flags, Palette
from lithogen.plotting.slices import Slices
from lithogen.plotting.style import INK, REFERENCE, Picture, short
from lithogen.plotting.views import Label
from lithogen.results.contents import Results
from lithogen.statistics.direction import azimuth_gap, local_azimuth
from lithogen.statistics.probability import Spread
from lithogen.statistics.two_point import numbered_bodies, same_body, usual_lags, variogram

MOST_FACIES = 12
"""With more, only the commonest get panels of their own."""
MOST_ZONES = 8
"""With more, only the highest get panels of their own."""
_MOST_MEASURED = 200
"""The realizations that variograms and connectivity functions are measured on."""
_CELL_BUDGET = 20_000_000
"""The cells times facies or bands that they are measured on."""
_LONGEST_LAG = 200
_LAYERS = 3
"""The layers that are shown of each zone. A grid of one zone shows twice as many."""
_STROKES = 9
"""The points along a map's longer side at which the bodies' direction is drawn."""
_DIRECTION_CELLS = 8_000_000
"""The cells that the direction is measured on."""
_MOST_NAMED = 40
"""The wells whose names the map of warnings shows."""


class Exhibit(NamedTuple):
    """A figure, with its heading and what it says."""

    name: str
    title: str
    text: str
    picture: Picture


class Summary(ABC):
    """The numbers and figures of one ensemble. A subclass adds those of facies, or of values."""

    noun: ClassVar[str]
    """What one cell holds."""

    def __init__(self, ensemble: Results, labels: Sequence[str], palette: Palette) -> None:
        _check(ensemble)
        self.ensemble, self.variable = ensemble, ensemble.variable
        self.wells: Any = ensemble.wells
        self.labels, self.palette = labels, palette
        self.slices = Slices(ensemble.grid, ensemble.wells, ensemble.active)
        self.shown = min(len(ensemble), 6 if len(ensemble.grid.size) == 2 else 2)
        """How many realizations are drawn."""
        work = ensemble.grid.cells * min(len(labels), MOST_FACIES)
        self.measured = min(len(ensemble), _MOST_MEASURED, max(1, _CELL_BUDGET // work))
        """How many realizations, from the first, the two-point functions use."""

    @abstractmethod
    def found(self, row: int) -> str:
        """Say in words what a well sample found."""

    @abstractmethod
    def _well_bounds(self) -> Sequence[NDArray[Any]]:
        """Give what the wells' cells must hold, as `Variable.honoured` takes it."""

    @abstractmethod
    def _summary_maps(self) -> dict[str, list[Map]]:
        """Make the maps that sum up several realizations, by their figure's name."""

    @abstractmethod
    def _overview_map(self) -> Map:
        """Choose the one map that best sums up several realizations."""

    @abstractmethod
    def _charts(self) -> dict[str, Picture]:
        """Draw the figures of numbers, by name."""

    def figures(self) -> dict[str, Picture]:
        """Draw the figures that the page's template describes, less any that would say nothing."""
        maps = {"realizations": self._realizations(self.shown)}
        if len(self.ensemble) > 1:
            maps |= self._summary_maps()
        found = {name: map_figure(self.slices.main, one, self.wells) for name, one in maps.items()}
        found |= self._charts()
        varying = {k: v for k, v in self.diagnostics.items() if not math.isclose(v.min(), v.max())}
        if varying:
            found["diagnostics"] = charts.diagnostic_chart(varying)
        if flagged := self._flagged_wells():
            found["warnings"] = flagged
        return found

    def overview(self) -> Picture:
        """Draw a few realizations beside the map that sums them up."""
        count, large = len(self.ensemble), None
        if count > 1:
            large = self._overview_map()
            large = large._replace(title=f"{large.title}, from {count:,} realizations")
        small = self._realizations(min(count, 4))
        return overview_figure(self.slices.main, small, large, self.wells)

    def exhibits(self) -> Iterator[Exhibit]:
        """Show a volume from several sides, what was asked of it, and any history matching."""
        size = self.ensemble.grid.size
        if len(size) == 3 and min(size) > 1:
            yield from self._volume()
        yield from self.targets()
        if self.ensemble.history:
            yield from self._history_matching()

    def _history_matching(self) -> Iterator[Exhibit]:
        steps = self.ensemble.history
        is_scored = not steps[-1]["inflation"]
        caption = "Each member's root mean square miss, in errors. Near 1 is a match."
        if not is_scored:
            caption += " This ensemble itself has not been simulated yet."
        chart = charts.misfit_chart([step["member_misfits"] for step in steps])
        yield Exhibit("misfit", "Misfit to the flow data", caption, chart)
        if "data" not in steps[-1]:
            return
        same = [
            (f"after step {number}" if number else "prior", step["data"])
            for number, step in enumerate(steps)
            if "data" in step and step["data"]["observed"] == steps[-1]["data"]["observed"]
        ]
        yield Exhibit(
            "flow_data",
            "Each observation, before and after",
            "A bar runs from P10 to P90 of the members' predictions, and its line from the least "
            "to the most.",
            data_chart(dict([same[0], same[-1]])),
        )

    def targets(self, only_asked: bool = False) -> Iterator[Exhibit]:
        """Show what was obtained beside what was asked, or with `only_asked` just where it was."""
        models = [one for zone in self.ensemble.zones for one in zone.models.values()]
        is_drawn = any(s.keyword == "azimuth" for one in models for s in one.drawn_settings)
        is_one_azimuth = "azimuth" in self.ensemble.data and not is_drawn
        if is_one_azimuth and min(self.ensemble.grid.size[:2]) >= _STROKES:
            yield from self._direction()

    @cached_property
    def honoured(self) -> NDArray[np.int64]:
        """For each well sample, the number of realizations that agree with it in its cell."""
        if not self.wells:
            return np.zeros(0, np.int64)
        cells, inside = self.ensemble.grid.locate(self.wells.points)
        held = np.array([realization[*cells.T] for realization in self.ensemble.cells])
        return self.variable.honoured(held, *self._well_bounds()).sum(axis=0) * inside

    @cached_property
    def diagnostics(self) -> dict[str, NDArray[np.float64]]:
        """The finite values of each diagnostic that has any."""
        given = {name: np.asarray(v, float) for name, v in self.ensemble.diagnostics.items()}
        return {name: v[np.isfinite(v)] for name, v in given.items() if np.isfinite(v).any()}

    @cached_property
    def warnings(self) -> list[list[Caution]]:
        """The run's warnings, after one for any wells that the cells do not honour."""
        found = list(self.ensemble.warnings)
        if len(missed := np.flatnonzero(self.honoured < len(self.ensemble))):
            place = "well" if len(self.ensemble.grid.size) == 2 else "well sample"
            missing = Caution(
                f"Some realizations have the wrong {self.noun} at {counted(len(missed), place)}.",
                "The table of wells lists them first. Check them for data that contradict others.",
                [self.wells.names[row] or self.wells.labels[row] for row in missed],
            )
            found.insert(0, missing)
        return grouped(found)

    def _flagged_wells(self) -> Picture | None:
        """Draw a map of the wells that the warnings name, if they name any."""
        numbers: dict[str, dict[str, None]] = {}
        for number, group in enumerate(self.warnings, 1):
            for well in (well for warning in group for well in warning.wells):
                numbers.setdefault(well, {})[str(number)] = None
        if not numbers or not self.wells:
            return None
        rows = zip(self.wells.names, self.wells.labels, strict=True)
        names = [name or label for name, label in rows]
        flagged = np.array([name in numbers for name in names])
        first_rows = {names[row]: row for row in np.flatnonzero(flagged)[::-1].tolist()}
        if not first_rows:
            return None
        labels, title = [], "Wells"
        if are_numbered := len({number for some in numbers.values() for number in some}) > 1:
            title = "Wells, with their warnings' numbers"
        for name in sorted(first_rows)[:_MOST_NAMED]:
            text = short(name)
            if are_numbered:
                text += f" ({', '.join(numbers[name])})"
            labels.append(Label(text, self.slices.points[first_rows[name], :2]))
        view = self.slices.columns()
        # A flagged sample may share its column with another, which would then stand for both.
        shown = np.union1d(view.well_rows, list(first_rows.values()))
        shown = shown[np.argsort(flagged[shown], kind="stable")]
        points = self.slices.points[shown, :2]
        view = replace(view, well_rows=shown, well_points=points, well_names=labels)
        plain = Map.of(title, np.zeros(self.ensemble.grid.shape[-2:]), Flags(flagged))
        return grouped_figure([Group.of(view, [plain], 4.4)], self.wells)

    def _realizations(self, count: int) -> list[Map]:
        pairs = zip(self.ensemble.members[:count], self.ensemble.cells, strict=False)
        return [Map.of(f"Realization {number}", cells, self.palette) for number, cells in pairs]

    def _two_point(self, name: str, sills: dict[int, Any]) -> dict[str, Picture]:
        """Draw the variograms or the connectivity of some facies or bands, along each axis."""
        grid, active, rows = self.ensemble.grid, self.ensemble.active, []
        axes = [axis for axis, count in enumerate(grid.size) if count > 1]
        some = self.ensemble.cells[: self.measured]
        for index, sill in sills.items():
            fields = [self.variable.part(cells, index) for cells in some]
            measure: Callable[..., NDArray[np.float64]] = partial(variogram, active=active)
            if name == "connectivity":
                fields, measure = [numbered_bodies(one, active) for one in fields], same_body
            curves = []
            for axis in axes:
                lags = usual_lags(min(grid.size[axis], 2 * _LONGEST_LAG))
                values = [measure(one, -1 - axis, lags) for one in fields]
                distances = [lag * grid.cell[axis] for lag in lags]
                curves.append(charts.Curves(distances, Spread.of(values)))
            rows.append(charts.TwoPoint(self.labels[index], curves, name == "connectivity", sill))
        names = ("grid x", "grid y", "z") if grid.rotation else "xyz"
        ways = [f"Distance along {names[axis]}" for axis in axes]
        return {name: charts.two_point_chart(rows, ways)} if axes else {}

    def _volume(self) -> Iterator[Exhibit]:
        """Show some layers of each zone, and a section through the wells."""
        slices, (first,) = self.slices, self._realizations(1)
        count, tallest = (_LAYERS, 3.6) if len(slices.zones) > 1 else (2 * _LAYERS, 6.0)
        groups = []
        for name, layers in list(slices.zones.items())[:MOST_ZONES]:
            panels = [
                (slices.layer(k), first._replace(title=slices.layer_name(k)))
                for k in slices.spread(layers, count)
            ]
            groups.append(Group(name, panels, tallest))
        text = f"{first.title}, from the top down. A dot is a well's cell in that layer."
        yield Exhibit("layers", "Layers", text, grouped_figure(groups, self.wells))

        maps = [first, self._overview_map()] if len(self.ensemble) > 1 else [first]
        groups = [Group.of(slices.trace(slices.busiest(0)), [first], 4.8)]
        groups.append(Group.of(slices.well_section(), maps, 8.0))
        if not self.ensemble.grid.regular:
            groups.append(Group.of(slices.well_section(flattened=True), [first], 4.0))
        text = "The section follows the line on the map, in true depth. Wells show their own logs."
        yield Exhibit("section", "Section", text, grouped_figure(groups, self.wells))

    def _direction(self) -> Iterator[Exhibit]:
        """Show the azimuth that was asked and the bodies' own, as strokes on a map."""
        ensemble, grid = self.ensemble, self.ensemble.grid
        columns, step = grid.columns(), max(grid.size[:2]) // _STROKES
        some = ensemble.cells[: max(1, _DIRECTION_CELLS // grid.cells)]
        fields = (self.variable.part(cells, len(self.labels) - 1) for cells in some)
        found = local_azimuth(fields, columns, step / 2, ensemble.active)
        asked = np.broadcast_to(ensemble.data["azimuth"], found.shape)
        marked = np.zeros(found.shape, bool)
        marked[step // 2 :: step, step // 2 :: step] = True
        marked &= np.isfinite(found)
        view = self.slices.main[0]
        if view.active is not None:
            marked &= view.active[view.cut]
        if not marked.any():
            return

        def segments(azimuths: NDArray[Any]) -> NDArray[np.float64]:
            angles = np.radians(azimuths[marked])
            ways = np.column_stack([np.sin(angles), np.cos(angles)])
            half = 0.4 * step * min(grid.cell[:2]) * ways
            return np.stack([columns[marked] - half, columns[marked] + half], axis=1)

        strokes = [
            Strokes("", segments(asked), "white", 5.5),
            Strokes("asked", segments(asked), REFERENCE, 3.5),
            Strokes("obtained", segments(found), INK, 1.3),
        ]
        shown = self._realizations(1)[0]._replace(strokes=strokes)
        yield Exhibit(
            "direction",
            "Direction",
            f"The bodies of {counted(len(some), 'realization')} run a median of "
            f"{np.median(azimuth_gap(found, asked)[marked]):.1f} degrees from the azimuth at these "
            "points. With few realizations, their own bends add to that.",
            grouped_figure([Group.of(view, [shown], 6.0)], self.wells),
        )


def counted(number: int, noun: str) -> str:
    """Write a count with its noun, as in "1 well" and "1,200 wells"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def grouped(warnings: Sequence[str]) -> list[list[Caution]]:
    """Join the warnings that say the same, and group those that give the same advice."""
    groups: dict[str, list[Caution]] = {}
    for warning in map(as_warning, split(map(as_warning, warnings))[1]):
        groups.setdefault(warning.advice or warning.problem, []).append(warning)
    return list(groups.values())


def _check(ensemble: Results) -> None:
    shape, active, wells = ensemble.grid.shape, ensemble.active, ensemble.wells
    wanted = ensemble.variable.shape(shape)
    if not len(ensemble) or ensemble.cells.shape[1:] != wanted:
        raise InputError(
            f"The ensemble's cells are shaped {ensemble.cells.shape}. A report needs one or "
            f"more realizations, each shaped like the grid: {wanted}."
        )
    if active is not None and (active.shape != shape or active.dtype != bool or not active.any()):
        raise InputError(f"`active` must be booleans shaped {shape}, and mark at least one cell.")
    if wells and wells.points.shape[1] < len(shape):
        raise InputError("The ensemble's grid is 3D and its wells have no z. Add a z column.")
