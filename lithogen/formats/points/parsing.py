"""From the files of wells, collars and surveys to logs, with no model and no cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points.codes import Classes
from lithogen.formats.points.columns import ANGLES, ENDS, Chosen, NoValues, Roles, present
from lithogen.formats.points.delimited import Sought
from lithogen.formats.points.holes import Collars, note_unused, read_surveys
from lithogen.formats.points.logs import POINT, Logs, Origins, neighbours
from lithogen.formats.points.positions import Positions, Spans, locate
from lithogen.formats.points.samples import Samples, Settings, note_rows, note_skipped
from lithogen.formats.points.sources import read_tables
from lithogen.formats.points.values import Ranges
from lithogen.geology import Band, Grid
from lithogen.messages import Caution, Note, Understood, first_few, log_note, quoted

_Floats = NDArray[np.float64]
_Mask = NDArray[np.bool_]
_SHARED_ROLES = ("x", "y", "z", "well", "datum", *ANGLES, "md")
"""The roles that tables of collars and surveys have too."""
_ROLES = (*_SHARED_ROLES, *ENDS, "dx", "dy", "zone")
_LOG_HEADERS = [("well", "top", "base"), ("well", "top", "thickness"), ("well", "facies")]
_HEADERS: dict[str, list[tuple[str, ...]]] = {
    "collars": [("well", "x", "y"), ("x", "y")],
    "survey": [("md", "dip", "azimuth"), ("md", "inclination", "azimuth"), ("md", "x", "y")],
}


def parse_wells(
    source: object,
    *,
    collars: object = None,
    survey: object = None,
    columns: Chosen | None = None,
    depth: Sequence[float] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    intervals: Mapping[Any, Any] | None = None,
    bands: Sequence[Band] = (),
    grid: Grid | None = None,
    axes: int | None = None,
    ranges: Ranges | None = None,
    note: Note = log_note,
    **options: Any,
) -> Logs:
    """Read wells in the user's own facies, for `read_wells` to put on any number of grids.

    The keywords are those of `read_wells`. `grid` only gives the unit, the coordinate system and
    whether z is needed. `ranges` reads each row's values, in place of facies.
    """
    if depth is not None and not (np.shape(depth) == (2,) and depth[0] <= depth[1]):
        raise InputError(f"The depth interval is a top and a deeper base, not {depth}.")
    solid = (len(grid.size) if grid else axes) == 3
    needs_z = True if solid or depth is not None else None if axes is None else False
    settings = Settings(note, grid, needs_z, **options)
    chosen = {str(role).lower(): name for role, name in (columns or {}).items()}
    if ranges is None and (bands or intervals or chosen.keys() & {"value", "low", "high"}):
        ranges = Ranges(intervals or {}, bands)
    known = [*_ROLES, *(ranges.roles if ranges else ["facies"])]
    for role in chosen:
        if role.removeprefix("collars.").removeprefix("survey.") not in known:
            raise InputError(f"No column plays {quoted(role)}. Name any of {', '.join(known)}.")
    sought = Sought([("x", "y"), *_LOG_HEADERS], chosen, encoding, sheet)
    logs, kept, level, along = _rows(source, collars, survey, sought, ranges, settings)
    logs = _linked(logs, kept, along, solid)
    _warn_of_beds(logs, settings)
    if depth is not None:
        logs, kept = _within(logs, depth, kept, level, note)
    elif (logs.log != POINT).any() and not solid and needs_z is not None:
        text = "On a map, each log counts over its whole length. `depth` picks an interval."
        note(Understood(text, "Depths"))
    return logs.taken(kept)


def _rows(
    source: object,
    collars: object,
    survey: object,
    sought: Sought,
    ranges: Ranges | None,
    settings: Settings,
) -> tuple[Logs, _Mask, _Floats, _Floats]:
    """Read all rows as points. Also give those to keep, their datums and depths along the holes."""
    heads = _hole_tables(collars, "collars", sought, settings)
    paths = _hole_tables(survey, "survey", sought, settings)
    if len(heads) > 1:
        raise InputError("The collars are in several tables. Put them in one.", "wells")
    starts, surveys = Collars(*heads) if heads else None, read_surveys(paths) if paths else None
    tables = [part.table for part in heads + paths]
    settings.check_rows(tables)
    parts = _log_tables(source, sought, ranges, [*heads, *paths], settings)
    facies, zones = Classes("facies"), Classes("zone")
    observed = [(ranges or facies).read(part) for part in parts]
    located = locate(parts, settings, starts, surveys)
    settings.check_rows(part.table for part in heads + parts)
    note_rows(settings.note, "Skipped", "as bad", [(t, sorted(t.faults)) for t in tables])
    note_unused(starts, surveys, settings.note)
    kept = np.hstack(_kept(parts, located))
    if not kept.any() and any(part.table.source or len(part) for part in parts):
        titles = first_few([part.table.source or "The table" for part in parts])
        what = ranges.needed if ranges else "a facies"
        raise NoValues(f"{titles} has no row with a position and {what}.", "wells")
    zone = [zones.read(part) for part in parts]
    logs, level, along = _joined(parts, located, observed)
    logs = replace(logs, zones=zones, zone=np.hstack(zone) if zones.own else None)
    return replace(logs, facies=None if ranges else facies), kept, level, along


def _hole_tables(source: object, kind: str, sought: Sought, settings: Settings) -> list[Samples]:
    """Read the "collars" or the "survey". A role with that prefix names a column of theirs."""
    prefix, parts = f"{kind}.", []
    own = {r.removeprefix(prefix): n for r, n in sought.chosen.items() if r.startswith(prefix)}
    shared = {role: name for role, name in sought.chosen.items() if role in _SHARED_ROLES}
    wanted = Sought(_HEADERS[kind], shared | own, sought.encoding, title=kind.removesuffix("s"))
    for table in read_tables(source, wanted, settings.note) if source is not None else ():
        roles = Roles(table, settings.note, present(table.names, shared) | own, prefix)
        if not roles.take("well") and not roles.take("well", "id") and kind == "survey":
            table.well = table.well or ""
        for role in ("md", "x", "y") if kind == "survey" else ("x", "y", "well"):
            if not roles.take(role) and kind == "collars":
                raise InputError(roles.lacks(role), "wells")
        roles.place()
        parts.append(Samples(roles, settings))
    return parts


def _log_tables(
    source: object, sought: Sought, ranges: Ranges | None, holes: list[Samples], settings: Settings
) -> list[Samples]:
    """Read the logs. Of several tables, those with no facies or values are left out."""
    collared = any(part.has("x") for part in holes)
    if collared:
        sought = replace(sought, headers=[*_LOG_HEADERS, ("top", "base"), ("x", "y")])
    elsewhere = {role for part in holes for role in present(part.table.names, sought.chosen)}
    parts, refusals = [], dict[str, NoValues]()
    for table in read_tables(source, sought, settings.note):
        passed = (elsewhere & {*_SHARED_ROLES}) - present(table.names, sought.chosen).keys()
        chosen = {r: n for r, n in sought.chosen.items() if "." not in r and r not in passed}
        try:
            roles = Roles(table, settings.note, chosen, "")
            if ranges:
                ranges.find(roles, collared)
            else:
                roles.of_points(["facies"], (), collared)
            parts.append(Samples(roles, settings))
        except NoValues as refusal:
            refusals[table.well or table.title] = refusal
    if not parts:
        raise next(iter(refusals.values()))
    if refusals:
        problem = f"Some wells have no {ranges.log if ranges else 'facies'} log, and were left out."
        advice = ranges.other_name if ranges else Ranges.other_name
        settings.note(Caution(problem, advice, refusals))
    return parts


def _kept(parts: list[Samples], located: list[Positions]) -> list[_Mask]:
    """Choose each table's rows that have all that they need, and tell of the others."""
    complete, empty = [], []
    for part, at in zip(parts, located, strict=True):
        axes = 3 if part.settings.needs_z or len(at.spans.row) else 2
        whole = part.valued & ~part.table.bad & ~np.isnan(at.points[:, :axes]).any(axis=1)
        whole[at.spans.row[np.isnan(at.spans.ends).any(axis=(1, 2))]] = False
        complete.append(whole)
        ends = at.down if at.down is not None and len(at.spans.row) else np.array([[0, 1]])
        empty.append(whole & (ends[:, 0] == ends[:, 1]))
    note_skipped(parts, complete)
    unwanted = [part.unwanted for part in parts]
    for reason, masks in (("as intervals of no length", empty), ("as `intervals` asks", unwanted)):
        rows = [(p.table, p.table.numbers[mask]) for p, mask in zip(parts, masks, strict=True)]
        note_rows(parts[0].settings.note, "Skipped", reason, rows)
    return [a & ~b & ~part.unwanted for a, b, part in zip(complete, empty, parts, strict=True)]


