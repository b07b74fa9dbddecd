"""The output of MODFLOW 6's OBS packages, as text or in binary, and how its run ended.

MODFLOW writes a step that did not converge like any other, so only its listing tells a failed run.
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._limits import MOST_BYTES
from lithogen.formats._support import find_file, reading
from lithogen.formats.simulators.data import FailedRun, Floats, time_unit, when
from lithogen.formats.simulators.series import Series

_TEXT = re.compile(rb"time,[^\r\na-z]*(\Z|[\r\n]+([0-9.]*\Z| *\d+\.\d*(?<=[\d.]{11})))")
"""Names are in capitals and times have many digits, which tells it from a table made by hand."""
_BINARY = re.compile(rb"cont (single|double) *(\d+) ")
_HEADER_BYTES = 100
_HEAD = 2**20
"""Bytes that are enough to tell the format by. Each name is in the first line."""
_TIME_PRECISION = 1e-9
"""The text has 13 digits, and a user who copies a time may keep 10."""
_LOST_E = re.compile(r"(?<=\d)(?=[+-]\d{3}\b)")
"""Fortran leaves the E out of an exponent of three digits."""


def is_output(path: Path) -> bool:
    """Tell whether MODFLOW wrote this file of observations."""
    with reading(path, "a file"), path.open("rb") as file:
        head = file.read(_HEAD) if file.peek().startswith((b"time,", b"cont ")) else b""
    return bool(_TEXT.match(head) or _BINARY.match(head))


def read(path: Path) -> Series:
    """Read the steps that are whole, with the calendar of any simulation beside the file."""
    folder = next((up for up in path.parents[:2] if (up / "mfsim.nam").is_file()), path.parent)
    is_whole = _has_ended(folder / "mfsim.lst")
    content = _text.read_bytes(path, MOST_BYTES)
    try:
        with reading(path, "MODFLOW's observations"):
            if _BINARY.match(content):
                names, rows = _binary(content)
            else:
                names, rows = _lines(_text.decode(content, str(path)), is_whole)
    except InputError as error:
        raise FailedRun(str(error)) from error
    precision = max(_TIME_PRECISION, float(np.finfo(rows.dtype).eps))
    rows = rows.astype(float)
    return Series(str(path), names, rows[:, 0], rows[:, 1:], precision, *_calendar(folder))


def _has_ended(listing: Path) -> bool:
    """Tell whether a listing shows that the run ended well. One that shows otherwise fails it."""
    if not listing.is_file():
        return False
    with reading(listing, "a listing"), listing.open("rb") as file:
        if not any(b"Normal termination" in line for line in file):
            raise FailedRun(f"{listing} does not end in a normal termination.")
    return True


def _lines(text: str, is_whole: bool) -> tuple[list[str], Floats]:
    """MODFLOW ends each line, so what follows the last end may have been cut short."""
    header, *lines = (line.rstrip(", ") for line in text.split("\n"))
    names = [name.strip() for name in header.split(",")[1:]]
    kept = filter(None, lines if is_whole else lines[:-1])
    rows = [_LOST_E.sub("E", line).split(",") for line in kept]
    return names, np.array(rows, float).reshape(len(rows), len(names) + 1)


def _binary(content: bytes) -> tuple[list[str], Floats]:
    """Read a header, the count of names, the names, and for each step its time and values."""
    kind, length = content[5:11], int(content[11:15])
    count = int.from_bytes(content[_HEADER_BYTES : _HEADER_BYTES + 4], "little")
    start = _HEADER_BYTES + 4 + count * length
    if len(content) < start or not length:
        return [], np.empty((0, 1))
    names = np.frombuffer(content, f"S{length}", count, _HEADER_BYTES + 4)
    number = np.dtype("<f8" if kind == b"double" else "<f4")
    steps = (len(content) - start) // (number.itemsize * (count + 1))
    rows = np.frombuffer(content, number, steps * (count + 1), start).reshape(steps, count + 1)
    return [name.decode("latin-1").strip() for name in names], rows


def _calendar(folder: Path) -> tuple[timedelta | None, datetime | None]:
    """Read the unit of time and the starting date from any TDIS file of the simulation."""
    with suppress(InputError):
        named = _option("TDIS6", folder / "mfsim.nam")
        path = find_file(named, [folder], "mfsim.nam")
        start = when(_option("START_DATE_TIME", path).upper().removesuffix("Z"))
        return time_unit(_option("TIME_UNITS", path)), start if isinstance(
            start, datetime
        ) else None
    return None, None


def _option(keyword: str, path: Path) -> str:
    text = _text.decode(_text.read_bytes(path, MOST_BYTES), str(path))
    found = re.search(rf"""(?im)^\s*{keyword}[ \t]+(?:["'](.*?)["']|(\S+))""", text)
    return (found[1] or found[2] or "") if found else ""
