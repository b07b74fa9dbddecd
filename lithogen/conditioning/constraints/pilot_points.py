"""Pilot points: where one step of history matching wants each facies or value, member by member.

`lithogen.assimilation.guides` makes them, on a lattice. A member's latent is moved to fit its own
points and then the wells again, so the points are soft. Requests and the proto call them `guides`.
"""

from typing import Any

import numpy as np

from lithogen.conditioning.constraints.base import Constraint, Reading, Refining
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search import start
from lithogen.conditioning.search.descent import Goal, descend, restart
from lithogen.conditioning.search.draw import Draw, Found, Start
from lithogen.conditioning.search.inequalities import Inequalities, distances
from lithogen.conditioning.search.stack import Stack
from lithogen.errors import InputError
from lithogen.geology import lattice
from lithogen.keywords import GUIDES
from lithogen.statistics.topology import broken_ends

_NEW_STARTS = 3
"""The most learned starts to try, for a member whose channels the points have broken."""
_CLEARANCE = 1
"""Within this distance of a well, pilot points give way to it. In the unit of `layout.metric`."""
_ENOUGH = 0.15
"""A point may lie beside an edge, so it is content with this fit: under a cell from one."""
_LONGER = {2: 2, 3: 1}
"""The points' descent has this many times the usual steps, by the axes. A volume gains no more."""


class PilotPoints(Constraint):
    """The points of every member, for one step."""

    keywords = GUIDES.names
    order = 5
    needs_facies = False

    @classmethod
    def read(cls, given: dict[str, Any], reading: Reading) -> dict[str, Any]:
        raise InputError(
            "Only history matching gives guides. Use that, or `soft_points`.", "guides"
        )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        request, given = problem.request, problem.request.data["guides"]
        self._first, self._spacing = given["first"], tuple(given["spacing"])
        self._values = values = np.asarray(given.get("values", ()))
        shape, width = request.grid.shape, problem.levels.variable.width
        fits = (
            request.latents is not None
            and len(self._spacing) == len(shape)
            and 1 <= min(self._spacing) <= max(self._spacing) <= max(shape)
            and values.shape[1:] == (*lattice.shape(shape, self._spacing), width)
            and 0 <= request.start - self._first <= len(values) - request.n
            and problem.levels.can_ask(values[~np.isnan(values)])
        )
        if not fits:
            raise InputError(
                "The guides do not fit the grid, the model or the latents. Let AssimilateEnsemble "
                "make them.",
                "guides",
            )

    def refined(self, draw: Draw, found: Found, stages: Refining) -> Found:
        """Fit the points from the member's own latent, or from new ones if a channel breaks."""
        points = draw.unshifted(self._points(draw.index))
        if not len(points):
            return found
        best = _fitted(draw, points, found)
        if not (draw.levels.has_bodies and start.has_learned(draw)):
            return best
        before, least = _broken_ends(draw, found), _broken_ends(draw, best)
        for _ in range(_NEW_STARTS):
            if least <= before:
                break
            latent = start.learned([draw], draw.wells + points, found.offset[None])[0]
            other = _fitted(draw, points, Start(latent, found.offset, best.steps))
            if (broken := _broken_ends(draw, other)) < least:
                best, least = other, broken
        return best

    def _points(self, index: int) -> Inequalities:
        """Move one member's points to the model's cells. NaN marks a point that asks nothing."""
        problem = self.problem
        cells, inside = lattice.cells(problem.request.grid.shape, self._spacing, index)
        values = self._values[index - self._first].reshape(len(cells), -1)
        known = inside & ~np.isnan(values).any(axis=1)
        cells, rows = np.unique(problem.placement.cells(cells[known]), axis=0, return_index=True)
        values = values[known][rows]
        if len(problem.wells) and len(cells):
            clear = distances(cells, problem.wells.cells, problem.layout.metric) > _CLEARANCE
            cells, values = cells[clear], values[clear]
        return problem.levels.near(cells, values)


def _fitted(draw: Draw, points: Inequalities, begin: Start) -> Found:
    """Descend on the wells and the points together, and then on the wells alone."""
    wells = Goal(draw.wells)
    enough = np.repeat(np.array([np.inf, _ENOUGH], np.float32), [len(draw.wells), len(points)])
    both = Goal(draw.wells + points, exact=True, enough=enough)
    steps = _LONGER[draw.domain.layout.axes] * int(draw.settings["steps"])
    found = descend(draw, both, begin, steps)
    if not len(draw.wells):
        return found
    return restart([draw], wells, [descend(draw, wells, found)])[0]


def _broken_ends(draw: Draw, found: Found) -> int:
    return broken_ends(Stack.of(draw, [found]).index()[0] > 0)
