"""Half precision at run time: a result that is not finite moves the work to fp32."""

from collections.abc import Mapping

import numpy as np

from lithogen.errors import BackendError
from lithogen.runtime.backend import Backend
from lithogen.runtime.batching import Batched
from lithogen.runtime.descent import Check, Descended, DescentTask
from lithogen.runtime.graphs import Array


class HalfOverflow(BackendError):
    """An fp16 graph gave values that are not finite. `full` runs the same model in fp32."""

    def __init__(self, message: str, full: Backend) -> None:
        super().__init__(message)
        self.full = full


class Checked:
    """An fp16 backend that raises `HalfOverflow` rather than return a NaN or an infinity."""

    def __init__(self, half: Batched, full: Batched) -> None:
        self.name, self.workers = half.name, half.workers
        self._half, self._full = half, full

    @property
    def graphs(self) -> frozenset[str]:
        return self._half.graphs

    def offer(self, graph: str, offered: bool = True) -> None:
        """Turn a made graph on or off, in both precisions."""
        self._half.offer(graph, offered)
        self._full.offer(graph, offered)

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        outputs = self._half.run(graph, inputs)
        if not all(
            np.isfinite(values).all() for values in outputs.values() if values.dtype != np.uint8
        ):
            raise HalfOverflow(f"{self.name} gave values that are not finite", self._full)
        return outputs

    def descend(self, task: DescentTask, check: Check) -> Descended:
        return self._half.descend_through(self.run, task, check)


class Fallback:
    """One batch's view of a shared backend: after an overflow in fp16 it stays in fp32.

    A view shared by a whole request would make each realization depend on when another overflowed.

    Parameters
    ----------
    backend : Backend

    Examples
    --------
    >>> from lithogen import models, runtime
    >>> folder = models.open_folder("strebelle")
    >>> backend = runtime.open_backend(folder, "onnx-cpu")
    >>> latent = np.zeros((1, 8, 18, 18), np.float32)
    >>> runtime.Fallback(backend).run("generator", {"latent": latent})["level"].shape
    (1, 1, 148, 148)
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.warnings: tuple[str, ...] = ()

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run a graph, and again in fp32 if it overflows."""
        try:
            return self._backend.run(graph, inputs)
        except HalfOverflow as overflow:
            self._fall_back(overflow)
            return self._backend.run(graph, inputs)

    def descend(self, task: DescentTask, check: Check) -> Descended:
        """Run a batch of descents, and again from their starts in fp32 if one overflows."""
        try:
            return self._backend.descend(task, check)
        except HalfOverflow as overflow:
            self._fall_back(overflow)
            return self._backend.descend(task, check)

    def _fall_back(self, overflow: HalfOverflow) -> None:
        self._backend = overflow.full
        self.warnings = (f"{overflow}, so the work moved to fp32, on {overflow.full.name}.",)
