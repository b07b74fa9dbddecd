"""Which backend is taken, and what users are told about the others."""

import os
import re
import subprocess
import sys

import pytest

from lithogen.cli import main
from lithogen.errors import BackendError, InputError
from lithogen.models import DEFAULT, WEIGHTS, ModelFolder, bundled, open_folder
from lithogen.runtime import BACKENDS, choice, open_backend
from lithogen.runtime.gpu import install_advice
from lithogen.runtime.trt.runner import EngineRunner

GPU_BACKENDS = [name for name in BACKENDS if "cpu" not in name]


def without_a_gpu(code):
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "", "COLUMNS": "300"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def with_only(path, *names):
    folder = open_folder(DEFAULT)
    return ModelFolder.write(path, folder.manifest, {name: folder.read(name) for name in names})


def test_auto_finds_the_cpu_without_importing_gpu_libraries():
    printed = without_a_gpu(
        "import sys, lithogen\n"
        "print(lithogen.load().sample((20, 20), n=1).provenance['backend'])\n"
        "print([m for m in sys.modules if m.startswith(('torch', 'tensorrt', 'cuda', 'onnx.'))])"
    )
    assert printed.split() == ["onnx-cpu", "[]"]


def test_info_explains_every_backend_without_torch():
    printed = without_a_gpu(
        "import sys; sys.modules.update(torch=None, onnx=None)\n"
        "from lithogen.cli import main; sys.exit(main(['info']))"
    )
    rows = dict(line.split(None, 1) for line in printed.splitlines() if line.startswith("  "))
    assert rows.keys() >= {*bundled(), *BACKENDS}
    assert all(rows[name].startswith("no") for name in GPU_BACKENDS)
    assert "NVIDIA driver" in rows[GPU_BACKENDS[0]]
    assert "Torch is not installed" in rows["torch-cpu"]
    assert (rows["onnx-cpu"], rows["auto"]) == ("runs.", "takes onnx-cpu.")


