"""From a file's numbers, bounds and words to a continuous model's intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points import columns, names
from lithogen.formats.points.codes import OTHERS, SKIP, word_key
from lithogen.formats.points.samples import Samples
from lithogen.geology import Band
from lithogen.messages import Caution, first_few, quoted
from lithogen.number_text import number

_OPEN = (-math.inf, math.inf)
_INFINITE = frozenset({"inf", "infinity", "\u221e"})


class Ranges:
    """Each row becomes a low and a high end for each band: all that its columns say, at once."""

    log = "value"
    """What messages call the column."""
    needed = "a value or a bound"
    other_name = "If it has another name there, rename it."

    def __init__(self, intervals: Mapping[Any, Any], bands: Sequence[Band]) -> None:
        self._names = [band.name for band in bands] or ["value"]
        several = len(bands) > 1
        self._values = [names.key(name) for name in self._names] if several else ["value"]
        self._ends = [
            (f"{role}_low", f"{role}_high") if several else ("low", "high") for role in self._values
        ]
        self._others = [role for pair in self._ends for role in pair]
        self._others += ["facies"] if intervals else []
        self.roles: Sequence[str] = [*self._values, *self._others]
        self._intervals = {word_key(k): self._interval(k, v) for k, v in intervals.items()}

    def find(self, roles: columns.Roles, collared: bool) -> columns.Roles:
        """Find a table's columns. One that has the name of the model's only band is the value."""
        named = columns.called(roles.free, self._names[0])
        is_word = len(self._names) == len(named) == 1 and number(self._names[0]) is None
        if is_word and roles.found.keys().isdisjoint(self.roles):
            roles.found["value"] = named[0]
        # Bounds beside a full column that the user chose may be of something else.
        settled = "value" in roles.chosen and not roles.table.blank(roles.found["value"]).any()
        roles.of_points(self._values, () if settled else self._others, collared)
        for role, ends in zip(self._values, self._ends, strict=True):
            if roles.found.keys().isdisjoint([role, *ends, "facies"]):
                roles.note(Caution(f"{roles.table.title} has no {role} column: that band is free."))
        return roles

    def read(self, samples: Samples) -> NDArray[np.float64]:
        """Give the ends, shaped (rows, 2, bands)."""
        said = np.tile(_OPEN, (len(samples), len(self._values), 1))
        skipped = np.zeros(len(samples), bool)
        sources: list[tuple[str, int | slice]] = [("facies", slice(None))]
        sources += [(role, band) for band, role in enumerate(self._values)]
        for role, band in (source for source in sources if source[0] in samples.found):
            values, words = samples.cells.mixed(samples.found[role])
            known = samples.table.code_names.get(samples.title(role), {})
            coded = [key for key in self._intervals if isinstance(key, float)]
            coded += [code for code, name in known.items() if word_key(name) in self._intervals]
            classes = ~np.isnan(values) if role == "facies" else np.isin(values, coded)
            groups: list[tuple[float | str, Any]] = list(words.items())
            if len(rows := np.flatnonzero(classes)):
                codes, counts = np.unique(values[rows], return_counts=True)
                ordered = rows[np.argsort(values[rows], kind="stable")]
                groups += zip(codes.tolist(), np.split(ordered, counts.cumsum()[:-1]), strict=True)
            for value, rows in groups:
                if (ends := self._meaning(samples, role, rows, value)) is None:
                    skipped[rows] = True
                else:
                    said[rows, band] = _narrowed(said[rows, band], ends[band])
            if role != "facies":
                plain = np.where(classes, np.nan, values)
                said[:, band] = _narrowed(said[:, band], np.column_stack([plain, plain]))
        for band, pair in enumerate(self._ends):
            bounds = np.stack([_bounds(samples, role) for role in pair], axis=-1)
            said[:, band] = _narrowed(said[:, band], bounds)
        for row in np.flatnonzero((said[..., 0] > said[..., 1]).any(axis=1) & ~skipped):
            rule = "low must not be above high, and a value must lie between them"
            samples.table.flag(row, f"has {said[row].T.ravel().tolist()}, but {rule}")
        samples.valued, samples.unwanted = (said != _OPEN).any(axis=(1, 2)) | skipped, skipped
        return said.swapaxes(1, 2)

    def _meaning(
        self, samples: Samples, role: str, rows: Any, value: float | str
    ) -> NDArray[np.float64] | None:
        """Give the ends that a word or a code stands for, in any band. None skips its rows."""
        known: Mapping[Any, str] = samples.table.code_names.get(samples.title(role), {})
        for key in (value, known.get(value, "")):
            if word_key(key) in self._intervals:
                return self._intervals[word_key(key)]
        if role != "facies" and isinstance(value, str):
            bound = samples.cells.value(value[1:].lstrip("= "))
            if isinstance(bound, float) and value[0] in "<\u2264":
                return self._everywhere(-math.inf, bound)
            if isinstance(bound, float) and value[0] in ">\u2265":
                return self._everywhere(bound, math.inf)
        if OTHERS in self._intervals:
            return self._intervals[OTHERS]
        words = [quoted(word) for word in self._intervals]
        listed = f" The intervals are for {first_few(words, 12)}." if words else ""
        cell = quoted(value if isinstance(value, str) else f"{value:.10g}")
        problem = f"has {cell} in column {samples.called(role)}, which is no value"
        advice = f"Correct it, or give `intervals={{{cell}: 'LOW:HIGH'}}`.{listed}"
        for row in rows:
            samples.table.flag(row, f"{problem} and has no interval", advice)
        return self._everywhere(*_OPEN)

    def _everywhere(self, low: float, high: float) -> NDArray[np.float64]:
        return np.array([(low, high)] * len(self._values))

    def _interval(self, word: object, given: Any) -> NDArray[np.float64] | None:
        """From (low, high) or "LOW:HIGH", or one such for each band. An end may be left open."""
        if given is None or word_key(given) == SKIP:
            return None
        bands = len(self._values)
        if isinstance(given, str):
            pairs = given.split(",") if bands > 1 else [given]
            parts = [[end.strip() or None for end in pair.split(":")] for pair in pairs]
        try:
            ends = np.array(parts if isinstance(given, str) else given, float, ndmin=2)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if ends.shape in ((1, 2), (bands, 2)):
            ends = np.where(np.isnan(ends), _OPEN, ends) + np.zeros((bands, 2))
            if (ends[:, 0] <= ends[:, 1]).all() and np.isfinite(ends).any():
                return ends
        each = f", or one for each of {', '.join(self._names)} between commas" if bands > 1 else ""
        raise InputError(
            f"The interval for {quoted(word)} is {quoted(given)}. Write LOW:HIGH with the lower "
            f"number first, LOW: or :HIGH{each}, or {SKIP}.",
            "wells",
        )


def _bounds(samples: Samples, role: str) -> NDArray[np.float64]:
    """NaN at an open end."""
    if role not in samples.found:
        return np.full(len(samples), np.nan)
    sign = "-" if role.endswith("low") else "+"
    open_ends = _INFINITE | {sign + word for word in _INFINITE}
    return samples.cells.numbers(samples.found[role], open_ends)


def _narrowed(ends: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.float64]:
    low, high = np.fmax(ends[..., 0], others[..., 0]), np.fmin(ends[..., 1], others[..., 1])
    return np.stack([low, high], axis=-1)
