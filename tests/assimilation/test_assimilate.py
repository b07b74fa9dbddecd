import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import lithogen
from benchmarks.darcy import drawdowns, heads
from lithogen import InputError
from lithogen.assimilation import smoother
from lithogen.cli import main
from lithogen.conditioning.adjustment.fields import Fields
from tests.flow_data import read_flow_data

OBSERVED = {"a": 1.0, "b": 2.0}


@pytest.fixture(scope="module")
def model():
    return lithogen.load("strebelle")


def blocks(cells):
    """A stand-in for a simulator: the mean of each block of a coarse map."""
    maps = cells.reshape(len(cells), -1, *cells.shape[-2:]).mean(axis=1)
    return ndimage.uniform_filter(maps, (1, 12, 12))[:, 6::12, 6::12].reshape(len(cells), -1)


def test_the_update_is_the_kalman_filters_for_a_linear_model():
    rng = np.random.default_rng(0)
    covariance = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    fields = rng.multivariate_normal(np.zeros(3), covariance, 20_000).astype(np.float32)
    for seed in range(4):
        step = smoother.Step(fields[:, :1].astype(float), np.array([2.0]), np.array(0.5), 4, seed)
        fields += step.changes(fields[..., None, None])[..., 0, 0]
    gain = covariance[0] / 1.25
    np.testing.assert_allclose(fields.mean(axis=0), 2 * gain, atol=0.03)
    np.testing.assert_allclose(
        np.cov(fields.T), covariance - np.outer(gain, covariance[0]), atol=0.03
    )


def test_chance_correlations_do_not_collapse_the_ensemble():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((100, 20, 25), np.float32)
    step = smoother.Step(rng.standard_normal((100, 80)), np.zeros(80), np.array(0.3), 1)
    fields += step.changes(fields)
    assert fields.var(axis=0).mean() > 0.6, "with no taper, a quarter is left"


def test_a_scalars_gain_comes_from_the_other_members():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(12)
    predicted = 3 * values[:, None] + rng.standard_normal((12, 5))
    step = smoother.Step(predicted, np.ones(5), np.array(1.0), 1)
    candidates = np.empty((20, 12))
    for power, member in np.ndindex(candidates.shape):
        a, s = (np.delete(one, member, axis=0) for one in (values, predicted))
        s = s - s.mean(axis=0)
        gain = np.linalg.solve(s.T @ s + 11 * 2**power * np.eye(5), s.T @ a)
        candidates[power, member] = step._innovations[member] @ gain
    best = candidates[(values + candidates).var(axis=1).argmin()]
    np.testing.assert_allclose(step.change_of_scalar(values), best)


@pytest.mark.parametrize("has_bodies", [True, False])
def test_a_field_neither_cuts_a_channel_nor_leaves_a_lens(has_bodies):
    cells = np.zeros((3, 30, 40), np.uint8)
    cells[:2, 5:10] = cells[0, 20:26] = 1
    variable = lithogen.load("channels3d").sample((8, 8, 4), 1).variable
    kind = Fields.of(variable, np.ones(cells.shape, bool), np.array([3, 6, 6], np.float32))
    change = np.zeros((2, *cells.shape), np.float32)
    change[1, 1, :15, 18:22], change[1, 1, 20:26, 10:16], change[1, 1, 10:12, :10] = -2, 2, 2
    layer = kind.to_cells(kind.of_cells(cells), change, cells, has_bodies)[1]
    assert ndimage.label(layer)[1] == (1 if has_bodies else 3)
    assert layer[10:12, :10].all() and not layer[[5, 9], 18:22].any(), "edges still move"


def test_the_flow_solver_gives_thiems_drawdown():
    cells = np.array([(50, 50), (50, 55), (50, 70)])
    _, near, far = drawdowns(np.full((101, 101), 3.0), cells)[0]
    assert near - far == pytest.approx(np.log(20 / 5) / (2 * np.pi * 3), rel=0.01)


def test_heads_fall_across_slabs_as_their_resistances_say():
    slabs = np.repeat([1.0, 0.1, 4.0], 4)
    found = heads(np.broadcast_to(slabs, (3, 5, 12)), np.zeros((3, 5, 12)), 25)
    expected = 1 - (np.cumsum(1 / slabs) - 0.5 / slabs) / np.sum(1 / slabs)
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-4)


def test_a_position_keeps_a_datum_from_changing_what_is_far_from_it():
    rng = np.random.default_rng(1)
    fields = ndimage.gaussian_filter(rng.standard_normal((60, 30, 120), np.float32), (0, 2, 2))
    at = np.column_stack([rng.integers(2, 20, 25), rng.integers(2, 28, 25)])
    columns = np.stack(np.meshgrid(np.arange(120.0), np.arange(30.0)), axis=-1)
    predicted = fields[:, at[:, 1], at[:, 0]].astype(float)
    far = {}
    for name, places in (("without", None), ("with", at.astype(float))):
        step = smoother.Step(predicted[1:], predicted[0], np.array(0.01), 1, places=places)
        change = step.changes(fields[1:], columns)
        misses = (fields[1:] + change)[:, at[:, 1], at[:, 0]] - predicted[0]
        assert np.abs(misses).mean() < 0.25 * np.abs(predicted[1:] - predicted[0]).mean()
        far[name] = np.abs(change[..., 80:]).mean()
    assert far["with"] < 0.1 * far["without"]


