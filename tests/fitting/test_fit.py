"""`fit` and `validate`, on wells drilled in known geologies."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import lithogen
from lithogen import InputError, OutputError
from lithogen.cli import main
from lithogen.fitting import keys, validation
from lithogen.messages import Caution

QUIET = {"note": lambda message: None}


def smooth_noise(shape, widths, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), widths)
    return field / field.std()


def held(ensemble, wells):
    """The name of the facies that the first realization has at each well."""
    names = {facies.code: facies.name for facies in ensemble.legend}
    axes = [np.asarray(wells[axis], int) for axis in ("elevation", "y", "x") if axis in wells]
    return [names[code] for code in ensemble.facies[0][*axes]]


@pytest.fixture(scope="module")
def channels():
    return lithogen.load("strebelle").sample((96, 96), 1, 3, azimuth=40).facies[0]


@pytest.fixture
def folder(tmp_path, monkeypatch, channels, table):
    """A working folder with data/wells.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    wells = table(channels[:48, :48], 60, ["clay", "gravel"])
    pd.DataFrame(wells).to_csv("data/wells.csv", index=False)
    return tmp_path


def test_channels_get_their_model_their_direction_and_no_residual(channels, table):
    wells = table(channels, 220, ["till", "gravel"])
    case = lithogen.fit(wells, (96, 96), **QUIET)
    zone = case["zones"]["Main"]
    assert case.ranking["Main"][0] == zone["model"] == "strebelle"
    assert zone["facies"] == {"till": "background", "gravel": "channel"}
    assert zone["azimuth"] == pytest.approx(40, abs=15)
    assert "residual" not in zone and not case.warnings
    assert held(lithogen.run(case, n=1, **QUIET), wells) == wells["facies"]


def test_a_larger_geology_gets_a_larger_model_cell(table):
    truth = lithogen.load("strebelle").sample((160, 160), 1, 5, scale=2).facies[0]
    zone = lithogen.fit(table(truth, 250), (160, 160), models="strebelle", **QUIET)["zones"]["Main"]
    assert zone["model_cell"] == pytest.approx([2, 2], rel=0.42)


def test_few_wells_are_called_few_and_leave_ranges_that_run_and_validate(folder, channels, table):
    pd.DataFrame(table(channels[:48, :48], 7)).to_csv("few.csv", index=False)
    case = lithogen.fit("few.csv", (48, 48), **QUIET)
    zone = case["zones"]["Main"]
    assert (zone["azimuth"], zone["model_cell"]) == ("uniform:0:180", "loguniform:0.7:1.4")
    assert any("too few" in warning for warning in case.warnings)
    case.save("few.toml")
    drawn = lithogen.run("few.toml", n=3, output=[], **QUIET).drawn
    assert [len(set(values)) for values in drawn.values()] == [3, 3]
    assert lithogen.validate("few.toml", 2, n=2, **QUIET).holes == 7


def test_stated_ranges_and_a_choice_of_models_stay_and_validate(folder):
    given = {"grid": {"size": [48, 48]}, "wells": {"files": "data/wells.csv"}}
    zone = {"azimuth": "uniform:20:60", "facies": {"clay": "background", "gravel": "channel"}}
    case = lithogen.fit(given | {"zones": {"A": zone}}, models=["strebelle"], **QUIET)
    assert case["zones"]["A"]["azimuth"] == "uniform:20:60"
    mixed = zone | {"model": {"strebelle": 0.5, "fluvial": 0.5}}
    scores = lithogen.validate(given | {"zones": {"A": mixed}}, 2, n=4, **QUIET)
    # A blind hole that had reached either model would be predicted without fault.
    assert scores.holes == 60 and 0.005 < scores.brier["lithogen"].value < 0.4


def test_a_range_of_proportions_has_the_wells_error_and_leaves_room_for_the_background():
    sure, unsure = keys._ranged(np.array([0.6, 0.1, 0.3]), np.array([0.03, 0.01, 0.03]))
    assert (sure, unsure) == (0.1, "uniform:0.248:0.352")
    ranges = keys._ranged(np.array([0.1, 0.45, 0.45]), np.full(3, 0.2))
    assert sum(float(one.split(":")[2]) for one in ranges) < 1


