"""Choosing a writer by extension, checking beforehand, and writing all files or none."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lithogen.errors import InputError, OutputError
from lithogen.formats import npz
from lithogen.formats._support import optional
from lithogen.formats.writers import geotiff, grdecl, gslib, modflow, netcdf, roff, vtk, zarr
from lithogen.formats.writers.settings import Settings, with_known_names, with_properties
from lithogen.geology import Band, Facies, Grid
from lithogen.geology.variable import Variable
from lithogen.messages import Caution, Note, first_few, log_note, quoted
from lithogen.properties.known import VERTICAL
from lithogen.results.contents import Results, select
from lithogen.system.files import SCRATCH_PREFIX, atomic, discard, scratch_path, together

_Write = Callable[[Results, Path, Settings], None]
_Parts = Callable[[Settings], Mapping[str, _Write]]


@dataclass(frozen=True)
class _Format:
    write: _Write
    settings: tuple[str, ...] = ()
    libraries: tuple[str, ...] = ()
    split_from: int = 4
    """On a grid with this many axes or more, each realization gets a file of its own."""
    value_bytes: tuple[float, float] = (0.25, 4)
    """Roughly what a facies code and a value take in the file. The default is for compression."""
    extra: str = "reservoir"
    grid_file: tuple[str, _Write] | None = None
    """The ending and the writer of the file that holds the grid, where it has one of its own."""
    beside: _Parts = lambda _: {}
    """The same for further files that each realization has."""
    boxes_only: bool = False
    needs: tuple[str, ...] = ()
    """Settings, of which at least one must be given."""
    holds: Callable[[str], bool] = lambda _: True
    """Whether it takes the property of that name."""

    def splits(self, grid: Grid, variable: Variable) -> bool:
        """Tell whether each realization gets a file of its own."""
        if self is _GEOTIFF and variable.width > 1:
            return True  # Its bands hold the colours, and so cannot hold the realizations.
        return len(grid.size) >= self.split_from


class _File(NamedTuple):
    path: Path
    write: _Write
    position: int | None = None
    """Of the realization that it holds, if it does not hold them all."""


def _write_npz(ensemble: Results, path: Path, settings: Settings) -> None:
    npz.write(ensemble, path)


def _write_picture(ensemble: Results, path: Path, settings: Settings) -> None:
    raise OutputError(f"Write the picture {path.suffix} with `Ensemble.save`.")


def _rock_include(settings: Settings) -> dict[str, _Write]:
    has_any = any(name in grdecl.INCLUDED for name in settings.names)
    return {".inc": grdecl.write_rock} if has_any and not settings.single else {}


def _rock_arrays(settings: Settings) -> dict[str, _Write]:
    return {
        modflow.ending(name): partial(modflow.write_array, name=name) for name in settings.names
    }


def _property_rasters(settings: Settings) -> dict[str, _Write]:
    return {f".{name.lower()}.tif": partial(geotiff.write, name=name) for name in settings.names}


_OF_EVERY_FORMAT = ("single", "properties")
_SPREAD = ("kv_kh", "rock_range", "layer")
_ANY_ROCK = ("porosity", "permeability", "conductivity", *_SPREAD)
_GSLIB = _Format(gslib.write, value_bytes=(2, 11))
_GEOTIFF = _Format(geotiff.write, ("flip_y", "epsg"), split_from=3, beside=_property_rasters)
_GRDECL = _Format(
    grdecl.write,
    ("porosity", "permeability", *_SPREAD, "flip_y"),
    split_from=2,
    value_bytes=(1, 11),
    grid_file=(".grid.grdecl", grdecl.write_grid),
    holds=lambda name: VERTICAL.get(name, name) != "conductivity",
)
_MODFLOW = _Format(
    modflow.write_array,
    ("conductivity", *_SPREAD),
    split_from=2,
    value_bytes=(2, 11),
    grid_file=(".grid.dis", modflow.write_dis),
    holds=lambda name: VERTICAL.get(name, name) != "permeability",
)
_ZARR = _Format(zarr.write, ("epsg",), ("xarray", "zarr"), extra="cluster")
_FORMATS = {
    ".npz": _Format(_write_npz, holds=lambda _: False),
    ".gslib": _GSLIB,
    ".sgems": _GSLIB,
    ".grdecl": replace(_GRDECL, beside=_rock_include),
    ".inc": replace(_GRDECL, write=grdecl.write_rock, needs=("porosity", "permeability")),
    ".roff": _Format(roff.write, _ANY_ROCK, ("roffio",), value_bytes=(4, 4)),
    ".mf6": replace(_MODFLOW, settings=("porosity", *_MODFLOW.settings), beside=_rock_arrays),
    ".npf": replace(
        _MODFLOW,
        write=modflow.write_npf,
        needs=("conductivity",),
        holds=lambda name: name == "conductivity",
    ),
    ".vti": _Format(vtk.write_image, _ANY_ROCK, value_bytes=(0.33, 5.4), boxes_only=True),
    ".vtu": _Format(vtk.write_unstructured, _ANY_ROCK, value_bytes=(0.33, 5.4)),
    ".vtk": _Format(vtk.write_legacy, _ANY_ROCK, value_bytes=(4, 4)),
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".nc": _Format(netcdf.write, ("epsg",), ("xarray", "h5netcdf", "h5py")),
    ".zarr": _ZARR,
    ".png": _Format(_write_picture, value_bytes=(0, 0), holds=lambda _: False),
}


def check_output(
    path: Path, legend: Sequence[Facies], bands: Sequence[Band], grid: Grid, n: int, **settings: Any
) -> None:
    """Raise whatever writing would, for an ensemble that is not drawn yet.

    Parameters
    ----------
    path : Path
        Its extension names the format.
    legend, bands : sequence of Facies, sequence of Band
        The model's. One of them is empty.
    grid : Grid
    n : int
        The number of realizations.
    **settings
        As for `Ensemble.save`.

    Raises
    ------
    InputError
        If a setting is wrong, or does not apply to the format.
    OutputError
        If the format cannot hold the ensemble, or the path cannot be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> legend = lithogen.load("fluvial").legend
    >>> lithogen.formats.check_output(Path("case.tif"), legend, (), lithogen.Grid((64, 64)), 100)
    """
    chosen, variable = _format(path), Variable.of(legend, bands)
    check_settings(path, chosen.settings, settings)
    given = _settings(path, settings)
    given.check(variable, grid, n)
    if chosen.needs and {*given.names}.isdisjoint(chosen.needs):
        options = " or ".join(f"`{name}`" for name in chosen.needs)
        raise InputError(f"A {path.suffix} file holds rock properties alone. Give {options}.")
    for library in chosen.libraries:
        optional(library, f"Writing {path.suffix}", chosen.extra)
    if "xarray" in chosen.libraries:
        netcdf.grid_mapping(given.crs(grid))
    if chosen.boxes_only and not grid.regular:
        raise OutputError(
            f"A {path.suffix} file holds equal boxes, and this grid's cells are not. Write .vtu, "
            ".roff, .grdecl or .nc, which keep their true positions."
        )
    if chosen.write is roff.write:
        roff.check(grid)
    split, solid = chosen.splits(grid, variable), len(grid.size) == 3
    if chosen is _GEOTIFF:
        geotiff.check(grid, given)
        if solid and variable.width > 1:
            raise OutputError("A GeoTIFF's bands hold layers or colours, not both. Write .nc.")
        if (grid.size[2] if solid else 1 if split else n) > geotiff.MOST_BANDS:
            raise OutputError(f"A GeoTIFF holds {geotiff.MOST_BANDS:,} bands at most. Write .nc.")
    if chosen.write in (modflow.write_array, modflow.write_npf) and variable.width > 1:
        raise OutputError("A MODFLOW array holds one number a cell, not colours. Write .nc.")
    for file in _files(path, variable, grid, range(1), given):
        check_path(file.path)


def output_files(
    path: Path, variable: Variable, grid: Grid, numbers: Sequence[int], **settings: Any
) -> list[Path]:
    """The files that the realizations with these numbers will be written to."""
    return [file.path for file in _files(path, variable, grid, numbers, _settings(path, settings))]


def settings_of(path: Path) -> tuple[str, ...]:
    """The settings that the path's format takes."""
    return (*_format(path).settings, *_OF_EVERY_FORMAT)


