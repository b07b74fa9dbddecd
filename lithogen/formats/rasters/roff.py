"""A property in a ROFF file, binary or text, with or without its grid."""

import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import optional, reading
from lithogen.formats.rasters.raster import Choice, Raster, is_clockwise, masked

Tags = Mapping[str, list[dict[str, Any]]]
"""Each tag's keys, as often as the file has it. One that it lacks has an empty list."""


def read(content: bytes, choice: Choice) -> Raster | None:
    if not content.startswith((b"roff-bin", b"roff-asc")):
        return None
    with reading(choice.name, "ROFF"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tags = read_tags(content, choice.name)
        if not tags["dimensions"]:
            raise InputError(f"{choice.name} does not state its size. Give a whole ROFF file.")
        shape = choice.shape([int(tags["dimensions"][0][f"n{axis}"]) for axis in "XYZ"])
        actives = [{"name": "active", "data": tag["data"]} for tag in tags["active"]]
        properties = tags["parameter"] or actives
        if (choice.variable or "").casefold() in ("active", "actnum") and actives:
            chosen = actives[0]
        elif properties:
            chosen = properties[choice.column([str(entry["name"]) for entry in properties])]
        else:
            raise InputError(f"{choice.name} holds no property. Export the facies with it.")
        values = _cells(chosen, shape, choice)
        for active in actives:
            values[_cells(active, shape, choice).data == 0] = np.ma.masked
        names = code_names(chosen)
        if not tags["cornerLines"]:
            return Raster(values, names=names, unoriented=True)
        pillars = np.reshape(tags["cornerLines"][0]["data"], (shape[2] + 1, shape[1] + 1, 6))
        scale = tags["scale"][0] if tags["scale"] else {"xscale": 1, "yscale": 1}
        ends = pillars[[0, -1, 0], [0, 0, -1], :2] * (scale["xscale"], scale["yscale"])
        return Raster(values[:, ::-1] if is_clockwise(*ends) else values, names=names)


def read_tags(content: bytes, what: str, wanted: re.Pattern[str] | None = None) -> Tags:
    """Parse a file. With `wanted`, only the parameters whose names hold that are read."""
    # Old versions of xtgeo left out the end of one text in the header.
    slip = b"creationDate\0UNKNOWNendtag"
    if slip in content[:200]:
        content = content.replace(slip, b"creationDate\0UNKNOWN\0endtag", 1)
    binary = content.startswith(b"roff-bin")
    file = io.BytesIO(content) if binary else io.StringIO(content.decode(errors="replace"), None)
    tags = defaultdict(list)
    with optional("roffio", f"Reading {what}").lazy_read(file) as stream:
        for name, keys in stream:
            # A key's value is read only when it is asked for.
            unread = {key[0]: key for key in keys}
            if name != "parameter" or wanted is None or wanted.search(str(unread["name"][1])):
                tags[name].append({title: key[1] for title, key in unread.items()})
    return tags


def numbers(data: Any) -> NDArray[Any]:
    """Make an array of what roffio read, which gives bytes as they are."""
    return np.frombuffer(data, np.uint8) if isinstance(data, bytes) else np.asarray(data)


def code_names(parameter: Mapping[str, Any]) -> dict[int, str]:
    """Give the names of a discrete parameter's codes."""
    codes = zip(parameter.get("codeValues", ()), parameter.get("codeNames", ()), strict=False)
    return {int(code): str(name).strip() for code, name in codes if str(name).strip()}


def _cells(tag: dict[str, Any], shape: tuple[int, ...], choice: Choice) -> np.ma.MaskedArray:
    """ROFF runs with k fastest, from the bottom up. Bytes mark no data with 255."""
    values = numbers(tag["data"])
    if values.size != math.prod(shape) or values.dtype.kind not in "biuf":
        raise InputError(f"{choice.name} does not hold a number for each cell of its size.")
    values = values.reshape(shape[::-1]).T.astype(values.dtype.newbyteorder("="))
    return masked(values, [255] if values.dtype == np.uint8 else [-999])
