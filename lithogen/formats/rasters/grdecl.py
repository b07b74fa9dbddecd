"""A property among Eclipse's keywords. Layers run from the top down, unless its grid says not."""

import math
from collections.abc import Mapping

import numpy as np

from lithogen.errors import InputError
from lithogen.formats.grids import keywords
from lithogen.formats.grids.eclipse import GEOMETRY
from lithogen.formats.rasters.raster import Choice, Raster, is_clockwise, masked

_OF_THE_GRID = {*GEOMETRY, "SPECGRID", "DIMENS", "COORDSYS", "PINCH", "GDORIENT", "FAULTS"}
_OF_THE_GRID |= {"MAPAXES", "MAPUNITS", "GRIDUNIT", "FILEUNIT"}


def read(text: str, choice: Choice) -> Raster | None:
    found = keywords.parse(text, choice.name) if "/" in text else ()
    records = {record.keyword: record for record in found if len(record.data)}
    if not records:
        return None
    if edits := records.keys() & {*keywords.EDITS, "BOX", "INCLUDE", "IMPORT"}:
        raise InputError(
            f"{choice.name} uses {min(edits)}, which lithogen does not follow in a property. "
            "Export one file with a value for each cell."
        )
    names = [name for name in records if name not in _OF_THE_GRID - {str(choice.variable).upper()}]
    if not (names := names or list(records.keys() & {"ACTNUM"})):
        raise InputError(f"{choice.name} holds no property. Export the facies with it.")
    chosen, stated = (
        records[names[choice.column(names)]],
        records.get("SPECGRID", records.get("DIMENS")),
    )
    size = list(map(stated.whole, stated.words()[:3])) if stated else []
    if not (size or choice.size) and choice.grid_size:
        # An include file has no size of its own. It may be a map, or hold more than one zone.
        nx, ny, nz = choice.grid_size
        layers, spare = divmod(chosen.size(), nx * ny)
        size = [nx, ny, nz if spare or not layers else layers]
    shape = choice.shape(size, "Add it at the top, as in `SPECGRID`, then `250 200 1 1 F /`.")
    values = masked(chosen.numbers(math.prod(shape))).reshape(shape)
    if "ACTNUM" in records:
        values[records["ACTNUM"].numbers(values.size).reshape(shape) == 0] = np.ma.masked
    rows = -1 if "COORD" in records and _is_mirrored(records, *shape[1:]) else 1
    layers = 1 if records.keys() >= {"COORD", "ZCORN"} and _runs_upward(records, values) else -1
    return Raster(values[::layers, ::rows], unoriented="COORD" not in records)


def _runs_upward(records: Mapping[str, keywords.Record], values: np.ma.MaskedArray) -> bool:
    """Tell whether K counts from the base, so that an active cell's second face is its top."""
    nz, ny, nx = values.shape
    depths = records["ZCORN"].numbers(8 * values.size).reshape(nz, 2, ny, 2, nx, 2)
    heights = (depths[:, 1] - depths[:, 0]).sum(axis=(2, 4))
    return bool(heights[~np.ma.getmaskarray(values)].sum() < 0)


def _is_mirrored(records: Mapping[str, keywords.Record], ny: int, nx: int) -> bool:
    """Tell whether J runs clockwise from I on a map, as it does when row 1 is in the north."""
    tops = records["COORD"].numbers((ny + 1) * (nx + 1) * 6).reshape(ny + 1, nx + 1, 6)[..., :2]
    mirrored = is_clockwise(tops[0, 0], tops[0, -1], tops[-1, 0])
    if "MAPAXES" in records:
        y, origin, x = records["MAPAXES"].numbers(6).reshape(3, 2)
        mirrored ^= is_clockwise(origin, x, y)
    return mirrored
