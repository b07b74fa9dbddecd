"""Soft points of every facies, logs that may be wrong, and the warnings on data that disagree."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import lithogen
from lithogen import SoftPoints, Wells
from lithogen.cli import main
from lithogen.errors import InputError

load = cache(lithogen.load)
THREE = {"legend": ["clay", "silt", "sand"], "residual": {"ranges": [8, 8]}}


def warned(ensemble, words):
    return [warning for warning in ensemble.warnings if words in warning]


@pytest.mark.parametrize("belts", [None, THREE["legend"]])
def test_one_table_gives_every_facies_its_probability(belts):
    table = {"x": [4, 20], "y": [4, 4], "P clay": [0.8, 0.05], "P silt": [0.15, 0.65]}
    soft = {"clay": table, "silt": table}
    ensemble = load("gaussian").sample((26, 9), n=200, soft_facies=soft, belts=belts, **THREE)
    found = [(ensemble.facies[:, 4, [4, 20]] == code).mean(axis=0) for code in range(3)]
    assert np.ravel(found) == pytest.approx([0.8, 0.05, 0.15, 0.65, 0.05, 0.3], abs=0.1)
    assert not ensemble.warnings


def test_a_generator_follows_the_points_of_a_facies_that_is_not_its_last():
    levee = SoftPoints([(8.5, 8.5, 2.5)], [0.9])
    ensemble = load("fluvial3d").sample((16, 16, 4), n=16, soft_facies={"levee": levee})
    assert (ensemble.facies[:, 2, 8, 8] == 1).mean() > 0.5


def test_a_log_is_followed_as_often_as_it_is_reliable():
    wells = Wells([(4, 4), (20, 4)], [2, 2], names=["sure", "old"])
    ensemble = load("gaussian").condition(wells, (26, 9), 200, reliability={"old": 0.5}, **THREE)
    assert ensemble.wells.names == ("sure",)
    usual = ensemble.legend[2].proportion
    found = (ensemble.facies[:, 4, [4, 20]] == 2).mean(axis=0)
    assert found == pytest.approx([1, 0.5 + 0.5 * usual], abs=0.08)
    assert np.array_equal(load("gaussian").decode(ensemble).facies, ensemble.facies)


def test_a_nearly_reliable_log_reaches_as_far_as_a_well():
    residual = {"ranges": [12, 12], "nugget": 0, "curves": [[0.5], [0.5]]}
    data = {"legend": [0, 1], "residual": residual, "reliability": 0.999}
    ensemble = load("gaussian").condition([(0.5, 0.5, 1)], (5, 1), 400, **data)
    wanted = 0.5 + np.arcsin(np.exp(-3 * np.arange(5) / 12)) / np.pi
    assert ensemble.facies[:, 0].mean(axis=0) == pytest.approx(wanted, abs=0.06)


def test_the_command_takes_both_and_the_file_keeps_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "w.csv").write_text("well,x,y,facies\nA,3,3,1\nB,20,9,0\n")
    (tmp_path / "p.csv").write_text("x,y,probability\n9,9,0.9\n")
    command = "condition w.csv --grid 24 16 -n 2 -o a.npz --reliability 0.8 A=1"
    assert main([*command.split(), "--soft-facies", "background=p.csv"]) == 0
    ensemble = lithogen.Ensemble.load("a.npz")
    background = ensemble.data["soft_facies"][0]["points"]
    assert background.probability == pytest.approx([0.9, 0.8 + 0.2 * ensemble.legend[0].proportion])
    assert np.array_equal(load("fluvial").decode(ensemble).facies, ensemble.facies)


@pytest.mark.parametrize(
    ("data", "says"),
    [
        ({"reliability": 90}, "at most 1"),
        ({"reliability": {"A": 0.5}}, "no names"),
        ({"soft_facies": "p.csv"}, "names the facies"),
        ({"soft_facies": {"peat": SoftPoints([(1, 1)], [0.5])}}, "no facies 'peat'"),
        ({"soft_facies": dict.fromkeys([0, 1], SoftPoints([(1, 1)], [0.9]))}, "add up to 1.8"),
    ],
)
def test_wrong_uncertain_data_are_explained(data, says):
    with pytest.raises(InputError, match=says):
        load("strebelle").condition([(3, 3, 1)], (16, 16), n=1, **data)


def test_soft_data_that_a_log_contradicts_are_named():
    wells = Wells([(3, 3), (12, 12)], [1, 0], names=["A", "B"])
    cube = np.full((16, 16), 0.3)
    cube[10:, 10:] = 0.99
    for data in ({"probability_map": cube}, {"soft_points": SoftPoints(wells.points, [0.6, 0.99])}):
        ensemble = load("strebelle").condition(wells, (16, 16), n=1, **data)
        assert [warning.wells for warning in warned(ensemble, "are sure")] == [("B",)]
    agreeing = load("strebelle").condition(wells, (16, 16), n=1, probability_map=1 - cube)
    assert not warned(agreeing, "are sure")


def test_soft_points_that_the_wells_overrule_get_a_warning():
    wells, model = [(8, 7, 0), (7, 8, 0), (9, 8, 0), (8, 9, 0)], load("strebelle")
    among, apart = (SoftPoints([point], [0.95]) for point in ((8, 8), (26, 26)))
    assert warned(model.condition(wells, (32, 32), n=20, soft_points=among), "hardly changed")
    assert not warned(model.condition(wells, (32, 32), n=20, soft_points=apart), "hardly changed")


def test_soft_points_count_among_wells_that_strain_the_model():
    rng = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 3) > 0
    y, x = np.divmod(rng.permutation(truth.size)[:130], 64)
    places, is_sand, model = np.c_[x, y] + 0.5, truth[y, x], load("strebelle")
    wells = Wells(places[:70], is_sand[:70].astype(int))
    soft = SoftPoints(places[70:], np.where(is_sand[70:], 0.95, 0.02))

    def missed(**data):
        cells = model.condition(wells, (64, 64), n=8, **data).facies
        return np.mean(cells[:, y[70:], x[70:]] != is_sand[70:])

    assert missed(soft_points=soft) < 0.7 * missed()


def test_an_update_follows_a_log_as_often_as_it_is_reliable():
    model = load("gaussian")
    old = model.condition([(4, 4, 0), (18, 4, 0)], (26, 9), 100, **THREE)
    wells = Wells([(22, 4), (4, 8)], [2, 1], names=["A", "B"])
    new = model.update(old, wells, reliability={"A": 0.9})
    assert len(new.wells) == 3 and (new.facies[:, 8, 4] == 1).all() and not new.warnings
    assert (old.facies[:, 4, 22] == 2).mean() < 0.3 < 0.7 < (new.facies[:, 4, 22] == 2).mean()
    assert np.array_equal(model.decode(new).facies, new.facies)
    plain = load("strebelle").sample((16, 16), n=1)
    with pytest.raises(InputError, match="with a `residual`"):
        load("strebelle").update(plain, [(3, 3, 1)], reliability=0.9)


def test_soft_files_of_a_case_take_the_wells_names_of_facies(tmp_path):
    (tmp_path / "p.csv").write_text("x,y,P till,P gravel\n9,9,0.9,0.1\n")
    wells = {"files": ((3, 3, "gravel"),), "facies": {"till": 0, "gravel": 1}}
    zone = {"model": "strebelle", "soft_facies": {"till": tmp_path / "p.csv"}}
    study = lithogen.run({"grid": {"size": [16, 16]}, "wells": wells, "zones": {"A": zone}}, n=1)
    (entry,) = study.zones[0].request.data["soft_facies"]
    assert (entry["facies"], entry["points"].probability.tolist()) == (0, [0.9])


def test_a_star_that_skips_leaves_the_belts_their_logs():
    log = [(2.5, 2.5, z + 0.5, name) for z, name in enumerate(["deep", "coal", "shallow"])]
    wells = {"files": tuple(log), "facies": {"*": "skip"}, "fill": False}
    zones = {"A": {"model": "gaussian", "belts": ["deep", "shallow"]}}
    study = lithogen.run({"grid": {"size": [6, 6, 3]}, "wells": wells, "zones": zones}, n=1)
    assert [facies.name for facies in study.legend] == ["deep", "shallow"]
    assert study.facies[0, ::2, 2, 2].tolist() == [0, 1] and len(study.wells) == 2


def test_wells_with_other_proportions_than_the_model_name_fit():
    model, places = load("strebelle"), [(x, y) for x in range(4, 64, 12) for y in range(4, 64, 12)]
    sandy = [(x, y, int(x + y > 30)) for x, y in places]
    (warning,) = warned(model.condition(sandy, (64, 64), n=1), "The wells hold")
    assert "lithogen fit" in warning.advice
    truth = model.sample((64, 64), n=1).facies[0]
    usual = [(x, y, truth[y, x]) for x, y in places]
    assert not warned(model.condition(usual, (64, 64), n=1), "The wells hold")
    assert not warned(model.condition(sandy, (64, 64), n=1, residual=0.5), "The wells hold")
