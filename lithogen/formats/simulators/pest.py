"""PEST's control files, the tables of observations that they name, and its files of residuals.

A weight is the inverse of a standard deviation, so a weight of 0 leaves its observation out.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._support import find_file
from lithogen.formats.points import names
from lithogen.formats.points.tables import Columns
from lithogen.formats.simulators.data import Data, FailedRun
from lithogen.messages import Caution, Note, Understood, first_few, quoted
from lithogen.number_text import number

_CONTROL = re.compile(r"(?i)\s*(#.*\s+)*pcf\b")
_TABLE = re.compile(r"(?im)^(?=.*\bobsnme\b)(?=.*\bobsval\b).*\bweight\b")
_RESIDUALS = re.compile(r"(?im)^[ \t]*name +group +measured +modelled +residual +weight\b.*")
_HEADER_WITHIN = 2**14
_COLUMNS = {
    "label": ("obsnme", "name"),
    "value": ("obsval", "value"),
    "weight": ("weight",),
    "group": ("obgnme", "group"),
    "error": ("standarddeviation",),
    "less": ("lessthan",),
    "greater": ("greaterthan",),
}
_INEQUALITY = re.compile(r"(?i)[lg]_|less|greater|[<>]@")
"""PEST++ takes a group whose name starts so for bounds."""
_REGULARIZATION = re.compile(r"(?i)regul")


class _Datum(NamedTuple):
    where: str
    label: str
    value: float
    weight: float
    group: str
    error: float = np.nan
    """PEST++ may hold a standard deviation beside the weight, and then draws its noise by that."""
    is_bound: bool = False


def predictions(path: Path, text: str, note: Note) -> Data | None:
    """Read what a run gave from its residuals, or give None for a file of another kind."""
    if not _RESIDUALS.search(text, 0, _HEADER_WITHIN):
        return None
    try:
        rows = list(_residuals(path, text, "modelled"))
    except InputError as error:
        raise FailedRun(str(error)) from error
    note(Understood("Took PEST's 'Modelled' values, and not its 'Measured'.", "Flow data"))
    return Data([row.label for row in rows], np.array([row.value for row in rows]))


def observations(path: Path, text: str, has_errors: bool, note: Note, bad_rows: str) -> Data | None:
    """Read the weighted observations, or give None for a file of another kind.

    If the user `has_errors`, the weights only choose among them, and a table is like any other.
    """
    if _CONTROL.match(text, 0, _HEADER_WITHIN):
        every = list(_control(path, text, note, bad_rows))
    elif _RESIDUALS.search(text, 0, _HEADER_WITHIN):
        every = list(_residuals(path, text, "measured"))
    elif _TABLE.search(text, 0, _HEADER_WITHIN) and not has_errors:
        every = list(_table(path, note, bad_rows))
    else:
        return None
    data = [one for one in every if one.weight and not _REGULARIZATION.match(one.group)]
    if not data:
        raise InputError(f"{path} has no observation with a weight above zero.", "observed")
    seen: set[str] = set()
    for one in data:
        _check(one, seen)
    text = f"Read {len(data):,} observation(s) of PEST's"
    if len(every) > len(data):
        left = first_few([quoted(one.label) for one in every if one.label.casefold() not in seen])
        text += f", and left out those that have no weight or only regularize: {left}"
    errors = np.array([1 / one.weight if np.isnan(one.error) else one.error for one in data])
    if not has_errors and (count := sum(np.isnan(one.error) for one in data)):
        text += f". For {count:,}, the standard deviation is 1 over the weight"
    note(Understood(f"{text}.", "Flow data", str(path)))
    labels, values = [one.label for one in data], np.array([one.value for one in data])
    return Data(labels, values, errors=None if has_errors else errors)


def _check(one: _Datum, seen: set[str]) -> None:
    start = f"{one.where}: observation {quoted(one.label)}"
    if one.label.casefold() in seen:
        raise InputError(f"{start} is there twice. Give each its own name.", "observed")
    seen.add(one.label.casefold())
    if not one.weight > 0 or np.isnan(one.value):
        raise InputError(f"{start} needs a value, and a weight of 0 or more.", "observed")
    if one.is_bound or _INEQUALITY.match(one.group):
        raise InputError(
            f"{start} of the group {quoted(one.group)} is a bound to PEST++, and only measured "
            "values can be matched. Give it a weight of 0, or another group if it is a value.",
            "observed",
        )


def _control(path: Path, text: str, note: Note, bad_rows: str) -> Iterator[_Datum]:
    """Read the sections of observations, which start at a line such as "* observation data"."""
    section = ""
    for line in _text.lines(text):
        where = f"{path} line {line.number}"
        words = _text.words(re.sub(r"(^|\s)#.*", "", line.text))
        if line.text.startswith("*"):
            section = " ".join(words).lstrip("* ").casefold()
        elif re.match(r"(?i)(\+\+)?\s*(obscov|observation_covariance)", line.text):
            problem = f"{where} names a covariance matrix of the observations, which is not read."
            note(Caution(problem, "Check that the weights give the errors that you mean."))
        elif not words or line.text.startswith("++"):
            continue
        elif section == "observation data external":
            yield from _table(find_file(words[0].strip("'"), [path.parent], where), note, bad_rows)
        elif section == "observation data":
            yield _line(where, words)
        elif section == "observation groups":
            matrices = [word for word in words[1:] if number(word) is None]
            if matrices and not _REGULARIZATION.match(words[0]):
                raise InputError(
                    f"{where} gives the covariance matrix {quoted(matrices[0])} in place of "
                    "weights, and errors are independent here. Remove it, and give weights.",
                    "observed",
                )


def _residuals(path: Path, text: str, column: str) -> Iterator[_Datum]:
    """Read the rows below the header, each with its "measured" or its "modelled" value."""
    titles: list[str] = []
    for line in _text.lines(text):
        if titles:
            row = dict(zip(titles, line.text.split(), strict=False))
            words = [row[key] for key in ("name", column, "weight", "group") if key in row]
            yield _line(f"{path} line {line.number}", words)
        elif _RESIDUALS.match(line.text):
            titles = line.text.casefold().split()


def _line(where: str, words: list[str]) -> _Datum:
    value, weight = [*map(number, words[1:3]), None, None][:2]
    if len(words) < 4 or value is None or weight is None or "," in words[1] + words[2]:
        raise InputError(
            f"{where} has no name, value, weight and group. Check that it is whole, and that its "
            "numbers have a decimal point.",
            "observed",
        )
    return _Datum(where, words[0], value, weight, words[3])


def _table(path: Path, note: Note, bad_rows: str) -> Iterator[_Datum]:
    table = Columns(path, note, bad_rows)
    titles = [names.key(title) for title in table.table.names]
    found = {
        role: next(titles.index(word) for word in words if word in titles)
        for role, words in _COLUMNS.items()
        if set(words) & set(titles)
    }
    for role in ("label", "value", "weight"):
        if role not in found:
            raise InputError(
                f"{path} has no column {_COLUMNS[role][0]}. {table.table.listing}", "observed"
            )
    blank = np.full(len(table.table), np.nan)
    values, weights, errors, below, above = (
        table.numbers([found[role]])[0] if role in found else blank
        for role in ("value", "weight", "error", "less", "greater")
    )
    table.check_rows()
    labels = table.words(found["label"])
    groups = table.words(found["group"]) if "group" in found else [""] * len(labels)
    for row in np.flatnonzero(~table.table.bad):
        is_bound = not np.isnan([below[row], above[row]]).all()
        parts = labels[row], values[row], weights[row], groups[row], errors[row], is_bound
        yield _Datum(table.table.label(row), *parts)
