"""`lithogen decode`, `update` and `assimilate`: the commands that start from a stored ensemble."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from lithogen.cli import outputs, source
from lithogen.cli.delivery import deliver, is_the_input, listed
from lithogen.errors import InputError
from lithogen.keywords import FILE, SEARCH, Group, by_name
from lithogen.options.text import add_options, given_keywords, noting
from lithogen.options.wells import add_well_options
from lithogen.well_keywords import ROWS, WELLS

if TYPE_CHECKING:
    from lithogen.ensemble import Ensemble
    from lithogen.execution.revision import Revision

_RELIABILITY = Group("uncertain logs", (by_name([SEARCH])["reliability"],))


def register(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    def command(name: str, run: Callable[..., None], text: str) -> argparse.ArgumentParser:
        parser = add_parser(name, help=text)
        parser.add_argument("ensemble", type=Path, metavar="ENSEMBLE", help="an .npz from lithogen")
        outputs.add_options(parser)
        source.add_options(parser, "the ensemble's own")
        parser.set_defaults(run=run)
        return parser

    update = command(
        "update", _update, "add wells to an ensemble, changing only their surroundings"
    )
    add_well_options(update)
    add_options(update, _RELIABILITY)

    add = command("decode", _decode, "write an ensemble, or one member, in any format").add_argument
    add("--realization", type=int, metavar="N",
        help="only the member with this number, to the file that -o names")  # fmt: skip
    add("--zone", metavar="NAME", help="only this zone of a study")

    assimilate = command(
        "assimilate", _assimilate, "take one step of history matching on flow data"
    )
    add = assimilate.add_argument
    add("--predicted", type=Path, nargs="+", action="extend", required=True, metavar="PATH",
        help="one table with a row a member, or a numbered file or run folder for each: tables, "
        "Eclipse summaries, MODFLOW 6 observations or PEST residuals")  # fmt: skip
    add("--observed", required=True, metavar="FILE", **FILE.parsing or {},
        help="a table with the columns name, value, error and any x and y, or ERT's or PEST's "
        "observations")  # fmt: skip
    add("--error", type=float, metavar="SD", help="of every observation, if the table has none")
    add("--inflation", type=float, default=4.0, metavar="A",
        help="the number of steps that you will take (default: 4)")  # fmt: skip
    add("--scalars", metavar="FILE", **FILE.parsing or {},
        help="a table of your own numbers to update too, with a row a member")  # fmt: skip
    add("--keep-numbers", action="store_true",
        help="let a failed member leave a gap, as it always does in a study")  # fmt: skip
    add("--score-only", action="store_true",
        help="take no step, and only record how well this ensemble fits")  # fmt: skip
    add_options(assimilate, ROWS)
    for parser in (update, assimilate):
        parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")


def _decode(arguments: argparse.Namespace) -> None:
    from lithogen.execution import revision

    old = _read(arguments)
    if arguments.zone is not None:
        old = old.zone(arguments.zone)
    if arguments.realization is not None:
        old = old.member(arguments.realization)
    if is_the_input(arguments) and (arguments.zone, arguments.realization) != (None, None):
        raise InputError(f"{arguments.output} would lose the rest of itself. Name a new file.")
    outputs.check_for(arguments, old)
    if not old.latents.values.size:
        # A study's stored cells are written as they are, which needs none of its models.
        print(f"Wrote {listed(outputs.write(arguments, old))}")
        return
    _deliver(arguments, revision.decoding(old, source.open_sources(arguments, old)))


def _update(arguments: argparse.Namespace) -> None:
    from lithogen.execution import revision

    old = _read(arguments)
    sources = source.open_sources(arguments, old)
    outputs.check_for(arguments, old)
    reading, note = given_keywords(arguments, *WELLS, _RELIABILITY), noting(arguments)
    planned = revision.updating(old, sources, arguments.wells, arguments.seed, note, **reading)
    _deliver(arguments, planned)


def _assimilate(arguments: argparse.Namespace) -> None:
    from lithogen.execution.matching import Match, assimilating

    old = _read(arguments)
    if is_the_input(arguments):
        raise InputError(f"{arguments.output} is the ensemble that was simulated. Name a new file.")
    sources = source.open_sources(arguments, old)
    outputs.check_for(arguments, old)
    given = {one.name: vars(arguments)[one.name] for one in fields(Match)}
    match = Match(**{name: value for name, value in given.items() if value is not None})
    _deliver(arguments, assimilating(old, sources, match, noting(arguments)))


def _deliver(arguments: argparse.Namespace, planned: Revision) -> None:
    deliver(arguments, replace(planned, codes=arguments.codes).run, planned.old)


def _read(arguments: argparse.Namespace) -> Ensemble:
    """Read the command's ensemble. A large one is unpacked beside the output."""
    from lithogen.ensemble import read_ensemble

    folder = arguments.output.parent
    return read_ensemble(arguments.ensemble, folder if os.access(folder, os.W_OK) else None)
