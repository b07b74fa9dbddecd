"""The one path from a request to realizations, shared by the library, the CLI and the server."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lithogen._version import __version__
from lithogen.conditioning import constraints
from lithogen.conditioning.adjustment.drawing import Adjustment
from lithogen.conditioning.learned import Learned
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.residual.bodies import learned_request
from lithogen.conditioning.residual.drawing import Residual
from lithogen.conditioning.residual.estimate import as_completed
from lithogen.conditioning.residual.plan import Plan, planned
from lithogen.geology import CornerPointGrid, Grid, Realization, Request, plain
from lithogen.geology.variable import Variable
from lithogen.models import Manifest, ModelFolder
from lithogen.runtime.backend import RunsGraphs, completed, cores

_AHEAD = 8
"""Each thread may draw so many realizations ahead of the caller, or else two batches."""


class Cancelled(Exception):
    """The caller gave up on a realization."""


@dataclass(frozen=True)
class Sizes:
    """What a request's realizations hold, and how much room drawing one takes."""

    variable: Variable
    box: Grid
    """The grid or the model's domain, whichever has more cells."""
    fields: int
    latent: int
    """The most numbers that a realization's latent has."""

    @classmethod
    def of(cls, request: Request, problem: Problem | None, plan: Plan | None) -> "Sizes":
        """Add up those of the generator's `problem` and of the residual's `plan`."""
        box, fields, latent = request.grid, 0, 0
        if problem is not None:
            variable = problem.manifest.variable
            box = max(box, Grid(problem.shape[::-1]), key=lambda one: one.cells)
            fields, latent = problem.layout.fields, math.prod(problem.domain.latent_shape)
        if plan is not None:
            variable, fields = plan.variable, fields + len(plan.parts)
            latent += len(plan.parts) * len(request.wells or ())
        return cls(variable, box, fields, latent)


