"""One gradient step on one core: each backend, beside the core's SGEMM rate."""

import time
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from export.inputs import example_inputs
from lithogen.conditioning import Job
from lithogen.geology import Grid, Request, Wells
from lithogen.models import ModelFolder, open_folder
from lithogen.runtime import open_backend
from lithogen.runtime.batching import Batched
from lithogen.runtime.graphs import exported_graphs, made_graphs
from lithogen.runtime.loop import graph_bytes
from lithogen.runtime.onnx_backend import cpu_session
from lithogen.runtime.onnx_gpu import BoundSession
from lithogen.runtime.profiles import Profile


def measure(folder: ModelFolder, backends: list[str], size: int) -> dict[str, dict[str, float]]:
    inputs = example_inputs(folder.manifest.layout, "misfit_gradient", 1, (size, size), seed=0)
    work = 2 * _forward_operations(folder, inputs["latent"].shape[-1])
    peak = _sgemm_rate()
    rows = {"SGEMM": {"GFLOPS": peak / 1e9}}
    for name in backends:
        seconds = _median_seconds(
            partial(open_backend(folder, name).run, "misfit_gradient", inputs)
        )
        rate = work / seconds
        rows[name] = {"ms": 1e3 * seconds, "GFLOPS": rate / 1e9, "% of SGEMM": 100 * rate / peak}
    return rows


def host_share(name: str, wells: Wells, batched: bool, n: int = 128) -> dict[str, float]:
    """Processor time for a realization in all, and outside the graphs, in Python and NumPy.

    It is the best of four passes.
    The `batched` path is that of a GPU, with ONNX Runtime's CPU in the place of the device.
    """
    folder, in_graphs = open_folder(name), list[float]()
    layout = folder.manifest.layout

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = time.thread_time()
            outputs = call(*arguments)
            in_graphs.append(time.thread_time() - started)
            return outputs

        return run

    @cache
    def load(profile: Profile) -> Any:
        session = cpu_session(graph_bytes(profile.graph, False, layout, folder.read))
        return timed(BoundSession(session, profile.graph, "cpu"))

    backend: Any = open_backend(folder, "onnx-cpu")
    if batched:
        graphs = backend.graphs | {*made_graphs(folder.manifest, backend.graphs)}
        backend = Batched("batched", graphs, layout, load)
    else:
        backend._run, backend.workers = timed(backend._run), 1
    passes = []
    for _ in range(4):
        job = Job(folder, backend, Request(Grid((128, 128)), wells, n))
        in_graphs.clear()
        started = time.process_time()
        list(job.realizations())
        seconds = time.process_time() - started
        passes.append({"ms": 1e3 * seconds / n, "host, ms": 1e3 * (seconds - sum(in_graphs)) / n})
    return min(passes, key=lambda one: one["ms"])


def host_alone(name: str, wells: Wells) -> dict[str, float]:
    """Time a batch on a GPU's path, with the graphs' results played back from a first pass.

    The CPU that stands in for the device empties the host's caches at every call, and a GPU does
    not. A GPU's results arrive in memory that is not cached, though, so this is a lower bound.
    """
    folder, results = open_folder(name), list[Any]()
    layout, waiting = folder.manifest.layout, deque[Any]()

    def load(profile: Profile) -> Any:
        graph = cpu_session(graph_bytes(profile.graph, False, layout, folder.read))
        session = BoundSession(graph, profile.graph, "cpu")

        def run(inputs: Any) -> Any:
            if waiting:
                return waiting.popleft()
            results.append(session(inputs))
            return results[-1]

        return run

    graphs = exported_graphs(folder)
    backend = Batched("batched", graphs | {*made_graphs(folder.manifest, graphs)}, layout, load)
    job = Job(folder, backend, Request(Grid((128, 128)), wells))

    def again() -> float:
        waiting.extend(results)
        started = time.process_time()
        job.draw_batch(range(job.batch))
        return time.process_time() - started

    again()
    return {"host, ms": 1e3 * float(np.median([again() for _ in range(20)])) / job.batch}


def _forward_operations(folder: ModelFolder, side: int) -> int:
    """Multiplications and additions in the convolutions, without any for padding."""
    settings = folder.manifest.networks["generator"]
    width, total = settings["latent_channels"], 0
    for stage, widths in enumerate(settings["stages"]):
        for position, out in enumerate(widths):
            side, taps = (2 * side - 2, 4) if stage and not position else (side - 2, 9)
            total, width = total + 2 * side**2 * taps * width * out, out
    return total + 2 * (4 * side - 4) ** 2 * 4 * width


def _sgemm_rate(n: int = 768) -> float:
    """ONNX Runtime's own matrix product, with the second matrix packed beforehand."""
    matrix = np.random.default_rng(0).standard_normal((n, n), np.float32)
    a, c = (helper.make_tensor_value_info(name, TensorProto.FLOAT, (n, n)) for name in "ac")
    node = helper.make_node("MatMul", ["a", "b"], ["c"])
    graph = helper.make_graph([node], "sgemm", [a], [c], [numpy_helper.from_array(matrix, "b")])
    model = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", 18)])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), options, ["CPUExecutionProvider"]
    )
    return 2 * n**3 / _median_seconds(lambda: session.run(None, {"a": matrix}))


def _median_seconds(call: Callable[[], object], repeats: int = 200) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
