"""History matching of whole studies: any model, the rock, and what the members drew."""

import csv

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import lithogen
from lithogen.cli import main

SIZE = [30, 24]
WELLS = pd.DataFrame(
    [(5.5, 7.5, "sand", 0.31), (20.5, 9.5, "clay", 0.08), (26.5, 19.5, "sand", 0.22)],
    columns=["x", "y", "facies", "PHIT"],
)
SAND = {"clay": 0, "sand": 1}


def quiet(message):
    pass


def blocks(maps):
    """A stand-in for a simulator: the mean of each of six blocks."""
    maps = np.asarray(maps, float).reshape(len(maps), -1, 2, 12, 3, 10)
    return maps.mean(axis=(1, 3, 5)).reshape(len(maps), -1)


def sand(ensemble):
    return ensemble.facies == next(one.code for one in ensemble.legend if one.name == "sand")


def study(zone, n=31, **tables):
    """Draw a study. Its last member is the truth, and is left out of the prior."""
    case = {"grid": {"size": SIZE}, "wells": {"files": WELLS}, "zones": {"Z": zone}} | tables
    return lithogen.run(case, n=n - 1, note=quiet), lithogen.run(case, realization=n, note=quiet)


def matched(prior, simulate, observed, error, steps=2, **more):
    for _ in range(steps):
        prior = lithogen.assimilate(prior, simulate(prior), observed, error, steps, **more)
    return prior


def miss(predicted, observed):
    return np.sqrt(np.square(predicted - observed).mean())


def decoded(ensemble, folder):
    stored = ensemble.save(folder / "matched.npz")[0]
    assert main(["decode", str(stored), "-o", str(folder / "again.npz")]) == 0
    return lithogen.Ensemble.load(folder / "again.npz")


@pytest.mark.parametrize(
    "zone",
    [
        {"model": "gaussian", "residual": {"ranges": [10, 10]}},
        {"model": "strebelle", "facies": SAND, "residual": {"share": 0.3, "ranges": [8, 8]}},
        {
            "azimuth": "uniform:60:120",
            "model": {"gaussian": 1, "strebelle": {"weight": 1, "facies": SAND}},
        },
    ],
    ids=["gaussian", "residual", "mixture"],
)
def test_any_model_is_matched_and_then_decodes_and_takes_a_well(zone, tmp_path):
    prior, truth = study(zone)
    observed = blocks(sand(truth))[0]
    after = matched(prior, lambda one: blocks(sand(one)), observed, 0.02, note=quiet)
    assert miss(blocks(sand(after)), observed) < 0.55 * miss(blocks(sand(prior)), observed)
    assert (sand(after)[:, [7, 9, 19], [5, 20, 26]] == [True, False, True]).all()
    np.testing.assert_equal(after.drawn, prior.drawn)
    again = decoded(after, tmp_path)
    assert (again.facies == after.facies).all()
    later = lithogen.update(again.member(3), [(3.5, 20.5, "clay")], note=quiet)
    assert not sand(later)[0, 20, 3] and sand(later)[0, 7, 5]
    assert (later.facies[0, :8, 20:] == after.facies[3, :8, 20:]).mean() > 0.9


def test_belts_keep_their_order():
    names = ["sand", "silt", "clay"]
    zone = {"model": "gaussian", "belts": names, "legend": names, "residual": {"ranges": [14, 14]}}
    prior, _ = study(zone, 13)
    after = matched(
        prior, lambda one: blocks(sand(one)), [0.9, 0, 0.9, 0, 0.9, 0], 0.02, note=quiet
    )
    assert (after.facies != prior.facies).mean() > 0.1
    clay = after.facies == next(one.code for one in after.legend if one.name == "clay")
    beside_sand = ndimage.binary_dilation(
        sand(after), ndimage.generate_binary_structure(2, 1)[None]
    )
    assert not (clay & beside_sand).any()


def test_wells_that_must_connect_still_do():
    model = lithogen.load("strebelle")
    wells = lithogen.Wells([(2.5, 12.5), (27.5, 12.5)], [1, 1], names=["I", "P"])
    prior = model.condition(wells, SIZE, 10, connect=[("I", "P")])
    # The data ask for no sand at all between the two.
    after = matched(prior, lambda one: blocks(one.facies)[:, [1, 4]], [0, 0], 0.005, note=quiet)
    for member in after.facies:
        bodies, _ = ndimage.label(member)
        assert bodies[12, 2] == bodies[12, 27]


