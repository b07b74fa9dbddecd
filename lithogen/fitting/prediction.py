"""Predictions at cells from the logs of other holes, with no simulation.

`Neighbourhoods.kriged` is simple kriging. `Neighbourhoods.above` is what a truncated Gaussian level
gives, to a close approximation.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import erfcx, ndtr

from lithogen.fitting.cells import Floats, Indices, WellCells, turned
from lithogen.gaussian.covariance import Covariance

_CELLS_A_HOLE = 4
"""A neighbourhood takes no more from one hole, so that it reaches several holes."""
_SEARCHED = 12
"""For each neighbour that is wanted, so many of the nearest cells are looked at."""
_LEAST_NUGGET = 1e-3
"""Keeps every system solvable."""
_OUT_OF_REACH = 1e6
"""In heights of the zone."""
_FAR = 30.0
"""A normal score that stands for infinity."""

_Observe = Callable[[Indices, Floats, Floats], tuple[Floats, Floats]]
"""Takes rows of the data, with their means and standard deviations. Gives shifts and shrinks."""


def neighbours(
    data: WellCells, targets: WellCells, count: int, layer_weight: float, from_a_hole: int
) -> Indices:
    """Find each target's nearest cells in other holes, nearest first. Rows are filled up with -1.

    In the distance, a unit of height counts as `layer_weight` units in map view.
    """
    found = np.full((len(targets), count), -1)
    if not len(data):
        return found
    factors, longest = [layer_weight, 1, 1], int(np.bincount(data.hole).max())
    searched = min(len(data), longest + count * min(longest, _SEARCHED))
    tree = KDTree(data.positions() * factors)
    near = tree.query(targets.positions() * factors, np.arange(1, searched + 1))[1]
    hole = data.hole[near]
    by_hole = np.argsort(hole, axis=1, kind="stable")
    in_order = np.take_along_axis(hole, by_hole, axis=1)
    is_surplus = np.zeros(near.shape, bool)
    repeats = in_order[:, from_a_hole:] == in_order[:, :-from_a_hole]
    np.put_along_axis(is_surplus, by_hole[:, from_a_hole:], repeats, axis=1)
    near[is_surplus | (hole == targets.hole[:, None])] = -1
    kept = np.argsort(near < 0, axis=1, kind="stable")[:, :count]
    found[:, : kept.shape[1]] = np.take_along_axis(near, kept, axis=1)
    return found


class Neighbourhoods:
    """Some targets, each with the cells in other holes that a covariance ties it to most.

    The memory grows with targets x neighbours^2, so give a few thousand targets at a time.
    """

    def __init__(
        self, data: WellCells, targets: WellCells, covariance: Covariance, count: int
    ) -> None:
        sills = np.array([one.sill for one in covariance.structures])
        ranges = np.array([one.ranges for one in covariance.structures])
        up, across, along = np.exp(sills @ np.log(ranges) / sills.sum())
        near = neighbours(data, targets, count, float(np.sqrt(across * along) / up), _CELLS_A_HOLE)
        self._near = near[:, (near >= 0).any(axis=0)].T[::-1]
        """Shaped (neighbours, targets), the farthest first."""
        lags = data.positions()[self._near] - targets.positions()
        # A neighbour that is missing lies so high up that it is like no other cell.
        rank, target = np.nonzero(self._near < 0)
        lags[rank, target, 0] = _OUT_OF_REACH * data.heights[-1] * (1 + rank)
        cells = np.moveaxis(np.pad(lags, ((0, 1), (0, 0), (0, 0))), 2, 0).astype(np.float32)
        self._terms = []
        """For each neighbour: the terms of its squared distance to later ones and the target."""
        for step in range(len(self._near)):
            height, north, east = cells[:, step + 1 :] - cells[:, step, None]
            self._terms.append(
                np.array([height * height, north * north, east * east, north * east])
            )

    def kriged(self, covariance: Covariance, azimuth: float, values: Floats) -> Floats:
        """Estimate at each target a variable with a mean of zero, from its values at the data."""

        def observe(data: Indices, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
            return (values[data] - mean) / deviation, np.ones(len(data))

        return self._conditioned(covariance, azimuth, observe)[0]

    def above(
        self, covariance: Covariance, azimuth: float, low: Floats, high: Floats, cuts: Floats
    ) -> Floats:
        """Return the probability that a level exceeds each cut, shaped (targets, cuts).

        At the data the level lies from `low` to `high`. After each neighbour, it is treated as
        Gaussian again, with the mean and the variance that those bounds leave it (Mendell and
        Elston, 1974). With the bounds a and b in the neighbour's standard units:

            shift  = (phi(a) - phi(b)) / (Phi(b) - Phi(a))
            shrink = shift^2 - (a phi(a) - b phi(b)) / (Phi(b) - Phi(a))
        """

        def observe(data: Indices, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
            return _truncated_moments(
                (low[data] - mean) / deviation, (high[data] - mean) / deviation
            )

        mean, deviation = self._conditioned(covariance, azimuth, observe)
        return np.asarray(ndtr((mean[:, None] - cuts) / deviation[:, None]))

    def _conditioned(
        self, covariance: Covariance, azimuth: float, observe: _Observe
    ) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation at the targets, given their neighbours.

        Neighbours are taken one at a time, as in Cholesky's method. One has the standard deviation
        s, and covariances c to the cells that remain. What is seen of it moves its mean by `shift`
        times s, and takes the share `shrink` of its variance:

            means += c shift / s              covariances -= c c^T shrink / s^2
        """
        count, targets = self._near.shape
        forms = [_quadratic_form(one.ranges, azimuth) for one in covariance.structures]
        means = np.zeros((count + 1, targets), np.float32)
        variances = np.full_like(means, covariance.variance + _LEAST_NUGGET)
        taken = np.empty((count, count + 1, targets), np.float32)
        """For each neighbour so far, c sqrt(shrink) / s."""
        for step, terms in enumerate(self._terms):
            rest = slice(step + 1, None)
            column = -np.einsum("nt,nrt->rt", taken[:step, step], taken[:step, rest])
            for one, form in zip(covariance.structures, forms, strict=True):
                squares = np.abs(form @ terms.reshape(len(form), -1)).reshape(column.shape)
                column += float(one.sill) * one.correlation(np.sqrt(squares))
            deviation = np.sqrt(variances[step].clip(min=_LEAST_NUGGET / 2))
            shift, shrink = observe(self._near[step], means[step], deviation)
            means[rest] += column * (shift / deviation).astype(np.float32)
            taken[step, rest] = column * (np.sqrt(shrink) / deviation).astype(np.float32)
            variances[rest] -= np.square(taken[step, rest])
        return means[-1].astype(float), np.sqrt(variances[-1].clip(_LEAST_NUGGET / 2), dtype=float)


