"""What the server's tests share. Run as a script, it is a server whose steps a test releases."""

import os
import shutil
import socket
import sys
import time
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

import lithogen
from benchmarks.serving import Server
from lithogen.conditioning import Job
from lithogen.rpc import keepalive
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.runtime import BACKENDS
from serve.command import main

ROOT = Path(__file__).resolve().parents[2]
MODEL = "strebelle"
GRID = lithogen.Grid((40, 24), (1000, 2000), (10, 5), 20)
WAIT = 120
"""Seconds after which a test gives up on what should come at once."""
SPINS_IN_CHECKS = 101
SPINS_IN_PREPARING = 102
SLEEPS_IN_C = 103
"""The seeds with which a gated server's work before the first draw never ends by itself."""


def message(**changes):
    given = {"model": MODEL, "grid": pb.Grid(size=[16, 12]), "n": 1} | changes
    return pb.ConditionRealizationsRequest(**given)


def indices(call):
    """Of a stream's realizations, as they come."""
    return (part.index for each in call for part in each.realizations)


def refused(call):
    """The error that ends a stream."""
    with pytest.raises(grpc.RpcError) as caught:
        list(call)
    return caught.value


def health(channel, service=""):
    return HealthStub(channel).Check(HealthCheckRequest(service=service), timeout=WAIT).status


def until(condition):
    deadline = time.monotonic() + WAIT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def steady_port():
    """A free port that stays free while its server is down.

    The system hands out ports from 32768 up, to other tests' servers and to outgoing connections.
    """
    first = 20_000 + os.getpid() % 1000 * 10
    for port in range(first, first + 10):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port
    pytest.fail(f"ports {first} to {first + 9} are all in use")


def assert_same(one, other):
    assert type(one) is type(other)
    for name in (entry.name for entry in fields(one)):
        ours, theirs = getattr(one, name), getattr(other, name)
        if hasattr(ours, "__dataclass_fields__"):
            assert_same(ours, theirs)
        elif name == "zones":
            for pair in zip(ours, theirs, strict=True):
                assert_same(*pair)
        elif name != "folder":  # Only a local model has one.
            np.testing.assert_equal(ours, theirs, err_msg=name)
            assert getattr(ours, "dtype", None) == getattr(theirs, "dtype", None)


def npm_package(name):
    """That folder of the project, once npm has installed what it needs."""
    if not (shutil.which("node") and (ROOT / name / "node_modules").is_dir()):
        pytest.skip(f"needs Node.js and `npm ci --prefix {name}`")
    return ROOT / name


class Gate:
    """Counts a server's graph runs and holds them back, so that no test depends on their speed."""

    def __init__(self, folder):
        self._runs, self._shut = Path(folder) / "runs", Path(folder) / "shut"
        self._runs.touch()

    def server(self, *options, workers=2, name="onnx-cpu", hold_from=2**40, pings=None):
        """Its backend has these `workers` and this `name`. Draws from `hold_from` on never end.

        `pings` are the seconds between two pings and those that an answer may take.
        """
        pings = pings or (keepalive.PING_SECONDS, keepalive.ANSWER_SECONDS)
        setup = map(str, (self._runs.parent, workers, name, hold_from, *pings))
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
        env = os.environ | {"PYTHONPATH": path, "GRPC_VERBOSITY": "NONE"}
        program = ("-m", "tests.serve.support", *setup)
        return Server("--model", MODEL, "--backend=gated", *options, program=program, env=env)

    def shut(self):
        self._shut.touch()

    def fail(self):
        """Make the runs that are held back raise."""
        self._shut.with_name("fail").touch()

    def open(self):
        self._shut.unlink(missing_ok=True)

    @property
    def runs(self):
        """How many have reached the gate."""
        return self._runs.stat().st_size

    def pass_through(self):
        with self._runs.open("a") as runs:
            runs.write(".")
        while self._shut.exists():
            if self._shut.with_name("fail").exists():
                raise RuntimeError("a fault that quotes well data")
            time.sleep(0.01)


def _serve_gated(folder, workers, name, hold_from, ping, answer, *options):
    keepalive.PING_SECONDS, keepalive.ANSWER_SECONDS = float(ping), float(answer)
    gate, draw = Gate(folder), Job.draw_batch

    def gated(model):
        backend = BACKENDS["onnx-cpu"](model)
        run = backend.run
        backend.workers, backend.name = int(workers), name
        backend.run = lambda graph, inputs: gate.pass_through() or run(graph, inputs)
        return backend

    def held(job, indices, cancelled=lambda: False):
        while indices[-1] >= int(hold_from) and not cancelled():
            time.sleep(0.01)
        return draw(job, indices, cancelled)

    def endless(work, seed):
        def call(job, *arguments):
            work(job, *arguments)
            if job.request.seed in (seed, SLEEPS_IN_C):
                gate.pass_through()
            if job.request.seed == SLEEPS_IN_C:
                time.sleep(10 * WAIT)
            while job.request.seed == seed:
                pass

        return call

    Job.__init__ = endless(Job.__init__, SPINS_IN_CHECKS)
    Job.prepare = endless(Job.prepare, SPINS_IN_PREPARING)
    # With batches of one, a test knows which realizations are held back.
    BACKENDS["gated"], Job.draw_batch = gated, held
    Job.batch = property(lambda job: 1, lambda job, size: None)
    return main(options)


if __name__ == "__main__":
    sys.exit(_serve_gated(*sys.argv[1:]))
