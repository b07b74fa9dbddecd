"""What every GPU backend is: calls cut and merged into batches of one size, for one device."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate

import numpy as np

from lithogen.errors import BackendError, LithogenError
from lithogen.models import Layout
from lithogen.models.layout import Shape
from lithogen.runtime.descent import (
    Check,
    Descended,
    DescentTask,
    graph_inputs,
    in_graph,
    step_by_step,
)
from lithogen.runtime.graphs import SHARED, SIGNATURES, Array, Run, descent_shapes
from lithogen.runtime.profiles import Profile, fits, profile_for, standard_profile

Runner = Callable[[Mapping[str, Array]], dict[str, Array]]
"""Runs one graph on whole batches of contiguous float32, for one thread at a time."""

_MOST_RUNNERS = 12
"""Each holds memory on the device, so the one that was used longest ago is dropped."""
_SPEED = 16
"""A GPU takes so many times a core's steps in one call, since each call returns its whole state."""


@dataclass(eq=False)
class _Part:
    """Some rows of one call, which fit in one batch."""

    profile: Profile
    kind: tuple[str, list[Shape], list[bytes]]
    """Its graph, shapes and `SHARED` inputs. Only parts of one kind can share a batch."""
    inputs: dict[str, Array]
    rows: int
    result: dict[str, Array] | BaseException | None = None

    def __len__(self) -> int:
        return self.rows


class Batched:
    """Whoever finds the device idle runs the oldest waiting rows, with others like them.

    A request's batch fills the device by itself. Smaller calls share it: those of a server's many
    callers, and of the stages that take one realization at a time. Nobody waits for a batch to
    fill, since rows gather while the one before runs.

    A GPU picks its kernels, and so its rounding, by the shape. Batches are therefore padded to a
    size that depends on the grid alone, and a realization does not depend on its company.
    """

    def __init__(
        self, name: str, graphs: frozenset[str], layout: Layout, load: Callable[[Profile], Runner]
    ) -> None:
        self.name, self.graphs = name, graphs
        # Enough single realizations for one batch on the device, and the next being prepared.
        self.workers = 2 * standard_profile(layout, "generator").batch
        self._layout = layout
        self._runner = lru_cache(_MOST_RUNNERS)(load)
        self._waiting: list[_Part] = []
        self._busy = False
        self._changed = threading.Condition()

    def offer(self, graph: str, offered: bool = True) -> None:
        """Turn one of `made_graphs` on or off. It stays on only if it passes a trial."""
        self.graphs = self.graphs | {graph} if offered else self.graphs - {graph}

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        parts = self._parts(graph, inputs)
        with self._changed:
            self._waiting += parts
        while self._claim(parts):
            try:
                self._run_oldest()
            finally:
                with self._changed:
                    self._busy = False
                    self._changed.notify_all()
        results, names = [self._outcome(part) for part in parts], SIGNATURES[graph].outputs
        return {name: np.concatenate([result[name] for result in results]) for name in names}

    def descend(self, task: DescentTask, check: Check) -> Descended:
        return self.descend_through(self.run, task, check)

    def descend_through(self, run: Run, task: DescentTask, check: Check) -> Descended:
        """Descend in the descent's graph. Failing that, each member takes its steps on a thread."""
        shapes = descent_shapes(task.latent_shape, len(task.sign))
        if "descent" in self.graphs and fits(task.layout, "descent", shapes):
            inputs = graph_inputs(task, task.flat_cells())
            return in_graph(task, inputs, partial(run, "descent"), check, _SPEED)
        descend = partial(step_by_step, run=run, check=check)
        if len(task.latents) == 1:
            return descend(task)
        with ThreadPoolExecutor(self.workers) as pool:
            return Descended.joined(pool.map(descend, task.members()))

    def _parts(self, graph: str, inputs: Mapping[str, Array]) -> list[_Part]:
        if graph not in self.graphs:
            raise BackendError(f"The model has no {graph} graph for {self.name}. Export it again.")
        names = SIGNATURES[graph].inputs
        own = {name: inputs[name] for name in names if name not in SHARED}
        shared = {name: inputs[name] for name in names if name in SHARED}
        count = len(own[names[0]])
        if not count or any(len(array) != count for array in own.values()):
            raise BackendError(f"The inputs of the {graph} graph need one batch size, above 0.")
        shapes = [inputs[name].shape[1:] for name in names]
        kind = graph, shapes, [array.tobytes() for array in shared.values()]
        profile, parts = profile_for(self._layout, graph, shapes), []
        for at in range(0, count, profile.batch):
            rows = {name: array[at : at + profile.batch] for name, array in own.items()}
            parts.append(_Part(profile, kind, rows | shared, min(profile.batch, count - at)))
        return parts

    def _claim(self, parts: list[_Part]) -> bool:
        """Wait until the parts are done (False), or until the device is this thread's (True)."""
        with self._changed:
            while any(part.result is None for part in parts):
                if not self._busy:
                    self._busy = True
                    return True
                self._changed.wait()
            return False

    def _run_oldest(self) -> None:
        with self._changed:
            kind, profile = self._waiting[0].kind, self._waiting[0].profile
            alike = [part for part in self._waiting if part.kind == kind]
        ends = [end for end in accumulate(map(len, alike)) if end <= profile.batch]
        parts = alike[: len(ends)]
        # Parts leave the queue only with a result, so another thread runs an interrupted batch.
        try:
            outputs = self._runner(profile)(_padded(parts, profile))
            for part, end in zip(parts, ends, strict=True):
                part.result = {name: rows[end - len(part) : end] for name, rows in outputs.items()}
        except Exception as error:  # It belongs to the parts' callers, who may be other threads.
            for part in parts:
                part.result = error
        finally:
            with self._changed:
                self._waiting = [part for part in self._waiting if part.result is None]

    def _outcome(self, part: _Part) -> dict[str, Array]:
        if isinstance(part.result, dict):
            return part.result
        cause = part.result if isinstance(part.result, LithogenError) else repr(part.result)
        raise BackendError(
            f"{self.name} failed on the {part.kind[0]} graph: {cause}"
        ) from part.result


def _padded(parts: list[_Part], profile: Profile) -> dict[str, Array]:
    """Join the parts' inputs, and fill the profile's batch with zeros."""
    spare, batch = profile.batch - sum(map(len, parts)), {}
    for name in SIGNATURES[profile.graph].inputs:
        pieces = [part.inputs[name] for part in parts]
        if name in SHARED:
            del pieces[1:]
        elif spare:
            pieces.append(np.zeros((spare, *pieces[0].shape[1:]), np.float32))
        joined = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        batch[name] = np.ascontiguousarray(joined, np.float32)
    return batch
