"""The two whole examples reach their simulators, here on fewer cells and with one member."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

GALLERY = Path(__file__).resolve().parents[2] / "examples" / "gallery"


@pytest.fixture
def printed_by(data, tmp_path, monkeypatch, capsys):
    def run(name, simulator, changes):
        if not shutil.which(simulator):
            pytest.skip(f"{simulator} is not installed")
        for file in GALLERY.glob(f"{name}.*"):
            text = file.read_text("utf-8")
            for old, new in changes.items():
                text = text.replace(old, new)
            (tmp_path / file.name).write_text(text, "utf-8")
        monkeypatch.syspath_prepend(GALLERY)
        monkeypatch.setenv("LITHOGEN_DATA", str(data))
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "out"), "1"])
        runpy.run_path(str(tmp_path / f"{name}.py"), run_name="__main__")
        assert (tmp_path / "out" / f"{name}.png").exists()
        return capsys.readouterr().out

    return run


def test_drogon_keeps_its_pore_volume_from_the_logs_to_opm_flow(printed_by):
    changes = {"[75, 75, 1]": "[150, 150, 1.5]", "6*182.625": "0.1", "residual = { share": "#"}
    printed = printed_by("drogon", "flow", changes)
    fine, flows = (float(n.replace(",", "")) for n in re.findall(r"([\d,]+) m3 in", printed))
    assert flows == pytest.approx(fine, rel=2e-4)


def test_scott_valley_has_nearly_the_same_heads_on_dis_and_on_disv(printed_by):
    changes = {
        "[5, 10]": "[2, 2]",
        "1:15": "1:4",
        "fit scott.toml": "fit scott.toml --model gaussian",
    }
    printed = printed_by("scott", "mf6", changes | {"SPACING = 250": "SPACING = 400"})
    assert float(re.search(r"a median of ([\d.]+) m", printed)[1]) < 3
