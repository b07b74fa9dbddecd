"""Summary files, as Eclipse, OPM Flow and other reservoir simulators write them.

CASE.SMSPEC says what each vector is. The values are in CASE.UNSMRY, or in a file for each report
step, from CASE.S0001. As text these are .FSMSPEC, .FUNSMRY and .A0001. Appendix F of OPM Flow's
manual describes them.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import optional, reading
from lithogen.formats.simulators.data import FailedRun, time_unit
from lithogen.formats.simulators.series import Series

_BINARY = re.compile(r"(?i)\.(smspec|unsmry|s\d{4})")
_TEXT = re.compile(r"(?i)\.(fsmspec|funsmry|a\d{4})")
_NO_NAME = ("", ":+:+:+:+")
_REGIONS = 2**15
"""The flow from region a to b has the number a + this * (b + 10)."""
_SINGLE_PRECISION = 2.0**-24


def specification(path: Path) -> Path | None:
    """Give the .SMSPEC that any of a summary's files belongs to, or None for another file."""
    ending = ".SMSPEC" if _BINARY.fullmatch(path.suffix) else ".FSMSPEC"
    if not (_BINARY.fullmatch(path.suffix) or _TEXT.fullmatch(path.suffix)):
        return None
    return path.with_suffix(ending.lower() if path.suffix.islower() else ending)


def read(path: Path) -> Series:
    """Read the report steps of the summary that a .SMSPEC describes, as far as they are whole."""
    resfo = optional("resfo", f"Reading {path}")
    try:
        with reading(path, "a summary's specification"):
            arrays = {keyword.strip(): array for keyword, array in resfo.read(path)}
            keywords, units = _words(arrays["KEYWORDS"]), _words(arrays["UNITS"])
            vectors = dict(_vectors(keywords, arrays))
            day, month, year, hour, minute, microseconds = [*arrays["STARTDAT"], 0, 0, 0][:6]
            start = datetime(year, month, day, hour, minute) + timedelta(0, 0, int(microseconds))
            clock = keywords.index("TIME")
    except InputError as error:
        raise FailedRun(str(error)) from error
    files = _value_files(path)
    rows = [row for file in files for row in _report_steps(file, len(keywords))]
    values = np.reshape(rows, (len(rows), len(keywords))).astype(float)
    source = str(files[0] if len(files) == 1 else path)
    if not (np.diff(values[:, clock], prepend=0) >= 0).all():
        raise FailedRun(f"The times in {source} do not rise, as if two runs had written it.")
    names, unit = list(vectors.values()), time_unit(units[clock])
    return Series(
        source, names, values[:, clock], values[:, list(vectors)], _SINGLE_PRECISION, unit, start
    )


def _value_files(path: Path) -> list[Path]:
    """Find the one file of values, or those of the report steps in their order."""
    endings = _BINARY if _BINARY.fullmatch(path.suffix) else _TEXT
    files = sorted(file for file in path.parent.iterdir() if file.stem == path.stem)
    files = [file for file in files if endings.fullmatch(file.suffix) and file != path]
    if not files:
        raise FailedRun(f"{path} has no file of values beside it.")
    if len(files) > 1 and files[-1].suffix.upper().endswith("UNSMRY"):
        raise InputError(
            f"{files[-1]} and {files[0]} are of different runs. Delete those of the earlier one.",
            "predicted",
        )
    return files


def _report_steps(file: Path, width: int) -> list[NDArray[Any]]:
    """Keep the last of each report step's smaller steps. A run that was killed just ends early."""
    import resfo

    steps: list[list[NDArray[Any]]] = [[]]
    with suppress(InputError), reading(file, "a summary"):
        for entry in resfo.lazy_read(file):
            keyword = entry.read_keyword().strip()
            if keyword == "SEQHDR":
                steps.append([])
            elif keyword == "PARAMS":
                steps[-1] = [np.asarray(entry.read_array(), np.float32).reshape(width)]
    return [row for step in steps for row in step]


def _vectors(keywords: Sequence[str], arrays: Mapping[str, Any]) -> Iterator[tuple[int, str]]:
    """Name each vector as ERT and ResInsight do, such as WOPR:P1, RPR:2 and BPR:10,4,1.

    A keyword's first letter says what it is of. Those of local grids and empty slots are left out.
    """
    count = len(keywords)
    owners = _words(arrays.get("NAMES", arrays.get("WGNAMES", [""] * count)))
    numbers = map(int, arrays.get("NUMS", [0] * count))
    nx, ny = map(int, arrays["DIMENS"][1:3])
    for column, (keyword, owner, number) in enumerate(zip(keywords, owners, numbers, strict=True)):
        kind, is_owned = keyword[:1], owner not in _NO_NAME
        index = number - 1
        cell = f"{index % nx + 1},{index // nx % ny + 1},{index // (nx * ny) + 1}"
        if kind == "L" or (kind in "WGC" and not is_owned):
            continue
        if kind in "WG" or (kind == "N" and is_owned):
            is_of_completion = kind == "W" and keyword.endswith("L") and number > 0
            yield (
                column,
                f"{keyword}:{owner}:{number}" if is_of_completion else f"{keyword}:{owner}",
            )
        elif kind == "C":
            yield column, f"{keyword}:{owner}:{cell}"
        elif kind == "B":
            yield column, f"{keyword}:{cell}"
        elif kind == "S" and is_owned and number > 0:
            yield column, f"{keyword}:{owner}:{number}"
        elif kind == "R" and number > 10 * _REGIONS:
            yield column, f"{keyword}:{number % _REGIONS}-{number // _REGIONS - 10}"
        elif kind in "RA" and number > 0:
            yield column, f"{keyword}:{number}"
        else:
            yield column, keyword


def _words(array: Any) -> list[str]:
    return [(w.decode("latin-1") if isinstance(w, bytes) else w).strip() for w in array]