def _joined(
    parts: list[Samples], located: list[Positions], observed: list[_Floats]
) -> tuple[Logs, _Floats, _Floats]:
    """Join all tables' rows as plain points. Also give their datums and depths along the holes."""
    arrays, pieces, sources, names, count = [], [], list[str](), list[str](), 0
    for part, at, own in zip(parts, located, observed, strict=True):
        along = np.nan if at.down is None else at.down[:, 0]
        level, along = (np.broadcast_to(values, len(part)) for values in (at.level, along))
        arrays.append((at.points, own, part.hole + len(names), part.table.numbers, level, along))
        pieces.append((at.spans.row + count, at.spans.ends))
        sources += [f"{part.table.source} {part.table.place}".strip()] * len(part.names)
        names, count = names + part.names, count + len(part)
    points, values, hole, number, level, along, *spans = (
        np.concatenate(v) if len(v) > 1 else v[0]
        for v in (*zip(*arrays, strict=True), *zip(*pieces, strict=True))
    )
    origins, log = Origins(hole, number, sources, names), np.broadcast_to(POINT, count)
    return Logs(points, values, origins, log, spans=Spans(*spans)), level, along


def _linked(rows: Logs, kept: _Mask, along: _Floats, solid: bool) -> Logs:
    """Find the holes that are logs, and the samples that are neighbours in them.

    A log has intervals, or rows at several depths. In a volume, every named hole is one.
    """
    points, hole, holes = rows.points, rows.origins.hole, len(rows.origins.names)
    named = np.array(list(map(bool, rows.origins.names)), bool)
    deep = kept & ~np.isnan(points[:, 2])
    logged = np.bincount(hole[rows.spans.row], minlength=holes) > 0
    some_z = np.empty(holes)
    some_z[hole[deep]] = points[deep, 2]
    is_log = logged | (named & solid)
    is_log[hole[deep & (points[:, 2] != some_z[hole])]] = True
    # Rows that are not kept stay in their wells' paths, where they make gaps.
    sampled = (is_log & ~logged)[hole] & ~np.isnan(points).any(axis=1)
    steps, spacing = neighbours(points, hole, along, np.flatnonzero(sampled), holes)
    # Among scattered points, two that share x and y by chance are no well.
    if (~named & ~is_log)[hole[kept]].any():
        steps = steps[named[hole[steps[:, 0]]]]
    return replace(rows, log=np.where(is_log[hole], hole, POINT), steps=steps, spacing=spacing)


