"""A grid from any file that has one."""

import re
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from lithogen.errors import InputError
from lithogen.formats import _text, npz
from lithogen.formats._support import reading
from lithogen.formats.grids import eclipse, modflow, roff
from lithogen.formats.grids.mesh import Mesh
from lithogen.formats.rasters.images import read_raster
from lithogen.geology import Grid, pillars, refinement
from lithogen.geology.corner_point import CornerPointGrid, Source
from lithogen.messages import Caution, Note, Understood, log_note
from lithogen.results.contents import Results

_Reader = Callable[[Path, Note], CornerPointGrid | Mesh]
_BY_SUFFIX: dict[str, _Reader] = {
    **dict.fromkeys((".grdecl", ".data", ".inc"), eclipse.read_text),
    **dict.fromkeys((".egrid", ".fegrid", ".bgrdecl"), eclipse.read_binary),
    **dict.fromkeys((".roff", ".roffbin", ".roffasc"), roff.read),
    **dict.fromkeys((".nam", ".dis", ".grb", ".disv", ".disu"), modflow.read),
}
_BY_CONTENT: dict[bytes, _Reader] = {
    rb"\Aroff-(bin|asc)": roff.read,
    rb"\A\0\0\0\x10(FILEHEAD|SPECGRID|MAPUNITS|MAPAXES |GRIDUNIT)": eclipse.read_binary,
    rb"\A\s*'FILEHEAD'": eclipse.read_binary,
    rb"(?m)^(SPECGRID|DIMENS)\s*(--.*)?$": eclipse.read_text,
}
_EXPECTED = "Give a ROFF, GRDECL, EGRID, MODFLOW or .npz file, or a raster with a georeference."


def read_grid(
    path: str | PathLike[str],
    *,
    zone: str | None = None,
    map_view: bool = False,
    origin: Sequence[float] | None = None,
    rotation: float | None = None,
    fine_cell: Sequence[float] | None = None,
    fine_layers: int | Sequence[int] | None = None,
    note: Note = log_note,
) -> Grid:
    """Read the grid of a modelling package, a simulator, a raster or an ensemble.

    Parameters
    ----------
    path : str or path
        A ROFF, GRDECL or EGRID file, an Eclipse deck, a MODFLOW model's name file, folder, .dis or
        .disv file, an ensemble's .npz, or a raster with a georeference.
    zone : str, optional
        Take only this zone, by its name or as layers "K1:K2", counted from 1 as the file does.
    map_view : bool
        Take only the map, as a 2D grid. Its cells must be equal rectangles.
    origin, rotation : (x, y) and float, optional
        For a file whose grid starts at (0, 0): where that corner lies, and the degrees by which the
        grid is turned anticlockwise about it.
    fine_cell : (dx, dy) or (dx, dy, dz), optional
        Split the file's cells into equal parts of about this size. A DISV grid needs it, and is
        covered with rectangles.
    fine_layers : int or sequence of int, optional
        Split each layer into so many, in place of a third size. Give one number, or one for each
        of the file's layers. A MODFLOW model's layers become the zones Layer1, Layer2 and so on.
    note : callable
        Takes each message on what was assumed. By default, it is logged.

    Returns
    -------
    Grid
        A `CornerPointGrid`, unless the cells are equal boxes and the file says no more about them.
        A file with one layer of equal rectangles gives a 2D grid.

    Raises
    ------
    InputError
        If the file holds no grid, is damaged, or has no such zone.

    Examples
    --------
    >>> from pathlib import Path
    >>> deck = "DIMENS\\n2 1 3 /\\nDXV\\n50 80 /\\nDY\\n6*50 /\\nDZ\\n6*2 /\\nTOPS\\n1500 1504 /"
    >>> _ = Path("field.grdecl").write_text(deck)
    >>> print(lithogen.formats.read_grid("field.grdecl", zone="2:3"))
    2 x 1 x 2 corner-point cells of about 65 x 50 x 2
    """
    grid = _finer(read_as_it_is(path, origin, rotation, note), fine_cell, fine_layers, path, note)
    if zone is not None:
        grid = zone_of(grid, zone)
    if not isinstance(grid, CornerPointGrid):
        return grid.map_view() if map_view or grid.size[2:] == (1,) else grid
    if map_view or (grid.size[2] == 1 and zone is None):
        if plan := pillars.box(grid.pillars, grid.elevations, axes=2):
            _note_what_a_map_loses(grid, path, note)
            unit = "" if grid.unit == "m" else grid.unit
            return Grid(plan.size, plan.origin, plan.cell, plan.rotation, unit=unit, crs=grid.crs)
        if map_view:
            raise InputError(
                f"The columns of {path} are not equal rectangles in straight rows, so they make no "
                "map. Use a 3D model on the grid itself, or give `grid`, `origin` and `cell`.",
                "grid",
            )
    bare = grid.active is None and grid.source == Source() and len(grid.zones) + bool(zone) < 2
    if grid.regular and bare and grid.unit in ("", "m") and not grid.crs:
        return Grid(grid.size, grid.origin, grid.cell, grid.rotation)
    return grid


def zone_of(grid: Grid, zone: str) -> CornerPointGrid:
    if len(grid.size) == 2:
        raise InputError("The grid is a map, which has no zones. Leave out the zone.", "zone")
    return CornerPointGrid.of(grid).zone(zone)


