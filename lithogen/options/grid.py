"""Options that give the grid."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lithogen.errors import InputError
from lithogen.keywords import GRID, SURFACES, by_name
from lithogen.options.text import add_options, given_keywords, noting
from lithogen.options.wells import read_wells

if TYPE_CHECKING:
    from lithogen.geology import Grid, Measurements, ModelInfo, Wells

_NEEDS = {"map_view": "grid_from", "zone": "grid_from", "top": "base", "base": "top"}
_NEEDS |= dict.fromkeys(("fine_cell", "fine_layers"), "grid_from")
_NEEDS |= dict.fromkeys(("layering", "layers", "thickness", "surface_z", "pinch_out"), "top")


def add_grid_options(parser: argparse.ArgumentParser) -> None:
    add_options(parser, GRID, SURFACES)


def read_wells_and_grid(
    arguments: argparse.Namespace, model: ModelInfo
) -> tuple[Wells | Measurements | None, Grid]:
    """Read the wells and the grid. With no grid given, fit one around any wells and print it."""
    return read_wells_on(arguments, model, *read_grid(arguments, model))


def read_grid(
    arguments: argparse.Namespace, model: ModelInfo
) -> tuple[Grid | None, dict[str, Any]]:
    """Read the grid, or give None if it is to be fitted, and the wells' `whole` and `active`."""
    from lithogen.formats.grids.read import zone_of
    from lithogen.formats.rasters.placed import active_on_grid
    from lithogen.geology import Grid

    _check_companions(arguments)
    more: dict[str, Any] = {}
    if arguments.top is not None:
        grid: Grid = _grid_from_surfaces(arguments)
    elif arguments.grid_from:
        grid = _grid_from_file(arguments, bool(arguments.map_view))
        if arguments.zone and not arguments.map_view:
            more["whole"], grid = grid, zone_of(grid, arguments.zone)
    elif arguments.grid or arguments.wells is None:
        frame = arguments.origin, arguments.cell, arguments.rotation or 0.0
        grid = _with_crs(Grid(arguments.grid or model.usual_size, *frame), arguments)
    else:
        return None, more
    if model.axes not in (0, len(grid.size)):  # A model with no axes takes the grid's.
        flatten = ", or --map-view" if model.axes == 2 and arguments.grid_from else ""
        raise InputError(
            f"The model {model.name} is {model.axes}D and the grid is {len(grid.size)}D. Give "
            f"{model.axes} grid sizes{flatten}, or another --model; `lithogen info` lists them."
        )
    if vars(arguments).get("active") and arguments.wells is not None:
        # The wells and the request share the mask. Its file stays listed, as an input.
        arguments.active_file = arguments.active
        with suppress(InputError):  # The request reports a bad mask, after the outputs' checks.
            mask = active_on_grid(arguments.active, grid, note=noting(arguments))
            more["active"] = arguments.active = mask
    return grid, more


def read_wells_on(
    arguments: argparse.Namespace, model: ModelInfo, grid: Grid | None, more: dict[str, Any]
) -> tuple[Wells | Measurements | None, Grid]:
    """Read any wells onto what `read_grid` gave, or onto a grid that is fitted around them."""
    from lithogen import formats
    from lithogen.geology import Grid

    if grid is not None:
        return None if arguments.wells is None else read_wells(arguments, model, grid, **more), grid
    arguments.project = arguments.project or arguments.crs
    wells = read_wells(arguments, model, None)
    frame = arguments.origin, arguments.cell, arguments.rotation or 0.0
    grid = Grid.around(wells.points, *frame, axes=model.axes, size=model.fixed_size)
    grid = _with_crs(grid, arguments)
    print(f"Fitted a grid around the wells: {grid}")
    return formats.read_wells(wells, legend=model.legend, grid=grid, note=noting(arguments)), grid


def _check_companions(arguments: argparse.Namespace) -> None:
    given, declared = given_keywords(arguments, GRID, SURFACES).keys(), by_name([GRID, SURFACES])
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            option, other = declared[name].option, declared[needed].option
            raise InputError(f"{option} needs {other}. Add it, or drop this.")
    if {"top", "zone"} <= given:
        raise InputError("--top and --base make one zone. Drop them, or drop --zone.")


def _grid_from_file(arguments: argparse.Namespace, map_view: bool) -> Grid:
    from lithogen import formats

    for option in ("grid", "cell"):
        if getattr(arguments, option) is not None:
            raise InputError(f"--grid-from gives the whole grid. Drop it, or drop --{option}.")
    path, zone = arguments.grid_from, arguments.zone if map_view else None
    place = {
        key: vars(arguments)[key] for key in ("origin", "rotation", "fine_cell", "fine_layers")
    }
    grid = formats.read_grid(path, zone=zone, map_view=map_view, note=noting(arguments), **place)
    return _with_crs(grid, arguments)


def _grid_from_surfaces(arguments: argparse.Namespace) -> Grid:
    from lithogen.formats.grids.surfaces import layered_grid, map_and_layers

    if arguments.grid_from:
        plan: Grid | None = _grid_from_file(arguments, map_view=True)
        layers, thickness = arguments.layers, arguments.thickness
    else:
        frame = arguments.grid, arguments.origin, arguments.cell, arguments.rotation
        plan, layers, thickness = map_and_layers(*frame, arguments.layers, arguments.thickness)
    grid = layered_grid(
        arguments.top,
        arguments.base,
        plan and _with_crs(plan, arguments),
        arguments.layering or "proportional",
        layers=layers,
        thickness=thickness,
        surface_z=arguments.surface_z,
        pinch_out=bool(arguments.pinch_out),
        note=noting(arguments),
    )
    return _with_crs(grid, arguments)


def _with_crs(grid: Grid, arguments: argparse.Namespace) -> Grid:
    from lithogen.formats.crs import with_crs

    return with_crs(grid, arguments.crs, vars(arguments).get("project"))
