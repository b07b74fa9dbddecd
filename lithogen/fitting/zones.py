"""A case's zones as `fit` needs them: wells in the user's own facies, and what is left open."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lithogen import messages
from lithogen.blocking.wells import read_wells
from lithogen.conditioning.problem import MOST_CELLS
from lithogen.conditioning.residual.legend import MOST_FACIES, is_skip
from lithogen.conditioning.residual.settings import listed
from lithogen.conditioning.wells import locate
from lithogen.errors import InputError, LithogenError
from lithogen.execution.distributions import at_medians
from lithogen.execution.new_wells import overridden
from lithogen.fitting import attributes, geologies
from lithogen.fitting.cells import Indices, Mask, WellCells, holes
from lithogen.fitting.choice import SHARES, Options
from lithogen.fitting.geologies import Geology
from lithogen.fitting.patterns import Placement, Search
from lithogen.formats.grids.read import read_grid
from lithogen.formats.points.codes import OTHERS, Own, code_in, word_key
from lithogen.formats.points.logs import Logs
from lithogen.formats.rasters.placed import active_on_grid
from lithogen.geology import Facies, Grid, Request, Wells
from lithogen.keywords import CONNECTIONS
from lithogen.messages import Note, Understood, first_few, quoted
from lithogen.models.folder import GAUSSIAN, bundled, open_folder
from lithogen.placement import options as placement_options
from lithogen.placement.frame import model_cell_size, place
from lithogen.study.case import LAYERING, Case, Table, as_keys
from lithogen.study.layout import zoned_grid
from lithogen.study.zones import parsed_once

_ONLY_ZONE = "Main"
"""The name of the zone of a grid that has none."""
_ROLES = {"model", "facies", "names", "legend", "belts", "overprints"}
"""The keys that say which of a model's facies each of the wells' is."""


@dataclass(frozen=True)
class Rock:
    """One of the user's facies, or several that the case maps to the same."""

    name: str
    """What the results will call it."""
    key: int | str
    """What the wells, or the case's mapping, call it."""
    mapped: tuple[str, ...] = ()
    """The keys of the case's mapping that lead to it."""
    unmapped: tuple[str, ...] = ()
    """The wells' codes or words that are this facies without any mapping."""

    @property
    def sources(self) -> tuple[str, ...]:
        return self.mapped + self.unmapped


@dataclass(frozen=True, eq=False)
class OpenZone:
    """A zone with gaps, and its wells."""

    name: str
    stated: Table
    """The keys that stay."""
    closed: frozenset[str]
    """Those, and any that the user has taken out of a fitted case."""
    grid: Grid
    rocks: Sequence[Rock]
    others: Mapping[str, int]
    """The wells' words that only "*" maps, each with its place in `rocks`, or -1 for none."""
    unseen: Sequence[str]
    """The keys of a mapping that lead to no facies of the blocked wells."""
    wells: WellCells
    options: Options

    @property
    def is_uniform(self) -> bool:
        """Whether it can be a fill: its wells have one facies, and nothing stated needs a model."""
        return len(self.rocks) == 1 and self.stated.keys() <= {"active", *LAYERING}


def quiet(message: str) -> None:
    """Drop a note that is said elsewhere."""


@contextmanager
def about(case: Case, zone: str = "") -> Iterator[None]:
    """Name the case and the zone in any error, and spell its keywords as keys."""
    try:
        yield
    except LithogenError as error:
        if case.text:
            where = f"{case.name}, zone {zone}" if zone else case.name
            error.args = (f"{where}: {messages.respelled(str(error), as_keys)}",)
        elif zone and len(case.zones) > 1:
            error.args = (f"Zone {zone}: {error}",)
        raise


def laid_out(case: Case, note: Note) -> tuple[Case, Grid, dict[str, Grid]]:
    """Read the grid and each zone's part of it. A case with no zones gets the grid's own."""
    if not case.wells:
        raise InputError('It has no wells. Add [wells] and files = ["wells.csv"].', "wells")
    for name, record in case.fitted.items():
        if not _is_record(record):
            raise InputError(f"[fitted] is damaged for {quoted(name)}. Remove that entry.")
    if not case.zones:
        names: list[str] = []
        if "file" in case.grid and "top" not in case.grid and not case.grid.get("map_view"):
            source = case.grid["file"]
            finer: Table = {key: case.grid.get(key) for key in ("fine_cell", "fine_layers")}
            grid = source if isinstance(source, Grid) else read_grid(source, note=quiet, **finer)
            names = [zone.name for zone in grid.zones]
        case = replace(case, zones={name: {} for name in names or [_ONLY_ZONE]})
    return case, *zoned_grid(case, note)


