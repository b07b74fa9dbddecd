"""Planning a step of history matching: every zone's facies, the rock, and each member's numbers.

The change of an unknown needs only its own values, so they are updated one after another. They
share one set of perturbed observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.assimilation import review, scalars
from lithogen.assimilation.guides import Guides, can_redraw
from lithogen.assimilation.rock import RockStep
from lithogen.assimilation.smoother import Step
from lithogen.ensemble import Ensemble
from lithogen.errors import InputError
from lithogen.execution.drawing import Task, draw
from lithogen.execution.revision import Revision, as_it_is, modelled_zones, restart, zone_task
from lithogen.execution.source import Source
from lithogen.formats.points.flow import read_observations, read_predictions, read_scalars
from lithogen.geology import Request
from lithogen.keywords import PLACEMENT
from lithogen.messages import Journal, Note, Understood, first_few, quoted
from lithogen.results.contents import select
from lithogen.results.drawn import Drawn
from lithogen.results.zone import ZoneResults

_SEEDS_A_STEP = 2**32
"""Each step needs noise of its own, also where a loop passes one seed."""
_SEED_LIMIT = 2**63


@dataclass(frozen=True)
class Match:
    """The arguments of `lithogen.assimilate` that say what to match, and how."""

    predicted: object
    observed: object
    error: ArrayLike | Mapping[str, float] | None = None
    inflation: float = 4.0
    seed: int = 0
    scalars: object = None
    keep_numbers: bool = False
    score_only: bool = False
    bad_rows: str = "refuse"


@dataclass(frozen=True)
class _Matching(Revision):
    """A step whose rock is settled last, since it makes up for what the new facies miss."""

    rock: RockStep | None = None

    def _assemble(self, scratch: Path | None, parts: list[Ensemble]) -> Ensemble:
        new = super()._assemble(scratch, parts)
        return replace(new, zones=self.rock.zones_of(new)) if self.rock else new


def assimilating(
    ensemble: Ensemble, sources: Mapping[str, Source], match: Match, note: Note
) -> Revision:
    """Plan one step of ES-MDA. Raises InputError."""
    zones, members = modelled_zones(ensemble), ensemble.members.tolist()
    with Journal(note) as journal:
        ensemble = _with_scalars(ensemble, match, journal.add)
        step, names = _read_step(ensemble, match, journal.add)
        record = review.record(step, members) | {"data": review.each_datum(step, names)}
        renumbers = not (ensemble.is_study or match.keep_numbers or match.score_only)
        old = _survivors(ensemble, step, renumbers)
        if match.score_only:
            tasks = {zone.name: as_it_is(old, zone, sources) for zone in modelled_zones(old)}
            record["inflation"], rock = None, None
        else:
            fixed = _fixed(ensemble, journal.add)
            drawn, spreads = scalars.updated(ensemble.drawn, ensemble.distributions, fixed, step)
            tasks, variances = {}, np.zeros(2)
            for zone in zones:
                tasks[zone.name], own = _guided(ensemble, zone, sources, step, drawn)
                variances += own
            record |= {"variances": variances.tolist(), "spreads": spreads}
            rock = RockStep(ensemble, step, any(map(_can_redraw, zones)))
            old = replace(old, drawn=drawn)
        # A score alone gives way to the step that is then taken from the same predictions.
        history = (*(one for one in ensemble.history if one["inflation"]), record)
        for remark in review.remarks(history, step, renumbers):
            journal.add(remark)
    old = replace(old, history=history)
    return _Matching(old, tasks, journal.messages, {"seed": match.seed}, rock=rock)


def _read_step(ensemble: Ensemble, match: Match, note: Note) -> tuple[Step, list[str]]:
    """Read the flow data. Returns the step, and the observations' names if they have any."""
    members, grid = ensemble.members.tolist(), ensemble.grid
    data = read_observations(match.observed, match.error, note, match.bad_rows, grid)
    predicted = read_predictions(match.predicted, data, members, note, match.bad_rows)
    assert data.errors is not None
    steps = sum(1 for one in ensemble.history if one["inflation"])
    seed = (Request(grid, seed=match.seed).seed + steps * _SEEDS_A_STEP) % _SEED_LIMIT
    places = None if data.positions is None else data.positions[:, :2]
    spent = review.spent(ensemble.history)
    step = Step(predicted, data.values, data.errors, match.inflation, seed, spent, places)
    if len(predicted) != len(members):
        raise InputError(
            f"There are predictions for {len(predicted)} members, and the ensemble has "
            f"{len(members)}. Give a row for each, with NaN for one that failed.",
            "predicted",
        )
    return step, data.labels


