"""One named log of numbers, such as a porosity, in its property's own unit."""

import re

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points import columns
from lithogen.formats.points.samples import Samples, note_rows
from lithogen.formats.points.values import Ranges
from lithogen.messages import Caution, Understood, first_few, quoted
from lithogen.properties.known import LOGARITHM, TOPIC, kind_of
from lithogen.results.petrophysics import Log

_SPELLINGS = {
    "percent": r".*(%|percent|pct).*|p\.?u\.?",
    "fraction": r"frac(tion)?|dec(imal)?|v/v|m3/m3|ft3/ft3|cfcf",
    "mD": r"md|m(illi)?darc(y|ys|ies)",
    "darcy": r"d|darc(y|ys|ies)",
    "m2": r"m\^?[2\u00b2]",
}
_UNIT = re.compile(r"[(\[]\s*([^(\[]*?)\s*[)\]]\s*$|[\s_,]([^\s_,()\[\]]+)$|(%)$")
"""What may be a unit in a column's name: its last brackets, or else its last word."""
_FEW_VALUES = 5
"""Fewer values than this say nothing of their unit."""


class PropertyLog(Ranges):
    """Finds a property's column in each table, and reads it."""

    other_name = 'If it has another name there, give both, as in log = ["PHIT", "PHI"].'

    def __init__(self, name: str, log: Log) -> None:
        super().__init__({}, ())
        self._name, self._log, self._kind = name, log, kind_of(name)
        self._bracketed: dict[str, str] = {}
        self.log = " or ".join(log.names)
        self.needed = f"a value of {self.log}"

    def find(self, roles: columns.Roles, collared: bool) -> columns.Roles:
        table = roles.table
        for name in self._log.names:
            if len(found := columns.called(table.names, name)) > 1:
                rivals = " and ".join(f"{table.called(c)} (column {c + 1})" for c in found[:5])
                raise InputError(
                    f"In {table.title}, {rivals} could each be the {self._name}. Give the whole "
                    "name of one as its `log`, or its number."
                )
            if found:
                roles.found["value"] = found[0]
                return roles.of_points(["value"], (), collared)
        raise columns.NoValues(
            f"No well has the log {' or '.join(map(quoted, self._log.names))}, for {self._name}. "
            f"The first file is {table.title}. {table.listing}"
        )

    def read(self, samples: Samples) -> NDArray[np.float64]:
        """Give each value as both of its ends. One such as "<0.01" is taken at its bound."""
        table, note = samples.table, samples.settings.note
        values, words = samples.cells.mixed(samples.found["value"])
        bounded: list[int] = []
        for word, rows in words.items():
            bound = samples.cells.value(word.strip()[1:].lstrip("= "))
            if word.strip()[0] in "<>\u2264\u2265" and isinstance(bound, float):
                values[rows] = bound
                bounded += rows
                continue
            problem = f"has {quoted(word)} in column {samples.called('value')}, which is no number"
            for row in rows:
                table.flag(row, problem, "Correct it, or name it with `missing`.")
        reason = "at the bound that they give"
        note_rows(note, "Took", reason, [(table, table.numbers[sorted(bounded)])])
        samples.valued = ~np.isnan(values)
        values = self._converted(samples, values)
        return np.stack([values, values], axis=1)[..., None]

    def _converted(self, samples: Samples, values: NDArray[np.float64]) -> NDArray[np.float64]:
        note, written = samples.settings.note, self._written_unit(samples)
        unit = self._log.unit or written
        where = f"In {samples.table.title}, {samples.called('value')}"
        if unit == LOGARITHM:
            return 10 ** values.clip(max=30)
        if written and written != unit:
            problem = f"{where} was read in {unit}, as `unit` says, and not in {written}."
            note(Caution(problem, "If the files differ, drop `unit` and state it in each."))
        known = values[samples.valued]
        if unit == "percent" and len(known) >= _FEW_VALUES and 0 < known.max() <= 1:
            problem = f"{where} is said to be in percent, but never exceeds 1."
            if not self._log.unit:
                raise InputError(f'{problem} Say which it is: unit = "fraction" or "percent".')
            note(Caution(problem, "If it holds fractions, state each file's unit in its header."))
        factor = self._kind.units.get(unit, 1.0)
        if factor != 1:
            text = f"Took {self.log} from {unit} to {next(iter(self._kind.units))}."
            note(Understood(text, TOPIC, samples.table.source))
        return values * factor

    def _written_unit(self, samples: Samples) -> str:
        """Find the unit that the column's name states, if it is one of the property's."""
        match = _UNIT.search(samples.title("value"))
        written = match[match.lastindex or 0].casefold() if match else ""
        for unit in self._kind.units:
            if re.fullmatch(_SPELLINGS[unit], written):
                return unit
        if match and match[1]:
            self._question(samples, match[1])
        return ""

    def _question(self, samples: Samples, unit: str) -> None:
        """Warn of a unit in brackets that is not converted, if that may matter."""
        note, units = samples.settings.note, list(self._kind.units)
        if "mD" in units and not self._log.unit:
            problem = (
                f"{self.log} is in {quoted(unit)}, which is no known unit, and was read as mD."
            )
            note(Caution(problem, f"Give its `unit`: {', '.join(units)} or {LOGARITHM}."))
        is_new = unit.casefold() not in self._bracketed
        self._bracketed[unit.casefold()] = f"{quoted(unit)} in {samples.table.title}"
        if not units and is_new and len(self._bracketed) > 1:
            stated = first_few(list(self._bracketed.values()))
            raise InputError(f"{self.log} has several units: {stated}. Convert them to one.")