def output_bytes(path: Path, bands: Sequence[Band], grid: Grid, n: int, **settings: Any) -> int:
    """Estimate what an output will take on disk.

    Parameters
    ----------
    path, bands, grid, n, **settings
        As for `check_output`.

    Returns
    -------
    int
        Bytes, roughly.

    Examples
    --------
    >>> from pathlib import Path
    >>> lithogen.formats.output_bytes(Path("case.roff"), (), lithogen.Grid((100, 100)), 10)
    400000
    """
    chosen = _FORMATS.get(path.suffix.lower())
    code, value = chosen.value_bytes if chosen else (0, 0)
    given = _settings(path, settings)
    rock = len(given.names) * (value if given.varies or given.properties else code)
    each = (len(bands) * value or code) + rock
    return n * grid.cells * round(100 * each) // 100


def is_written(path: Path) -> bool:
    """Tell whether an output exists, as one file or as numbered files.

    Parameters
    ----------
    path : Path

    Returns
    -------
    bool

    Examples
    --------
    >>> from pathlib import Path
    >>> lithogen.formats.is_written(Path("absent.grdecl"))
    False
    """
    return path.exists() or _numbered(path, 0).exists()


def clear_scratch(path: Path) -> None:
    """Remove what a process that was killed while it wrote an output left half written.

    Parameters
    ----------
    path : Path
        The output.

    Examples
    --------
    >>> from pathlib import Path
    >>> lithogen.formats.clear_scratch(Path("case.npz"))
    """
    ours = rf"{SCRATCH_PREFIX}{re.escape(path.stem)}(\.grid\.\w+|(_\d{{4,}})?{_endings(path)})"
    for other in path.parent.glob(".*"):
        if re.fullmatch(ours, other.name):
            discard(other)


