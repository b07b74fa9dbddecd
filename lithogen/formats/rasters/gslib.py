"""GSLIB, SGeMS, Petrel and geone grids. GSLIB's title is `nx ny nz [dx dy dz [x0 y0 z0]]`."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from lithogen.errors import InputError
from lithogen.formats._gslib_header import find_header
from lithogen.formats._text import Line
from lithogen.formats.rasters.raster import Choice, Raster, read_variable
from lithogen.geology import Grid
from lithogen.number_text import is_number, number, whole

_SIZE_IN_WORDS = re.compile(r"\b(\d{1,9}) ?x ?(\d{1,9})(?: ?x ?(\d{1,9}))?\b", re.ASCII)


def read(text: str, head: Sequence[Line], choice: Choice) -> Raster | None:
    header = find_header(head)
    # A short GRDECL can look like a header, but no variable's name ends as its records do.
    if header is None or any(name.strip().endswith("/") for name in header.names):
        return None
    # Newer GSLIB programs put the size after the count of variables.
    count_line = head[header.length - len(header.names) - 1].text.split()
    title = header.title.split()
    size = _size(title) or _size(count_line[1:])
    if size is None and (match := _SIZE_IN_WORDS.search(header.title)):
        size = [int(count) for count in match.groups("1")]
    shape = choice.shape(size, "Make its first line the counts of cells, such as `250 200 1`.")
    values = read_variable(text, head[header.length - 1], header.names, shape, choice)
    return Raster(values.reshape(shape), _grid(title), nominal=True)


def read_geone(text: str, head: Sequence[Line], choice: Choice) -> Raster | None:
    """Read geone's variant: `# NX 300` and the like, a line of names, then the values."""
    start = next((i for i, line in enumerate(head[:10]) if line.text.startswith("#")), 0)
    comments = list(takewhile(lambda line: line.text.startswith("#"), head[start:]))
    entries = (line.text.lstrip("#").upper().split() for line in comments)
    keys = {words[0]: words[1] for words in entries if len(words) > 1}
    if "NX" not in keys:
        return None
    size = [whole(keys.get(f"N{axis}", "1")) or 0 for axis in "XYZ"]
    shape = choice.shape(size)
    sorting = re.findall("([+-])([XYZ])", keys.get("SORTING", ""))
    sorting += [("+", axis) for axis in "XYZ" if axis not in keys.get("SORTING", "")]
    cell, origin = (
        [number(keys.get(key + axis, default).replace(",", ".")) for axis in "XYZ"]
        for key, default in (("S", "1"), ("O", "0"))
    )
    rest = head[start + len(comments) :]
    if not rest or sorted(axis for _, axis in sorting) != list("XYZ") or None in cell + origin:
        raise InputError(f"{choice.name} has a broken geone header. Check its S, O and SORTING.")
    values = read_variable(text, rest[0], rest[0].text.split(), shape, choice)
    slowest_first = [axis for _, axis in sorting[::-1]]
    values = values.reshape([size["XYZ".index(axis)] for axis in slowest_first])
    values = values.transpose([slowest_first.index(axis) for axis in "ZYX"])
    falling = {axis for sign, axis in sorting if sign == "-"}
    values = values[tuple(slice(None, None, -1 if axis in falling else 1) for axis in "ZYX")]
    return Raster(values, Grid(size, *np.array([origin, cell], float).tolist()), nominal=True)


def _size(words: Sequence[str]) -> list[int] | None:
    size = [int(word) for word in takewhile(lambda word: whole(word) is not None, words[:3])]
    return size if len(size) >= 2 else None


def _grid(title: Sequence[str]) -> Grid | None:
    size = _size(title)
    numbers = [_number(word) for word in takewhile(is_number, title[3:9])]
    if size is None or len(size) < 3 or len(numbers) < 3 or min(numbers[:3]) <= 0:
        return None
    turned = len(title) > 10 and title[9] == "rotation"
    origin = numbers[3:] if len(numbers) == 6 else None
    return Grid(size, origin, numbers[:3], _number(title[10]) if turned else 0.0)


def _number(word: str) -> float:
    return number(word.replace(",", ".")) or 0.0
