"""Programs written against a release keep working, and what it stored opens whole."""

import json
import shutil
import subprocess
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import roffio
import xarray

import lithogen
from lithogen.cli import main
from tests.release import record
from tests.serve.support import WAIT, npm_package

HERE = Path(__file__).parent
FIRST, SECOND = record.RELEASES
every_release = pytest.mark.parametrize("release", record.RELEASES)
GRID = lithogen.Grid((32, 24), (100, 200), (10, 10))


def surface(release):
    return json.loads((HERE / release / "surface.json").read_text())


@pytest.fixture
def kept(release, tmp_path, monkeypatch):
    """A copy of the release's files, as the working folder."""
    shutil.copytree(HERE / release, tmp_path / "kept")
    monkeypatch.chdir(tmp_path / "kept")


# With no `axes`, wells now keep what a volume needs too. The next test holds the result on a map.
WIDENED = {("lithogen:read_wells", "axes"), ("lithogen.formats:read_wells", "axes")}


def test_wells_that_are_read_for_no_axes_serve_a_map_as_before(tmp_path):
    (path := tmp_path / "logs.csv").write_text(
        "well,x,y,depth,facies\nA,3,4,1,1\nA,3,4,2,1\nA,3,4,3,0\nB,9,9,1,0\nC,12,3,,1\n"
    )
    model = lithogen.load("strebelle")
    old, new = (
        model.condition(lithogen.read_wells(path, **axes), (16, 16), 2)
        for axes in ({"axes": 2}, {})
    )
    np.testing.assert_array_equal(new.facies, old.facies)
    assert dict(zip(new.wells.names, new.wells.facies, strict=True)) == {"A": 1, "B": 0, "C": 1}


@every_release
def test_public_names_import_and_accept_the_released_calls(release):
    for path, old in surface(release)["names"].items():
        module, name = path.split(":")
        new = record.parameters(reduce(getattr, name.split("."), import_module(module)))
        if old is None:
            continue
        by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
        open_ended = any(kind == "VAR_KEYWORD" for _, kind, _ in new)
        for place, (name, kind, default) in enumerate(old):
            if kind.startswith("VAR_"):
                assert kind in [entry[1] for entry in new], path
            elif name in by_name or not (open_ended and kind == "KEYWORD_ONLY"):
                now = by_name.pop(name)
                assert kind == "KEYWORD_ONLY" or now[:2] == (place, kind), (path, name)
                assert default in (None, now[2]) or (path, name) in WIDENED, (path, name)
        needed = [
            n for n, (_, kind, default) in by_name.items() if not default and "VAR" not in kind
        ]
        assert not needed, path


@every_release
@pytest.mark.parametrize("command", record.COMMANDS)
def test_released_options_parse(release, command):
    old, now = surface(release)["options"][command], record.options(record.parser_of(command))
    for option, (count, choices, required) in old.items():
        assert now[option][0] == count or (count != 0 and now[option][0] in ("+", "*")), option
        assert now[option][1] is None or set(choices) <= set(now[option][1]), option
        assert required or not now[option][2], option
    subcommands = {option.split()[0] for option in old}
    for option, (_, _, required) in now.items():
        if required and (" " not in option or option.split()[0] in subcommands):
            assert option in old, f"{option} is new, and required"


def test_released_case_keys_are_known():
    now = record.case_keys()
    for table, keys in surface(SECOND)["case"].items():
        assert set(keys) <= set(now[table]), table


@every_release
def test_the_proto_has_no_breaking_change(release, tmp_path):
    folder = npm_package("proto")
    (tmp_path / "lithogen" / "v1").mkdir(parents=True)
    shutil.copy(HERE / release / "lithogen.proto", tmp_path / "lithogen" / "v1")
    command = [folder / "node_modules" / ".bin" / "buf", "breaking", "--against", tmp_path]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=WAIT)
    assert done.returncode == 0, done.stdout + done.stderr


def same_cells(ours, theirs):
    """Values may differ in their last bits between processors."""
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release, (_, names) in record.RELEASES.items() for name in names],
)
def test_a_bundled_model_draws_the_same_cells_for_a_seed(release, name):
    model, samples = lithogen.load(name), np.load(HERE / release / "samples.npz")
    assert model.info.checksum == samples[f"{name} checksum"]
    same_cells(model.sample((24, 20, 8)[: model.info.axes], 2, seed=7).cells, samples[name])


@pytest.mark.parametrize(
    ("release", "name"),
    [(FIRST, name) for name in ("facies", "soft", "values", "volume", "own")]
    + [(SECOND, name) for name in ("placed", "assimilated", "zone", "own")],
)
def test_a_stored_ensemble_opens_whole_and_decodes_to_its_own_cells(name, kept):
    raw, ensemble = np.load(f"{name}.npz"), lithogen.Ensemble.load(f"{name}.npz")
    np.testing.assert_array_equal(ensemble.cells, raw["values" if ensemble.bands else "facies"])
    np.testing.assert_array_equal(ensemble.latents.values, raw["latents"])
    assert ensemble.provenance == json.loads(str(raw["provenance"]))
    assert list(ensemble.diagnostics) == raw["diagnostic_names"].tolist()
    if name != "own":
        assert list(ensemble.wells.labels) == raw["well_labels"].tolist()
    model = lithogen.load("exported" if name == "own" else ensemble.provenance["model"])
    same_cells(model.decode(ensemble.latents, ensemble.grid, ensemble.wells).cells, ensemble.cells)
    chosen = ["--model", "exported"] * (name == "own")
    assert main(["decode", f"{name}.npz", *chosen, "-o", "again.npz"]) == 0
    same_cells(lithogen.Ensemble.load("again.npz").cells, ensemble.cells)


