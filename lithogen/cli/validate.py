"""`lithogen validate`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lithogen.cli import delivery, source
from lithogen.options.text import noting


def register(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    parser = add_parser("validate", help="predict holes that are left out, beside kriging")
    add = parser.add_argument
    add("case", type=Path, metavar="CASE.toml", help="any case of facies that has wells")
    add("--folds", type=int, default=5, metavar="K",
        help="the groups of holes that are left out in turn (default: 5)")  # fmt: skip
    add("-n", type=int, default=20, help="realizations for each fold (default: 20)")
    add("--seed", type=int, default=0, metavar="S", help="of the folds and the realizations")
    add("-o", "--output", type=Path, metavar="DIR",
        help="write a page, the scores and each cell's prediction here")  # fmt: skip
    source.add_options(parser, default=None)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from lithogen.fitting.pages import check_validation_folder
    from lithogen.fitting.validation import validate

    if arguments.output:
        check_validation_folder(arguments.output)
    scores = validate(
        arguments.case,
        arguments.folds,
        n=arguments.n,
        seed=arguments.seed,
        progress=True,
        load=partial(source.open_model, arguments),
        note=noting(arguments),
    )
    if len(scores.zones) > 1:
        for name, zone in scores.zones.items():
            print(f"Zone {name}\n{zone}\n")
        print("All zones")
    print(scores)
    for one in scores.properties.values():
        print(f"\n{one}")
    if arguments.output:
        print(f"\nWrote {delivery.listed(scores.save(arguments.output))}")
