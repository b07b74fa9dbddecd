"""A simulator's vectors through time, and the values in them that were observed.

A value is taken at its observation's own time. Nothing is interpolated, and no neighbouring step
stands in for one that the simulator did not report.
"""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from lithogen.errors import InputError
from lithogen.formats.simulators.data import Data, FailedRun, Floats, Naming, When, label_key, when
from lithogen.messages import Note, Understood, first_few, quoted

_NAME_AND_TIME = re.compile(r"(.+?)[ _:@]+(\d{4}-\d\d-\d\d(?:[ T][\d:]+)?|[\d.]+(?:[eE][+-]?\d+)?)")
_NO_VALUE = 1e30
"""MODFLOW writes this much, of either sign, for a cell that is dry or inactive."""
_DATE_ROUNDING = timedelta(seconds=1)


@dataclass(frozen=True)
class Series:
    source: str
    names: Sequence[str]
    times: Floats
    """Since the start, rising."""
    values: Floats
    """Shaped (times, names)."""
    precision: float
    """The share of a time by which the file may have rounded it."""
    unit: timedelta | None = None
    """Of `times`, if it is known."""
    start: datetime | None = None

    def step(self, moment: When, label: str, note: Note) -> int:
        """Find the step at which a datum was observed."""
        what = f"Observation {quoted(label)}"
        time = self._time(moment)
        if time is None:
            return self._only_step(moment, what, note)
        slack = self.precision * abs(time)
        if self.unit and isinstance(moment, datetime):
            slack += _DATE_ROUNDING / self.unit
        nearest = int(np.abs(self.times - time).argmin())
        if abs(self.times[nearest] - time) <= slack:
            return nearest
        if time > self.times[-1]:
            raise FailedRun(
                f"{self.source} ends at {self._spelled(self.times[-1], moment)}, before "
                f"observation {quoted(label)} at {self._spelled(time, moment)}."
            )
        after = int(np.searchsorted(self.times, time))
        around = [self._spelled(one, moment) for one in self.times[max(after - 1, 0) : after + 1]]
        raise InputError(
            f"{what} is at {self._spelled(time, moment)}, and {self.source} reports nothing then: "
            f"the nearest is {' or '.join(around)}. End a step of the simulation at that time, or "
            "give the observation one of these.",
            "predicted",
        )

    def _time(self, moment: When) -> float | None:
        """Put a moment on the file's own clock, if that can be done."""
        if isinstance(moment, datetime):
            return (moment - self.start) / self.unit if self.start and self.unit else None
        if isinstance(moment, timedelta):
            return moment / (self.unit or timedelta(days=1))
        return moment if isinstance(moment, float) else None

    def _only_step(self, moment: When, what: str, note: Note) -> int:
        """Let a steady run's one step serve a datum whose time the run cannot tell."""
        if len(self.times) == 1:
            if moment is not None:
                text = "The simulations have one time step, which stands for every observed date."
                note(Understood(text, "Flow data"))
            return 0
        if moment is None:
            fault = f"has no time, and {self.source} has {len(self.times):,} steps. Give the "
            fault += "observations a column `date` or `time`."
        elif isinstance(moment, datetime):
            fault = f"has a date, and {self.source} has no calendar. State START_DATE_TIME and "
            fault += "TIME_UNITS in the TDIS file beside it, or give times since the start."
        else:
            fault = f"has the time {quoted(moment)}, which is unclear. Write a date as "
            fault += "2030-02-01 or 2030-02-01 07:30, with no time zone, or a number with a point."
        raise InputError(f"{what} {fault}", "observed")

    def _spelled(self, time: float, like: When) -> str:
        if isinstance(like, datetime) and self.start and self.unit:
            date = self.start + timedelta(seconds=round(time * self.unit.total_seconds()))
            return str(date).removesuffix(" 00:00:00")
        if isinstance(like, timedelta) and self.unit:
            return f"day {time * (self.unit / timedelta(days=1)):.10g}"
        return f"time {time:.10g}"


def at_observations(outputs: Sequence[Series], observed: Data, note: Note) -> Floats:
    """Pick each observation's value from one member's outputs."""
    sources = first_few([output.source for output in outputs])
    if empty := [output.source for output in outputs if not len(output.times)]:
        raise FailedRun(f"{empty[0]} has no time step.")
    vectors = _Vectors(outputs)
    naming = max(_namings(observed), key=lambda one: sum(map(vectors.has, one.vectors)))
    if lacking := [name for name in dict.fromkeys(naming.vectors) if not vectors.has(name)]:
        raise InputError(
            f"{sources} has no {first_few(list(map(quoted, lacking)), 6)}. "
            f"{vectors.hint(lacking[0])} Use the simulator's names, or have it write these.",
            "predicted",
        )
    values = np.empty(len(observed.labels))
    for row, (label, name, moment) in enumerate(zip(observed.labels, *naming, strict=True)):
        output, column = vectors.find(name)
        step = output.step(moment, label, note)
        values[row] = output.values[step, column]
        if not abs(values[row]) < _NO_VALUE:
            raise FailedRun(f"{output.source} has no value for {quoted(label)}, as in a dry cell.")
    return values


def _namings(observed: Data) -> list[Naming]:
    """List the ways to read the observations. A name may end in its time, as "W1 30" does."""
    parts = [_NAME_AND_TIME.fullmatch(label) for label in observed.labels]
    split = Naming(
        [part[1] if part else label for part, label in zip(parts, observed.labels, strict=True)],
        [when(part[2]) if part else None for part in parts],
    )
    return [*(observed.namings or [Naming(observed.labels, [None] * len(parts))]), split]


class _Vectors:
    """Finds a vector by its name in any letter case, or else by its words and numbers."""

    def __init__(self, outputs: Sequence[Series]) -> None:
        self._exact: dict[str, list[tuple[Series, int]]] = {}
        self._loose: dict[str, list[tuple[Series, int]]] = {}
        for output in outputs:
            for column, name in enumerate(output.names):
                self._exact.setdefault(name.upper(), []).append((output, column))
                self._loose.setdefault(label_key(name), []).append((output, column))

    def has(self, name: str) -> bool:
        return name.upper() in self._exact or label_key(name) in self._loose

    def find(self, name: str) -> tuple[Series, int]:
        """A vector may be written twice, but two that differ cannot share a name."""
        (output, column), *others = self._exact.get(name.upper()) or self._loose[label_key(name)]
        for other, place in others:
            if not np.array_equal(output.values[:, column], other.values[:, place]):
                raise InputError(
                    f"{quoted(name)} may be {quoted(output.names[column])} of {output.source}, or "
                    f"{quoted(other.names[place])} of {other.source}. Give each its own name in "
                    "the simulation.",
                    "predicted",
                )
        return output, column

    def hint(self, name: str) -> str:
        near = difflib.get_close_matches(name.upper(), self._exact, 3)
        listed = first_few(list(map(quoted, near or self._exact)), 6)
        return f"The nearest that it has: {listed}." if near else f"It has {listed}."