@pytest.mark.parametrize(
    "rock",
    [
        {
            "properties": {
                "porosity": {"log": "PHIT", "ranges": [12, 12], "distribution": "normal:0.2:0.06"}
            }
        },
        {"output": {"porosity": {"*": "normal:0.2:0.06"}, "rock_range": [12, 12]}},
    ],
    ids=["logged", "stated"],
)
def test_the_rock_is_matched_and_keeps_its_logs(rock, tmp_path):
    prior, truth = study({"fill": "sand"}, 41, **rock)

    def simulate(ensemble):
        return blocks(ensemble.properties["porosity"])

    after = matched(prior, simulate, observed := simulate(truth)[0], 0.002, 4, note=quiet)
    assert miss(simulate(after), observed) < 0.25 * miss(simulate(prior), observed)
    porosity = after.properties["porosity"]
    assert (decoded(after, tmp_path).member(5).properties["porosity"] == porosity[5]).all()
    if "properties" in rock:
        assert porosity[:, 7, 5] == pytest.approx(0.31)


@pytest.mark.parametrize("table", ["properties", "output"])
def test_the_permeability_makes_up_for_what_the_facies_miss(table, tmp_path):
    given = {"sand": "lognormal:100:100", "clay": "lognormal:10:10"}
    rock = {"permeability": given, "rock_range": [12, 12]}
    if table == "properties":
        by_facies = {name: {"distribution": text} for name, text in given.items()}
        rock = {
            "porosity": {"log": "PHIT", "ranges": [12, 12], "distribution": "normal:0.2:0.06"},
            "permeability": {"facies": by_facies, "ranges": [12, 12]}
            | {"correlation": {"porosity": 0.8}},
        }
    prior, truth = study({"model": "gaussian", "residual": {"ranges": [10, 10]}}, **{table: rock})

    def simulate(ensemble):
        return np.log(blocks(ensemble.properties["permeability"]))

    after = matched(prior, simulate, observed := simulate(truth)[0], 0.02, note=quiet)
    # The facies by themselves leave 0.8 of the miss.
    assert miss(simulate(after), observed) < 0.35 * miss(simulate(prior), observed)
    k = after.properties["permeability"]
    assert (decoded(after, tmp_path).member(5).properties["permeability"] == k[5]).all()
    logs = np.log(k[sand(after)])
    assert logs.std() < 1.4 * np.sqrt(np.log(2))
    if table == "properties":
        assert np.corrcoef(logs, after.properties["porosity"][sand(after)])[0, 1] > 0.7


def test_what_a_member_keeps_as_it_drew_it_is_said():
    zone = {"azimuth": "uniform:60:120", "scale": "uniform:1:1.2", "model": "gaussian"}
    prior, _ = study(zone | {"residual": {"ranges": [10, 5]}}, 5)
    said, predicted = [], blocks(sand(prior))
    lithogen.assimilate(prior, predicted, predicted[0], 0.1, note=said.append)
    assert any("leaves Z.azimuth" in text and "Z.scale" in text for text in said)


def test_a_scalar_keeps_the_spread_that_many_data_leave_it():
    case = {"grid": {"size": [2, 2]}, "zones": {"Z": {"fill": "sand"}}}
    prior = lithogen.run(case | {"scalars": {"recharge": "normal:0:1", "idle": "normal:0:1"}}, n=40)
    # Each of 40 heads has the variance 40 from the rock, so together they halve the recharge's.
    rock = np.random.default_rng(0).normal(0, np.sqrt(40), (40, 40))
    after = lithogen.assimilate(prior, prior.drawn["recharge"][:, None] + rock, [0] * 40, 0.1, 1)
    for name, values in prior.drawn.items():
        assert 0.6 < after.drawn[name].std() / values.std() <= 1
    assert not any("collapsed" in warning for warning in after.warnings)


