"""Short seeded runs that have to learn something, and the parts that help them to."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy import ndimage

import lithogen
from lithogen.models import coding, open_folder, targets
from lithogen.networks.store import load_networks
from train.api import train
from train.data.planes import TrainingData
from train.gan import levelset, transfer

pytestmark = pytest.mark.usefixtures("elsewhere")


def verdict(folder):
    return open_folder(folder).manifest.training["verdict"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gan_learns_lenses_and_with_its_loss_reversed_does_not(sign, lenses, monkeypatch):
    loss = levelset.generator_loss
    monkeypatch.setattr(levelset, "generator_loss", lambda scores: sign * loss(scores))
    np.save("image.npy", lenses((400, 400), [0.7], (1.2, 5)))
    train("image.npy", out="run", images=1600, preset="lean", width=0.3, threads=1)
    assert (verdict("run")["variogram"] < 0.2) == (sign == 1), verdict("run")


def test_a_trend_is_learned_in_the_last_latent_channel(lenses):
    ramp = np.tile(np.linspace(10, 30, 400), (400, 1))
    field = lenses((400, 400), spread=1.5)
    np.save("image.npy", (field / field.std() > (20 - ramp) / 7).astype(int))
    np.save("depth.npy", ramp)
    train("image.npy", out="run", trend="depth.npy", images=1600, width=0.3, threads=1)
    folder = open_folder("run")
    assert (folder.manifest.trend["low"], folder.manifest.trend["high"]) == (10, 30)
    latent = torch.randn(2, 8, 30, 30, generator=torch.Generator().manual_seed(0))
    latent[0, -1], latent[1, -1] = -0.7, 0.7
    shares = (load_networks(folder)["generator"](latent) > 0).float().mean((1, 2, 3))
    np.testing.assert_allclose(shares, [0.16, 0.84], atol=0.15)


def test_generated_maps_have_the_trend_of_real_crops_and_are_matched(lenses, monkeypatch):
    latents, forward = [], levelset.LevelSetGan._latent
    monkeypatch.setattr(
        levelset.LevelSetGan, "_latent", lambda *a: latents.append(forward(*a)) or latents[-1]
    )
    ramp = np.tile(np.linspace(0, 1, 101), (300, 1))
    train(lenses(ramp.shape, [0.5], 1.2), out="run", trend=ramp, images=8, width=0.1)
    assert any(key.startswith("matching.xy") for key in load_file("run/checkpoint.safetensors"))
    latent, trends = latents[0]
    # The trend runs from -1 to 1 over 100 cells, and is mirrored at the image's borders.
    assert trends.diff(dim=2).abs().median() == pytest.approx(0.02, abs=1e-4)
    assert trends.mean((1, 2)).diff().min() >= 0 and trends.min() < -0.9 < 0.9 < trends.max()
    # A latent point stands over cell 8 i + 4 - trim / 2, for the stride of 8.
    first = 4 - open_folder("run").manifest.layout.trim[1] // 2
    cells = (first + 8 * np.arange(latent.shape[-1])).clip(0, trends.shape[-1] - 1)
    torch.testing.assert_close(latent[:, -1, 0], trends[:, 0, cells])


def test_a_start_from_a_bundled_model_has_its_geology_at_once(lenses):
    np.save("image.npy", lithogen.load("strebelle").sample((300, 300), 1).facies[0])
    train("image.npy", out="warm", start_from="strebelle", images=80, threads=1)
    train("image.npy", out="cold", preset="map", images=80, threads=1)
    assert verdict("warm")["variogram"] < verdict("cold")["variogram"] / 2
    np.save("three.npy", lenses((90, 90), [0.3, 0.6], 1.5))
    assert len(train("three.npy", start_from="strebelle", images=8).legend) == 3
    with pytest.raises(lithogen.InputError, match="channels3d is 3D"):
        train("three.npy", out="other", start_from="channels3d")


def test_a_run_starts_by_itself_from_a_bundled_model_that_is_like_the_image(lenses, capsys):
    along_y = lithogen.load("strebelle").sample((300, 300), 1).facies[0].T
    train(along_y, out="channels", images=8)
    assert "starts from the bundled model strebelle" in capsys.readouterr().out
    assert verdict("channels")["variogram"] < 0.3
    train(along_y, out="channels", images=16)
    assert open_folder("channels").manifest.training["started_from"] == "strebelle"
    train(lenses((200, 200), [0.5], 12), out="lenses", images=8)
    assert "started_from" not in open_folder("lenses").manifest.training


def test_a_transposed_model_draws_and_scores_the_transposed_volume():
    networks = load_networks(open_folder("fluvial3d"))
    swapped, latent = transfer.transposed(networks), torch.randn(1, 8, 24, 14, 15)
    level = networks["generator"](latent)
    torch.testing.assert_close(swapped["generator"](latent.mT), level.mT, atol=1e-4, rtol=0)
    scores = dict(zip(networks["critic"], networks["critic"](level)[0], strict=True))
    theirs = dict(zip(swapped["critic"], swapped["critic"](level.mT)[0], strict=True))
    turned = {"xy": theirs["xy"], "xz": theirs["yz"], "yz": theirs["xz"]}
    torch.testing.assert_close(turned, scores, atol=1e-4, rtol=0)


def test_a_volumes_target_keeps_the_facies_and_measures_distance_in_3d(lenses):
    index = lenses((20, 30, 40), [0.3, 0.5, 0.8], (1, 3, 3))
    level = targets.volume_level_sets(np.ma.asarray(index[None]), 3, (1, 4, 4), 0, 2)
    np.testing.assert_array_equal(coding.facies_index(level), index)
    box = np.zeros((1, 9, 21, 21), int)
    box[0, 4, 10, 10] = 1
    level = targets.volume_level_sets(np.ma.asarray(box), 1, (1, 4, 2), 0, 2)[0]
    # To the near corner of the one cell: half a layer of 4, 2.5 rows of 1 and 1.5 columns of 2.
    assert level[5, 13, 8] == pytest.approx(-np.tanh(0.4 * np.hypot(2, np.hypot(2.5, 3))), abs=2e-3)


def test_scattered_gaps_are_filled_and_wide_ones_are_not(lenses):
    index = lenses((100, 100), [0.6])
    missing = np.random.default_rng(0).random(index.shape) < 0.3
    missing[20:40, 50:70] = True
    image = np.ma.masked_array(np.where(missing, 0, index)[None], missing[None])
    (mended,) = TrainingData("image", {"xy": [image]}).without_small_gaps().planes["xy"]
    assert mended.mask[0, 20:40, 50:70].all() and ndimage.label(mended.mask[0])[1] == 1
    assert np.ma.mean(mended[0] == index) > 0.97
    np.save("image.npy", np.where(missing, np.nan, index))
    model = train("image.npy", images=16, width=0.25)
    assert model.legend[1].proportion == pytest.approx(index[~missing].mean(), abs=1e-6)
