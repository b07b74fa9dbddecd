"""`lithogen run`."""

from __future__ import annotations

import argparse
import gc
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lithogen.cli import delivery, source
from lithogen.errors import InputError
from lithogen.options.text import noting

if TYPE_CHECKING:
    from lithogen.study.api import Study

_OBJECTS_A_COLLECTION = 50_000
"""At Python's usual rate, collecting garbage takes a tenth of a report's time."""


def register(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    parser = add_parser("run", help="run a whole study, zone by zone, from a case file")
    add = parser.add_argument
    add(
        "case",
        type=Path,
        metavar="CASE.toml",
        help="the grid, the wells, the zones and the outputs",
    )
    add("--check", action="store_true", help="read and check everything, and draw nothing")
    add("-n", type=int, help="how many realizations (default: as the case says)")
    add("--seed", type=int, metavar="S", help="default: as the case says")
    add("--realization", type=int, metavar="N",
        help="draw only this member of the ensemble, counted from 0; needs -o")  # fmt: skip
    add("-o", "--output", type=Path, action="append", metavar="OUT",
        help="write this in place of the case's files and report; may be repeated")  # fmt: skip
    add("--resume", action="store_true", help="finish the same command's interrupted run")
    source.add_options(parser, default=None)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    from lithogen.study.api import Study

    if arguments.realization is not None and not arguments.output:
        raise InputError("One realization goes to a file of its own. Add -o, as in -o facies.roff.")
    started = time.perf_counter()
    asked = arguments.n, arguments.seed, arguments.realization, arguments.output
    study = Study(arguments.case, *asked, partial(source.open_model, arguments), noting(arguments))
    if arguments.check:
        study.check(arguments.resume)
        _print(study, study.described({}), {"Checked": "the case is ready to run"})
        return
    if not study.outputs.whole and not study.outputs.maps:
        raise InputError(
            f'{arguments.case} names no output. Add [output] and files = ["field.npz"], or give -o.'
        )
    ensemble, paths = study.run(arguments.resume, True, {"command": arguments.command})
    delivery.say_warnings(arguments, ensemble)
    made = ensemble.provenance
    drawn = f"{len(ensemble):,}" if arguments.realization is None else f"number {made['start']}"
    lines = {
        "Realizations": f"{drawn}, with seed {made['seed']}",
        "Drawn": delivery.drawn(ensemble),
        "Wells": delivery.honoured(ensemble),
        "Time": f"{time.perf_counter() - started:.1f} s",
        "Output": delivery.listed(paths),
    }
    _print(study, made["zones"], lines)


def _print(study: Study, zones: list[dict[str, Any]], more: Mapping[str, str]) -> None:
    grid = study.outline.grid
    names = {facies.code: facies.name for facies in study.outline.variable.legend}
    lines = [("Grid", str(grid))]
    for zone in zones:
        first, last = zone["layers"]
        parts = [f"{zone['name']}, layers {first}:{last}"]
        parts.append(f"model {zone['model']}" if "model" in zone else "one fill")
        if "wells" in zone:
            parts.append(f"{zone['wells']:,} well cells")
        lines.append(("Zone", ", ".join(parts)))
        held = ", ".join(f"{code} {names[code]}" for code in zone["facies"]) or zone.get("fill", "")
        details = filter(None, (str(held), delivery.bodies(zone, grid.unit)))
        lines += [("", f"  {text}") for text in details]
    delivery.print_summary([*lines, *more.items()])
