"""A table whose columns have roles, and whose rows belong to holes."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points import columns, names
from lithogen.formats.points.table import Cells, Table, check_rows
from lithogen.geology import Grid
from lithogen.messages import Caution, Note, Understood, first_few, quoted
from lithogen.number_text import MISSING_NUMBERS

_OF_THE_HOLE = ("x", "y", *columns.LEVELS, "dip", "azimuth")
"""The roles that a log may give on a hole's first row alone."""
_MOST_NAMED = 10
_NO_BEARING = re.compile(
    r"(?i)ccw|(anti|counter).?clockwise|from.?(east|south|west|x\b)|^(dip|plunge)\W*(\(|angle|$)"
)
"""Names of angles that run the other way, start elsewhere than north, or are not on a map."""
_UNIT_WORDS = {"m": "m", "metre": "m", "meter": "m", "ft": "ft", "feet": "ft", "foot": "ft"}


@dataclass
class Settings:
    """What the user says of the files, and of the grid that they are read for."""

    note: Note
    grid: Grid | None = None
    needs_z: bool | None = None
    """None while it is not known whether the points are for a map or a volume."""
    missing: Iterable[float | str] = MISSING_NUMBERS
    decimal: str | None = None
    z_is: str | None = None
    datum: float | None = None
    depth_unit: str | None = None
    grid_unit: str | None = None
    project: str | int | None = None
    project_from: str | int | None = None
    bad_rows: str = "refuse"

    def __post_init__(self) -> None:
        given = self.missing
        self.missing = [given] if isinstance(given, str | float | int) else list(given)
        if self.z_is not in (None, "depth", "elevation"):
            raise InputError(f"z is either depth or elevation, not {quoted(self.z_is)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is a point or a comma, not {quoted(self.decimal)}.")
        if self.bad_rows not in ("refuse", "skip", "trim"):
            raise InputError(f"`bad_rows` is refuse, skip or trim, not {quoted(self.bad_rows)}.")
        if self.datum is not None and not (isinstance(self.datum, Real) and abs(self.datum) < 1e9):
            raise InputError(
                f"The datum is an elevation, not {quoted(self.datum)}. Name a column of them with "
                '`columns={"datum": "NAME"}`.'
            )
        self.depth_unit, self.grid_unit = _unit(self.depth_unit), _unit(self.grid_unit)
        if self.grid is not None:
            self.needs_z = bool(self.needs_z) or len(self.grid.size) == 3

    def doubt(self, message: str) -> None:
        """Raise a question about the vertical if the answer matters, or warn if it may."""
        if self.needs_z:
            raise InputError(message, "wells")
        if self.needs_z is None:
            self.note(Caution(message))

    def warn(self, problem: str, advice: str, wells: Iterable[str] = ()) -> None:
        """Warn about the vertical or the holes' paths, unless the points are for a map."""
        if self.needs_z is not False:
            self.note(Caution(problem, advice, filter(None, wells)))

    def check_rows(self, tables: Iterable[Table]) -> None:
        """Refuse the bad rows, unless the user chose to go on without them."""
        if self.bad_rows == "refuse":
            check_rows(tables, 'Or leave bad rows out with `bad_rows="skip"`.')


