"""ONNX Runtime on the CPU."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import onnxruntime

from lithogen.errors import BackendError
from lithogen.models import ModelFolder
from lithogen.runtime.backend import DESCENT, GRAPHS, Array, cores, exported_graphs, graph_file

if TYPE_CHECKING:
    from lithogen.runtime.sparse import SparseGenerator


class OnnxCpuBackend:
    """One thread a call: on a CPU, a batch costs as much a realization as a single one."""

    name = "onnx-cpu"

    def __init__(self, folder: ModelFolder) -> None:
        self.workers = cores()
        self.graphs = exported_graphs(folder)
        self._folder = folder
        self._sessions: dict[str, onnxruntime.InferenceSession] = {}
        self._lock = threading.Lock()

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return self._run(
            graph, lambda: self._folder.read(graph_file(graph)), GRAPHS[graph].outputs, inputs
        )

    @cached_property
    def sparse(self) -> "SparseGenerator | None":
        """The generator around the wells only, if the model is of a kind that allows it."""
        from lithogen.runtime.sparse import SparseGenerator

        return SparseGenerator(self._folder) if SparseGenerator.suits(self._folder) else None

    def descend(self, inputs: Mapping[str, Any], integers: bool) -> dict[str, Array]:
        """Run the graph of `sparse`."""
        name, sparse = "int8 descent" if integers else "descent", self.sparse
        assert sparse is not None
        return self._run(name, lambda: sparse.graph(integers), DESCENT.outputs[:-1], inputs)

    def _run(
        self,
        name: str,
        read: Callable[[], bytes],
        outputs: Sequence[str],
        inputs: Mapping[str, Any],
    ) -> dict[str, Array]:
        try:
            with self._lock:
                if name not in self._sessions:
                    self._sessions[name] = cpu_session(read(), name in GRAPHS)
            return dict(zip(outputs, self._sessions[name].run(outputs, inputs), strict=True))
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise BackendError(f"ONNX Runtime failed on the {name} graph: {error}") from error


def cpu_session(graph: bytes, steady: bool = True) -> onnxruntime.InferenceSession:
    """Where shapes are not `steady`, a plan of memory for each would only pile up."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 4
    options.enable_mem_pattern = steady
    return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