def check_settings(path: Path, allowed: Sequence[str], settings: dict[str, Any]) -> None:
    """Refuse a setting that the format would ignore.

    Parameters
    ----------
    path : Path
        The output.
    allowed : sequence of str
        The settings that its format takes. Every format takes `single` and `properties`.
    settings : dict

    Raises
    ------
    InputError
        It names the formats that do take the setting.

    Examples
    --------
    >>> from pathlib import Path
    >>> lithogen.formats.check_settings(Path("case.tif"), ["epsg"], {"epsg": 25832})
    """
    known = [entry.name for entry in fields(Settings)]
    for name, value in settings.items():
        if name not in known:
            raise InputError(f"There is no setting {quoted(name)}. Choose from {', '.join(known)}.")
        if value is not None and value is not False and name not in (*allowed, *_OF_EVERY_FORMAT):
            takers = [suffix for suffix, entry in _FORMATS.items() if name in entry.settings]
            raise InputError(
                f"`{name}` does not apply to {path.suffix}. Leave it out, or "
                f"write {' or '.join(takers)}."
            )


def check_path(path: Path) -> None:
    """Make sure that a file can be written, by trying its folder with a scratch file.

    Parameters
    ----------
    path : Path

    Raises
    ------
    OutputError
        If the folder is missing or read-only, or the path is a folder or too long.

    Examples
    --------
    >>> from pathlib import Path
    >>> lithogen.formats.check_path(Path("report.html"))
    """
    try:
        if _FORMATS.get(path.suffix.lower()) is _ZARR:
            zarr.check_replaceable(path)
        elif path.exists() and not path.is_file():
            raise OutputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        if not path.parent.is_dir():
            raise OutputError(f"Cannot write {path}: there is no folder {path.parent}. Make it.")
        scratch = scratch_path(path)
        scratch.touch(exist_ok=False)
        scratch.unlink()
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def write_ensemble(
    ensemble: Results, path: str | os.PathLike[str], *, note: Note = log_note, **settings: Any
) -> list[Path]:
    """Write an ensemble in the format that the extension names. This is `Ensemble.save`.

    No file is put in place until all are whole.

    Parameters
    ----------
    ensemble : Ensemble
    path : path
    note : callable
        Takes each warning about the files. By default it is logged.
    **settings
        As for `Ensemble.save`.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    InputError, OutputError
        As `check_output` does, or if the disk fails.

    Examples
    --------
    >>> ensemble = lithogen.load("strebelle").sample((32, 32), n=2)
    >>> [path.name for path in lithogen.formats.write_ensemble(ensemble, "case.grdecl")]
    ['case.grid.grdecl', 'case_0000.grdecl', 'case_0001.grdecl']
    """
    path, grid, numbers = Path(path), ensemble.grid, ensemble.members.tolist()
    settings = with_known_names(settings, ensemble.legend, ensemble.aliases)
    settings = with_properties(settings, ensemble)
    check_output(path, ensemble.legend, ensemble.bands, grid, len(ensemble), **settings)
    given = _settings(path, settings)
    files = list(_files(path, ensemble.variable, grid, numbers, given))
    with together():
        for target, write, position in files:
            check_path(target)
            part = ensemble
            if position is not None:
                part = select(ensemble, slice(position, position + 1))
            with atomic(target) as scratch:
                write(part, scratch, given)
    written = [file.path for file in files]
    if path not in written and (stale := _left_over(path, written)):
        note(Caution(f"Left in place from an earlier run: {first_few(stale)}.", "Delete them."))
    if remark := _lost_geometry(path, grid):
        note(Caution(remark))
    return written


