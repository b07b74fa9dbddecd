"""Options that say what to write."""

from __future__ import annotations

import argparse
import glob
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lithogen import keywords, messages
from lithogen.options import text

if TYPE_CHECKING:
    from lithogen.ensemble import Ensemble
    from lithogen.execution.destination import Destination
    from lithogen.geology import Grid
    from lithogen.geology.variable import Variable
    from lithogen.results.contents import WholeStudy
    from lithogen.results.zone import ZoneResults

_NOT_INPUTS = ("output", "report", "ensemble", "notes", "command")
"""An ensemble may be updated in place."""


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="a .npz, .gslib, .grdecl, "
        ".inc, .roff, .mf6, .npf, .vti, .vtu, .vtk, .tif, .nc, .zarr or .png")  # fmt: skip
    add("--report", type=Path, metavar="PAGE.html", help="also write a page to forward")
    add("--resume", action="store_true", help="finish the same command's interrupted run")
    add("--codes", choices=("wells", "model"), help="whose facies codes and names to write "
        "(default: those of the ensemble that was read, or else the model's)")  # fmt: skip
    text.add_options(parser, *keywords.OUTPUT)


def check(
    arguments: argparse.Namespace,
    zone: ZoneResults,
    numbers: Sequence[int],
    study: WholeStudy | None = None,
) -> None:
    """Refuse, before one model's ensemble is drawn, whatever `write` could not do."""
    from lithogen.results.contents import aliases
    from lithogen.results.recoding import own_variable

    if arguments.codes:
        zone = replace(zone, has_own_codes=arguments.codes == "wells")
    _check(arguments, own_variable(zone), zone.grid, numbers, aliases(zone, study))
    _explain_codes(arguments, zone)


def check_for(arguments: argparse.Namespace, old: Ensemble) -> None:
    """Do the same for what is made from a stored ensemble."""
    numbers = old.members.tolist()
    if old.latents.values.size:
        check(arguments, old.zones[0], numbers, old.study)
    else:
        _check(arguments, in_asked_codes(arguments, old).variable, old.grid, numbers, {})


def spool(arguments: argparse.Namespace) -> Path:
    """Name the folder that holds the realizations until the output is whole."""
    return _destination(arguments).spool


def in_asked_codes(arguments: argparse.Namespace, ensemble: Ensemble) -> Ensemble:
    return ensemble.with_codes(arguments.codes) if arguments.codes else ensemble


def write(arguments: argparse.Namespace, ensemble: Ensemble) -> list[Path]:
    """Write the output and any report. They carry the notes and warnings that were printed."""
    spelling = text.as_options(arguments.parser)
    warnings = map(messages.as_warning, ensemble.warnings)
    every = [*vars(arguments).get("notes", ()), *ensemble.notes, *warnings]
    notes, cautions = messages.split(messages.respelled(one, spelling) for one in every)
    ensemble = replace(ensemble, notes=notes, warnings=cautions)
    return _destination(arguments).write(ensemble, text.noting(arguments))


def _check(
    arguments: argparse.Namespace,
    variable: Variable,
    grid: Grid,
    numbers: Sequence[int],
    aliases: Mapping[str, int | None],
) -> None:
    from lithogen.execution.destination import require_room
    from lithogen.formats.writers.settings import with_known_names

    given = [value for name, value in vars(arguments).items() if name not in _NOT_INPUTS]
    destination = _destination(arguments)
    settings = with_known_names(destination.settings, variable.legend, aliases)
    destination = replace(destination, settings=settings)
    destination.check(variable, grid, numbers, _paths(given), arguments.resume)
    require_room([(destination, variable, grid)], len(numbers))


def _explain_codes(arguments: argparse.Namespace, zone: ZoneResults) -> None:
    """Say which facies the codes in the rock options stand for, where they are the model's."""
    tables = text.given_keywords(arguments, keywords.ROCK).values()
    keys = {key for table in tables if isinstance(table, dict) for key in table}
    meant = [f"{one.code} is {one.name}" for one in zone.variable.legend if str(one.code) in keys]
    if zone.has_own_codes or not meant:
        return
    said = f"Rock properties are given by the model's codes: {', '.join(meant)}."
    pairs = zip(zone.variable.legend, zone.own_facies, strict=True)
    if not arguments.codes and any(a.code != b.code and str(b.code) in keys for a, b in pairs):
        advice = "If you meant the wells' codes, give the facies by name, or add `codes='wells'`."
        text.noting(arguments)(messages.Caution(said, advice))
    else:
        text.noting(arguments)(messages.Understood(said, "Facies"))


def _destination(arguments: argparse.Namespace) -> Destination:
    from lithogen.execution.destination import Destination

    settings = text.given_keywords(arguments, *keywords.OUTPUT)
    settings["single"] = vars(arguments).get("realization") is not None
    return Destination(arguments.output, settings, arguments.report, not settings["single"])


def _paths(value: object) -> Iterator[Path]:
    """Every file that an option may name, as FILE, NAME=FILE, FILE:VARIABLE or a pattern."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
    elif isinstance(value, str | Path):
        for word in (str(value), str(value).partition("=")[2]):
            names = {word, word.rpartition(":")[0], *glob.glob(word)}  # noqa: PTH207
            yield from (Path(name) for name in names if name)
