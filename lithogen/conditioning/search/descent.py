"""What a descent aims for, and the restart where it fails.

`lithogen.runtime.descent` has the descent's equations, and a backend runs them. A descent need not
honour the data: it only brings them so near that the correction bends edges and makes no new body.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search import start
from lithogen.conditioning.search.draw import Draw, Found, Start
from lithogen.conditioning.search.inequalities import ONE_SIDED, Inequalities
from lithogen.conditioning.search.levels import Levels
from lithogen.conditioning.search.stack import Stack
from lithogen.models import Layout, coding
from lithogen.runtime import Array
from lithogen.runtime.descent import DescentTask


@dataclass(frozen=True)
class _Aims:
    """The fit that a descent asks for at a datum, and the misses with which it may stop."""

    aim: float
    first_tolerance: float
    last_tolerance: float


_USUAL = _Aims(aim=0.3, first_tolerance=0.45, last_tolerance=0.5)
"""Aims a cell and a half inside a facies, and leaves about two cells to the correction."""
_QUICK = _Aims(aim=0.3, first_tolerance=0.6, last_tolerance=0.6)
"""For the first descent of a model that restarts, since a restart mends what this leaves."""
_FINE = _Aims(aim=0.15, first_tolerance=0.15, last_tolerance=0.4)
"""For measured values, which lie close to each other, and for an update, which must move little."""

_DEPTH_SHARE = 0.75
"""In a layered volume, a datum aims for this share of the usual depth on its side of an edge.

One aim for both sides would leave bodies just clear of the wells that miss them, and add sand.
"""
_LAYERED_GROWTH = 1.5
"""Some thin bed of a log is never fitted, so there the last tolerance is larger by this much."""
_SETTLED_AFTER = 20
"""A descent that may take fewer steps than this has less time to settle, and less such growth."""
_DEPTH_SPANS = 6
"""The usual depths are measured on a volume of so many spans a side."""
_RARE_DEPTH = 0.3
"""Stands in for the depth of a facies that this volume happens to lack."""

_HARMLESS_MISS = 0.35
"""The correction is taken to break nothing when no datum is further off than this."""
_FORCED_MISS = 0.8
"""Beyond this miss, which is four cells, the correction leaves a spur even where nothing breaks."""
_UNNOTICED_BODIES = 0.1
"""In a volume, new bodies up to this share of those that it has anyway are not worth a restart."""
_RESTART_STEPS = 4
"""A restart may take this many times the steps. Only dense wells that defy the model need them."""
_NEARLY_WORST = 0.6
"""A restart is centred on the data that miss by at least this share of the worst miss."""
_RESTART_RADIUS = 2
"""It draws the latent again within so many latent points of them."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What a descent is to reach."""

    data: Inequalities
    """Stated on the generator's own level."""
    exact: bool = False
    """Whether it goes on until all data fit, since no correction will follow for them."""
    enough: Array | None = None
    """For each datum, a fit that needs no improving."""
    free: NDArray[np.bool_] | None = None
    """The latent points that may move. None for all."""
    is_first: bool = False
    """Whether a restart follows if it fails, so that it may stop sooner."""

    def misses(self, levels: Stack) -> Array:
        """Measure how far each datum is from its side. It is negative for one that holds."""
        allowed = 0 if self.enough is None else np.minimum(self.enough, 0)
        return allowed - levels.fit(self.data)


def descend(draw: Draw, goal: Goal, begin: Start, steps: int | None = None) -> Found:
    """Move one latent towards a goal, as a batch of one."""
    return descend_all(draw, goal, [begin], steps)[0]


def descend_all(
    draw: Draw, goal: Goal, begins: Sequence[Start], steps: int | None = None
) -> list[Found]:
    """Move a batch towards a goal, in at most `steps` steps: by default the method's option."""
    data, layout = goal.data, draw.domain.layout
    if not len(data):
        return draw.at_all(begins)
    steps = int(draw.settings["steps"]) if steps is None else steps
    fine = goal.free is not None or data.has_intervals
    aims = _FINE if fine else _USUAL
    cap = data.half_width if goal.enough is None else np.minimum(goal.enough, data.half_width)
    if goal.exact:
        aims = replace(aims, first_tolerance=0, last_tolerance=0)
    elif layout.is_layered and draw.levels.has_bodies and not fine:
        inside, outside = _usual_depths(draw)[data.field].T
        depths = np.where(data.sign > 0, inside, outside)
        growth = _LAYERED_GROWTH * min(steps / _SETTLED_AFTER, 1) ** 2
        aims = _Aims(ONE_SIDED, aims.first_tolerance, aims.last_tolerance + growth)
        cap = np.minimum(cap, _DEPTH_SHARE * depths)
    elif goal.is_first and not fine:
        aims = _QUICK
    task = DescentTask(
        layout=layout,
        latents=np.array([begin.latent for begin in begins]),
        offsets=np.array([begin.offset for begin in begins]),
        shift=draw.shifts,
        free=goal.free,
        field=data.field,
        cells=data.cells,
        sign=data.sign,
        bound=data.bound,
        cap=cap,
        half_width=data.half_width if data.has_intervals else None,
        steps=steps,
        aim=aims.aim,
        first_tolerance=aims.first_tolerance,
        last_tolerance=aims.last_tolerance,
        may_round=not (fine or goal.exact),
    )
    ended = draw.networks.descend(task)
    steps_in_all = (ended.steps + [begin.steps for begin in begins]).tolist()
    return draw.at_all(list(map(Start, ended.latents, task.offsets, steps_in_all)))