def _is_record(record: Any) -> bool:
    if not isinstance(record, dict):
        return False
    tables, models = (record.get(key, {}) for key in ("marks", "stated")), record.get("models", [])
    is_list = isinstance(models, list) and all(isinstance(one, str) for one in models)
    return is_list and all(isinstance(table, dict) for table in tables)


def with_parsed_wells(case: Case, whole: Grid, note: Note) -> Case:
    """Read the wells' files once, so that every zone and every fold only has to block them."""
    wells = parsed_once(case.wells, [], whole, note)
    if not isinstance(wells["files"], Wells) and not wells["files"].are_facies:
        raise InputError("Only facies can be fitted and validated, and these wells have values.")
    return replace(case, wells=wells)


def digest(value: Any) -> str:
    """Make a short mark of a key's value, by which a later edit of it shows."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:6]


def mark(key: str, value: Any) -> str:
    """Digest a key's value. A file counts by its name, since its path changes with the case's."""
    if key == "probability_map" and isinstance(value, Mapping):
        files = (one if isinstance(one, str) else "" for one in value.values())
        return digest([[*value], [Path(file).name for file in files]])
    return digest(Path(value).name if key == "model" and isinstance(value, str) else value)


def recorded(case: Case, zone: str, folder: Path) -> Table:
    """Give the `models` and the `attribute` of a zone's earlier fit, where it had any."""
    record, found = case.fitted.get(zone, {}), {}
    if "models" in record:
        names = *bundled(), GAUSSIAN
        found["models"] = [one if one in names else str(folder / one) for one in record["models"]]
    if (source := record.get("attribute")) is not None:
        return found | {"attribute": str(folder / source) if isinstance(source, str) else source}
    return found


def without_estimates(table: Table, record: Table) -> tuple[Table, frozenset[str]]:
    """Take what `fit` estimated out of a zone's keys. Return the rest, and the keys not to fit.

    An estimate that the user has since changed or removed is the user's. If what was changed speaks
    of the model's facies or cells, the model and the roles of the facies are then the user's too.
    """
    marks, before = record.get("marks", {}), record.get("stated", {})
    estimated = {key for key in marks if key in table and marks[key] == mark(key, table[key])}
    if (marks.keys() & table.keys()) - estimated - {"model", "azimuth"}:
        estimated -= _ROLES
    stated = {key: value for key, value in table.items() if key not in estimated}
    stated |= {key: before[key] for key in estimated & before.keys()}
    return stated, frozenset(stated) | (marks.keys() - estimated - {"model", "fill"})


def well_cells(
    wells: Wells, grid: Grid, active: Mask, facies: Indices, names: Sequence[str]
) -> WellCells:
    """Take blocked wells once for each cell. `facies` has each row's index into `names`."""
    cells = locate(wells, grid, "wells")
    hole = holes(np.ravel_multi_index(tuple(cells[:, -2:].T), grid.shape[-2:]), wells.names)
    first = np.unique(np.ravel_multi_index(tuple(cells.T), grid.shape), return_index=True)[1]
    return WellCells.on(grid, active, cells[first], facies[first], hole[first], names)