def read_as_it_is(
    path: str | PathLike[str], origin: Sequence[float] | None, rotation: float | None, note: Note
) -> Grid | Mesh:
    """Read the file's grid with all that is known of it, even if it is a box or has one layer."""
    grid = _read_whole(Path(path), origin is not None, note)
    if origin is None and rotation is None:
        return grid
    return _placed(grid, path, (0, 0) if origin is None else origin, rotation or 0.0)


def _finer(
    grid: Grid | Mesh,
    cell: Sequence[float] | None,
    layers: int | Sequence[int] | None,
    path: object,
    note: Note,
) -> Grid:
    """Make the grid that `fine_cell` and `fine_layers` ask for, if they ask for any."""
    if isinstance(grid, Mesh):
        if cell is None:
            raise InputError(
                f"{path} is a DISV grid, and geology is drawn on rows and columns. Give their size "
                "with `fine_cell`. `lithogen upscale` then takes the results to the DISV cells.",
                "fine_cell",
            )
        coarse = grid.structured(refinement.checked_cell(cell))
    elif cell is None and layers is None:
        return grid
    else:
        coarse = CornerPointGrid.of(grid)
    fine = refinement.refined(coarse, cell, layers)
    note(Understood(f"The fine grid inside {path} has {fine}.", "Grid", str(path)))
    if cell is not None and (np.divide(cell[:2], fine.cell[:2]) > 2).any():
        problem = f"The cells of {path} are smaller than `fine_cell`, and they stay as they are."
        note(Caution(problem, "Give a smaller size, or none."))
    return fine


def _read_whole(path: Path, has_origin: bool, note: Note) -> Grid | Mesh:
    with reading(path, "a grid"):
        path = _name_file(path) if path.is_dir() and path.suffix != ".zarr" else path
        with path.open("rb") as file:
            head = file.read(2**16)
    readers = [read for mark, read in _BY_CONTENT.items() if re.search(mark, head)]
    foreign = not readers and _text.binary_format(head[:4096])
    if not foreign and (read := next(iter(readers), _BY_SUFFIX.get(path.suffix.lower()))):
        try:
            grid = read(path, note)
        except InputError as error:
            named = str(path.parent) in str(error) or path.name in str(error)
            raise InputError(str(error) if named else f"{path}: {error}", "grid") from error
        if not isinstance(grid, Mesh):
            _note_oddities(grid, path, note)
        if read is modflow.read and not has_origin and _starts_at_zero(grid):
            text = f"{path} states no origin, so its lower left corner is at (0, 0). To place it, "
            note(Understood(f"{text}give `origin` and any `rotation`.", "Grid", str(path)))
        return grid
    if path.suffix.lower() == ".npz":
        return npz.read(path, Results, None).grid
    raster = read_raster(path, None, None, note, expected=_EXPECTED, any_variable=True)
    if raster.grid is None:
        raise InputError(
            f"{path} does not say where its cells lie. Give `grid`, `origin` and `cell`.", "grid"
        )
    return raster.grid


def _starts_at_zero(grid: Grid | Mesh) -> bool:
    if isinstance(grid, Mesh):
        corners = grid.outlines.reshape(-1, 2)
        is_near = np.abs(corners).min(axis=0) < np.ptp(corners, axis=0)
        return not grid.is_placed and bool(is_near.all())
    corners = grid.nodes()[[0, 0, -1, -1], [0, -1, 0, -1]]
    return bool(np.abs(corners).max(axis=1).min() < 0.01 * grid.cell[0])


def _placed(
    grid: Grid | Mesh, path: object, origin: Sequence[float], rotation: float
) -> Grid | Mesh:
    if not _starts_at_zero(grid):
        raise InputError(f"{path} says where it lies. Leave out `origin` and `rotation`.", "grid")
    if len(origin) != 2:
        raise InputError(f"{path} has its own elevations. Give `origin` x and y alone.", "grid")
    return grid.moved(origin, rotation)


def _name_file(folder: Path) -> Path:
    names = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".nam")
    names = [path for path in names if path.name.lower() == "mfsim.nam"] or names
    if len(names) != 1:
        raise InputError(f"{folder} is a folder. Name the grid's file in it.", "grid")
    return names[0]


def _note_oddities(grid: CornerPointGrid, path: Path, note: Note) -> None:
    inverted = pillars.thickness(grid.elevations) < -4 * pillars.rounding(grid.elevations)
    if count := np.count_nonzero(inverted & grid.mask):
        problem = f"{count:,} active cells of {path} have their base above their top."
        note(Caution(problem, "They hold no well. Correct them, or make them inactive."))
    if (unit := grid.unit) not in ("", "m") or grid.source.grid_unit:
        text = f"The lengths of {path} are in {unit}."
        if own := grid.source.grid_unit:
            text = f"{path} has cells in {own} on a map in {unit}. All lengths are now in {unit}."
        note(Understood(f"{text} Give wells and sizes in {unit} too.", "Units", str(path)))


def _note_what_a_map_loses(grid: CornerPointGrid, path: object, note: Note) -> None:
    if grid.active is not None:
        problem = (
            f"The {np.count_nonzero(~grid.active):,} inactive cells of {path} count as active."
        )
        note(Caution(problem, "Give `active` to mask them."))
    if grid.source.rows_reversed:
        text = f"The rows of {path} run against y. Write GRDECL with `flip_y=True` to match them."
        note(Understood(text, "Grid", str(path)))
