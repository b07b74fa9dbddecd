"""One field of a realization: learned bodies plus a Gaussian residual, through its wells.

    sum = sqrt(1 - share) * standardized level + sqrt(share) * Gaussian field

1. The level is treated as Gaussian too, with its own measured covariance. The sum is drawn at the
   wells, within the bounds that they set.
2. The level's part of that sum is drawn. The search is told only the wells where that part is
   clearly inside or outside a body, so it is never forced to follow a thin bed or a lone cell.
3. What the level that was found leaves over at the wells is kriged into the residual.

A facies' level grows with the distance from a body, so most of its variance lies far from any edge.
It is compressed first, as `asinh(level / 0.3)`. Its variance then lies in the contrast between
inside and outside, and at a given share more of each body survives the residual.

The level is not quite Gaussian, so a table turns the sum into normal scores.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # Its packages load when they are first used, so a run with no residual does not wait.

from lithogen.conditioning.residual.rule import Bounds
from lithogen.gaussian.covariance import Covariance, Floats, Structure
from lithogen.gaussian.field import Array, Field
from lithogen.gaussian.kriging import Kriging
from lithogen.gaussian.lattice import Lattice
from lithogen.gaussian.precision import Precision, first_part
from lithogen.gaussian.truncated import Truncated

_SCORES = np.linspace(-3.5, 3.5, 29)
"""Where the table of normal scores has its entries. Beyond them, the sum's tails are normal."""
_FAR = 100.0
"""A score that no field reaches."""
_LEAST_NUGGET = 1e-3
"""It bounds the kriging weights, and tells apart two cells that share a node of the lattice."""
_EDGE = 0.3
"""A facies' level is compressed beyond this, which is a cell and a half from an edge."""
_SAMPLE = 200_000
"""Cells of the sample levels that the table is made from."""
_LEVEL_SHAPES = (("spherical", 0.5, 0.347), ("gaussian", 0.49, 0.481))
"""A level's covariance: shapes with their sills, and where in its range each has fallen to half."""


@dataclass(frozen=True)
class LevelStatistics:
    """What unconditional levels of a generator are like, in one of their fields."""

    is_facies: bool
    mean: float
    deviation: float
    """Both are of the level after it is compressed."""
    halves: tuple[float, ...]
    """Along each axis, the model cells over which the correlation falls to a half."""
    sample: Array
    """Standardized levels of cells that no later facies covers."""

    @classmethod
    def measure(cls, levels: Array, field: int, is_facies: bool) -> "LevelStatistics":
        """Measure levels shaped (realizations, fields, *cells)."""
        own = np.arcsinh(levels[:, field] / _EDGE) if is_facies else levels[:, field]
        seen = own[(levels[:, field + 1 :] <= 0).all(axis=1)] if is_facies else own.ravel()
        seen = seen if seen.size > 1 else own.ravel()
        mean, deviation = float(seen.mean(dtype=float)), float(seen.std(dtype=float)) or 1.0
        sample = np.random.default_rng(0).choice(seen, _SAMPLE)
        halves = tuple(_half_distance(own, axis) for axis in range(1, own.ndim))
        return cls(is_facies, mean, deviation, halves, (sample - mean) / deviation)

    def standardized(self, level: Array) -> Array:
        """Give a generator's level a mean of 0 and a variance of 1."""
        compressed = np.arcsinh(level / np.float32(_EDGE)) if self.is_facies else level
        return (compressed - np.float32(self.mean)) / np.float32(self.deviation)

    def level(self, standardized: Floats) -> Floats:
        """Undo `standardized`."""
        compressed = self.mean + self.deviation * standardized
        return _EDGE * np.sinh(compressed) if self.is_facies else compressed

    @cached_property
    def reach(self) -> Floats:
        """The least and the greatest level that the generator often gives."""
        return self.level(np.quantile(self.sample, [0.01, 0.99]))

    def covariance(self, model_cell: Sequence[float]) -> Covariance:
        """Return the standardized level's covariance, where a model cell has those sides."""
        halves = np.multiply(self.halves, model_cell)
        structures = tuple(
            Structure(sill, tuple((halves / half).tolist()), shape)
            for shape, sill, half in _LEVEL_SHAPES
        )
        return Covariance(structures, 1 - sum(one.sill for one in structures))