def can_restart(layout: Layout, levels: Levels) -> bool:
    """Say whether a model gains by restarts.

    Among thin beds a restart doubles the time and leaves as many specks. Values have no bodies that
    the correction could break.
    """
    return levels.has_bodies and not layout.is_layered


def will_restart(draw: Draw) -> bool:
    """Say whether a failed descent of this request gets a restart."""
    return draw.settings["restarts"] >= 1 and can_restart(draw.domain.layout, draw.levels)


def restart(draws: Sequence[Draw], goal: Goal, found: Sequence[Found]) -> list[Found]:
    """Where a descent has failed, draw the latent again and descend. Keep the best attempt."""
    first, best = draws[0], list(found)
    if not (len(goal.data) and will_restart(first)):
        return best
    steps = int(first.settings["steps"])
    misses, least = _damage(first, goal, best)
    for _ in range(int(first.settings["restarts"])):
        if not (failed := np.flatnonzero(least).tolist()):
            break
        offsets = np.array([best[member].offset for member in failed])
        latents = start.learned([draws[member] for member in failed], goal.data, offsets)
        begins = [
            _partly_new(first, goal, best[member], misses[member], latent)
            for member, latent in zip(failed, latents, strict=True)
        ]
        others = descend_all(first, goal, begins, _RESTART_STEPS * steps)
        attempts = zip(failed, others, *_damage(first, goal, others), strict=True)
        for member, other, own_misses, damage in attempts:
            forced = None
            if other.steps - best[member].steps > steps:
                forced = goal.data.cells[misses[member] > _HARMLESS_MISS]
            if damage < least[member]:
                best[member], misses[member], least[member] = other, own_misses, damage
            best[member] = replace(best[member], steps=other.steps, forced=forced)
    return best


def _partly_new(draw: Draw, goal: Goal, found: Found, misses: Array, latent: Array) -> Start:
    """Take a new latent around the data that miss most, and keep the old one elsewhere."""
    worst = goal.data.cells[misses > _NEARLY_WORST * misses.max()]
    again = draw.domain.points_around(worst + found.offset, _RESTART_RADIUS)
    if goal.free is not None:
        again &= goal.free
    return Start(np.where(again, latent, found.latent), found.offset, found.steps)


def _damage(draw: Draw, goal: Goal, found: Sequence[Found]) -> tuple[Array, Array]:
    """Measure each member's misses, and the harm that its correction would do.

    The harm is the number of new pieces, plus the square of whatever lies beyond `_FORCED_MISS`.
    """
    levels, layout = Stack.of(draw, found), draw.domain.layout
    misses = goal.misses(levels)
    damage = np.square((misses - _FORCED_MISS).clip(min=0)).sum(axis=1)
    if (risky := misses.max(axis=1) > _HARMLESS_MISS).any():
        before, after = levels.pieces(risky), levels.corrected().pieces(risky)
        unnoticed = np.floor(_UNNOTICED_BODIES * before) if layout.axes == 3 else 0
        damage[risky] += np.maximum(after - before - unnoticed, 0)
    return misses, damage


def _usual_depths(draw: Draw) -> Array:
    """Measure, for each field, the median size of its level inside its bodies and outside them."""

    def measure() -> list[Array]:
        layout, rng = draw.domain.layout, np.random.default_rng(0)
        shape = layout.latent_shape(tuple(_DEPTH_SPANS * cells for cells in layout.span))
        level = draw.networks.level(rng.standard_normal(shape, np.float32))
        index = coding.facies_index(level)
        sides = [[one[index == at + 1], -one[index <= at]] for at, one in enumerate(level)]
        depths = [[np.median(one) if one.size else _RARE_DEPTH for one in pair] for pair in sides]
        return [np.array(depths, np.float32)]

    return draw.measured("depths", measure)[0]
