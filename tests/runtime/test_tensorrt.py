"""The TensorRT backend's own logic against the doubles, and real builds of the descent."""

import gc
import inspect
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import pytest

import lithogen
from export.command import main as export
from export.inputs import example_inputs
from lithogen.errors import BackendError
from lithogen.models import DEFAULT, FixedLayout, ModelFolder, open_folder
from lithogen.runtime import open_backend
from lithogen.runtime.profiles import standard_profile
from lithogen.runtime.trt import engines
from lithogen.runtime.trt.library import find_library
from lithogen.runtime.trt.runner import EngineRunner
from lithogen.runtime.trt.stream import Stream
from tests.runtime import doubles


def generate(backend, side=20):
    inputs = example_inputs(open_folder(DEFAULT).manifest.layout, "generator", 1, (side, 20), 0)
    return backend.run("generator", inputs)["level"]


def assert_named_like(double, real):
    """The bindings are compiled, so their parameters are known only from their docstrings."""
    signatures = " ".join(re.findall(rf"{double.__name__}\(.*\)", real.__doc__))
    assert signatures
    for parameter in inspect.signature(double).parameters.keys() - {"self"}:
        assert re.search(rf"\b{parameter}\b", signatures), (double, parameter)


@pytest.mark.parametrize("module", ["tensorrt_rtx_bindings", "tensorrt"])
def test_the_tensorrt_double_has_only_real_names(module, rtx):
    real = pytest.importorskip(module)
    for kind in doubles.tensorrt(rtx, None, "").classes:
        if module == "tensorrt" and kind.__name__ == "IRuntimeConfig":
            continue
        for name, member in vars(kind).items():
            if not name.startswith("_") and (module, name) != ("tensorrt", "create_runtime_config"):
                original = getattr(getattr(real, kind.__name__), name)
                if inspect.isfunction(member):
                    assert_named_like(member, original)


def test_the_cuda_doubles_have_only_real_names_and_numbers():
    real = pytest.importorskip("cuda.bindings.driver")
    for name, member in vars(doubles.Driver).items():
        if name.startswith("cu"):
            listed = re.search(r"\((.*)\)", getattr(real, name).__doc__)[1]
            expected = re.findall(r"(\w+)(?:,|$)", listed)
            assert [*inspect.signature(member).parameters][1:] == expected
    assert all(hasattr(real, name) for name in vars(doubles.CudaLibrary) if name.startswith("cu"))
    attributes = real.CUdevice_attribute
    assert doubles.CudaLibrary((8, 6))._attributes == {
        attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: 8,
        attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: 6,
    }


def test_buffers_are_kept_grow_when_needed_and_are_freed(pretend_tensorrt):
    gpu = pretend_tensorrt()
    backend = open_backend(open_folder(DEFAULT), "tensorrt")
    held = len(gpu.driver.memory)
    small = generate(backend)
    before = gpu.driver.allocations
    generate(backend, 150)
    generate(backend, 150)
    np.testing.assert_array_equal(generate(backend), small)
    assert gpu.driver.allocations == before + 2  # The latent's and the level's.
    assert len(gpu.driver.memory) == held
    assert set(gpu.api.batches) == {16}
    del backend
    gc.collect()
    assert (gpu.driver.memory, gpu.driver.streams, gpu.driver.depth()) == ({}, {}, 0)


@pytest.mark.parametrize(
    "call",
    [
        *("set_input_shape", "infer_shapes", "get_tensor_shape", "set_tensor_address"),
        *("execute_async_v3", "cuCtxPushCurrent", "cuMemAlloc", "cuMemcpyHtoDAsync"),
        *("cuMemcpyDtoHAsync", "cuStreamSynchronize"),
    ],
)
def test_a_failed_call_is_reported_and_the_next_run_is_right(call, pretend_tensorrt):
    gpu = pretend_tensorrt()
    backend = open_backend(open_folder(DEFAULT), "tensorrt")
    gpu.api.failing.add(call)
    gpu.driver.failing[call] = gpu.driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY
    with pytest.raises(BackendError, match=call):
        generate(backend, 100)
    assert not any(gpu.driver.streams.values()) and gpu.driver.depth() == 0
    gpu.api.failing.clear()
    gpu.driver.failing.clear()
    expected = generate(open_backend(open_folder(DEFAULT), "onnx-cpu"), 100)
    np.testing.assert_array_equal(generate(backend, 100), expected)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        ("cuInit", "cuInit gave CUDA_ERROR_UNKNOWN"),
        ("cuStreamCreate", "cuStreamCreate gave"),
        ("deserialize_cuda_engine", "load the engine"),
        ("get_tensor_dtype", "all in float32"),
        ("create_runtime_config", "runtime configuration"),
        ("create_execution_context", "execution context"),
    ],
)
def test_a_backend_that_cannot_start_says_why(call, reason, pretend_tensorrt, cache_folder):
    gpu = pretend_tensorrt("tensorrt_rtx", "1.0")
    gpu.api.failing.add(call)
    gpu.driver.failing[call] = gpu.driver.CUresult.CUDA_ERROR_UNKNOWN
    with pytest.raises(BackendError, match=reason):
        open_backend(open_folder(DEFAULT), "tensorrt")
    assert not cache_folder.exists()


