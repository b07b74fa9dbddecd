"""One request to a model's generator: checked once, prepared once, and then drawn from."""

import threading
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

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

    def for_request(self, request: Request) -> "Learned":
        """Put another request to the same generator."""
        return Learned(self.problem.manifest, self._backend, request)

    def prepare(self, check: Check) -> Stages:
        """Return the request's stages. The first caller prepares them, and may cancel that."""
        with self._preparing:
            if self._prepared is None:
                networks = Networks(self._backend, self.problem.layout, check)
                pilot = self._task(self._unprepared, 0, np.random.default_rng(0), networks, None)
                self._prepared = self._unprepared.prepared(pilot)
        return self._prepared

    def realization(self, index: int, check: Check) -> Realization:
        """Draw realization `index`. `check` is called between steps, and may raise."""
        stages, draw = self.begin(index, check)
        return stages.realization(draw)

    def begin(self, index: int, check: Check) -> tuple[Stages, Draw]:
        """Return the request's prepared stages, and the task of realization `index`."""
        stages, networks = self.prepare(check), Networks(self._backend, self.problem.layout, check)
        rng = np.random.default_rng(np.random.SeedSequence(self.request.seed, spawn_key=[index]))
        given = self._given(index, stages.shifts)
        return stages, self._task(stages, index, rng, networks, given)

    def _task(
        self,
        stages: Stages,
        index: int,
        rng: np.random.Generator,
        networks: Networks,
        given: Start | None,
    ) -> Draw:
        """Gather what the search sees of one realization, which is nothing of the world."""
        problem = self.problem
        return Draw(
            domain=problem.domain,
            levels=problem.levels,
            shifts=stages.shifts,
            wells=stages.shifts.unshifted(problem.wells, problem.domain),
            settings=self.settings,
            measurements=self.measurements,
            index=index,
            rng=rng,
            networks=networks,
            given=given,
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
