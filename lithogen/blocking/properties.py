"""Property logs in cells: the mean of the samples that have the cell's own facies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # Its packages load when they are first used.
from numpy.typing import NDArray

from lithogen.blocking.cells import measured_lengths
from lithogen.blocking.crossings import Cells
from lithogen.errors import InputError
from lithogen.formats.points.columns import NoValues
from lithogen.formats.points.logs import Logs
from lithogen.formats.points.parsing import parse_wells
from lithogen.formats.points.property_log import PropertyLog
from lithogen.geology import Grid, Measurements, Wells
from lithogen.messages import Caution, Journal, Note, Understood, as_note
from lithogen.properties.fields import active_cells
from lithogen.properties.known import LOGARITHM, POWERS, TOPIC, kind_of
from lithogen.results.contents import Results
from lithogen.results.petrophysics import BlockedLog, Log, Petrophysics
from lithogen.results.recoding import recoded
from lithogen.results.zone import ZoneResults
from lithogen.well_keywords import PARSING

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]
_PERCENTAGES = 1.5
"""A well whose median fraction is above this has logged percentages."""
_MANY_CLIPPED = 0.05
"""There is a warning if more than this share of a log is moved to a limit."""
_APART = 1e9
"""A distance that keeps the samples of different wells from being each other's nearest."""


@dataclass(frozen=True)
class _Samples:
    """The parts of one log that lie in active cells."""

    logs: Logs
    row: _Indices
    cell: _Indices
    """Flat, on the whole grid."""
    weight: _Floats
    point: _Floats

    @property
    def values(self) -> _Floats:
        return self.logs.observed[self.row, 0, 0]

    @property
    def wells(self) -> NDArray[np.str_]:
        return _well_names(self.logs, self.row)


