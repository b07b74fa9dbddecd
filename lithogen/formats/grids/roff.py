"""RMS's ROFF grids, binary or text.

ROFF's arrays run with k fastest, from the bottom up, and i slowest. A coordinate is (stored +
offset) times scale. roffio parses the file. xtgeo would too, but takes longer to import than a
member of an ensemble takes to draw.
"""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import reading
from lithogen.formats.rasters.roff import Tags, code_names, numbers, read_tags
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import Zone, zones_of
from lithogen.geology.pillars import check_size
from lithogen.messages import Note

_ZONE_NAME = re.compile("zon|subgrid", re.IGNORECASE)
_SPLITS = {
    1: (0, 0, 0, 0, 0, 0, 0, 0),
    2: (0, 0, 0, 0, 1, 1, 1, 1),
    4: (0, 1, 2, 3, 0, 1, 2, 3),
    8: (0, 1, 2, 3, 4, 5, 6, 7),
}
"""A node has 1, 2, 4 or 8 elevations. This says which of them each of the cells around it takes:
those below it to the south-west, south-east, north-west and north-east, and then those above."""


def read(path: Path, note: Note) -> CornerPointGrid:
    with reading(path, "a ROFF grid"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tags = read_tags(path.read_bytes(), f"the grid of {path}", _ZONE_NAME)
        if not tags["cornerLines"]:
            raise InputError(
                f"{path} holds properties but no geometry. Give the file of the grid itself.",
                "grid",
            )
        nx, ny, nz = size = [int(_only(tags, "dimensions")[f"n{axis}"]) for axis in "XYZ"]
        check_size(size)
        moved = {"xoffset": 0, "yoffset": 0, "zoffset": 0} | _only(tags, "translate")
        scaled = {"xscale": 1, "yscale": 1, "zscale": -1} | _only(tags, "scale")
        offset = np.array([moved[f"{axis}offset"] for axis in "xyz"], float)
        scale = np.array([scaled[f"{axis}scale"] for axis in "xyz"], float)
        lines = np.reshape(_only(tags, "cornerLines")["data"], (nx + 1, ny + 1, 2, 3))
        pillars = ((lines + offset) * scale).swapaxes(0, 1)[:, :, ::-1]
        zcorn = _corners(_only(tags, "zvalues"), size, offset[2], scale[2])
        active = np.ones((nz, ny, nx), bool)
        if tags["active"]:
            active = _downwards(_only(tags, "active")["data"], size) != 0
        zones = _zones(tags, size, active)
    return CornerPointGrid.from_keywords(pillars, zcorn, active, zones=zones)


def _only(tags: Tags, name: str) -> dict[str, Any]:
    """Give the keys of a tag that a grid has once at most."""
    if len(tags[name]) > 1:
        raise ValueError(f"it has {len(tags[name])} tags {name}")
    return tags[name][0] if tags[name] else {}


def _downwards(data: Any, size: Sequence[int]) -> NDArray[Any]:
    """Arrange one value a cell as (k, j, i), with the top layer first."""
    return numbers(data).reshape(size).T[::-1]


def _corners(
    zvalues: Mapping[str, Any], size: Sequence[int], offset: float, scale: float
) -> NDArray[np.float32]:
    """Work out the depths of each cell's corners, in the order of Eclipse's ZCORN."""
    nx, ny, nz = size
    splits, values = numbers(zvalues["splitEnz"]), numbers(zvalues["data"])
    if len(splits) != math.prod(n + 1 for n in size) or not np.isin(splits, list(_SPLITS)).all():
        raise ValueError("its splitEnz does not hold 1, 2, 4 or 8 for each node")
    if len(values) != splits.sum(dtype=np.int64):
        raise ValueError(f"it has {len(values):,} zvalues, and its nodes need {splits.sum():,}")
    depths = (values.astype(np.float32) + np.float32(offset)) * np.float32(scale)
    firsts = np.cumsum(splits, dtype=np.int64) - splits
    which = np.array([_SPLITS.get(count, _SPLITS[1]) for count in range(max(_SPLITS) + 1)])
    zcorn = np.empty((nz, 2, ny, 2, nx, 2), np.float32)
    for k, j, i in np.ndindex(2, 2, 2):
        # A cell lies below its top nodes, and north-east of its south-western ones.
        around = 4 * k + 3 - 2 * j - i
        nodes = _downwards(depths[firsts + which[splits, around]], [n + 1 for n in size])
        zcorn[:, k, :, j, :, i] = nodes[k : k + nz, j : j + ny, i : i + nx]
    return zcorn


def _zones(tags: Tags, size: Sequence[int], active: NDArray[np.bool_]) -> list[Zone]:
    """ROFF's subgrids have no names. A property such as Zone gives them, if it fits."""
    counts = [int(count) for count in _only(tags, "subgrids").get("nLayers", ()) if count]
    lasts = np.cumsum(counts).tolist()
    spans = [(last - count + 1, last) for count, last in zip(counts, lasts, strict=True)]
    unnamed = [Zone(f"Zone{n}", *span) for n, span in enumerate(spans, 1)]
    for parameter in tags["parameter"]:
        codes = _downwards(parameter["data"], size)
        if codes.dtype.kind == "f":
            continue
        undefined = 255 if codes.dtype == np.uint8 else -999
        zones = zones_of(np.where(codes == undefined, np.nan, codes), active, code_names(parameter))
        if zones and len(unnamed) <= 1:
            return zones
        if len(zones) == len(unnamed) > 0:
            return [Zone(z.name, *span) for z, span in zip(zones, spans, strict=True)]
    return unnamed
