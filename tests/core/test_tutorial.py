"""The commands of the two tutorials, as the pages have them, with their budgets cut."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from lithogen import Ensemble
from lithogen.cli import main as lithogen
from train.command import main as train

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "own-image.md").read_text()
COUNT = 3
PROGRAMS = {
    "python -m train": (train, "--images 160 --width 0.25"),
    "lithogen condition": (lithogen, f"-n {COUNT}"),
    "lithogen evaluate": (lithogen, "--draws 2 --folds 2"),
    "lithogen": (lithogen, ""),
}
"""How a command starts, what runs it, and the options that are added to make it quick."""


def blocks(language: str, page: str = PAGE) -> str:
    return "".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))


def run(command: str) -> None:
    if command.startswith("mkdir -p "):
        Path(command.removeprefix("mkdir -p ")).mkdir(parents=True)
        return
    program, quick = next(entry for start, entry in PROGRAMS.items() if command.startswith(start))
    arguments = shlex.split(f"{command.removeprefix('python -m ')} {quick}")[1:]
    assert program(arguments) == 0, command


def test_the_field_tutorial_quotes_its_files_and_its_study_takes_a_new_well(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text()
    field = Path(shutil.copytree(ROOT / "examples" / "field", "examples/field"))
    assert blocks("toml", page) in (field / "case.toml").read_text()
    for command in blocks("sh", page).replace("\\\n", " ").splitlines():
        is_whole_run = command.endswith("case.toml")
        run(f"{command} -n 2" if is_whole_run else command)

    old, new = (Ensemble.load(field / "out" / name) for name in ("field.npz", "updated.npz"))
    log = pd.read_csv(field / "new-well.csv")
    cells, inside = new.grid.locate(log[["x", "y", "tvdss"]].to_numpy() * (1, 1, -1))
    codes = log.facies.map({facies.name: facies.code for facies in new.legend}).to_numpy()
    assert inside.all() and (new.facies[:, *cells.T] == codes).all()
    assert (old.facies[:, *cells.T] != codes).any()
    assert (old.facies == new.facies).mean() > 0.8


def test_the_tutorial_leads_from_an_image_to_a_deck_that_honours_the_wells(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    assert Path("examples/wells.csv").read_text().startswith(blocks("csv"))

    for command in blocks("sh").replace("\\\n", " ").splitlines():
        run(command)

    printed = capsys.readouterr().out
    for line in re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE):
        assert re.search(rf"{line} +(good|POOR)", printed)
    for path in re.findall(r"`(out/\S+)`", PAGE):
        assert Path(path).exists()
    folder = Path("out/tutorial")
    grid, rock = re.findall(r"'(.*)' /", blocks("text"))
    assert "ZCORN" in (folder / grid).read_text()
    assert all(keyword in (folder / rock).read_text() for keyword in ("PORO", "PERMX"))
    assert len(list(folder.glob("*.inc"))) == COUNT

    ensemble = np.load(folder / "ensemble.npz")
    wells = np.loadtxt("examples/wells.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    x, y = ((wells[:, :2] - ensemble["grid_origin"]) // ensemble["grid_cell"]).astype(int).T
    assert (ensemble["facies"][:, y, x] == wells[:, 2]).all()
