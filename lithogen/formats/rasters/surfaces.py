"""Maps and horizons as GIS and mapping programs write them: ESRI ASCII, Irap and ZMAP."""

import math
import re
import struct
from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text
from lithogen.formats._limits import check_cells
from lithogen.formats._text import Line
from lithogen.formats.rasters.raster import Choice, Raster, masked, placed, read_variable
from lithogen.messages import Caution, quoted
from lithogen.number_text import MISSING_NUMBERS, MISSING_WORDS, number, whole

_ESRI_KEYS = {"ncols", "nrows", "cellsize", "dx", "dy", "nodata_value", "nodata", "byteorder"}
_ESRI_KEYS |= {f"{axis}ll{at}" for axis in "xy" for at in ("corner", "center", "centre")}
IRAP_MARK = -996
IRAP_UNDEFINED = 9999900.0
_IRAP_HEADER = 19
"""Numbers."""
_ZMAP_COMMENT = re.compile(r"(?m)^[ \t]*(!|\+(?![\d.])).*")


def read_esri(text: str, head: Sequence[Line], choice: Choice) -> Raster | None:
    header = list(takewhile(lambda line: line.text.split()[0].lower() in _ESRI_KEYS, head))
    keys = {w[0]: "".join(w[1:]) for w in (line.text.lower().split() for line in header)}
    if "ncols" not in keys:
        return None

    def entry(*names: str) -> float:
        name = next((name for name in names if name in keys), names[0])
        return _number(keys.get(name, ""), choice, f"ESRI ASCII header, at {name}")

    shape = choice.shape([whole(keys.get(key, "")) or 0 for key in ("ncols", "nrows")])
    dx, dy = entry("cellsize", "dx"), entry("cellsize", "dy")
    west, south = (
        entry(f"{axis}llcorner", f"{axis}llcenter", f"{axis}llcentre")
        - step / 2 * (f"{axis}llcorner" not in keys)
        for axis, step in (("x", dx), ("y", dy))
    )
    stated = keys.get("nodata_value", keys.get("nodata", "")) not in MISSING_WORDS
    no_data = [entry("nodata_value", "nodata")] if stated else MISSING_NUMBERS
    values = read_variable(text, header[-1], ["value"], shape, choice, no_data).reshape(shape)
    return placed(values[:, ::-1], (west, south), (dx, 0), (0, dy))


def read_irap(text: str, head: Sequence[Line], choice: Choice) -> Raster | None:
    """Read Irap classic, which RMS and Petrel write."""
    if head[0].text.split()[0] != str(IRAP_MARK):
        return None
    words: list[str] = []
    for last in head:
        words += last.text.split()
        if len(words) >= _IRAP_HEADER:
            break
    if len(words) != _IRAP_HEADER:
        raise InputError(f"{choice.name} has a broken Irap header, not of 19 numbers. Correct it.")
    _, ny, dx, dy, x, _, y, _, nx, turn, *pivot = (
        _number(word, choice, "Irap header") for word in words[:12]
    )
    shape = choice.shape([int(nx), int(ny)])
    values = read_variable(text, last, ["value"], shape, choice, [IRAP_UNDEFINED])
    return _on_nodes(values.reshape(shape), complex(x, y), dx, dy, turn, complex(*pivot))


def read_irap_binary(content: bytes, choice: Choice) -> Raster | None:
    """Read Fortran records: three of header, then the values in any number of others."""
    if not content.startswith(struct.pack(">2i", 32, IRAP_MARK)) or len(content) < 100:
        return None
    ny, x, _, y, _, dx, dy, nx, turn, *pivot = struct.unpack_from(">8xi6f8xi3f", content)
    check_cells(choice.name, (nx, ny))
    records, start = [], 100
    while start < len(content):
        length = int.from_bytes(content[start : start + 4])
        records.append(content[start + 4 : start + 4 + length])
        start += length + 8
    body = b"".join(records)
    if len(body) != 4 * nx * ny or not np.isfinite([x, y, dx, dy, turn, *pivot]).all():
        raise InputError(f"{choice.name} is an Irap surface that is cut short. Copy it whole.")
    values = np.frombuffer(body, ">f4").astype(np.float32).reshape(1, ny, nx)
    return _on_nodes(masked(values, [IRAP_UNDEFINED]), complex(x, y), dx, dy, turn, complex(*pivot))


def read_zmap(text: str, head: Sequence[Line], choice: Choice) -> Raster | None:
    """Read ZMAP+. The values run down each column from the north."""
    if not any(line.text.startswith("@") for line in head[:200]):
        return None
    # GDAL gives the cells' outer edges, where the format has the outermost nodes.
    edges = any("created by gdal" in line.text.lower() for line in head[:10])
    text = _ZMAP_COMMENT.sub("", text)
    lines = list(islice(_text.lines(text), 200))
    marks = [index for index, line in enumerate(lines) if line.text.startswith("@")]
    if len(marks) < 2 or marks[0] or "GRID" not in lines[0].text.upper():
        return None
    words = [w.strip() for line in lines[1 : marks[1]] for w in line.text.rstrip(",").split(",")]
    words += [""] * 11
    no_data, ny, nx, west, east, south, north = (
        _number(word, choice, "ZMAP header") for word in (words[1] or words[2], *words[5:11])
    )
    shape = choice.shape([int(nx), int(ny)])
    values = read_variable(text, lines[marks[1]], ["value"], shape, choice, [no_data])
    if (decimals := whole(words[3])) and "." not in text[lines[marks[1]].end :]:
        problem = f"{choice.name} states {decimals} decimal(s), and its values have no point."
        choice.note(Caution(problem, "They were read as written. If points are implied, add them."))
    values = values.reshape(shape[::-1]).T[:, ::-1]
    if edges:
        return placed(values, (west, south), ((east - west) / nx, 0), (0, (north - south) / ny))
    dx, dy = (east - west) / max(1, nx - 1), (north - south) / max(1, ny - 1)
    return _on_nodes(values, complex(west, south), dx, dy, 0, 0)


def _on_nodes(
    values: np.ma.MaskedArray, first: complex, dx: float, dy: float, turn: float, pivot: complex
) -> Raster:
    """Each node is a cell's centre. The lattice is turned about `pivot`, or its first node."""
    spin = complex(math.cos(math.radians(turn)), math.sin(math.radians(turn)))
    pivot = pivot or first
    corner = pivot + spin * (first - pivot - complex(dx, dy) / 2)
    return placed(values, *((z.real, z.imag) for z in (corner, spin * dx, spin * dy * 1j)))


def _number(word: str, choice: Choice, where: str) -> float:
    if (value := number(word.replace(",", "."))) is None:
        raise InputError(f"{choice.name} has {quoted(word)} in its {where}. Make it a number.")
    return value
