"""Losses on the proportions and variograms, which a critic of small patches hardly notices."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from lithogen.networks.levelset import NORMAL
from lithogen.statistics.two_point import variogram
from train import measures
from train.data.patches import Patches
from train.data.planes import Image, TrainingData
from train.gan.bodies import Bodies
from train.gan.feedback import Feedback

_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_EVERY = 4
"""Of a crop's lines, one in so many counts towards its variogram."""
_EDGE = 2.0
"""A facies indicator takes its gradient from the cells whose target is within 1 / _EDGE of zero."""
_LEAST_SILL = 0.005
_NUGGET = 0.06
"""Noise of up to this share of the sill is left out. A generator can only fake it, with a weave."""
_MEASURED_CELLS = 4_000_000
_STEADY = 0.4
"""Of a trend that runs from -1 to 1."""
_TREND_STEPS, _STRAY = 20, 0.4


class Matching(nn.Module):
    """For the crops of one plane, without their trend.

    The goals are those of the images themselves, not of the smoothed targets that a critic sees.
    """

    goal: Tensor
    sills: Tensor
    means: Tensor

    @torch.no_grad()
    def __init__(self, data: TrainingData, plane: str, patches: Patches, seed: int) -> None:
        super().__init__()
        crops = torch.from_numpy(patches.draw(np.random.default_rng([seed, 2]), 512))
        size, self._facies = crops.shape[2:], bool(data.facies)
        images = measures.some(_images(data, plane), _MEASURED_CELLS)
        lags = [[lag for lag in _LAGS if lag <= 3 * side // 4] for side in size]
        self._averages = list(map(_lag_averages, size, lags))
        positions = range(len(data.facies or data.bands))
        curves = [
            np.hstack(
                [measures.curve(variogram, data, at, images, *way) for way in enumerate(lags)]
            )
            for at in positions
        ]
        goal = torch.tensor(np.array(curves)).float()
        if data.facies:
            cells = np.hstack([image[0].compressed() for image in images])
            means = torch.tensor(np.bincount(cells, minlength=len(positions)) / len(cells)).float()
            sills = means * (1 - means)
        else:
            sills, means = torch.var_mean(crops[:, : data.fields], (0, 2, 3))
            goal /= torch.tensor([measures.sill(data, p) for p in positions])[:, None]
            steps = crops[:, : data.fields].diff(dim=2).square().mean((0, 2, 3)) / 2 / sills
            nugget = (goal[:, 0] - steps).nan_to_num().clamp(0, _NUGGET)[:, None]
            goal = (goal - nugget) / (1 - nugget)
        self.register_buffer("goal", goal, persistent=False)
        self.register_buffer("sills", sills.clamp(min=_LEAST_SILL)[:, None], persistent=False)
        self.register_buffer("means", means[:, None], persistent=False)
        self._feedback = Feedback((len(goal), goal.shape[1] + 2), -3, 3)
        # In a vertical cut, whole bodies show as small and separate.
        mapped = self._facies and plane == "xy"
        self._bodies = Bodies(measures.windows(images, size), len(positions)) if mapped else None

    def forward(self, fake: Tensor) -> Tensor:
        """Each gap is a share of the sill."""
        values = _indicators(fake) if self._facies else fake.transpose(0, 1)
        means, halves = zip(*map(self._along, (values.mT, values), self._averages), strict=True)
        goal = self.goal
        if not self._facies:
            # A table will stretch the values to the data's own, so only the shares count.
            goal = goal * (values.flatten(1) - self.means).square().mean(1, keepdim=True)
        off = [2 * (mean - self.means) for mean in means]
        gaps = torch.cat([*off, (torch.cat(halves, 1) - goal).nan_to_num()], 1) / self.sills
        loss: Tensor = (self._feedback(gaps) * gaps).mean()
        return loss + self._bodies(values) if self._bodies else loss

    def _along(self, lines: Tensor, average: Tensor) -> tuple[Tensor, Tensor]:
        """For each facies or band: its mean, and its variogram along the last axis."""
        values = lines[:, :, _EVERY // 2 :: _EVERY].flatten(1, 2)
        products = values.mT @ values / values.shape[1]
        # An indicator is its own square, and only that form has the right gradient.
        squares = values.mean(1) if self._facies else products.diagonal(0, 1, 2)
        halves = (squares[:, None] + squares[..., None]) / 2 - products
        return values.mean((1, 2))[:, None], halves.flatten(1) @ average.to(halves)


class TrendMeans(nn.Module):
    """Holds each field's mean to the data's at the same trend.

    A facies of one end of the trend is absent from most crops, and its field would sink so low that
    no gradient passes the tanh. This loss passes it straight.
    """

    goal: Tensor

    def __init__(self, patches: Patches, seed: int) -> None:
        super().__init__()
        crops = patches.draw(np.random.default_rng([seed, 3]), 256)
        *fields, trend = crops.swapaxes(0, 1).reshape(crops.shape[1], -1)
        step = np.rint((trend.clip(-1, 1) + 1) / 2 * _TREND_STEPS).astype(int)
        seen, counts = np.unique(step, return_counts=True)
        means = [
            np.interp(range(_TREND_STEPS + 1), seen, np.bincount(step, one)[seen] / counts)
            for one in fields
        ]
        self.register_buffer("goal", torch.tensor(np.transpose(means)).float(), persistent=False)

    def forward(self, level: Tensor, trends: Tensor) -> Tensor:
        """`level` has one crop for each of `trends`."""
        goal = self.goal[((trends.clamp(-1, 1) + 1) / 2 * _TREND_STEPS).round().long()]
        gaps = level.detach().tanh().mean((2, 3)) - goal
        # One crop may stray by chance, so only a wide gap counts.
        return (nn.functional.softshrink(gaps, _STRAY) * level.mean((2, 3))).sum(1).mean()


def has_steady_crops(data: TrainingData, patches: Mapping[str, Patches], seed: int) -> bool:
    """Whether any trend changes little across a crop.

    A generated crop has one value of the trend. If the image's variograms are much of the trend's
    making, it could only meet them with stripes.
    """
    if not data.trend:
        return True
    trends = (one.draw(np.random.default_rng([seed, 4]), 64)[:, -1] for one in patches.values())
    return all(np.ptp(trend, axis=(1, 2)).mean() < _STEADY for trend in trends)


def _images(data: TrainingData, plane: str) -> Sequence[Image]:
    """With the whole range of any trend, as the generated crops have."""
    if not data.volume_trends:
        return data.planes[plane]
    return [cut for one in data.volumes for cut in np.moveaxis(one, 1 + NORMAL[plane], 0)]


def _indicators(crops: Tensor) -> Tensor:
    """Each facies along a new first axis, as 0 or 1 with the gradient of a ramp."""
    ramp = (_EDGE * crops).clamp(-1, 1) / 2
    shown, free = [], torch.ones_like(crops[:, 0])
    for above in ((crops > 0) + (ramp - ramp.detach())).unbind(1)[::-1]:
        shown.append(free * above)
        free = free - shown[-1]
    return torch.stack([free, *shown[::-1]])


def _lag_averages(side: int, lags: Sequence[int]) -> Tensor:
    """The matrix that takes all pairs of cells in a line to their mean at each lag."""
    apart = (torch.arange(side) - torch.arange(side)[:, None]).reshape(-1, 1)
    pairs = apart == torch.tensor(lags)
    return pairs / pairs.sum(0)
