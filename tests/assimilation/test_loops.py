"""The examples of history matching, with a handful of members and one step."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import xtgeo

from lithogen import Ensemble
from lithogen.cli import main
from lithogen.formats.points.flow import read_observations

ROOT = Path(__file__).resolve().parents[2]
FIELDS = {"PORO": "porosity", "PERMX": "permeability"}


def require(program, name):
    if not shutil.which(program):
        pytest.skip(f"{name} is not installed")


@pytest.fixture
def examples(tmp_path):
    """A copy of the examples, whose field is Gaussian and so is drawn quickly."""
    built = shutil.ignore_patterns("out", "node_modules")
    copy = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=built)
    case = copy / "field" / "match.toml"
    zone = 'model = "gaussian"\nresidual = { ranges = [600, 600, 4] }\n\n'
    case.write_text(re.sub(r"^model = .*?\n\n", zone, case.read_text(), flags=re.S | re.M))
    return copy


def as_in_xtgeo(ensemble, member, name):
    """xtgeo and ERT have i first, and layer 0 on top."""
    cells = np.where(ensemble.grid.mask, ensemble.properties[name][member], np.nan)
    return cells[::-1].T


def test_the_jobs_for_ert_write_what_its_configuration_and_the_deck_read(examples, monkeypatch):
    folder = examples / "ert"
    monkeypatch.chdir(folder)
    config = Path("field.ert").read_text()
    assert main(["run", "../field/match.toml", "-n", "2", "-o", "step0.npz"]) == 0

    for job, arguments in re.findall(r"^FORWARD_MODEL (\w+)\((.*)\)", config, re.M):
        # As in ERT, a comment starts at two hyphens that no quote precedes.
        line = re.sub(r'(?<!")--.*', "", Path(job).read_text()).split("ARGLIST")[1]
        names = dict(pair.split("=") for pair in arguments.split(", "))
        names |= {"<IENS>": "1", "<ENSEMBLE>": "step0.npz", "<FIELD>": "../field"}
        for name, value in names.items():
            line = line.replace(name, value)
        assert main(shlex.split(line)) == 0

    fields = dict(re.findall(r"^FIELD (\w+) .*INIT_FILES:(\S+)", config, re.M))
    read = {name: xtgeo.gridproperty_from_file(file, name=name) for name, file in fields.items()}
    assert not any(field.isdiscrete for field in read.values())
    for keyword, name in FIELDS.items():
        expected = as_in_xtgeo(Ensemble.load("step0.npz"), 1, name)
        np.testing.assert_allclose(read[keyword].values.filled(np.nan), expected, rtol=1e-6)
    included = re.findall(r"INCLUDE\n '(.*)'", Path("../field/MATCH.DATA").read_text())
    assert included and all(Path(file).exists() for file in included)
    observed = read_observations("observations.txt", None, lambda _: None, "refuse", None)
    assert len(observed.values) == Path("observations.txt").read_text().count("VALUE")


def test_the_page_on_ert_quotes_the_example():
    files = "".join((ROOT / "examples/ert" / name).read_text() for name in ("field.ert", "DECODE"))
    quotes = re.findall(r"```text\n(.*?)```", (ROOT / "docs/ert.md").read_text(), re.S)
    assert quotes and all(quote in files for quote in quotes)


def test_ert_runs_the_members_and_loads_their_fields_before_and_after_a_step(examples, monkeypatch):
    require("ert", "ERT")
    require("flow", "OPM Flow")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    subprocess.run(["sh", examples / "ert" / "loop.sh", "3", "1"], check=True)

    out = examples / "ert" / "out"
    steps = {f"step{step}": Ensemble.load(out / f"step{step}.npz") for step in (0, 1)}
    assert (steps["step0"].facies != steps["step1"].facies).any()
    assert len(Ensemble.load(out / "matched.npz").history) == 2
    for index in out.glob("storage/ensembles/*/index.json"):
        ensemble = steps.pop(re.search(r'"name": ?"(\w+)"', index.read_text())[1])
        for keyword, name in FIELDS.items():
            loaded = xarray.load_dataset(index.parent / "realization-2" / f"{keyword}.nc")["values"]
            np.testing.assert_allclose(loaded.squeeze(), as_in_xtgeo(ensemble, 2, name), rtol=1e-6)
    assert not steps


@pytest.fixture
def check_page(examples, tmp_path, monkeypatch, capsys):
    def check(name):
        """The script reads the simulator's results by itself, so its misfits check lithogen's."""
        monkeypatch.syspath_prepend(examples / "gallery")
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "out"), "4", "1"])
        runpy.run_path(str(examples / "gallery" / f"{name}.py"), run_name="__main__")
        rows = dict(re.findall(r"^\| ([\w -]+) \| ([\d.]+) \|", capsys.readouterr().out, re.M))
        before, after, plain = map(float, rows.values())
        misfits = [step["misfit"] for step in Ensemble.load("matched.npz").history]
        assert misfits == pytest.approx([before, after], rel=0.01, abs=0.06)
        assert plain < before and after != before
        assert Path(f"{name}.png").exists() and Path("matched.html").exists()

    return check


def test_the_waterflood_page_runs_opm_flow(check_page):
    require("flow", "OPM Flow")
    check_page("waterflood")


def test_the_scott_valley_page_runs_modflow_and_updates_the_recharge(check_page, data, monkeypatch):
    require("mf6", "MODFLOW 6")
    monkeypatch.setenv("LITHOGEN_DATA", str(data))
    check_page("scott_heads")
    before, after = (pd.read_csv(f"step{step}_drawn.csv").recharge for step in (0, 1))
    assert (before != after).any()
    simulated = np.loadtxt("step1/realization-3/recharge.txt")
    np.testing.assert_allclose(simulated, after[3], rtol=1e-5)
