"""Variograms of data in a grid's cells, and the covariance that fits them.

    gamma(h) = mean over pairs of cells a lag h apart of (v_i - v_j)^2 / 2  =  C(0) - C(h)

Pairs lie in one column or in one layer, so the variogram follows the layering. Where the data only
say which side of a threshold a field is on, `indicator_variogram` gives what to expect of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lithogen.gaussian.covariance import Covariance, Floats, Structure
from lithogen.gaussian.lattice import Indices

_MOST_COLUMNS = 2000
"""Pairs within layers are counted among so many columns, chosen at random."""
_CLASS_RATIO = 1.5
"""Each class of distance ends this many times further out than the last."""
_SECTORS = 3
"""Classes of direction in map view, from along the bodies to across them."""
_MISFIT = 0.02
"""No model of this kind fits a variogram more closely, however many pairs there are."""
_PAIRS_PER_SAMPLE = 4
"""Pairs in map view share their logs and beds, so about this many count as one."""


@dataclass(frozen=True)
class Variogram:
    """An experimental variogram, with a row for each class of lag."""

    lags: Floats
    """The mean size of the lag along each axis of the frame."""
    gamma: Floats
    """As a share of the data's variance."""
    samples: Floats
    """About how many independent pairs the class has."""

    @classmethod
    def measure(cls, cells: Indices, positions: Floats, values: Floats) -> "Variogram":
        """Measure it from values with a mean of zero, in different cells at given positions."""
        variance = np.square(values).mean() if len(values) else 0.0
        if not variance:
            return cls(np.empty((0, cells.shape[1])), np.empty(0), np.empty(0))
        _, first, column = np.unique(cells[:, -2:], return_index=True, return_inverse=True, axis=0)
        layer = cells[:, 0] if cells.shape[1] == 3 else np.zeros(len(cells), np.intp)
        logs = np.full((len(first), layer.max() + 1), np.nan)
        logs[column.ravel(), layer] = values / np.sqrt(variance)
        rows = _within_layers(logs, positions[first, -2:])
        if cells.shape[1] == 3:
            heights = np.full(logs.shape[1], np.nan)
            heights[layer] = positions[:, 0]
            rows = np.vstack([_within_columns(logs, heights), np.insert(rows, 0, 0, axis=1)])
        return cls(rows[:, :-2], rows[:, -2], rows[:, -1])


def _within_columns(logs: Floats, heights: Floats) -> Floats:
    """Return rows of (up, 0, 0, gamma, samples), out to half of the longest log."""
    longest, rows, apart = np.isfinite(logs).sum(axis=1).max(), [], 1
    while apart <= longest / 2:
        squares = np.square(logs[:, apart:] - logs[:, :-apart])
        if pairs := np.isfinite(squares).sum():
            lag = np.nanmean(np.abs(heights[apart:] - heights[:-apart]))
            rows.append((lag, 0, 0, np.nanmean(squares) / 2, pairs / apart))
        apart = max(apart + 1, int(apart * _CLASS_RATIO))
    return np.array(rows, float).reshape(-1, 5)