def open_zone(
    case: Case, name: str, grid: Grid, whole: Grid, asked: Table, note: Note
) -> OpenZone | None:
    """Block the wells in a zone, and work out what `fit` may choose there. None if nothing.

    `asked` may have `models` to choose among, and an `attribute`.
    """
    stated, closed = without_estimates(case.zones[name], case.fitted.get(name, {}))
    if "fill" in stated:
        return None
    model = stated.get("model", GAUSSIAN)
    if isinstance(model, Mapping):
        note(Understood("Its members choose among models, so it stays as it is.", "Fit"))
        return None
    if model != GAUSSIAN and not geologies.suits(open_folder(model), len(grid.size)):
        note(Understood("Its model is of a kind that cannot be fitted, so it stays.", "Fit"))
        return None
    active = np.ones(grid.shape, bool) if grid.active is None else grid.active
    if "active" in stated:
        active = active & active_on_grid(stated["active"], grid, note=note)
    models = asked.get("models")
    if "model" in stated:
        models = [stated["model"]]
    elif stated.keys() & {"belts", "legend"}:
        models = [GAUSSIAN]
    found = geologies.candidates(models, len(grid.size), note)
    legend = found[0].legend if "model" in stated and found else ()
    mapping = overridden(case.wells.get("facies", {}), stated.get("facies", {}))
    logs, rocks, others = _in_rocks(case.wells["files"], mapping, legend)
    blocking = {key: value for key, value in case.wells.items() if key not in ("files", "facies")}
    parts: Table = {"whole": None if grid is whole else whole, "active": active}
    blocked = read_wells(logs, grid=grid, note=note, **blocking | parts)
    assert isinstance(blocked, Wells)
    seen, facies = np.unique(blocked.facies, return_inverse=True)
    unseen = [key for row, rock in enumerate(rocks) if row not in seen for key in rock.sources]
    kept = {int(row): place for place, row in enumerate(seen)}
    rocks, others = (
        [rocks[row] for row in seen],
        {k: kept.get(row, -1) for k, row in others.items()},
    )
    if not rocks and "model" in stated:
        return None
    _check_rocks(rocks)
    wells = well_cells(blocked, grid, active, facies, [rock.name for rock in rocks])
    wells, search = _framed(wells, stated, closed, grid, active, note)
    may_be_gaussian = models is None or GAUSSIAN in models or all(one.is_image for one in found)
    options = _options(
        stated, closed, rocks, Options(search, found, may_be_gaussian=may_be_gaussian)
    )
    if "attribute" in asked and "probability_map" not in closed:
        scores = attributes.read_scores(asked["attribute"], grid, active, note)
        options = replace(options, attribute=scores.reshape(wells.active.shape))
    elif "attribute" in asked:
        note(Understood("Its own `probability_map` stays, in place of the attribute.", "Fit"))
    return OpenZone(name, stated, closed, grid, rocks, others, unseen, wells, options)


def _in_rocks(
    logs: Logs, mapping: Table, legend: Sequence[Facies]
) -> tuple[Logs, list[Rock], dict[str, int]]:
    """Number the rows by their facies, once the mapping has merged or skipped some.

    `legend` is that of the zone's model, if it states one, where a code and a name may be the same.
    Returns the logs, the facies, and the number of each word that only "*" maps, or -1 for a skip.
    """
    assert logs.facies is not None
    owns = logs.facies.own
    rocks: dict[float | str, Rock] = {}

    def add(key: int | str, name: str, mapped: str = "", unmapped: str = "") -> int:
        """Enter a facies, or add to the keys of one that is there. Return its number."""
        rock = rocks.setdefault(word_key(key), Rock(name, key))
        if mapped:
            rock = replace(rock, mapped=(*rock.mapped, mapped))
        if unmapped and unmapped not in rock.unmapped:
            rock = replace(rock, unmapped=(*rock.unmapped, unmapped))
        rocks[word_key(key)] = rock
        return list(rocks).index(word_key(key))

    def in_model(value: object) -> int | str:
        code = code_in(legend, value)
        return _key(value) if code is None else code

    numbers = {word_key(source): -1 for source in mapping}
    for source, to in mapping.items():
        if not is_skip(to):
            key = in_model(to)
            first = next((own for own in owns if word_key(source) in own.keys), Own(0))
            words = (word for word in (key, first.name, first.value) if isinstance(word, str))
            name = next(filter(None, words), f"facies {key}")
            numbers[word_key(source)] = add(key, name, mapped=str(source))
    # As in a run, the mapping comes first, then a name that the model has, and then "*".
    known = {*rocks, *(word_key(facies.name) for facies in legend)}
    rows = []
    for own in owns:
        key = _key(own.name or own.value)
        if found := [numbers[one] for one in own.keys if one in numbers]:
            rows.append(found[0])
        elif isinstance(key, str) and word_key(key) in known:
            rows.append(add(in_model(key), key, unmapped=key))
        elif OTHERS not in numbers:
            name = key if isinstance(key, str) else f"facies {key}"
            rows.append(add(key, name, unmapped=str(key)))
        elif numbers[OTHERS] < 0:
            rows.append(-1)
        else:
            rock = list(rocks.values())[numbers[OTHERS]]
            rows.append(add(rock.key, rock.name))
    observed = np.array(rows, float)[logs.observed.astype(np.intp)]
    logged = {key for own in owns for key in own.keys if isinstance(key, str)}
    others = {
        word: numbers[OTHERS] for word in logged - numbers.keys() - known if OTHERS in numbers
    }
    coded = replace(logs, observed=observed, facies=None).taken(observed >= 0)
    return coded, list(rocks.values()), others


