"""What every runtime offers to conditioning."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import BackendError
from lithogen.models import GridLayout, Layout, ModelFolder

Array = NDArray[np.float32]
"""What graphs take and give: a NumPy array of 32-bit floats."""


class Signature(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


# `lithogen.networks.graphs` defines what each computes. Every array leads with the batch, and the
# rasters are shaped like `level`: (batch, fields, *field).
GRAPHS = {
    "generator": Signature(("latent",), ("level",)),
    "critic": Signature(("image",), ("score",)),
    "misfit_gradient": Signature(("latent", "pull", "bound"), ("level", "gradient")),
    "prior_gradient": Signature(("latent", "target", "weight"), ("level", "gradient")),
    "starter": Signature(("latent", "signs"), ("start",)),
}
"""The names of each graph's inputs and outputs."""
DESCENT = Signature(
    ("latent", "velocity", "shift", "free", "ends", "data", "memory", "settings"),
    ("new_latent", "new_velocity", "new_memory", "progress", "level"),
)
"""Of the graph that `lithogen.runtime.loop` makes. No model folder holds it."""
SIGNATURES = GRAPHS | {"descent": DESCENT}


def descent_shapes(latent: Sequence[Any], data: int | None) -> list[tuple[Any, ...]]:
    """Of the inputs of `DESCENT`, without the batch. None stands for a free size."""
    return [*[tuple(latent)] * 4, (2, *latent[1:]), (6, data), (2, data), (6, 1)]


class Backend(Protocol):
    """Runs a model's graphs. `run` may be called from several threads at once."""

    @property
    def name(self) -> str: ...

    @property
    def workers(self) -> int:
        """How many realizations are worth drawing at once, each on a thread of its own."""

    @property
    def graphs(self) -> frozenset[str]:
        """The names in `GRAPHS` that this backend can run for its model."""

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The outputs by name, in arrays that the caller owns. Raises BackendError."""


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def graph_file(graph: str, half: bool = False) -> str:
    return f"{graph}.fp16.onnx" if half else f"{graph}.onnx"


def graph_bytes(graph: str, half: bool, layout: Layout, read: Callable[[str], bytes]) -> bytes:
    """One of `SIGNATURES` as ONNX. `read` gives a file of the model."""
    if graph != "descent":
        return read(graph_file(graph, half))
    from lithogen.runtime.loop import dense_descent

    assert isinstance(layout, GridLayout)
    return dense_descent(read(graph_file("misfit_gradient", half)), layout)


def has_descent(layout: Layout, graphs: Collection[str]) -> bool:
    """Whether a GPU gets the descent's graph. TensorRT-RTX 1.7 crashes on a layered generator's."""
    plain = isinstance(layout, GridLayout) and layout.span == layout.stride
    return plain and "misfit_gradient" in graphs


def exported_graphs(folder: ModelFolder, half: bool = False) -> frozenset[str]:
    """The graphs that the folder holds as ONNX. Raises BackendError if there are none."""
    graphs = frozenset(graph for graph in GRAPHS if folder.has(graph_file(graph, half)))
    if not graphs:
        kind, option = ("fp16", " --fp16") if half else ("ONNX", "")
        raise BackendError(
            f"The model has no {kind} graphs. Run `python -m export {folder.path}{option}`, and "
            "use the folder that it writes."
        )
    return graphs
