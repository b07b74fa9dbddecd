"""Cases whose members each draw their own azimuth, size, proportion or model."""

import csv

import numpy as np
import pytest
from scipy import stats

import lithogen
from lithogen.cli import main
from lithogen.execution.gather import Tally
from lithogen.uncertainty import Distribution, draws, weighted_draws

SEEDS = [(3, number) for number in range(2000)]
WELLS = [(5.5, 7.5, "gravel"), (20.5, 9.5, "clay"), (30.5, 25.5, "gravel"), (9.5, 28.5, "clay")]
OWN_WORDS = {"clay": 0, "gravel": 1}


def case(size=(40, 32), wells=WELLS, **zone):
    tables = {"grid": {"size": list(size)}, "zones": {"Z": {"model": "strebelle", **zone}}}
    return tables | ({"wells": {"files": wells, "facies": OWN_WORDS}} if wells else {})


@pytest.fixture(scope="module")
def mixed():
    models = {"strebelle": 2, "gaussian": {"weight": 1, "residual": {"ranges": [12, 6]}}}
    models["fluvial"] = {"weight": 1, "scale": "uniform:0.6:1.5"}
    tables = case(model=models, azimuth="uniform:0:90", facies=OWN_WORDS)
    del tables["wells"]["facies"]
    models["gaussian"]["facies"] = {}
    return tables, lithogen.run(tables, n=10, note=lambda message: None)


@pytest.mark.parametrize(
    ("text", "known"),
    [
        ("uniform:120:180", stats.uniform(120, 60)),
        ("normal(-5, 2)", stats.norm(-5, 2)),
        ("triangular:1:2:5", stats.triang(0.25, 1, 4)),
        ("loguniform:1:100", stats.loguniform(1, 100)),
    ],
)
def test_members_draw_from_the_distribution(text, known):
    distribution = Distribution.parse("value", text)
    assert stats.kstest(draws(distribution, "a", SEEDS), known.cdf).pvalue > 0.001
    assert distribution.median == pytest.approx(known.median())


def test_names_draw_apart_and_models_by_their_weights():
    normal = Distribution.parse("value", "normal:0:1")
    assert abs(np.corrcoef(draws(normal, "a", SEEDS), draws(normal, "b", SEEDS))[0, 1]) < 0.08
    models = weighted_draws({"a": 7, "b": 2, "c": 1}, "model", SEEDS)
    assert [np.mean(models == name) for name in "abc"] == pytest.approx([0.7, 0.2, 0.1], abs=0.035)


def test_a_member_equals_a_plain_run_with_what_it_drew():
    uncertain = {"azimuth": "uniform:0:90", "model_cell": ["uniform:0.7:1.5", 1]}
    ensemble = lithogen.run(case(**uncertain, proportion={"channel": "uniform:0.2:0.4"}), n=3)
    assert list(ensemble.drawn) == ["Z.azimuth", "Z.model_cell.along", "Z.proportion.channel"]
    for member, (azimuth, along, share) in enumerate(zip(*ensemble.drawn.values(), strict=True)):
        plain = case(azimuth=azimuth, model_cell=[along, 1])
        plain["zones"]["Z"]["proportion"] = share
        alone = lithogen.run(plain, realization=member)
        assert (alone.facies[0] != ensemble.facies[member]).mean() < 0.002


def test_each_member_has_the_proportion_that_it_drew():
    model = lithogen.load("strebelle")
    ensemble = model.sample((96, 96), n=6, proportion="uniform:0.2:0.4")
    asked = ensemble.drawn["proportion"]
    assert np.ptp(asked) > 0.08
    assert ensemble.facies.mean(axis=(1, 2)) == pytest.approx(asked, abs=0.02)
    assert not ensemble.warnings


def test_members_draw_their_models_in_the_wells_own_words(mixed):
    tables, ensemble = mixed
    models = ensemble.drawn["Z.model"]
    assert set(models) == {"strebelle", "gaussian", "fluvial"}
    assert (np.isnan(ensemble.drawn["Z.fluvial.scale"]) == (models != "fluvial")).all()
    names = {facies.code: facies.name for facies in ensemble.legend}
    assert sorted(names.values()) == ["clay", "gravel"]
    for x, y, word in WELLS:
        assert {names[code] for code in ensemble.facies[:, int(y), int(x)]} == {word}
    member = int(np.argmax(models == "strebelle"))
    plain = case(azimuth=ensemble.drawn["Z.azimuth"][member])
    assert (lithogen.run(plain, realization=member).facies == ensemble.facies[member]).all()
    alone = lithogen.run(tables, realization=7, note=lambda message: None)
    assert (alone.facies[0] == ensemble.facies[7]).all()
    assert alone.drawn["Z.azimuth"] == ensemble.drawn["Z.azimuth"][7]
    gravel = next(code for code, name in names.items() if name == "gravel")
    net = lithogen.volumes(ensemble, note=lambda message: None).totals["net"]
    assert net == pytest.approx((ensemble.facies == gravel).sum(axis=(1, 2)))


