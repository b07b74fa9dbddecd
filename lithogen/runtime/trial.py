"""Does a backend really work? A library that imports may still fail, or give wrong numbers."""

import logging

import numpy as np

from lithogen.errors import BackendError
from lithogen.models import Layout, ModelFolder
from lithogen.runtime.backend import Backend
from lithogen.runtime.batching import Batched
from lithogen.runtime.graphs import GRAPHS, SIGNATURES, Array, graph_file, made_graphs
from lithogen.runtime.loop import graph_bytes
from lithogen.runtime.onnx_backend import OnnxCpuBackend, cpu_session
from lithogen.runtime.precision import Checked
from lithogen.runtime.profiles import input_shapes

_TOLERANCE = 0.1
"""Far above what fp16 rounds away, and far below what a wrong buffer or kernel gives."""
_NEAR_ZERO = ("new_velocity", "mean")
"""Outputs whose relative error says nothing."""
_COUNTS = ("euler", "best")
"""Outputs that one cell's rounding can change by a half."""
_log = logging.getLogger(__name__)


def try_out(backend: Backend, folder: ModelFolder) -> None:
    """Run the main graphs on a small grid, against ONNX Runtime's CPU. Raises BackendError."""
    rng = np.random.default_rng(0)
    for graph in sorted(backend.graphs & {"generator", "misfit_gradient"}):
        shapes = input_shapes(folder.manifest.layout, graph, side=0, batch=1)
        arrays = (rng.standard_normal(shape, np.float32) for shape in shapes)
        inputs = dict(zip(GRAPHS[graph].inputs, arrays, strict=True))
        actual = backend.run(graph, inputs)
        # Without a reference, the result can only be held to being finite.
        exported = folder.has(graph_file(graph))
        expected = OnnxCpuBackend(folder).run(graph, inputs) if exported else actual
        _compare(backend, graph, actual, expected)
    if isinstance(backend, Batched | Checked) and not backend.name.startswith("torch"):
        in_files = {graph for graph in backend.graphs if folder.has(graph_file(graph))}
        for graph in made_graphs(folder.manifest, in_files):
            _try_made(backend, folder, graph)


def _try_made(backend: Batched | Checked, folder: ModelFolder, graph: str) -> None:
    """Turn a made graph on if it works. Otherwise the host does that work."""
    layout, signature = folder.manifest.layout, SIGNATURES[graph]
    inputs = _example(layout, graph)
    reference = cpu_session(graph_bytes(graph, False, layout, folder.read))
    names = [name for name in signature.outputs if name not in _NEAR_ZERO + _COUNTS]
    expected = dict(zip(names, reference.run(names, inputs), strict=True))
    backend.offer(graph)
    try:
        _compare(backend, graph, backend.run(graph, inputs), expected)
    except BackendError as error:
        backend.offer(graph, False)
        what = "after each step" if graph == "descent" else f"with whole levels for `{graph}`"
        _log.warning("The search will return to the CPU %s, which is slower. %s", what, error)


def _example(layout: Layout, graph: str) -> dict[str, Array]:
    """Make small inputs for a made graph, on which each of its parts has an effect."""
    shapes = input_shapes(layout, graph, side=2 if graph == "facies" else 1, batch=1)
    names = SIGNATURES[graph].inputs
    inputs = {name: np.ones(shape, np.float32) for name, shape in zip(names, shapes, strict=True)}
    inputs["latent"] = np.random.default_rng(0).standard_normal(shapes[0], np.float32)
    if graph == "descent":
        # Two steps towards one datum that is far off, and that counts for every latent point.
        inputs["shift"][:] = inputs["velocity"][:] = inputs["ends"][:, 0] = 0
        inputs["data"][0, :, 0] = 1, 9, 9, 0, 0, 0
        inputs["settings"][0, :, 0] = 0, 20, 2, 0, 0, 0
    elif graph == "windows":
        inputs["data"][0, :, 0] = 0, 4, 16
        inputs["corners"][0] = np.arange(inputs["corners"].size)
    elif graph == "facies":
        # A grid of half the model's cells, with a body in one corner and a hole beside it.
        for name in ("offsets", "cells", "grid_cells", "kernels", "grid_kernels"):
            inputs[name][:] = 0
        inputs["cells"][0, :, -1] = inputs["grid_cells"][0, :, -1] = 0, 5, 10, 15
        inputs["layers"][0] = np.arange(inputs["layers"].size) / 2
        inputs["columns"][0] = np.indices(inputs["columns"].shape[2:]) / 2
        inputs["kernels"][0, 0].T[:] = 0, 0, 0.02, 0.02, 0, 20
        inputs["grid_kernels"][0, 0].T[:] = 20, 20, 0.05, 0.05, 0, -40
    return inputs


def _compare(
    backend: Backend, graph: str, actual: dict[str, Array], expected: dict[str, Array]
) -> None:
    for name, values in expected.items():
        if actual[name].shape != values.shape or not (
            np.linalg.norm(actual[name] - values.astype(float))
            <= _TOLERANCE * np.linalg.norm(values)
        ):
            raise BackendError(
                f"{backend.name} gives a wrong {name} for the {graph} graph. Update its "
                "libraries and the driver, or use another backend."
            )
