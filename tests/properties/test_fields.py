"""Modelled properties, against closed forms and GSTools, and through a study's steps."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lithogen
from lithogen.properties import fields, member_properties
from tests.properties.cases import SIZE, cells_of, code, drilled, filled, logged, run, said

POINTS = pd.DataFrame(
    {"x": [3.5, 9.5, 12.5, 20.5], "y": [4.5, 11.5, 3.5, 12.5], "v": [0.26, 0.15, 0.21, 0.24]}
)
LEGEND = {"clay": 0, "sand": 1}
STATED = {"log": "v", "distribution": "normal:0.2:0.03", "ranges": [16, 6], "nugget": 0.1}


@pytest.fixture(scope="module")
def wells():
    return drilled()


@pytest.fixture(scope="module")
def study(wells):
    return run(logged(wells), 3)


@pytest.fixture(scope="module")
def conditioned():
    case = filled((24, 16), POINTS, porosity=STATED | {"azimuth": 60})
    return run(case, 1000).properties["porosity"].reshape(1000, -1).astype(float)


def assert_has_moments(members, mean, variance):
    """No cell's mean is off by 4.5 standard errors, and the variances agree cell by cell."""
    free = variance > 1e-8
    errors = (members.mean(axis=0) - mean)[free] / np.sqrt(variance[free] / len(members))
    ratios = members.var(axis=0)[free] / variance[free]
    assert np.abs(errors).max() < 4.5
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert ratios == pytest.approx(1, abs=0.2)


