"""ERT's file of observations: its SUMMARY_OBSERVATION and GENERAL_OBSERVATION blocks."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._limits import MOST_BYTES
from lithogen.formats._support import find_file
from lithogen.formats.simulators.data import LEAST_ERROR, TIME_UNITS, Data, Naming, When, when
from lithogen.messages import Note, Understood, quoted

_COMMENT = re.compile(r"(?m)(?<![^\s{};=])--.*")
_START = re.compile(r"(?im)^[ \t]*([A-Z]+_OBSERVATION[ \t]+[^\s{;]+\s*(\{|;\s*$)|SUMMARY\s*\{)")
_STATEMENT = re.compile(r"\s*([^{};]*)([{};]?)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SHARED = {"VALUE", "ERROR", "ERROR_MODE", "ERROR_MIN", "DATE", "DAYS", "HOURS", "RESTART"}
_PLACE = {"EAST", "NORTH", "RADIUS"}
_KEYS = {
    "SUMMARY_OBSERVATION": {*_SHARED, *_PLACE, "KEY"},
    "GENERAL_OBSERVATION": {*_SHARED, *_PLACE, "DATA", "OBS_FILE", "INDEX_LIST", "INDEX_FILE"},
}


class _Datum(NamedTuple):
    label: str
    value: float
    error: float
    vector: str
    """A summary's key, or the name and the report step of a file of bare numbers."""
    time: When = None
    line: int | None = None
    """Its place in that file, from 0."""


@dataclass
class _Block:
    path: Path
    line: int
    kind: str
    name: str
    items: dict[str, str] = field(default_factory=dict)

    def fault(self, problem: str) -> InputError:
        where = f"{self.path} line {self.line}"
        return InputError(f"{where}: {self.kind} {quoted(self.name)} {problem}", "observed")

    def text(self, key: str) -> str:
        if key not in self.items:
            raise self.fault(f"has no {key}. Add it.")
        return self.items[key]

    def number(self, key: str, default: float | None = None) -> float:
        return default if default is not None and key not in self.items else self.numbers(key)[0]

    def numbers(self, key: str, words: list[str] | None = None) -> list[float]:
        words = [self.text(key)] if words is None else words
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise self.fault(f"has {quoted(word)} in its {key}. Give a number, with a point.")
        return list(map(float, words))

    def file(self, key: str) -> list[str]:
        """Read the words of a file that is named from the observations' own folder."""
        path = find_file(self.text(key), [self.path.parent], self.path)
        return _COMMENT.sub("", _text.decode(_text.read_bytes(path, MOST_BYTES), str(path))).split()


def read(path: Path, text: str, note: Note) -> Data | None:
    """Read the observations, or give None for a file of another kind."""
    text = _COMMENT.sub("", text)
    if not _START.search(text):
        return None
    data, positions = [], []
    for block in _blocks(path, text):
        own = [_of_summary(block)] if block.kind == "SUMMARY_OBSERVATION" else _general(block)
        data += own
        place = block.number("EAST", np.nan), block.number("NORTH", np.nan), np.nan
        positions += [place] * len(own)
    labels, values, errors, vectors, times, lines = map(list, zip(*data, strict=True))
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"{path} has {quoted(twice[0])} twice. Give each its own name.", "observed"
        )
    note(Understood(f"Read {len(data):,} observation(s) of ERT's.", "Flow data", str(path)))
    spelled = [str(t / TIME_UNITS["day"] if isinstance(t, timedelta) else t) for t in times]
    return Data(
        labels,
        np.array(values),
        errors=np.array(errors),
        aliases=[[f"{vector} {time}" for vector, time in zip(vectors, spelled, strict=True)]],
        namings=[Naming(vectors, times)],
        lines=_lines(vectors, lines),
        positions=np.array(positions),
    )


