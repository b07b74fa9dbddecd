"""Case files, on the tutorial's faulted field."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import resfo
import xtgeo

import lithogen
import lithogen.conditioning
from lithogen import InputError
from lithogen.cli import main

FIELD = Path(__file__).resolve().parents[2] / "examples" / "field"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = shutil.copytree(
        FIELD, tmp_path_factory.mktemp("a") / "field", ignore=shutil.ignore_patterns("out")
    )
    assert main(["run", str(copy / "case.toml"), "-n", "2"]) == 0
    return copy


@pytest.fixture(scope="module")
def ensemble(folder):
    return lithogen.Ensemble.load(folder / "out" / "field.npz")


@pytest.fixture
def case(monkeypatch):
    monkeypatch.chdir(FIELD)
    return tomllib.loads(Path("case.toml").read_text())


def test_xtgeo_finds_the_wells_facies_in_the_roff_file(folder):
    path = next((folder / "out").glob("field*.roff"))
    grid, facies = (
        xtgeo.grid_from_file(path),
        xtgeo.gridproperty_from_file(path, name="facies_0001"),
    )
    logs = pd.read_csv(folder / "wells.csv")
    points = xtgeo.Points(logs[["x", "y", "tvdss"]].to_numpy())
    cells = grid.get_ijk_from_points(points, zerobased=True)[["IX", "JY", "KZ"]].to_numpy()
    inside = (cells >= 0).all(axis=1)
    found = np.array([facies.codes[code] for code in facies.values[*cells[inside].T]])
    # A sample beside a cell's face may fall on either side of it.
    assert inside.mean() > 0.9 and (found == logs.facies[inside]).mean() > 0.95
    assert len(set(facies.codes.values())) == len(facies.codes)


def test_one_realization_equals_that_member(folder, ensemble):
    one = folder / "one.npz"
    assert main(["run", str(folder / "case.toml"), "--realization", "1", "-o", str(one)]) == 0
    np.testing.assert_array_equal(lithogen.Ensemble.load(one).facies[0], ensemble.facies[1])


def test_the_report_shows_layers_a_section_and_the_zones(folder):
    page = (folder / "out" / "report.html").read_text()
    for name in ("layers", "section", "zones", "vertical_proportions", "direction_1"):
        assert f'<section id="{name}">' in page


@pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
def test_opm_flow_runs_on_the_faulted_grid(folder, ensemble):
    command = ["flow", "FIELD.DATA", "--output-dir=out", "--threads-per-process=1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    grid = {name.strip(): values for name, values in resfo.read(folder / "out" / "FIELD.EGRID")}
    assert len(grid["NNC1"]) > 100, "cells meet across the fault"
    assert grid["ACTNUM"].sum() == ensemble.active.sum()
    oil = [
        values for name, values in resfo.read(folder / "out" / "FIELD.UNSMRY") if "PARAMS" in name
    ]
    assert oil[-1].max() > 10_000


def test_zones_have_seeds_of_their_own():
    zones = {
        name: {"layers": k, "model": "channels3d"} for name, k in (("A", "1:6"), ("B", "7:12"))
    }
    grid = {"size": [32, 32, 12]}
    both = lithogen.run({"grid": grid, "zones": zones}, n=1).facies[0]
    assert (both[:6] != both[6:]).mean() > 0.1
    zones["A"] = {"layers": "1:6", "fill": "background"}
    np.testing.assert_array_equal(
        lithogen.run({"grid": grid, "zones": zones}, n=1).facies[0, :6], both[:6]
    )


@pytest.mark.parametrize(
    ("zone", "change", "message"),
    [
        ("Lower", {"azimut": 30}, "Did you mean 'azimuth'"),
        ("Lowr", {"fill": "Shale"}, "Lower"),
        ("Lower", {"probability_map": np.zeros((3, 3))}, "zone Lower"),
        ("Lower", {"model": "fluvial"}, "2D"),
    ],
)
def test_the_whole_case_is_checked_before_any_work(case, monkeypatch, zone, change, message):
    monkeypatch.delattr(lithogen.conditioning.Job, "draw_batch")
    case["zones"][zone] = case["zones"].get(zone, {}) | change
    with pytest.raises(InputError, match=message):
        lithogen.run(case, output=[])


def test_wells_that_miss_the_grid_suggest_the_sign_of_z(case):
    logs = pd.read_csv("wells.csv").rename(columns={"tvdss": "elevation"})
    with pytest.raises(InputError, match="z_is"):
        lithogen.run(case | {"wells": {"files": logs}}, output=[])


def test_drogon_is_blocked_as_xtgeo_blocks_it(data):
    folder = data / "fields" / "drogon"
    path = folder / "simgrid_with_region_zone_attr.roff"
    theirs, grid = xtgeo.grid_from_file(path), lithogen.read_grid(path)
    file = folder / "wells" / "55_33-A-4.rmswell"
    (well := xtgeo.well_from_file(file)).make_ijk_from_grid(theirs)
    samples = well.get_dataframe().dropna(subset=["ICELL", "Facies"])
    votes = samples.groupby(["ICELL", "JCELL", "KCELL"]).Facies.agg(lambda f: f.mode()[0])
    wells = lithogen.read_wells(file, grid=grid)
    cells = np.full(grid.shape, -1)
    cells[*grid.locate(wells.points)[0].T] = wells.facies
    centres = np.stack([axis.values for axis in theirs.get_xyz()], axis=-1) * (1, 1, -1)
    ours = cells[*grid.locate(centres[*(np.array(list(votes.index), int) - 1).T])[0].T]
    assert len(votes) > 20 and (ours == votes).mean() > 0.9
