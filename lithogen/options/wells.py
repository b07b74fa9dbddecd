"""Options that give the wells."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lithogen.errors import InputError
from lithogen.messages import respelled
from lithogen.options.text import add_options, given_keywords, noting
from lithogen.well_keywords import WELLS

if TYPE_CHECKING:
    from lithogen.geology import Grid, Measurements, ModelInfo, SoftPoints, Wells

_SHARED_WITH_SOFT = ("facies", "grid_unit", "project", "project_from", "bad_rows")


def add_well_options(parser: argparse.ArgumentParser, name: str = "wells") -> None:
    formats = "CSV, xlsx, GSLIB, Petrel, RMS or LAS files, or patterns such as wells/*.las"
    text = f"points, logs or from-to intervals: {formats}"
    parser.add_argument(name, type=Path, nargs="+", metavar="WELLS", help=text)
    add_options(parser, *WELLS)


def read_wells(
    arguments: argparse.Namespace, model: ModelInfo, grid: Grid | None, **more: Any
) -> Wells | Measurements:
    """Read the wells, and block them if the grid is settled. `more` goes to `as_wells`."""
    from lithogen import formats
    from lithogen.formats.points.sources import expanded

    # The check that no output replaces an input needs the files themselves.
    arguments.wells = expanded(arguments.wells)
    arguments.survey = arguments.survey and expanded(arguments.survey)
    given = given_keywords(arguments, *WELLS) | more
    return formats.as_wells(arguments.wells, model, grid, note=noting(arguments), **given)


def read_soft_points(arguments: argparse.Namespace, model: ModelInfo, grid: Grid) -> SoftPoints:
    """Read the points of --soft. They share the wells' facies names and coordinate system."""
    from lithogen import formats

    given = given_keywords(arguments, *WELLS)
    try:
        return formats.read_soft_points(
            arguments.soft_points,
            arguments.soft_column,
            legend=model.legend,
            grid=grid,
            within=grid if given.get("skip_outside") else None,
            note=noting(arguments),
            **{name: given[name] for name in _SHARED_WITH_SOFT if name in given},
        )
    except InputError as error:
        message = respelled(
            str(error), lambda name, _: "--soft-column" if name == "column" else None
        )
        raise InputError(message, error.field) from error
