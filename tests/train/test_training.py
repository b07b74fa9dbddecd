import re
import shutil
import subprocess
import sys
import time
from itertools import chain, repeat

import numpy as np
import pytest
from PIL import Image

import lithogen
from lithogen.models import open_folder
from lithogen.models.targets import Targets
from train import run
from train.command import main
from train.data import objects
from train.gan import checkpoint, loop
from train.gan.levelset import LevelSetGan as Gan
from train.verdict import Judge, Verdict


@pytest.fixture
def image(tmp_path, lenses):
    np.save(tmp_path / "lenses.npy", np.where(lenses((90, 110), [0.6]), 7, 3))
    return tmp_path / "lenses.npy"


def train(image, folder, *options):
    small = "--images", "64", "--width", "0.25"
    return main(["--image", str(image), "-o", str(folder), *small, *options])


def test_a_bare_command_trains_on_object_based_channels(tmp_path, monkeypatch):
    few = objects.fluvial_maps(0, count=4)
    monkeypatch.setattr(objects, "fluvial_maps", lambda seed: few)
    monkeypatch.chdir(tmp_path)
    assert main(["--minutes", "0.002"]) == 0
    assert lithogen.load("runs/fluvial").legend[1].name == "channel"


@pytest.mark.usefixtures("both_precisions")
def test_a_model_keeps_the_codes_and_conditions_before_it_is_exported(image, tmp_path):
    assert train(image, tmp_path / "run") == 0
    assert Image.open(max((tmp_path / "run" / "samples").iterdir())).width > 500
    model = lithogen.load(tmp_path / "run")
    assert np.mean(model.sample((200, 200), 8).facies == 7) == pytest.approx(0.4, abs=0.05)
    ensemble = model.condition([(5, 6, 7), (30, 10, 3)], (40, 20), n=2)
    assert ensemble.provenance["backend"].startswith("torch")
    assert ensemble.facies[:, [6, 10], [5, 30]].tolist() == [[7, 3]] * 2


def test_a_loss_that_is_not_finite_leaves_the_last_good_checkpoint(
    image, tmp_path, monkeypatch, capsys
):
    step = Gan.step
    monkeypatch.setattr(
        Gan, "step", lambda gan, *a: (np.nan, 0) if gan.steps == 2 else step(gan, *a)
    )
    assert train(image, tmp_path / "run") == 1
    assert "not finite" in capsys.readouterr().err
    assert checkpoint.read_record(tmp_path / "run").steps == 2


def test_another_run_or_model_is_never_overwritten(image, tmp_path, capsys):
    assert train(image, tmp_path / "run", "--images", "8") == 0
    assert train(image, tmp_path / "run", "--seed", "1") == 1
    assert "different seed" in capsys.readouterr().err
    shutil.copytree(tmp_path / "run", tmp_path / "model")
    (tmp_path / "model" / checkpoint.FILE).unlink()
    assert train(image, tmp_path / "model") == 1
    assert "already holds a model" in capsys.readouterr().err
    (tmp_path / "run" / checkpoint.FILE).write_bytes(b"cut")
    assert train(image, tmp_path / "run") == 1
    assert "not a readable checkpoint" in capsys.readouterr().err


def test_weights_that_are_not_finite_are_never_saved(image, tmp_path, monkeypatch, capsys):
    step = Gan.step

    def spoil(gan, progress):
        losses = step(gan, progress)
        if gan.steps == 3:
            next(gan.networks["critic"].parameters()).data.fill_(np.nan)
        return losses

    monkeypatch.setattr(Gan, "step", spoil)
    assert train(image, tmp_path / "run") == 1
    assert "last good checkpoint is kept" in capsys.readouterr().err
    assert checkpoint.read_record(tmp_path / "run").steps == 2


@pytest.mark.usefixtures("both_precisions")
def test_a_killed_process_resumes_to_the_same_weights(image, tmp_path):
    options = "--images", "240", "--threads", "1", "--width", "0.25", "--no-export"
    command = sys.executable, "-m", "train", "--image", image, "-o", tmp_path / "parts", *options
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (tmp_path / "parts" / checkpoint.FILE).exists():
            time.sleep(0.01)
        process.kill()
    assert 0 < checkpoint.read_record(tmp_path / "parts").steps < 30
    assert (
        train(image, tmp_path / "parts", *options)
        == train(image, tmp_path / "whole", *options)
        == 0
    )
    assert open_folder(tmp_path / "parts").checksum == open_folder(tmp_path / "whole").checksum