def test_the_commonest_facies_covers_the_others_and_stays_the_background(table):
    sand, gravel = (smooth_noise((8, 30, 30), (1, w, w), w) > 0.2 for w in (4, 1))
    wells = table(sand * (1 + gravel), 80, ["clay", "sand", "gravel"])
    case = lithogen.fit(wells, (30, 30, 8), models=["gaussian"], **QUIET)
    zone = case["zones"]["Main"]
    assert zone["legend"][0] == zone["residual"]["order"][-1] == "clay"
    assert held(lithogen.run(case, n=1, **QUIET), wells) == wells["facies"]


def test_six_holes_do_not_refuse_the_geology_that_they_were_drilled_in(table):
    truth = lithogen.load("fluvial3d").sample((40, 40, 14), 1, 2).facies[0]
    wells = table(truth, 6, ["clay", "silt", "sand"])
    zone = lithogen.fit(wells, (40, 40, 14), models=["fluvial3d", "gaussian"], **QUIET)["zones"]
    assert zone["Main"]["model"] == "fluvial3d" and "residual" not in zone["Main"]


def test_thin_beds_in_wide_sheets_need_a_residual(table):
    field = 0.7 * smooth_noise((12, 32, 32), (0.3, 8, 8)) + 0.7 * smooth_noise((12, 32, 32), 0.4, 1)
    wells = table(field > 0.2, 70, ["clay", "sand"])
    case = lithogen.fit(wells, (32, 32, 12), models=["channels3d", "gaussian"], **QUIET)
    zone = case["zones"]["Main"]
    assert zone["model"] == "gaussian" or zone["residual"]["share"] >= 0.15
    ensemble = lithogen.run(case, n=1, **QUIET)
    assert held(ensemble, wells) == wells["facies"]
    contacts = [np.mean(cells[1:] != cells[:-1]) for cells in (ensemble.facies[0], field > 0.2)]
    assert contacts[0] == pytest.approx(contacts[1], rel=0.2)


def test_belts_and_an_overprint_are_found_in_the_logs(table):
    names = ["deep", "middle", "shallow", "nodules"]
    truth = np.digitize(smooth_noise((20, 20, 20), (3, 5, 5)), [-0.6, 0.6])
    truth[smooth_noise(truth.shape, 1, 1) > 1.5] = 3
    wells = table(truth, 30, names)
    case = lithogen.fit(wells, (20, 20, 20), models=["gaussian"], **QUIET)
    zone = case["zones"]["Main"]
    assert zone["belts"] in (names[:3], names[2::-1]) and zone["overprints"] == ["nodules"]
    assert held(lithogen.run(case, n=1, **QUIET), wells) == wells["facies"]


def test_among_few_wells_the_names_tell_belts_and_patches():
    log = ["Offshore"] * 3 + ["Lower shoreface", "Calcite", "Lower shoreface", "Upper shoreface"]
    wells = [(x, 3.5, z + 0.5, name) for x in (1.5, 6.5) for z, name in enumerate(log)]
    zone = lithogen.fit(wells, (8, 8, 7), models=["fluvial3d", "gaussian"], **QUIET)["zones"][
        "Main"
    ]
    assert zone["belts"] == ["Offshore", "Lower shoreface", "Upper shoreface"]
    assert zone["overprints"] == ["Calcite"]


def test_codes_stay_the_wells_own_with_more_facies_than_the_model_has(channels, table):
    truth = np.array([7, 1])[channels[:48, :48]]
    truth[smooth_noise(truth.shape, 2) > 1.3] = 0
    wells = table(truth, 120)
    case = lithogen.fit(wells, (48, 48), models=["strebelle"], **QUIET)
    ensemble = lithogen.run(case, n=1, **QUIET)
    assert [facies.code for facies in ensemble.legend] == [0, 1, 7]
    assert held(ensemble, wells) == [f"facies {code}" for code in wells["facies"]]
    assert len(case["zones"]["Main"]["overprints"]) == 1


def test_a_word_of_the_models_own_still_goes_where_the_star_sends_it(channels, table):
    wells = table(channels[:40, :40], 50, ["mud", "sand"])
    wells["facies"][wells["facies"].index("mud")] = "channel"
    mapping = {"sand": 5, "*": "fine", "coal": "peat"}
    case = lithogen.fit(wells, (40, 40), models=["strebelle"], facies=mapping, **QUIET)
    ensemble = lithogen.run(case, n=1, **QUIET)
    assert held(ensemble, wells) == [one if one == "sand" else "fine" for one in wells["facies"]]
    assert {facies.name: facies.code for facies in ensemble.legend}["sand"] == 5


