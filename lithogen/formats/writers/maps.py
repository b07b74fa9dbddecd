"""An ensemble's maps as files: one GeoTIFF or Irap surface each."""

import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError, OutputError
from lithogen.formats.rasters.surfaces import IRAP_MARK, IRAP_UNDEFINED
from lithogen.formats.writers import geotiff
from lithogen.formats.writers.settings import Settings, with_known_names
from lithogen.geology import Grid
from lithogen.keywords import ROCK
from lithogen.messages import Note, Understood, log_note, quoted
from lithogen.properties.maps import ensemble_maps, upright_plan
from lithogen.results.contents import Results
from lithogen.system.files import atomic, make_folder, together

_Floats = NDArray[np.float64]
_UNDEFINED_IN_BINARY = 1e30
_VALUES_A_LINE = 6


def check_map_path(path: str | PathLike[str]) -> None:
    """Refuse a name whose extension is of no format of maps."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise OutputError(
            f"Cannot tell the format of the maps {path}. End it in .tif for GeoTIFF, .irap for "
            "Irap as text, or .gri for binary Irap."
        )


def write_maps(
    results: Results,
    paths: str | PathLike[str] | Sequence[str | PathLike[str]],
    only: str | Sequence[str] = (),
    *,
    note: Note = log_note,
    **settings: Any,
) -> list[Path]:
    """Write each map beside each path, with its name added. This is `Ensemble.save_maps`."""
    stems = list(map(Path, [paths] if isinstance(paths, str | PathLike) else paths))
    for stem in stems:
        check_map_path(stem)
    results, system = _with_settings(results, settings)
    raster, maps = ensemble_maps(results, [only] if isinstance(only, str) else only)
    raster = Grid(raster.size, raster.origin, raster.cell, raster.rotation, crs=system)
    names = _file_names(list(maps))
    written = []
    with together():
        for stem in dict.fromkeys(stems):
            make_folder(stem.parent)
            for name, values in zip(names, maps.values(), strict=True):
                written.append(stem.with_stem(f"{stem.stem}_{name}"))
                with atomic(written[-1]) as scratch:
                    _WRITERS[stem.suffix.lower()](scratch, raster, values, name)
    if upright_plan(results.grid) is None:
        text = f"The grid's columns are not upright, equal rectangles, so the maps have {raster}."
        note(Understood(text, "Maps"))
    return written


def _with_settings(results: Results, settings: dict[str, Any]) -> tuple[Results, str]:
    """Give the ensemble any rock that is stated now, and find the maps' coordinate system."""
    known = (*ROCK.names, "epsg")
    if others := [name for name in settings if name not in known]:
        raise InputError(f"Maps have no setting {quoted(others[0])}. They take {', '.join(known)}.")
    given = Settings(**with_known_names(settings, results.legend, results.aliases))
    given.check(results.variable, results.grid, len(results))
    geotiff.check_system(system := given.crs(results.grid))
    return replace(results, rock={**results.rock, **given.rock_by_code(results.legend)}), system


def _file_names(keys: Sequence[tuple[str, ...]]) -> list[str]:
    """Join each map's words into a name that any system takes, and that no other map has."""
    names: dict[str, str] = {}
    for key in keys:
        name = stem = "_".join(re.sub(r"\W+", "-", word) for word in key if word)
        count = 1
        while name.casefold() in names:
            count += 1
            name = f"{stem}_{count}"
        names[name.casefold()] = name
    return list(names.values())


def _irap_header(raster: Grid) -> tuple[tuple[Any, ...], ...]:
    """Make the three records of the header. Irap's nodes are the pixels' centres."""
    (nx, ny), (dx, dy) = raster.size, raster.cell
    x, y = raster.to_world((0.5, 0.5)).tolist()
    return (
        (IRAP_MARK, ny, x, x + dx * (nx - 1), y, y + dy * (ny - 1), dx, dy),
        (nx, raster.rotation % 360, x, y),
        (0,) * 7,
    )


def _write_irap(path: Path, raster: Grid, values: _Floats, name: str) -> None:
    if (values >= IRAP_UNDEFINED).any():
        raise OutputError(
            f"The map {name} reaches {np.nanmax(values):.3g}, which Irap's text takes for no data. "
            "Write .gri or .tif."
        )
    (mark, ny, *extent, dx, dy), *others = _irap_header(raster)
    numbers = np.nan_to_num(values, nan=IRAP_UNDEFINED).ravel().tolist()
    with path.open("w", newline="\n") as file:
        for line in ((mark, ny, dx, dy), extent, *others):
            print(*(f"{number:.15g}" for number in line), file=file)
        for start in range(0, len(numbers), _VALUES_A_LINE):
            print(*(f"{one:.7g}" for one in numbers[start : start + _VALUES_A_LINE]), file=file)


def _write_binary_irap(path: Path, raster: Grid, values: _Floats, name: str) -> None:
    """Write Fortran records: the header's three, and one for each row."""
    header = zip((">2i6f", ">i3f", ">7i"), _irap_header(raster), strict=True)
    records = [struct.pack(layout, *numbers) for layout, numbers in header]
    rows = np.nan_to_num(values, nan=_UNDEFINED_IN_BINARY).astype(">f4")
    with path.open("wb") as file:
        for record in (*records, *(row.tobytes() for row in rows)):
            length = len(record).to_bytes(4)
            file.write(length + record + length)


_WRITERS: dict[str, Callable[[Path, Grid, _Floats, str], None]] = {
    ".tif": geotiff.write_map,
    ".tiff": geotiff.write_map,
    ".irap": _write_irap,
    ".gri": _write_binary_irap,
}
