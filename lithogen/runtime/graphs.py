"""The graphs of a model: their names, their inputs and outputs, and their files."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import BackendError
from lithogen.models import GridLayout, Manifest, ModelFolder

Array = NDArray[np.float32]
"""What graphs take and give: a NumPy array of 32-bit floats."""

Run = Callable[[str, Mapping[str, Array]], dict[str, Array]]
"""A function like `Backend.run`, from a graph's name and its inputs to its outputs."""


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
    ("new_latent", "new_velocity", "new_memory", "progress"),
)
"""The graph that `lithogen.runtime.loop` makes, and explains. No model folder holds it."""
FACIES = Signature(
    ("latent", "offsets", "layers", "columns", "kernels", "grid_kernels", "cells", "grid_cells"),
    ("index", "at_cells", "at_grid_cells", "euler", "mean"),
)
"""The same for `lithogen.runtime.thresholding`. Its `index` is in bytes."""
SIGNATURES = GRAPHS | {
    "descent": DESCENT,
    # `lithogen.runtime.searching` makes and explains these two. `best` is in bytes.
    "windows": Signature(("latent", "data", "corners"), ("least", "best")),
    "edges": Signature(("latent", "weights"), ("gradient",)),
    "facies": FACIES,
}
MADE_AROUND = {
    "descent": "misfit_gradient",
    "windows": "generator",
    "edges": "misfit_gradient",
    "facies": "generator",
}
"""The graphs that are made for a GPU, each with the model's graph that it is written around."""
SHARED = frozenset({"layers", "columns", "corners"})
"""The inputs that hold for a whole batch. They have one row."""

SPARSE_DATA_ROWS = 5
"""The rows of a descent's `data`: each datum's sign, base, cap, allowance and latent point."""
DENSE_DATA_ROWS = 6
"""A descent that computes the whole level needs each datum's cell as well."""
SETTINGS_ROWS = 6
"""The rows of a descent's `settings`: three counts of steps, the aim and two tolerances."""
WINDOW_ROWS = 3
"""The rows of the `data` of `windows`: each datum's cell, bound and weight."""
KERNEL_ROWS = 6
"""The rows of a `thresholding.kernel_table`."""


def descent_shapes(
    latent: Sequence[Any], data: int | None, rows: int = DENSE_DATA_ROWS
) -> list[tuple[Any, ...]]:
    """List the shapes of the inputs of `DESCENT`, without the batch. None is a free size."""
    return [*[tuple(latent)] * 4, (2, *latent[1:]), (rows, data), (2, data), (SETTINGS_ROWS, 1)]


def facies_shapes(
    latent: Sequence[Any], fields: int, layers: int | None, grid: Sequence[Any], data: int | None
) -> list[tuple[Any, ...]]:
    """List the same for `FACIES`, for a generated level of so many layers and a grid in 3D."""
    tables = [(data, KERNEL_ROWS, fields, count) for count in (layers, grid[0])]
    return [tuple(latent), (3,), (grid[0],), (2, *grid[1:]), *tables, (data, 4), (data, 4)]


def made_graphs(manifest: Manifest, graphs: Collection[str]) -> list[str]:
    """List the graphs that are made for a GPU, around those that the model has."""
    if not isinstance(manifest.layout, GridLayout):
        return []
    # A continuous model has no edges, and its values are as large as its level.
    names = ("descent", "windows") if manifest.bands else MADE_AROUND
    return [name for name in names if MADE_AROUND[name] in graphs]


def row_by_row(run: Run, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
    """Run a batch one row at a time, since a library may round differently for another size."""
    count = len(inputs[GRAPHS[graph].inputs[0]])
    if count <= 1:
        return run(graph, inputs)
    rows = [run(graph, {k: v[at : at + 1] for k, v in inputs.items()}) for at in range(count)]
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def graph_file(graph: str, half: bool = False) -> str:
    """Name the file that holds a graph in a model folder."""
    return f"{graph}.fp16.onnx" if half else f"{graph}.onnx"


def exported_graphs(folder: ModelFolder, half: bool = False) -> frozenset[str]:
    """List the graphs that the folder holds as ONNX. Raises BackendError if there are none."""
    graphs = frozenset(graph for graph in GRAPHS if folder.has(graph_file(graph, half)))
    if not graphs:
        kind, option = ("fp16", " --fp16") if half else ("ONNX", "")
        raise BackendError(
            f"The model has no {kind} graphs. Run `python -m export {folder.path}{option}`, and "
            "use the folder that it writes."
        )
    return graphs