def _half_distance(levels: Array, axis: int) -> float:
    """Find the lag at which the variogram reaches half of the variance."""
    lines = np.moveaxis(levels, axis, -1).reshape(-1, levels.shape[axis])
    lines = lines[:: max(1, lines.size // _SAMPLE) | 1]
    lags = np.arange(1 + lines.shape[1] // 2)
    gamma = [0.0, *(np.square(lines[:, lag:] - lines[:, :-lag]).mean() / 2 for lag in lags[1:])]
    return max(0.5, float(np.interp(lines.var() / 2, np.maximum.accumulate(gamma), lags)))


class Mixture:
    """What all realizations of a request share, for one field.

    Decoding needs only the Gaussian field. The rest is made when it is first asked for.
    """

    def __init__(
        self,
        covariance: Covariance,
        lattice: Lattice,
        bounds: Bounds,
        share: float = 1.0,
        level: LevelStatistics | None = None,
        model_cell: Sequence[float] = (),
    ) -> None:
        """`covariance` has a variance of 1. Without a `level`, the residual is the whole field."""
        self.bounds = bounds
        least = Covariance((), max(0.0, _LEAST_NUGGET - covariance.nugget))
        self.field = Field((covariance + least).scaled(share), lattice)
        self._level, self._model_cell, self._share = level, model_cell, share
        sums = _SCORES
        if level is not None:
            noise = np.random.default_rng(1).standard_normal(len(level.sample))
            mixed = math.sqrt(1 - share) * level.sample + math.sqrt(share) * noise
            sums = np.quantile(mixed, scipy.special.ndtr(_SCORES))
        tail = _FAR * math.sqrt(share)
        self._sums = np.r_[sums[0] - tail, sums, sums[-1] + tail]
        self._scores = np.r_[_SCORES[0] - _FAR, _SCORES, _SCORES[-1] + _FAR]

    def prepare(self) -> None:
        """Make now what drawing needs, so that threads do not each make their own."""
        _ = self._sampler

    def misses(self, sums: Array) -> Floats:
        """Return how far past its bounds the score is at each well. It is negative within them."""
        scores = np.interp(sums[*self.bounds.cells.T], self._sums, self._scores)
        return np.maximum(self.bounds.low - scores, scores - self.bounds.high)

    def scores(self, sums: Array) -> Array:
        """Turn sums into normal scores."""
        if self._level is None:
            return sums
        return np.interp(sums, self._sums, self._scores).astype(np.float32)

    def sums(self, scores: Floats | Array) -> Floats:
        """Turn normal scores into sums."""
        return np.asarray(np.interp(scores, self._scores, self._sums))

    def unbent(self, rng: np.random.Generator, level: Array | None) -> Array:
        """Return the sum before the wells bend it: the level's part, and a new Gaussian field."""
        total = self.field.draw(rng)
        if self._level is not None:
            assert level is not None
            total += np.float32(math.sqrt(1 - self._share)) * self._level.standardized(level)
        return total

    def bent(self, unbent: Array, weights: Array, shift: float) -> Array:
        """Return the sum. Drawing and decoding both end here, and so agree to the last bit."""
        return unbent + self.field.spread(self.bounds.cells, weights) + np.float32(shift)

    def draw_sums(
        self, rng: np.random.Generator, check: Callable[[], object], kept: Floats | None = None
    ) -> Floats:
        """Draw the sum at the wells. Where `kept` is not NaN, the sum keeps that value."""
        low, high = self.bounds.low, self.bounds.high
        if kept is not None:
            scores = np.interp(kept, self._sums, self._scores)
            low, high = (np.where(np.isnan(kept), end, scores) for end in (low, high))
        return self.sums(self._sampler.draw(rng, low, high, check))

    def draw_levels(self, rng: np.random.Generator, sums: Floats) -> Floats:
        """Draw the generator's level at the wells, given the sum there."""
        assert self._level is not None
        part = first_part(rng, sums, self._level_precision, self.kriging.precision)
        return self._level.level(part / math.sqrt(1 - self._share))

    @cached_property
    def kriging(self) -> Kriging:
        return Kriging(self.field, self.bounds.cells)

    @cached_property
    def lift(self) -> tuple[Floats, Array]:
        """The weights that undo a shift of 1 at the wells, and what is left of it in each cell."""
        weights = self.kriging.weights(np.full(len(self.bounds.cells), -1.0))
        return weights, 1 + self.field.spread(self.bounds.cells, weights)

    @cached_property
    def _level_precision(self) -> Precision:
        assert self._level is not None
        covariance = self._level.covariance(self._model_cell).scaled(1 - self._share)
        return Precision(covariance, self.kriging.precision.positions)

    @cached_property
    def _sampler(self) -> Truncated:
        residual = self.kriging.precision
        if self._level is None:
            return Truncated(residual)
        both = residual.covariance + self._level_precision.covariance
        return Truncated(Precision(both, residual.positions))
