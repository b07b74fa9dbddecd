"""One zone of a study: its model or its fill, its seed, its wells and its other data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.blocking.wells import as_wells
from lithogen.conditioning.constraints.soft import read_beside_wells
from lithogen.conditioning.residual.legend import stored
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, LithogenError
from lithogen.execution.distributions import at_medians
from lithogen.execution.drawing import Task
from lithogen.execution.new_wells import overridden
from lithogen.execution.requesting import read_request, settle
from lithogen.execution.variation import Choice, Variation
from lithogen.formats.points.parsing import parse_wells
from lithogen.formats.rasters.placed import active_on_grid
from lithogen.geology import Grid, Measurements, ModelInfo, Request, Wells
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.messages import Note
from lithogen.model import Model
from lithogen.models import bundled
from lithogen.models.folder import GAUSSIAN
from lithogen.results.drawn import drawn_name
from lithogen.results.zone import ALL_LAYERS, ZoneResults, zone_seed
from lithogen.study.case import ZONE, Table
from lithogen.uncertainty import Distribution
from lithogen.well_keywords import PARSING, ROWS

_WITH_A_FILL = {"fill", "active", "layers", "base", "layering", "thickness"}
_MAPPINGS = ("facies", "intervals")
_SHOWN = ("model", "model_checksum", "method", "options", "seed", "bodies")


@dataclass(frozen=True)
class CaseZone:
    """A zone as its case gives it, with its model opened."""

    name: str
    table: Table
    """Its keys in the case."""
    grid: Grid
    layers: slice
    """Of an array on the whole grid."""
    active: NDArray[np.bool_]
    model: Model | None
    """None if it has a fill."""
    mapping: Table = field(default_factory=dict)
    """Its `facies` or its `intervals`, with those that [wells] gives to all zones."""
    wells: Wells | Measurements | None = None
    settled: ModelInfo | None = None
    """The model, with any facies that the zone's wells have given it."""
    bad_rows: str = "refuse"
    """As [wells] has it. It holds for the zone's other tables too."""
    choices: Mapping[str, "CaseZone"] = field(default_factory=dict)
    """If each member draws its model: the zone as each model draws it. `model` is the first."""

    @property
    def info(self) -> ModelInfo:
        """The zone's model, with the legend that it draws here."""
        assert self.model is not None
        return self.settled or settle(self.model.info, self.table, None, self.grid)

    @classmethod
    def open(
        cls,
        name: str,
        table: Table,
        grid: Grid,
        whole: Grid,
        load: Callable[[str], Model],
        note: Note,
    ) -> "CaseZone":
        layers = ALL_LAYERS if grid is whole else CornerPointGrid.of(whole).layers(name)
        active = np.ones(grid.shape, bool) if grid.active is None else grid.active
        if "active" in table:
            active = active & active_on_grid(table["active"], grid, note=note)
        if not active.any():
            raise InputError("Its mask leaves no cell active. Mark active cells with 1.")
        if "fill" in table:
            if others := sorted(table.keys() - _WITH_A_FILL):
                raise InputError(
                    f"It has a `fill`, which leaves no use for `{others[0]}`. Drop one."
                )
            return cls(name, table, grid, layers, active, None)
        if "model" not in table:
            raise InputError(
                f'Give it a model, as in model = "NAME", or one facies throughout, as in fill = '
                f'"shale". The models are {", ".join(bundled())} and {GAUSSIAN}.'
            )
        if isinstance(table["model"], Mapping):
            return cls(name, table, grid, layers, active, None)._with_choices(whole, load, note)
        model = load(table["model"])
        if model.info.has_network and model.info.axes != len(grid.size):
            raise InputError(
                f"The model {model.name} is {model.info.axes}D and the grid is {len(grid.size)}D. "
                "Choose another model; `lithogen info` lists them."
            )
        if model.bands and "names" in table:
            raise InputError(f"The model {model.name} is continuous, and has no facies to name.")
        return cls(name, table, grid, layers, active, model, table.get("facies", {}))

    @property
    def weights(self) -> dict[str, float]:
        """How likely a member is to draw each of the `choices`."""
        return {label: self.table["model"][label]["weight"] for label in self.choices}

    def _with_choices(self, whole: Grid, load: Callable[[str], Model], note: Note) -> "CaseZone":
        """Open each model, with the zone's keys and then its own."""
        choices = {}
        for label, own in self.table["model"].items():
            table = self.table | {key: value for key, value in own.items() if key != "weight"}
            with _about_model(label):
                choices[label] = one = self.open(self.name, table, self.grid, whole, load, note)
                if one.model and one.model.bands:
                    raise InputError("It is continuous, and only facies models can be mixed.")
        return replace(self, model=next(iter(choices.values())).model, choices=choices)

    def with_wells(self, wells: Table, whole: Grid, note: Note) -> "CaseZone":
        """Block the case's wells in this zone's cells and its model's codes."""
        if self.choices:
            choices = {}
            for label, one in self.choices.items():
                with _about_model(label):
                    choices[label] = one.with_wells(wells, whole, note)
            return replace(self, choices=choices)
        if self.model is None:
            return self
        options = {key: value for key, value in wells.items() if key != "files"}
        for key in _MAPPINGS:
            options[key] = overridden(wells.get(key, {}), self.table.get(key, {}))
        if self.grid is not whole:
            options["whole"] = whole
        if "active" in self.table:
            options["active"] = self.active
        info = settle(self.model.info, self.table, wells["files"], self.grid, **options)
        blocked = as_wells(wells["files"], info, self.grid, note=note, **options)
        mapping = options["facies"] or options["intervals"]
        bad_rows = wells.get("bad_rows", self.bad_rows)
        return replace(self, wells=blocked, mapping=mapping, settled=info, bad_rows=bad_rows)

    def task(
        self, outlined: ZoneResults, numbers: range, seed: int, note: Note, wells: Table
    ) -> Task:
        """Read what the zone is to draw. `wells` is the case's [wells], as it was written."""
        choices: dict[str, Choice] = {}
        distributions: dict[str, Distribution] = {}
        for label, one in (self.choices or {"": self}).items():
            assert one.model is not None
            with _about_model(label):
                # What all the models share is drawn once, under the zone's own name.
                keys = self.table["model"][label] if label else {}
                shared = {key: v for key, v in one._keywords().items() if key not in keys}
                own = {key: v for key, v in one._keywords().items() if key in keys}
                shared, uncertain = at_medians(shared, self.name)
                own, more = at_medians(own, drawn_name(self.name, label))
                uncertain |= more
                request = one._request(one.model, shared | own, numbers, seed, note, wells)
            zone = replace(outlined.models[label], drawn_settings=tuple(uncertain))
            choices[label] = Choice(zone, one.model.source, request)
            distributions |= {setting.name: found for setting, found in uncertain.items()}
        zones = {label: choice.zone for label, choice in choices.items()}
        zone = replace(outlined, choices=zones) if self.choices else zones[""]
        return Task.of(Variation.drawing(zone, choices, seed, distributions, self.weights))

    def _request(
        self, model: Model, given: Table, numbers: range, seed: int, note: Note, wells: Table
    ) -> Request:
        """Read the zone's request. Every key that is not the study's own is a keyword of it."""
        reading = {**wells, "facies": self.mapping}
        given = given | read_beside_wells(given, self.info, self.grid, reading, note)
        given["bad_rows"] = self.bad_rows
        if "active" in given:
            given["active"] = self.active
        if self.info.legend != model.legend:
            given["legend"] = stored(self.info)
        own_seed = zone_seed(self.table.get("seed", seed), self.name)
        logs, count = self.wells or None, len(numbers)
        return read_request(
            model.info, logs, self.grid, count, own_seed, start=numbers[0], note=note, **given
        )

    def described(self, outlined: ZoneResults, drawn: Ensemble | None) -> dict[str, Any]:
        """Describe the zone for the provenance, in JSON values."""
        spans = [[zone.first, zone.last] for zone in self.grid.zones]
        row: dict[str, Any] = {
            "name": self.name,
            "layers": spans[0] if len(spans) == 1 else [1, (*self.grid.size, 1)[2]],
            "facies": list(dict.fromkeys(outlined.codes.values())),
        }
        if self.model is None:
            fill = outlined.own_facies[0].name if outlined.own_facies else outlined.fill
            return row | {"fill": fill}
        row["model"] = " or ".join(self.choices) or self.model.name
        if drawn is not None:
            row |= {key: drawn.provenance[key] for key in _SHOWN if key in drawn.provenance}
            row |= {"wells": len(drawn.wells or ()), "settings": _plain(self._keywords())}
        return row

    def _keywords(self) -> Table:
        return {key: value for key, value in self.table.items() if key not in ZONE}


@contextmanager
def _about_model(label: str) -> Iterator[None]:
    """Name the model in any error, if it is one of several."""
    try:
        yield
    except LithogenError as error:
        if label:
            error.args = (f"With the model {label}: {error}",)
        raise


def parsed_once(wells: Table, zones: Sequence[CaseZone], grid: Grid, note: Note) -> Table:
    """Put the logs in place of the files of [wells], so that each zone has only to block them.

    Continuous models choose their columns by their bands, so they read the files themselves.
    """
    if any(zone.model.bands for zone in zones if zone.model):
        return wells
    parsing = {key: value for key, value in wells.items() if key in PARSING.names}
    blocking = {key: value for key, value in wells.items() if key not in parsing}
    blocking |= {key: parsing[key] for key in ROWS.names if key in parsing}
    if not isinstance(wells["files"], Wells):
        blocking["files"] = parse_wells(wells["files"], grid=grid, note=note, **parsing)
    return blocking


def _plain(value: object) -> Any:
    """A case that is given in Python may hold arrays and tables, which are only named."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, str | int | float):
        return value
    return str(value) if isinstance(value, Path | np.generic) else f"<{type(value).__name__}>"