def _lines(vectors: list[str], lines: list[int | None]) -> list[int] | None:
    """One file of bare numbers can serve only the observations of one DATA at one report step."""
    known = [line for line in lines if line is not None]
    if not known:
        return None
    return known if len(known) == len(lines) and len(set(vectors)) == 1 else []


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    """Split `KIND NAME { KEY = VALUE; LOCALIZATION { ... }; };` into its parts."""
    block, depth, line, counted = None, 0, 1, 0
    for statement in _STATEMENT.finditer(text):
        words, end = statement[1].strip(), statement[2]
        line, counted = line + text.count("\n", counted, statement.start(1)), statement.start(1)
        if block is None and (words or end not in ";"):
            kind, _, name = " ".join(words.split()).partition(" ")
            block = _Block(path, line, kind.upper(), name)
            if block.kind not in _KEYS:
                raise InputError(
                    f"{path} line {line} has {quoted(kind or end)}. Only {' and '.join(_KEYS)} are "
                    "read. Give its data as those, or remove it.",
                    "observed",
                )
            if end != "{" or not name or " " in name:
                raise block.fault("needs a name of one word, and then its keys in { }.")
            depth = 1
        elif block is None:
            continue
        elif end == "{" and words.upper() == "LOCALIZATION" and depth == 1:
            depth = 2
        elif end == ";" and words:
            _add_item(block, words)
        elif end == "}" and not words:
            depth -= 1
            if not depth:
                yield block
                block = None
        elif end != ";":
            found = quoted(f"{words} {end}".strip() or "the end of the file")
            raise block.fault(
                f"breaks off at {found}. End each item with ; and the block with }};."
            )


def _add_item(block: _Block, words: str) -> None:
    key, equals, value = (part.strip() for part in words.partition("="))
    key = key.upper()
    if not equals or not value or "=" in value:
        raise block.fault(f"has {quoted(words)}. Write each item as KEY = VALUE;.")
    if key not in _KEYS[block.kind] or key in block.items:
        known = ", ".join(sorted(_KEYS[block.kind]))
        raise block.fault(f"has an extra {quoted(key)}. It takes each of {known} once.")
    block.items[key] = value


def _of_summary(block: _Block) -> _Datum:
    stated = [key for key in ("DATE", "DAYS", "HOURS", "RESTART") if key in block.items]
    if len(stated) != 1 or stated == ["RESTART"]:
        raise block.fault("needs one DATE, or DAYS or HOURS since the start, and no RESTART.")
    (key,) = stated
    if key == "DATE":
        time = when(block.text(key))
        with suppress(ValueError):  # ERT's older form, which has the day first.
            time = datetime.strptime(block.text(key), "%d/%m/%Y")
        if not isinstance(time, datetime):
            raise block.fault(f"has the date {quoted(block.text(key))}. Write it as 2030-02-01.")
    else:
        time = when(repr(block.number(key)), TIME_UNITS[key.lower().removesuffix("s")])
    value = block.number("VALUE")
    error = _error(block, value, block.number("ERROR"))
    return _Datum(block.name, value, error, block.text("KEY"), time)


def _general(block: _Block) -> list[_Datum]:
    """Read values and errors in turn, and which lines of the results they are for."""
    if "OBS_FILE" in block.items:
        numbers = block.numbers("OBS_FILE", block.file("OBS_FILE"))
    else:
        numbers = [block.number("VALUE"), block.number("ERROR")]
    if len(numbers) % 2 or not numbers:
        raise block.fault("needs a value and an error for each datum in its OBS_FILE.")
    lines = _indices(block, len(numbers) // 2)
    vector = f"{block.text('DATA')} {block.items.get('RESTART', 0)}"
    labels = [block.name] if len(lines) == 1 else [f"{block.name}_{line}" for line in lines]
    return [
        _Datum(label, value, _error(block, value, error), vector, line=line)
        for label, value, error, line in zip(
            labels, numbers[::2], numbers[1::2], lines, strict=True
        )
    ]


def _indices(block: _Block, count: int) -> list[int]:
    """Read "0,3,5-7", or a file of indices. With neither, the data are the results' first."""
    if "INDEX_FILE" in block.items:
        words = block.file("INDEX_FILE")
    else:
        words = block.items.get("INDEX_LIST", f"0-{count - 1}").replace(" ", "").split(",")
    spans = [re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word) for word in words]
    runs = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
    if len(runs) < len(spans) or sum(map(len, runs)) != count:
        raise block.fault(f"has {count:,} value(s), and needs as many indices, counted from 0.")
    return [index for run in runs for index in run]


def _error(block: _Block, value: float, error: float) -> float:
    """Turn ERROR into a standard deviation, by the block's mode."""
    relative = abs(value) * error
    modes = {
        "ABS": error,
        "REL": relative,
        "RELMIN": max(relative, block.number("ERROR_MIN", LEAST_ERROR)),
    }
    mode = block.items.get("ERROR_MODE", "ABS")
    if mode.upper() not in modes:
        raise block.fault(f"has the ERROR_MODE {quoted(mode)}. Give ABS, REL or RELMIN.")
    if error < 0 or not modes[mode.upper()] > 0:
        raise block.fault("has no error above zero. Give one, with RELMIN for a value of 0.")
    return modes[mode.upper()]