class Samples:
    hole: NDArray[np.intp]
    """Each row's hole: by its name or, where it has none, by its x and y."""
    names: list[str]
    """Of the holes."""
    valued: NDArray[np.bool_]
    """The rows that have a facies or a value. Only their intervals may not overlap."""
    unwanted: NDArray[np.bool_]
    """The rows that the user's `intervals` skip."""

    def __init__(self, roles: columns.Roles, settings: Settings) -> None:
        self.roles, self.settings = roles, settings
        self.table, self.found, self.chosen = roles.table, roles.found, roles.chosen
        numeric = [column for role, column in self.found.items() if role not in ("well", "zone")]
        self.cells = Cells(self.table, numeric, settings.missing, settings.decimal)
        self._numbers: dict[str, NDArray[np.float64]] = {}
        entries = list(self.table.header)
        self._header = {
            role: entries[place]
            for role in ("x", "y", "datum")
            for place in [*names.ranked(entries, role)][:1]
        }
        self.valued = self.unwanted = np.zeros(len(self), bool)
        self._find_holes()

    def __len__(self) -> int:
        return len(self.table)

    def has(self, role: str) -> bool:
        """As a column, or in a log's header."""
        return role in self.found or role in self._header

    def title(self, role: str) -> str:
        """The name of the column, or of the header's entry."""
        if role in self.found:
            return self.table.names[self.found[role]]
        return self._header.get(role, "")

    def called(self, role: str) -> str:
        return self.table.called(self.found[role]) if role in self.found else repr(self.title(role))

    def unit(self, role: str) -> str | None:
        return names.unit(self.title(role))

    def ratio(self, role: str, other: str) -> float:
        """Give the factor from one column's unit to another's, or 1 unless both state theirs."""
        own, theirs = self.unit(role), self.unit(other)
        return names.metres(own) / names.metres(theirs) if own and theirs else 1.0

    def degrees(self, role: str) -> NDArray[np.float64]:
        """Read a column of angles in the unit that its name states."""
        values, where = self.numbers(role), f"In {self.table.title}, {self.called(role)}"
        if role in ("azimuth", "direction") and _NO_BEARING.search(self.title(role)):
            raise InputError(f"{where} is no azimuth. Give angles clockwise from north.")
        if unknown := names.unknown_unit(self.title(role), names.DEGREES):
            raise InputError(
                f"{where} is in {quoted(unknown)}, which is no known unit of angles. State deg, "
                "rad or gon in its name."
            )
        unit = names.unit(self.title(role), names.DEGREES)
        small = not (np.abs(values) > 2 * math.pi + 1e-3).any() and (values % 1 > 0).any()
        if not unit and small and role in ("azimuth", "direction"):
            problem = f"{where} stays within 2 pi, and was taken for degrees."
            self.settings.note(Caution(problem, 'If the angles are radians, add "(rad)" to names.'))
        return values * names.DEGREES[unit or "deg"]

    def numbers(self, role: str) -> NDArray[np.float64]:
        """NaN where a value is missing, and everywhere for a role that nothing plays."""
        if role not in self.found:
            return np.broadcast_to(self.table.header.get(self.title(role), np.nan), len(self))
        if role not in self._numbers:
            self._numbers[role] = self.cells.numbers(self.found[role])
        return self._numbers[role]

    def name(self, row: int | np.integer) -> str:
        return self.names[self.hole[row]]

    @property
    def named(self) -> NDArray[np.bool_]:
        return np.array(list(map(bool, self.names)), bool)[self.hole]

    @property
    def first_rows(self) -> NDArray[np.intp]:
        """Of the holes."""
        first = np.zeros(len(self.names), np.intp)
        first[self.hole[::-1]] = np.arange(len(self))[::-1]
        return first

    def usual(self, role: str) -> NDArray[np.float64]:
        """For each row, the first value that its hole has."""
        values, first = self.numbers(role), np.full(len(self.names), np.nan)
        known = np.flatnonzero(~np.isnan(values))[::-1]
        first[self.hole[known]] = values[known]
        return first[self.hole]

    def varies(self, role: str) -> NDArray[np.bool_]:
        """The rows whose value is not the first that their hole has."""
        if role not in self.found:
            return np.zeros(len(self), bool)
        return np.abs(self.numbers(role) - self.usual(role)) > 0

    def _find_holes(self) -> None:
        table, found = self.table, self.found
        index, written = np.zeros(len(self), np.intp), [table.well or ""]
        if table.well is None and "well" in found:
            index, written = table.distinct(found["well"])
        numbers: dict[str, int] = {}
        same = [numbers.setdefault(" ".join(name.split()), len(numbers)) for name in written]
        self.hole, holes = np.array(same, np.intp)[index], list(numbers)
        self.names = holes
        if table.well is not None or not len(self):
            return
        logged = not found.keys().isdisjoint({*columns.ENDS, "chosen", *names.SENSES})
        nameless = ~self.named
        below = nameless & logged if "well" in found or "x" in found else nameless & False
        for axis in "xy":
            if axis in found and below.any():
                below = below & np.isnan(self.numbers(axis))
                below = below & (table.blank(found[axis]) if below.any() else False)
        if nameless.any() and "x" in found and "y" in found:
            spot = np.arange(np.count_nonzero(nameless))
            if logged:
                places = (self.numbers("x") + 1j * self.numbers("y"))[nameless]
                spot = np.unique(places, return_inverse=True, equal_nan=False)[1]
            self.hole[nameless] = len(holes) + spot
        self.hole = self.hole[np.maximum.accumulate(np.arange(len(self)) * ~below)]
        used = np.bincount(self.hole) > 0
        self.names = [holes[h] if h < len(holes) else "" for h in np.flatnonzero(used).tolist()]
        self.hole = (np.cumsum(used) - 1)[self.hole]
        if logged:
            self._fill_down(below)

    def _fill_down(self, filled: NDArray[np.bool_]) -> None:
        """A sheet often has a hole's name and position on its first row alone."""
        deviated = None
        for role in _OF_THE_HOLE:
            if role in self.found and np.isnan(self.numbers(role)).any():
                if deviated is None:
                    deviated = self.hole[self.varies("x") | self.varies("y")]
                varied = np.isin(self.hole, np.r_[deviated, self.hole[self.varies(role)]])
                blank = self.table.blank(self.found[role]) & ~varied & ~np.isnan(self.usual(role))
                self._numbers[role] = np.where(blank, self.usual(role), self.numbers(role))
                filled = filled | blank
        if count := np.count_nonzero(filled[1:]):
            text = (
                f"{count:,} row(s) of {self.table.title} leave the well's name, position or level "
                "blank, and took it from the well's other rows."
            )
            self.settings.note(Understood(text, "Rows", self.table.source))


