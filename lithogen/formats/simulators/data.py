"""Flow data as every reader gives them: values with names, and with times and places if stated."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points import names
from lithogen.number_text import number

Floats = NDArray[np.float64]
When = datetime | timedelta | float | str | None
"""A date, a time since the start, a number in the simulator's unit, unclear text, or no time."""
BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
LEAST_ERROR = 0.1
"""Of the error mode RELMIN, where none is stated, as in ERT."""
TIME_UNITS = {
    "second": timedelta(seconds=1),
    "minute": timedelta(minutes=1),
    "hour": timedelta(hours=1),
    "day": timedelta(days=1),
    "year": timedelta(days=365.25),
}
"""Both Eclipse and MODFLOW have years of this length."""
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y")
"""The ways to write a date that leave no doubt which number is the month."""
_CLOCK = ("", " %H:%M", " %H:%M:%S")
_LONGEST = 1e6
"""Years. No simulation is longer, and Python's spans of time end soon after."""


class Naming(NamedTuple):
    """One way to find the observations in a simulator's output: each one's vector and time."""

    vectors: Sequence[str]
    times: Sequence[When]


class Data(NamedTuple):
    """Observations, or what one file predicts. All but the first three fields are observations'."""

    labels: list[str]
    """Empty if the data have no names."""
    values: Floats
    """With one entry, or one row of members, for each datum."""
    unit: str | None = None
    errors: Floats | None = None
    """Standard deviations."""
    aliases: Sequence[list[str]] = ()
    """Other lists of names, of which one may be what the predictions have."""
    namings: Sequence[Naming] = ()
    lines: Sequence[int] | None = None
    """Each datum's place in a file of bare numbers, or empty if no one such file can serve."""
    positions: Floats | None = None
    """x, y and elevation of each datum, with NaN for what is not stated."""


class FailedRun(InputError):
    """A member's simulation did not give all the data. It is a fault only if no member's did."""


def when(text: str, unit: timedelta | None = None) -> When:
    """Read a date, or a number of `unit`. Any other text stays as it is."""
    if not (text := text.strip()):
        return None
    if (count := number(text)) is not None:
        if unit is None:
            return count
        return count * unit if abs(count) < _LONGEST * (TIME_UNITS["year"] / unit) else text
    with suppress(ValueError):
        date = datetime.fromisoformat(text)
        return text if date.tzinfo else date
    for form in (day + clock for day in _DATES for clock in _CLOCK):
        with suppress(ValueError):
            return datetime.strptime(text, form)
    return text


def time_unit(title: str) -> timedelta | None:
    """Find the unit of time that a word or a column's name states, as "DAYS" and "time (h)" do."""
    words = re.findall(r"[a-z]+", title.casefold())
    short = {"s": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"}
    spelled = (short.get(word, word.removesuffix("s")) for word in words)
    return next((TIME_UNITS[word] for word in spelled if word in TIME_UNITS), None)


@lru_cache(maxsize=2**16)
def label_key(label: str) -> str:
    """Reduce a name to its words and numbers, without a unit: "H1 1.0 (m)" is "h1:1"."""
    if names.unit(label) or "/" in (stated_unit(label) or ""):
        label = BRACKETS.sub("", label)
    text = label.casefold().removesuffix(" 00:00:00")
    words = re.findall(r"\d+\.\d*(?:e[+-]?\d+)?|[^\W_]+", text)
    return ":".join(word if number(word) is None else f"{number(word):.10g}" for word in words)


def stated_unit(title: str) -> str | None:
    """Give the unit of length that a column's name states, or else what it has in brackets."""
    stated = BRACKETS.search(title)
    if stated and "/" in stated[1]:
        return stated[1].casefold()
    return names.unit(title) or (stated[1].casefold() if stated else None)
