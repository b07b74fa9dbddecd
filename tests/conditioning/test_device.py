"""A GPU's path finds the cells that the host would, and no level comes back from it."""

import math
from functools import cache

import numpy as np
import pytest

import lithogen
from lithogen import Grid, Wells
from lithogen.conditioning import Job
from lithogen.conditioning.search import correction, start, widths
from lithogen.conditioning.search.stack import HostStack, Stack
from lithogen.geology import Latents, Request, SoftPoints
from lithogen.models import open_folder
from lithogen.runtime import open_backend
from lithogen.runtime.trial import try_out
from tests.runtime.stand_in import batched_on_cpu

PLACED = {"azimuth": 30.0, "model_cell": (0.8, 1.3, 0.7)}
SOFT = SoftPoints([[5.5, 5.5, 1.5], [20.5, 9.5, 3.5]], [0.95, 0.05])
LATENT_SIZED = {"new_latent", "new_velocity", "gradient", "start"}


@cache
def backend(name, kind):
    folder = open_folder(name)
    return open_backend(folder, "onnx-cpu") if kind == "cpu" else batched_on_cpu(folder, False)


def job_for(name, kind, size, count, data=None, **more):
    """Wells in a sample, a fifth of them wrong, so that many wells need the correction."""
    rng, truth = np.random.default_rng(0), lithogen.load(name).sample(size, 1).facies[0]
    cells = np.array(np.unravel_index(rng.choice(truth.size, count, replace=False), truth.shape))
    facies = np.where(rng.random(count) < 0.2, truth[*cells] == 0, truth[*cells])
    wells = Wells(cells[::-1].T + 0.5, facies) if count else None
    request = Request.of(Grid(size), data or {}, wells=wells, n=2, **more)
    return Job(open_folder(name), backend(name, kind), request)


def draws_of(*arguments):
    """The same member's task on the device and on the host."""
    name, *rest = arguments
    return [job_for(name, kind, *rest).learned.begin(0, lambda: None)[1] for kind in ("gpu", "cpu")]


@pytest.mark.parametrize(
    ("name", "size", "count", "data", "graphs"),
    [
        ("strebelle", (40, 32), 25, {}, {"starter", "descent"}),
        ("strebelle", (40, 32), 0, {"azimuth": 60.0}, set()),
        ("strebelle", (600, 12), 5, {}, {"windows", "descent"}),
        ("fluvial3d", (24, 20, 6), 120, PLACED, {"descent"}),
        ("turbidite3d", (24, 20, 6), 10, {"scale": 2.5}, {"windows", "descent"}),
        ("channels3d", (24, 20, 10), 60, PLACED, {"windows", "descent"}),
        ("fluvial3d", (24, 20, 6), 30, {"soft_points": SOFT}, {"windows", "descent"}),
        ("fluvial3d", (40, 40, 8), 3, PLACED | {"proportion": 0.3}, {"edges", "descent"}),
    ],
    ids=["map", "no wells", "wide", "layered", "fine", "restarts", "soft", "proportion"],
)
def test_only_bytes_latents_and_numbers_at_the_wells_come_back(
    name, size, count, data, graphs, monkeypatch
):
    device, returned = backend(name, "gpu"), []
    options = {} if "proportion" in data else {"steps": 4}  # A proportion needs all its moves.
    job = job_for(name, "gpu", size, count, data, options=options)
    job.draw(0)  # A model's own measurements are made once, from levels.
    run = device.run

    def recorded(graph, inputs):
        outputs = run(graph, inputs)
        returned.extend((graph, key, rows[0]) for key, rows in outputs.items())
        return outputs

    monkeypatch.setattr(device, "run", recorded)
    drawn = job.draw_batch(range(2))
    assert {graph for graph, _, _ in returned} == {"facies", *graphs}
    data_count = len(job.problem.grid_wells.data) + 4  # With those of the soft points.
    for _, key, row in returned:
        if key == "index":
            assert row.nbytes <= max(math.prod(size), math.prod(job.problem.shape))
        elif key in LATENT_SIZED:
            assert row.nbytes == drawn[0].latent.nbytes
        else:
            assert row.dtype == np.uint8 if key == "best" else row.size <= 2 * data_count

    latents = Latents([one.latent for one in drawn], [one.offset for one in drawn])
    decoded = job_for(name, "cpu", size, count, data, method="decode", latents=latents)
    assert count < 12 or any(one.diagnostics["finish_share"] for one in drawn)
    for ours, theirs in zip(drawn, decoded.realizations(), strict=True):
        np.testing.assert_array_equal(ours.cells, theirs.cells)
        assert ours.diagnostics["wells_honoured"] == count
        assert ours.diagnostics["finish_share"] == theirs.diagnostics["finish_share"]
        # Only a search knows which wells it had to force.
        assert set(ours.strained) >= set(theirs.strained)


def test_a_crowd_gets_its_narrower_kernels_and_the_same_euler_number():
    on_device, on_host = (
        Stack.of(draw, draw.at_all([draw.from_prior() for _ in range(2)]))
        for draw in draws_of("strebelle", (48, 40), 900)
    )
    assert not isinstance(on_device, HostStack)
    wells, both = on_host.site.wells, np.ones(2, bool)
    assert correction.kernels_for(on_host.fit(wells), wells, (1, 1)).radius.min() < 12
    for ours, theirs in ((on_device, on_host), (on_device.corrected(), on_host.corrected())):
        np.testing.assert_array_equal(ours.index(), theirs.index())
        np.testing.assert_array_equal(ours.pieces(both), theirs.pieces(both))


@pytest.mark.parametrize(("name", "size"), [("strebelle", (40, 32)), ("channels3d", (24, 20, 10))])
def test_the_same_window_is_chosen(name, size):
    ours, theirs = (start.best_windows([one], one.wells)[0] for one in draws_of(name, size, 10))
    np.testing.assert_equal(vars(ours), vars(theirs))


def test_a_wrong_graph_fails_its_trial_and_the_others_pass(monkeypatch, caplog):
    folder = open_folder("channels3d")
    device = batched_on_cpu(folder, padded=False)
    run, graphs = device.run, device.graphs

    def without_the_second_correction(graph, inputs):
        blank = {"grid_kernels": 0 * inputs["grid_kernels"]} if graph == "facies" else {}
        return run(graph, inputs | blank)

    try_out(device, folder)
    assert device.graphs == graphs >= {"descent", "windows", "edges", "facies"}
    monkeypatch.setattr(device, "run", without_the_second_correction)
    try_out(device, folder)
    assert device.graphs == graphs - {"facies"} and "whole levels" in caplog.text


def test_the_edges_have_the_same_gradient():
    weights = np.random.default_rng(0).standard_normal((2, 6, 20, 24), np.float32)
    ours, theirs = (
        widths.edge_gradient(draw, draw.at(draw.from_prior()), weights, None)
        for draw in draws_of("fluvial3d", (24, 20, 6), 0)
    )
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)