def test_a_model_with_more_facies_than_the_wells_draws_only_theirs(table):
    wells = table(smooth_noise((6, 24, 24), (1, 2, 5)) > 0.5, 12, ["clay", "sand"])
    case = lithogen.fit(wells, (24, 24, 6), models=["fluvial3d"], **QUIET)
    ensemble = lithogen.run(case, n=1, **QUIET)
    assert sorted(facies.name for facies in ensemble.legend) == ["clay", "sand"]
    assert held(ensemble, wells) == wells["facies"]


def test_an_image_is_ranked_but_the_case_still_runs(tmp_path, table):
    def image(widths, seed):
        return (smooth_noise((120, 120), widths, seed) > 0.4).astype(int)

    paths = [str(tmp_path / "blobs.npy"), str(tmp_path / "streaks.npy")]
    np.save(paths[0], image(3, 0))
    np.save(paths[1], image((1.5, 12), 0))
    case = lithogen.fit(table(image((1.5, 12), 1)[:60, :60], 200), (60, 60), models=paths, **QUIET)
    assert case.ranking["Main"] == paths[::-1]
    assert case["zones"]["Main"]["model"] == "gaussian"
    assert "streaks.npy suits the wells best" in case.warnings[0]


def test_the_command_writes_a_case_that_runs_from_any_folder(folder, monkeypatch, capsys):
    (folder / "cases").mkdir()
    line = "fit data/*.csv --grid 48 48 --model strebelle -o cases/a.toml --report fit.html"
    assert main(line.split()) == 0
    assert "strebelle" in capsys.readouterr().out
    text, page = (folder / "cases/a.toml").read_text(), (folder / "fit.html").read_text()
    assert "From 60 logged cells in 60 holes" in text and "From 60 logged cells" in page
    assert page.count("data:image/png") == 2
    moved = shutil.copytree(folder, folder.with_name(f"{folder.name} [moved]"))
    shutil.rmtree(folder / "data")
    monkeypatch.chdir(moved / "data")
    assert main(["run", "../cases/a.toml", "-n", "1"]) == 0
    ensemble = lithogen.Ensemble.load(moved / "cases/a.npz")
    wells = pd.read_csv("wells.csv")
    assert held(ensemble, wells) == wells["facies"].tolist()


def test_what_a_case_states_stays_and_a_second_fit_replaces_the_first(folder):
    stated = '[grid]\nsize = [48, 48]\n\n[wells]\nfiles = "data/wells.csv"\n\n[zones.Sands]\n'
    stated += '# From the outcrops.\nazimuth = 125 # Not sure.\nfacies = { gravel = "channel" }\n'
    (folder / "gaps.toml").write_text(stated)
    lithogen.fit("gaps.toml", models=["strebelle"], **QUIET).save("first.toml")
    first = (folder / "first.toml").read_text()
    assert "# From the outcrops.\nazimuth = 125 # Not sure.\n" in first
    zone = tomllib.loads(first)["zones"]["Sands"]
    assert zone["facies"] == {"gravel": "channel", "clay": "background"}
    lithogen.fit("first.toml", **QUIET).save("second.toml")
    assert (folder / "second.toml").read_text() == first
    (folder / "edited.toml").write_text(first.replace('model = "strebelle"', 'model = "fluvial"'))
    assert lithogen.fit("edited.toml", **QUIET)["zones"]["Sands"]["model"] == "fluvial"


def test_the_other_tables_of_a_case_stay_and_their_paths_move_with_it(folder):
    np.save("data/regions.npy", np.ones((48, 48), int))
    wells = pd.read_csv("data/wells.csv")
    wells[["x", "y"]].assign(phi=np.linspace(0.1, 0.3, 60)).to_csv("data/phi.csv", index=False)
    text = '[grid]\nsize = [48, 48]\n[wells]\nfiles = "data/wells.csv"\n'
    text += '[properties.porosity]\nlog = "phi" # From cores.\nwells = { files = "data/phi.csv" }\n'
    (folder / "gaps.toml").write_text(text + '[volumes]\nregions = "data/regions.npy"\n')
    (folder / "cases").mkdir()
    lithogen.fit("gaps.toml", models=["gaussian"], **QUIET).save("cases/a.toml")
    saved = (folder / "cases/a.toml").read_text()
    tables = tomllib.loads(saved)
    assert tables["volumes"] == {"regions": "../data/regions.npy"} and "# From cores." in saved
    assert tables["properties"]["porosity"]["wells"] == {"files": "../data/phi.csv"}
    assert main(["validate", "cases/a.toml", "--folds", "2", "-n", "2", "-o", "scores"]) == 0
    stored = json.loads((folder / "scores/scores.json").read_text())
    assert stored["properties"]["porosity"]["holes"] == 60


