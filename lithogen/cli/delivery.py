"""How a command that draws an ensemble ends: its files, its warnings and its summary."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lithogen.cli import outputs
from lithogen.messages import as_warning, respelled
from lithogen.options.text import as_options, say

if TYPE_CHECKING:
    from lithogen.ensemble import Ensemble
    from lithogen.geology import Facies

_TITLE_WIDTH = 14
"""The summary's first column."""


def deliver(
    arguments: argparse.Namespace, draw: Callable[..., Ensemble], old: Ensemble | None = None
) -> None:
    """Draw and write. After an interrupt, the members that were finished are written all the same.

    `draw` takes `spool`, `resume` and `progress`. `old` is any ensemble that it starts from.
    """
    from lithogen.execution import revision, spool
    from lithogen.execution.drawing import Interrupted
    from lithogen.formats.writers.dispatch import clear_scratch

    folder, started = outputs.spool(arguments), time.perf_counter()
    folders = [folder]
    if old is not None and old.is_study:
        folders = spool.numbered(folder, len(revision.modelled_zones(old)))
    resumed = min(map(spool.finished, folders), default=0)
    try:
        try:
            ensemble = draw(spool=folder, resume=arguments.resume, progress=True)
        except Interrupted as interrupt:
            if not is_the_input(arguments):
                _write(arguments, interrupt.ensemble, time.perf_counter() - started, resumed)
            raise
        if resumed:
            clear_scratch(arguments.output)
        _write(arguments, ensemble, time.perf_counter() - started, resumed)
    except BaseException:
        if (kept := min(map(spool.finished, folders), default=0)) > resumed:
            say(
                f"{', '.join(map(str, folders))} keeps {kept:,} realizations. To finish, run the "
                "same command with --resume."
            )
        raise
    del ensemble  # Windows does not delete a file that is mapped.
    for folder in folders:
        spool.remove(folder)


def is_the_input(arguments: argparse.Namespace) -> bool:
    """Tell whether the output is the ensemble that the command read."""
    given = vars(arguments).get("ensemble")
    return given is not None and arguments.output.exists() and arguments.output.samefile(given)


def say_warnings(arguments: argparse.Namespace, ensemble: Ensemble) -> None:
    """Print the warnings about the realizations. Those about the input are out already."""
    for warning in ensemble.warnings:
        if as_warning(warning).lapses:
            say(respelled(warning, as_options(arguments.parser)))


def print_summary(lines: Sequence[tuple[str, str]]) -> None:
    """Print titles and their texts in two columns. A line with no text is left out."""
    for title, text in lines:
        if text:
            print(f"{title:<{_TITLE_WIDTH}}{text}")


def listed(paths: Sequence[Path]) -> str:
    shown = paths if len(paths) <= 4 else [*paths[:2], "...", *paths[-2:]]
    return ", ".join(map(str, shown))


def drawn(ensemble: Ensemble) -> str:
    """Name what the members drew. A lone member's values are given too, since it has no table."""
    if len(ensemble) > 1:
        return ", ".join(ensemble.drawn)
    values = {name: column[0] for name, column in ensemble.drawn.items()}
    return ", ".join(
        f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.6g}"
        for name, value in values.items()
        if isinstance(value, str) or not math.isnan(value)
    )


def bodies(record: Mapping[str, Any], unit: str) -> str:
    """Say how large the bodies are, if a run's record has that."""
    if not (size := record.get("bodies")):
        return ""
    sides = [
        f"{float(f'{size[name]:.3g}'):g} {unit} {word}".replace("  ", " ")
        for name, word in (("width", "wide"), ("thickness", "thick"))
        if name in size
    ]
    return f"{size['of']}, on average {' and '.join(sides)}"


def honoured(ensemble: Ensemble) -> str:
    if not ensemble.wells:
        return "none"
    counts, wells = ensemble.diagnostics["wells_honoured"], len(ensemble.wells)
    if counts.min() == wells:
        return f"{wells:,} of {wells:,} honoured in every realization"
    return f"{counts.mean():.1f} of {wells:,} honoured on average, {counts.min():.0f} at worst"


def _write(arguments: argparse.Namespace, ensemble: Ensemble, seconds: float, resumed: int) -> None:
    made = {**ensemble.provenance, "command": arguments.command}
    model = ensemble.zones[0].model
    if not ensemble.is_study and model and model.folder:
        made["model_path"] = model.folder
    ensemble = outputs.in_asked_codes(arguments, replace(ensemble, provenance=made))
    paths = outputs.write(arguments, ensemble)
    say_warnings(arguments, ensemble)
    if vars(arguments).get("score_only"):
        print_summary([("Misfit", _misfits(ensemble.history)), ("Output", listed(paths))])
        return
    print_summary(
        [
            ("Realizations", f"{len(ensemble):,} of {made['model']}, on {ensemble.grid}"),
            ("Wells", honoured(ensemble)),
            ("Drawn", drawn(ensemble)),
            ("Codes", _whose_codes(ensemble)),
            ("Tolerance", _tolerance(ensemble) if ensemble.wells else ""),
            ("Bodies", bodies(made, ensemble.grid.unit)),
            ("Misfit", _misfits(ensemble.history)),
            ("Time", f"{seconds:.2f} s, {max(0, len(ensemble) - resumed) / seconds:.1f} a second"),
            ("Resumed", f"after {resumed:,} realizations" if resumed else ""),
            ("Method", f"{made['method']}, on {made['backend']}, with seed {made['seed']}"),
            ("Output", listed(paths)),
        ]
    )


def _whose_codes(ensemble: Ensemble) -> str:
    """Say which is which, where the wells' facies have other codes or names than the model's."""

    def spelled(facies: Facies) -> str:
        return f"{facies.code} {facies.name}"

    zone = ensemble.zones[0]
    pairs = [
        (spelled(a), spelled(b)) for a, b in zip(zone.variable.legend, zone.own_facies, strict=True)
    ]
    if ensemble.is_study or all(model == own for model, own in pairs):
        return ""
    if zone.has_own_codes:
        return "yours: " + ", ".join(f"{own} (the model's {model})" for model, own in pairs)
    listing = ", ".join(f"{model} (your {own})" for model, own in pairs)
    return f"the model's: {listing}. --codes wells writes yours."


def _misfits(steps: Sequence[Mapping[str, Any]]) -> str:
    if not steps:
        return ""
    misfits = ", ".join(f"{step['misfit']:.3g}" for step in steps)
    if not steps[-1]["inflation"]:
        return f"{misfits} standard errors, the last of them now"
    return f"{misfits} standard errors, before {'each' if steps[1:] else 'this'} step"


def _tolerance(ensemble: Ensemble) -> str:
    return ", ".join(
        f"{tolerance:.4g} in {band.name} ({band.low:.4g} to {band.high:.4g})"
        for band, tolerance in zip(ensemble.bands, ensemble.tolerances, strict=True)
    )