def test_means_and_variances_are_those_of_simple_kriging(conditioned):
    y, x = np.indices((16, 24)).reshape(2, -1) + 0.5
    east, north = x[:, None] - x, y[:, None] - y
    sin, cos = np.sin(np.radians(60)), np.cos(np.radians(60))
    distance = np.hypot((east * sin + north * cos) / 16, (north * sin - east * cos) / 6)
    covariance = 0.03**2 * (0.9 * np.exp(-3 * distance) + 0.1 * np.eye(len(x)))
    data = (POINTS.y // 1 * 24 + POINTS.x // 1).to_numpy(int)
    weights = np.linalg.solve(covariance[np.ix_(data, data)], covariance[data])
    variance = 0.03**2 - (weights * covariance[data]).sum(axis=0)
    assert_has_moments(conditioned, 0.2 + (POINTS.v.to_numpy() - 0.2) @ weights, variance)


def test_means_and_variances_are_those_of_gstools(conditioned):
    gstools = pytest.importorskip("gstools")
    model = gstools.Exponential(
        dim=2, var=0.9 * 0.03**2, nugget=0.1 * 0.03**2, len_scale=[16, 6], rescale=3,
        angles=np.radians(30),
    )  # fmt: skip
    kriging = gstools.krige.Simple(model, (POINTS.x, POINTS.y), POINTS.v, mean=0.2, exact=True)
    y, x = np.indices((16, 24)).reshape(2, -1) + 0.5
    assert_has_moments(conditioned, *kriging((x, y)))


def test_every_blocked_value_is_honoured_and_none_lies_beyond_the_logs(study, wells):
    for name, log in (("porosity", "PHIT"), ("permeability", "KLOG")):
        values = study.properties[name]
        assert values[:, *cells_of(wells)] == pytest.approx(np.tile(wells[log], (3, 1)), rel=1e-6)
        for facies, own in wells.groupby("facies")[log]:
            within = values[study.facies == code(study, facies)]
            assert own.min() * 0.9999 < within.min() < within.max() < own.max() * 1.0001
            assert within.mean() == pytest.approx(own.mean(), abs=0.2 * own.std())
            assert within.std() == pytest.approx(own.std(), rel=0.2)


def test_the_correlation_is_the_logs(study, wells):
    for facies, own in wells.groupby("facies"):
        cells = study.facies == code(study, facies)
        drawn = stats.spearmanr(*(values[cells] for values in study.properties.values()))
        assert drawn.statistic == pytest.approx(stats.spearmanr(own.PHIT, own.KLOG)[0], abs=0.08)


def test_stated_correlations_hold_and_the_unstated_one_follows():
    normal = {"distribution": "normal:10:1", "ranges": [3, 3]}
    case = filled(
        (120, 120),
        a=normal | {"correlation": {"hub": 0.9}},
        b=normal | {"correlation": {"hub": -0.8}},
        hub=normal,
    )
    rock = member_properties(run(case), 0)
    found = np.corrcoef([rock[name].ravel() for name in ("hub", "a", "b")])
    assert found[np.triu_indices(3, 1)] == pytest.approx([0.9, -0.8, -0.72], abs=0.03)


def test_ranges_come_from_the_logs():
    stated = {"distribution": "normal:0.2:0.03", "ranges": [12, 12, 8]}
    truth = run(filled((40, 40, 30), porosity=stated)).properties["porosity"][0]
    k, j, i = np.indices(truth.shape)[:, :, ::3, ::3].reshape(3, -1)
    table = pd.DataFrame({"x": i + 0.5, "y": j + 0.5, "elevation": k + 0.5, "v": truth[k, j, i]})
    drawn = run(filled((40, 40, 30), table, porosity={"log": "v"})).properties["porosity"][0]
    for axis, lag in ((0, 1), (0, 4), (1, 1), (2, 4)):
        ours, theirs = (
            np.square(np.diff(one.take(range(0, 30, lag), axis), axis=axis)).mean()
            for one in (drawn, truth)
        )
        assert ours == pytest.approx(theirs, rel=0.2)


def test_a_vertical_trend_is_found_where_there_is_one(study, wells):
    assert "has a trend" not in said(study)
    fining = wells.assign(PHIT=0.3 - 0.02 * wells.elevation + (wells.KLOG * 1e3 % 1) * 0.03)
    ensemble = run(filled(SIZE, fining, porosity={"log": "PHIT", "ranges": [1, 1, 1]}))
    by_layer = ensemble.properties["porosity"][0].mean(axis=(1, 2))
    assert by_layer == pytest.approx(fining.groupby("elevation").PHIT.mean().to_numpy(), abs=0.012)


def test_a_stated_trend_gives_the_medians_from_the_top_down():
    table = {"distribution": "normal:0.2:0.03", "ranges": [2, 2, 1]}
    case = filled(
        (50, 50, 3),
        porosity=table | {"trend": [0.17, 0.23]},
        other=table | {"trend": [0.2, 0.19], "correlation": {"porosity": 0.5}},
    )
    rock = member_properties(run(case), 0)
    assert np.median(rock["porosity"], (1, 2)) == pytest.approx([0.23, 0.2, 0.17], abs=0.003)
    assert np.median(rock["other"], (1, 2)) == pytest.approx([0.19, 0.195, 0.2], abs=0.003)
    assert rock["porosity"].std() == pytest.approx(0.03, rel=0.05)


def test_ranges_follow_the_azimuth_that_each_member_draws():
    zone = {"model": "gaussian", "azimuth": "uniform:20:160", "legend": LEGEND}
    table = {"distribution": "normal:0.2:0.03", "ranges": [40, 6], "shape": "gaussian"}
    ensemble = run(filled((90, 90), porosity=table) | {"zones": {"Main": zone}}, 4)
    assert np.ptp(ensemble.drawn["Main.azimuth"]) > 30
    for position, azimuth in enumerate(ensemble.drawn["Main.azimuth"]):
        values = member_properties(ensemble, position)["porosity"]
        facies = ensemble.facies[position]
        within = ~np.any(np.gradient(facies.astype(float)), axis=0)
        north, east = (slope[within] for slope in np.gradient(values))
        flattest = np.linalg.eigh(np.cov(east, north))[1][:, 0]
        assert np.degrees(np.arctan2(*flattest)) % 180 == pytest.approx(azimuth, abs=6)


def test_ranges_follow_a_map_of_azimuths():
    azimuths = np.tile(np.linspace(50, 130, 90), (60, 1))
    zone = {"model": "gaussian", "azimuth": azimuths, "legend": LEGEND}
    table = {"distribution": "normal:0.2:0.03", "ranges": [60, 8]}
    ensemble = run(filled((90, 60), porosity=table) | {"zones": {"Main": zone}})
    values = ensemble.properties["porosity"][0]
    rising = np.abs(values[1:, 1:] - values[:-1, :-1])
    falling = np.abs(values[:-1, 1:] - values[1:, :-1])
    assert np.median(rising[:, :20]) < 0.8 * np.median(falling[:, :20])
    assert np.median(falling[:, -20:]) < 0.8 * np.median(rising[:, -20:])


def test_the_most_particular_table_wins_and_limits_hold():
    table = {
        "distribution": "normal:0.2:0.1",
        "limits": [0.1, 0.25],
        "facies": {"clay": {"distribution": 0.11}},
        "zones": {"Low": {"distribution": 0.12}, "Top": {"facies": {"clay": {"mean": 0.13}}}},
    }
    fills = {"Top": "clay", "Mid": "sand", "Low": "sand", "Base": "clay"}
    zones = {
        name: {"layers": f"{n}:{n}", "fill": f} for n, (name, f) in enumerate(fills.items(), 1)
    }
    base, low, mid, top = run(filled((20, 20, 4), porosity=table) | {"zones": zones}).properties[
        "porosity"
    ][0]
    assert np.unique([base, low, top]) == pytest.approx([0.11, 0.12, 0.13])
    assert (base.max(), low.max()) == pytest.approx((0.11, 0.12))
    assert 0.1 <= mid.min() < 0.12 < 0.23 < mid.max() <= 0.25


def test_each_member_has_the_mean_that_it_drew_and_still_holds_the_logs():
    table = STATED | {"ranges": [2, 2], "mean": "uniform:0.15:0.25"}
    ensemble = run(filled((80, 80), POINTS, porosity=table), 5)
    values = ensemble.properties["porosity"]
    assert np.ptp(ensemble.drawn["porosity.mean"]) > 0.03
    assert values.mean(axis=(1, 2)) == pytest.approx(ensemble.drawn["porosity.mean"], abs=0.002)
    held = values[:, POINTS.y.astype(int), POINTS.x.astype(int)]
    assert held == pytest.approx(np.tile(POINTS.v, (5, 1)))


def test_a_mean_over_several_facies_keeps_their_contrast(wells):
    ensemble = run(logged(wells, porosity={"log": "PHIT", "mean": 0.12}), 3)
    values = ensemble.properties["porosity"]
    sand, shale = (values[ensemble.facies == code(ensemble, f)].mean() for f in ("sand", "shale"))
    assert values.mean() == pytest.approx(0.12, abs=0.01)
    assert sand / shale == pytest.approx(0.25 / 0.08, rel=0.05)


def test_a_rare_facies_borrows_and_says_so(wells):
    rare = wells.copy()
    rare.loc[:1, "facies"], rare.loc[:1, "PHIT"] = "coal", [0.02, 0.03]
    rare.loc[8:15, "facies"], rare.loc[8:15, "PHIT"] = "silt", np.nan
    ensemble = run(logged(rare, porosity={"log": "PHIT"}))
    models = ensemble.petrophysics.zones["Main"].models["porosity"]
    assert np.median(models[code(ensemble, "coal")].quantiles) == pytest.approx(0.025, abs=0.003)
    assert "coal has 2 cell(s) with a logged porosity, so it has the mean of its 2" in said(
        ensemble
    )
    assert "and the spread of shale" in said(ensemble)
    assert any("silt has no cell(s) with a logged porosity" in one for one in ensemble.warnings)


def test_a_member_is_the_same_alone_stored_and_in_its_zone(study, wells, tmp_path):
    alone = lithogen.run(logged(wells), realization=2, note=lambda _: None)
    stored = lithogen.Ensemble.load(study.save(tmp_path / "a.npz")[0])
    rock = member_properties(study, 2)
    zone = study.zone("Main")
    for other in (alone, stored.member(2), zone.member(2), zone.with_codes("model").member(2)):
        assert np.array_equal(other.properties["permeability"][0], rock["permeability"])
    assert not np.array_equal(rock["porosity"], member_properties(study, 1)["porosity"])


def test_a_zone_of_several_keeps_its_rock(wells):
    zones = {
        "Top": {"layers": "1:3", "fill": "sand"},
        "Low": {"layers": "4:8", "model": "gaussian"},
    }
    study = run(logged(wells) | {"zones": zones})
    values = study.properties["porosity"]
    assert values[0][cells_of(wells)] == pytest.approx(wells.PHIT)
    assert np.array_equal(study.zone("Low").properties["porosity"], values[:, :5])


def test_a_choice_of_models_has_properties(wells):
    both = {"one": {"model": "gaussian", "weight": 1}, "two": {"model": "gaussian", "weight": 1}}
    both["two"]["azimuth"] = 20
    values = run(logged(wells, {"model": both}), 2).properties["porosity"]
    assert values[:, *cells_of(wells)] == pytest.approx(np.tile(wells.PHIT, (2, 1)))


def test_a_well_with_no_facies_log_is_honoured_in_any_facies(wells):
    more = drilled(1, seed=5, first=20).assign(facies=None)
    ensemble = run(logged(pd.concat([wells, more])), 3)
    assert len(np.unique(ensemble.facies[:, *cells_of(more)], axis=0)) > 1
    held = ensemble.properties["porosity"][:, *cells_of(more)]
    assert held == pytest.approx(np.tile(more.PHIT, (3, 1)))


def test_an_update_honours_the_new_logs_and_changes_little_else(study, wells):
    new = drilled(1, seed=5, first=20).assign(KLOG=np.nan)
    updated = lithogen.update(study, new, note=lambda _: None)
    before, after = study.properties["porosity"], updated.properties["porosity"]
    for table in (wells, new):
        assert after[:, *cells_of(table)] == pytest.approx(np.tile(table.PHIT, (3, 1)))
    assert np.median(np.abs(after - before)[study.facies == updated.facies]) < 0.001
    assert "The new wells have no KLOG" in said(updated)


def test_scores_and_values_are_two_steps(study, wells):
    scores = fields.member_scores(study, 0, ["porosity"])
    raised = fields.values_of(study, 0, {"porosity": scores["porosity"] + 1})["porosity"]
    assert raised.mean() - study.properties["porosity"][0].mean() == pytest.approx(0.013, abs=0.004)
    assert raised[cells_of(wells)] == pytest.approx(wells.PHIT)


def test_kv_kh_goes_by_facies(wells):
    table = {"log": "KLOG", "kv_kh": 0.5, "facies": {"shale": {"kv_kh": 0.01}}}
    ensemble = run(logged(wells, permeability=table))
    rock = member_properties(ensemble, 0)
    expected = np.where(ensemble.facies[0] == code(ensemble, "sand"), 0.5, 0.01)
    assert rock["vertical_permeability"] / rock["permeability"] == pytest.approx(expected)


def test_a_seed_gives_one_rock():
    """Ensembles store seeds, so these values must hold in every release."""
    table = {"distribution": "normal:0.2:0.03", "ranges": [9, 4, 2], "nugget": 0.1}
    values = run(filled((40, 30, 10), porosity=table)).properties["porosity"]
    assert values[0, [0, 4, 9], [0, 7, 29], [0, 21, 39]] == pytest.approx(
        [0.176096, 0.205934, 0.213232], abs=1e-5
    )


def test_memory_does_not_grow_with_the_members():
    ensemble, held = run(filled((100, 100), POINTS, porosity=STATED), 40), []
    tracemalloc.start()
    for position in range(40):
        member_properties(ensemble, position)
        if position in (4, 39):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 4 * 100 * 100
