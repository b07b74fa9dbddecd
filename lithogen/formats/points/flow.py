"""Flow data for history matching: what was observed, and what a simulator gave for each member."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._limits import MOST_BYTES
from lithogen.formats.points import names
from lithogen.formats.points.columns import Roles
from lithogen.formats.points.positions import locate
from lithogen.formats.points.samples import Samples, Settings, note_rows
from lithogen.formats.points.tables import Columns
from lithogen.formats.simulators import ert, pest, runs
from lithogen.formats.simulators.data import (
    LEAST_ERROR,
    Data,
    FailedRun,
    Floats,
    Naming,
    label_key,
    stated_unit,
    time_unit,
    when,
)
from lithogen.formats.simulators.series import at_observations
from lithogen.geology import Grid
from lithogen.messages import Caution, Note, Understood, first_few, quoted
from lithogen.number_text import number

_MODE = re.compile(r"(?i)abs(olute)?|rel(ative|min)?|percent|%")
_RELATIVE = re.compile(r"(?i)(?<![a-z])(rel|frac)|err(or)?rel")
_NO_DEVIATION = re.compile(r"(?i)\d.*|var(iance)?|ci\b.*|range|weight")
"""In the brackets of an error's name, these say that it is not one standard deviation."""
_VECTOR = re.compile(r"(summary|sim|simulator)?(key|keyword|vector|mnemonic)")
"""Columns that hold what a simulator calls an observation."""
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?|")
_MOST_REASONS = 3


def read_observations(
    source: object, error: object, note: Note, bad_rows: str = "refuse", grid: Grid | None = None
) -> Data:
    """Read the observations with their errors. With a `grid`, a table's positions are read too."""
    data = None
    if isinstance(source, str | PathLike) and (path := Path(source)).is_file():
        text, has_errors = _as_text(path), error is not None
        data = ert.read(path, text, note) or pest.observations(
            path, text, has_errors, note, bad_rows
        )
    data = data or _observations(source, note, bad_rows, grid)
    errors = data.errors
    if (errors is None) == (error is None):
        raise InputError(
            "Give the observations' standard deviations once: as `error`, or as a column of that "
            "name in their table.",
            "error",
        )
    if isinstance(error, Mapping):
        given = Data(list(map(str, error)), _floats(list(error.values()), "error"))
        errors = _ordered(given, data, "`error`", note)
    elif errors is None:
        errors = _floats(error, "error")
    if data.labels and errors.shape == data.values.shape:
        for row in np.flatnonzero(~(errors > 0) | ~np.isfinite(data.values))[:1]:
            raise InputError(
                f"Observation {quoted(data.labels[row])} is {data.values[row]:g} with an error of "
                f"{errors[row]:g}. Give a number, and a standard deviation above zero.",
                "observed",
            )
    return data._replace(errors=errors)


def read_predictions(
    source: object, observed: Data, members: Sequence[int], note: Note, bad_rows: str = "refuse"
) -> Floats:
    """Read a row for each member and a column for each observation.

    A member whose run failed, or with a bad row that is skipped, gets NaN.
    """
    told: list[str] = []
    try:
        return _predictions(source, observed, members, told.append, bad_rows)
    finally:
        for message in dict.fromkeys(told):  # A file for each member repeats each note.
            note(message)


def read_scalars(
    source: Any, members: Sequence[int], note: Note, bad_rows: str = "refuse"
) -> dict[str, Floats]:
    """Read the user's own numbers by name, each with one value for each of the `members`."""
    if isinstance(source, Mapping):
        found = {str(name): _floats(values, "scalars") for name, values in source.items()}
    elif _is_table(source):
        table = Columns(source, note, bad_rows, ["member"])
        has_numbers = bool(table.take("member"))
        columns = table.rest(numeric=True)
        rows = table.numbers(columns).T
        table.check_rows()
        table.note_rest(columns)
        if has_numbers:
            numbers, kept = table.cells.numbers(table.found["member"]), ~table.table.bad
            rows = _by_member(rows[kept], numbers[kept], members, table.table.title)
        found = dict(zip((table.table.names[column] for column in columns), rows.T, strict=True))
    else:
        found = {}
    if not found or not all(found):
        raise InputError("Give `scalars` as a table with a named column for each.", "scalars")
    for name, values in found.items():
        if values.shape != (len(members),) or not np.isfinite(values).all():
            raise InputError(
                f"The scalar {quoted(name)} has {np.count_nonzero(np.isfinite(values))} values for "
                f"{len(members)} members. Give each member one.",
                "scalars",
            )
    return found