def test_a_stored_mixture_decodes_and_takes_a_new_well(mixed, tmp_path):
    _, ensemble = mixed
    stored = ensemble.save(tmp_path / "mixed.npz")[0]
    assert main(["decode", str(stored), "-o", str(tmp_path / "again.npz")]) == 0
    again = lithogen.Ensemble.load(tmp_path / "again.npz")
    assert (again.facies == ensemble.facies).all()
    assert again.distributions == ensemble.distributions
    for old in (again, again.zone("Z").member(4)):
        new = lithogen.update(old, [(35.5, 4.5, "gravel")])
        gravel = next(facies.code for facies in new.legend if facies.name == "gravel")
        assert (new.facies[:, 4, 35] == gravel).all() and len(new.wells) == 5
        assert (new.facies[:, 20:, :12] == old.facies[:, 20:, :12]).mean() > 0.95
        np.testing.assert_equal(new.drawn, old.drawn)


def test_an_interrupted_run_resumes_with_latents_of_many_lengths(tmp_path, monkeypatch):
    tables = case(scale="loguniform:0.3:2") | {"output": {"files": [tmp_path / "out.npz"]}}
    whole, add = lithogen.run(tables, n=6, output=[]), Tally.add

    def interrupted(self, facts):
        if self.count == 4:
            raise KeyboardInterrupt
        add(self, facts)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tally, "add", interrupted)
        lithogen.run(tables, n=6)
    wider = tables | {"zones": case(scale="loguniform:0.15:4")["zones"]}
    with pytest.raises(lithogen.InputError, match="differs in its"):
        lithogen.run(wider, n=6, resume=True)
    resumed = lithogen.run(tables, n=6, resume=True)
    assert len({np.count_nonzero(row) for row in whole.zones[0].latents.values}) > 2
    assert (resumed.zones[0].latents.values == whole.zones[0].latents.values).all()
    assert (resumed.facies == whole.facies).all()


def test_the_table_of_draws_goes_with_the_results(tmp_path, capsys):
    words = ["sample", "--grid", "32", "32", "--azimuth", "normal:45:10"]
    words += ["--model-cell", "uniform:1:2"]
    assert main([*words, "-n", "3", "-o", str(tmp_path / "maps.npz")]) == 0
    drawn = lithogen.Ensemble.load(tmp_path / "maps.npz").drawn
    with (tmp_path / "maps_drawn.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["member"] for row in rows] == ["0", "1", "2"]
    assert [float(row["model_cell"]) for row in rows] == drawn["model_cell"].tolist()
    assert main([*words, "--realization", "2", "-o", str(tmp_path / "one.npz")]) == 0
    assert f"azimuth = {drawn['azimuth'][2]:.6g}" in capsys.readouterr().out
    assert not (tmp_path / "one_drawn.csv").exists()


@pytest.mark.parametrize(
    ("zone", "said"),
    [
        ({"proportion": "uniform:20:40"}, "must run from 0 to 1"),
        ({"azimuth": "uniform:170:10"}, "needs rising numbers"),
        ({"scale": "normal:1"}, "Give a number, or one of normal:MEAN:SD"),
        ({"trend": "uniform:0:1"}, "takes no distribution"),
        ({"proportion": {0: "uniform:0.5:0.7", 1: "uniform:0.3:0.5"}}, "A member drew Z.prop"),
        ({"model": {}}, "chooses among no models"),
        ({"model": {"strebelle": 0}}, "needs a weight above 0"),
        ({"model": {"strebelle": {"weight": 1, "layers": 3}}}, "holds for every model"),
        ({"model": {"strebelle": {"weight": 1, "azimut": 3}}}, "Did you mean 'azimuth'"),
        ({"model": {"strebelle": 1, "fluvial3d": 1}}, "With the model fluvial3d"),
        ({"model": {"strebelle": 1, "delta": 1}}, "only facies models can be mixed"),
    ],
)
def test_bad_distributions_are_refused_before_any_work(zone, said, tmp_path):
    with pytest.raises(lithogen.InputError, match=said):
        lithogen.run(case(**zone), n=20, output=tmp_path / "out.npz")
    assert not list(tmp_path.iterdir())


def test_a_name_that_the_user_made_up_for_gaussian_stays():
    tables = case(model="gaussian")
    tables["wells"]["facies"] = {"gravel": "coarse", "*": "fine"}
    assert {facies.name for facies in lithogen.run(tables, n=1).legend} == {"coarse", "fine"}