def _quadratic_form(ranges: Sequence[float], azimuth: float) -> NDArray[np.float32]:
    """Give the factors on up^2, north^2, east^2 and north * east in a squared count of ranges."""
    axes = turned(np.eye(3), azimuth) / ranges
    form = axes @ axes.T
    return np.array([*form.diagonal(), 2 * form[1, 2]], np.float32)


def _truncated_moments(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the mean of a standard normal value from a to b, and the variance that it loses."""
    # Mirrored into the lower tail, the probability between the two keeps its precision.
    sign = np.where(a > -b, -1.0, 1.0)
    low, high = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b).clip(1 - _FAR, _FAR)
    if np.isinf(low).all():
        # A level with one cut has only one bound, and this is much quicker.
        shift = -np.sqrt(2 / np.pi) / erfcx(-high / np.sqrt(2))
        return sign * shift, (shift * (shift - high)).clip(0, 1)
    low = low.clip(-_FAR, _FAR)
    mass = np.sqrt(2 * np.pi) * (ndtr(high) - ndtr(low)) + 1e-300
    at_low, at_high = np.exp(-low * low / 2) / mass, np.exp(-high * high / 2) / mass
    shift = at_low - at_high
    return sign * shift, (shift * shift - low * at_low + high * at_high).clip(0, 1)