def _as_text(path: Path) -> str:
    """Decode a file, so that ERT's and PEST's can be told from tables. A workbook gives ""."""
    content = _text.read_bytes(path, MOST_BYTES)
    return "" if _text.binary_format(content[:4096]) else _text.decode(content, str(path))


def _observations(source: Any, note: Note, bad_rows: str, grid: Grid | None) -> Data:
    if isinstance(source, Mapping) or (hasattr(source, "iloc") and not hasattr(source, "columns")):
        by_name = dict(source)
        labels = list(map(str, by_name)) if any(isinstance(key, str) for key in by_name) else []
        return Data(labels, _floats(list(by_name.values()), "observed"))
    if not _is_table(source):
        return Data([], _floats(source, "observed"))
    table = Columns(source, note, bad_rows)
    if not len(table.table):
        raise InputError(f"{table.table.title} has no rows. Give one an observation.", "observed")
    for role in ("error", "error mode", "least error"):
        table.take(role)
    for column in table.rest(numeric=False):
        if all(map(_MODE.fullmatch, table.words(column))):
            table.found.setdefault("error mode", column)
    if all(names.ranked(table.free, role) for role in ("label", "x", "y")):
        for axis in "xy":
            table.take(axis, order=lambda column, rank: (rank, column))
    data = _one_each(table, "observed")
    errors = _errors(table, data) if "error" in table.found else None
    if len(data.values) != len(table.table):  # It has a column a datum.
        table.check_rows()
        return data._replace(errors=errors)
    for row in np.flatnonzero(np.isnan(data.values)):
        table.table.flag(row, "has no value", "Give each observation a number.")
    for row in np.flatnonzero(~(errors > 0)) if errors is not None else ():
        table.table.flag(row, "has no error above zero", "Give each a standard deviation.")
    positions = _positions(table, grid) if grid and "x" in table.found else None
    table.check_rows()
    kept = ~table.table.bad
    if not kept.any():
        raise InputError(f"Every row of {table.table.title} is bad. Correct them.", "observed")
    spare = [*table.rest(numeric=True), *table.rest(numeric=False), table.found.get("time")]
    columns = [data.labels, *(table.words(column) for column in spare if column is not None)]
    labels, *aliases = (list(compress(words, kept)) for words in columns)
    return Data(
        labels,
        data.values[kept],
        data.unit,
        None if errors is None else errors[kept],
        aliases,
        _namings(table, kept) if "observed" in table.found else (),
        positions=None if positions is None else positions[kept],
    )


def _namings(table: Columns, kept: NDArray[np.bool_]) -> list[Naming]:
    """Pair the times with each column that may hold a simulator's names, or two: WOPR and P1."""
    titles, found = table.table.names, table.found
    timed = [found["time"]] if "time" in found else []
    columns = [*(found[role] for role in ("label",) if role in found), *table.rest(numeric=False)]
    texts = {column: table.words(column) for column in columns}
    # The time of day may have a column of its own.
    timed += [c for c in texts if timed and any(texts[c]) and all(map(_CLOCK.fullmatch, texts[c]))]
    unit = time_unit(titles[timed[0]]) if timed else None
    moments = zip(*map(table.words, timed), strict=True) if timed else [()] * len(kept)
    times = [when(" ".join(parts), unit) for parts in compress(moments, kept)]
    keys = [column for column in texts if _VECTOR.fullmatch(names.key(titles[column]))]
    choices = [(key, other) for key in keys for other in texts if other != key]
    singles = [(column,) for column in dict.fromkeys([*keys, *texts])]
    rows = (zip(*(texts[c] for c in own), strict=True) for own in (*singles, *choices))
    return [
        Naming([":".join(filter(None, words)) for words in compress(own, kept)], times)
        for own in rows
    ]


def _positions(table: Columns, grid: Grid) -> Floats:
    """Place the rows as wells are placed. A datum need have no height, nor any position."""
    roles = Roles(table.table, table.note)
    roles.found = {f"not {role}": column for role, column in table.found.items()}
    roles.found |= {axis: table.found[axis] for axis in "xy"}
    roles.place()
    roles.found = {role: c for role, c in roles.found.items() if not role.startswith("not ")}
    roles.found["well"] = table.found["label"]
    settings = Settings(table.note, grid.map_view())
    return locate([Samples(roles, settings)], settings)[0].points


