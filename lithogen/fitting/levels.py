"""The Gaussian levels behind an order of facies, and what they predict at holes left out.

Facies are ranked, and a cell holds the last rank whose cut its level exceeds. Each rank has a level
of its own, but belts share one. With the shares p, the cut of rank k on a level that ends at rank b
is exceeded with the probability

    (p_k + ... + p_b) / (p_0 + ... + p_b)

and a level is seen only in the cells that no later level covers.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from lithogen.fitting.cells import Floats, WellCells
from lithogen.fitting.covariances import TUNING_CELLS, Fitted, Tuning
from lithogen.fitting.prediction import Neighbourhoods
from lithogen.gaussian.covariance import Covariance
from lithogen.gaussian.variogram import indicator_variogram

_NEIGHBOURS = 40
_ANGLES = np.linspace(0, np.pi / 2, 201)
"""Variograms are tabulated at the correlations that are the sines of these."""


class Level:
    """One level, which draws the facies `over` in their order, on top of the facies `under`."""

    def __init__(
        self, wells: WellCells, curve: Floats, under: Sequence[int], over: Sequence[int]
    ) -> None:
        self.over = tuple(over)
        passed = np.full(len(wells.names), -1)
        passed[list(under)], passed[list(over)] = 0, np.arange(1, len(over) + 1)
        beyond = np.cumsum(curve[:, list(over)][:, ::-1], axis=1)[:, ::-1]
        chances = beyond / curve[:, [*under, *over]].sum(axis=1, keepdims=True)
        self._cuts = -ndtri(chances.clip(1e-6, 1 - 1e-6))
        self._everywhere = wells.taken(wells.some_rows(TUNING_CELLS))
        self._data = data = wells.taken(passed[wells.facies] >= 0)
        ends = np.pad(self._cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        own = passed[data.facies]
        self._bounds = ends[data.layer, own], ends[data.layer, own + 1]
        rows = data.some_rows(TUNING_CELLS)
        self.targets = data.taken(rows)
        cuts, logged = self._cuts[self.targets.layer], own[rows, None] > np.arange(len(over))

        def errors(near: Neighbourhoods, covariance: Covariance, azimuth: float) -> Floats:
            return near.above(covariance, azimuth, *self._bounds, cuts) - logged

        values = own - chances[data.layer].sum(axis=1)
        self._variance = float(np.square(values).sum() + 1e-9) / max(len(data), 1)
        self._tables: dict[int, Floats] = {}
        expected = indicator_variogram(-ndtri(chances[data.layer].mean(0).clip(1e-3, 1 - 1e-3)))
        self.tuning = Tuning(data, values, expected, self.targets, errors, self._upwards)
        above = data.above()
        self._steps = (own - own[above])[above >= 0]

    @property
    def logged_contacts(self) -> float:
        """How often the logs cross this level's cuts between one layer and the next."""
        return float(np.square(self._steps).sum())

    @cached_property
    def round(self) -> Fitted:
        """The best covariance whose ranges are the same in every direction on the map."""
        return self.tuning.fit(90.0, may_stretch=False)

    @cached_property
    def _near(self) -> Neighbourhoods:
        covariance = self.round.nested.covariance
        return Neighbourhoods(self._data, self._everywhere, covariance, _NEIGHBOURS)

    def above(self, covariance: Covariance, azimuth: float) -> Floats:
        """Return the probability of exceeding each cut at the cells where settings are compared."""
        cuts = self._cuts[self._everywhere.layer]
        return self._near.above(covariance, azimuth, *self._bounds, cuts)

    def contacts(self, covariance: Covariance) -> float:
        """Return what `logged_contacts` would be, if the level had this covariance."""
        gamma = self._upwards(covariance, self._data.thickness)
        return 2 * len(self._steps) * self._variance * gamma

    def _upwards(self, covariance: Covariance, lag: float) -> float:
        """Return the variogram to expect up the logs, as a share of their variance."""
        apart = max(1, round(lag / self._data.thickness))
        if apart not in self._tables:
            lower = self._data.layer[self._data.above(apart) >= 0]
            layers, pairs = np.unique(lower, return_counts=True)
            by_layer = _variograms(self._cuts[layers], self._cuts[layers + apart])
            self._tables[apart] = pairs @ by_layer / max(len(lower), 1) / self._variance
        angle = np.arcsin(covariance.at([lag, 0, 0]).clip(0, 1))
        return float(np.interp(angle, _ANGLES, self._tables[apart]))


def _variograms(below: Floats, above: Floats) -> Floats:
    """Tabulate the variogram of the cuts that are passed, between layers with different cuts.

    Both are shaped (pairs of layers, cuts), and the result has a column for each of `_ANGLES`. At a
    correlation of sin(A), being above s in one layer and above t in the other have the covariance

        integral from 0 to A of exp(-(s^2 + t^2 - 2 s t sin a) / (2 cos^2 a)) da / (2 pi)

    A steep vertical curve makes contacts by itself, which one mean cut would miss.
    """
    middles = (_ANGLES[1:] + _ANGLES[:-1]) / 2

    def covariances(first: Floats, second: Floats) -> Floats:
        s, t = first[:, :, None, None], second[:, None, :, None]
        exponent = (s * s + t * t - 2 * s * t * np.sin(middles)) / (2 * np.cos(middles) ** 2)
        steps = np.exp(-exponent).sum(axis=(1, 2)) * np.diff(_ANGLES) / (2 * np.pi)
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))

    variances = covariances(below, below)[:, -1:] + covariances(above, above)[:, -1:]
    return variances / 2 - covariances(below, above)


def facies_probabilities(
    levels: Sequence[Level], above: Sequence[Floats], background: int, shape: tuple[int, int]
) -> Floats:
    """Turn the probabilities of exceeding each level's cuts into those of (cells, facies)."""
    found = np.zeros(shape)
    found[:, background] = 1
    for level, chances in zip(levels, above, strict=True):
        found *= 1 - chances[:, :1]
        found[:, level.over] = -np.diff(chances, append=0)
    return found
