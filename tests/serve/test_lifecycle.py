"""Starting, stopping, resuming, and what an operator sees."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import lithogen
from lithogen.execution.spool import finished
from lithogen.models import bundled
from lithogen.models.folder import BUNDLED
from lithogen.rpc.v1.lithogen_pb2_grpc import LithogenServiceStub
from serve import settings
from serve.catalogue import open_folders
from tests.serve.support import (
    GRID,
    MODEL,
    WAIT,
    Gate,
    assert_same,
    health,
    indices,
    message,
    refused,
    steady_port,
    until,
)

SERVICE = "lithogen.v1.LithogenService"


def fails_to_start(*options):
    command = [sys.executable, "-m", "serve", "--model", MODEL, *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=WAIT)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


def test_a_port_in_use_is_an_error(server):
    assert "port is in use" in fails_to_start("--host=localhost", "--port", server.port)
    assert "--metrics-port" in fails_to_start("--port=0", "--metrics-port", server.port)


def test_a_backend_that_cannot_run_is_an_error():
    assert "no backend 'abacus'" in fails_to_start("--port=0", "--backend=abacus")


def test_every_bundled_model_is_served_by_default():
    served = [folder.manifest.name for folder in open_folders(settings.parse([]).model)]
    assert served == sorted([*bundled(), "gaussian"])


def test_a_damaged_or_doubled_model_is_an_error(tmp_path):
    copy = shutil.copytree(BUNDLED / MODEL, tmp_path / "copy")
    with pytest.raises(lithogen.ModelError, match=f"both called {MODEL}"):
        open_folders([MODEL, str(copy)])
    (copy / "generator.onnx").write_bytes(b"cut short")
    assert "generator.onnx fails its checksum" in fails_to_start("--port=0", "--model", copy)


def test_settings_come_from_flags_or_else_the_environment(monkeypatch, capsys):
    assert (settings.parse([]).host, settings.parse([]).insecure) == ("127.0.0.1", False)
    for name, value in {
        "MAX_CALLS": "7",
        "PORT": "1",
        "MODEL": "[a, b]",
        "INSECURE": "true",
    }.items():
        monkeypatch.setenv(f"LITHOGEN_SERVE_{name}", value)
    chosen = settings.parse(["--port", "2"])
    assert (chosen.max_calls, chosen.port, chosen.model, chosen.insecure) == (
        7,
        2,
        ["a", "b"],
        True,
    )
    assert settings.parse(["--model", "c", "d", "--model=e"]).model == ["c", "d", "e"]
    monkeypatch.setenv("LITHOGEN_SERVE_INSECURE", "false")
    monkeypatch.setenv("LITHOGEN_SERVE_MODEL", "my model")
    assert (settings.parse([]).insecure, settings.parse([]).model) == (False, ["my model"])
    monkeypatch.setenv("LITHOGEN_SERVE_MAX_CALLS", "0")
    with pytest.raises(SystemExit):
        settings.parse([])
    assert "--max-calls: give a whole number from 1" in capsys.readouterr().err


def test_reflection(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    assert {SERVICE, "grpc.health.v1.Health"} <= set(database.get_services())
    methods = database.FindFileContainingSymbol(SERVICE).service[0].method
    assert "ConditionRealizations" in [method.name for method in methods]


def test_the_log_and_the_metrics_count_calls_and_hold_no_well_data(server, stub):
    def counts():
        return np.array(
            [
                server.metric("lithogen_realizations_total", model=MODEL),
                server.metric("lithogen_calls_total", model=MODEL, code="INVALID_ARGUMENT"),
                server.metric("lithogen_first_realization_seconds_count"),
            ]
        )

    until(lambda: not server.metric("lithogen_calls_running"))
    before = counts()
    wells = {"x": [7.654321], "y": [3.25], "facies": [1], "labels": ["SECRET-1"]}
    call = stub.ConditionRealizations(message(n=3, wells=wells), WAIT, [("x-request-id", "mine")])
    assert list(indices(call)) == [0, 1, 2]
    assert dict(call.trailing_metadata())["x-request-id"] == "mine"
    server.wait_for(request_id="mine", model=MODEL, code="OK", wells=1, cells=192, n=3, sent=3)
    for changes in {"grid": {"size": [2, 2]}}, {"model": "SECRET"}, {"method": "SECRET"}:
        error = refused(stub.ConditionRealizations(message(wells=wells, **changes)))
        assert "SECRET" in error.details()
        trailers = dict(error.trailing_metadata())
        server.wait_for(request_id=trailers["x-request-id"], field=trailers["lithogen-field"])
    assert all(json.loads(line)["time"] for line in server.log.splitlines())
    assert "SECRET" not in server.log
    assert "7.654321" not in server.log
    assert (counts() - before).tolist() == [3, 2, 1]


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)


@pytest.mark.posix
def test_from_warming_up_to_a_graceful_stop(gate):
    gate.shut()
    with ExitStack() as stack:
        server = gate.server(f"--grace-seconds={10 * WAIT}", "--port", steady_port())
        stack.callback(server.close)
        channel = stack.enter_context(grpc.insecure_channel(server.address))
        stub = LithogenServiceStub(channel)
        watch = HealthStub(channel).Watch(HealthCheckRequest(service=SERVICE))
        assert health(channel) == next(watch).status == HealthCheckResponse.NOT_SERVING
        assert refused(stub.ConditionRealizations(message())).code() == StatusCode.UNAVAILABLE
        gate.open()
        assert next(watch).status == HealthCheckResponse.SERVING

        gate.shut()
        running = stub.ConditionRealizations(message(n=20))
        next(running)
        server.process.send_signal(signal.SIGTERM)
        assert next(watch).status == HealthCheckResponse.NOT_SERVING
        until(lambda: not accepts(server.port))
        gate.open()
        assert list(indices(running)) == list(range(20))
        # The watch is still open, and does not hold the server for the whole grace time.
        assert server.process.wait(WAIT) == 0
        assert all(json.loads(line)["level"] == "info" for line in server.log.splitlines())


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.posix
def test_a_fault_is_internal_and_a_second_signal_stops_at_once(gate):
    with (
        gate.server(f"--grace-seconds={10 * WAIT}") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        stub = LithogenServiceStub(channel)
        gate.shut()
        gate.fail()
        error = refused(stub.ConditionRealizations(message()))
        assert error.code() == StatusCode.INTERNAL
        assert server.wait_for(code="INTERNAL", level="error", error="RuntimeError")["stack"]
        assert "well data" not in server.log + error.details()
        gate.open()
        endless = stub.ConditionRealizations(message(n=1_000_000))
        assert len(list(islice(endless, 3))) == 3
        server.process.send_signal(signal.SIGTERM)
        server.wait_for(event="draining")
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(WAIT) == 0


@pytest.mark.posix
def test_a_step_that_hangs_does_not_outlast_the_grace_time(gate):
    with (
        gate.server("--grace-seconds=0") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        gate.shut()
        before, call = gate.runs, LithogenServiceStub(channel).ConditionRealizations(message())
        until(lambda: gate.runs > before)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(WAIT) == 0
        assert refused(call).code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED)


@pytest.mark.posix
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGTERM"])
def test_the_client_resumes_on_a_restarted_server(gate, local, wells, ending, tmp_path, caplog):
    latents, port, spool = local.sample(GRID, n=9).latents, steady_port(), tmp_path / "spool"

    def work(model, **more):
        if ending == "SIGKILL":
            return model.decode(latents, GRID, wells, **more)
        return model.condition(wells, GRID, n=9, seed=5, **more)

    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        first = stack.enter_context(gate.server("--grace-seconds=0", "--port", port, hold_from=3))
        client = stack.enter_context(lithogen.Client(first.address, patience=WAIT))
        ensemble = pool.submit(work, client.load(MODEL), spool=spool)
        until(lambda: finished(spool) == 3)
        first.process.send_signal(getattr(signal, ending))
        assert first.process.wait(WAIT) == (0 if ending == "SIGTERM" else -signal.SIGKILL)
        second = stack.enter_context(gate.server("--port", port))
        assert_same(ensemble.result(), work(local))
        second.wait_for(event="call", code="OK", start=3, sent=6)
    assert caplog.text.count(f"Lost the server at {first.address}") == 1


def test_the_client_does_not_resume_on_another_backend(gate, tmp_path):
    port, spool = steady_port(), tmp_path / "spool"
    with ThreadPoolExecutor(2) as pool, ExitStack() as stack:
        first = stack.enter_context(gate.server("--port", port, hold_from=3))
        patient, hasty = (
            stack.enter_context(lithogen.Client(first.address, patience=seconds)).load(MODEL)
            for seconds in (WAIT, 0.3)
        )
        mixed = pool.submit(patient.sample, GRID, 9, spool=spool)
        until(lambda: finished(spool) == 3)
        first.process.kill()
        first.process.wait()
        with pytest.raises(lithogen.ServerError, match="No answer from a lithogen server"):
            hasty.sample(GRID, 9)
        stack.enter_context(gate.server("--port", port, name="other"))
        with pytest.raises(lithogen.ServerError, match="came back with a different backend"):
            mixed.result()