def _errors(table: Columns, data: Data) -> Floats:
    """Read standard deviations. A percent sign, the column's name or a mode makes one relative."""
    found, title = table.found, table.table.names[table.found["error"]]
    errors, words = table.cells.mixed(found["error"])
    if len(errors) != len(data.values):
        raise InputError(f"{table.table.title} needs a row for each datum, to have its error.")
    percent = np.full(len(errors), names.is_percent(title))
    for word, rows in words.items():
        share = number(word[:-1].strip().replace(",", ".")) if word.endswith("%") else None
        errors[rows], percent[rows] = share, True
        for row in rows if share is None else ():
            table.table.flag(row, f"has the error {quoted(word)}", "Give a number or a percentage.")
    modes = table.words(found["error mode"]) if "error mode" in found else [""] * len(errors)
    for row, mode in enumerate(modes):
        percent[row] |= names.is_percent(mode)
        if mode and not _MODE.fullmatch(mode):
            table.table.flag(row, f"has the mode {quoted(mode)}", "Give ABS, REL or RELMIN.")
    relative = percent | [bool(_RELATIVE.search(mode or title)) for mode in modes]
    unit = stated_unit(title)
    if unit in names.METRES and data.unit in names.METRES:
        errors *= names.metres(unit) / names.metres(data.unit)
    elif unit not in (None, "%", data.unit) and (
        _NO_DEVIATION.fullmatch(str(unit)) or (data.unit and not _RELATIVE.search(title))
    ):
        raise InputError(
            f"In {table.table.title}, the values are in {data.unit or 'no stated unit'} and the "
            f"errors in {unit}. Give one standard deviation, in the values' unit."
        )
    errors = np.where(relative, abs(data.values) * errors / np.where(percent, 100, 1), errors)
    least = table.numbers([found["least error"]])[0] if "least error" in found else LEAST_ERROR
    if relative.any():
        text = f"Took {relative.sum():,} error(s) as shares of their values."
        table.note(Understood(text, "Flow data", table.table.source))
    return np.where([mode.casefold() == "relmin" for mode in modes], np.fmax(errors, least), errors)


def _predictions(
    source: Any, observed: Data, members: Sequence[int], note: Note, bad_rows: str
) -> Floats:
    listed = [source] if _is_path(source) else source
    if isinstance(listed, list | tuple) and listed and all(map(_is_path, listed)):
        paths = runs.matching(listed)
        if len(paths) > 1:
            return _from_runs(runs.by_member(paths), observed, members, note, bad_rows)
        runs.check_is_table(source := paths[0])
    if not _is_table(source):
        if isinstance(source, list | tuple):
            source = [observed.values * np.nan if row is None else row for row in source]
        return _floats(source, "predicted")
    table = Columns(source, note, bad_rows, ["member"])
    titles, numbers = table.table.names, None
    if "input_run_id" in titles:  # PEST++'s sweep counts its own runs in run_id.
        table.found["member"] = titles.index("input_run_id")
    if not table.take("member") and any(titles) and not titles[0]:
        table.found["member"] = 0  # pandas gives its index no name.
    is_base = np.zeros(len(table.table), bool)
    if "member" in table.found:
        numbers = table.cells.numbers(table.found["member"], blanks=["base"])
        is_base[:] = [word.casefold() == "base" for word in table.words(table.found["member"])]
        base = [(table.table, table.table.numbers[is_base])]
        note_rows(note, "Skipped", "as the base realization of PEST++, which is no member", base)
    elif hasattr(source, "iloc") and source.index.dtype.kind in "iu":
        numbers = None if list(source.index) == list(range(len(source))) else np.array(source.index)
    own = _wide(table, observed.labels)
    table.check_rows()
    rows = _ordered(own, observed, table.table.title, note).T
    if "failed_flag" in titles:  # The sweep fills a failed run's row with a number.
        rows[table.numbers([titles.index("failed_flag")])[0] != 0] = np.nan
    if numbers is None:
        return rows
    kept = ~table.table.bad & ~is_base
    return _by_member(rows[kept], numbers[kept], members, table.table.title)