class LogBlocker:
    """Blocks property logs in the zones of one grid.

    `wells` is a table like a case's [wells], from which each zone's own `wells` were blocked.
    """

    def __init__(
        self, grid: Grid, zones: Sequence[ZoneResults], wells: Mapping[str, Any], journal: Journal
    ) -> None:
        self._grid, self._zones, self._wells, self._journal = grid, zones, wells, journal
        active = np.zeros(grid.shape, bool)
        for zone in zones:
            active[zone.layers] = active_cells(zone)
        self._cells = Cells(grid, active)
        self._facies: Logs | None = None
        if any(first_model(zone).wells for zone in zones):
            source = wells["files"]
            if isinstance(source, Wells):
                self._facies = Logs.of(source)
            else:
                self._facies = parse_wells(source, grid=grid, note=_quiet, **_parsing(wells))
        self._porosity: Logs | None = None
        self.thin_beds: dict[tuple[str, str], BlockedLog] = {}
        """By zone and property: the mean of each other facies in a cell. These are not honoured."""

    def block(
        self, name: str, log: Log, own_wells: Mapping[str, Any] | None = None
    ) -> dict[str, BlockedLog]:
        """Read and block one log, by zone. `own_wells` replaces keys of [wells].

        A saturation is weighted by pore volume, if the porosity was blocked before it.
        """
        note = self._journal.add
        samples = self._read(name, log, {**self._wells, **(own_wells or {})})
        values = _possible(name, log, samples, note)
        if name == "porosity":
            self._porosity = samples.logs
        if name == "water_saturation" and (pores := self._porosity):
            porosity = pores.observed[_nearest_rows(pores, samples), 0, 0]
            samples = replace(samples, weight=samples.weight * porosity.clip(1e-6, 1))
            note(Understood(f"The samples of {name} are weighted by their porosity.", TOPIC))
        nearest = _nearest_rows(self._facies, samples) if self._facies else None
        return {
            zone.name: self._in_zone(name, log, zone, samples, values, nearest)
            for zone in self._zones
        }

    def _read(self, name: str, log: Log, wells: Mapping[str, Any]) -> _Samples:
        def tell(message: str) -> None:
            if not isinstance(message, Caution) and (said := as_note(message)).topic == "Rows":
                message = Understood(f"For {name}: {said.text}", TOPIC, said.source)
            self._journal.add(message)

        if isinstance(wells.get("files"), Wells | Measurements | None):
            raise NoValues(
                f"There are no files to read the log of {name} from. Give them under [wells], or "
                'in its own table as wells = { files = "cores.csv" }.'
            )
        options = _parsing(wells)
        columns = options.get("columns") or {}
        options["columns"] = {role: c for role, c in columns.items() if role.lower() != "facies"}
        ranges = PropertyLog(name, log)
        logs = parse_wells(wells["files"], grid=self._grid, ranges=ranges, note=tell, **options)
        traced = replace(logs, by_zone_log=bool(wells.get("by_zone_log")))
        samples = _Samples(logs, *measured_lengths(traced, self._cells))
        if not len(samples.row):
            raise NoValues(
                f"None of the {len(logs.points):,} values of {ranges.log}, for {name}, lies in an "
                "active cell. Check their positions, and the unit and the datum of their depths."
            )
        if outside := len(logs.points) - len(np.unique(samples.row)):
            text = f"{outside:,} of {len(logs.points):,} values of {name} lie in no active cell."
            tell(Understood(text, TOPIC))
        return samples

    def _in_zone(
        self,
        name: str,
        log: Log,
        zone: ZoneResults,
        samples: _Samples,
        values: _Floats,
        nearest: _Indices | None,
    ) -> BlockedLog:
        """Average a zone's samples. `nearest` has each sample's row in the facies logs."""
        index = np.column_stack(np.unravel_index(samples.cell, self._grid.shape))
        first, end, _ = zone.layers.indices(self._grid.shape[0])
        rows = np.flatnonzero((first <= index[:, 0]) & (index[:, 0] < end))
        index[:, 0] -= first
        held = logged_facies(zone)[*index[rows].T]
        logged = held
        if first_model(zone).wells and self._facies and nearest is not None:
            logged = _codes(self._facies, first_model(zone))[nearest[rows]]

        def averaged(among: NDArray[np.bool_], facies: _Floats) -> BlockedLog:
            own, facies = rows[among], facies[among]
            keys = np.column_stack([samples.cell[own], np.nan_to_num(facies)])
            _, one, group = np.unique(keys, return_index=True, return_inverse=True, axis=0)
            means = _means(values[own], samples.weight[own], group.ravel(), POWERS[log.average])
            return BlockedLog(index[own[one]], means, facies[one], samples.wells[own[one]])

        is_own = np.isnan(held) | (logged == held)
        blocked = averaged(is_own, held)
        self.thin_beds[zone.name, name] = averaged(~is_own & ~np.isnan(logged), logged)
        if every := len(np.unique(samples.row[rows])):
            used = len(np.unique(samples.row[rows[is_own]]))
            text = f"Blocked {used:,} samples of {name} to {len(blocked.cells):,} cell(s) by "
            text += f"their {log.average} mean"
            if others := every - used:
                text += f", without {others:,} that have another facies than their cell"
            self._journal.about(zone.name)(Understood(f"{text}.", TOPIC))
        return blocked