def test_reviews_show_the_measures_and_a_picture_and_leave_the_weights_alone(
    image, tmp_path, monkeypatch, capsys
):
    options = "--images", "40", "--width", "0.1"
    assert train(image, tmp_path / "unseen", *options) == 0
    monkeypatch.setattr(loop, "_REVIEW_STEPS", 2)
    assert train(image, tmp_path / "seen", *options) == 0
    lines = re.findall(r"After (\d+) images: variogram .*%, connectivity", capsys.readouterr().out)
    assert lines == ["16", "32"]
    pictures = sorted(int(path.stem) for path in (tmp_path / "seen" / "samples").iterdir())
    assert pictures == [16, 32, 40]
    assert open_folder(tmp_path / "unseen").checksum == open_folder(tmp_path / "seen").checksum


def test_with_no_budget_a_run_ends_as_long_again_after_its_verdict_is_steady(
    image, tmp_path, monkeypatch
):
    # The third gap is good, but too near its limit to count.
    gaps = chain([0.3, 0.01, 0.09], repeat(0.01))
    monkeypatch.setattr(loop, "_REVIEW_STEPS", 1)
    monkeypatch.setattr(Judge, "__call__", lambda *_: Verdict({"variogram": (next(gaps), "")}, 1))
    monkeypatch.setattr(run, "draw_samples", lambda *_: None)

    def images_after(**budget):
        lithogen.train(image, out=tmp_path / "run", width=0.1, **budget)
        return open_folder(tmp_path / "run").manifest.training["images"]

    assert images_after() == images_after() == 2 * (3 + 4) * 8
    assert images_after(images=128) == 128


def test_a_run_ends_with_a_model_that_conditions_without_torch(image, tmp_path, monkeypatch):
    monkeypatch.setattr("train.api.export_graphs", lithogen.export)
    assert train(image, tmp_path / "run", "--images", "8", "--no-export") == 0
    assert not open_folder(tmp_path / "run").has("generator.onnx")
    assert train(image, tmp_path / "run", "--images", "16") == 0
    model = lithogen.load(tmp_path / "run", "onnx-cpu")
    assert model.condition([(5, 6, 7), (30, 10, 3)], (40, 20), n=1).facies[0, 6, 5] == 7


def test_a_model_that_cannot_be_exported_is_kept(image, tmp_path, monkeypatch, capsys):
    def refuse(folder, note):
        raise lithogen.ModelError("The generator disagrees with torch.")

    monkeypatch.setattr("train.api.export_graphs", refuse)
    assert train(image, tmp_path / "run", "--images", "8") == 0
    assert "could not be exported. The generator disagrees" in capsys.readouterr().err
    assert lithogen.load(tmp_path / "run").sample((8, 8), 1).facies.shape == (1, 8, 8)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_model_records_the_targets_that_it_trained_on(image, tmp_path, monkeypatch, continuous):
    used, make = [], run.patches_by_plane
    monkeypatch.setattr(run, "patches_by_plane", lambda *a: used.append(a[1]) or make(*a))
    lithogen.train(image, out=tmp_path / "run", images=8, width=0.1, continuous=continuous)
    assert used == [Targets.of_model(open_folder(tmp_path / "run").manifest)]


def test_a_range_of_net_to_gross_needs_the_layered_generator(tmp_path, monkeypatch, capsys):
    few = objects.reservoir_volumes("fluvial3d", 0, count=1)
    monkeypatch.setattr(objects, "training_data", lambda *_: few)
    assert main(["--objects", "fluvial3d", "--preset", "volume", "-o", f"{tmp_path}/run"]) == 1
    assert "Leave out --preset, and any --from" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_messages_name_keywords_in_python_and_options_in_the_command(image, capsys):
    with pytest.raises(lithogen.InputError, match=r"`start_from` decides .* Drop `preset`"):
        lithogen.train(image, start_from="strebelle", preset="lean")
    assert main(["--image", str(image), "--from", "strebelle", "--preset", "lean"]) == 1
    assert "--from decides the networks' sizes. Drop --preset" in capsys.readouterr().err


def test_the_first_limit_reached_ends_a_budget():
    assert loop.Budget(minutes=2, images=100).used(seconds=30, images=50) == 0.5
    assert loop.Budget(minutes=1).used(seconds=90, images=50) == 1