def test_a_scalar_that_loses_its_spread_over_several_steps_is_warned_of():
    case = {"grid": {"size": [2, 2]}, "zones": {"Z": {"fill": "sand"}}}
    ensemble = lithogen.run(case | {"scalars": {"fault": "normal:0:1", "idle": "normal:0:1"}}, n=40)
    warned = []
    for error in (0.25, 0.05):
        predicted = ensemble.drawn["fault"][:, None]
        ensemble = lithogen.assimilate(ensemble, predicted, [0], error, 2, note=quiet)
        warned.append([text for text in ensemble.warnings if "collapsed" in text])
    assert not warned[0] and "fault to" in warned[1][0] and "idle" not in warned[1][0]


def test_a_scalar_gets_the_posterior_of_the_closed_form():
    case = {"grid": {"size": [2, 2]}, "zones": {"Z": {"fill": "sand"}}}
    case["scalars"] = {"recharge": "normal:10:2", "fault": "uniform:0:1"}
    prior = lithogen.run(case, n=3000)
    own = {"storage": np.exp(np.random.default_rng(0).standard_normal(3000))}
    predicted = np.column_stack([prior.drawn["recharge"], np.log(own["storage"])])
    after = lithogen.assimilate(prior, predicted, [14, -2], [2, 1], 1, scalars=own)
    recharge, storage = after.drawn["recharge"], np.log(after.drawn["storage"])
    assert (recharge.mean(), recharge.var()) == pytest.approx((12, 2), rel=0.08)
    assert (storage.mean(), storage.var()) == pytest.approx((-1, 0.5), rel=0.1)
    assert 0 < after.drawn["fault"].min() < 0.01
    with pytest.raises(lithogen.InputError, match="other values of 'storage'"):
        lithogen.assimilate(after, predicted, [14, -2], [2, 1], 1, scalars=own)


def test_a_drawn_proportion_is_updated_and_holds():
    prior = lithogen.load("strebelle").sample((60, 48), 16, proportion="uniform:0.2:0.4")
    after = matched(prior, lambda one: one.facies.mean(axis=(1, 2))[:, None], [0.35], 0.01)
    assert after.drawn["proportion"].mean() == pytest.approx(0.35, abs=0.015)
    assert after.drawn["proportion"].std() < 0.5 * prior.drawn["proportion"].std()
    assert after.facies.mean(axis=(1, 2)) == pytest.approx(after.drawn["proportion"], abs=0.02)


def test_the_command_keeps_numbers_updates_scalars_and_scores(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (prior := lithogen.load("strebelle").sample(SIZE, 12)).save("a.npz")
    recharge = np.linspace(1, 2, 12)
    pd.DataFrame({"realization": range(12), "recharge": recharge})[::-1].to_csv(
        "own.csv", index=False
    )
    table = pd.DataFrame({"realization": range(12), "a": blocks(prior.facies)[:, 0], "b": recharge})
    table.drop(4).to_csv("predicted.csv", index=False)
    (tmp_path / "seen.csv").write_text("name,value,error,x,y\na,9,0.1,5,6\nb,1.8,0.02,,\n")
    flow = "--predicted predicted.csv --observed seen.csv"
    assert main(f"assimilate a.npz {flow} --scalars own.csv --keep-numbers -o b.npz".split()) == 0
    assert "1 of 2 observations lie outside the range of the prior's predictions: a." in (
        capsys.readouterr().err
    )
    with (tmp_path / "b_drawn.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["member"]) for row in rows] == [0, 1, 2, 3, *range(5, 12)]
    assert np.std([float(row["recharge"]) for row in rows]) < 0.15
    assert main(f"assimilate b.npz {flow} --score-only -o c.npz".split()) == 0
    assert "Step 1 did not lower the misfit" in capsys.readouterr().err
    before, scored = lithogen.Ensemble.load("b.npz"), lithogen.Ensemble.load("c.npz")
    assert (scored.facies == before.facies).all() and len(scored.history) == 2
    assert "flow_data" in scored.plot()


def test_a_collapse_is_warned_of():
    prior, _ = study({"model": "gaussian", "residual": {"ranges": [10, 10]}}, 9)
    predicted = blocks(sand(prior))
    first = lithogen.assimilate(prior, predicted, predicted[0], 0.01, 2, note=quiet)
    alike = predicted[0] + 0.1 + 0.001 * predicted
    second = lithogen.assimilate(first, alike, predicted[0], 0.01, 2, note=quiet)
    assert any("spread has collapsed" in warning for warning in second.warnings)