def _from_runs(
    paths: Mapping[int, list[Path]],
    observed: Data,
    members: Sequence[int],
    note: Note,
    bad_rows: str,
) -> Floats:
    """Read each member's own files. A run that lacks data has failed, unless all of them do."""
    table, failures = np.full((len(paths), observed.values.size), np.nan), list[str]()
    for row, own in zip(table, paths.values(), strict=True):
        try:
            output = runs.read(own, by_name=bool(observed.labels))
            if isinstance(output, Path):
                row[:] = _from_table(output, observed, note, bad_rows)
            else:
                row[:] = at_observations(output, observed, note)
        except FailedRun as failure:
            failures.append(str(failure))
    if len(failures) == len(paths):
        raise InputError(f"No member has all the observed data. {failures[0]}", "predicted")
    if failures:
        reasons = " ".join(failures[:_MOST_REASONS])
        note(Caution(f"{len(failures):,} run(s) failed or did not finish. {reasons}"))
    if (table == observed.values).all():
        problem = f"Every member's predictions equal the observations, as in {own[0]}."
        raise InputError(f"{problem} Name the column of the simulated values 'predicted'.")
    return _by_member(table, np.array(list(paths), float), members, "The list of files")


def _from_table(path: Path, observed: Data, note: Note, bad_rows: str) -> Floats:
    """Read one member's table, which may be PEST's residuals or a list of bare numbers."""
    own, count = pest.predictions(path, _as_text(path), note), observed.values.size
    if own is None:
        file = Columns(path, note, bad_rows, ["time"])
        own = _one_each(file, "predicted", observed.labels)
        file.check_rows()
    if not own.labels and observed.lines is not None:
        if not observed.lines:
            raise InputError(
                f"{path} has bare numbers, and ERT's observations are of several results. Give "
                "each member a table with the observations' names.",
                "predicted",
            )
        if len(own.values) <= (last := max(observed.lines)):
            raise FailedRun(f"{path} has {len(own.values)} numbers, and so no index {last}.")
        return own.values[list(observed.lines)]
    if len(own.values) < count and {*map(label_key, own.labels)} <= {
        *map(label_key, observed.labels)
    }:
        raise FailedRun(f"{path} has {len(own.values)} of the {count} data.")
    if len(own.values) != count and not (own.labels and observed.labels):
        raise InputError(
            f"{path} has {len(own.values)} values for {count} observations. Give one each.",
            "predicted",
        )
    return _ordered(own, observed, str(path), note)


def _by_member(table: Floats, numbers: Floats, members: Sequence[int], title: str) -> Floats:
    places = {int(member): place for place, member in enumerate(members)}
    if not places.keys() >= set(numbers) or len(set(numbers)) < len(numbers):
        raise InputError(
            f"{title} has members {numbers.min():g} to {numbers.max():g}, and the ensemble "
            f"{members[0]} to {members[-1]}. Number them as the ensemble does, each once.",
            "predicted",
        )
    whole = np.full((len(members), table.shape[1]), np.nan)
    whole[[places[member] for member in numbers]] = table
    return whole


def _one_each(table: Columns, role: str, wanted: Sequence[str] = ()) -> Data:
    """Read one value a datum: from a row for each, or from a column for each and a row a time."""
    found, titles, count = table.found, table.table.names, len(table.table)
    # Beside a name, a key is what the simulator calls the datum.
    labelled = table.take("label", order=lambda c, rank: (rank, names.key(titles[c]) == "key"))
    timed = table.take("time")
    numeric, words = table.rest(numeric=True), table.rest(numeric=False)
    is_list = labelled or (not timed and (count != 1 or words))
    if not table.take(role) and len(numeric) == 1 and is_list:
        other = "observed" if role == "predicted" else "predicted"
        if names.plays(titles[numeric[0]], other):
            name = table.table.called(numeric[0])
            table.note(Caution(f"The column {name} was taken as {role}.", "Check that it is."))
        found[role] = numeric[0]
    times = [found["time"]] if timed else []
    if role == "predicted":  # Its time is then named among the columns that are left out.
        found.pop("time", None)
    if role in found:
        parts = [found["label"], *words, *times] if labelled else words + times
        values = table.numbers([found[role]])[0]
        data = Data(_labels(table, parts, wanted), values, stated_unit(titles[found[role]]))
        return _distinct(data, table)
    if labelled or (count != 1 and not timed):
        raise InputError(f"{table.lacks(role)} It needs the columns name and value.", role)
    labels, values, *_ = _wide(table, wanted)
    series = [f"{name} {time}" for name in labels for c in times for time in table.words(c)]
    if count != 1 or {*map(label_key, series)} & {*map(label_key, wanted)}:
        labels = series
    return _distinct(Data(labels, values.ravel()), table)