def _warn_of_beds(logs: Logs, settings: Settings) -> None:
    """Warn of samples that look like a driller's beds: unevenly spaced, and each a new facies."""
    upper, lower = logs.steps.T
    if (
        logs.facies
        and len(upper) > 1
        and np.mean(logs.observed[upper] != logs.observed[lower]) > 0.8
    ):
        lengths = np.linalg.norm(logs.points[upper] - logs.points[lower], axis=1)
        if np.mean(abs(lengths / logs.spacing[logs.log[upper]] - 1) > 0.1) > 0.3:
            settings.warn(
                "The rows look like one end of each bed, but were taken for samples.",
                'If they are beds, name that end: `columns={"base": "NAME"}` or "top".',
            )


def _within(
    logs: Logs, depth: Sequence[float], among: _Mask, level: _Floats, note: Note
) -> tuple[Logs, _Mask]:
    """Cut the intervals to a range of vertical depth, and choose the rows in it."""
    points, hole = logs.points, logs.origins.hole
    spans = Spans._make(values[among[logs.spans.row]] for values in logs.spans)
    down, ends = (level - points[:, 2]).round(9), level[spans.row, None] - spans.ends[..., 2]
    kept = among & (depth[0] <= down) & (down <= depth[1])
    cut, drop = ends.clip(depth[0], depth[1]), np.diff(ends, axis=1)
    flat = drop[:, 0] == 0
    inside = np.where(flat, cut[:, 0] == ends[:, 0], np.abs(cut[:, 0] - cut[:, 1]) > 1e-9)
    shares = np.where(flat[:, None], (0, 1), (cut - ends[:, :1]) / np.where(drop == 0, 1, drop))
    shorter = spans.ends[:, :1] + shares[..., None] * np.diff(spans.ends, axis=1)
    kept[spans.row] = False
    kept[spans.row[inside]] = True
    interval = f"depths {depth[0]:g} to {depth[1]:g}"
    if among.any() and not kept.any():
        depths = np.r_[down[among], ends.ravel()] + 0
        raise InputError(
            f"No sample lies at {interval}: they run from {depths.min():g} to {depths.max():g}. "
            "Depth is positive down. Change the interval, or say what the z column holds with "
            '`z_is="depth"` or `z_is="elevation"`.',
            "wells",
        )
    if kept.sum() < among.sum():
        lost = len(np.setdiff1d(hole[among], hole[kept]))
        text = f"Kept the {kept.sum():,} of {among.sum():,} samples at {interval}"
        text += " below each well's datum" if level[among].any() else ""
        note(Understood(f"{text}; {lost:,} well(s) have none there.", "Depths"))
    return replace(logs, spans=Spans(spans.row[inside], shorter[inside])), kept
