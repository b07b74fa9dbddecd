"""The default GAN: non-saturating loss, lazy R1 penalty, averaged generator weights."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from lithogen.models import GridLayout
from lithogen.networks.levelset import NORMAL, Generator, SectionCritics, patch_points
from train.data.patches import Patches
from train.data.planes import PLANES, TrainingData, in_plane
from train.gan import transfer
from train.gan.augment import TextureCritic, distorted, with_blur
from train.gan.base import Gan, fast_bfloat16, noise
from train.gan.evenness import Evenness
from train.gan.matching import Matching, TrendMeans, has_steady_crops
from train.gan.plan import BLUR, Plan
from train.gan.presets import Preset
from train.gan.processes import Processes
from train.gan.shortcuts import first_layer, layered_body, random_cuts

_AVERAGE_OVER = 500
"""Steps that the averaged generator remembers."""
_BATCHES_FOR_NORMS = 60


class LevelSetGan(Gan):
    """In 3D, each plane has its own critic, which sees random cuts of the generated volumes."""

    def __init__(
        self,
        data: TrainingData,
        preset: Preset,
        plan: Plan,
        patches: Mapping[str, Patches],
        seed: int,
        processes: Processes,
    ) -> None:
        super().__init__(patches, seed, processes)
        self._preset, self._plan, self.batch = preset, plan, preset.batch * processes.size
        self._count = preset.batch if data.axes == 2 else preset.volumes
        self._bfloat16 = fast_bfloat16(processes.device)
        self._trends, self._keep_noise = data.trend_quantiles(), data.trend is None
        drawing: dict[str, Any] = {
            "latent_channels": preset.latent_channels,
            "stages": preset.stages,
            "scale": plan.scale,
            "fields": data.fields,
        } | ({"layered": True} if preset.layers else {})
        blur = BLUR if plan.scarce else 0
        judging = {plane: _critic(preset, plan, plane, data.fields, blur) for plane in patches}
        self._patch = {
            plane: patch_points(critic["strides"]) * np.array(critic["scale"])
            for plane, critic in judging.items()
        }
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            generator = Generator(**drawing)
            self._critics = SectionCritics(judging)
            gain = 3 / preset.sharpness if data.facies else 1.0
            self._textures = nn.ModuleDict(
                {plane: TextureCritic(data.fields, gain) for plane in patches if plan.scarce}
            )
            self._projections = nn.ModuleDict(
                {p: nn.Conv2d(c["widths"][-1], 2, 1) for p, c in judging.items() if self.trended}
            )
        self._generator = generator
        self.networks = {"generator": generator, "critic": self._critics}
        if self.trended:
            self.networks["critic"] = nn.ModuleList([self._critics, self._projections])
        if plan.scarce:
            self.networks["texture"] = self._textures
        self._optimize(betas=(0.0, 0.99))
        self.networks["average"] = copy.deepcopy(generator).requires_grad_(False)
        matched = bool(preset.matching) and has_steady_crops(data, patches, seed)
        self._matching = nn.ModuleDict(
            {p: Matching(data, p, patches[p], seed) for p in patches if matched}
        ).to(self.device)
        self.networks["matching"] = self._matching
        self._evenness = nn.ModuleDict()
        if matched and "xy" in patches:
            self._evenness["xy"] = Evenness(data.fields, generator.stride[-2:])
        self.networks["evenness"] = self._evenness.to(self.device)
        self._means = {
            p: TrendMeans(patches[p], seed).to(self.device) for p in patches if data.trend
        }

        least = np.zeros(data.axes, int)
        for plane, patch in self._patch.items():
            least[[*PLANES[plane]]] = np.maximum(least[[*PLANES[plane]]], patch + blur)
        span = tuple(4 * cells for cells in plan.scale)
        self.layout = GridLayout(
            preset.latent_channels,
            generator.stride,
            generator.trim,
            tuple(least.tolist()),
            data.fields,
            span,
        )
        judging = {plane: {**settings, "blur": blur} for plane, settings in judging.items()}
        self.settings = {
            "generator": {"kind": "levelset_generator", **drawing},
            "critic": {"kind": "patch_critic", **judging["xy"]}
            if data.axes == 2
            else {"kind": "section_critics", "planes": judging},
        }

    @property
    def trended(self) -> bool:
        return bool(len(self._trends))

    def start_from(self, source: nn.ModuleDict) -> None:
        """Take the weights of a model's networks, as far as they fit."""
        generator: Any = source["generator"]
        for weight in generator.head.parameters():
            weight *= generator.sharpness
        for name in ("generator", "average"):
            transfer.copy_weights(generator, self.networks[name])
        critics = source["critic"]
        theirs = critics if isinstance(critics, SectionCritics) else {"xy": critics}
        for plane, critic in self._critics.items():
            if plane in theirs:
                transfer.copy_weights(theirs[plane], critic)

    def step(self, progress: float) -> tuple[float, float]:
        preset = self._preset
        rng = self._rng()
        for optimizer in self.optimizers.values():
            optimizer.param_groups[0]["lr"] = preset.learning_rate * min(1, 2 * (1 - progress))
        real = self._real(rng, preset.batch)
        fake, other_losses = self._fake(rng)
        fields = self.layout.fields
        plain = [{p: crops[:, :fields] for p, crops in both.items()} for both in (real, fake)]

        if matching := dict(self._matching):
            other_losses = other_losses + preset.matching * _mean(
                Matching.__call__, matching, plain[1]
            )
        if textures := dict(self._textures):
            self._descend("texture", _mean(_critic_loss, textures, *plain))
            other_losses = other_losses + _mean(_generator_loss, textures, plain[1])
            real, fake = ({p: distorted(x, rng) for p, x in both.items()} for both in (real, fake))

        critics = {plane: partial(self._score, plane) for plane in self._critics}
        self.networks["critic"].requires_grad_(True)
        critic_loss = _mean(_critic_loss, critics, real, fake)
        penalty = _mean(_r1, critics, real) if self.steps % preset.r1_every == 0 else 0.0
        self._descend("critic", critic_loss + preset.r1_gamma / 2 * preset.r1_every * penalty)

        self.networks["critic"].requires_grad_(False)
        generator_loss = _mean(_generator_loss, critics, fake)
        self._descend("generator", generator_loss + other_losses)

        self.steps += 1
        weight = max(1 / _AVERAGE_OVER, 10 / (10 + self.steps))
        means = self.networks["average"].parameters()
        for mean, new in zip(means, self._generator.parameters(), strict=True):
            mean.lerp_(new.detach(), weight)
        return generator_loss.item(), critic_loss.item()

    @torch.no_grad()
    def generator(self) -> nn.Module:
        """The averaged generator, with its batch statistics measured again."""
        generator, rng = copy.deepcopy(self.networks["average"]), np.random.default_rng(self.seed)
        batches = min(_BATCHES_FOR_NORMS, self.steps)
        torch.optim.swa_utils.update_bn((self._latent(rng)[0] for _ in range(batches)), generator)
        return generator.eval()

    def critic(self) -> nn.Module:
        critic = self._critics["xy"] if self.layout.axes == 2 else self._critics
        return with_blur(critic) if self._plan.scarce else critic

    def _latent(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """For fields a little larger than a crop, and the trend of each, which is one value."""
        generator, plan = self._generator, self._plan
        sides = zip(plan.crop, plan.scale, generator.stride, generator.trim, strict=True)
        points = (-(-(crop + scale - 1 + trim) // stride) for crop, scale, stride, trim in sides)
        latent = noise(rng, (self._count, self._preset.latent_channels, *points), self.device)
        if not self.trended:
            return latent, latent.new_zeros(self._count)
        # Batch norm would cancel a trend that the whole batch shares, so they are spread evenly.
        half = (np.arange(self._count // 2) + rng.random()) / self._count
        trends = latent.new_tensor(np.quantile(self._trends, np.hstack([half, 1 - half])))
        latent[:, -1] *= self._keep_noise
        latent[:, -1] += trends.view(-1, *[1] * len(plan.crop))
        return latent, trends

    def _fake(self, rng: np.random.Generator) -> tuple[dict[str, Tensor], Tensor | float]:
        """Crops at a random offset, lest the critic lock onto the stride, and a trend's loss."""
        generator, (latent, trends) = self._generator, self._latent(rng)
        with torch.autocast(self.device.type, torch.bfloat16, self._bfloat16):
            body = partial(layered_body, generator.body) if self._preset.layers else generator.body
            features = body(latent).to(latent.dtype)
        crops, loss = {}, latent.new_zeros(())
        for plane in self.patches:
            if features.ndim == 4:
                level = generator.head(features)
            else:
                each = self._preset.batch // self._count
                level = random_cuts(generator.head, features, NORMAL[plane], each, rng)
            if plane in self._evenness:
                loss = loss + self._evenness[plane](level.tanh())
            rows, columns = in_plane(self._plan.crop, plane)
            y, x = rng.integers(np.subtract(level.shape[2:], (rows, columns)) + 1)
            crops[plane] = level[..., y : y + rows, x : x + columns].tanh()
            if self.trended:
                trend = trends.repeat_interleave(len(level) // self._count).view(-1, 1, 1, 1)
                crops[plane] = torch.cat([crops[plane], trend.expand(-1, 1, rows, columns)], 1)
                if plane in self._means:
                    loss = loss + self._means[plane](level, trend.flatten())
        return crops, loss

    def _score(self, plane: str, images: Tensor) -> Tensor:
        """A trend enters as a projection (Miyato and Koyama 2018), on itself and on its square."""
        critic: Any = self._critics[plane]
        with torch.autocast(self.device.type, torch.bfloat16, self._bfloat16):
            first = first_layer(critic.body[0], images[:, : self.layout.fields])
            features = critic.body[1:-1](first)
            score: Tensor = critic.body[-1](features).float()
            if not self.trended:
                return score
            slopes = self._projections[plane](features).float()
        sides = zip(self._patch[plane] // 2, images.shape[2:], score.shape[2:], strict=True)
        rows, columns = (np.linspace(half, n - half, count, dtype=int) for half, n, count in sides)
        trend = images.detach()[:, -1:, rows[:, None], columns]
        return score + trend * (slopes[:, :1] + trend * slopes[:, 1:])


def _critic(preset: Preset, plan: Plan, plane: str, fields: int, blur: int) -> dict[str, Any]:
    """The settings of a plane's critic. Map view gets the wider one, if a crop holds its patch."""
    scale, crop = in_plane(plan.scale, plane), in_plane(plan.crop, plane)
    widths, strides = preset.critic_widths, preset.critic_strides
    fits = (patch_points(preset.map_strides) * np.array(scale) + blur <= crop).all()
    if plane == "xy" and preset.map_strides and fits:
        widths, strides = preset.map_widths, preset.map_strides
    return {"widths": widths, "strides": strides, "scale": scale, "fields": fields}


Score = Callable[[Tensor], Tensor]


def _mean(
    loss: Callable[..., Tensor], critics: Mapping[str, Any], *batches: Mapping[str, Tensor]
) -> Tensor:
    """Of a loss over the planes."""
    losses = [loss(critic, *(batch[p] for batch in batches)) for p, critic in critics.items()]
    return torch.stack(losses).mean()


def _critic_loss(score: Score, real: Tensor, fake: Tensor) -> Tensor:
    real_score, fake_score = score(torch.cat([real, fake.detach()])).chunk(2)
    return softplus(-real_score).mean() + softplus(fake_score).mean()


def _generator_loss(score: Score, fake: Tensor) -> Tensor:
    return softplus(-score(fake)).mean()


def _r1(score: Score, real: Tensor) -> Tensor:
    """The gradient penalty of Mescheder et al. (2018), for each of the critic's patches."""
    real = real.detach().requires_grad_()
    scores = score(real)
    (gradient,) = torch.autograd.grad(scores.sum(), real, create_graph=True)
    return gradient.square().sum() / scores.numel()
