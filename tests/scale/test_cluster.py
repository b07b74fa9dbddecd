"""A real Dask scheduler with worker processes, all on loopback."""

import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import xarray

import lithogen
from lithogen.execution import cluster as _cluster
from lithogen.execution.spool import finished
from tests.serve.support import WAIT, assert_same, until
from tests.serve.tiny import tiny_model

GRID, WELLS = (24, 16), [(3, 4, 1), (20, 9, 0)]


@pytest.fixture(scope="module")
def client():
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            memory_limit="2GB",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_writes_a_store_equal_to_the_local_one(client, run, interrupt):
    Path("w.csv").write_text("x,y,facies\n3,4,1\n20,9,0\n")
    command = "condition w.csv --grid 24 16 -n 12"
    assert run(f"{command} -o local.zarr")[0] == 0
    interrupt(f"{command} -o spread.zarr")
    status, text = run(f"{command} -o spread.zarr --resume --scheduler {client.scheduler.address}")
    assert status == 0, text
    xarray.testing.assert_equal(xarray.open_zarr("spread.zarr"), xarray.open_zarr("local.zarr"))


@pytest.mark.parametrize("name", ["rgb", "channels3d"])
def test_workers_need_not_see_the_folder(client, tmp_path, name):
    # A relative path, which means nothing in the workers' own folder.
    model, grid = (tiny_model(Path(), name), (12, 8)) if name == "rgb" else (name, (8, 8, 4))
    spread, local = lithogen.load(model, scheduler=client), lithogen.load(model)
    ensemble = spread.sample(grid, n=3, start=2)
    assert_same(ensemble, local.sample(grid, n=3, start=2))
    np.testing.assert_array_equal(spread.decode(ensemble.latents, grid).cells, ensemble.cells)
    assert not [name for name in client.cluster.scheduler.worker_plugins if "lithogen" in name]


def test_wrong_requests_are_refused(client, run, monkeypatch):
    model = lithogen.load(scheduler=client)
    with pytest.raises(lithogen.InputError, match="no method"):
        model.sample(GRID, method="other")
    with pytest.raises(lithogen.InputError, match=r"GB of memory on the worker.*2\.0 GB"):
        model.sample((6000, 6000), n=1)
    assert "is not a Dask scheduler" in run("sample -o a.npz --scheduler here")[1]
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert "No answer from a Dask" in run(f"sample -o a.npz --scheduler {address}")[1]
    assert not list(Path().iterdir())


def test_a_killed_worker_loses_nothing_and_each_gets_the_model_once(client, tmp_path):
    def hold():
        """In a worker: note each job that is made, and hold back realization 5."""
        import os
        import time

        from lithogen.conditioning import Job

        make, draw = Job.__init__, Job.draw

        def made(job, *given):
            with (tmp_path / "jobs").open("a") as jobs:
                print(os.getpid(), file=jobs)
            make(job, *given)

        def held(job, index, *more):
            if index == 5 and not (tmp_path / "held").exists():
                (tmp_path / "held").symlink_to(tmp_path / str(os.getpid()))
                (tmp_path / str(os.getpid())).touch()
                time.sleep(WAIT)
            return draw(job, index, *more)

        Job.__init__, Job.draw = made, held

    client.run(hold)
    model, held = lithogen.load(scheduler=client), tmp_path / "held"
    with ThreadPoolExecutor(1) as pool:
        spread = pool.submit(model.condition, WELLS, GRID, 20, spool=tmp_path / "kept")
        until(lambda: spread.done() or (held.exists() and finished(tmp_path / "kept")))
        psutil.Process(int(held.resolve().name)).kill()
        assert_same(spread.result(WAIT), lithogen.load().condition(WELLS, GRID, 20))
    jobs = (tmp_path / "jobs").read_text().split()
    assert len(jobs) == len(set(jobs)) == 2


def test_workers_draw_the_gaussian_model(client):
    local, spread = (lithogen.load("gaussian", scheduler=own) for own in (None, client))
    ours, theirs = (model.condition(WELLS, GRID, n=3) for model in (local, spread))
    assert theirs.legend == ours.legend
    assert np.array_equal(theirs.facies, ours.facies)
    # One worker settles the backend, and the others open it by the name that it recorded.
    named = lithogen.load("gaussian", backend=ours.provenance["backend"], scheduler=client)
    assert np.array_equal(named.condition(WELLS, GRID, n=3).facies, ours.facies)
