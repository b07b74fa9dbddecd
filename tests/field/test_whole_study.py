"""One ensemble for a whole study: its zones, members, codes and rock, through every revision."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import roffio

import lithogen
from lithogen import Ensemble, InputError, ModelError, OutputError
from lithogen.cli import main
from lithogen.conditioning import Job
from lithogen.conditioning.learned import Learned
from lithogen.formats.writers import dispatch
from lithogen.messages import Caution
from lithogen.models import open_folder

FLOODPLAIN, CHANNEL, CREVASSE = range(3)
"""The logs' codes. The model has its levee as 1 and its channel as 2."""
CASE = """
realizations = 4
seed = 3

[grid]
size = [40, 16, 12]
origin = [0, 0, -12]
cell = [10, 10, 1]

[wells]
files = ["A.rmswell", "B.rmswell"]
facies = { Floodplain = "background", Channel = "channel", Crevasse = "levee" }

[zones.Upper]
layers = "1:5"
model = "fluvial3d"
options = { steps = 7 }
output = "upper.npz"

[zones.Seal]
layers = "6:7"
fill = "Coal"

[zones.Lower]
layers = "8:12"
model = "fluvial3d"
output = "lower.npz"

[output]
files = ["study.npz", "study.roff"]
porosity = { Coal = 0.01, "*" = "normal:0.25:0.03" }
rock_range = [50, 50, 2]
"""
ROCK = ["--porosity", "Coal=0.01", "*=normal:0.25:0.03", "--rock-range", "50", "50", "2"]


def write_well(name, x, y, log, top=0):
    """An RMS well with one sample a layer, from the top down."""
    head = f"1.0\nOil\n{name} {x} {y}\n1\nFacies DISC 0 Floodplain 1 Channel 2 Crevasse\n"
    rows = [f"{x} {y} {top + layer + 0.5} {code}\n" for layer, code in enumerate(log)]
    Path(f"{name}.rmswell").write_text(head + "".join(rows))
    return f"{name}.rmswell"


def parameters(path):
    """A ROFF file's parameters as roffio reads them: i, j, and k from the bottom up."""
    file = roffio.read(path)
    shape = [file["dimensions"][axis] for axis in ("nX", "nY", "nZ")]
    tags = file["parameter"] if isinstance(file["parameter"], list) else [file["parameter"]]
    return {tag["name"]: np.reshape(tag["data"], shape).T for tag in tags}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_well("A", 25, 35, "112200001122")
        write_well("B", 165, 115, "000110022000")
        Path("case.toml").write_text(CASE)
        assert main(["run", "case.toml"]) == 0
    return folder


