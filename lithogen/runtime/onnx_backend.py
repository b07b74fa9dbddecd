"""ONNX Runtime on the CPU."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import onnxruntime

from lithogen.errors import BackendError
from lithogen.models import ModelFolder
from lithogen.models.layers import read_layers
from lithogen.runtime import descent, rounded
from lithogen.runtime.backend import cores
from lithogen.runtime.descent import Check, Descended, DescentTask
from lithogen.runtime.graphs import DESCENT, GRAPHS, Array, exported_graphs, graph_file, row_by_row
from lithogen.runtime.sparse import Reads, SparseGenerator

_WHOLE_ABOVE = 0.4
"""In bytes, a whole layer is quicker than gathering more than this share of its points."""


class OnnxCpuBackend:
    """Takes a batch member by member on one thread, so that its numbers stay in the cache."""

    name = "onnx-cpu"

    def __init__(self, folder: ModelFolder) -> None:
        self.workers = cores()
        self.graphs = exported_graphs(folder)
        self._folder = folder
        self._sessions: dict[str, onnxruntime.InferenceSession] = {}
        self._units: rounded.Units | None = None
        self._lock = threading.Lock()

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return row_by_row(self._run_exported, graph, inputs)

    def descend(self, task: DescentTask, check: Check) -> Descended:
        """Compute the generator around the data only, if the model and the memory allow it."""
        if (sparse := self._sparse) is None:
            return descent.step_by_step(task, self.run, check)
        whole, name, write = 0, "descent", sparse.graph
        own_inputs: Callable[[Reads], dict[str, Any]] = sparse.graph_inputs
        if task.may_round:
            whole = sparse.whole_layers(task.latent_shape, task.cells, _WHOLE_ABOVE)
            name, write = f"int8 descent ({whole} whole layers)", partial(self._rounded, whole)
            own_inputs = partial(rounded.graph_inputs, layers=sparse.layers)
        run = partial(self._run, name, write, DESCENT.outputs)
        batch, ended = descent.graph_inputs(task), []
        for member, order in enumerate(task.order):
            cells = task.field_cells[member, order]
            if reads := sparse.reads(task.latent_shape, task.field[order], cells, whole):
                inputs = {key: rows[member : member + 1] for key, rows in batch.items()}
                ended.append(descent.in_graph(task, inputs | own_inputs(reads), run, check))
            else:
                ended.append(descent.step_by_step(task.members()[member], self.run, check))
        return Descended.joined(ended)

    def _rounded(self, whole: int) -> bytes:
        assert self._sparse is not None
        layers, layout = self._sparse.layers, self._sparse.layout
        self._units = self._units or rounded.Units.of(layers, layout, self._folder.manifest.files)
        return rounded.descent_graph(layers, layout, self._units, whole)

    def _run_exported(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return self._run(
            graph, lambda: self._folder.read(graph_file(graph)), GRAPHS[graph].outputs, inputs
        )

    @cached_property
    def _sparse(self) -> SparseGenerator | None:
        layers = read_layers(self._folder)
        return SparseGenerator(layers, self._folder.manifest.layout) if layers else None

    def _run(
        self,
        name: str,
        read: Callable[[], bytes],
        outputs: Sequence[str],
        inputs: Mapping[str, Any],
    ) -> dict[str, Array]:
        """Run a graph by its name. The first call gets the graph itself from `read`."""
        try:
            with self._lock:
                if name not in self._sessions:
                    self._sessions[name] = cpu_session(read(), steady=name in GRAPHS)
            return dict(zip(outputs, self._sessions[name].run(outputs, inputs), strict=True))
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise BackendError(f"ONNX Runtime failed on the {name} graph: {error}") from error


def cpu_session(graph: bytes, steady: bool = True) -> onnxruntime.InferenceSession:
    """Open a graph on one thread. Unless its shapes are `steady`, no plans of memory are kept."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = steady
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
