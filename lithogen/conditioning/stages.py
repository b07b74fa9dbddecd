"""How a batch of realizations is drawn, from top to bottom.

    1. start         a latent whose bodies lie roughly right           search.start
    2. descent       short moves of that latent towards the wells      search.descent
    3. restart       a new start around the wells where that failed    search.descent
    4. refinement    what each other kind of data still needs          constraints
    5. shaping       the trends' shift of the level, and its widths    constraints
    6. correction    the least smooth change that honours every well   search.correction
    7. thresholding  from the level to facies or values                search.levels

The first four find a latent, and another method replaces just those. The last three follow from the
latent and the request alone, which is why a stored latent decodes to its own cells.

A request's realizations share their wells, so each stage takes the whole batch at once. Only what
is a member's own goes one by one: its soft data, its update, and with other kinds of data the
stages from 4 on. A member has its own random numbers, and no stage lets it depend on the others.
One realization is a batch of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.base import Constraint
from lithogen.conditioning.methods import DECODE, Method
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search import start, update
from lithogen.conditioning.search.descent import Goal, descend, descend_all, restart, will_restart
from lithogen.conditioning.search.draw import Draw, Found, Shifts, Start
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.stack import HostStack, Stack
from lithogen.conditioning.wells import is_among
from lithogen.errors import BackendError
from lithogen.geology import Realization
from lithogen.runtime import Array

_STRAINED_MISS = 0.6
"""A well that the search leaves this far off, three cells from its facies, is strained."""


@dataclass(frozen=True, eq=False)
class Stages:
    """All that a request's realizations have in common. Any number of threads may share it."""

    problem: Problem
    method: Method
    constraints: tuple[Constraint, ...]
    shifts: Shifts
    warnings: tuple[str, ...]
    """What every realization is to be warned of."""

    def prepared(self, pilot: Draw) -> "Stages":
        """Let each kind of data shift the model's prior. This is done once for a request."""
        constraints, shifts = [], self.shifts
        for constraint in self.constraints:
            ready, shifts = constraint.prepared(pilot, shifts)
            constraints.append(ready)
        if self.method is DECODE:
            shifts = Shifts(level=shifts.level)  # A stored latent includes its own shift.
        warnings = *self.warnings, *(text for one in constraints for text in one.warnings)
        return replace(self, constraints=tuple(constraints), shifts=shifts, warnings=warnings)

    def realizations(self, draws: Sequence[Draw]) -> list[Realization]:
        """Take a batch through every stage."""
        found = self.search_all(draws)  # Stages 1 to 4
        if not self.constraints:
            return self._realized(draws, found)
        # Whether a level is reshaped, and so leaves a GPU, must not depend on its company.
        pairs = zip(draws, found, strict=True)
        return [self._realized([draw], [own])[0] for draw, own in pairs]

    def _realized(self, draws: Sequence[Draw], found: Sequence[Found]) -> list[Realization]:
        """Take latents through the last three stages."""
        first = draws[0]
        generated = Stack.of(first, found, self.problem.site)
        if not generated.is_finite():
            raise BackendError(
                f"The generator gave values that are not finite on {first.networks.name}. Check "
                "the model, and any latents that you gave it."
            )
        levels = uncorrected = self._shaped(generated)  # 5
        if self.method.is_corrected:
            levels = uncorrected.corrected()  # 6
        cells = self._cells(levels)  # 7

        measures = self._measures(found, cells, None if levels is uncorrected else uncorrected)
        far_off = uncorrected.grid_fit() < -_STRAINED_MISS
        return [
            Realization(
                draw.index,
                cells[at],
                self.stored_latent(draw, own),
                tuple(own.offset.tolist()),
                {name: column[at] for name, column in measures.items()} | dict(own.diagnostics),
                self._strained_rows(own, far_off[at]),
                (*self.warnings, *own.warnings, *draw.networks.warnings),
            )
            for at, (draw, own) in enumerate(zip(draws, found, strict=True))
        ]

    # Finding latents.

    def search(self, draw: Draw) -> Found:
        """Find one latent, as a batch of one."""
        return self.search_all([draw])[0]

    def search_all(self, draws: Sequence[Draw]) -> list[Found]:
        """Find a latent for each member, by the request's method."""
        if self.method.search is not None:
            return self.method.search(draws)
        found = self._new(draws) if draws[0].given is None else list(map(self._updated, draws))
        for constraint in self.constraints:  # 4
            found = [constraint.refined(*one, self) for one in zip(draws, found, strict=True)]
        return found

    def _new(self, draws: Sequence[Draw], begin: Start | None = None) -> list[Found]:
        """Fit new realizations to the wells, from `begin` or from starts of their own."""
        first = draws[0]
        starts = {draw: self._soft_start(draw, begin) or begin for draw in draws}
        if others := [draw for draw in draws if starts[draw] is None]:  # 1
            chosen = start.choose(others, first.wells, self.problem.footprint)
            starts.update(zip(others, chosen, strict=True))
        goal = Goal(first.wells, is_first=will_restart(first))
        found = descend_all(first, goal, list(filter(None, starts.values())))  # 2
        return restart(draws, Goal(first.wells), found)  # 3

    def _soft_start(self, draw: Draw, begin: Start | None) -> Start | None:
        """Start on the soft data that a realization draws for itself, if it has any.

        They get one descent, so where they defy the geology they give way to it.
        """
        data = draw.wells
        for constraint in self.constraints:
            if soft := constraint.soft_wells(draw):
                data += draw.unshifted(soft)
        if data is draw.wells:
            return None
        footprint = start.Footprint(data.cells, draw.domain.layout)
        begin = begin or start.choose([draw], data, footprint)[0]
        return descend(draw, Goal(data, exact=True), begin)

    def _updated(self, draw: Draw) -> Found:
        """Fit an earlier realization to the new wells, and leave the rest of it alone."""
        assert draw.given is not None
        found = draw.at(draw.given)  # 1
        goal = update.local_goal(draw, found, draw.unshifted(self.problem.earlier_wells))
        if goal is None:
            return found
        found = descend(draw, goal, found)  # 2
        return restart([draw], goal, [found])[0]  # 3

    # From the generator's levels to cells.

    def _shaped(self, levels: Stack) -> Stack:
        if self.shifts.level is not None:
            levels = levels.with_values(levels.values() + self.shifts.level)
        for constraint in self.constraints:
            if constraint.reshapes(levels, self.shifts):
                (level,) = levels.values()
                levels = levels.with_values(constraint.reshaped(level, self.shifts)[None])
        return levels

    def _cells(self, stack: Stack) -> NDArray[Any]:
        levels, active = self.problem.levels, self.problem.request.active
        cells = stack.cells(levels)
        if active is not None:
            cells[:, ~active] = levels.variable.inactive
        return cells

    # What a kind of data may ask while it refines a realization: `constraints.base.Refining`.

    def drawn_again(self, draw: Draw, asker: Constraint, begin: Start | None = None) -> Found:
        found = self._new([draw], begin)[0]
        for constraint in self.constraints[: self.constraints.index(asker)]:
            if draw.given is None or not constraint.returns_to_given:
                found = constraint.refined(draw, found, self)
        return found

    def held(self, draw: Draw, found: Found) -> Inequalities:
        data = draw.wells
        for constraint in self.constraints:
            if kept := constraint.held(draw, found):
                data += kept
        return data

    def on_grid(self, level: Array, correct: bool = True) -> Array:
        shaped = self._shaped(HostStack(self.problem.site, level[None]))
        return np.asarray((shaped.corrected() if correct else shaped).grid_values()[0])

    # The record of a realization.

    def stored_latent(self, draw: Draw, found: Found) -> Array:
        """Add the latent's shift. What an update has not moved stays as it was, to the last bit."""
        request, shifted = self.problem.request, self.shifts.applied(found.latent)
        if draw.given is None or request.latents is None or self.shifts.latent is None:
            return shifted
        stored = request.latents.values[draw.index - request.start]
        return np.where(found.latent == draw.given.latent, stored, shifted)

    def _measures(
        self, found: Sequence[Found], cells: NDArray[Any], uncorrected: Stack | None
    ) -> dict[str, list[float]]:
        """Measure each member. `uncorrected` is None if the correction changed nothing."""
        problem, wells = self.problem, self.problem.grid_wells
        changed = [0] * len(found)
        if uncorrected is not None:
            marks = problem.levels.differing(cells, self._cells(uncorrected), problem.tolerances)
            changed = [int(np.count_nonzero(one)) for one in marks]
        honoured = problem.levels.variable.honoured(cells[:, *wells.cells.T], wells.low, wells.high)
        free = np.array([one.latent for one in found])
        if self.shifts.fixed:
            free = np.delete(free, self.shifts.fixed, axis=1)
        # Under the prior, the squared norm of n values has the mean n and the variance 2 n.
        size = free[0].size
        norms = [float(np.square(latent, dtype=float).sum()) for latent in free]
        return {
            "steps": [float(one.steps) for one in found],
            "wells_honoured": honoured.sum(axis=1, dtype=float).tolist(),
            "finish_share": [count / problem.request.grid.cells for count in changed],
            "latent_distance": [(norm - size) / (2 * size) ** 0.5 for norm in norms],
        }

    def _strained_rows(self, found: Found, far_off: NDArray[np.bool_]) -> tuple[int, ...]:
        """List the wells that the search left far off, or met only by forcing the latent."""
        wells = self.problem.grid_wells
        if found.forced is not None:
            far_off = far_off | is_among(
                self.problem.placement.cells(wells.data.cells), found.forced
            )
        return wells.rows_at(wells.data.cells[far_off])