class Job:
    """A checked request, ready to draw from.

    Parameters
    ----------
    folder : ModelFolder
    backend : Backend
        Opened on that folder. One of your own needs only `name`, `workers`, `graphs` and `run`.
    request : Request

    Raises
    ------
    InputError
        If the request does not suit the model.

    Examples
    --------
    >>> import lithogen.conditioning
    >>> folder = lithogen.models.open_folder("strebelle")
    >>> backend = lithogen.runtime.open_backend(folder, "onnx-cpu")
    >>> request = lithogen.geology.Request(lithogen.Grid((32, 16)))
    >>> realization = lithogen.conditioning.Job(folder, backend, request).draw(0)
    >>> realization.cells.shape
    (16, 32)
    """

    def __init__(self, folder: ModelFolder, backend: RunsGraphs, request: Request) -> None:
        manifest = folder.manifest
        self.request = request
        self.indices = range(request.start, request.start + request.n)
        self._workers = backend.workers
        self._adjustment = adjustment = Adjustment.of(request, manifest)
        self._before: Job | None = None
        """It gives members as they were, where a step of history matching draws them again."""
        if adjustment:
            request = adjustment.for_the_model
            if adjustment.redraws:
                self._before = Job(folder, backend, adjustment.as_it_was)
        learn = partial(Learned, manifest, completed(backend))
        self._drawer: Learned | Residual
        self.learned: Learned | None
        """The generator's part of the work, if it has one."""
        if plan := planned(request, manifest):
            self._drawer = residual = Residual(plan, manifest, learn)
            self.learned, plan, tolerances = residual.learned, residual.plan, residual.tolerances
        else:
            self._drawer = self.learned = learn(request)
            tolerances = self.learned.problem.tolerances
        self.sizes = Sizes.of(request, self.learned.problem if self.learned else None, plan)
        if adjustment:
            self.sizes = replace(self.sizes, latent=self.sizes.latent + adjustment.numbers)
        self.legend, self.bands = self.sizes.variable.legend, self.sizes.variable.bands
        self.batch = self._drawer.batch if isinstance(self._drawer, Learned) else 1
        """How many realizations are worth drawing in one call of `draw_batch`."""
        self.settings = self.learned.settings if self.learned else {}
        self.provenance: dict[str, Any] = {
            "lithogen": __version__,
            "model": manifest.name,
            "model_checksum": folder.checksum,
            "backend": backend.name,
            "method": self.learned.method.name if self.learned else request.method,
            "options": self.settings,
            "seed": request.seed,
            "start": request.start,
            "data": _other_data(self.request),
        }
        if adjustment:
            self.provenance["method"] = self.request.method
        if self.bands:
            self.provenance["tolerance"] = tolerances.tolist()
        if plan:
            self.provenance["residual"] = plan.as_json()

    @property
    def problem(self) -> Problem:
        """Where the grid and the wells lie in the generator's domain."""
        assert self.learned is not None
        return self.learned.problem

    def prepare(self, cancelled: Callable[[], bool] = lambda: False) -> None:
        """Do the work that all realizations share. Otherwise the first draw does it."""
        check = partial(_check, cancelled)
        if self.learned:
            self.learned.prepare(check)
        if isinstance(self._drawer, Residual):
            self._drawer.prepare(check)

    def draw(self, index: int, cancelled: Callable[[], bool] = lambda: False) -> Realization:
        """Draw realization `index`, as a batch of one."""
        return self.draw_batch(range(index, index + 1), cancelled)[0]

    def draw_batch(
        self, indices: range, cancelled: Callable[[], bool] = lambda: False
    ) -> list[Realization]:
        """Draw some realizations together. Several threads may call this at once.

        A realization is the same in any batch, and `batch` is the size that is quickest.
        `cancelled` is asked between steps, and `Cancelled` is raised once it says yes.
        """
        check = partial(_check, cancelled)
        if isinstance(self._drawer, Learned):
            drawn = self._drawer.realizations(indices, check)
        else:
            drawn = [self._drawer.realization(index, check) for index in indices]
        if self._adjustment is None:
            return drawn
        before = self._before.draw_batch(indices, cancelled) if self._before else drawn
        allows = self.learned.allows if self.learned else lambda cells: True
        return [self._adjustment.applied(*pair, allows) for pair in zip(drawn, before, strict=True)]

    def realizations(self) -> Generator[Realization, None, None]:
        """Draw them all on the backend's threads, and yield them in order. Closing this stops."""
        closed, indices = threading.Event(), self.indices
        # The batches are of one size, and each core gets as many of them.
        busy = min(self._workers, cores())
        size = math.ceil(len(indices) / (busy * math.ceil(len(indices) / (busy * self.batch))))
        most = max(_AHEAD * self._workers // size, 2 * busy)
        ahead: deque[Future[list[Realization]]] = deque()
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                for first in range(0, len(indices), size):
                    batch = indices[first : first + size]
                    ahead.append(pool.submit(self.draw_batch, batch, closed.is_set))
                    if len(ahead) > most:
                        yield from ahead.popleft().result()
                while ahead:
                    yield from ahead.popleft().result()
            finally:
                closed.set()


def _check(cancelled: Callable[[], bool]) -> None:
    if cancelled():
        raise Cancelled


def checked_sizes(request: Request, manifest: Manifest) -> Sizes:
    """Check what needs no backend of a request. Raises InputError."""
    if adjustment := Adjustment.of(request, manifest):
        request = adjustment.for_the_model
    plan, problem = planned(request, manifest), None
    if plan is None or plan.share < 1:
        problem = Problem.of(learned_request(as_completed(plan)) if plan else request, manifest)
        constraints.checked(problem)
    return Sizes.of(request, problem, plan)


def _other_data(request: Request) -> dict[str, Any]:
    """Summarize whatever the request brings besides its wells."""
    given = {**request.data, "active": request.active, "latents": request.latents}
    if isinstance(request.grid, CornerPointGrid):
        given["corner_point"] = str(request.grid)
    return {name: plain.summary(value) for name, value in given.items() if value is not None}