def with_new_logs(
    results: Results,
    source: object,
    new: Mapping[str, Wells | Measurements],
    journal: Journal,
    **reading: Any,
) -> Petrophysics | None:
    """Add the logs of new wells to an ensemble's blocked values. Its fitted models stay.

    `new` has the same wells' facies, blocked for each of the zones' `models`, by its name.
    `reading` is as for `update`.
    """
    if (old := results.petrophysics) is None:
        return None

    def with_new_wells(zone: ZoneResults) -> ZoneResults:
        choices = {label: with_new_wells(one) for label, one in zone.choices.items()}
        return replace(zone, wells=new.get(zone.name), choices=choices)

    zones = list(map(with_new_wells, results.zones))
    blocker = LogBlocker(results.grid, zones, {**reading, "files": source}, journal)
    blocked = {zone.name: dict(old.zones[zone.name].blocked) for zone in zones}
    for name, log in old.logs.items():
        try:
            found = blocker.block(name, log)
        except NoValues:
            text = f"The new wells have no {' or '.join(log.names)} in the grid, for {name}."
            journal.add(Understood(text, TOPIC))
            continue
        for zone, added in found.items():
            limits = {code: one.limits for code, one in old.zones[zone].models[name].items()}
            added = within_limits(name, added, limits, journal.about(zone))
            blocked[zone][name] = _joined(name, blocked[zone][name], added, journal.about(zone))
    return replace(old, zones={z: replace(old.zones[z], blocked=own) for z, own in blocked.items()})


def within_limits(
    name: str, blocked: BlockedLog, limits: Mapping[int, tuple[float, float]], note: Note
) -> BlockedLog:
    """Move blocked values to the limits of their facies. A free cell takes the widest."""
    lows, highs = zip(*limits.values(), strict=True)
    values = blocked.values.clip(min(lows), max(highs))
    for code, own in limits.items():
        values = np.where(blocked.facies == code, values.clip(*own), values)
    _tell_clipped(f"blocked value(s) of {name} to its `limits`", blocked.values, values, note)
    return replace(blocked, values=values)


def _joined(name: str, old: BlockedLog, new: BlockedLog, note: Note) -> BlockedLog:
    both = BlockedLog(
        *map(np.concatenate, zip(vars(old).values(), vars(new).values(), strict=True))
    )
    kept = np.sort(np.unique(both.cells, return_index=True, axis=0)[1])
    if again := len(both.cells) - len(kept):
        note(Understood(f"{again:,} cell(s) had a logged {name} already, and keep it.", TOPIC))
    return both.taken(kept)


def _possible(name: str, log: Log, samples: _Samples, note: Note) -> _Floats:
    """Refuse values that the property cannot have, and give those that can be averaged."""
    kind, values, origins = kind_of(name), samples.values, samples.logs.origins
    hole = origins.hole[samples.row]
    is_high = np.bincount(hole, values > _PERCENTAGES) > np.bincount(hole) / 2
    if kind.is_fraction and is_high.any():
        at = int(np.where(is_high[hole], values, 0).argmax())
        raise InputError(
            f"The {name} is a fraction, and {origins.label(samples.row[at])} has {values[at]:g}. "
            f'If the log holds percentages, give unit = "percent" in [properties.{name}].'
        )
    least = kind.least if log.average == "arithmetic" else max(kind.least, 0)
    possible = values.clip(least, kind.most)
    if len(wrong := np.flatnonzero(possible != values)) and not log.is_clipped:
        more = "" if kind.is_fraction else f' For logarithms, give unit = "{LOGARITHM}".'
        raise InputError(
            f"{origins.label(samples.row[wrong[0]])} has a {name} of {values[wrong[0]]:g}, and "
            f"{len(wrong):,} sample(s) in all lie outside {least:g} to {kind.most:g}. Name a null "
            f"value with `missing` under [wells], or give `limits` to clip them.{more}"
        )
    _tell_clipped(f"impossible sample(s) of {name} to the nearest limit", values, possible, note)
    if log.average != "arithmetic" and (zeros := np.count_nonzero(possible == 0)):
        if zeros == len(possible):
            raise InputError(f"Every sample of {name} is 0 or less. Check its `log` and `unit`.")
        possible = possible.clip(min=possible[possible > 0].min())
        text = f"Took {zeros:,} sample(s) of {name} that are 0 as {possible.min():.3g}, the least "
        note(Understood(f"{text}other, since one 0 makes a {log.average} mean 0.", TOPIC))
    return possible


