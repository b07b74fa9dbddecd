"""The docs are current and whole, and their examples run."""

import doctest
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image

import lithogen

ROOT = Path(__file__).resolve().parents[2]
build = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "build.py")))
ENTRIES = list(build.entries())
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")]
PAGES += ROOT.glob("lithogen/models/bundled/*/*.md")


def test_every_public_name_is_documented_and_the_built_pages_are_current():
    assert not {entry.name: entry.faults() for entry in ENTRIES if entry.faults()}
    for page, text in {"reference.md": build.reference(), "gallery.md": build.gallery()}.items():
        assert (ROOT / "docs" / page).read_text("utf-8") == text, "Run python docs/build.py."


def test_a_docstring_that_falls_short_is_noticed():
    def function(first, second) -> int: ...

    doc = "Does.\n\nParameters\n----------\nfirst : int\n    Unlike second.\n"
    faults = build.Entry("lithogen.function", function, doc).faults()
    assert faults == ["parameter second", "Returns", "an example"]


@pytest.mark.parametrize("entry", [e for e in ENTRIES if ">>>" in e.doc], ids=lambda e: e.name)
def test_the_example_runs(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"lithogen": lithogen, "np": np}
    example = doctest.DocTestParser().get_doctest(entry.doc, names, entry.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed


@pytest.mark.parametrize("script", build.examples(), ids=lambda script: script.stem)
def test_the_gallery_has_a_small_picture_of_each_script(script):
    assert (ROOT / "docs" / "pictures" / f"{script.stem}.png").stat().st_size < 250_000


@pytest.mark.parametrize(
    "script",
    [s for s in build.examples() if not (build.needs_data(s) or build.needs_simulator(s))],
    ids=lambda s: s.stem,
)
def test_the_gallery_script_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "pictures", "4"])
    runpy.run_path(str(script), run_name="__main__")
    pixels = np.asarray(Image.open(f"pictures/{script.stem}.png").convert("L"))
    assert pixels.shape[1] >= 600 and (pixels < 200).mean() > 0.01


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if re.match(r"https?://", link):
            continue
        path, _, heading = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or ROOT not in target.resolve().parents:
            broken.append(link)
        elif heading and target.suffix == ".md":
            headings = re.findall(r"^#+ (.+)", prose(target), re.M)
            broken += [link] * (heading not in map(build.anchor, headings))
    assert not broken
