"""Losses on the proportions and variograms, which a critic of small patches hardly notices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from lithogen.models import coding
from lithogen.statistics.two_point import variogram
from train.data import measures
from train.data.patches import Patches
from train.data.planes import Image, TrainingData, cuts
from train.gan.artefacts import Bodies
from train.gan.feedback import Feedback

LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
"""The lags that are matched, in cells. They lie closest where a variogram bends most."""
_LONGEST_LAG = 0.75
"""A lag over this share of a crop's side has too few pairs, and is left out."""
LINE_SPACING = 4
"""One in so many of a crop's lines counts towards its variogram. The rest would add little."""
_MEASURED_CELLS = 25_000_000
"""Up to so many cells give the goals. With far fewer, a volume's planes pull against each other."""
_MOST_FEEDBACK = 3
"""The limit on a gap's weight, so that a goal beyond reach cannot drown the critic."""
_LEAST_SILL = 0.005
"""A gap is divided by at least this sill, or the rarest facies would rule the loss."""
_EDGE_SLOPE = 2.0
"""An indicator takes its gradient from the cells whose field is within 1 / this of zero."""
_MOST_NUGGET = 0.06
"""Noise of up to this share of the sill is left out. A generator can only fake it, with a weave."""
_CROPS_FOR_SILLS = 512
"""The crops that give the mean and the variance of continuous targets, or goals under a trend."""
_CROPS_FOR_MEANS = 256
"""The crops that give each field's mean as a function of the trend."""
_TREND_CLASSES = 20
"""The steps of that function, over the trend's range."""
_CHANCE_GAP = 0.4
"""By chance alone, one crop's mean may stray this far from that function."""
_CROPS_FOR_STEADINESS = 64
"""The crops in which the trend's change is measured."""
_STEADY_CHANGE = 0.4
"""A steady trend changes by less across a crop. That is a fifth of its range of -1 to 1."""