def test_an_edited_residual_keeps_the_model_that_it_speaks_of(folder):
    case = dict(lithogen.fit("data/wells.csv", (48, 48), models=["gaussian"], **QUIET))
    del case["fitted"]["Main"]["models"]
    zone = case["zones"]["Main"]
    zone["residual"]["facies"]["gravel"]["nugget"] = 0.123
    again = lithogen.fit(case, **QUIET)["zones"]["Main"]
    assert (again["model"], again["residual"]) == ("gaussian", zone["residual"])


def test_zones_are_fitted_apart_and_a_fill_is_left_alone(table):
    truth = (smooth_noise((9, 16, 16), (1, 3, 3)) > 0).astype(int)
    truth[:4] += 2
    wells = table(truth, 16, ["clay", "sand", "marl", "chalk"])
    zones = {"Soil": {"layers": "1:1", "fill": "soil"}, "Upper": {"layers": "2:5"}}
    zones["Lower"] = {"layers": "6:9"}
    given = {"grid": {"size": [16, 16, 9]}, "wells": {"files": wells}, "zones": zones}
    case = lithogen.fit(given, models=["gaussian"], **QUIET)
    assert zones["Upper"] == {"layers": "2:5"} and case["zones"]["Soil"] == zones["Soil"]
    assert sorted(case["zones"]["Upper"]["legend"]) == ["clay", "sand"]
    assert sorted(case["zones"]["Lower"]["legend"]) == ["chalk", "marl"]
    scores = lithogen.validate(case, 2, n=2, **QUIET)
    assert list(scores.zones) == ["Upper", "Lower"] and (scores.holes, scores.cells) == (16, 128)


def test_a_fill_is_written_reported_and_fitted_again_on_new_wells(folder):
    (folder / "w.csv").write_text("x,y,facies\n3,4,7\n9,2,7\n")
    assert main(["fit", "w.csv", "--grid", "12", "12", "-o", "a.toml", "--report", "a.html"]) == 0
    assert np.unique(lithogen.run("a.toml", n=1, output=[], **QUIET).facies).tolist() == [7]
    (folder / "w.csv").write_text("x,y,facies\n3,4,7\n9,2,8\n")
    assert "fill" not in lithogen.fit("a.toml", **QUIET)["zones"]["Main"]