def test_the_misfit_falls_and_all_else_holds(model, tmp_path):
    placed = {"azimuth": 60, "proportion": 0.3}
    truth = model.sample((48, 48), 1, seed=99, **placed).facies
    wells = [(x, y, truth[0, y, x]) for x, y in ((5, 5), (40, 12), (22, 41))]
    ensemble = prior = model.condition(wells, (48, 48), 40, **placed)
    before = prior.facies.copy()
    for _ in range(2):
        ensemble = model.assimilate(ensemble, blocks(ensemble.facies), blocks(truth)[0], 0.04, 2)
    first, last = (np.abs(blocks(e.facies) - blocks(truth)).mean() for e in (prior, ensemble))
    assert last < 0.65 * first
    assert all((ensemble.facies[:, y, x] == code).all() for x, y, code in wells)
    assert ensemble.facies.mean() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_array_equal(prior.facies, before)
    ensemble.save(tmp_path / "a.npz")
    stored = lithogen.Ensemble.load(tmp_path / "a.npz")
    np.testing.assert_array_equal(model.decode(stored).facies, ensemble.facies)
    assert len(stored.provenance["assimilation"]) == 2
    assert "misfit" in stored.plot()


@pytest.mark.parametrize("name", ["channels3d", "delta"])
def test_on_a_faulted_grid_and_on_values(name):
    model, grid = lithogen.load(name), lithogen.Grid((24, 24))
    if model.info.axes == 3:
        top = np.where(np.arange(24) < 12, -100.0, -110.0) * np.ones((24, 1))
        top[:2, :2] = np.nan
        grid = lithogen.CornerPointGrid.between(grid, top, top - 6, layers=6)
    prior = model.sample(grid, 16, options={"steps": 6})
    means = [one.clip(min=0).mean() for one in prior.cells]
    goal, spread = max(means), np.std(means)
    after = model.assimilate(prior, np.c_[means], [goal], spread / 5, 1)
    assert np.mean([one.clip(min=0).mean() for one in after.cells]) > np.mean(means) + 0.4 * spread


def test_the_command_leaves_out_and_names_a_failed_member(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (prior := model.sample((24, 24), 12)).save("a.npz")
    for member, (a, b, *_) in enumerate(blocks(prior.facies)):
        (folder := tmp_path / f"realization-{member}" / "iter-0").mkdir(parents=True)
        if member != 10:
            (folder / "out.csv").write_text(f"name,value\nb,{b}\na,{'nan' if member == 3 else a}\n")
    (tmp_path / "seen.csv").write_text("name,value,error\na,0.5,0.1\nb,0.1,0.1\n")
    line = "assimilate a.npz --predicted realization-*/iter-0/out.csv --observed seen.csv -o"
    assert main([*line.split(), "b.npz"]) == 0
    assert "failed: 3, 10" in capsys.readouterr().err
    table = blocks(prior.facies)[:, :2]
    table[[3, 10]] = np.nan
    same = model.assimilate(prior, table, [0.5, 0.1], 0.1)
    np.testing.assert_array_equal(lithogen.Ensemble.load("b.npz").facies, same.facies)
    assert main([*line.split(), "a.npz"]) == 1
    np.testing.assert_array_equal(lithogen.Ensemble.load("a.npz").facies, prior.facies)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n3,4\n5,6\n",
        "Realization;b;a\n2;6;5\n0;2;1\n1;4;3\n",
        ",a,b\n0,1,2\n1,3,4\n2,5,6\n",
        "Run of 3 May\na,b,Remarks\n1,2,ok\n3,4,ok\n5,6,ok\n",
        "1 2\n3 4\n5 6\n",
    ],
)
def test_predictions_go_by_name_and_by_member(tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text)
    assert read_flow_data(path, OBSERVED, 1, range(3), [].append)[0].tolist() == [
        [1, 2],
        [3, 4],
        [5, 6],
    ]


@pytest.mark.parametrize(
    "form", ["{}\n{}\n", "{} {}\n", "a,b\n{},{}\n", "a {}\nb {}\n", "name,value\nA,{}\nB,{}\n"]
)
def test_a_file_for_each_member(tmp_path, form):
    for member in (0, 2):
        (tmp_path / f"run{member}.txt").write_text(form.format(member + 0.5, 7))
    (tmp_path / "run3.txt").write_text(form.format("nan", 7))
    found = read_flow_data(tmp_path / "run*.txt", OBSERVED, 1, range(4), [].append)[0]
    np.testing.assert_array_equal(found, [[0.5, 7], [np.nan] * 2, [2.5, 7], [np.nan, 7]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"predicted": pd.DataFrame(np.ones((4, 2)), columns=["a", "c"])}, "no 'b' and has 'c'"),
        ({"predicted": np.ones((2, 4))}, r"shaped \(2, 4\)"),
        ({"predicted": np.ones((5, 2))}, "5 members"),
        ({"predicted": np.full((4, 2), np.nan)}, "Only 0"),
        ({"error": [1, 0]}, "'b'.* above zero"),
        ({"error": -1}, "above zero"),
        ({"error": None}, "standard deviations"),
        ({"inflation": 0}, "1 or more"),
    ],
)
def test_wrong_data_are_refused(model, change, message):
    given = {"predicted": np.ones((4, 2)), "observed": OBSERVED, "error": 1} | change
    with pytest.raises(InputError, match=message):
        model.assimilate(model.sample((16, 16), 4), **given)
