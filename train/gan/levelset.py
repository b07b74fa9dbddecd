"""The default GAN, whose generator draws level sets on a grid of any size.

Each step draws a batch of real crops and one of generated crops, and then

1. moves the critic down its logistic loss, and every few steps down its R1 penalty as well;
2. moves the generator down its non-saturating loss, plus the losses on its statistics;
3. adds the generator's weights to a running average, which is the model that is kept.

The critics are 2D. A volume has one for each plane, which sees random cuts (Coiffier et al. 2020).
"""

import copy
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lithogen.models import GridLayout
from lithogen.models.layout import Shape
from lithogen.networks.levelset import NORMAL, Generator, SectionCritics, patch_points
from train.data.patches import Patches
from train.data.planes import PLANES, TrainingData, in_plane
from train.gan import kernels, transfer
from train.gan.adversarial import Score, critic_loss, generator_loss, r1_penalty
from train.gan.artefacts import Evenness
from train.gan.augment import TextureCritic, distorted, with_blur
from train.gan.base import Crops, Gan, Losses, noise
from train.gan.hardware import Processes, mixed_precision, seeded
from train.gan.matching import Matching, TrendMeans, as_its_crops, has_steady_crops
from train.gan.plan import USUAL_SCALE, Plan
from train.gan.presets import Preset
from train.gan.shortcuts import first_layer, layered_body, random_cuts
from train.gan.soap import Soap

_ADAM_BETAS = (0.0, 0.99)
"""Like `Soap`, Adam has no momentum here."""
_AVERAGED_STEPS = 500
"""The steps that the averaged generator remembers. Averaging stills the contest's swings."""
_EARLY_AVERAGING = 10
"""Early in a run it remembers only one in so many of the steps, and so forgets the random start."""
_BATCHES_FOR_NORMS = 60
"""The batches on which the averaged generator's batch statistics are measured."""
_FEWEST_BATCHES = 4
"""A short run takes only so many, and one more for each of its steps."""
_TRENDS_TO_PICK_FROM = 4
"""So many crops' trends are drawn for each that is used, so that every batch spans their range."""
_TEXTURE_SHARPNESS = 3
"""The texture critic sees facies targets at this sharpness, which leaves little but their edges."""