def note_rows(
    note: Note, action: str, reason: str, rows: Sequence[tuple[Table, Any]], most: int = _MOST_NAMED
) -> None:
    """Count and name the rows that something was done to, given their numbers in each table."""
    rows = [(table, numbers) for table, numbers in rows if len(numbers)]
    if not rows:
        return
    first, titles = rows[0][0], list(dict.fromkeys(table.title for table, _ in rows))
    count = sum(len(numbers) for _, numbers in rows)
    shown = [str(number) for number in rows[0][1][:most]]
    places = f"{first.source} {first.place} {', '.join(shown)}".strip()
    if count > len(shown):
        places += f" and {count - len(shown):,} more"
    text = f"{action} {count:,} row(s) {reason}: {places}."
    note(Understood(text, "Rows", first_few(titles)))


def note_skipped(parts: Sequence[Samples], complete: Sequence[NDArray[np.bool_]]) -> None:
    """Tell of the rows that are commented out, bad, or not `complete` for a missing value."""
    note, tables = parts[0].settings.note, [part.table for part in parts]
    note_rows(note, "Skipped", "that start with #", [(t, t.commented) for t in tables])
    note_rows(note, "Skipped", "as bad", [(t, sorted(t.faults)) for t in tables])
    lost = [(t, t.numbers[~own & ~t.bad]) for t, own in zip(tables, complete, strict=True)]
    note_rows(note, "Skipped", f"of {sum(map(len, tables)):,} for a missing value", lost, most=3)


def drop_partial_z(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return points[:, :2] if np.isnan(points[:, 2]).any() else points


def _unit(given: str | None) -> str | None:
    unit = _UNIT_WORDS.get(str(given).casefold().removesuffix("s"))
    if given is not None and unit is None:
        raise InputError(f"A unit of length is m or ft, not {quoted(given)}.")
    return unit