@pytest.fixture
def study(made, tmp_path, monkeypatch):
    """The stored study, with a copy of its files as the working folder."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "copy"))
    return Ensemble.load("study.npz")


def test_a_stored_study_has_each_zones_model_request_and_latents(study):
    assert [zone.name for zone in study.zones] == ["Upper", "Seal", "Lower"]
    assert [(facies.code, facies.name) for facies in study.legend] == [
        (FLOODPLAIN, "Floodplain"),
        (CHANNEL, "Channel"),
        (CREVASSE, "Crevasse"),
        (3, "Coal"),
    ]
    assert study.members.tolist() == [0, 1, 2, 3]
    assert study.zones[0].request.options == {"steps": 7}
    again = lithogen.load("fluvial3d").decode(study)
    np.testing.assert_array_equal(again.facies, study.facies)


def test_properties_are_those_of_the_written_file(study):
    assert list(study.properties) == ["porosity"]
    porosity = study.properties["porosity"]
    assert porosity.shape == study.facies.shape
    np.testing.assert_array_equal(porosity[2], parameters("study.roff")["poro_0002"])
    np.testing.assert_array_equal(study.zone("Lower").properties["porosity"], porosity[:, :5])


def test_a_zones_file_has_the_users_codes_and_the_studys_rock(study):
    lower = Ensemble.load("lower.npz")
    assert lower.facies[0, ::-1, 3, 2].tolist() == [0, CHANNEL, CHANNEL, CREVASSE, CREVASSE]
    whole = parameters("study.roff")
    for name, layers in (("upper", slice(7, 12)), ("lower", slice(0, 5))):
        assert main(["decode", f"{name}.npz", *ROCK, "-o", "zone.roff"]) == 0
        alone = parameters("zone.roff")
        for key in ("facies_0003", "poro_0003"):
            np.testing.assert_array_equal(alone[key], whole[key][layers])


@pytest.mark.parametrize("key", ["1", "Channel", "channel"])
def test_rock_goes_to_the_facies_that_the_user_means(study, key):
    assert main(["decode", "lower.npz", "--porosity", f"{key}=0.25", "*=0.1", "-o", "a.roff"]) == 0
    porosity = parameters("a.roff")["poro_0000"]
    np.testing.assert_array_equal(porosity > 0.2, study.facies[0, :5] == CHANNEL)


def test_facies_that_share_a_name_are_one_and_can_be_told_apart_again(tmp_path):
    zone = {"model": "fluvial3d", "names": {"levee": "Sand", "channel": "Sand"}}
    case = {"grid": {"size": [32, 32, 4]}, "zones": {"A": zone | {"output": tmp_path / "a.npz"}}}
    study = lithogen.run(case, n=1)
    command = ["decode", str(tmp_path / "a.npz"), "--codes", "model", "-o", str(tmp_path / "b.npz")]
    assert main(command) == 0
    apart = Ensemble.load(tmp_path / "b.npz").facies
    assert len(study.legend) == 2 and apart.max() == 2
    np.testing.assert_array_equal(apart > 0, study.facies > 0)


def test_a_zones_wells_and_latents_still_serve_its_model(study):
    model, lower = lithogen.load("fluvial3d"), Ensemble.load("lower.npz")
    by_model = model.decode(lower.latents, lower.grid, lower.wells)
    assert by_model.legend == model.legend
    np.testing.assert_array_equal(by_model.facies == 2, lower.facies == CHANNEL)
    np.testing.assert_array_equal(lower.with_codes("model").facies, by_model.facies)


def test_one_model_gives_its_own_codes_and_knows_the_users(study, capsys):
    command = [
        "condition",
        "A.rmswell",
        "--model",
        "fluvial3d",
        "--grid",
        "8",
        "8",
        "12",
        "-n",
        "1",
    ]
    command += ["--origin", "0", "0", "-12", "--cell", "10", "10", "1"]
    command += ["--facies", "Floodplain=background", "Crevasse=levee"]
    assert main([*command, "-o", "one.npz"]) == 0
    assert "2 channel (your 1 Channel)" in capsys.readouterr().out
    assert Ensemble.load("one.npz").facies[0, -1, 3, 2] == 2

    rock = ["--porosity", "Crevasse=0.15", "*=0.3", "-o", "a.roff"]
    assert main(["decode", "one.npz", "--codes", "wells", *rock]) == 0
    written = parameters("a.roff")
    assert written["facies_0000"][-1, 3, 2] == CHANNEL
    np.testing.assert_array_equal(written["poro_0000"] < 0.2, written["facies_0000"] == CREVASSE)
    assert main(["decode", "one.npz", *rock]) == 0
    np.testing.assert_array_equal(parameters("a.roff")["poro_0000"], written["poro_0000"])

    capsys.readouterr()
    assert main(["decode", "one.npz", "--porosity", "1=0.25", "*=0.1", "-o", "a.roff"]) == 0
    assert (
        "warning: Rock properties are given by the model's codes: 1 is levee"
        in capsys.readouterr().err
    )


def test_two_zones_that_are_drawn_apart_have_other_rock(study):
    fields = []
    for name in ("Upper", "Lower"):
        alone = lithogen.load("fluvial3d").sample(study.grid.zone(name), n=1)
        alone.save("a.roff", porosity={"*": "normal:0.25:0.03"})
        fields.append(parameters("a.roff")["poro_0000"].ravel())
    assert abs(np.corrcoef(fields)[0, 1]) < 0.1


def test_a_study_takes_a_new_well_and_keeps_its_rock_elsewhere(study):
    well = write_well("C", 355, 85, "01122", top=7)
    assert main(["update", "study.npz", well, "--seed", "9", "-o", "new.npz"]) == 0
    new = Ensemble.load("new.npz")
    assert new.facies[:, 4::-1, 8, 35].tolist() == [[0, CHANNEL, CHANNEL, CREVASSE, CREVASSE]] * 4
    assert new.diagnostics["wells_honoured"].tolist() == [25] * 4
    np.testing.assert_array_equal(new.facies[:, 5:], study.facies[:, 5:])
    same = new.facies == study.facies
    assert 0.8 < same.mean() < 1
    before, after = (one.properties["porosity"] for one in (study, new))
    np.testing.assert_array_equal(after[same], before[same])
    np.testing.assert_array_equal(lithogen.load("fluvial3d").decode(new).facies, new.facies)
    assert new.zones[0].options == {"steps": 7}


def test_new_wells_may_use_the_names_or_the_codes_of_the_first(study):
    point = (355, 85, -9.5)
    for wells in ([(*point, "Crevasse")], [(*point, 2)], lithogen.Wells([point], [CREVASSE])):
        assert lithogen.update(study.member(1), wells).facies[0, 2, 8, 35] == CREVASSE
    renamed = lithogen.update(study.member(1), [(*point, "Splay")], facies={"Splay": "Crevasse"})
    assert renamed.facies[0, 2, 8, 35] == CREVASSE
    with pytest.raises(InputError, match="Zone Lower"):
        lithogen.update(study, lithogen.Wells([point], [3]))


def test_an_update_keeps_the_settings_of_the_search():
    model = lithogen.load("strebelle")
    first = model.condition([(5, 5, 1)], (32, 32), n=1, options={"steps": 200})
    later = model.update(model.decode(first), [(20, 20, 0)])
    assert later.provenance["options"]["steps"] == 200
    for keywords in ({"method": "nonsense"}, {"start": 5}):
        with pytest.raises(InputError, match="no search"):
            model.decode(first, **keywords)


def test_members_keep_their_rock_when_one_before_them_fails(tmp_path):
    model = lithogen.load("strebelle")
    prior = model.sample((24, 24), n=5, seed=4)
    predicted = prior.facies.mean(axis=(1, 2))[:, None]
    predicted[1] = np.nan
    later = model.assimilate(prior, predicted, [0.3], error=0.1, seed=8)
    assert later.members.tolist() == [0, 1, 2, 3]
    for ensemble, name in ((prior, "a.roff"), (later, "b.roff")):
        ensemble.save(tmp_path / name, porosity={"*": "normal:0.25:0.03"})
    before, after = parameters(tmp_path / "a.roff"), parameters(tmp_path / "b.roff")
    np.testing.assert_array_equal(after["poro_0000"], before["poro_0000"])
    np.testing.assert_array_equal(after["poro_0001"], before["poro_0002"])


def test_a_study_is_assimilated_whole_and_a_failed_member_leaves_a_gap(study):
    predicted = (study.facies == CHANNEL).mean(axis=(1, 2, 3))[:, None]
    predicted[1] = np.nan
    lithogen.assimilate(study, predicted, [0.5], error=0.01).save("later.npz")
    later = Ensemble.load("later.npz")
    assert later.members.tolist() == [0, 2, 3]
    assert later.diagnostics["wells_honoured"].tolist() == [20] * 3
    for layers in (slice(0, 5), slice(7, 12)):
        assert (later.facies[:, layers] != study.facies[[0, 2, 3], layers]).any()
    assert [path.name for path in later.save("a.grdecl")][1:] == [
        f"a_000{number}.grdecl" for number in (0, 2, 3)
    ]
    with pytest.raises(InputError, match=r"no member 1\. Its members are 0, 2 to 3"):
        later.member(1)


@pytest.mark.parametrize(("file", "layers"), [("study.npz", 12), ("lower.npz", 5)])
def test_decode_gives_one_member(study, file, layers):
    assert main(["decode", file, "--realization", "2", *ROCK, "-o", "one.roff"]) == 0
    one, whole = parameters("one.roff"), parameters("study.roff")
    assert "facies_0001" not in one
    for key in ("facies_0002", "poro_0002"):
        np.testing.assert_array_equal(one[key], whole[key][:layers])
    assert main(["decode", file, "--realization", "2", "-o", file]) == 1
    assert len(Ensemble.load(file)) == 4


def test_a_moved_model_is_asked_for_and_can_be_given(tmp_path):
    shutil.copytree(open_folder("channels3d").path, tmp_path / "mine")
    manifest = tmp_path / "mine" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"channels3d"', '"mine"', 1))
    zones = {"Sands": {"model": tmp_path / "mine"}}
    study = lithogen.run({"grid": {"size": [16, 16, 4]}, "zones": zones}, n=1)
    well = [(3, 3, 1.5, "channel")]
    bundled = {"grid": {"size": [8, 8, 4]}, "zones": {"Sands": {"model": "channels3d"}}}
    assert lithogen.update(study, well).facies[0, 1, 3, 3] == 1
    moved = shutil.copytree(tmp_path / "mine", tmp_path / "moved")
    manifest.unlink()
    with pytest.raises(ModelError, match="zone Sands"):
        lithogen.update(study, well)
    with pytest.raises(ModelError, match="No zone was made by fluvial"):
        lithogen.update(lithogen.run(bundled, n=1), well, model="fluvial")
    assert lithogen.update(study, well, model=moved).facies[0, 1, 3, 3] == 1


def test_a_continuous_study_is_stored_and_takes_a_new_measurement(tmp_path):
    case = {"grid": {"size": [32, 24]}, "zones": {"Delta": {"model": "delta", "tolerance": 2}}}
    case["wells"] = {"files": [(4, 5, 80), (20, 9, 120)]}
    case["wells"]["files"] = np.array(case["wells"]["files"])
    lithogen.run(case, n=2, output=tmp_path / "a.npz")
    study = lithogen.update(Ensemble.load(tmp_path / "a.npz"), [(10, 20, 100)])
    assert study.tolerances == (2,)
    found = study.values[:, [5, 9, 20], [4, 20, 10]]
    np.testing.assert_allclose(found, [[80, 120, 100]] * 2, atol=2.001)


def test_notes_are_not_warnings(study):
    assert any("fill" in note for note in study.notes)
    assert all(isinstance(warning, Caution) for warning in study.warnings)
    assert not any("Blocked" in warning for warning in study.warnings)


def test_a_zone_has_only_its_own_warnings(study, monkeypatch):
    draw = Job.draw_batch

    def strained(job, indices, *more):
        """Row 0 is well A, and row 9 is well B."""
        row = 0 if job.request.grid.zones[0].name == "Upper" else 9
        return [replace(one, strained=(row,)) for one in draw(job, indices, *more)]

    monkeypatch.setattr(Job, "draw_batch", strained)
    lithogen.run("case.toml", n=1)
    for file, wells in (("study", ("A", "B")), ("upper", ("A",)), ("lower", ("B",))):
        assert [warning.wells for warning in Ensemble.load(f"{file}.npz").warnings] == [wells]


@pytest.fixture
def interrupt(monkeypatch):
    """Runs a command with Ctrl-C at the third realization of its first zone."""
    draw = Job.draw_batch

    def drawn(job, indices, *more):
        if 2 in indices:
            raise KeyboardInterrupt
        return draw(job, indices, *more)

    def interrupt(*command):
        with monkeypatch.context() as patch:
            patch.setattr(Job, "draw_batch", drawn)
            patch.setattr(Learned, "batch", 1)
            assert main(command) == 130

    return interrupt


def test_an_interrupted_study_writes_its_finished_members_and_resumes(study, interrupt):
    interrupt("run", "case.toml", "-o", "part.npz")
    np.testing.assert_array_equal(Ensemble.load("part.npz").facies, study.facies[:2])
    assert main(["run", "case.toml", "-o", "part.npz"]) == 1
    assert main(["run", "case.toml", "-o", "part.npz", "--resume"]) == 0
    whole = Ensemble.load("part.npz")
    np.testing.assert_array_equal(whole.facies, study.facies)
    np.testing.assert_array_equal(whole.seeds, study.seeds)
    assert not list(Path().glob("*.partial"))


def test_a_resume_is_refused_after_connected_wells_swapped_names(study, interrupt, capsys):
    case = 'grid.size = [48, 32]\nwells.files = "w.csv"\noutput.files = "map.npz"\n'
    Path("map.toml").write_text(
        case + 'zones.Z = { model = "strebelle", disconnect = [["A", "B"]] }'
    )
    wells = "well,x,y,facies\n{},4,4,1\n{},40,28,1\n{},44,4,1\n"
    Path("w.csv").write_text(wells.format(*"ABC"))
    interrupt("run", "map.toml", "-n", "3")
    assert main(["run", "map.toml", "-n", "3", "--resume", "--check"]) == 0
    Path("w.csv").write_text(wells.format(*"ACB"))
    for more in (["--check"], []):
        capsys.readouterr()
        assert main(["run", "map.toml", "-n", "3", "--resume", *more]) == 1
        assert "differs in its well names" in capsys.readouterr().err


def test_a_disk_that_fills_at_a_later_output_leaves_every_old_file(study, monkeypatch):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    write = dispatch.npz.write

    def until_full(ensemble, path):
        if "lower" in path.name:
            raise OSError(28, "No space left on device")
        write(ensemble, path)

    monkeypatch.setattr(dispatch.npz, "write", until_full)
    with pytest.raises(OutputError, match="No space"):
        lithogen.run("case.toml", n=1, seed=5)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_disk_check_adds_up_the_outputs(study, monkeypatch):
    one = dispatch.output_bytes(Path("a.roff"), (), study.grid, 4, porosity={"*": "normal:0.2:0.1"})
    usage = shutil.disk_usage(".")._replace(free=int(1.6 * one))
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    assert main(["run", "case.toml", "--check", "-o", "a.roff"]) == 0
    assert main(["run", "case.toml", "--check", "-o", "a.roff", "-o", "b.roff"]) == 1


def test_no_job_removes_a_folder_that_another_may_be_about_to_use(study, monkeypatch):
    assert main(["run", "case.toml", "--check", "-o", "runs/a/m0.grdecl"]) == 0
    assert not Path("runs").exists()
    removed, rmdir = [], Path.rmdir
    monkeypatch.setattr(Path, "rmdir", lambda path: removed.append(path.name) or rmdir(path))
    assert main(["run", "case.toml", "--realization", "0", "-o", "runs/a/m0.grdecl"]) == 0
    assert Path("runs/a/m0.grdecl").exists() and not {"runs", "a"} & set(removed)


def test_only_a_key_that_takes_a_path_is_one(study):
    from lithogen.study.case import read_case

    Path("sub").mkdir()
    Path("sub/top").touch()
    case = 'grid = { top = 0, base = "base", layering = "top" }\nzones.A.fill = "top"\n'
    Path("sub/case.toml").write_text(case + 'wells = { files = "top", sheet = "Logs.final" }')
    read = read_case("sub/case.toml")
    assert (read.grid["layering"], read.wells["sheet"]) == ("top", "Logs.final")
    assert Path(read.grid["base"]) == Path("sub/base")
