"""A realization is the same in any batch, to the last bit, on a CPU and on a GPU's path."""

from functools import cache

import numpy as np
import pytest
from skimage.measure import euler_number

import lithogen
from lithogen import Grid, Wells
from lithogen.conditioning import Job
from lithogen.conditioning.search.stack import count_pieces
from lithogen.geology import Request
from lithogen.models import open_folder
from lithogen.runtime import open_backend
from tests.runtime.stand_in import batched_on_cpu

COUNT = 7


@cache
def backend(name, kind):
    folder = open_folder(name)
    return open_backend(folder, "onnx-cpu") if kind == "cpu" else batched_on_cpu(folder)


def job_for(name, kind, size, count, data=None, **more):
    """Wells in a sample, a fifth of them wrong, so that some members restart and all are bent."""
    rng, truth = np.random.default_rng(0), lithogen.load(name).sample(size, 1).facies[0]
    cells = np.array(np.unravel_index(rng.choice(truth.size, count, replace=False), truth.shape))
    facies = np.where(rng.random(count) < 0.2, truth[*cells] == 0, truth[*cells])
    wells = Wells(cells[::-1].T + 0.5, facies) if count else None
    request = Request.of(Grid(size), data or {}, wells=wells, n=COUNT, **more)
    return Job(open_folder(name), backend(name, kind), request)


@pytest.mark.parametrize(
    ("name", "kind", "size", "count", "data"),
    [
        ("strebelle", "cpu", (64, 48), 0, {}),
        ("strebelle", "cpu", (64, 48), 6, {}),
        ("strebelle", "cpu", (64, 48), 40, {}),
        ("strebelle", "cpu", (64, 48), 600, {}),
        ("strebelle", "cpu", (620, 20), 30, {}),
        ("strebelle", "cpu", (64, 48), 30, {"azimuth": 30.0}),
        ("fluvial3d", "cpu", (24, 20, 6), 60, {}),
        ("strebelle", "device", (40, 32), 25, {}),
        ("strebelle", "device", (40, 32), 6, {"azimuth": 30.0}),
    ],
)
def test_a_realization_does_not_depend_on_its_batch(name, kind, size, count, data):
    job = job_for(name, kind, size, count, data, options={"steps": 4})
    together = job.draw_batch(range(COUNT))
    assert job.batch > 1 and len({one.latent.tobytes() for one in together}) == COUNT
    assert {one.diagnostics["wells_honoured"] for one in together} == {count}
    for part in (range(1), range(3, 6), range(6, 7)):
        for one in job.draw_batch(part):
            np.testing.assert_equal(vars(one), vars(together[one.index]))


def test_the_test_for_a_restart_counts_euler_numbers():
    maps = np.random.default_rng(0).random((4, 20, 30)) < np.reshape([0, 0.2, 0.6, 1], (4, 1, 1))
    assert count_pieces(maps).tolist() == [euler_number(one, connectivity=2) for one in maps]


def test_restarts_take_a_part_of_the_batch():
    job = job_for("strebelle", "cpu", (64, 48), 40, options={"steps": 4})
    restarted = {one.diagnostics["steps"] > 4 for one in job.draw_batch(range(20))}
    assert restarted == {False, True}


@pytest.mark.parametrize(("workers", "batch"), [(1, 64), (3, 2)])
def test_threads_and_batches_change_nothing(workers, batch, monkeypatch):
    alone = job_for("strebelle", "cpu", (64, 48), 40)
    monkeypatch.setattr(backend("strebelle", "cpu"), "workers", workers)
    job = job_for("strebelle", "cpu", (64, 48), 40, start=5)
    job.batch = batch
    drawn = list(job.realizations())
    assert [one.index for one in drawn] == list(range(5, 5 + COUNT))
    for one in drawn:
        np.testing.assert_equal(vars(one), vars(alone.draw(one.index)))


def test_a_large_grid_is_drawn_one_at_a_time():
    request = Request(Grid((256, 256, 64)), n=100)
    assert Job(open_folder("fluvial3d"), backend("fluvial3d", "cpu"), request).batch == 1
