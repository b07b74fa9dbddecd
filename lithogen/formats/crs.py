"""Coordinate reference systems: giving a grid its own, and taking points from one to another.

x is always the easting or the longitude, as in GIS programs, whatever order a system's definition
gives its axes. Heights are never changed.
"""

import math
import warnings
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats._support import optional
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import METRES
from lithogen.messages import Caution, Note, quoted, shorten

WGS84 = "EPSG:4326"
"""The longitude and latitude of GPS and of GeoJSON."""
STATE_IT = 'State the grid\'s coordinate system, as in `crs="EPSG:32632"`.'
SAME_FOOT = 1e-4
"""The surveyors' many feet agree to this share."""
_AnyGrid = TypeVar("_AnyGrid", bound=Grid)


def system(stated: object, field: str | None = None) -> Any:
    """Look up an EPSG code, with or without "EPSG:", a PROJ string or WKT, as a `pyproj.CRS`."""
    pyproj = optional("pyproj", "A coordinate system")
    text = str(stated).strip()
    try:
        found = pyproj.CRS(f"EPSG:{text}" if text.isdecimal() else text).to_2d()
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{quoted(text)} is no coordinate system. Give its EPSG code, as in EPSG:32632.", field
        ) from error
    return found


def projected_system(stated: object, field: str | None = None) -> Any:
    """Look up a system that a grid can be in: one whose coordinates are lengths on a map."""
    found = system(stated, field)
    if not found.is_projected:
        raise InputError(
            f"{title(found)} gives no lengths on a map, and a grid needs them. Give a projected "
            "system, such as the area's UTM zone.",
            field,
        )
    return found


def title(found: Any) -> str:
    """Name a system for a message, as in "NAD83 / UTM zone 10N (EPSG:26910)"."""
    code = found.to_epsg()
    return f"{shorten(found.name)} (EPSG:{code})" if code else shorten(found.name)


def map_unit(found: Any) -> str:
    """Give a projected system's unit, as a key of `METRES`."""
    axis = found.axis_info[0]
    for unit, metres in METRES.items():
        if math.isclose(axis.unit_conversion_factor, metres, rel_tol=SAME_FOOT):
            return unit
    raise InputError(
        f"{title(found)} is in the unit {quoted(axis.unit_name)}. Give a system in metres or feet."
    )


def with_crs(grid: _AnyGrid, stated: object, project: object = None) -> _AnyGrid:
    """Return the grid with the coordinate system that the user says it is in. No cell moves.

    A user who takes the wells to a system with `project` has said so too, but nothing of the unit
    of the grid's heights.
    """
    if stated is None:
        if grid.crs or project is None or is_utm(project):
            return grid
        return _described(grid, projected_system(project, "project"), grid.unit)
    found = projected_system(stated, "crs")
    if grid.crs:
        if not is_same(system(grid.crs), found):
            raise InputError(
                f"The grid's own file is in {title(system(grid.crs))}, not in {title(found)}. "
                "Leave out `crs`, or correct the file.",
                "crs",
            )
        return grid
    unit = map_unit(found)
    if grid.unit not in ("", unit):
        raise InputError(
            f"The grid's lengths are in {grid.unit}, and {title(found)} is in {unit}. Give a "
            f"system in {grid.unit} as `crs`, or state the system in the grid's own file.",
            "crs",
        )
    # Metres are left unsaid, since a map in metres may well hold heights in feet.
    return _described(grid, found, grid.unit if unit == "m" else unit)


def _described(grid: _AnyGrid, found: Any, unit: str) -> _AnyGrid:
    name = f"EPSG:{code}" if (code := found.to_epsg()) else found.to_wkt()
    if isinstance(grid, CornerPointGrid):
        return grid.changed(crs=name, unit=unit)
    return type(grid)(grid.size, grid.origin, grid.cell, grid.rotation, unit=unit, crs=name)


def is_utm(stated: object) -> bool:
    """Tell whether the user leaves the system to the points, whose UTM zone it then is."""
    return str(stated).casefold() == "utm"


def is_same(one: Any, other: Any) -> bool:
    """Tell whether two systems are one, however their files spell them."""
    code = one.to_epsg()
    return bool(one.equals(other, ignore_axis_order=True) or (code and code == other.to_epsg()))


def may_be_degrees(points: NDArray[np.float64]) -> bool:
    """Tell whether all points (x, y) lie within the range of longitude and latitude."""
    return not (np.abs(points) > (360, 90)).any()


def transformed(
    points: NDArray[np.float64], source: Any, target: Any, name: str, note: Note
) -> NDArray[np.float64]:
    """Take points shaped (..., 2) from one system to another. NaN stays NaN."""
    pyproj = optional("pyproj", "A coordinate system")
    flat = points.reshape(-1, 2)
    known = ~np.isnan(flat).any(axis=1)
    moved = np.full(flat.shape, np.nan)
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{name} cannot be taken from {title(source)} to {title(target)}: no way between the "
            "two is known. Check both systems."
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # pyproj takes one point for a number.
        moved[known] = np.column_stack(transformer.transform(*flat[known].T))
    if not np.isfinite(moved[known]).all():
        raise InputError(
            f"{name} cannot be taken from {title(source)} to {title(target)}: it lies beyond "
            "where they hold. Check both systems, and that x is the easting or the longitude."
        )
    if known.any() and _ignores_datum(transformer):
        problem = f"No shift between the datums of {title(source)} and {title(target)} is known "
        problem += f"where {name} lies. With an old datum, it may be 100 m or more off."
        note(Caution(problem, "Check both systems, or project it in a GIS."))
    return moved.reshape(points.shape)


def _ignores_datum(transformer: Any) -> bool:
    """Tell whether PROJ fell back on what it calls a ballpark transformation."""
    is_chosen_by_point = transformer.name == "unknown"
    used = transformer.get_last_used_operation() if is_chosen_by_point else transformer
    return "ballpark" in used.description.casefold()
