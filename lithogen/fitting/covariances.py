"""A covariance for one field: fitted to its variogram, and then tuned on holes that are left out.

A variogram weighs all lags alike, and a prediction depends on a few. So the fitted ranges, sills
and direction are moved to where each hole is best predicted from the others, by least squares on

    (prediction - log) / noise       at some of the logged cells
    (model - variogram) / error      at the vertical lags, which keeps beds as thick as the logs'
    move / slack                     for each number, which holds it where the wells are silent
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from lithogen.fitting import logs
from lithogen.fitting.cells import Floats, WellCells
from lithogen.fitting.prediction import Neighbourhoods
from lithogen.gaussian.covariance import Covariance
from lithogen.gaussian.variogram import Nested, Variogram

Predictor = Callable[[Neighbourhoods, Covariance, float], Floats]
"""Takes the targets' neighbourhoods, a covariance and its azimuth, and gives the errors there."""
Expected = Callable[[Floats], Floats]
"""Takes a field's correlations, and gives the variogram to expect of its logs."""
Upwards = Callable[[Covariance, float], float]
"""Takes a covariance and a vertical lag, and gives the variogram to expect there more exactly."""

TUNING_CELLS = 1500
"""Settings are compared at so many of the logged cells."""
LEVEL_SHAPE = "matern"
"""A level that is cut needs a smooth shape. An exponential one gives beds that are too thin."""
_TUNING_NEIGHBOURS = 24
_KRIGING_NEIGHBOURS = 48
_KRIGING_BATCH = 1000
"""Blind cells that are kriged together, which bounds the memory."""
_RANGES_ACROSS_ZONE = 10
"""Before any pair is seen, the zone is about this many short ranges across, and as many high."""
_LEAST_RANGE = 2.0
"""In cells. Anything shorter cannot be told from a nugget."""
_LONGEST_RANGE = 4.0
"""In sizes of the zone. Anything longer is the same everywhere in it."""
_LONG_OVER_SHORT = 5
_SHORTER = 0.25
"""A second start of the tuning has this factor on the short range in map view."""
_LARGE_NUGGET = 0.3
"""For kriging, each start is also tried with this nugget."""
_SLACK = 1.0
"""The standard deviation of a move: in the logarithm of a range, or the log odds of a share."""
_ELONGATION_SLACK = 0.4
_VERTICAL_ERROR = 0.04
"""No point of a vertical variogram counts as surer than this share of its value."""
_STEPS = 4
"""Of Gauss and Newton's method."""
_NUDGE = 0.05
"""The move by which a slope is measured."""


def variogram(wells: WellCells, values: Floats, azimuth: float) -> Variogram:
    """Measure the variogram of values at the logged cells, along and across an azimuth."""
    cells = np.column_stack([wells.layer, np.zeros_like(wells.layer), wells.column])
    return Variogram.measure(cells, wells.positions(azimuth), values)


@dataclass(frozen=True)
class Fitted:
    """A covariance, and the azimuth of its frame."""

    nested: Nested
    azimuth: float

    @property
    def elongation(self) -> float:
        """The range along the azimuth over that across it."""
        return self.nested.ranges[2] / self.nested.ranges[1]


