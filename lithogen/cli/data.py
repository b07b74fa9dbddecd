"""The options of a request: its search, its placement, and its data other than wells."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from lithogen import keywords
from lithogen.options import text
from lithogen.options.wells import read_soft_points
from lithogen.well_keywords import ROWS, WELLS

if TYPE_CHECKING:
    from lithogen.geology import Grid, ModelInfo


def add_options(parser: argparse.ArgumentParser, with_wells: bool) -> None:
    for group in keywords.REQUEST:
        if group is keywords.CONNECTIONS and not with_wells:
            continue
        text.add_options(parser, group)
    parser.add_argument(
        "--soft-column", metavar="NAME", help="the probability's column (default: by its name)"
    )


def read(arguments: argparse.Namespace, model: ModelInfo, grid: Grid) -> dict[str, Any]:
    """Collect the keywords for `Model.condition`."""
    from lithogen.conditioning.constraints.soft import read_beside_wells

    given = text.given_keywords(arguments, *keywords.REQUEST, ROWS)
    if "soft_points" in given:
        # They are read here, since they share the wells' facies names and coordinate system.
        given["soft_points"] = read_soft_points(arguments, model, grid)
    wells = text.given_keywords(arguments, *WELLS)
    return given | read_beside_wells(given, model, grid, wells, text.noting(arguments))