def _labels(table: Columns, parts: list[int], wanted: Sequence[str]) -> list[str]:
    """Name each row by the fewest of these columns that tell the rows apart and give `wanted`."""
    choices = [parts[:1], parts[:1] + parts[1:][-1:], parts]  # A time is the last.
    spelled = [list(map(" ".join, zip(*map(table.words, own), strict=True))) for own in choices]
    sought = set(map(label_key, wanted))
    scores = [(len(set(own)), len(sought.intersection(map(label_key, own)))) for own in spelled]
    best = scores.index(max(scores))
    keys = [c for c in parts if _VECTOR.fullmatch(names.key(table.table.names[c]))]
    table.note_rest([*choices[best], *keys])
    return spelled[best]


def _wide(table: Columns, wanted: Sequence[str]) -> Data:
    """Read a table that has a column for each datum. A time or a text is none, unless observed."""
    titles, keys = table.table.names, set(map(label_key, wanted))
    columns = [c for c in table.rest(numeric=True) if not names.plays(titles[c], "time")]
    columns = sorted({*columns, *(c for c, name in enumerate(titles) if label_key(name) in keys)})
    if not columns:
        raise InputError(f"{table.table.title} has no column of numbers. Give one a datum.")
    table.note_rest(columns)
    labels = [titles[column] for column in columns] if any(titles) else []
    return _distinct(Data(labels, table.numbers(columns)), table)


def _distinct(data: Data, table: Columns) -> Data:
    if twice := [quoted(label) for label, count in Counter(data.labels).items() if count > 1]:
        advice = "Give each datum its own name."
        raise InputError(f"{table.table.title} has {first_few(twice)} twice or more. {advice}")
    return data


def _ordered(own: Data, observed: Data, title: str, note: Note) -> Floats:
    """Put data in the observations' order: by name, or by position if either side has no names."""
    own, observed = _named_alike(own, observed)
    if not own.labels or not observed.labels:
        if own.labels or observed.labels:
            lacking = "observations" if own.labels else "predictions"
            note(Understood(f"The {lacking} have no names, so data go by position.", "Flow data"))
        return own.values
    alike = Counter(map(label_key, own.labels))
    exact = {label: row for row, label in enumerate(own.labels)}
    loose = {label_key(label): row for label, row in exact.items() if alike[label_key(label)] == 1}
    rows = {label: exact.get(label, loose.get(label_key(label), -1)) for label in observed.labels}
    used = set(rows.values())
    extra = first_few([quoted(label) for label, row in exact.items() if row not in used], 6)
    if -1 in used or len(used) < len(rows):
        unmet = [label for label, row in rows.items() if row < 0] or rows.keys() - exact.keys()
        lacking = first_few(list(map(quoted, unmet)), 6)
        others = f" and has {extra}, which is not observed" if extra else ""
        advice = "Use the observations' names."
        raise FailedRun(f"{title} has no {lacking}{others}. {advice}", "predicted")
    if extra:
        note(Understood(f"Left out {extra}, which is not observed.", "Flow data"))
    units = {own.unit, observed.unit, *(names.unit(n) for n in own.labels if "(" in n)} - {None}
    if observed.unit and len(units) > 1:
        raise InputError(f"{title} is not in {observed.unit}, as the observations are. Convert it.")
    return own.values[list(rows.values())]


def _named_alike(own: Data, observed: Data) -> tuple[Data, Data]:
    """Take the observations' unit off `own` names, and choose the column that has those names."""
    if observed.unit:
        stated = re.compile(rf"(?i)\s*[(\[]{re.escape(observed.unit)}[)\]]$")
        if not any(map(stated.search, observed.labels)):
            own = own._replace(labels=[stated.sub("", label) for label in own.labels])
    named = {*map(label_key, own.labels)}
    for labels in (observed.labels, *observed.aliases):
        if labels and len(named.intersection(map(label_key, labels))) == len(labels):
            return own, observed._replace(labels=labels)
    return own, observed


def _floats(given: Any, field: str) -> Floats:
    try:
        return np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        message = f"`{field}` must be numbers, as many in each row. Give NaN for none."
        raise InputError(message, field) from None


def _is_path(source: object) -> bool:
    return isinstance(source, str | PathLike)


def _is_table(source: object) -> bool:
    return _is_path(source) or hasattr(source, "columns")
