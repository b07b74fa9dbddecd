"""What every runtime offers to conditioning."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from lithogen.errors import BackendError
from lithogen.runtime.descent import Check, Descended, DescentTask, step_by_step
from lithogen.runtime.graphs import Array, row_by_row
from lithogen.system.resources import cores as cores


class RunsGraphs(Protocol):
    """The least that a backend needs. `completed` makes a whole `Backend` of it."""

    @property
    def name(self) -> str:
        """What provenance and messages call it."""

    @property
    def workers(self) -> int:
        """How many batches are worth drawing at once, each on a thread of its own."""

    @property
    def graphs(self) -> frozenset[str]:
        """The names in `GRAPHS` that this backend can run for its model."""

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return a graph's outputs by name, in arrays that the caller owns. Raises BackendError.

        Every array leads with the batch, and a row's result must not depend on the other rows.
        """


@runtime_checkable
class Backend(RunsGraphs, Protocol):
    """Runs a model's graphs and its descents. Several threads may call it at once.

    A backend of your own needs only `name`, `workers`, `graphs` and `run`.
    """

    def descend(self, task: DescentTask, check: Check) -> Descended:
        """Move each latent of a batch until its level fits the task's data.

        How is the backend's own affair: around the wells only, as a loop in one graph, or as here
        with a call of `run` for each step. A result must not depend on the rest of its batch.
        `check` is called between pieces of work, and raises once the caller has given up.
        """
        return step_by_step(task, self.run, check)


class _Stepping:
    """A backend that only runs graphs, with descents added."""

    def __init__(self, backend: RunsGraphs) -> None:
        self.name, self.workers, self.graphs = backend.name, backend.workers, backend.graphs
        self._backend = backend

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return row_by_row(self._backend.run, graph, inputs)

    def descend(self, task: DescentTask, check: Check) -> Descended:
        return step_by_step(task, self.run, check)


class NoNetwork:
    """The backend of a model that has no graphs. Its fields are drawn by NumPy, on every core."""

    name = "numpy"
    graphs: frozenset[str] = frozenset()

    def __init__(self) -> None:
        self.workers = cores()

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        raise BackendError(f"This model has no {graph} graph.")


def completed(backend: RunsGraphs) -> Backend:
    """Return the backend itself, or if it has no `descend` one that descends step by step on it."""
    return backend if isinstance(backend, Backend) else _Stepping(backend)
