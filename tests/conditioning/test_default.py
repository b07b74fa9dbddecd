from dataclasses import replace

import numpy as np
import pytest

import lithogen
from lithogen import Grid, InputError, Wells
from lithogen.conditioning import Cancelled, Job
from lithogen.geology import Request
from lithogen.models import ModelFolder, open_folder
from lithogen.runtime import open_backend
from lithogen.statistics.topology import dead_ends, islands, lone_cells


@pytest.mark.parametrize(("count", "ends"), [(10, 2.5), (50, 2.5), (300, 3), (1000, 3)])
def test_every_well_is_honoured_by_connected_channels(model, drill, honoured, count, ends):
    maps, lone = [], []
    for seed in range(8):
        wells = drill(count, seed=seed)
        ensemble = model.condition(wells, (128, 128), n=6, seed=seed)
        assert honoured(ensemble, wells).all()
        assert (ensemble.diagnostics["wells_honoured"] == count).all()
        assert ensemble.diagnostics["finish_share"].mean() < 0.04
        maps += list(ensemble.facies > 0)
        lone += [lone_cells(one)[wells[:, 1], wells[:, 0]] for one in ensemble.facies]
    assert np.mean(lone) < 0.002
    assert np.mean([islands(one) for one in maps]) <= 0.3
    assert np.mean([dead_ends(one) for one in maps]) <= ends


def test_with_few_wells_it_agrees_with_rejection_sampling(off_rejection):
    assert off_rejection(n=500) < 0.04


def test_with_50_wells_a_probability_is_a_frequency(model, drill):
    said, was = [], []
    for seed in range(20):
        said.append(model.condition(drill(50, seed=seed), (128, 128), 40, seed).probability())
        was.append(model.sample((128, 128), 1, seed=1000 + seed).facies[0])
    said, was = np.ravel(said), np.ravel(was)
    bins = np.minimum(said * 5, 4).astype(int)
    assert np.abs(np.bincount(bins, said - was) / np.bincount(bins)).max() < 0.06


def test_a_realization_depends_on_its_index_not_on_the_count_or_the_order_of_wells(model, drill):
    wells = drill(30)
    many = model.condition(wells, (128, 128), n=6, seed=3)
    some = model.condition(wells[::-1], (128, 128), n=2, seed=3, start=4)
    other = model.condition(wells, (128, 128), n=2, seed=4)
    np.testing.assert_array_equal(some.facies, many.facies[4:])
    assert len({one.tobytes() for one in (*many.facies, *other.facies)}) == 8


def test_wells_that_defy_the_geology_end_in_bounded_steps_and_are_named(model):
    line = [(64, y, 1) for y in range(10, 118, 2)]
    beside = [(x, y, 0) for x in (60, 68) for y in range(10, 118, 4)]
    rows = np.array([*line, *beside, (5, 5, 0)])
    wells = Wells(rows[:, :2], rows[:, 2], [*(f"w{k}" for k in range(len(rows) - 1)), "far"])
    ensemble = model.condition(wells, (128, 128), n=6)
    assert (ensemble.facies[:, rows[:, 1], rows[:, 0]] == rows[:, 2]).all()
    assert ensemble.diagnostics["steps"].max() <= 100
    (warning,) = ensemble.warnings
    assert "hardly explains" in warning and warning.wells and "far" not in warning.wells


def test_ordinary_wells_raise_no_warning(model, drill):
    assert model.condition(drill(50), (128, 128), n=20).warnings == ()


@pytest.mark.parametrize("size", [(1, 1), (3, 200), (300, 17), (5000, 2)])
def test_any_grid_size_works(model, honoured, size):
    wells = [(size[0] - 1, size[1] - 1, 1)]
    ensemble = model.condition(wells, size, n=2)
    assert ensemble.facies.shape == (2, size[1], size[0])
    assert honoured(ensemble, wells).all()


def test_a_model_without_a_learned_start_still_conditions(tmp_path, drill, honoured):
    folder = open_folder("strebelle")
    files = {name: folder.read(name) for name in ("generator.onnx", "misfit_gradient.onnx")}
    ModelFolder.write(tmp_path, replace(folder.manifest, networks={}), files)
    ensemble = lithogen.load(tmp_path).condition(drill(50), (128, 128), n=8)
    assert honoured(ensemble, drill(50)).all()
    assert ensemble.diagnostics["finish_share"].mean() < 0.01


@pytest.mark.parametrize(("name", "warns"), [("strebelle", False), ("delta", True)])
def test_restarts_that_a_model_does_not_make_are_warned_of(name, warns):
    ensemble = lithogen.load(name).sample((16, 16), 1, options={"restarts": 3})
    assert any("restarts has no effect" in text for text in ensemble.warnings) == warns


def test_a_cancelled_draw_stops_before_its_next_step(drill):
    folder, rows = open_folder("strebelle"), drill(300)
    request = Request(Grid((128, 128)), Wells(rows[:, :2], rows[:, 2]))
    answers = iter([False, False, True])
    with pytest.raises(Cancelled):
        Job(folder, open_backend(folder), request).draw(0, lambda: next(answers))


@pytest.mark.parametrize(
    ("wells", "request_", "message"),
    [
        ([(1, 1, 0), (40.5, 1, 1)], {}, r"Outside the grid: .*2.*40 x 30"),
        ([(1, 1, 0), (2, 2, 5)], {}, r"2.* has 5, and the model knows 0"),
        ([(1.2, 1, 0), (1.7, 1, 1)], {}, r"1 \(background\) and .*2 \(channel\) disagree.*smaller"),
        ([(1, 1, 0)], {"active": ~np.eye(30, 40, dtype=bool)}, "inactive cell"),
        ([(1, 1, 0)], {"method": "kriging"}, "Choose default, mcmc"),
        ([(1, 1, 0)], {"options": {"step": 1}}, "Its options: steps"),
        ([(1, 1, 0)], {"options": {"steps": np.nan}}, "must be from 1"),
        ([(1, 1, 0)], {"method": "mcmc", "proportion": 0.3}, "takes no proportion"),
        ([(1, 1, 0)], {"method": "amortized"}, "--amortize"),
        ([(1, 1, 0)], {"grid": (4, 4, 4)}, "2D|no z"),
        ([(0, 0, 0)], {"grid": (1, 16_000_000)}, "limit"),
    ],
)
def test_a_wrong_request_names_the_cause_and_the_way_out(model, wells, request_, message):
    rows = np.array(wells)
    with pytest.raises(InputError, match=message):
        model.condition(Wells(rows[:, :2], rows[:, 2]), **{"grid": (40, 30), **request_})
