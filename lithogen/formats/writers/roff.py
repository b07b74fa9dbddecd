"""Binary ROFF for RMS and ResInsight: the grid, and one parameter for each realization and band.

ROFF arrays run with k fastest, from the bottom up, and i slowest. Rows keep the order of the grid's
own file.

A file of one member also has each parameter under a fixed name, such as PORO, which ERT needs. ERT
refuses a discrete parameter, so FACIES there holds the codes as real numbers.
"""

import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import OutputError
from lithogen.formats._support import optional
from lithogen.formats.writers.layout import active_cells, levels, named_cells, names, printable
from lithogen.formats.writers.settings import Settings
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.results.contents import Results

_Named = tuple[str, NDArray[Any]]
_UNDEFINED = -999
_CLOSED = 0.01
"""A gap of this share of a layer's thickness is only rounding."""
_SPELLED = str.maketrans({"ø": "o", "Ø": "O", "æ": "ae", "Æ": "Ae", "ß": "ss"})


def write(ensemble: Results, path: Path, settings: Settings) -> None:
    grid, legend = settings.volume(ensemble.grid), ensemble.legend
    check(grid)
    rows = -1 if isinstance(grid, CornerPointGrid) and grid.source.rows_reversed else 1

    def ordered(cells: NDArray[Any]) -> NDArray[Any]:
        return cells.reshape(grid.shape)[:, ::rows].T.ravel()

    active = ordered(active_cells(ensemble))
    tags = [*_geometry(grid, rows), ("active", {"data": active})]
    codes = {
        "codeNames": [_ascii(facies.name) for facies in legend],
        "codeValues": np.array([facies.code for facies in legend], np.int32),
    }
    named, count = named_cells(ensemble, settings), len(names(ensemble, settings))
    if len(ensemble) == 1:
        numbered = list(named)
        fixed = _under_fixed_names(numbered)
        named, count = iter(numbered + fixed), count + len(fixed)

    def parameter() -> Iterator[tuple[str, Any]]:
        """roffio lists all tags first, and asks for a tag's keys only when it writes them."""
        name, cells = next(named)
        kind, header = (np.float32, {}) if cells.dtype.kind == "f" else (np.int32, codes)
        values = np.where(active, ordered(cells), np.int32(_UNDEFINED))
        yield from {"name": name, **header, "data": values.astype(kind)}.items()

    tags += [("parameter", parameter()) for _ in range(count)]
    with path.open("wb") as file:
        optional("roffio", "Writing ROFF").write(file, tags)


def _under_fixed_names(numbered: list[_Named]) -> list[_Named]:
    """Give one member's arrays again, without its number, in up to eight capitals."""
    fixed = []
    for name, cells in numbered:
        keyword = name.rpartition("_")[0][:8].upper()
        keywords = ["PERMX", "PERMY"] if keyword == "PERMX" else [keyword]
        fixed += [(one, cells.astype(np.float32, copy=False)) for one in keywords]
    return fixed


def _geometry(grid: Grid, rows: int) -> list[tuple[str, Any]]:
    nx, ny, nz = grid.size
    if isinstance(grid, CornerPointGrid):
        pillars = grid.pillars[::rows]
        falling = (pillars[..., 0, 2] > pillars[..., 1, 2])[..., None, None]
        pillars = np.where(falling, pillars[..., ::-1, :], pillars)
        splits, heights = _nodes(grid.elevations[:, ::rows, :, :, ::rows], grid.mask[:, ::rows])
    else:
        z = levels(grid)
        pillars = np.stack([np.insert(grid.nodes(), 2, end, axis=-1) for end in z[[0, -1]]], axis=2)
        heights = np.tile(z.astype(np.float32), (nx + 1) * (ny + 1))
        splits = np.ones(len(heights), np.uint8)
    # Coordinates are single precision, so they are kept small by an offset that it holds exactly.
    x, y = np.array(grid.origin[:2], np.float32)
    lines = (pillars.swapaxes(0, 1) - (x, y, 0)).astype(np.float32)
    return [
        ("filedata", {"filetype": "grid"}),
        ("dimensions", {"nX": nx, "nY": ny, "nZ": nz}),
        ("translate", {"xoffset": x, "yoffset": y, "zoffset": np.float32(0)}),
        ("scale", {"xscale": np.float32(1), "yscale": np.float32(1), "zscale": np.float32(-1)}),
        *_subgrids(grid),
        ("cornerLines", {"data": lines.ravel()}),
        ("zvalues", {"splitEnz": splits.tobytes(), "data": heights}),
    ]


def check(grid: Grid) -> None:
    """Refuse a gap between active cells. The format's readers take one surface between layers."""
    if isinstance(grid, CornerPointGrid) and not grid.regular:
        z, active = grid.elevations, grid.mask
        gaps = np.abs(z[1:, :, :, 0] - z[:-1, :, :, 1]).max(axis=(3, 4))[active[1:] & active[:-1]]
        if (gap := gaps.max(initial=0)) > _CLOSED * grid.cell[2]:
            raise OutputError(
                f"The grid has gaps or overlaps of up to {gap:.4g} between its layers, and ROFF's "
                "readers take none. Write .grdecl, .vtu or .nc, which keep them."
            )


def _nodes(z: NDArray[Any], active: NDArray[Any]) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Give each node's count of elevations, which is one, or four at a fault, and those."""
    nz, ny, nx = active.shape
    inner = np.where(active[1:, :, :, None, None], z[1:, :, :, 0], z[:-1, :, :, 1])
    faces = np.concatenate([z[:1, :, :, 0], inner, z[-1:, :, :, 1]]).transpose(0, 1, 3, 2, 4)
    around = np.pad(faces.reshape(nz + 1, 2 * ny, 2 * nx), ((0, 0), (1, 1), (1, 1)), "edge")
    around = around.reshape(nz + 1, ny + 1, 2, nx + 1, 2).transpose(3, 1, 0, 2, 4).reshape(-1, 4)
    splits = np.where((around == around[:, :1]).all(axis=1), 1, 4)
    return splits.astype(np.uint8), around[np.arange(4) < splits[:, None]]


def _subgrids(grid: Grid) -> list[tuple[str, Any]]:
    """List the zones' layers from the top down, if the zones share all layers among them."""
    if not isinstance(grid, CornerPointGrid) or len(grid.zones) < 2:
        return []
    spans = sorted((zone.first, zone.last + 1) for zone in grid.zones)
    counts = [end - first for first, end in spans]
    if sum(counts) != grid.size[2] or any(a[1] != b[0] for a, b in pairwise(spans)):
        return []
    downward = np.array(counts, np.int32)[:: -1 if grid.source.layers_upward else 1]
    return [("subgrids", {"nLayers": downward})]


def _ascii(name: str) -> str:
    """The format's readers take ASCII only. A letter loses its accent, or else is spelled out."""
    letters = (
        c for c in unicodedata.normalize("NFKD", printable(name)) if not unicodedata.combining(c)
    )
    return "".join(letters).translate(_SPELLED).encode("ascii", "backslashreplace").decode()