def test_an_output_may_be_bytes(pretend_tensorrt):
    stream = Stream(pretend_tensorrt().driver)
    graph = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["": 18]>
        g (float[n, 1, 4, 4] latent) => (uint8[n, 1, 4, 4] level) { level = Cast<to = 2>(latent) }
    """).SerializeToString()
    profile = standard_profile(FixedLayout((1, 4, 4), (4, 4)), "generator")
    engine = doubles.serialize(find_library(), graph, profile)
    with stream.current():
        runner = EngineRunner(find_library(), stream, "generator", engine)
    codes = np.arange(32, dtype=np.uint8).reshape(2, 1, 4, 4)
    level = runner({"latent": codes.astype(np.float32)})["level"]
    np.testing.assert_array_equal(level, codes, strict=True)


def test_rtx_compiles_its_kernels_before_it_runs(pretend_tensorrt, rtx):
    gpu = pretend_tensorrt("tensorrt_rtx", "1.0")
    open_backend(open_folder(DEFAULT), "tensorrt")
    strategies = {c.dynamic_shapes_kernel_specialization_strategy for c in gpu.api.configs}
    assert strategies == {rtx.DynamicShapesKernelSpecializationStrategy.EAGER}


@pytest.fixture
def exported(pretend_tensorrt, tmp_path):
    pretend_tensorrt()
    assert export([DEFAULT, "--keep-graphs", "--tensorrt", "-o", str(tmp_path)]) == 0
    return tmp_path


def test_the_models_engines_are_used_inside_their_profile(exported, pretend_tensorrt, caplog):
    gpu = pretend_tensorrt()
    backend = open_backend(open_folder(exported), "tensorrt")
    generate(backend, 512)
    assert not gpu.built and not caplog.text
    assert generate(backend, 600).shape[2] >= 600
    assert [profile.graph for profile in gpu.built] == ["generator"]
    assert "this grid needs another profile" in caplog.text


def _rewrite(path, change):
    folder = open_folder(path)
    files = {name: folder.read(name) for name in folder.manifest.files}
    manifest = replace(folder.manifest, engines={**folder.manifest.engines})
    change(files, manifest.engines)
    ModelFolder.write(path, manifest, files)


def _another_graph(files, engines):
    engines["generator.engine"]["graph_sha256"] = "0"


def _unloadable(files, engines):
    files["generator.engine"] = files["generator.engine"].replace(b"11.0.0", b"10.0.0", 1)


@pytest.mark.parametrize(
    ("machine", "damage", "reason"),
    [
        ({"version": "10.9.0"}, None, "TensorRT 11.0.0, not TensorRT 10.9.0"),
        ({"capability": (9, 0)}, None, "8.6), not Test GPU (compute capability 9.0)"),
        ({}, lambda path: (path / "generator.engine").write_bytes(b"x"), "fails its checksum"),
        ({}, lambda path: (path / "generator.engine").unlink(), "is missing"),
        ({}, lambda path: _rewrite(path, _another_graph), "built from another graph"),
        ({}, lambda path: _rewrite(path, _unloadable), "does not load"),
    ],
)
def test_a_stale_engine_is_rebuilt_once_outside_the_model(
    machine, damage, reason, exported, pretend_tensorrt, caplog
):
    if damage:
        damage(exported)
    before = {path: path.stat().st_mtime_ns for path in exported.iterdir()}
    gpu = pretend_tensorrt(**machine)
    for _ in range(2):
        open_backend(open_folder(exported), "tensorrt")
    assert reason in caplog.text
    assert [profile.graph for profile in gpu.built].count("generator") == 1
    assert {path: path.stat().st_mtime_ns for path in exported.iterdir()} == before


def test_a_damaged_cache_is_rebuilt(pretend_tensorrt, cache_folder, caplog):
    gpu = pretend_tensorrt()
    open_backend(open_folder(DEFAULT), "tensorrt")
    first = list(gpu.built)
    for path in cache_folder.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    open_backend(open_folder(DEFAULT), "tensorrt")
    assert gpu.built == 2 * first
    assert "the cached engine fails its checksum" in caplog.text


def test_a_cache_that_cannot_be_written_is_no_error(pretend_tensorrt, cache_folder, caplog):
    pretend_tensorrt()
    cache_folder.write_text("a file is in the way")
    assert np.isfinite(generate(open_backend(open_folder(DEFAULT), "tensorrt"))).all()
    assert "cannot be cached" in caplog.text


@pytest.mark.parametrize(
    ("version", "status", "chosen"),
    [
        ("10.9.0", 0, "TensorRT"),
        ("11.0.0", 0, "TensorRT"),
        ("8.6.1", 0, "TensorRT-RTX"),
        ("11.0.0", 100, "TensorRT-RTX"),
    ],
)
def test_tensorrt_comes_before_rtx_where_it_can_work(version, status, chosen, pretend_tensorrt):
    pretend_tensorrt(version=version, status=status)
    assert find_library().name == chosen


def test_an_old_tensorrt_is_named_in_the_error(pretend_tensorrt, monkeypatch):
    pretend_tensorrt(version="8.6.1")
    for module in ("tensorrt_rtx", "tensorrt_rtx_bindings"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(BackendError, match=r"8\.6\.1, and must be 10 or 11.*pip install"):
        find_library()


@pytest.mark.parametrize(("capability", "portable"), [((7, 5), False), ((8, 6), True)])
def test_rtx_engines_are_portable_from_ampere_on(capability, portable, pretend_tensorrt):
    pretend_tensorrt("tensorrt_rtx", "1.0", capability=capability)
    assert (find_library().target is None) == portable


@pytest.mark.parametrize("broken", [False, True])
def test_a_search_is_one_call_or_else_one_for_each_step(
    broken, pretend_tensorrt, monkeypatch, caplog
):
    gpu = pretend_tensorrt()
    build = engines.build_engine

    def failing(library, graph, profile):
        if broken and profile.graph == "descent":
            raise BackendError("It did not build.")
        return build(library, graph, profile)

    monkeypatch.setattr(engines, "build_engine", failing)
    model = lithogen.load("strebelle", "tensorrt")
    wells = lithogen.Wells([(x + 0.5, 7 * x % 30 + 0.5) for x in range(0, 60, 4)], [0, 1, 0] * 5)
    gpu.api.batches.clear()
    ensemble = model.condition(wells, (60, 30), 1, options={"restarts": 0})
    steps = ensemble.diagnostics["steps"][0]
    assert steps > 1 and ensemble.diagnostics["wells_honoured"][0] == 15
    finishing = 2 if ensemble.diagnostics["finish_share"][0] else 1
    assert len(gpu.api.batches) == 1 + (steps if broken else 1) + finishing
    assert ("after each step" in caplog.text) == broken


BUILD_FOR_A_FIELD = """
from lithogen.models import open_folder
from lithogen.runtime.graphs import descent_shapes, facies_shapes
from lithogen.runtime.loop import graph_bytes
from lithogen.runtime.profiles import fits, profile_for, standard_profile
from lithogen.runtime.trt.build import build_engine
from lithogen.runtime.trt.library import find_library

folder, grid, data = open_folder("fluvial3d"), (40, 155, 200), 10_000
layout = folder.manifest.layout
latent = layout.latent_shape(grid)
level = layout.fields, *layout.field_shape(latent)
for name, shapes in {
    "descent": descent_shapes(latent, data),
    "windows": [latent, (3, 400), (256,)],
    "edges": [latent, level],
    "facies": facies_shapes(latent, *level[:2], grid, data),
}.items():
    profile = profile_for(layout, name, shapes)
    assert fits(layout, name, shapes) and profile != standard_profile(layout, name)
    graph = graph_bytes(name, False, layout, folder.read)
    print(len(build_engine(find_library(), graph, profile)))
"""


def test_the_wide_engines_of_a_layered_model_build(rtx):
    """The builder can crash on such graphs, so it gets a process of its own."""
    built = subprocess.run(
        [sys.executable, "-c", BUILD_FOR_A_FIELD], capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    sizes = list(map(int, built.stdout.split()))
    assert len(sizes) == 4 and min(sizes) > len(open_folder("fluvial3d").read("generator.onnx"))
