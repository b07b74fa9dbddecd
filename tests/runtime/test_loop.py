"""The descent's graphs take the steps that its loop in NumPy takes on the model's own graph."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lithogen import Grid
from lithogen.conditioning import Job
from lithogen.conditioning.draw import Draw
from lithogen.conditioning.inequalities import Data
from lithogen.conditioning.job import Cancelled
from lithogen.conditioning.methods import descent
from lithogen.conditioning.problem import Shifts
from lithogen.geology import Request
from lithogen.models import open_folder
from lithogen.runtime import Tiles, open_backend
from lithogen.runtime.backend import graph_bytes
from lithogen.runtime.batching import Batched
from lithogen.runtime.onnx_backend import cpu_session
from lithogen.runtime.onnx_gpu import BoundSession

SIZES = {"strebelle": (250, 40), "channels3d": (24, 20, 12), "fluvial3d": (24, 20, 6)}


@cache
def backend(name, kind):
    folder = open_folder(name)
    if kind != "batched":
        opened = open_backend(folder, "onnx-cpu")
        if kind == "numpy":
            opened.sparse = None
        return opened
    layout = folder.manifest.layout

    def load(profile):
        graph = graph_bytes(profile.graph, False, layout, folder.read)
        return BoundSession(cpu_session(graph), profile.graph, "cpu")

    batched = Batched("batched", frozenset({"generator", "misfit_gradient"}), layout, load)
    batched.loops = True
    return batched


def case(name, kind, seed=0, count=25):
    """A draw, data that another realization honours, a latent and an offset."""
    used, rng = backend(name, kind), np.random.default_rng(seed)
    problem = Job(open_folder(name), used, Request(Grid(SIZES[name]))).problem
    draw = Draw(problem, 0, rng, {}, used, Tiles(used.run, problem.layout).run, lambda: None)
    (other, _), (latent, offset) = problem.prior_draw(rng), problem.prior_draw(rng)
    truth = backend(name, "numpy").run("generator", {"latent": other[None]})["level"][0]
    picked = rng.choice(np.prod(problem.shape), count, replace=False)
    cells = np.transpose(np.unravel_index(picked, problem.shape))
    field = rng.integers(problem.layout.fields, size=count)
    return draw, Data.of(cells, np.sign(truth[field, *cells.T]), field), latent, offset


def assert_alike(ours, theirs, start):
    assert ours.steps == theirs.steps
    move = np.linalg.norm(theirs.latent - start)
    assert move > 0.1 and np.linalg.norm(ours.latent - theirs.latent) < 0.02 * move
    np.testing.assert_allclose(ours.off, theirs.off, atol=0.03)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "sparse") for name in SIZES] + [("strebelle", "batched"), ("channels3d", "batched")],
)
def test_a_graph_takes_the_same_steps(name, kind):
    ours, theirs = (descent.descend(*case(name, k), 4, exact=True) for k in (kind, "numpy"))
    assert_alike(ours, theirs, case(name, kind)[2])


@pytest.mark.parametrize("kind", ["sparse", "batched"])
def test_shifts_and_held_points_and_pauses(kind, monkeypatch):
    monkeypatch.setattr(descent, "_POINTS_A_CALL", 1)
    states = []
    for one in (kind, "numpy"):
        draw, data, latent, offset = case("strebelle", one)
        latent[2] = 0
        draw.problem.shift(Shifts(np.full(latent.shape, 0.3, np.float32), (2,)))
        free = np.broadcast_to(np.arange(latent.shape[2]) < 15, latent.shape[1:])
        enough = np.linspace(-0.2, 1, len(data), dtype=np.float32)
        states.append(descent.descend(draw, data, latent, offset, 4, free=free, enough=enough))
    assert_alike(*states, latent)
    assert not states[0].latent[2].any()
    np.testing.assert_array_equal(states[0].latent[..., 15:], latent[..., 15:])


@pytest.mark.parametrize("kind", ["sparse", "batched"])
def test_both_ends_of_an_interval_pull(kind):
    draw, data, latent, offset = case("strebelle", kind, count=6)
    wanted = draw.generate(latent)[0, *(data.cells + offset).T] + 0.6 * data.sign
    intervals = Data.of_intervals(data.cells, wanted[:, None] - 0.2, wanted[:, None] + 0.2)
    state = descent.descend(draw, intervals, latent, offset, 20, exact=True)
    assert state.steps > 1 and np.abs(state.level[0, *data.cells.T] - wanted).max() < 0.201


@pytest.mark.parametrize("name", SIZES)
def test_integers_move_nearly_as_floats_do(name):
    ours, theirs = (descent.descend(*case(name, kind), 2) for kind in ("sparse", "numpy"))
    start = case(name, "sparse")[2]
    moves = [(state.latent - start).ravel() for state in (ours, theirs)]
    assert 0.9 < np.corrcoef(*moves)[0, 1] < 1 - 1e-6


def test_a_realization_does_not_depend_on_its_batch():
    def descended(seed):
        return descent.descend(*case("strebelle", "batched", seed, 8), 12)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(descended, range(4)))
    assert len({state.steps for state in together}) > 1
    for seed in (1, 3):
        np.testing.assert_equal(vars(descended(seed)), vars(together[seed]))


def test_a_long_descent_can_be_cancelled():
    draw, data, latent, offset = case("strebelle", "sparse")
    asked = []

    def check():
        asked.append(1)
        if len(asked) == 2:
            raise Cancelled

    impossible = data + replace(data, sign=-data.sign)
    with pytest.raises(Cancelled):
        descent.descend(replace(draw, check=check), impossible, latent, offset, 10**5, exact=True)