class Matching(nn.Module, ABC):
    """Holds the means and variograms of one plane's generated crops to those of the images.

    For each facies' indicator or band's value Z, along the rows and along the columns,

        m = E Z(u)   and   gamma(h) = E (Z(u + h) - Z(u))^2 / 2

    give the gaps 2 (m - m*) / sill and (gamma(h) - gamma*(h)) / sill, where * marks the images'.
    The loss is the mean of each gap times its `Feedback` weight. The goals are those of the images
    themselves, and not of the smoothed targets that a critic sees.
    """

    goal: Tensor
    """gamma*, with a row for each facies or band: the lags between rows, then between columns."""
    sills: Tensor
    means: Tensor

    def __init__(self, data: TrainingData, plane: str, patches: Patches, seed: int) -> None:
        super().__init__()
        self.lags = [[h for h in LAGS if h <= _LONGEST_LAG * side] for side in patches.size]
        self._pairs = list(map(_pairs_at_lags, patches.size, self.lags))
        self._parts = range(len(data.variable.part_names))
        # Generated crops span the whole range of a trend, so the images must.
        whole = [cut for one in data.volumes for cut in cuts(one, plane) if data.volume_trends]
        images = measures.thinned(whole or data.planes[plane], _MEASURED_CELLS)
        curves = [
            np.hstack(
                [
                    measures.curve(variogram, data, part, images, axis, lags)
                    for axis, lags in enumerate(self.lags)
                ]
            )
            for part in self._parts
        ]
        measured = torch.tensor(np.array(curves)).float()
        goal, sills, means = self._prepare(data, plane, images, measured, patches, seed)
        self.register_buffer("goal", goal, persistent=False)
        self.register_buffer("sills", sills.clamp(min=_LEAST_SILL)[:, None], persistent=False)
        self.register_buffer("means", means[:, None], persistent=False)
        gaps = (len(goal), len(self.lags) + goal.shape[1])
        self._feedback = Feedback(gaps, -_MOST_FEEDBACK, _MOST_FEEDBACK)

    @staticmethod
    def of(data: TrainingData, plane: str, patches: Patches, seed: int) -> "Matching":
        """Make the loss that suits the data."""
        kind = FaciesMatching if data.facies else ValuesMatching
        return kind(data, plane, patches, seed)

    @abstractmethod
    def _prepare(
        self,
        data: TrainingData,
        plane: str,
        images: Sequence[Image],
        measured: Tensor,
        patches: Patches,
        seed: int,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the goal, the sills and the means, given the images' `measured` variograms."""

    @abstractmethod
    def _squares(self, lines: Tensor, products: Tensor) -> Tensor:
        """Return E Z(i)^2 at each place i along the lines."""

    def statistics(self, z: Tensor) -> tuple[list[Tensor], Tensor]:
        """Measure `z`, which is shaped (parts, crops, rows, columns).

        Returns the mean in the lines of each direction, and the variograms laid out as `goal` is.
        For the places i and j along a line, one matrix product gives every pair:

            gamma(i, j) = (E Z(i)^2 + E Z(j)^2) / 2 - E Z(i) Z(j)
        """
        means, variograms = [], []
        for crops, pairs in zip((z.mT, z), self._pairs, strict=True):
            lines = crops[:, :, LINE_SPACING // 2 :: LINE_SPACING].flatten(1, 2)
            products = lines.mT @ lines / lines.shape[1]
            squares = self._squares(lines, products)
            gamma = (squares[:, None] + squares[..., None]) / 2 - products
            means.append(lines.mean((1, 2))[:, None])
            variograms.append(gamma.flatten(1) @ pairs.to(gamma))
        return means, torch.cat(variograms, 1)

    def _loss(self, means: Sequence[Tensor], gamma: Tensor, goal: Tensor) -> Tensor:
        in_means = [2 * (mean - self.means) for mean in means]
        gaps = torch.cat([*in_means, (gamma - goal).nan_to_num()], 1) / self.sills
        return (self._feedback(gaps) * gaps).mean()


class FaciesMatching(Matching):
    """Matches proportions and indicator variograms, and in map view the `Bodies` too."""

    def _prepare(
        self,
        data: TrainingData,
        plane: str,
        images: Sequence[Image],
        measured: Tensor,
        patches: Patches,
        seed: int,
    ) -> tuple[Tensor, Tensor, Tensor]:
        # A vertical cut shows whole bodies as small and separate, so they are not counted there.
        self._bodies = None
        if plane == "xy":
            self._bodies = Bodies(measures.windows(images, patches.size), len(self._parts))
        cells = np.hstack([image[0].compressed() for image in images])
        p = torch.tensor(np.bincount(cells, minlength=len(self._parts)) / len(cells)).float()
        return measured, p * (1 - p), p

    def _squares(self, lines: Tensor, products: Tensor) -> Tensor:
        # An indicator is its own square, and only that form has the right gradient.
        return lines.mean(1)

    def forward(self, crops: Tensor) -> Tensor:
        """Return the loss of generated crops, which are shaped (count, fields, rows, columns)."""
        z = indicators(crops)
        loss = self._loss(*self.statistics(z), self.goal)
        return loss + self._bodies(z) if self._bodies else loss


class ValuesMatching(Matching):
    """Matches the variograms of a continuous variable, as shares of its sill.

    A table will stretch the generated values to the data's histogram, so their scale is free.
    """

    def _prepare(
        self,
        data: TrainingData,
        plane: str,
        images: Sequence[Image],
        measured: Tensor,
        patches: Patches,
        seed: int,
    ) -> tuple[Tensor, Tensor, Tensor]:
        crops = patches.draw(np.random.default_rng([seed, 2]), _CROPS_FOR_SILLS)
        targets = torch.from_numpy(crops)[:, : data.fields]
        sills, means = torch.var_mean(targets, (0, 2, 3))
        goal = measured / torch.tensor([data.sill(part) for part in self._parts])[:, None]
        # The nugget is what denoising took from the targets' variogram at the first lag.
        denoised = targets.diff(dim=2).square().mean((0, 2, 3)) / 2 / sills
        nugget = (goal[:, 0] - denoised).nan_to_num().clamp(0, _MOST_NUGGET)[:, None]
        return (goal - nugget) / (1 - nugget), sills, means

    def _squares(self, lines: Tensor, products: Tensor) -> Tensor:
        return products.diagonal(0, 1, 2)

    def forward(self, crops: Tensor) -> Tensor:
        """Return the loss of generated crops, which are shaped (count, bands, rows, columns)."""
        z = crops.transpose(0, 1)
        means, gamma = self.statistics(z)
        variance = (z.flatten(1) - self.means).square().mean(1, keepdim=True)
        return self._loss(means, gamma, self.goal * variance)


class TrendMeans(nn.Module):
    """Holds each field's mean to the data's mean m*(t) at the same value t of the trend.

    A facies of one end of the trend is absent from most crops, and its field would sink so low that
    no gradient passes the tanh. This loss acts on the level itself:

        L = E gap * mean(level),  where gap = mean(tanh(level)) - m*(t), less what chance explains
    """

    goal: Tensor

    def __init__(self, patches: Patches, seed: int) -> None:
        super().__init__()
        crops = patches.draw(np.random.default_rng([seed, 3]), _CROPS_FOR_MEANS)
        *fields, trend = crops.swapaxes(0, 1).reshape(crops.shape[1], -1)
        classes = np.rint((trend.clip(-1, 1) + 1) / 2 * _TREND_CLASSES).astype(int)
        seen, counts = np.unique(classes, return_counts=True)
        means = [
            np.interp(range(_TREND_CLASSES + 1), seen, np.bincount(classes, field)[seen] / counts)
            for field in fields
        ]
        self.register_buffer("goal", torch.tensor(np.transpose(means)).float(), persistent=False)

    def forward(self, level: Tensor, trends: Tensor) -> Tensor:
        """Return the loss of `level`, which has one crop for each map of `trends`."""
        classes = ((trends.clamp(-1, 1) + 1) / 2 * _TREND_CLASSES).round().long()
        goal = self.goal[classes].mean((1, 2))
        gaps = level.detach().tanh().mean((2, 3)) - goal
        return (nn.functional.softshrink(gaps, _CHANCE_GAP) * level.mean((2, 3))).sum(1).mean()


def as_its_crops(data: TrainingData, patches: Patches, seed: int) -> TrainingData:
    """Replace a map of facies by many of its crops.

    Under a trend, crops see more of the map's borders than of its middle, so their proportions and
    variograms are not the map's. Generated crops have the same trends, and are held to theirs.
    """
    crops = patches.draw(np.random.default_rng([seed, 5]), _CROPS_FOR_SILLS)[:, : data.fields]
    images = [np.ma.asarray(coding.facies_index(crop)[None]) for crop in crops]
    return replace(data, planes={"xy": images})


def has_steady_crops(data: TrainingData, patches: Mapping[str, Patches], seed: int) -> bool:
    """Tell whether any trend changes so little across a crop that variograms can be matched.

    If the image's variograms are much of the trend's making, crops do not have them. A generated
    cut of a volume has one value of the trend, too, and could only meet them with stripes.
    """
    if not data.trend:
        return True
    for one in patches.values():
        trends = one.draw(np.random.default_rng([seed, 4]), _CROPS_FOR_STEADINESS)[:, -1]
        if not np.ptp(trends, axis=(1, 2)).mean() < _STEADY_CHANGE:
            return False
    return True


def indicators(crops: Tensor) -> Tensor:
    """Turn fields into the indicator of each facies, along a new first axis.

        I_k = H(f_k) * product over j > k of (1 - H(f_j))

    since later facies cover earlier ones, and the first takes what is left. The step H has no
    gradient, so it is given that of a ramp: a straight-through estimator (Bengio et al. 2013).
    """
    ramp = (_EDGE_SLOPE * crops).clamp(-1, 1) / 2
    steps = (crops > 0) + (ramp - ramp.detach())
    shown, uncovered = [], torch.ones_like(crops[:, 0])
    for step in reversed(steps.unbind(1)):
        shown.append(uncovered * step)
        uncovered = uncovered - shown[-1]
    return torch.stack([uncovered, *reversed(shown)])


def _pairs_at_lags(side: int, lags: Sequence[int]) -> Tensor:
    """Make the matrix that takes all pairs of places in a line to their mean at each lag."""
    apart = (torch.arange(side) - torch.arange(side)[:, None]).reshape(-1, 1)
    pairs = apart == torch.tensor(lags)
    return pairs / pairs.sum(0)
