"""One request to a model's generator: checked once, prepared once, and then drawn from."""

import math
import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning import constraints, methods
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search.draw import Draw, Measurements, Networks, Shifts, Start
from lithogen.conditioning.stages import Stages
from lithogen.geology import Realization, Request
from lithogen.models import Manifest
from lithogen.runtime import Backend
from lithogen.runtime.descent import Check

_MODELS_REMEMBERED = 16
"""The process keeps what it has measured on so many models."""
_MOST_BATCH = 64
"""A larger batch is no quicker, and keeps a caller waiting."""
_BATCH_VALUES = 2**21
"""A batch's levels have at most so many numbers, unless it is a batch of one."""


class Learned:
    """Draws a generator's realizations. Making one raises InputError for a wrong request."""

    def __init__(self, manifest: Manifest, backend: Backend, request: Request) -> None:
        self.request, self._backend = request, backend
        self.method = methods.choose(request.method, manifest, backend.graphs, backend.name)
        self.problem = Problem.of(request, manifest)
        self.settings = methods.settings(self.method, self.problem)
        checked = constraints.checked(self.problem)
        methods.check_data(self.method, self.problem, checked)

        warnings = *self.problem.warnings, *methods.unused_options(self.problem)
        self._unprepared = Stages(self.problem, self.method, checked, Shifts(), warnings)
        self._prepared: Stages | None = None
        self._preparing = threading.Lock()
        files = tuple(sorted(manifest.files.items()))
        self.measurements = _measurements_of((manifest.name, manifest.layout, files, backend.name))

    def allows(self, cells: NDArray[Any]) -> bool:
        """Say whether a realization that was changed afterwards still obeys every kind of data."""
        return all(constraint.allows(cells) for constraint in self._unprepared.constraints)

    @property
    def batch(self) -> int:
        """How many realizations are worth drawing at once. Work of a member's own gains nothing."""
        problem, is_update = self.problem, self.request.latents and self.method is methods.DEFAULT
        if is_update or self._unprepared.constraints or not self.method.is_batched:
            return 1
        cells = max(math.prod(problem.domain.field_shape), self.request.grid.cells)
        return min(max(_BATCH_VALUES // (problem.layout.fields * cells), 1), _MOST_BATCH)

    def for_request(self, request: Request) -> "Learned":
        """Put another request to the same generator."""
        return Learned(self.problem.manifest, self._backend, request)

    def prepare(self, check: Check) -> Stages:
        """Return the request's stages. The first caller prepares them, and may cancel that."""
        with self._preparing:
            if self._prepared is None:
                task = self._task(self._unprepared, check)
                pilot = task(index=0, rng=np.random.default_rng(0), given=None)
                self._prepared = self._unprepared.prepared(pilot)
        return self._prepared

    def realizations(self, indices: range, check: Check) -> list[Realization]:
        """Draw a batch. `check` is called between steps, and may raise."""
        stages, draws = self._begin_all(indices, check)
        drawn = stages.realizations(draws)
        if len(draws) > 1 and draws[0].networks.warnings:
            # An overflow in fp16 moved the whole batch to fp32. Only its cause may stay there.
            return [self.realization(index, check) for index in indices]
        return drawn

    def realization(self, index: int, check: Check) -> Realization:
        """Draw realization `index`, as a batch of one."""
        return self.realizations(range(index, index + 1), check)[0]

    def begin(self, index: int, check: Check) -> tuple[Stages, Draw]:
        """Return the request's prepared stages, and the task of realization `index`."""
        stages, (draw,) = self._begin_all(range(index, index + 1), check)
        return stages, draw

    def _begin_all(self, indices: range, check: Check) -> tuple[Stages, list[Draw]]:
        stages = self.prepare(check)
        task, draws = self._task(stages, check), []
        for index in indices:
            seed = np.random.SeedSequence(self.request.seed, spawn_key=[index])
            given = self._given(index, stages.shifts)
            draws.append(task(index=index, rng=np.random.default_rng(seed), given=given))
        return stages, draws

    def _task(self, stages: Stages, check: Check) -> Callable[..., Draw]:
        """Gather what the search sees of a whole batch, which is nothing of the world."""
        problem = self.problem
        return partial(
            Draw,
            domain=problem.domain,
            levels=problem.levels,
            shifts=stages.shifts,
            wells=stages.shifts.unshifted(problem.wells, problem.domain),
            settings=self.settings,
            measurements=self.measurements,
            networks=Networks(self._backend, problem.layout, check),
        )

    def _given(self, index: int, shifts: Shifts) -> Start | None:
        """Return the latent that the request brings for a realization, without its shift."""
        if (latents := self.request.latents) is None:
            return None
        row = index - self.request.start
        latent = latents.values[row]
        if shifts.latent is not None:
            latent = latent - shifts.latent
        return Start(latent, latents.offsets[row].astype(np.intp))


@lru_cache(_MODELS_REMEMBERED)
def _measurements_of(model: Hashable) -> Measurements:
    return Measurements()
