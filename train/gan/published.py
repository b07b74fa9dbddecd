"""The GANs of three papers, each with its own loss and optimizer."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lithogen.models import FixedLayout
from lithogen.networks.levelset import NORMAL
from lithogen.networks.store import build
from train.data.patches import Patches
from train.data.planes import TrainingData
from train.gan import adversarial
from train.gan.base import Gan, Losses, noise
from train.gan.hardware import Processes, seeded
from train.gan.presets import Published

_MOST_WEIGHT = 0.01
"""The critic's weights are clipped to this, in the Wasserstein GAN of Arjovsky et al. (2017)."""
_PENALTY_WEIGHT = 10.0
"""The weight of the gradient penalty, lambda in equation 1 of Coiffier et al. (2020)."""


class PublishedGan(Gan):
    """A GAN that draws one size from one latent vector, and learns from plain indicators."""

    def __init__(
        self,
        data: TrainingData,
        preset: Published,
        patches: Mapping[str, Patches],
        seed: int,
        processes: Processes,
    ) -> None:
        super().__init__(patches, seed, processes)
        self._preset = preset
        self.batch = preset.batch * preset.critic_steps * processes.size
        self.layout = FixedLayout((preset.latent, *[1] * data.axes), preset.field, data.fields)
        sizes = {"width": preset.width, "fields": data.fields}
        self.settings = {
            name: {"kind": f"{preset.networks}_{name}", **sizes} for name in ("generator", "critic")
        }
        if data.axes == 3:
            self.settings["critic"]["planes"] = list(patches)
        with seeded(seed):
            self.networks = {name: build(settings) for name, settings in self.settings.items()}
        adam = partial(torch.optim.Adam, lr=preset.learning_rate, betas=preset.betas, fused=True)
        self._add_optimizers(lambda _, weights: adam(weights))
        critic = self.networks["critic"]
        self._score = critic if data.axes == 2 else critic.get_submodule("body")

    def step(self, progress: float) -> Losses:
        preset, rng = self._preset, self._rng()
        self._score.requires_grad_(True)
        for _ in range(preset.critic_steps):
            real = torch.cat(list(self._real_crops(rng, preset.batch).values()), dim=1)
            with torch.no_grad():
                fake = self._fake_crops(rng)
            loss = critic_loss(preset.loss, self._score, real, fake, rng)
            self._descend("critic", loss)
            if preset.loss == "wasserstein":
                for weight in self._score.parameters():
                    weight.data.clamp_(-_MOST_WEIGHT, _MOST_WEIGHT)

        self._score.requires_grad_(False)
        scores = self._score(self._fake_crops(rng))
        if preset.loss == "standard":
            generator_loss = adversarial.generator_loss(scores)
        else:
            generator_loss = (-scores).mean()  # The Wasserstein generator's, L = -E D(G(z)).
        self._descend("generator", generator_loss)
        self.steps += 1
        return Losses(generator_loss.item(), loss.item())

    def generator(self) -> nn.Module:
        return copy.deepcopy(self.networks["generator"]).eval().requires_grad_(False)

    def critic(self) -> nn.Module:
        return self.networks["critic"]

    def _fake_crops(self, rng: np.random.Generator) -> Tensor:
        """Generate maps, or of each volume one random cut in each plane, stacked as channels."""
        generator: Any = self.networks["generator"]
        shape = (self._preset.batch, *self.layout.latent_shape(self._preset.field))
        level = generator(noise(rng, shape, self.device))
        if self.layout.axes == 3:
            stacks = [level.movedim(2 + NORMAL[plane], 1) for plane in self.patches]
            each = np.arange(len(level))
            level = torch.cat([s[each, rng.integers(s.shape[1], size=len(s))] for s in stacks], 1)
        return (generator.sharpness * level).tanh()


def critic_loss(
    kind: str, score: adversarial.Score, real: Tensor, fake: Tensor, rng: np.random.Generator
) -> Tensor:
    """Return the critic's loss of the kind that `Published.loss` names."""
    if kind == "standard":
        return adversarial.critic_loss(score(real), score(fake))
    loss = adversarial.wasserstein_loss(score, real, fake)
    if kind == "wasserstein":
        return loss
    return loss + _PENALTY_WEIGHT * adversarial.gradient_penalty(score, real, fake, rng)
