"""`lithogen volumes` and `lithogen upscale`, which sum and average an ensemble's rock."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

from lithogen.cli.delivery import is_the_input, listed
from lithogen.errors import InputError
from lithogen.keywords import FORMATS, ROCK, Group, by_name
from lithogen.options.text import add_options, given_keywords, noting
from lithogen.volume_keywords import NET, TARGET, VOLUMES

_ROCK = Group(
    ROCK.title,
    (*ROCK, by_name([FORMATS])["layer"]),
    "For an ensemble that lacks them, in the forms that `lithogen condition` takes.",
)


def register(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    volumes = add_parser("volumes", help="sum each member's volumes, and name P90, P50 and P10")
    upscale = add_parser("upscale", help="take an ensemble's rock onto a simulator's coarser grid")
    for parser, run in ((volumes, _volumes), (upscale, _upscale)):
        parser.add_argument("ensemble", type=Path, metavar="ENSEMBLE", help="an .npz from lithogen")
        parser.set_defaults(run=run)
    volumes.add_argument("-o", "--output", type=Path, metavar="TABLE.csv",
        help="write the volumes by part; beside it go each member's totals and a plot")  # fmt: skip
    add_options(volumes, *VOLUMES, _ROCK)
    add = upscale.add_argument
    add("--to", type=Path, required=True, metavar="GRID",
        help="a GRDECL, EGRID or ROFF grid, or a MODFLOW model with DIS or DISV")  # fmt: skip
    add("-o", "--output", type=Path, required=True, metavar="OUT",
        help=".inc or .grdecl for Eclipse and Flow, .npf or .mf6 for MODFLOW, or .npz")  # fmt: skip
    add("--realization", type=int, metavar="N",
        help="only the member with this number, to the file that -o names")  # fmt: skip
    add_options(upscale, TARGET, NET, _ROCK)


def _volumes(arguments: argparse.Namespace) -> None:
    from lithogen.ensemble import read_ensemble
    from lithogen.volumetrics.api import volumes
    from lithogen.volumetrics.table import table_files

    if arguments.output:
        table_files(arguments.output)
    keywords = given_keywords(arguments, *VOLUMES, _ROCK)
    ensemble = read_ensemble(arguments.ensemble, _scratch(arguments))
    found = volumes(ensemble, progress=True, note=noting(arguments), **keywords)
    print(found)
    if arguments.output:
        print(f"\nWrote {listed(found.save(arguments.output))}")


def _upscale(arguments: argparse.Namespace) -> None:
    from lithogen.ensemble import read_ensemble
    from lithogen.upscaling.api import upscale
    from lithogen.upscaling.files import check_output

    output, grid = arguments.output, arguments.to
    check_output(output)
    keywords = given_keywords(arguments, TARGET, NET, _ROCK)
    ensemble = read_ensemble(arguments.ensemble, _scratch(arguments))
    if is_the_input(arguments):
        raise InputError(f"{output} is an input of this command. Name a new file.")
    if arguments.realization is not None:
        ensemble = ensemble.member(arguments.realization)
    coarse = upscale(ensemble, grid, note=noting(arguments), **keywords)
    paths = coarse.save(output, single=arguments.realization is not None, progress=True)
    print(f"{coarse}\nWrote {listed(paths)}")


def _scratch(arguments: argparse.Namespace) -> Path:
    """Choose the folder in which a large ensemble is unpacked."""
    return arguments.output.parent if arguments.output else Path(tempfile.gettempdir())