def test_one_facies_one_hole_and_no_grid():
    one = lithogen.fit([(3.5, 4.5, "clay"), (9.5, 2.5, "clay")], (12, 12), **QUIET)
    assert one["zones"]["Main"] == {"fill": "clay"}
    assert [facies.name for facies in lithogen.run(one, n=1, **QUIET).legend] == ["clay"]
    log = lithogen.Wells([(5, 5, z) for z in range(8)], [0, 0, 4, 4, 4, 0, 4, 4])
    case = lithogen.fit(log, models=["gaussian"], **QUIET)
    assert len(case["grid"]["size"]) == 3 and "too few" in case.warnings[0]
    assert np.unique(lithogen.run(case, n=1, **QUIET).facies).tolist() == [0, 4]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit data/wells.csv --grid 48 48 -o data/wells.csv", "ends in .toml"),
        ("fit data/wells.csv --grid 48 48 -o a.toml --report a.pdf", "ends in .html"),
        ("fit data/wells.csv --grid 48 48 -o nowhere/a.toml", "no folder"),
        ("fit data/wells.csv --grid 48 48 -o a.toml --model channels3d", "a 2D model of facies"),
        ("fit data/wells.csv --grid 48 48 -o a.toml --columns facies=well", "the limit is 12"),
        ("fit case.toml --grid 8 8 -o a.toml", "Drop --grid"),
        ("fit case.toml -o a.toml", "has no wells"),
        ("validate case.toml", "has no wells"),
        ("validate case.toml --folds 1", "--folds is a whole number from 2"),
        ("validate case.toml -o case.toml", "takes a folder"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(folder, capsys, line, message):
    (folder / "case.toml").write_text('[grid]\nsize = [8, 8]\n[zones.A]\nmodel = "fluvial"\n')
    assert main(line.split()) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["case.toml", "data"]


def test_wells_in_memory_cannot_be_saved(tmp_path, channels, table):
    case = lithogen.fit(table(channels, 9), (96, 96), models=["gaussian"], **QUIET)
    with pytest.raises(OutputError, match=r"wells\.files is in memory"):
        case.save(tmp_path / "case.toml")
    with pytest.raises(InputError, match="continuous"):
        zones = {"A": {"model": "delta"}}
        lithogen.validate({**case, "zones": zones, "fitted": {}}, **QUIET)


def test_validation_scores_what_a_run_on_the_other_holes_gives(folder):
    zone = {"model": "strebelle", "azimuth": 40, "facies": {"clay": 0, "gravel": 1}}
    case = {"grid": {"size": [48, 48]}, "wells": {"files": "data/wells.csv"}, "zones": {"A": zone}}
    scores = lithogen.validate(case, 2, n=4, seed=3, **QUIET)
    scores.save("scores")
    cells = pd.read_csv("scores/cells.csv")
    blind = cells[cells.fold == 1]
    wells = pd.read_csv("data/wells.csv").merge(cells[cells.fold != 1][["x", "y"]])
    ensemble = lithogen.run(case | {"wells": {"files": wells}}, n=4, seed=3, **QUIET)
    drawn = ensemble.facies[:, blind.y.astype(int), blind.x.astype(int)]
    assert (drawn == (blind.facies == "gravel").to_numpy()).mean(axis=0) == pytest.approx(
        blind.lithogen
    )
    miss = 1 - cells.lithogen
    assert scores.brier["lithogen"].value == pytest.approx(np.mean(miss**2 - miss * (1 - miss) / 3))
    stored = json.loads((folder / "scores/scores.json").read_text())
    assert stored["brier"]["kriging"]["value"] == pytest.approx(
        np.mean((1 - cells.kriging) ** 2), 0.01
    )


def test_nothing_of_a_blind_hole_reaches_its_prediction(folder):
    """Turning one hole's facies over may change other folds, but not its own."""

    def predicted(name):
        assert main(f"fit data/wells.csv --grid 48 48 --model gaussian -o {name}.toml".split()) == 0
        assert main(f"validate {name}.toml --folds 2 -n 6 -o {name}".split()) == 0
        with (folder / name / "cells.csv").open() as file:
            return [row for row in csv.DictReader(file) if row["fold"] == "1"]

    before, wells = predicted("before"), pd.read_csv("data/wells.csv")
    places = {(float(row["x"]), float(row["y"])) for row in before}
    is_blind = [place in places for place in zip(wells.x, wells.y, strict=True)]
    wells.loc[is_blind, "facies"] = wells.facies.map({"clay": "gravel", "gravel": "clay"})
    wells.to_csv("data/wells.csv", index=False)
    for old, new in zip(before, predicted("after"), strict=True):
        for method in ("lithogen", "kriging", "vertical curve", "proportions"):
            assert float(new[method]) == pytest.approx(1 - float(old[method]), abs=1e-3)


def test_a_wrong_case_is_called_worse_than_kriging_and_too_sure(table):
    wells = table(smooth_noise((40, 40), (6, 0.7)) > 0, 400)
    zone = {"model": "gaussian", "residual": {"ranges": [300, 3], "nugget": 0.001}}
    case = {"grid": {"size": [40, 40]}, "wells": {"files": pd.DataFrame(wells)}}
    case["zones"] = {"A": zone}
    said = []
    scores = lithogen.validate(case, 2, n=10, note=said.append)
    assert scores.error_over_variance.value > 1.5 and scores.sure_and_wrong > 0.15 * scores.sure
    assert [one for one in said if isinstance(one, Caution)] == list(scores.warnings)
    assert "worse than by kriging" in scores.warnings[0] and "too sure" in scores.warnings[1]


def test_blind_wells_leave_the_connections():
    zone = {"connect": [["A", "B", "C"], ["A", "D"]], "disconnect": [["A", "E"]], "reservoir": 1}
    left = validation._without_blind_wells(zone, "ABCDE", "BCDE")
    assert left == {"connect": [["B", "C"]], "reservoir": 1}
