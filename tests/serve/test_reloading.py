"""Models, certificates and tokens that change under a running server, and the newer metrics."""

import ctypes
import shutil
import signal
import subprocess
from dataclasses import replace

import grpc
import numpy as np
import pytest
import trustme

import lithogen
from benchmarks.serving import Server
from lithogen.models import ModelFolder, open_folder
from lithogen.rpc import realizations
from lithogen.rpc.v1.lithogen_pb2_grpc import LithogenServiceStub
from serve.metrics import GpuMemory
from tests.serve.support import MODEL, WAIT, indices, message, until

pytestmark = pytest.mark.posix


def put(source, path, name="mine", **damaged):
    """Write a bundled model into a folder, under another name."""
    folder = open_folder(source)
    files = {file: folder.read(file) for file in folder.manifest.files}
    files |= {f"{graph}.onnx": content for graph, content in damaged.items()}
    return ModelFolder.write(path, replace(folder.manifest, name=name), files).checksum


def test_models_are_added_replaced_and_removed(tmp_path, local):
    with (
        Server("--model-dir", tmp_path, "--reload-seconds=0") as server,
        lithogen.Client(server.address) as client,
        grpc.insecure_channel(server.address, [("grpc.http2.bdp_probe", 0)]) as channel,
    ):

        def reload(outcome):
            before = server.metric("lithogen_reloads_total", outcome=outcome)
            server.process.send_signal(signal.SIGHUP)
            until(lambda: server.metric("lithogen_reloads_total", outcome=outcome) > before)

        assert client.models() == []
        first = put(MODEL, tmp_path / "a")
        reload("loaded")
        until(lambda: client.models() == ["mine"])

        # The critic's graph has not been loaded yet, and must still be this model's.
        (tmp_path / "a" / "prior_gradient.onnx").write_bytes(b"cut short")
        reload("failed")
        assert "fails its checksum" in server.wait_for(event="reload failed")["cause"]
        wells, inpaint = (
            lithogen.Wells([[3, 4]], [1]),
            {"method": "inpaint", "options": {"steps": 2}},
        )
        drawn = client.load("mine").condition(wells, (16, 12), 1, **inpaint)
        np.testing.assert_equal(drawn.cells, local.condition(wells, (16, 12), 1, **inpaint).cells)
        put("fluvial", tmp_path / "a", generator=b"It has the right checksum, and is no graph.")
        reload("failed")
        assert client.load("mine").info.checksum == first

        # A call that is not read stays open, and has most of its draws before it.
        request = message(model="mine", n=100, grid={"size": [128, 128]})
        running = LithogenServiceStub(channel).ConditionRealizations(request, WAIT)
        assert next(running).header.model.checksum == first
        second = put("fluvial", tmp_path / "a")
        reload("loaded")
        until(lambda: client.load("mine").info.checksum == second)
        put(MODEL, tmp_path / "b")
        reload("failed")
        assert "both called mine" in server.log
        shutil.rmtree(tmp_path / "a")
        reload("removed")
        until(lambda: client.load("mine").info.checksum == first)
        shutil.rmtree(tmp_path / "b")
        reload("removed")
        until(lambda: client.models() == [])
        assert not server.metric("lithogen_workers")
        until(lambda: server.metric("lithogen_models_retired") == 1)
        rest = realizations.join(part for each in running for part in each.realizations)
        np.testing.assert_equal([one.cells for one in rest], local.sample((128, 128), 100).cells)
        until(lambda: not server.metric("lithogen_models_retired"))
        assert '"level": "error"' not in server.log


def test_certificates_and_tokens_are_renewed(tmp_path):
    def issue(name):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(tmp_path / name)
        issued = authority.issue_cert("127.0.0.1")
        issued.private_key_pem.write_to_path(tmp_path / "key")
        issued.cert_chain_pems[0].write_to_path(tmp_path / "cert")

    def is_let_in(ca, token):
        with lithogen.Client(server.address, ca=tmp_path / ca, token=token) as client:
            try:
                return bool(client.models())
            except lithogen.ServerError:
                return False

    issue("old")
    (tmp_path / "token").write_text("one\n")
    files = {"--tls-cert": "cert", "--tls-key": "key", "--token-file": "token"}
    options = [f"{flag}={tmp_path / name}" for flag, name in files.items()]
    with (
        Server("--model=gaussian", "--reload-seconds=1", *options) as server,
        lithogen.Client(server.address, ca=tmp_path / "old", token="one") as connected,
    ):
        assert connected.models()
        (tmp_path / "token").write_text("")
        (tmp_path / "cert").write_text("half")
        for what in ("tokens", "certificates"):
            server.wait_for(event="reload failed", what=what)
        assert is_let_in("old", "one")
        assert not is_let_in("old", None)
        issue("new")
        (tmp_path / "token").write_text("one\ntwo\n")
        until(lambda: is_let_in("new", "two"))
        assert not is_let_in("old", "two")
        assert connected.models()
        (tmp_path / "token").write_text("two\n")
        until(lambda: not is_let_in("new", "one"))
        with pytest.raises(lithogen.ServerError, match="token is missing or wrong"):
            connected.models()


def test_batches_and_their_waits_are_measured(server, stub):
    def totals():
        names = "batch_size_sum", "batch_size_count", "queue_seconds_count"
        return np.array([server.metric(f"lithogen_{name}") for name in names])

    until(lambda: not server.metric("lithogen_calls_running"))
    before = totals()
    assert len(list(indices(stub.ConditionRealizations(message(n=20))))) == 20
    drawn, batches, waits = totals() - before
    assert drawn == 20
    assert 2 <= batches <= waits


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_gpu_memory_from_a_stand_in_for_the_driver(tmp_path):
    (tmp_path / "nvml.c").write_text("""
typedef struct { unsigned long long total, free, used; } nvmlMemory_t;
static unsigned long long cards[] = {80ULL << 30, 0, 24ULL << 30};
int nvmlDeviceGetCount_v2(unsigned *count) { *count = 3; return 0; }
int nvmlDeviceGetHandleByIndex_v2(unsigned i, void **card) { *card = cards + i; return i == 1; }
int nvmlDeviceGetMemoryInfo(unsigned long long *card, nvmlMemory_t *m) {
  m->total = *card; m->used = *card / 4; m->free = m->total - m->used; return 0;
}
""")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "nvml.so", "nvml.c"], cwd=tmp_path, check=True)
    used, total = GpuMemory(ctypes.CDLL(str(tmp_path / "nvml.so"))).collect()
    assert {s.labels["gpu"]: s.value / 2**30 for s in used.samples} == {"0": 20, "2": 6}
    assert [s.value / 2**30 for s in total.samples] == [80, 24]
