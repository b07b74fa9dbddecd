"""The descent's graphs take the steps that its loop in NumPy takes on the model's own graph."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from lithogen import Grid, Wells
from lithogen.conditioning import Cancelled, Job
from lithogen.conditioning.search.descent import Goal, descend, descend_all
from lithogen.conditioning.search.draw import Shifts
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.geology import Request
from lithogen.models import open_folder
from lithogen.runtime import Backend, descent, open_backend
from tests.runtime.stand_in import batched_on_cpu

SIZES = {"strebelle": (250, 40), "channels3d": (24, 20, 12), "fluvial3d": (24, 20, 6)}


@cache
def backend(name, kind):
    """The "numpy" kind has only what a backend needed before there was `descend`."""
    folder = open_folder(name)
    if kind == "sparse":
        return open_backend(folder, "onnx-cpu")
    if kind == "numpy":
        cpu = backend(name, "sparse")
        return SimpleNamespace(name="mine", workers=1, graphs=cpu.graphs, run=cpu.run)
    return batched_on_cpu(folder)


def case(name, kind, seed=0, count=25, cancelled=lambda: False):
    """A draw, data that another realization honours, and a start."""
    job = Job(open_folder(name), backend(name, kind), Request(Grid(SIZES[name])))

    def check():
        if cancelled():
            raise Cancelled

    draw = replace(job.learned.begin(0, check)[1], rng=np.random.default_rng(seed))
    shape, rng, other, start = draw.domain.shape, draw.rng, draw.from_prior(), draw.from_prior()
    truth = backend(name, "numpy").run("generator", {"latent": other.latent[None]})["level"][0]
    cells = np.transpose(np.unravel_index(rng.choice(np.prod(shape), count, replace=False), shape))
    field = rng.integers(len(truth), size=count)
    return draw, Inequalities.of(cells, np.sign(truth[field, *cells.T]), field), start


def assert_alike(ours, theirs, data, start):
    assert ours.steps == theirs.steps
    move = np.linalg.norm(theirs.latent - start.latent)
    assert move > 0.1 and np.linalg.norm(ours.latent - theirs.latent) < 0.02 * move
    np.testing.assert_allclose(data.fit(ours.level), data.fit(theirs.level), atol=0.03)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in SIZES for kind in ("sparse", "batched")],
)
def test_a_graph_takes_the_same_steps(name, kind):
    found = []
    for one in (kind, "numpy"):
        draw, data, start = case(name, one)
        found.append(descend(draw, Goal(data, exact=True), start, 4))
    assert_alike(*found, data, start)


@pytest.mark.parametrize("kind", ["sparse", "batched"])
def test_shifts_and_held_points_and_pauses(kind, monkeypatch):
    monkeypatch.setattr(descent, "_POINT_STEPS_A_CALL", 1)
    found = []
    for one in (kind, "numpy"):
        draw, data, start = case("strebelle", one)
        latent = start.latent
        latent[2] = 0
        draw = replace(draw, shifts=Shifts(np.full(latent.shape, 0.3, np.float32), (2,)))
        free = np.broadcast_to(np.arange(latent.shape[2]) < 15, latent.shape[1:])
        enough = np.linspace(-0.2, 1, len(data), dtype=np.float32)
        found.append(descend(draw, Goal(data, free=free, enough=enough), start, 4))
    assert_alike(*found, data, start)
    assert not found[0].latent[2].any()
    np.testing.assert_array_equal(found[0].latent[..., 15:], latent[..., 15:])


@pytest.mark.parametrize("kind", ["sparse", "batched", "numpy"])
def test_both_ends_of_an_interval_pull(kind):
    draw, data, start = case("strebelle", kind, count=6)
    wanted = (draw.at(start).level[0, *data.cells.T] + 0.6 * data.sign)[:, None]
    intervals = Inequalities.of_intervals(data.cells, wanted - 0.2, wanted + 0.2)
    found = descend(draw, Goal(intervals, exact=True), start, 20)
    assert found.steps > 1 and intervals.fit(found.level).min() > -0.001


@pytest.mark.parametrize("name", SIZES)
def test_integers_move_nearly_as_floats_do(name):
    """Far from a well the gradient rounds to zero, so moves are judged by what they do there."""
    gains = []
    for kind in ("sparse", "numpy"):
        draw, data, start = case(name, kind)
        before, after = draw.at(start), descend(draw, Goal(data), start, 2)
        gains.append(data.fit(after.level) - data.fit(before.level))
    assert 1e-6 < np.linalg.norm(gains[0] - gains[1]) / np.linalg.norm(gains[1]) < 0.3


@pytest.mark.parametrize("kind", ["sparse", "batched"])
def test_a_descent_does_not_depend_on_its_batch(kind):
    draw, data, _ = case("strebelle", kind, 1, 16)
    # With more than a GPU's batch, those that have ended leave it on the way.
    starts = [draw.from_prior() for _ in range(18)]
    together = descend_all(draw, Goal(data), starts, 7)
    assert min(one.steps for one in together) <= 4 < max(one.steps for one in together)
    for at in (1, 17):
        alone = descend(draw, Goal(data), starts[at], 7)
        np.testing.assert_array_equal(alone.latent, together[at].latent)
        assert alone.steps == together[at].steps


@pytest.mark.parametrize("kind", ["sparse", "numpy"])
def test_a_long_descent_can_be_cancelled(kind):
    answers = iter([False, True])
    draw, data, start = case("strebelle", kind, cancelled=lambda: next(answers))
    impossible = data + replace(data, sign=-data.sign)
    with pytest.raises(Cancelled):
        descend(draw, Goal(impossible, exact=True), start, 10**5)


def test_a_backend_of_ones_own_needs_no_descent():
    plain = backend("strebelle", "numpy")

    class Subclass(Backend):
        name, workers, graphs, run = plain.name, 1, plain.graphs, staticmethod(plain.run)

    wells = Wells([(x + 0.5, 7 * x % 30 + 0.5) for x in range(0, 60, 4)], [0, 1, 0] * 5)
    request = Request(Grid((60, 30)), wells)
    one, other = (Job(open_folder("strebelle"), b, request).draw(0) for b in (plain, Subclass()))
    assert one.diagnostics["wells_honoured"] == 15 and one.diagnostics["steps"] > 1
    np.testing.assert_array_equal(one.latent, other.latent)