class LevelSetGan(Gan):
    """A convolutional generator with a critic of patches for each plane."""

    layout: GridLayout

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
        self._preset, self._plan = preset, plan
        self.batch = preset.batch * processes.size
        self._realizations = preset.batch if data.axes == 2 else preset.volumes
        self._trend_quantiles = data.trend_quantiles()
        self._trended = len(self._trend_quantiles) > 0
        self._trend_replaces_noise = data.trend is not None
        self._follows_trend = preset.follows_trend and data.trend is not None and data.axes == 2

        generator = _generator_settings(preset, plan, data.fields)
        critics = {plane: _critic_settings(preset, plan, plane, data.fields) for plane in patches}
        self._patch_cells = {
            plane: patch_points(critic["strides"]) * np.array(critic["scale"])
            for plane, critic in critics.items()
        }
        self._add_networks(data, generator, critics)
        self._add_losses(data)
        self.layout = self._layout(data)
        self.settings = _manifest_entries(generator, critics, plan)

    def step(self, progress: float) -> Losses:
        preset, rng = self._preset, self._rng()
        # The rate is constant for half of the run, and then falls to zero.
        for optimizer in self.optimizers.values():
            optimizer.param_groups[0]["lr"] = preset.learning_rate * min(1, 2 * (1 - progress))

        real = self._real_crops(rng, preset.batch)
        fake, other_losses = self._fake_crops(rng)
        real_fields, fake_fields = self._without_trend(real), self._without_trend(fake)
        if self._matching:
            gaps = _mean(loss(fake_fields[plane]) for plane, loss in self._matching.items())
            other_losses = other_losses + preset.matching * gaps
        if self._plan.scarce:
            textures = dict(self._textures)
            self._descend("texture", _critics_loss(textures, real_fields, fake_fields))
            other_losses = other_losses + _generator_loss(textures, fake_fields)
            real = {plane: distorted(crops, rng) for plane, crops in real.items()}
            fake = {plane: distorted(crops, rng) for plane, crops in fake.items()}

        critics = {plane: partial(self._score, plane) for plane in self.patches}
        critics_loss = self._update_critics(critics, real, fake)
        adversarial_loss = _generator_loss(critics, fake)
        self._descend("generator", adversarial_loss + other_losses)
        for limit in self._limits:
            limit.restore()
        self.steps += 1
        self._update_average()
        return Losses(adversarial_loss.item(), critics_loss.item())

    @torch.no_grad()
    def generator(self) -> nn.Module:
        """Return the averaged generator. Averaged weights need batch statistics of their own."""
        generator, rng = copy.deepcopy(self.networks["average"]), np.random.default_rng(self.seed)
        batches = min(_BATCHES_FOR_NORMS, _FEWEST_BATCHES + self.steps)
        torch.optim.swa_utils.update_bn((self._latent(rng)[0] for _ in range(batches)), generator)
        return generator.eval()

    def critic(self) -> nn.Module:
        critic = self._critics["xy"] if self.layout.axes == 2 else self._critics
        return with_blur(critic) if self._plan.scarce else critic

    def start_from(self, source: nn.ModuleDict) -> None:
        """Take the weights of a model's networks, as far as they fit."""
        generator: Any = source["generator"]
        for name in ("generator", "average"):
            transfer.copy_weights(generator, self.networks[name])
            # Calibration divided the last layer by the sharpness, and training needs that undone.
            for weight in self.networks[name].get_submodule("head").parameters():
                weight.data *= generator.sharpness
        critics = source["critic"]
        theirs = critics if isinstance(critics, SectionCritics) else {"xy": critics}
        for plane, critic in self._critics.items():
            if plane in theirs:
                transfer.copy_weights(theirs[plane], critic)

    def _update_critics(self, critics: Mapping[str, Score], real: Crops, fake: Crops) -> Tensor:
        """Move the critics down L + k (gamma / 2) R1, and return their logistic loss L.

        R1 is costly, so it is taken only every k-th step, at k times its weight. This is the lazy
        regularization of StyleGAN2 (Karras et al. 2020).
        """
        gamma, k = self._preset.r1_gamma, self._preset.r1_every
        self.networks["critic"].requires_grad_(True)
        total = loss = _critics_loss(critics, real, fake)
        if self.steps % k == 0:
            r1 = _mean(r1_penalty(score, real[plane]) for plane, score in critics.items())
            total = loss + gamma / 2 * k * r1
        self._descend("critic", total)
        self.networks["critic"].requires_grad_(False)
        return loss

    def _update_average(self) -> None:
        """Take average <- average + share * (weights - average)."""
        share = max(1 / _AVERAGED_STEPS, _EARLY_AVERAGING / (_EARLY_AVERAGING + self.steps))
        averages = self.networks["average"].parameters()
        for average, weights in zip(averages, self._generator.parameters(), strict=True):
            average.lerp_(weights.detach(), share)

    def _latent(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Draw latents for fields a little larger than a crop, and the trend for each.

        The trend goes in the latent's last channel. One that the user named takes the place of that
        channel's noise. An object-based model's net-to-gross only shifts the noise's mean.
        It is returned as (count, rows, columns), where a side of 1 holds all along that axis.
        """
        generator, plan, count = self._generator, self._plan, self._realizations
        sides = zip(plan.crop, plan.scale, generator.stride, generator.trim, strict=True)
        points = (-(-(crop + scale - 1 + trim) // stride) for crop, scale, stride, trim in sides)
        latent = noise(rng, (count, self._preset.latent_channels, *points), self.device)
        if not self._trended:
            return latent, latent.new_zeros(count, 1, 1)
        if self._follows_trend:
            maps, shape = self._trend_maps(rng, latent.shape[1:]), latent.shape[1:]
            under = [self.layout.under_latent(one, shape, (0, 0)) for one in maps]
            latent[:, -1] = latent.new_tensor(np.array(under))
            return latent, latent.new_tensor(maps)
        # Batch norm would cancel a trend that the whole batch shares, so they are spread evenly.
        chances = (np.arange(count // 2) + rng.random()) / count
        chances = np.hstack([chances, 1 - chances])
        trends = latent.new_tensor(np.quantile(self._trend_quantiles, chances))
        if self._trend_replaces_noise:
            latent[:, -1] = 0
        latent[:, -1] += trends.view(-1, *[1] * len(plan.crop))
        return latent, trends.view(-1, 1, 1)

    def _trend_maps(self, rng: np.random.Generator, latent: Shape) -> NDArray[np.float32]:
        """Take the trend of real crops, evenly from the lowest to the highest, to fill a field.

        A river that changes its style along the trend can only be learned under a trend that
        changes as the image's does.
        """
        maps = self.patches["xy"].draw(rng, _TRENDS_TO_PICK_FROM * self._realizations)[:, -1]
        rising = maps[maps.mean((1, 2)).argsort()]
        picked = rising[rng.integers(_TRENDS_TO_PICK_FROM) :: _TRENDS_TO_PICK_FROM]
        rows, columns = np.subtract(self.layout.field_shape(latent), self._plan.crop)
        return np.pad(picked, ((0, 0), (0, rows), (0, columns)), "edge")

    def _fake_crops(self, rng: np.random.Generator) -> tuple[Crops, Tensor]:
        """Generate crops of tanh(level), and return them with the losses on the uncropped level."""
        generator, (latent, trends) = self._generator, self._latent(rng)
        with mixed_precision(self.device):
            body = partial(layered_body, generator.body) if self._preset.layers else generator.body
            features = body(latent).to(latent.dtype)
        crops, loss = {}, latent.new_zeros(())
        cuts_of_each = self._preset.batch // self._realizations
        trends = trends.repeat_interleave(cuts_of_each, 0)
        for plane in self.patches:
            if self.layout.axes == 2:
                level = generator.head(features)
            else:
                level = random_cuts(generator.head, features, NORMAL[plane], cuts_of_each, rng)
            fields = level.tanh()
            if plane in self._evenness:
                loss = loss + self._evenness[plane](fields)
            if plane in self._trend_means:
                loss = loss + self._trend_means[plane](level, trends)
            if self._trended:
                fields = torch.cat([fields, trends[:, None].expand_as(level[:, :1])], 1)
            # The offset is random, or the critic would learn where the lattice lies.
            rows, columns = in_plane(self._plan.crop, plane)
            y, x = rng.integers(np.subtract(level.shape[2:], (rows, columns)) + 1)
            crops[plane] = fields[..., y : y + rows, x : x + columns]
        return crops, loss

    def _without_trend(self, crops: Crops) -> Crops:
        return {plane: batch[:, : self.layout.fields] for plane, batch in crops.items()}

    def _score(self, plane: str, crops: Tensor) -> Tensor:
        """Score each patch x of the crops, given the trend t at its centre.

        D(x, t) = D(x) + t a(x) + t^2 b(x)

        a and b are linear in the critic's last features, as in the projection discriminator of
        Miyato and Koyama (2018). The square lets a style belong to the middle of the trend's range.
        """
        critic: Any = self._critics[plane]
        with mixed_precision(self.device):
            first = first_layer(critic.body[0], crops[:, : self.layout.fields])
            features = critic.body[1:-1](first)
            score: Tensor = critic.body[-1](features).float()
            if not self._trended:
                return score
            slopes = self._projections[plane](features).float()
        sides = zip(self._patch_cells[plane] // 2, crops.shape[2:], score.shape[2:], strict=True)
        rows, columns = (np.linspace(half, n - half, count, dtype=int) for half, n, count in sides)
        t = crops.detach()[:, -1:, rows[:, None], columns]
        return score + t * (slopes[:, :1] + t * slopes[:, 1:])

    def _add_networks(
        self, data: TrainingData, generator: dict[str, Any], critics: dict[str, dict[str, Any]]
    ) -> None:
        """Build the networks from their settings, with the optimizers and the running average."""
        self._textures, self._projections = nn.ModuleDict(), nn.ModuleDict()
        with seeded(self.seed):
            self._generator = Generator(**generator)
            self._critics = SectionCritics(critics)
            self.networks = {"generator": self._generator, "critic": self._critics}
            if self._plan.scarce:
                gain = _TEXTURE_SHARPNESS / self._preset.sharpness if data.facies else 1.0
                for plane in critics:
                    self._textures[plane] = TextureCritic(data.fields, gain)
                self.networks["texture"] = self._textures
            if self._trended:
                for plane, critic in critics.items():
                    self._projections[plane] = nn.Conv2d(critic["widths"][-1], 2, 1)
                self.networks["critic"] = nn.ModuleList([self._critics, self._projections])
        self._add_optimizers(self._optimizer)
        self.networks["average"] = copy.deepcopy(self._generator).requires_grad_(False)
        self._limits = []
        if self._preset.smooth_kernel:
            self._limits = kernels.limits(self._generator, bool(data.facies))

    def _optimizer(self, name: str, weights: Iterable[Tensor]) -> torch.optim.Optimizer:
        """Choose a network's optimizer. With SOAP a critic would learn a scarce image by heart."""
        if self._preset.soap and (name == "generator" or not self._plan.scarce):
            return Soap(weights)
        return torch.optim.Adam(weights, betas=_ADAM_BETAS, fused=True)

    def _add_losses(self, data: TrainingData) -> None:
        """Set up the losses on statistics, each by plane. Their weights go in the checkpoint."""
        self._matching, self._evenness = nn.ModuleDict(), nn.ModuleDict()
        self._trend_means = nn.ModuleDict()
        like_crops = self._follows_trend and bool(data.facies)
        can_match = like_crops or has_steady_crops(data, self.patches, self.seed)
        if self._preset.matching and can_match:
            for plane, patches in self.patches.items():
                goals = as_its_crops(data, patches, self.seed) if like_crops else data
                self._matching[plane] = Matching.of(goals, plane, patches, self.seed)
            if "xy" in self.patches:
                self._evenness["xy"] = Evenness(data.fields, self._generator.stride[-2:])
        if data.trend:
            for plane, patches in self.patches.items():
                self._trend_means[plane] = TrendMeans(patches, self.seed).to(self.device)
        self.networks["matching"] = self._matching.to(self.device)
        self.networks["evenness"] = self._evenness.to(self.device)

    def _layout(self, data: TrainingData) -> GridLayout:
        """Describe how the latent relates to a grid. The least field holds each critic's patch."""
        least = np.zeros(data.axes, int)
        for plane, patch in self._patch_cells.items():
            axes = list(PLANES[plane])
            least[axes] = np.maximum(least[axes], patch + self._plan.blur)
        return GridLayout(
            self._preset.latent_channels,
            self._generator.stride,
            self._generator.trim,
            least_field=tuple(least.tolist()),
            fields=data.fields,
            span=tuple(USUAL_SCALE * cells for cells in self._plan.scale),
        )


def _mean(losses: Iterable[Tensor]) -> Tensor:
    """Average a loss over the planes."""
    return torch.stack(list(losses)).mean()


def _critics_loss(critics: Mapping[str, Score], real: Crops, fake: Crops) -> Tensor:
    """Return the critics' logistic loss. Each scores both batches in one pass."""
    return _mean(
        critic_loss(*score(torch.cat([real[plane], fake[plane].detach()])).chunk(2))
        for plane, score in critics.items()
    )


def _generator_loss(critics: Mapping[str, Score], fake: Crops) -> Tensor:
    return _mean(generator_loss(score(fake[plane])) for plane, score in critics.items())


def _generator_settings(preset: Preset, plan: Plan, fields: int) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "latent_channels": preset.latent_channels,
        "stages": preset.stages,
        "scale": plan.scale,
        "fields": fields,
    }
    if preset.layers:
        settings["layered"] = True
    return settings


def _critic_settings(preset: Preset, plan: Plan, plane: str, fields: int) -> dict[str, Any]:
    """Choose a plane's critic. Map view gets one that sees further, if its patch fits a crop."""
    scale, crop = in_plane(plan.scale, plane), in_plane(plan.crop, plane)
    widths, strides = preset.critic_widths, preset.critic_strides
    fits = (patch_points(preset.map_strides) * np.array(scale) + plan.blur <= crop).all()
    if plane == "xy" and preset.map_strides and fits:
        widths, strides = preset.map_widths, preset.map_strides
    return {"widths": widths, "strides": strides, "scale": scale, "fields": fields}


def _manifest_entries(
    generator: dict[str, Any], critics: dict[str, dict[str, Any]], plan: Plan
) -> dict[str, dict[str, Any]]:
    """Describe the networks as they are saved, with any blur folded into the critics."""
    planes = {plane: {**settings, "blur": plan.blur} for plane, settings in critics.items()}
    if len(plan.scale) == 2:
        critic = {"kind": "patch_critic", **planes["xy"]}
    else:
        critic = {"kind": "section_critics", "planes": planes}
    return {"generator": {"kind": "levelset_generator", **generator}, "critic": critic}