@pytest.mark.parametrize(
    ("release", "name"), [(FIRST, "facies.nc"), (FIRST, "facies.zarr"), (SECOND, "study.nc")]
)
def test_netcdf_and_zarr_open_whole(name, kept):
    options = {"engine": "zarr", "consolidated": False} if name.endswith(".zarr") else {}
    with xarray.open_dataset(name, mask_and_scale=False, **options) as dataset:
        np.testing.assert_array_equal(
            dataset["facies"], np.load(Path(name).with_suffix(".npz"))["facies"]
        )


@pytest.mark.parametrize("release", [SECOND])
def test_a_stored_study_opens_whole_and_gives_the_rock_that_it_gave(kept):
    raw, study = np.load("study.npz"), lithogen.Ensemble.load("study.npz")
    np.testing.assert_array_equal(study.facies, raw["facies"])
    assert study.provenance == json.loads(str(raw["provenance"]))
    assert list(study.warnings) == raw["warnings"].tolist()
    assert [facies.name for facies in study.legend] == ["Floodplain", "Channel", "Crevasse"]
    assert [zone.name for zone in study.grid.zones] == ["Upper", "Seal", "Lower"]
    rock = ["--porosity", "Floodplain=0.05", "*=normal:0.25:0.03", "--rock-range", "50", "50", "2"]
    assert main(["decode", "study.npz", *rock, "-o", "again.roff"]) == 0
    old, new = (
        {tag["name"]: tag["data"] for tag in roffio.read(path)["parameter"]}
        for path in ("study.roff", "again.roff")
    )
    assert {"facies_0001", "poro_0001"} <= old.keys()
    for name, values in old.items():
        np.testing.assert_allclose(new[name], values, atol=1e-6)


@pytest.mark.parametrize("release", [SECOND])
def test_a_stored_case_runs_with_the_same_legend_and_wells(kept):
    old = lithogen.Ensemble.load("study.npz")
    new = lithogen.run("case.toml")
    assert new.legend == old.legend
    np.testing.assert_array_equal(new.wells.points, old.wells.points)
    np.testing.assert_array_equal(new.wells.facies, old.wells.facies)
    assert new.diagnostics["wells_honoured"].tolist() == [20, 20]


@pytest.mark.parametrize("release", [SECOND])
def test_a_stored_ensemble_takes_a_new_well_and_another_step_of_history_matching(kept):
    model = lithogen.load("strebelle")
    placed = model.update(lithogen.Ensemble.load("placed.npz"), [(205, 305, 1)])
    assert placed.provenance["start"] == 5
    assert placed.diagnostics["wells_honoured"].tolist() == [4, 4]
    matched = lithogen.Ensemble.load("assimilated.npz")
    predicted = matched.facies[:, 8:16, 12:20].mean(axis=(1, 2))[:, None]
    steps = model.assimilate(matched, predicted, [0.8], error=0.1).provenance["assimilation"]
    assert [step["left_out"] for step in steps] == [[1], []]


@pytest.mark.parametrize(("release", "more"), [(FIRST, {}), (SECOND, {"azimuth": 60})])
def test_a_spool_resumes_and_keeps_its_realizations(more, kept):
    stored = np.fromfile("spool/cells.bin", np.int8).reshape(3, 24, 32)
    journal = Path("spool/rows.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    model = lithogen.load("strebelle", "onnx-cpu")
    ensemble = model.condition("wells.csv", GRID, 3, spool="spool", resume=True, **more)
    np.testing.assert_array_equal(ensemble.facies[:2], stored[:2])
    assert ensemble.diagnostics["wells_honoured"].tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("release", "command"), [(FIRST, record.TRAIN), (SECOND, record.TRAIN_LAYERED)]
)
def test_a_trained_folder_opens_in_torch_and_its_checkpoint_resumes(command, kept, capsys):
    own = lithogen.Ensemble.load("own.npz")
    model = lithogen.load("model", "torch-cpu")
    same_cells(model.decode(own.latents, own.grid, own.wells).cells, own.cells)
    assert import_module("train.command").main([*command, "--images", "48", "--no-export"]) == 0
    assert "Resuming after 32 images" in capsys.readouterr().out
    assert json.loads(Path("model/manifest.json").read_text())["training"]["images"] == 48


@pytest.mark.parametrize("release", [SECOND])
def test_an_exported_layered_folder_takes_new_wells(kept):
    wells = [(9, 3, z + 0.5, z // 3) for z in range(8)]
    ensemble = lithogen.load("exported", "onnx-cpu").condition(wells, (20, 16, 8), 2)
    assert ensemble.provenance["method"] == "default"
    assert ensemble.diagnostics["wells_honoured"].tolist() == [8, 8]