def _key(value: object) -> int | str:
    key = word_key(value)
    if isinstance(key, str):
        return " ".join(str(value).split())
    if not key.is_integer():
        raise InputError(
            f"A facies is a word or a whole number, not {key:g}. Name the column of the facies, as "
            'in `columns={"facies": "NAME"}`.',
            "wells",
        )
    return int(key)


def _check_rocks(rocks: Sequence[Rock]) -> None:
    if not rocks:
        raise InputError("No well has data in it, so there is nothing to fit. Give it a `model`.")
    if len(rocks) > MOST_FACIES:
        raise InputError(
            f"The wells have {len(rocks)} facies, and the limit is {MOST_FACIES}: "
            f"{first_few([rock.name for rock in rocks], 2 * MOST_FACIES)}. Merge some, as in "
            '`facies={"sand": "coarse", "gravel": "coarse", "*": "fine"}`.',
            "wells",
        )


def _framed(
    wells: WellCells, stated: Table, closed: frozenset[str], grid: Grid, active: Mask, note: Note
) -> tuple[WellCells, Search]:
    """Settle the placement that the case gives. A map of azimuths is straightened out."""
    data = placement_options.read(at_medians(stated)[0], grid, note)
    request = Request.of(grid, data, active=active)
    sides = model_cell_size(request)[::-1]
    azimuth = data.get("azimuth", 90 - grid.rotation)
    if np.ndim(azimuth):
        columns = np.argwhere(np.ones((*[1] * (len(sides) - 2), *grid.shape[-2:]), bool))
        plan = (place(request, MOST_CELLS).positions(columns) * sides)[:, -2:]
        wells, azimuth = replace(wells, plan=plan[:, ::-1].astype(float)), 90
    up, across, along = (1.0, *sides)[-3:]
    is_sized = not closed.isdisjoint({"model_cell", "scale"})
    search = Search(
        Placement(float(azimuth) % 180, (up, across, along)),
        may_turn="azimuth" not in closed,
        may_widen=not is_sized,
        may_thicken=not is_sized,
    )
    return wells, search


def _options(
    stated: Table, closed: frozenset[str], rocks: Sequence[Rock], options: Options
) -> Options:
    """Narrow the options to what the zone's own keys allow."""

    def named(key: str) -> list[int]:
        known = {
            word_key(word): row for row, one in enumerate(rocks) for word in (one.name, one.key)
        }
        given = stated.get(key, [])
        words = map(word_key, given if isinstance(given, Mapping) else listed(given))
        return [known[word] for word in words if word in known]

    def bound(geology: Geology) -> dict[int, int]:
        """A name always binds. A code does if the case maps to it, or if an image has them all."""
        codes = [facies.code for facies in geology.legend]
        has_all = geology.is_image and all(rock.key in codes for rock in rocks)
        found = {}
        for row, rock in enumerate(rocks):
            binds = isinstance(rock.key, str) or has_all or (rock.mapped and "model" in stated)
            if binds and (code := code_in(geology.legend, rock.key)) is not None:
                found[row] = codes.index(code)
        return found

    shares: Sequence[float] = SHARES
    if "residual" in closed or closed & {*CONNECTIONS.names, "method"}:
        residual = stated.get("residual", 0)
        shares = [residual.get("share", 0) if isinstance(residual, Mapping) else residual]
        if isinstance(residual, Mapping) and "share" not in residual and "model" not in stated:
            options = replace(options, geologies=[])
        elif options.geologies:
            options = replace(options, may_be_gaussian=False)
    return replace(
        options,
        bound=bound,
        shares=shares,
        order=named("legend"),
        belts=named("belts"),
        overprints=named("overprints"),
    )
