"""The default method: a good start, a short descent, and a restart wherever that fails."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.base import Constraint
from lithogen.conditioning.correction import finish
from lithogen.conditioning.draw import Draw, Found, Method, Option
from lithogen.conditioning.inequalities import Data, distances
from lithogen.conditioning.methods import start
from lithogen.conditioning.methods.descent import State, descend
from lithogen.conditioning.problem import Problem
from lithogen.models import coding
from lithogen.runtime import Array, stepping

Start = tuple[Array, NDArray[np.intp]]
"""A latent and an offset."""

_HARMLESS = 0.35
"""The finish is taken to break nothing when no well is further off than this."""
_UNNOTICED = 0.1
"""In a volume, new bodies up to this share of those that it has anyway are not worth a restart."""
_NEARLY_WORST, _RESTART_RADIUS = 0.6, 2.5
"""A restart draws the latent points again within this radius of the wells that are furthest off."""
_UPDATE_RADIUS, _ANCHOR_DISTANCE, _ANCHOR_SPACING = 2.5, 32, 3
_ANCHOR_ROOM = 0.1


def _search(draw: Draw) -> Found:
    problem, steps = draw.problem, int(draw.settings["steps"])
    found = _new(draw, steps) if problem.request.latents is None else _update(draw, steps)
    for constraint in problem.constraints:
        found = constraint.refine(draw, found)
    return found


def drawn_again(draw: Draw, last: Constraint, first: Start | None = None) -> Found:
    """A new realization, as it stands when `last` comes to refine it."""
    problem = draw.problem
    found = _new(draw, int(draw.settings["steps"]), first)
    for constraint in problem.constraints[: problem.constraints.index(last)]:
        # What a restart keeps of the given latents is no reason to go back to them.
        if problem.request.latents is None or constraint.order > 0:
            found = constraint.refine(draw, found)
    return found


def _new(draw: Draw, steps: int, first: Start | None = None) -> Found:
    problem, hard = draw.problem, draw.problem.hard
    drawn = hard[np.zeros(0, np.intp)]
    for constraint in problem.constraints:
        if (soft := constraint.drawn(draw)) is not None:
            drawn += problem.unshifted(soft)
    latent, offset = first or start.choose(draw, hard + drawn)
    before = 0
    if len(drawn):
        # Soft data get one short descent, so where they defy the geology they give way to it.
        guided = descend(draw, hard + drawn, latent, offset, steps, exact=True)
        latent, before = guided.latent, guided.steps
    if len(hard):
        state = descend_and_restart(draw, hard, latent, offset, steps)
    else:
        state = State(latent, draw.generate(latent)[problem.window(offset)], hard.sign, 0)
    return Found(state.latent, offset, state.level, before + state.steps)


def descend_and_restart(
    draw: Draw,
    data: Data,
    latent: Array,
    offset: NDArray[np.intp],
    steps: int,
    free: NDArray[np.bool_] | None = None,
    enough: Array | None = None,
) -> State:
    """A descent has failed if the exact finish would leave new bodies of facies behind."""
    problem, spent = draw.problem, 0
    best: tuple[int, State] | None = None
    for restarts_left in range(int(draw.settings["restarts"]), -1, -1):
        state = descend(draw, data, latent, offset, steps, free=free, enough=enough)
        spent += state.steps
        broken = _new_bodies(state.level, problem) if state.off.max() > _HARMLESS else 0
        if best is None or broken < best[0]:
            best = broken, state
        if not (best[0] and restarts_left):
            break
        worst = best[1].off > _NEARLY_WORST * best[1].off.max()
        again = problem.around(data.cells[worst] + offset, _RESTART_RADIUS)
        again = again if free is None else again & free
        latent = np.where(again, start.learned(draw, data, offset), best[1].latent)
    assert best is not None
    return replace(best[1], steps=spent)


def _new_bodies(level: Array, problem: Problem) -> int:
    from scipy.ndimage import label

    # Among thin beds a restart doubles the time, and leaves as many specks.
    if problem.manifest.bands or stepping.layered(problem.layout):
        return 0
    finished = finish(level, problem.hard, problem.layout.metric)
    corners = np.ones((3,) * len(problem.shape))
    before, after = (
        sum(label(field > 0, corners)[1] for field in one) for one in (level, finished)
    )
    return max(0, after - before - int(_UNNOTICED * before) * (level.ndim == 4))


def _update(draw: Draw, steps: int) -> Found:
    """Fit new wells by moving only the latent points around those that the realization misses."""
    problem, hard = draw.problem, draw.problem.hard
    latent, offset = problem.given(draw.index)
    level = draw.generate(latent)[problem.window(offset)]
    fit = hard.fit(level)
    missed = (fit <= 0) & ~_among(hard, problem.earlier)
    if not missed.any():
        return Found(latent, offset, level, 0)
    # A latent point reaches far, so the distant geology is held in place as further data.
    counts = [-(-cells // _ANCHOR_SPACING) for cells in problem.shape]
    lattice = _ANCHOR_SPACING * np.argwhere(np.ones(counts, bool))
    far = distances(lattice, hard.cells[missed], problem.layout.metric) > _ANCHOR_DISTANCE
    lattice = lattice[far & (distances(lattice, hard.cells) > 0)]
    held = level[:, *lattice.T]
    if problem.manifest.bands:
        anchors = Data.of_intervals(lattice, held.T - _ANCHOR_ROOM, held.T + _ANCHOR_ROOM)
    else:
        anchors = Data.of_facies(lattice, coding.facies_index(held), len(level))
    enough = np.hstack([np.where(missed, np.inf, fit), anchors.fit(level).clip(max=0.05)])
    free = problem.around(hard.cells[missed] + offset, _UPDATE_RADIUS)
    state = descend_and_restart(draw, hard + anchors, latent, offset, steps, free, enough)
    return Found(state.latent, offset, state.level, state.steps)


def _among(data: Data, others: Data) -> NDArray[np.bool_]:
    def keys(of: Data) -> list[tuple[float, ...]]:
        return list(map(tuple, np.column_stack([of.cells, of.field, of.sign, of.bound]).tolist()))

    known = set(keys(others))
    return np.array([key in known for key in keys(data)], bool)


METHOD = Method(
    _search,
    "misfit_gradient",
    {"steps": Option(20, 1, 1e5), "restarts": Option(1, 0, 10)},
    takes_latents=True,
)
