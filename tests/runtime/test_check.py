"""`lithogen check`, with doubles in place of the GPU."""

import itertools
import sys

import numpy as np
import pytest

from lithogen.cli import main
from lithogen.evaluation.backends import check_backends
from lithogen.runtime.trt.runner import EngineRunner

MODEL = "strebelle"


def rows(printed):
    return {words[0]: words[1:] for words in map(str.split, printed.splitlines()) if words}


def test_without_a_gpu_the_cpu_backends_are_compared(pretend_gpu, capsys):
    pretend_gpu(status=100)
    assert main(["check", "--model", MODEL, "-n", "1"]) == 0
    printed = capsys.readouterr().out
    found = rows(printed)
    assert found["GPU"] == ["none"] and found["tensorrt-fp16"] == ["cannot", "run"]
    outcome, error, gradient, _, rate = found["torch-cpu"]
    assert outcome == "passed" and 0 < float(error) < 1e-4 and float(gradient) < 0.02
    assert float(rate) >= 0 and f"numpy {np.__version__}" in printed
    assert printed.count("offers no GPU") == 1


def test_a_model_with_no_fp16_graphs_is_checked_in_fp16_too(pretend_tensorrt, monkeypatch):
    pretend_tensorrt(capability=(9, 0), cuda=13010)
    # The doubles run whole padded batches on the CPU.
    monkeypatch.setattr("lithogen.runtime.profiles.MOST_BATCH", 1)
    report = check_backends(MODEL, ["tensorrt-fp16", "tensorrt"], n=1)
    half, full = report.checks
    assert report.ok, report
    assert full.error < 1e-5 < half.error < 0.01 and half.rate > 0
    assert "compute capability 9.0), with a driver for CUDA 13.1" in str(report)


@pytest.mark.parametrize(
    ("output", "spoil", "reason"),
    [
        ("level", lambda values, call: values * 1.001, "Its error is 1.0e-03"),
        ("level", lambda values, call: values * np.nan, "Its error is nan"),
        ("gradient", lambda values, call: -values, "gradient's error is 2.0e+00"),
        ("gradient", lambda values, call: values * 2, "gradient's error is 1.0e+00"),
        ("gradient", lambda values, call: values * (1 + 1e-6 * call), "another result"),
    ],
)
def test_wrong_numbers_fail(pretend_tensorrt, monkeypatch, capsys, output, spoil, reason):
    pretend_tensorrt()
    monkeypatch.setattr("lithogen.runtime.profiles.MOST_BATCH", 1)
    run, calls = EngineRunner.__call__, itertools.count()

    def spoiled(*given):
        return {n: spoil(v, next(calls)) if n == output else v for n, v in run(*given).items()}

    monkeypatch.setattr(EngineRunner, "__call__", spoiled)
    assert main(["check", "--model", MODEL, "--backend", "tensorrt"]) == 1
    printed = capsys.readouterr().out
    assert reason in printed and "tensorrt failed." in printed


def test_a_gpu_that_nothing_can_use_fails(pretend_gpu, monkeypatch):
    pretend_gpu(status=803)
    monkeypatch.setitem(sys.modules, "lithogen.runtime.torch_backend", None)
    report = check_backends(MODEL, n=1)
    assert report.faults == ("No backend can use this machine's GPU.",)
    assert "CUDA error 803" in report.system["GPU"]


def test_two_cudnns_are_a_fault(pretend_gpu, tmp_path, monkeypatch):
    pretend_gpu(status=100)
    for name in ("nvidia-cudnn-cu12", "nvidia-cudnn-cu13", "nvidia-cudnn-frontend"):
        folder = tmp_path / f"{name.replace('-', '_')}-9.10.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 9.10\n")
    monkeypatch.syspath_prepend(tmp_path)
    _, fault = check_backends(MODEL, "onnx-cuda", n=1).faults
    assert fault.startswith("nvidia-cudnn-cu12 and nvidia-cudnn-cu13 have overwritten")
    assert check_backends(MODEL, "onnx-cpu", n=1).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--backend gpu", "no backend 'gpu'. Choose from tensorrt-fp16"),
        ("-n 0", "above 0"),
        ("--backend onnx-cuda", "onnx-cuda cannot run."),
    ],
)
def test_what_cannot_be_checked_is_an_error(pretend_gpu, capsys, options, message):
    pretend_gpu(status=100)
    assert main(["check", "--model", MODEL, *options.split()]) == 1
    assert message in "".join(capsys.readouterr())
