"""The one rule for rasters: how a mask, a map, a cube or a surface comes to lie on a grid.

A raster with a georeference is placed by it, and read at the centres of the grid's cells. One
without lies on the grid cell for cell, with row 0 at the lowest y, and must have the grid's size.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from os import PathLike, fspath
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.errors import InputError
from lithogen.formats import crs
from lithogen.formats.rasters import polygons
from lithogen.formats.rasters.facies import without_no_data
from lithogen.formats.rasters.images import read_raster
from lithogen.formats.rasters.raster import Raster, masked
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.messages import Caution, Note, Understood, log_note

Source = str | PathLike[str] | ArrayLike
_ROUNDING = 1e-6
"""In the raster's cells."""


def on_grid(
    source: Source,
    grid: Grid,
    *,
    what: str,
    nearest: bool = False,
    variable: str | None = None,
    gaps: str = "",
    note: Note = log_note,
) -> np.ma.MaskedArray:
    """Read a raster's values in the grid's cells.

    Parameters
    ----------
    source : number, array or path
        A path may end in `:VARIABLE`, to choose one of the file's variables or bands.
    grid : Grid
    what : str
        The keyword that the raster was given as, such as "probability_map". Errors carry it.
    nearest : bool
        Take the value of the raster's cell that holds each centre, as codes and angles need.
        Otherwise values are interpolated linearly.
    variable : str, optional
        The variable to read, where the path names none.
    gaps : str
        A sentence for the note, on what becomes of the cells that get no value.
    note : callable
        Takes a message about those cells, and about anything that was assumed.

    Returns
    -------
    numpy.ma.MaskedArray
        Floats shaped like the grid, or (ny, nx) for a map or a number on a 3D grid. Cells that the
        raster does not cover, or where it has no data, are masked.

    Raises
    ------
    InputError
        If the raster cannot be read, does not fit the grid, or gives no cell a value.
    """
    with _given_as(what):
        name, raster = _read(source, grid, what, nearest, variable, note)
        return _placed(raster, grid, name, nearest, gaps, note)


def active_on_grid(source: Source, grid: Grid, *, note: Note = log_note) -> NDArray[np.bool_]:
    """Find the cells within a file's polygons, or that a mask marks with a number above zero.

    Negative numbers are inactive, as in MODFLOW's IDOMAIN. A map holds for every layer.
    """
    if file := _file_of_polygons(source):
        with _given_as("active"):
            return np.broadcast_to(polygons.boundary(*file, grid, note), grid.shape).copy()
    values = on_grid(
        source, grid, what="active", nearest=True, gaps="They are inactive.", note=note
    )
    if negative := int((values < 0).sum()):
        problem = f"The mask's {negative:,} negative cells are inactive, and let no flow through."
        advice = "For IBOUND, give absolute values. To keep an IDOMAIN of -1, use the model's grid."
        note(Caution(problem, advice))
    return np.broadcast_to(values.filled(0) > 0, grid.shape).copy()


def regions_on_grid(
    source: Source, grid: Grid, *, note: Note = log_note
) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """Find the region of each cell, from polygons, a map of codes or a property of the grid.

    Returns
    -------
    index : array shaped like the grid
        Each cell's place in `names`, or -1 where it is in no region.
    names : tuple of str
        The polygons' names. A code has the name that its file gives it, or else its digits.
    """
    with _given_as("regions"):
        if file := _file_of_polygons(source):
            index, names = polygons.regions(*file, grid, note)
        else:
            index, names = _coded_regions(source, grid, note)
    return np.broadcast_to(index, grid.shape).copy(), names


def named_file(source: str | PathLike[str]) -> tuple[Path, str | None]:
    """Give the file and the variable that `FILE` or `FILE:VARIABLE` names."""
    file, colon, variable = fspath(source).rpartition(":")
    if colon and not isfile(source) and isfile(file):  # noqa: PTH113 (never raises)
        return Path(file), variable
    return Path(source), None


@contextmanager
def _given_as(keyword: str) -> Iterator[None]:
    """Make an error carry the keyword that its file was given as."""
    try:
        yield
    except InputError as error:
        error.field = keyword
        raise


def _file_of_polygons(source: Source) -> tuple[Path, str | None] | None:
    if not isinstance(source, str | PathLike):
        return None
    path, choice = named_file(source)
    return (path, choice) if polygons.holds_polygons(path) else None


def _coded_regions(
    source: Source, grid: Grid, note: Note
) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    name, raster = _read(source, grid, "regions", True, None, note)
    values = _placed(raster, grid, name, True, "They are in no region.", note)
    codes, places = np.unique(values.compressed(), return_inverse=True)
    if len(broken := codes[codes % 1 != 0]):
        raise InputError(
            f"{name} holds {broken[0]:.6g}, and a region's code is a whole number. Give a map of "
            "codes, or polygons."
        )
    known = {**raster.colours, **raster.names}
    labels = [known.get(code, str(code)) for code in map(int, codes)]
    names = tuple(dict.fromkeys(labels))
    index = np.full(values.shape, polygons.NO_REGION, np.int32)
    place_of = {label: place for place, label in enumerate(names)}
    index[~np.ma.getmaskarray(values)] = np.array([place_of[label] for label in labels])[places]
    return index, names