def _within_layers(logs: Floats, plan: Floats) -> Floats:
    """Return rows of (across, along, gamma, samples), out to half of the data's extent."""
    chosen = np.random.default_rng(0).permutation(len(logs))[:_MOST_COLUMNS]
    known, values = np.isfinite(logs[chosen]).astype(float), np.nan_to_num(logs[chosen])
    one, other = np.triu_indices(len(chosen), 1)
    cross = np.square(values) @ known.T
    halved_squares = ((cross + cross.T) / 2 - values @ values.T)[one, other]
    pairs = (known @ known.T)[one, other]
    lags = np.abs(plan[chosen][one] - plan[chosen][other])
    distance = np.hypot(*lags.T)
    kept = (pairs > 0) & (distance > 0) & (distance <= distance.max(initial=0) / 2)
    if not kept.any():
        return np.empty((0, 4))
    ring = np.log(distance[kept] / distance[kept].min()) // np.log(_CLASS_RATIO)
    sector = np.minimum(np.arctan2(*lags[kept].T) // (np.pi / 2 / _SECTORS), _SECTORS - 1)
    group = np.unique(ring * _SECTORS + sector, return_inverse=True)[1]
    count = np.bincount(group, pairs[kept])
    sums = [*(pairs[kept] * lags[kept].T), halved_squares[kept]]
    means = [np.bincount(group, one) / count for one in sums]
    return np.column_stack([*means, np.minimum(count, known.sum()) / _PAIRS_PER_SAMPLE])


def indicator_variogram(thresholds: Floats) -> Callable[[Floats], Floats]:
    """Return the variogram of a count of thresholds passed, as a function of the correlation.

    For a standard normal field with correlation r, the indicators of being above s and above t have

        covariance = integral from 0 to asin(r) of exp(-(s^2 + t^2 - 2 s t sin a) / (2 cos^2 a)) da

    over 2 pi. The result is a share of the count's variance.
    """
    edges = np.linspace(0, np.pi / 2, 201)
    angles, s, t = (edges[1:] + edges[:-1]) / 2, thresholds[:, None, None], thresholds[:, None]
    density = np.exp(-(s * s + t * t - 2 * s * t * np.sin(angles)) / (2 * np.cos(angles) ** 2))
    covariance = np.cumsum(np.r_[0, density.sum(axis=(0, 1))])
    gamma = 1 - covariance / covariance[-1]
    return lambda correlation: np.interp(np.arcsin(np.clip(correlation, 0, 1)), edges, gamma)


@dataclass(frozen=True)
class Nested:
    """A covariance with a variance of 1: a nugget, and a short and a long range of one shape."""

    ranges: tuple[float, ...]
    long_ranges: tuple[float, ...]
    long_share: float
    """The long range's share of what the nugget leaves."""
    nugget: float
    shape: str = "exponential"

    @property
    def covariance(self) -> Covariance:
        parts = (1 - self.long_share, self.ranges), (self.long_share, self.long_ranges)
        structures = (
            Structure(share * (1 - self.nugget), ranges, self.shape)
            for share, ranges in parts
            if share > 0
        )
        return Covariance(tuple(structures), self.nugget)

    def fitted(
        self,
        variogram: Variogram,
        stated: Mapping[str, Any],
        expected: Callable[[Floats], Floats] = lambda correlation: 1 - correlation,
    ) -> "Nested":
        """Fit what is not `stated` to a variogram. Where that says little, these values stay.

        `expected` gives the variogram at a correlation. The fit is by weighted least squares, with
        a penalty on each move from these values.
        """
        from scipy import optimize

        axes = len(self.ranges)
        if not len(variogram.gamma):
            return replace(self, **stated)

        def moved(moves: Floats) -> Nested:
            # Both ranges have one elongation in map view, since few data could tell two apart.
            elongation, long_share, nugget, *sizes = moves
            factors = np.exp(np.reshape(sizes, (2, -1))[:, [*range(axes - 1), -1]])
            factors[:, -2:] *= np.exp([-elongation / 4, elongation / 4])
            short, long = (factors * [self.ranges, self.long_ranges]).tolist()
            shares = _with_odds(self.long_share, long_share), _with_odds(self.nugget, 2 * nugget)
            return replace(Nested(tuple(short), tuple(long), *shares, self.shape), **stated)

        def errors(moves: Floats) -> Floats:
            gamma = expected(moved(moves).covariance.at(variogram.lags))
            noise = np.sqrt(2 * gamma / variogram.samples + _MISFIT**2 * gamma + 1e-8)
            return np.r_[(gamma - variogram.gamma) / noise, moves]

        return moved(optimize.least_squares(errors, np.zeros(3 + 2 * (axes - 1)), ftol=1e-5).x)


def _with_odds(share: float, log_factor: float) -> float:
    """Multiply the odds of a share by a factor."""
    raised = share * np.exp(log_factor)
    return float(raised / (raised + 1 - share))
