"""Proportions, vertical curves and maps are followed, or the run says by how much they are not."""

from dataclasses import replace

import numpy as np
import pytest

import lithogen
from lithogen import Grid, InputError
from lithogen.cli import main
from lithogen.formats.points.curves import read_curves
from lithogen.geology import Facies
from lithogen.models import ModelFolder, open_folder
from lithogen.statistics.topology import dead_ends

RAMP = np.tile(np.linspace(0.12, 0.48, 128), (128, 1))
LEGEND = (Facies(0, "shale", 0.6), Facies(3, "levee", 0.1), Facies(5, "channel", 0.3))
BOX = Grid((8, 8, 4), origin=(0, 0, -108), cell=(1, 1, 2))


def fifths(misses):
    return [part.mean() for axis in (0, 1) for part in np.array_split(misses, 5, axis)]


def test_a_learned_range_shifts_the_last_channel_alone_and_keeps_its_noise(tmp_path):
    bundled = open_folder("fluvial3d")
    files = {name: bundled.read(name) for name in bundled.manifest.files}
    ModelFolder.write(tmp_path, replace(bundled.manifest, learned_range=True), files)
    size, means = (48, 48, 12), []
    # The weights are the same, so the second would be wrong if it took the first's measurements.
    for model in map(lithogen.load, ("fluvial3d", tmp_path)):
        ensemble = model.sample(size, 2, proportion=0.4)
        np.testing.assert_allclose((ensemble.facies == 2).mean(axis=(1, 2, 3)), 0.4, atol=0.02)
        decoded = model.decode(ensemble.latents, size, proportion=0.4)
        np.testing.assert_array_equal(decoded.facies, ensemble.facies)
        channels = ensemble.latents.values.swapaxes(0, 1).reshape(8, -1)
        np.testing.assert_allclose(channels.std(axis=1), 1, atol=0.1)
        means.append(channels.mean(axis=1))
    assert np.abs(means[0][:-1]).max() > 0.15
    assert np.abs(means[1][:-1]).max() < 0.05 and means[1][-1] > 0.4


@pytest.mark.parametrize("azimuth", [None, 30])
def test_the_mean_follows_a_ramp_with_whole_channels(model, azimuth):
    ensemble = model.sample((128, 128), 12, probability_map=RAMP, azimuth=azimuth)
    assert np.abs(fifths(ensemble.probability() - RAMP)).max() < 0.03
    plain = model.sample((128, 128), 12, azimuth=azimuth)
    ours, usual = (np.mean([dead_ends(one > 0) for one in e.facies]) for e in (ensemble, plain))
    assert ours < usual + 1


def test_wells_hold_and_a_stored_ensemble_decodes_and_updates(model, honoured, tmp_path):
    truth = model.sample((128, 128), 1, seed=9, probability_map=RAMP).facies[0]
    x, y = np.random.default_rng(0).integers(128, size=(2, 16))
    wells = np.c_[x, y, truth[y, x]]
    model.condition(wells[1:], (128, 128), 10, probability_map=RAMP).save(tmp_path / "a.npz")
    stored = lithogen.Ensemble.load(tmp_path / "a.npz")
    np.testing.assert_array_equal(model.decode(stored).facies, stored.facies)
    updated = model.update(stored, wells[:1])
    assert honoured(updated, wells).all()
    assert np.abs(fifths(updated.probability() - RAMP)).max() < 0.04


def test_the_command_follows_a_vertical_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "vpc.csv").write_text("layer,channel\n1,0.45\n20,0.1\n")
    line = "sample --model channels3d --grid 96 96 20 -n 4 --proportion vpc.csv -o a.npz"
    assert main(line.split()) == 0
    ensemble = lithogen.Ensemble.load("a.npz")
    misses = ensemble.probability().mean(axis=(1, 2)) - np.linspace(0.1, 0.45, 20)
    assert np.abs(misses.reshape(5, 4).mean(axis=1)).max() < 0.04


def test_a_share_out_of_reach_is_reported_with_what_was_reached(model):
    wells = [(x, y, 0) for x in range(0, 32, 2) for y in range(0, 32, 2)]
    ensemble = model.condition(wells, (32, 32), 2, proportion=0.9)
    reached = ensemble.facies.mean(axis=(1, 2)).max()
    assert any("0.90 was asked" in text and f"{reached:.2f}" in text for text in ensemble.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "K,channel\n1,0.4\n4,0.1\n",
        "TVDSS;P_Channel (%)\n107;10\n101;40\n",
        "elevation,5\n-101,0.4\n-107,0.1\n",
        "depth (ft),proportion\n331.365,0.4\n351.05,0.1\n",
    ],
)
def test_a_curve_by_layer_depth_or_elevation(tmp_path, text):
    (path := tmp_path / "c.csv").write_text(text)
    ((code, shares),) = read_curves(path, None, BOX, LEGEND, [].append)
    assert (code, shares) == (5, pytest.approx([0.1, 0.2, 0.3, 0.4], abs=1e-3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layer,sand\n1,0.4\n2,0.1\n", "knows shale"),
        ("layer,channel\n0,0.4\n1,0.1\n", "from 1 at the top"),
        ("layer,channel\n1,0.4\n1,0.1\n", "twice"),
        ("z,channel\n101,0.4\n107,0.1\n", "its sign"),
        ("a,channel\n1,0.4\n2,0.1\n", "named layer"),
    ],
)
def test_an_unclear_curve_is_refused(tmp_path, text, message):
    (path := tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curves(path, None, BOX, LEGEND, [].append)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"proportion": {"sand": 0.2}}, "no facies 'sand'"),
        ({"proportion": {0: 0.7, 1: 0.6}}, "add up to 1.3"),
        ({"probability_map": 100 * RAMP}, "not percentages"),
        ({"trend": 0.5}, "trained with no trend"),
    ],
)
def test_wrong_shares_are_refused_before_any_work(model, data, message):
    with pytest.raises(InputError, match=message):
        model.prepare(None, (128, 128), **data)