def _placed(
    raster: Raster, grid: Grid, name: str, nearest: bool, gaps: str, note: Note
) -> np.ma.MaskedArray:
    """Lay a raster on the grid, by its georeference or cell for cell."""
    frame = _georeference(raster, grid, name, note)
    if frame is None:
        values = _cell_for_cell(raster, grid, name)
        covered = np.ones(values.shape, bool)
    else:
        values, covered = _sampled(raster, frame, grid, name, nearest, note)
    _report(values, covered, grid, name, gaps, note)
    return values


def _read(
    source: Any, grid: Grid, what: str, codes: bool, variable: str | None, note: Note
) -> tuple[str, Raster]:
    if isinstance(source, str | PathLike):
        path, chosen = named_file(source)
        size = (*grid.size, 1)[:3]
        more: Any = {"sharpen": codes, "grid_size": size, "will_project": bool(grid.crs)}
        raster = read_raster(path, None, chosen or variable, note, **more)
        values = without_no_data(raster.values, str(path), note, named=raster.names, codes=False)
        return str(path), replace(raster, values=values)
    try:
        array: Any = np.ma.asarray(source, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a file, a number or an array of numbers.") from error
    if isinstance(source, Real):
        return what, Raster(masked(np.full((1, *grid.shape[-2:]), float(source)), ()))
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(f"{what} is shaped {array.shape}. Give an array shaped {grid.shape}.")
    return what, Raster(masked(array.filled(np.nan).reshape(-1, *array.shape[-2:]), ()))


def _georeference(raster: Raster, grid: Grid, name: str, note: Note) -> Grid | None:
    """Tell where the raster lies, or None if it lies on the grid."""
    if raster.warped:
        raise InputError(
            f"The cells of {name} are not equal rectangles in straight rows, so it cannot be "
            "placed. Resample it to a regular raster, as with `gdalwarp`."
        )
    frame = raster.grid
    if frame is None or not raster.nominal or not _fits(raster.values.shape, grid):
        return frame
    if 1 in frame.size[:2] and len(grid.size) == 2:  # A vertical section.
        return None
    axes = 2 if len(raster.values) == 1 else 3
    cell, origin = np.array(frame.cell[:axes]), np.array(frame.origin[:axes])
    if (cell == 1).all() and np.isin(origin, (-0.5, 0, 0.5)).all() and not frame.rotation:
        return None
    # Some programs state the first cell's centre, others its corner, and some no position at all.
    shift = (origin - grid.origin[:axes]) / cell
    if np.allclose(cell, grid.cell[:axes]) and any(np.allclose(shift, s) for s in (-0.5, 0.5)):
        return None
    if not origin.any() and not _flattened(frame, axes).locate(_points(grid, axes))[1].any():
        text = f"{name} starts at (0, 0), away from the grid, so it was laid on it cell for cell."
        note(Understood(text, "Maps", name))
        return None
    return frame


def _fits(shape: tuple[int, ...], grid: Grid) -> bool:
    """Tell whether it is the grid's volume, its map, or a section that stands for a 2D grid."""
    section = 1 in shape[1:] and (shape[0], shape[1] * shape[2]) == grid.shape
    return section or shape in (grid.shape, (1, *grid.shape[-2:]))


def _cell_for_cell(raster: Raster, grid: Grid, name: str) -> np.ma.MaskedArray:
    values = raster.values
    if isinstance(grid, CornerPointGrid):
        if raster.unoriented:  # It was read as if K ran from the top, and J to the north.
            values = np.ma.asarray(grid.file_order(values[::-1]))
        if len(values) == grid.source.whole_layers:
            values = np.ma.asarray(grid.cut(values))
    if not _fits(values.shape, grid):
        size = values.shape[::-1] if len(values) > 1 else values.shape[:0:-1]
        turned = size[::-1] in (grid.size, grid.size[:2])
        fix = "Transpose it: x is an array's last axis." if turned else "Give one of that size."
        raise InputError(
            f"{name} has {_spelled(size)} cells and no georeference, and the grid has "
            f"{_spelled(grid.size)}. {fix}"
        )
    shape = grid.shape if values.size == grid.cells else grid.shape[-2:]
    return np.ma.masked_array(values.data.astype(float), np.ma.getmaskarray(values)).reshape(shape)


def _sampled(
    raster: Raster, frame: Grid, grid: Grid, name: str, nearest: bool, note: Note
) -> tuple[np.ma.MaskedArray, NDArray[np.bool_]]:
    """Give the values at the cells' centres, and whether the raster reaches each."""
    layers, layered = len(raster.values), len(frame.size) == 2
    if layers > 1 and (len(grid.size) == 2 or (layered and layers != grid.size[2])):
        raise InputError(
            f"{name} has {layers} layers, and the grid has {_spelled(grid.size)} cells. Give a "
            "map, or one layer for each of the grid's."
        )
    axes = 2 if layers == 1 or layered else 3
    frame = _flattened(frame, axes)
    points = _points(grid, axes)
    if axes == 2 and raster.crs and grid.crs and raster.crs != grid.crs:
        points = _in_system_of(raster, points, grid, name, note)
    index, covered = frame.locate(points)
    if not covered.any():
        fix = "Check that it is in the grid's coordinates and units."
        if raster.degrees and not (raster.crs and grid.crs):
            fix = "Project it from degrees to the grid's coordinates and units."
        if raster.crs and not grid.crs:
            fix += " With the grid's own system as `crs`, it is projected for you."
        raise InputError(
            f"{name} lies outside the grid: it spans {_span(frame.bounds())}, and the grid's "
            f"cells {_span(points)}. {fix}"
        )
    # A first axis holds the layers that are read one by one.
    stack = raster.values[np.newaxis] if axes == 3 else raster.values
    values = stack[:, *np.moveaxis(index, -1, 0)].astype(float)
    if not nearest:
        positions = frame.to_cells(points)[..., ::-1] - 0.5
        np.asarray(values)[:] = [_interpolated(layer, positions) for layer in stack]
    values = np.ma.masked_array(values.data, np.ma.getmaskarray(values) | ~covered)
    shape = grid.shape if values.size == grid.cells else grid.shape[-2:]
    return values.reshape(shape), np.broadcast_to(covered, values.shape).reshape(shape)


def _in_system_of(
    raster: Raster, points: NDArray[np.float64], grid: Grid, name: str, note: Note
) -> NDArray[np.float64]:
    """Take the grid's points to the raster's coordinate system, so that it is resampled once."""
    own, theirs = crs.system(raster.crs), crs.system(grid.crs)
    if crs.is_same(own, theirs):
        return points
    text = f"Projected {name} from {crs.title(own)} to {crs.title(theirs)}."
    if own.is_projected and not raster.unit and crs.map_unit(own) != crs.map_unit(theirs):
        advice = f"If they are heights, state their unit, or give them in {crs.map_unit(theirs)}."
        note(Caution(f"{text} The two differ in unit, and its values were not converted.", advice))
    else:
        note(Understood(text, "Maps", name))
    return crs.transformed(points, theirs, own, name, note)


def _interpolated(layer: np.ma.MaskedArray, positions: NDArray[Any]) -> NDArray[np.float64]:
    """Interpolate linearly between the centres that have data, so that a gap does not spread."""
    from scipy.ndimage import map_coordinates

    at = np.moveaxis(np.nan_to_num(positions).clip(0, np.array(layer.shape) - 1), -1, 0)
    at = np.where(np.abs(at - at.round()) < _ROUNDING, at.round(), at)
    known = layer.compressed().astype(float) if layer.count() else np.zeros(1)
    # The least value is taken off, so that a flat raster stays exactly flat.
    parts = np.ma.filled(layer.astype(float) - known.min(), 0), 1.0 - np.ma.getmaskarray(layer)
    total, weight = (map_coordinates(part, at, order=1, mode="nearest") for part in parts)
    return np.minimum(known.min() + total / np.maximum(weight, _ROUNDING), known.max())


def _report(
    values: np.ma.MaskedArray,
    covered: NDArray[np.bool_],
    grid: Grid,
    name: str,
    gaps: str,
    note: Note,
) -> None:
    """Say which of the grid's active cells got no value."""
    wanted = np.ones(values.shape, bool) if grid.active is None else grid.active
    wanted = np.asarray(wanted.any(axis=0)) if wanted.ndim > values.ndim else wanted
    lacking = np.ma.getmaskarray(values) & wanted
    if lacking.sum() == wanted.sum():
        raise InputError(
            f"{name} has no data in any cell of the grid. Check that it is this area's."
        )
    unit = "cells" if values.ndim == len(grid.size) else "columns"
    for verb, cells in (
        ("does not cover", lacking & ~covered),
        ("has no data in", lacking & covered),
    ):
        if count := int(cells.sum()):
            where = _span(_points(grid, values.ndim)[cells])
            share = f"{count:,} of the grid's {wanted.sum():,} {unit} ({count / wanted.sum():.0%})"
            text = f"{name} {verb} {share}, within {where}. {gaps}".strip()
            if verb == "does not cover":
                note(Caution(text, "Check that it is in the grid's coordinates."))
            else:
                note(Understood(text, "Maps", name))


def _points(grid: Grid, axes: int) -> NDArray[np.float64]:
    """Give the centres of the columns or of the cells."""
    return grid.columns() if axes == 2 else grid.centres()


def _flattened(frame: Grid, axes: int) -> Grid:
    return Grid(frame.size[:axes], frame.origin[:axes], frame.cell[:axes], frame.rotation)


def _span(points: NDArray[np.float64]) -> str:
    columns = points.reshape(-1, points.shape[-1]).T
    return ", ".join(
        f"{axis} {np.nanmin(along):.7g} to {np.nanmax(along):.7g}"
        for axis, along in zip("xyz", columns, strict=False)
    )


def _spelled(size: tuple[int, ...]) -> str:
    return " x ".join(map(str, size))