def _settings(path: Path, settings: Mapping[str, Any]) -> Settings:
    """Make the settings, with only those of the `properties` that the format holds."""
    chosen = _FORMATS.get(path.suffix.lower())
    held = [name for name in settings.get("properties") or () if chosen and chosen.holds(name)]
    return Settings(**{**settings, "properties": held})


def _files(
    path: Path, variable: Variable, grid: Grid, numbers: Sequence[int], settings: Settings
) -> Iterator[_File]:
    chosen = _format(path)
    if not chosen.splits(grid, variable):
        yield _File(path, chosen.write)
        for ending, write in chosen.beside(settings).items():
            yield _File(path.with_suffix(ending), write)
        return
    if chosen.grid_file and not settings.single and not _lost_geometry(path, grid):
        ending, write = chosen.grid_file
        if ending.endswith(path.suffix.lower()):
            ending = f".grid{path.suffix}"
        yield _File(path.with_suffix(ending), write)
    for position, number in enumerate(numbers):
        target = path if settings.single else _numbered(path, number)
        yield _File(target, chosen.write, position)
        for ending, write in chosen.beside(settings).items():
            yield _File(target.with_suffix(ending), write, position)


def _lost_geometry(path: Path, grid: Grid) -> str:
    """What to tell the user if the format holds the cells' values but cannot place them."""
    chosen = _format(path)
    if chosen is _GSLIB and not grid.regular:
        reason = "GSLIB cannot describe a corner-point grid"
    elif chosen.grid_file == _MODFLOW.grid_file and not modflow.holds(grid):
        reason = "MODFLOW's DIS needs upright columns in straight rows, with no gaps between layers"
    else:
        return ""
    return (
        f"{reason}, so {path} has the cells' values but not their positions. Write .vtu for both."
    )


def _format(path: Path) -> _Format:
    if path.suffix.lower() not in _FORMATS:
        raise OutputError(
            f"Cannot tell the format of {path} from its extension. End it in {', '.join(_FORMATS)}."
        )
    return _FORMATS[path.suffix.lower()]


def _numbered(path: Path, index: int) -> Path:
    return path.with_stem(f"{path.stem}_{index:04}")


def _endings(path: Path) -> str:
    """A pattern for the endings of a realization's files."""
    rasters = dict.fromkeys([".tif", ".tiff"], r"|\.\w+\.tif")
    others = {".grdecl": r"|\.inc", ".mf6": r"|\.\w+\.mf6", **rasters}
    return f"({re.escape(path.suffix)}{others.get(path.suffix.lower(), '')})"


def _left_over(path: Path, written: Collection[Path]) -> list[str]:
    numbered = re.compile(rf"{re.escape(path.stem)}_\d{{4,}}{_endings(path)}")
    others = set(path.parent.glob("*")) - set(written)
    return sorted(other.name for other in others if numbered.fullmatch(other.name))