def _with_scalars(ensemble: Ensemble, match: Match, note: Note) -> Ensemble:
    """Add the user's own numbers to what the members drew."""
    if match.scalars is None:
        return ensemble
    given = read_scalars(match.scalars, ensemble.members.tolist(), note, match.bad_rows)
    for name in given.keys() & ensemble.drawn.keys():
        held = ensemble.drawn[name]
        if held.dtype.kind != "f" or not np.allclose(given[name], held, 1e-4, 0, equal_nan=True):
            raise InputError(
                f"The ensemble has other values of {quoted(name)}, which an earlier step may have "
                "updated. Simulate with those of its table of draws, and leave out `scalars`.",
                "scalars",
            )
    return replace(ensemble, drawn={**given, **ensemble.drawn})


def _fixed(ensemble: Ensemble, note: Note) -> list[str]:
    """List what a member keeps as it drew it, since a latent holds only for one placed model."""
    models = [one for zone in ensemble.zones for one in zone.models.values()]
    names = [name for name, values in ensemble.drawn.items() if values.dtype.kind != "f"]
    names += [s.name for one in models for s in one.drawn_settings if s.keyword in PLACEMENT.names]
    if names := list(dict.fromkeys(names)):
        text = f"History matching leaves {first_few(names, 8)} as each member drew them."
        note(Understood(text, "History matching"))
    return names


def _survivors(ensemble: Ensemble, step: Step, renumbers: bool) -> Ensemble:
    if not step.succeeded.all():
        # Their cells are about to be replaced, so a view that copies nothing stands in for them.
        hollow = replace(ensemble, cells=np.empty((len(ensemble), 0)))
        survivors = select(hollow, np.flatnonzero(step.succeeded))
    else:
        survivors = ensemble
    if renumbers:
        return replace(survivors, members=ensemble.members[0] + np.arange(len(survivors)))
    return survivors


def _guided(
    ensemble: Ensemble, zone: ZoneResults, sources: Mapping[str, Source], step: Step, drawn: Drawn
) -> tuple[Task, tuple[float, float]]:
    """Take the step in one zone. Returns its task, and its fields' variance before and after."""
    cells, whole = _own_cells(ensemble, zone, sources), restart(ensemble, zone, step.seed)
    guides = Guides.of(whole, cells, zone.variable, step, _can_redraw(zone))
    positions = {facies.code: part for part, facies in enumerate(zone.variable.legend)}
    requests = {}
    for label, one in zone.models.items():
        parts = [positions[code] for code in zone.codes_of(one).values()] if zone.choices else None
        requests[label] = guides.given_to(restart(ensemble, one, step.seed), step, parts)
    return zone_task(zone, sources, requests, drawn), guides.variances


def _can_redraw(zone: ZoneResults) -> bool:
    return any(can_redraw(one.data) for one in zone.models.values())


def _own_cells(
    ensemble: Ensemble, zone: ZoneResults, sources: Mapping[str, Source]
) -> NDArray[Any]:
    """Get a zone's cells in its model's codes. Facies that the user merged must be drawn again."""
    if len(set(zone.codes.values())) < len(zone.codes):
        return draw([as_it_is(ensemble, zone, sources)], lambda parts: parts[0]).cells
    alone = ensemble.zone(zone.name) if ensemble.is_study else ensemble
    return alone.with_codes("model").cells