def _tell_clipped(what: str, before: _Floats, after: _Floats, note: Note) -> None:
    if count := np.count_nonzero(before != after):
        farthest = before[np.abs(before - after).argmax()]
        text = f"Moved {count:,} of {len(before):,} {what}. The farthest was {farthest:.4g}."
        if count > _MANY_CLIPPED * len(before):
            note(Caution(text, "Check the `limits`, the log's unit and its null values."))
        else:
            note(Understood(text, TOPIC))


def _means(values: _Floats, weights: _Floats, cell: _Indices, power: int) -> _Floats:
    total = np.bincount(cell, weights)
    if power:
        means = (np.bincount(cell, weights * values**power) / total) ** (1 / power)
    else:
        means = np.exp(np.bincount(cell, weights * np.log(values)) / total)
    # Rounding must not part values that are equal, such as a saturation of 1.
    low, high = np.full(len(total), np.inf), np.full(len(total), -np.inf)
    np.minimum.at(low, cell, values)
    np.maximum.at(high, cell, values)
    return np.asarray(means.clip(low, high))


def first_model(zone: ZoneResults) -> ZoneResults:
    """Give the zone as its first model has it. That one's wells say what a cell's facies is."""
    return next(iter(zone.models.values()))


def _own_codes(zone: ZoneResults) -> dict[int, int]:
    pairs = zip(zone.variable.legend, zone.own_facies, strict=True)
    return {model.code: own.code for model, own in pairs}


def logged_facies(zone: ZoneResults) -> _Floats:
    """Give the user's code of each cell whose facies is certain, and NaN elsewhere."""
    possible, model = {facies.code for facies in zone.own_facies}, first_model(zone)
    facies = np.full(zone.grid.shape, possible.pop() if len(possible) == 1 else np.nan, float)
    if isinstance(model.wells, Wells) and len(model.wells):
        index, inside = zone.grid.locate(model.wells.points)
        facies[*index[inside].T] = recoded(model.wells.facies[inside], _own_codes(model))
    return facies


def _codes(logs: Logs, zone: ZoneResults) -> _Floats:
    """Give the user's code that each row of the facies logs has in a zone, or NaN if skipped."""
    assert isinstance(zone.wells, Wells)
    codes, taken_as = _own_codes(zone), zone.wells.taken_as
    if logs.facies is None:
        return recoded(logs.observed, codes).astype(float)
    table = [codes[taken_as[o.code]] if o.code in taken_as else np.nan for o in logs.facies.own]
    return np.array(table, float)[logs.observed.astype(np.intp)]


def _nearest_rows(logs: Logs, samples: _Samples) -> _Indices:
    """Find the row of other logs at each sample: in the well of its name, or else in any.

    An interval stands as a point just inside each end, so the nearest is of the interval that
    holds the sample.
    """
    plain, (spanned, ends) = np.flatnonzero(~logs.are_intervals), logs.spans
    inset = ends + (ends[:, ::-1] - ends) * 1e-6
    rows = np.r_[plain, np.repeat(spanned, 2)]
    points = np.nan_to_num(np.r_[logs.points[plain], inset.reshape(-1, 3)])
    wanted = np.nan_to_num(samples.point)
    names, well = np.unique(_well_names(logs, rows), return_inverse=True)
    is_named, found = np.isin(samples.wells, names), np.empty(len(wanted), np.intp)
    same_well = np.c_[wanted, _APART * np.searchsorted(names, samples.wells)][is_named]
    found[is_named] = scipy.spatial.KDTree(np.c_[points, _APART * well]).query(same_well)[1]
    if not is_named.all():
        found[~is_named] = scipy.spatial.KDTree(points).query(wanted[~is_named])[1]
    return np.asarray(rows[found])


def _well_names(logs: Logs, rows: _Indices) -> NDArray[np.str_]:
    return np.array(logs.origins.names, str)[logs.origins.hole[rows]]


def _parsing(wells: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in wells.items() if key in PARSING.names}


def _quiet(message: str) -> None:
    """Drop what was already said when the facies were read."""
