"""Eclipse GRDECL: a corner-point grid in one file, and each realization's keywords in another.

The format's z is depth. Cells come in the order of the grid's own file, or else from the top.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.formats.writers.layout import active_cells, levels, printable, variables
from lithogen.formats.writers.settings import Settings
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.results.contents import Results

_WIDTH = 100
"""Simulators stop reading a line at column 132."""
_AT_ONCE = 2**16
INCLUDED = ("porosity", "permeability", "vertical_permeability")
"""The properties that a deck's GRID section takes."""


def write_grid(ensemble: Results, path: Path, settings: Settings) -> None:
    write_geometry(settings.volume(ensemble.grid), active_cells(ensemble), path, settings)


def write_geometry(grid: Grid, active: NDArray[np.bool_], path: Path, settings: Settings) -> None:
    """Write a 3D grid and its active cells."""
    keywords: dict[str, Any] = (
        grid.keywords() if isinstance(grid, CornerPointGrid) else _box(grid, settings)
    )
    keywords["SPECGRID"] = "{} {} {} 1 F".format(*grid.size)
    for name in keywords.keys() & {"MAPUNITS", "GRIDUNIT"}:
        keywords[name] = f"'{keywords[name]}'"
    keywords["ACTNUM"] = _ordered(active, grid, settings)
    system = wrap(f"Coordinate system: {printable(grid.crs)}", _WIDTH) if grid.crs else []
    write_keywords(path, ["The grid of a lithogen ensemble. z is depth.", *system], keywords)


def write(ensemble: Results, path: Path, settings: Settings) -> None:
    """`ensemble` has one realization. Inactive cells get the first facies, or else 0."""
    variable, cells = ensemble.variable, ensemble.cells[0]
    if ensemble.legend:
        own = {"FACIES": np.where(variable.is_active(cells), cells, ensemble.legend[0].code)}
    else:
        names = (name[:8].upper() for name in variables(ensemble))
        own = {name: np.nan_to_num(variable.part(cells, band)) for band, name in enumerate(names)}
    _write_properties(ensemble, path, settings, own)


def write_rock(ensemble: Results, path: Path, settings: Settings) -> None:
    """Write only `INCLUDED`, for a deck to include: OPM Flow stops at a keyword such as FACIES."""
    included = [name for name in settings.properties if name in INCLUDED]
    _write_properties(ensemble, path, replace(settings, properties=included), {})


def _write_properties(
    ensemble: Results, path: Path, settings: Settings, own: Mapping[str, NDArray[Any]]
) -> None:
    grid, arrays = settings.volume(ensemble.grid), dict(own)
    for name, values in settings.rock(ensemble, 0).items():
        arrays |= dict.fromkeys(["PERMX", "PERMY"] if name == "PERMX" else [name], values)
    nx, ny, nz = grid.size
    comments = [f"A lithogen realization on {nx} x {ny} x {nz} cells."]
    if isinstance(grid, CornerPointGrid) and (first := grid.source.first_layer) > 1:
        comments += [
            f"In the whole grid, include it after BOX 1 {nx} 1 {ny} {first} {first + nz - 1}"
        ]
    comments += [f"Facies {entry.code}: {printable(entry.name)[:60]}" for entry in ensemble.legend]
    keywords = {name: _ordered(values, grid, settings) for name, values in arrays.items()}
    write_keywords(path, comments, keywords, rounded=settings.has_rock)


def _box(grid: Grid, settings: Settings) -> dict[str, Any]:
    """Make a regular grid's keywords, in double precision and without an array of every corner."""
    depths = 0 - levels(grid)[::-1]
    xy = grid.nodes()[:: -1 if settings.flip_y else 1]
    ends = [np.insert(xy, 2, depth, axis=-1) for depth in depths[[0, -1]]]
    count = 4 * grid.size[0] * grid.size[1]
    faces = [f"{count}*{depth:.12g}" for depth in np.repeat(depths, 2)[1:-1]]
    return {"SPECGRID": None, "COORD": np.stack(ends, axis=2), "ZCORN": "\n ".join(faces)}


def _ordered(values: NDArray[Any], grid: Grid, settings: Settings) -> NDArray[Any]:
    if isinstance(grid, CornerPointGrid):
        return grid.file_order(values)
    return values.reshape(-1, *grid.shape[-2:])[::-1, :: -1 if settings.flip_y else 1]


def write_keywords(
    path: Path, comments: Sequence[str], keywords: Mapping[str, Any], rounded: bool = False
) -> None:
    """A keyword's data is text or numbers. Real numbers read back exactly, unless `rounded`."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"-- {comment}\n" for comment in comments)
        for keyword, data in keywords.items():
            file.write(f"\n{keyword}")
            # A line of COORD is one pillar.
            runs = keyword not in ("COORD", "MAPAXES")
            file.writelines(
                [f"\n {data}"] if isinstance(data, str) else _lines(np.ravel(data), runs, rounded)
            )
            file.write(" /\n")


def _lines(values: NDArray[Any], runs: bool, rounded: bool) -> Iterator[str]:
    exact = "%.9g " if values.itemsize == 4 else "%.12g "
    real = "%.7g " if rounded else exact
    form = real if values.dtype.kind == "f" else "%d "
    starts = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]) | (not runs)])
    counts = np.diff(starts, append=len(values))
    for first in range(0, len(starts), _AT_ONCE):
        part, repeats = values[starts[first : first + _AT_ONCE]], counts[first : first + _AT_ONCE]
        words = (form * len(part) % tuple(part.tolist())).split()
        for at in np.flatnonzero(repeats > 1).tolist():
            words[at] = f"{repeats[at]}*{words[at]}"
        step = _WIDTH // (max(map(len, words)) + 1) if runs else 6
        yield "".join("\n " + " ".join(words[at : at + step]) for at in range(0, len(words), step))
