"""From a GAN's generator to a calibrated one, whose level means what conditioning takes it to.

Facies are the truncation of each level at zero, as in a truncated Gaussian simulation. So each
level is shifted until that gives the data's proportions, and then scaled until it reads as a
distance to the boundary. A continuous level gets a table to the data's histogram instead, as in
the back-transform of normal scores.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from lithogen.models import GridLayout, coding
from train.data.planes import TrainingData
from train.gan.base import Gan, noise

Levels = NDArray[np.float32]
"""Generated fields, shaped (count, fields, *grid)."""

_USUAL_STEP = 0.16
"""The mean change of level between two cells that a boundary parts, in a field of distance / 5."""
_SAMPLE_SPANS = {2: (10, 10), 3: (12, 6, 6)}
"""The least size of a sample along each axis, in bodies, by the number of axes."""
_LEAST_SAMPLES = 6
"""The verdict needs several samples to see whether they differ."""
_TABLE_SLOPE = 1e-4
"""This much is added from one end of a table to the other, so that it always rises."""
_CELL_SPACING = 3
"""One in so many cells counts towards the proportions. Its neighbours would add little."""


@dataclass(frozen=True)
class Calibrated:
    """A generator that is ready to save, with some of its realizations."""

    generator: torch.nn.Module
    sharpness: float
    """The critic was trained on `tanh(sharpness * level)`."""
    levels: tuple[tuple[float, ...], ...]
    """For each band, the levels at its quantiles."""
    samples: NDArray[Any]
    """Shaped (count, bands, *grid), and coded as the training images are."""


@torch.no_grad()
def calibrate(gan: Gan, data: TrainingData, cells: int, fresh: bool = True) -> Calibrated:
    """Calibrate on about so many generated cells, and then draw as many `fresh` ones.

    Otherwise the samples are those same cells. They have the data's proportions exactly, so even a
    few of them show the shapes without the chance error in the proportions.
    """
    generator: Any = gan.generator()
    rng = np.random.default_rng(0)
    drawing = _draw_under_trend if data.trend and data.axes == 2 else _draw

    def draw() -> Levels:
        return drawing(generator, gan, data, rng, cells)

    level = draw()
    if data.bands:
        levels = _histogram_tables(level, data)
        samples = [coding.values(one, data.bands, levels) for one in (draw() if fresh else level)]
        return Calibrated(generator, generator.sharpness, levels, np.array(samples))
    # A published set-up is left with the proportions that it learned.
    if isinstance(gan.layout, GridLayout):
        thresholds = _thresholds(level, [facies.proportion for facies in data.facies])
        generator.head.bias -= torch.tensor(thresholds, device=gan.device)
        level -= np.reshape(thresholds, (-1, *[1] * data.axes))
    steepness = _steepness(level, gan.layout.metric)
    for weight in generator.head.parameters():
        weight /= steepness
    indices = [coding.facies_index(one)[None] for one in (draw() if fresh else level)]
    return Calibrated(generator, generator.sharpness * steepness, (), np.array(indices))


def _histogram_tables(level: Levels, data: TrainingData) -> tuple[tuple[float, ...], ...]:
    """Tabulate each band's transform, value = F^-1(G(level)).

    F is the distribution of the data's values, and G that of the generated levels.
    """
    chances = np.linspace(0, 1, len(data.bands[0].quantiles))
    tables = np.quantile(level.swapaxes(0, 1).reshape(data.fields, -1), chances, axis=1).T
    return tuple(map(tuple, (tables.astype(float) + _TABLE_SLOPE * chances).tolist()))


def _thresholds(level: Levels, proportions: list[float]) -> list[float]:
    """Find the threshold t_k of each field f_k that gives its facies the proportion p_k.

    P(f_k > t_k | no later facies) = p_k / (p_0 + ... + p_k)

    They are found from the last field down, since each covers those before it.
    """
    uncovered = level.swapaxes(0, 1).reshape(level.shape[1], -1)[:, ::_CELL_SPACING]
    thresholds: list[float] = []
    for k in range(len(uncovered), 0, -1):
        share = proportions[k] / sum(proportions[: k + 1])
        thresholds.insert(0, float(np.quantile(uncovered[k - 1], 1 - share)))
        uncovered = uncovered[:, uncovered[k - 1] <= thresholds[0]]
    return thresholds


def _steepness(level: Levels, metric: tuple[float, ...]) -> float:
    """Measure how many times more steeply than a distance the levels cross their boundaries."""
    steps = [
        np.abs(np.diff(level, axis=axis)[np.diff(level > 0, axis=axis)]) / length
        for axis, length in enumerate(metric, 2)
    ]
    crossings = np.hstack(steps)
    return float(crossings.mean()) / _USUAL_STEP if crossings.size else 1.0


def _draw(
    generator: torch.nn.Module, gan: Gan, data: TrainingData, rng: np.random.Generator, cells: int
) -> Levels:
    """Draw samples. Under a trend each has one value of it, from the least to the greatest."""
    layout = gan.layout
    if isinstance(layout, GridLayout):
        shape = layout.latent_shape(tuple(np.multiply(_SAMPLE_SPANS[data.axes], layout.span)))
    else:
        shape = layout.latent
    count = max(cells // math.prod(layout.field_shape(shape)), _LEAST_SAMPLES)
    fields, trends = [], data.trend_quantiles() if data.trend else None
    for at in range(count):
        latent = noise(rng, (1, *shape), gan.device)
        if trends is not None:
            latent[:, -1] = float(np.quantile(trends, (at + 0.5) / count))
        fields.append(generator(latent)[0])
    return torch.stack(fields).cpu().numpy()


def _draw_under_trend(
    generator: torch.nn.Module, gan: Gan, data: TrainingData, rng: np.random.Generator, cells: int
) -> Levels:
    """Draw maps of the first image's size with its own trend. Only those compare with it."""
    assert isinstance(gan.layout, GridLayout)
    trend, fields = np.nan_to_num(data.scaled(data.trends["xy"][0])), []
    shape, (rows, columns) = gan.layout.latent_shape(trend.shape), trend.shape
    channel = gan.layout.under_latent(trend, shape, (0, 0))
    for _ in range(max(cells // trend.size, _LEAST_SAMPLES)):
        latent = noise(rng, (1, *shape), gan.device)
        latent[0, -1] = latent.new_tensor(channel)
        fields.append(generator(latent)[0, :, :rows, :columns])
    return torch.stack(fields).cpu().numpy()