class Tuning:
    """The logs of one field, ready to have covariances fitted to them."""

    def __init__(
        self,
        data: WellCells,
        values: Floats,
        expected: Expected,
        targets: WellCells,
        predictor: Predictor,
        upwards: Upwards | None = None,
    ) -> None:
        """`values` have a mean of zero, and one row for each of `data`.

        Without `upwards` the covariance only kriges, and need not give the logs' beds.
        """
        self._data, self._targets, self._is_drawn = data, targets, upwards is not None
        self._upwards, self._predictor = upwards, predictor
        self.variogram = variogram(data, values, 90.0)
        first = self.bounded(_round(self._usual().fitted(self.variogram, {}, expected)))
        self._near = Neighbourhoods(data, targets, first.covariance, _TUNING_NEIGHBOURS)
        # What lies within the spacing of the holes hardly shows in a variogram.
        shorter = tuple(np.multiply(first.ranges, (1, _SHORTER, _SHORTER)).tolist())
        starts = [first, self.bounded(replace(first, ranges=shorter))]
        if not self._is_drawn:
            starts += [replace(one, nugget=_LARGE_NUGGET) for one in starts]
        self._start = min(starts, key=lambda one: self.errors(Fitted(one, 90.0)).sum())

    def fit(self, azimuth: float | None, may_stretch: bool = True) -> Fitted:
        """Tune the covariance in the frame of an azimuth, or with None find the azimuth too."""
        count = 6 + (0 if not may_stretch else 2 if azimuth is None else 1)
        slack = np.r_[np.full(6, _SLACK), np.full(count - 6, _ELONGATION_SLACK)]
        is_vertical = ~self.variogram.lags[:, 1:].any(axis=1) & self._is_drawn
        lags, gamma = self.variogram.lags[is_vertical, 0], self.variogram.gamma[is_vertical]
        errors = np.sqrt(2 * gamma / self.variogram.samples[is_vertical])
        errors = np.hypot(errors, _VERTICAL_ERROR * gamma) + 1e-3
        noise = self._noise()

        def misses(moves: Floats) -> Floats:
            fitted = self._moved(moves, azimuth)
            covariance = fitted.nested.covariance
            blind = self._predictor(self._near, covariance, fitted.azimuth).ravel() / noise
            expected = [self._upwards(covariance, lag) for lag in lags] if self._upwards else []
            return np.r_[blind, (expected - gamma) / errors, moves / slack]

        return self._moved(_least_squares(misses, count), azimuth)

    def errors(self, fitted: Fitted) -> Floats:
        """Return the squared error at each target."""
        misses = self._predictor(self._near, fitted.nested.covariance, fitted.azimuth)
        return np.asarray(np.square(misses).reshape(len(misses), -1).sum(axis=1))

    def gain(self, fitted: Fitted, rival: Fitted) -> float:
        """Return by how many standard errors one covariance predicts better than another."""
        return logs.gain(self.errors(fitted), self.errors(rival), self._targets.hole)

    def _noise(self) -> float:
        """Return the size of an error, raised since the errors of one hole are not independent."""
        misses = self._predictor(self._near, self._start.covariance, 90.0)
        repeats = np.clip(math.sqrt(len(self._targets) / max(self._targets.holes, 1)), 1, 3)
        return float(np.sqrt(repeats * np.square(misses).sum() / max(misses.size, 1))) + 1e-6

    def _usual(self) -> Nested:
        data = self._data
        up = max(data.heights[-1] / _RANGES_ACROSS_ZONE, _LEAST_RANGE * data.thickness)
        side = max(data.extent / _RANGES_ACROSS_ZONE, _LEAST_RANGE * data.cell)
        short = (float(up), side, side)
        long = tuple(_LONG_OVER_SHORT * one for one in short)
        return Nested(short, long, 0.4, 0.02, LEVEL_SHAPE if self._is_drawn else "exponential")

    def bounded(self, nested: Nested) -> Nested:
        """Keep the ranges between what a cell and what the zone can show."""
        data = self._data
        side = _LEAST_RANGE * data.cell if self._is_drawn else data.cell
        least = np.array([data.thickness, side, side])
        most = _LONGEST_RANGE * np.array([data.heights[-1], data.extent, data.extent])
        short, long = np.clip([nested.ranges, nested.long_ranges], least, most).tolist()
        return replace(nested, ranges=tuple(short), long_ranges=tuple(long))

    def _moved(self, moves: Floats, azimuth: float | None) -> Fitted:
        """Apply moves: of two ranges each for the two structures, two shares, and the elongation.

        An elongation e towards an open azimuth a is moved as (e cos 2a, e sin 2a), which is smooth
        where there is none.
        """
        start, (first, second) = self._start, np.r_[moves[6:], 0, 0][:2]
        if azimuth is None:
            first, azimuth = math.hypot(first, second), math.degrees(math.atan2(second, first)) / 2
        factors = np.exp(moves[:4].reshape(2, 2)[:, [0, 1, 1]] + [0, -first / 2, first / 2])
        short, long = (factors * [start.ranges, start.long_ranges]).tolist()
        shares = np.clip([start.long_share, start.nugget], 1e-3, 1 - 1e-3)
        long_share, nugget = expit(logit(shares) + moves[4:6]).tolist()
        nested = Nested(tuple(short), tuple(long), long_share, nugget, start.shape)
        return Fitted(self.bounded(nested), azimuth % 180)


def _round(nested: Nested) -> Nested:
    """Make the ranges equal in map view."""
    short, long = (
        (up, math.sqrt(across * along), math.sqrt(across * along))
        for up, across, along in (nested.ranges, nested.long_ranges)
    )
    return replace(nested, ranges=short, long_ranges=long)


def _least_squares(misses: Callable[[Floats], Floats], count: int) -> Floats:
    """Take a few steps of Gauss and Newton's method from zero, each halved until it gains."""
    moves = np.zeros(count)
    now = misses(moves)
    for _ in range(_STEPS):
        slopes = np.column_stack([misses(moves + step) - now for step in _NUDGE * np.eye(count)])
        step = np.linalg.lstsq(slopes / _NUDGE, -now)[0]
        for length in (1, 0.5, 0.25):
            after = misses(moves + length * step)
            if (gained := now @ now - after @ after) > 0:
                moves, now = moves + length * step, after
                break
        if gained < 1:  # Less than one standard error.
            break
    return moves


def indicator_kriging(known: WellCells, blind: WellCells) -> Floats:
    """Predict each facies' probability at blind cells by simple kriging about the vertical curve.

    Each facies has its own variogram, with two ranges, a nugget and a direction, tuned on the known
    cells alone.
    """
    curve, rows = logs.vertical_curve(known).smooth, known.some_rows(TUNING_CELLS)
    residuals, estimates = known.indicators() - curve[known.layer], curve[blind.layer]
    is_binary = len(known.names) == 2
    for facies in range(int(is_binary), len(known.names)):
        values = residuals[:, facies]

        def errors(
            near: Neighbourhoods, covariance: Covariance, azimuth: float, values: Floats = values
        ) -> Floats:
            return near.kriged(covariance, azimuth, values) - values[rows]

        tuning = Tuning(known, values, lambda rho: 1 - rho, known.taken(rows), errors)
        fitted = tuning.fit(90.0, may_stretch=False)
        if tuning.gain(stretched := tuning.fit(None), fitted) > logs.CLEAR:
            fitted = stretched
        covariance = fitted.nested.covariance
        for batch in np.array_split(np.arange(len(blind)), 1 + len(blind) // _KRIGING_BATCH):
            near = Neighbourhoods(known, blind.taken(batch), covariance, _KRIGING_NEIGHBOURS)
            estimates[batch, facies] += near.kriged(covariance, fitted.azimuth, values)
    if is_binary:
        estimates[:, 0] = 1 - estimates[:, 1]
    estimates = estimates.clip(1e-9, 1)
    return np.asarray(estimates / estimates.sum(axis=1, keepdims=True))
