import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lithogen
from lithogen import Ensemble, InputError, OutputError
from lithogen.execution.spool import finished
from lithogen.geology.corner_point import CornerPointGrid
from tests.serve.support import assert_same, until
from tests.serve.tiny import tiny_model

COMMAND = "condition w.csv --grid 24 16 -n 5 -o a.npz"


@pytest.fixture(autouse=True)
def wells(elsewhere):
    Path("w.csv").write_text("x,y,facies\n3,4,1\n20,9,0\n")


def assert_same_files(*paths):
    ensembles = [Ensemble.load(path) for path in paths]
    assert_same(*(replace(e, provenance=e.provenance | {"command": ""}) for e in ensembles))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "condition w.csv --grid 24 16 -n 4",
        "sample --model delta --grid 24 16 -n 4",
        "sample --model channels3d --grid 8 8 4 -n 3",
        "decode old.npz",
        "update old.npz w.csv",
    ],
)
def test_an_interrupted_run_leaves_a_file_and_resumes_to_the_same(run, interrupt, command):
    run("sample --grid 24 16 -n 4 -o old.npz")
    interrupt(f"{command} -o a.npz")
    assert len(Ensemble.load("a.npz")) == 2
    status, text = run(f"{command} -o a.npz --resume")
    assert status == 0 and "after 2 realizations" in text
    assert run(f"{command} -o b.npz")[0] == 0
    assert_same_files("a.npz", "b.npz")
    assert sorted(map(str, Path().iterdir())) == ["a.npz", "b.npz", "old.npz", "w.csv"]


def test_a_killed_run_resumes_and_a_running_one_is_not_disturbed(run):
    program = (
        "import sys, time; from lithogen.cli import main; from lithogen.conditioning import Job\n"
        "from lithogen.conditioning.learned import Learned\n"
        "draw, Learned.batch = Job.draw_batch, 1\n"
        "Job.draw_batch = lambda job, i, *m: time.sleep(300) if 3 in i else draw(job, i, *m)\n"
        "main(sys.argv[1:])"
    )
    with subprocess.Popen([sys.executable, "-c", program, *COMMAND.split()]) as process:
        try:
            until(lambda: finished(Path("a.npz.partial")) == 3)
            assert "Another run is writing" in run(f"{COMMAND} --resume")[1]
        finally:
            process.kill()
    Path(".0123abcd.a.npz").write_text("half written")
    assert run(f"{COMMAND} --resume")[0] == run(f"{COMMAND} -o b.npz")[0] == 0
    assert_same_files("a.npz", "b.npz")
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["cells.bin", "latents.bin", "rows.jsonl"])
@pytest.mark.parametrize("end", [b"", b"\x07" * 40])
def test_a_torn_realization_is_drawn_again(run, interrupt, name, end):
    interrupt(COMMAND)
    file = Path("a.npz.partial", name)
    file.write_bytes(file.read_bytes()[:-1] + end)
    assert run(f"{COMMAND} --resume")[0] == run(f"{COMMAND} -o b.npz")[0] == 0
    assert_same_files("a.npz", "b.npz")


def test_another_request_is_refused_and_nothing_is_lost(run, interrupt):
    interrupt(COMMAND)
    before = contents("a.npz.partial")
    for more, message in {
        "": "Go on with --resume",
        "--resume --seed 1": "seed (0, not 1)",
        "--resume -n 6": "count (5, not 6)",
        "--resume --cell 2 2": "grid",
        "--resume --model strebelle": "its model",
        "--resume --method mcmc": "method (default, not mcmc)",
        "--resume --option steps=3": "options",
        "--resume --proportion 0.3": "proportion",
        "--resume --azimuth 30": "azimuth (None, not 30",
    }.items():
        status, text = run(f"{COMMAND} {more}")
        assert status == 1 and message in text, more
    Path("w.csv").write_text("x,y,facies\n3,4,1\n20,9,1\n")
    assert "its wells" in run(f"{COMMAND} --resume")[1]
    assert contents("a.npz.partial") == before


def test_a_corner_point_grid_and_a_map_of_azimuths_count_by_their_values():
    def grid(sag=0):
        top = -100 - np.arange(81.0).reshape(9, 9) / 9
        top[4, 4] -= sag
        return CornerPointGrid.between(lithogen.Grid((8, 8)), top, top - 4, layers=4)

    def sample(grid, azimuth):
        turns = np.linspace(azimuth, 40, 64).reshape(8, 8)
        return model.sample(grid, n=1, azimuth=turns, spool="kept", resume=True)

    model, used = lithogen.load("channels3d"), grid()
    first = sample(used, 30)
    used.locate([(1, 1, -102)])  # What a grid has cached is no part of it.
    assert_same(sample(used, 30).latents, first.latents)
    for changed, name in (((grid(0.5), 30), "grid"), ((grid(), 31), "azimuth")):
        with pytest.raises(InputError, match=f"differs in its {name}"):
            sample(*changed)


def test_another_backend_or_format_version_is_refused(run, interrupt):
    interrupt(COMMAND)
    file = Path("a.npz.partial/run.json")
    stored = json.loads(file.read_text())
    for change, message in (
        ({"provenance": stored["provenance"] | {"backend": "other"}}, "backend (other, not"),
        ({"format_version": 2}, "format version 2"),
        ({"rows": None}, "is damaged"),
    ):
        file.write_text(json.dumps(stored | change))
        assert message in run(f"{COMMAND} --resume")[1]


def test_resume_starts_a_new_run_and_spares_a_finished_one(run):
    assert run(f"{COMMAND} --resume")[0] == 0
    status, text = run(f"{COMMAND} --resume --seed 1")
    assert status == 1 and "nothing to resume" in text


def test_an_interrupt_does_not_cut_short_the_ensemble_that_is_updated(run, interrupt):
    run("sample --grid 24 16 -n 4 -o a.npz")
    interrupt("update a.npz w.csv -o a.npz")
    assert len(Ensemble.load("a.npz")) == 4
    assert run("update a.npz w.csv -o a.npz --resume")[0] == 0


@pytest.mark.parametrize("kind", ["rgb", "many"])
def test_python_gets_the_same_ensemble_from_a_spool(tmp_path, kind):
    model = lithogen.load(tiny_model(tmp_path, kind))
    spooled, held = model.sample(n=3, spool="kept"), model.sample(n=3)
    assert_same(spooled, held)
    assert_same(model.sample(n=3, spool="kept", resume=True), held)
    assert type(spooled.cells.mean(axis=0)) is type(spooled.cells[0]) is np.ndarray
    assert np.isscalar(spooled.cells.max())
    with pytest.raises(OutputError, match="holds other files"):
        model.sample(n=3, spool=tmp_path)
    with pytest.raises(InputError, match="spool"):
        model.sample(n=3, resume=True)
