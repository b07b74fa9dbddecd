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
_FINE = _Aims(aim=0.15, first_tolerance=0.15, last_tolerance=0.4)
"""For measured values, which lie close to each other, and for an update, which must move little."""

_DEPTH_SHARE = 0.75
"""In a layered volume, a datum aims for this share of the usual depth on its side of an edge.

One aim for both sides would leave bodies just clear of the wells that miss them, and add sand.
"""
_DEPTH_SPANS = 6
"""The usual depths are measured on a volume of so many spans a side."""
_RARE_DEPTH = 0.3
"""Stands in for the depth of a facies that this volume happens to lack."""

_HARMLESS_MISS = 0.35
"""The correction is taken to break nothing when no datum is further off than this."""
_UNNOTICED_BODIES = 0.1
"""In a volume, new bodies up to this share of those that it has anyway are not worth a restart."""
_NEARLY_WORST = 0.6
"""A restart is centred on the data that miss by at least this share of the worst miss."""
_RESTART_RADIUS = 2.5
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
    fine = goal.free is not None or data.has_intervals
    aims = _FINE if fine else _USUAL
    cap = data.half_width if goal.enough is None else np.minimum(goal.enough, data.half_width)
    if goal.exact:
        aims = replace(aims, first_tolerance=0, last_tolerance=0)
    elif layout.is_layered and draw.levels.has_bodies and not fine:
        inside, outside = _usual_depths(draw)[data.field].T
        depths = np.where(data.sign > 0, inside, outside)
        aims, cap = replace(aims, aim=ONE_SIDED), np.minimum(cap, _DEPTH_SHARE * depths)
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
        steps=int(draw.settings["steps"]) if steps is None else steps,
        aim=aims.aim,
        first_tolerance=aims.first_tolerance,
        last_tolerance=aims.last_tolerance,
        may_round=not (fine or goal.exact),
    )
    ended = draw.networks.descend(task)
    moved = zip(begins, ended.latents, ended.steps.tolist(), strict=True)
    return draw.at_all([Start(latent, a.offset, a.steps + more) for a, latent, more in moved])


def can_restart(layout: Layout, levels: Levels) -> bool:
    """Say whether a model gains by restarts.

    Among thin beds a restart doubles the time and leaves as many specks. Values have no bodies that
    the correction could break.
    """
    return levels.has_bodies and not layout.is_layered


def restart(draws: Sequence[Draw], goal: Goal, found: Sequence[Found]) -> list[Found]:
    """Where a descent has failed, draw the latent again and descend. Keep the best attempt."""
    first, best = draws[0], list(found)
    restarts = int(first.settings["restarts"])
    if not (restarts and len(goal.data) and can_restart(first.domain.layout, first.levels)):
        return best
    misses, least = _damage(first, goal, best)
    for _ in range(restarts):
        if not (failed := np.flatnonzero(least).tolist()):
            break
        offsets = np.array([best[member].offset for member in failed])
        latents = start.learned([draws[member] for member in failed], goal.data, offsets)
        begins = [
            _partly_new(first, goal, best[member], misses[member], latent)
            for member, latent in zip(failed, latents, strict=True)
        ]
        others = descend_all(first, goal, begins)
        attempts = zip(failed, others, *_damage(first, goal, others), strict=True)
        for member, other, own_misses, damage in attempts:
            if damage < least[member]:
                best[member], misses[member], least[member] = other, own_misses, damage
            else:
                best[member] = replace(best[member], steps=other.steps)
    return best


def _partly_new(draw: Draw, goal: Goal, found: Found, misses: Array, latent: Array) -> Start:
    """Take a new latent around the data that miss most, and keep the old one elsewhere."""
    worst = goal.data.cells[misses > _NEARLY_WORST * misses.max()]
    again = draw.domain.points_around(worst + found.offset, _RESTART_RADIUS)
    if goal.free is not None:
        again &= goal.free
    return Start(np.where(again, latent, found.latent), found.offset, found.steps)


def _damage(draw: Draw, goal: Goal, found: Sequence[Found]) -> tuple[Array, NDArray[np.intp]]:
    """Measure each member's misses, and count the new bodies that its correction would leave."""
    levels, layout = Stack.of(draw, found), draw.domain.layout
    misses, damage = goal.misses(levels), np.zeros(len(found), np.intp)
    if (risky := misses.max(axis=1) > _HARMLESS_MISS).any():
        before, after = (
            _bodies(stack.index()[risky], layout.fields)
            for stack in (levels, levels.corrected(draw.wells, layout.metric))
        )
        unnoticed = (_UNNOTICED_BODIES * before).astype(int) if layout.axes == 3 else 0
        damage[risky] = np.maximum(after - before - unnoticed, 0)
    return misses, damage


def _bodies(index: NDArray[np.uint8], fields: int) -> NDArray[np.intp]:
    """Count each member's bodies: those of every facies, taken with the facies that cover it."""
    from scipy.ndimage import label

    corners = np.ones((3,) * (index.ndim - 1))
    return np.array([sum(label(one > f, corners)[1] for f in range(fields)) for one in index])


def _usual_depths(draw: Draw) -> Array:
    """Measure, for each field, the median size of its level inside its bodies and outside them."""

    def measure() -> Array:
        layout, rng = draw.domain.layout, np.random.default_rng(0)
        shape = layout.latent_shape(tuple(_DEPTH_SPANS * cells for cells in layout.span))
        level = draw.networks.level(rng.standard_normal(shape, np.float32))
        index = coding.facies_index(level)
        sides = [[one[index == at + 1], -one[index <= at]] for at, one in enumerate(level)]
        depths = [[np.median(one) if one.size else _RARE_DEPTH for one in pair] for pair in sides]
        return np.array(depths, np.float32)

    return draw.measurements.once("depths", measure)
