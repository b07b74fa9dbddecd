"""Points with a facies' probability."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.formats.points import columns, names
from lithogen.formats.points.codes import Translation, describe
from lithogen.formats.points.delimited import Sought
from lithogen.formats.points.samples import Samples, Settings
from lithogen.formats.points.sources import read_tables
from lithogen.formats.points.table import Cells, Table
from lithogen.formats.points.tables import valued_points
from lithogen.geology import Facies, Grid, SoftPoints
from lithogen.messages import Note, Understood, first_few, log_note
from lithogen.number_text import MISSING_NUMBERS, number

_PROBABILITY = re.compile(
    r"(?:prob(?:ability|abilities|a)?|pr(?![a-z])|p(?![a-z]))[\W_]*(?:of\b|for\b)?(?P<after>.*)"
    r"|(?P<before>.+?)[\W_]*(?:prob(?:ability|a)?|(?<![a-z])p)"
)
_FILLER = re.compile(r"\b(facies|code|class|category|cat|percent|pct|fraction|f(?=\s*\d))|[\W_]+")
_COARSE = re.compile(r"(sand|sst|gravel|channel|aquifer|reservoir|net|valley)(stone|s)?")
_FINE = re.compile(
    r"(clay|shale|mud|silt|till|marl|background|floodplain|overbank|aquitard|matrix)(stone|s)?"
    r"|(non?|not) ?(sand|channel|reservoir|net|aquifer|valley)"
)


def read_soft_points(
    path: object,
    column: str | None = None,
    *,
    legend: Sequence[Facies] = (),
    facies: Mapping[Any, int | str | None] | None = None,
    grid: Grid | None = None,
    within: Grid | None = None,
    note: Note = log_note,
    **options: Any,
) -> SoftPoints:
    """Read the probability of a model's last facies at points, from any format of wells.

    Parameters
    ----------
    path : path, pattern, list of those, DataFrame or dict of columns
    column : str, optional
        The name, or the number from 1, of that probability's column. By default, columns such as
        "P channel" or "P1" are matched to the facies by name or by code.
    legend : sequence of Facies, optional
        The model's facies.
    facies : dict, optional
        Your names or codes to the model's, as for `read_wells`.
    grid : Grid, optional
        The grid that the points are for, which gives their unit.
    within : Grid, optional
        The same, and points outside it are left out, with a note.
    note : callable, optional
        Is given each message on what was understood, skipped or assumed.
    **options
        `z_is`, `datum`, `depth_unit`, `grid_unit`, `project`, `project_from`, `bad_rows`,
        `missing` and `decimal`, as for `read_wells`.

    Returns
    -------
    SoftPoints

    Raises
    ------
    InputError
        If the file is damaged, or does not show which column is that facies'.

    Examples
    --------
    >>> table = {"x": [12.5], "y": [8.5], "P0": [0.05], "P1": [0.95]}
    >>> lithogen.formats.read_soft_points(table).probability.tolist()
    [0.95]
    """
    settings, parts, numbers = Settings(note, grid or within, **options), [], []
    translation = Translation(facies or {}, legend)
    for table in read_tables(path, Sought(), note):
        _name_by_position(table, note)
        chosen, complement = (column, False) if column else _match(table, translation, legend, note)
        roles = columns.Roles(table, note, {"probability": chosen} if chosen else {})
        parts.append(part := Samples(roles.of_points(["probability"]), settings))
        own = part.numbers("probability")
        own = own / 100 if names.is_percent(part.title("probability")) else own
        numbers.append(1 - own if complement else own)
    soft = SoftPoints(*valued_points(parts, numbers, "a probability"))
    return soft if within is None else _inside(soft, within, note)


def _name_by_position(table: Table, note: Note) -> None:
    """MPSlib's soft data are x, y, z and a probability for each code, under any names or none."""
    if len(table.names) < 5 or not columns.unnamed(table):
        return
    shares = range(3, len(table.names))
    cells = Cells(table, shares, MISSING_NUMBERS, None)
    if not (np.abs(sum(cells.mixed(column)[0] for column in shares) - 1) > 0.02).any():
        table.names = ["x", "y", "z", *(f"P{code}" for code in range(len(shares)))]
        text = f"{table.title} names no columns, so they were read as {', '.join(table.names)}."
        note(Understood(text, "Columns", table.source))


def _match(
    table: Table, translation: Translation, legend: Sequence[Facies], note: Note
) -> tuple[str | None, bool]:
    """Find the last facies' column, or the other's of two, and say if it is the other's."""
    subjects = {}
    for column, name in enumerate(table.names):
        text = name[:200].casefold().strip()
        match = _PROBABILITY.fullmatch(text)
        about = (match["after"] or match["before"] or "") if match else text.removeprefix("p")
        about = " ".join(_FILLER.sub(" ", about.replace("_", " ")).split())
        for subject in [about] if match else [about, text]:
            worded = _COARSE.fullmatch(subject) or _FINE.fullmatch(subject)
            in_legend = any(subject == facies.name.casefold() for facies in legend)
            if (match or worded or in_legend) and table.is_numeric(column):
                subjects[column] = subject
    if not subjects:
        return None, False
    last = legend[-1].code if legend else 1
    if legend:
        codes = {c: translation.code_of(s) if s else None for c, s in subjects.items()}
    else:
        numbers = {c: number(subject) for c, subject in subjects.items()}
        codes = {c: None if n is None else int(n) for c, n in numbers.items()}
        last = max([1, *filter(None, codes.values())])
    unknown = [c for c in subjects if codes[c] is None]
    named = [c for c in subjects if c not in unknown and number(subjects[c]) is None]
    if len(legend) in (0, 2):
        first = legend[0].code if legend else 0
        if legend and (_FINE.fullmatch(legend[1].name) or _COARSE.fullmatch(legend[0].name)):
            kinds = ((_FINE, last), (_COARSE, first))
        else:
            kinds = ((_COARSE, last), (_FINE, first))
        for c in unknown:
            codes[c] = next((code for words, code in kinds if words.fullmatch(subjects[c])), None)
    target = describe(legend[-1:]) or "the model's last facies"
    fitting = [c for c in subjects if codes[c] == last]
    best, complement = next(iter(fitting or subjects)), False
    if len(subjects) == 1:
        complement = codes[best] not in (None, last)
        clear = not complement or len(legend) in (0, 2)
    else:  # Beside a column that fits no facies, "P1" may be the user's first and not code 1.
        clear = len(fitting) == 1 and (None not in codes.values() or best in named)
    if not clear:
        listed = first_few([table.called(column) for column in subjects], 12)
        raise InputError(
            f"{table.title} has the probabilities {listed}, and does not show which is that of "
            f"{target}. Choose one with `column`, by its name or its number.",
            "soft_points",
        )
    taken = f"1 minus {table.called(best)}" if complement else table.called(best)
    text = f"Took {taken} of {table.title} as the probability of {target}."
    note(Understood(text, "Soft points", table.source))
    return str(best + 1), complement


def _inside(soft: SoftPoints, grid: Grid, note: Note) -> SoftPoints:
    """Points that lack a z or all miss the grid stay as they are, for conditioning to refuse."""
    if soft.points.shape[1] < len(grid.size):
        return soft
    inside, labels = grid.locate(soft.points)[1], np.array(soft.labels, object)
    if inside.all() or not inside.any():
        return soft
    lost = labels[~inside].tolist()
    text = f"Skipped {len(lost):,} soft point(s) outside the grid: {first_few(lost)}."
    note(Understood(text, "Soft points"))
    return SoftPoints(soft.points[inside], soft.probability[inside], labels[inside].tolist())