def test_info_does_not_take_a_listed_graph_for_a_working_one(tmp_path, capsys, pretend_gpu):
    pretend_gpu(status=100)
    ModelFolder.write(tmp_path, open_folder(DEFAULT).manifest, {"generator.onnx": b"no graph"})
    assert main(["info", "--model", str(tmp_path)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "onnx-cpu no. ONNX Runtime failed" in printed
    assert "auto finds none" in printed


@pytest.mark.parametrize("name", GPU_BACKENDS)
def test_a_named_backend_never_becomes_the_cpu(name, pretend_gpu):
    pretend_gpu(status=100)
    with pytest.raises(BackendError, match=f"The {name} backend cannot run.*offers no GPU"):
        open_backend(open_folder(DEFAULT), name)


def test_an_unknown_backend_lists_the_real_ones():
    with pytest.raises(InputError, match=r"auto, tensorrt-fp16.*onnx-cpu"):
        open_backend(open_folder(DEFAULT), "gpu")


@pytest.mark.parametrize(
    ("files", "chosen"),
    [
        ([WEIGHTS], "torch-cpu"),
        ([WEIGHTS, "generator.onnx"], "torch-cpu"),
        (["generator.onnx"], "onnx-cpu"),
    ],
)
def test_auto_prefers_a_backend_with_gradients(files, chosen, tmp_path, pretend_gpu):
    pretend_gpu(status=100)
    assert open_backend(with_only(tmp_path, *files)).name == chosen


def test_a_model_that_nothing_runs_gives_each_reason(tmp_path):
    with pytest.raises(BackendError, match=r"(?s)onnx-cpu: .*no ONNX.*torch-cpu: .*no weights"):
        open_backend(with_only(tmp_path))


def test_auto_takes_fp16_only_where_it_was_exported(pretend_tensorrt, with_fp16):
    pretend_tensorrt()
    assert open_backend(with_fp16()).name == "tensorrt-fp16"
    assert open_backend(open_folder(DEFAULT)).name == "tensorrt"
    with pytest.raises(BackendError, match=r"no fp16 graphs.*--fp16"):
        open_backend(open_folder(DEFAULT), "tensorrt-fp16")


def test_auto_passes_over_a_gpu_that_gives_wrong_numbers(pretend_tensorrt, monkeypatch):
    pretend_tensorrt()
    run = EngineRunner.__call__
    monkeypatch.setattr(
        EngineRunner, "__call__", lambda *a: {n: v[..., ::-1] for n, v in run(*a).items()}
    )
    with pytest.raises(BackendError, match="gives a wrong level"):
        open_backend(open_folder(DEFAULT), "tensorrt")
    assert open_backend(open_folder(DEFAULT)).name != "tensorrt"


@pytest.fixture
def warnings(caplog):
    """What `auto` logs when it is asked twice."""

    def opened(folder=None):
        choice._warn_once.cache_clear()
        names = {open_backend(folder or open_folder("strebelle")).name for _ in range(2)}
        return names.pop(), [r.getMessage() for r in caplog.records if r.name == choice.__name__]

    return opened


@pytest.fixture
def no_gpu_libraries(monkeypatch):
    """Whatever this machine has installed."""
    for module in ("tensorrt", "tensorrt_rtx", "tensorrt_rtx_bindings"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr("onnxruntime.get_available_providers", lambda: ["CPUExecutionProvider"])
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)


def test_auto_warns_once_of_a_gpu_that_it_cannot_use(pretend_gpu, no_gpu_libraries, warnings):
    pretend_gpu(capability=(9, 0))
    name, (warning,) = warnings()
    assert name == "onnx-cpu"
    assert "running on the CPU" in warning and "Test GPU (compute capability 9.0)" in warning
    assert "tensorrt: TensorRT is not available: neither" in warning
    assert "onnx-cuda: This ONNX Runtime has no CUDAExecutionProvider" in warning
    assert warning.count('pip install ".[gpu]"') == 1


def test_auto_warns_of_a_broken_driver(pretend_gpu, warnings):
    pretend_gpu(status=803)
    assert "driver does not work (cuInit gave CUDA error 803)" in warnings()[1][0]


def test_auto_is_silent_with_no_gpu_or_a_working_one(pretend_gpu, pretend_tensorrt, warnings):
    pretend_gpu(status=100)
    assert warnings() == ("onnx-cpu", [])
    pretend_tensorrt()
    assert warnings() == ("tensorrt", [])


@pytest.mark.parametrize("capability", [(7, 0), (9, 0), (10, 0)], ids=["V100", "H100", "B200"])
def test_tensorrt_rtx_is_refused_on_a_data_centre_card(capability, pretend_tensorrt):
    pretend_tensorrt("tensorrt_rtx", "1.7", capability=capability)
    with pytest.raises(BackendError, match=r"TensorRT-RTX does not support the Test GPU.*\[gpu"):
        open_backend(open_folder(DEFAULT), "tensorrt")


@pytest.mark.parametrize(
    ("capability", "cuda", "extras", "driver"),
    [
        ((9, 0), 13000, ["gpu"], None),
        ((7, 5), 13020, ["gpu"], None),
        ((8, 0), 12020, ["gpu", "gpu-cuda12"], "580 or later"),
        ((10, 0), 12080, ["gpu"], "580 or later"),
        ((7, 0), 13000, ["gpu-cuda12"], None),
        ((7, 0), 11040, ["gpu-cuda12"], "525 to 580"),
        ((3, 7), 11040, [], None),
    ],
)
def test_the_advice_suits_the_card_and_its_driver(pretend_gpu, capability, cuda, extras, driver):
    pretend_gpu(capability=capability, cuda=cuda)
    advice = install_advice()
    assert re.findall(r"\.\[(.+?)\]", advice) == extras
    assert driver in advice if driver else "driver" not in advice


def test_onnx_runtime_keeps_no_identifier_for_its_telemetry(tmp_path, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    without_a_gpu("import lithogen; lithogen.load().sample((8, 8), 1)")
    assert not list(tmp_path.rglob("deviceid"))
