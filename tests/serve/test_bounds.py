"""Work before the first draw is counted and limited, and obeys cancels, deadlines and SIGTERM."""

import json
import signal
import zlib

import grpc
import numpy as np
import psutil
import pytest
from grpc import StatusCode

from benchmarks.serving import Server
from lithogen.models import open_folder
from lithogen.rpc import arrays
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.rpc.v1.lithogen_pb2_grpc import LithogenServiceStub
from tests.serve.support import (
    MODEL,
    SLEEPS_IN_C,
    SPINS_IN_CHECKS,
    SPINS_IN_PREPARING,
    WAIT,
    Gate,
    indices,
    message,
    refused,
    until,
)

CALLS = 7
"""One more than the threads of Python's default pool on two cores."""


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("gate"))


@pytest.fixture(scope="module")
def server(gate):
    with gate.server(f"--max-calls={CALLS}", "--grace-seconds=0", workers=1) as running:
        yield running


def calls_running(server):
    return server.metric("lithogen_calls_running")


def test_endless_work_is_counted_holds_up_no_other_call_and_is_cancelled(server, gate, stub):
    before = gate.runs
    seeds = [SPINS_IN_CHECKS, SPINS_IN_PREPARING] * (CALLS // 2)
    calls = [stub.ConditionRealizations(message(seed=seed)) for seed in seeds]
    until(lambda: gate.runs >= before + len(calls))
    assert list(indices(stub.ConditionRealizations(message(n=2), WAIT))) == [0, 1]
    until(lambda: calls_running(server) == len(calls))
    calls.append(stub.ConditionRealizations(message(seed=SPINS_IN_CHECKS)))
    until(lambda: calls_running(server) == CALLS)
    assert refused(stub.ConditionRealizations(message())).code() == StatusCode.RESOURCE_EXHAUSTED
    for call in calls:
        call.cancel()
    # A call keeps its place until its thread has ended.
    until(lambda: not calls_running(server))
    assert all(json.loads(line)["level"] == "info" for line in server.log.splitlines())


def test_a_deadline_ends_it(server, stub):
    call = stub.ConditionRealizations(message(seed=SPINS_IN_CHECKS), 0.5)
    assert refused(call).code() == StatusCode.DEADLINE_EXCEEDED
    until(lambda: not calls_running(server))


@pytest.mark.posix
def test_a_library_call_keeps_its_place_and_does_not_outlast_sigterm(gate):
    with (
        gate.server("--grace-seconds=0") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        before, stub = gate.runs, LithogenServiceStub(channel)
        calls = [stub.ConditionRealizations(message(seed=SLEEPS_IN_C)) for _ in range(2)]
        until(lambda: gate.runs == before + 2)
        calls[0].cancel()
        assert list(indices(stub.ConditionRealizations(message(), WAIT))) == [0]
        until(lambda: calls_running(server) == 2)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(WAIT) == 0


def long_assimilation():
    rng, size, n, data = np.random.default_rng(0), (768, 768), 3, 20_000
    shape = open_folder(MODEL).manifest.layout.latent_shape(size)
    latents = {
        "values": arrays.write(rng.standard_normal((n, *shape), np.float32)),
        "offsets": arrays.write(np.zeros((n, 2), np.int32)),
    }
    return pb.AssimilateEnsembleRequest(
        ensemble=message(n=n, grid={"size": size}, latents=latents),
        predicted=arrays.write(rng.random((n, data))),
        observed=rng.random(data),
        error=[0.1],
    )


def test_processor_time_is_limited_on_a_thread_and_in_a_process(gate):
    with (
        gate.server("--max-prepare-seconds=1") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        stub = LithogenServiceStub(channel)
        for call in (
            stub.ConditionRealizations(message(seed=SPINS_IN_PREPARING), WAIT),
            stub.AssimilateEnsemble(long_assimilation(), WAIT),
        ):
            error = refused(call)
            assert error.code() == StatusCode.RESOURCE_EXHAUSTED
            assert "takes over 1 s to prepare" in error.details()
            assert "grpc-retry-pushback-ms" not in dict(error.trailing_metadata())
        assert server.metric("lithogen_queue_seconds_count", queue="prepare") >= 1
        assert server.metric("lithogen_queue_seconds_count", queue="process") == 1


@pytest.mark.posix
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_no_process_outlives_the_server(ending):
    with (
        Server("--model", MODEL, "--grace-seconds=0") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        call = LithogenServiceStub(channel).AssimilateEnsemble(long_assimilation())
        until(lambda: server.metric("lithogen_draw_seconds_count") == 3)
        children = psutil.Process(server.process.pid).children(recursive=True)
        assert children
        server.process.send_signal(signal.Signals[ending])
        assert server.process.wait(WAIT) == (0 if ending == "SIGTERM" else -signal.SIGKILL)
        assert refused(call).code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED)
        until(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_what_is_cheap_is_checked_before_a_grid_is_unpacked():
    # These corners are too few, which only unpacking them can show.
    packed = arrays.write(np.frombuffer(zlib.compress(b"short"), np.uint8))
    corners = {"pillars": arrays.write(np.zeros((101, 101, 2, 3))), "packed_elevations": packed}
    options = "--model", "channels3d", "--max-unpacked-mib=20"
    with Server(*options) as server, grpc.insecure_channel(server.address) as channel:
        for start, layers, changes in (
            ("grid: The corner-point geometry does not fit", 60, {}),
            ("grid.corner_point: The request has 22,400,000 bytes", 70, {}),
            ("method: ", 60, {"method": "nope"}),
            ("options: ", 60, {"options": {"nope": 1}}),
            ("seed: ", 60, {"seed": -1}),
            ("wells.y: ", 60, {"wells": {"x": [1]}}),
        ):
            grid = {"size": [100, 100, layers], "corner_point": corners}
            request = message(model="channels3d", grid=grid, **changes)
            error = refused(LithogenServiceStub(channel).ConditionRealizations(request, WAIT))
            assert error.details().startswith(start)
