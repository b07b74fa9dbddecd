import os
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from lithogen.models import open_folder
from train.command import main
from train.gan import checkpoint, hardware
from train.gan.soap import Soap


def test_two_gloo_processes_step_on_the_mean_of_their_own_gradients(tmp_path, lenses, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # In bfloat16 another number of threads rounds a gradient otherwise, so --threads must hold in
    # every run, whatever this process had before. In float32 that would go unnoticed.
    monkeypatch.setenv("LITHOGEN_BFLOAT16", "1")
    torch.set_num_threads(2)
    np.save("image.npy", lenses((400, 400), [0.7], 1))
    options = "--image", "image.npy", "--width", "0.25", "--threads", "1", "--no-export"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launch = sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"
    launch += "--master-addr=127.0.0.1", f"--master-port={port}", "-m", "train", *options

    def together(images):
        done = subprocess.run(
            [*launch, "--images", images, "-o", "both"],
            env={**os.environ, "GLOO_SOCKET_IFNAME": socket.if_indextoname(1)},
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Wrote the model") == 1
        return open_folder("both").manifest.training["images"]

    assert together("16") == 16
    gradients, step = [], Soap.step

    def watched(optimizer):
        gradients.append(optimizer.param_groups[0]["params"][0].grad.flatten(1).clone())
        step(optimizer)

    monkeypatch.setattr(Soap, "step", watched)
    critics = []
    for rank in (0, 1):
        monkeypatch.setattr(
            "train.gan.base.Gan._rng", lambda _, r=rank: np.random.default_rng([0, 0, r])
        )
        assert main([*options, "--images", "8", "-o", str(rank)]) == 0
        critics.append(gradients[-2])  # The generator steps last, and the critic before it.
    assert not torch.allclose(*critics, atol=1e-4)
    # After one step, the running covariance is a hundredth of the gradient's own product.
    mean, stored = sum(critics) / 2, load_file(f"both/{checkpoint.FILE}")
    product = 100 * stored["adam.critic.0.covariance0"]
    torch.testing.assert_close(product, mean @ mean.T, rtol=0, atol=1e-5 * float(product.max()))
    assert together("96") == 96


@pytest.mark.parametrize(
    ("device", "has_nccl", "expected"),
    [("cuda", True, "nccl"), ("cuda", False, "gloo"), ("cpu", True, "gloo")],
)
def test_nccl_is_asked_for_only_where_there_is_one(device, has_nccl, expected, monkeypatch):
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: has_nccl)
    assert hardware.backend(torch.device(device)) == expected


@pytest.mark.parametrize("has_it", [False, True])
@pytest.mark.parametrize("switch", ["", "0", "1"])
def test_the_switch_decides_the_precision_and_otherwise_the_processor_does(
    switch, has_it, monkeypatch
):
    monkeypatch.setenv("LITHOGEN_BFLOAT16", switch)
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_bf16": has_it})
    with hardware.mixed_precision(torch.device("cpu")):
        result = torch.nn.Conv2d(1, 1, 1)(torch.ones(1, 1, 2, 2))
    halved = switch == "1" if switch else has_it
    assert result.dtype == (torch.bfloat16 if halved else torch.float32)


def test_a_wrong_switch_is_refused_before_anything_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("LITHOGEN_BFLOAT16", "off")
    assert main(["-o", str(tmp_path / "run")]) == 1
    assert "LITHOGEN_BFLOAT16 is 'off'" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
