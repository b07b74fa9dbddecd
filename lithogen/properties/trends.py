"""A vertical trend in logged scores, which is kept only if it predicts wells that are left out."""

import math
from collections.abc import Mapping

import numpy as np

from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.lattice import Indices
from lithogen.results.petrophysics import Trend

_KNOTS = 33
_WIDTHS = (math.inf, 0.2, 0.08, 0.03)
"""Smoothings that are tried, as shares of the logged height. The first is a straight line."""
_FLAT_CELLS = 2.0
"""At each height, the overall mean counts as this many cells."""
_FOLDS = 10
_LEAST_FOLDS = 4
"""With fewer groups of wells, a trend cannot be told from chance."""
_CLEAR = 2.0
"""A trend must gain this many standard errors."""


def fitted(
    heights: Mapping[str, Floats], scores: Floats, weights: Floats, blocks: Indices, is_sure: bool
) -> tuple[Trend, float] | None:
    """Find the best trend along any of the `heights`, and the share of the variance that it takes.

    Whole `blocks` of the map are left out in turn. With `is_sure`, there is a trend in any case.
    """
    fold = np.unique(blocks, return_inverse=True)[1] % _FOLDS
    folds = int(fold.max()) + 1
    tried = [(along, width) for along, own in heights.items() if np.ptp(own) for width in _WIDTHS]
    if not tried or (folds < _LEAST_FOLDS and not is_sure):
        return None

    def gains(along: str, width: float) -> Floats:
        """Give each fold's fall in squared error, from that of the other folds' mean."""
        found = np.zeros(folds)
        for number in range(folds):
            blind, known = fold == number, weights * (fold != number)
            knots, curve = _curve(heights[along], scores, known, width)
            flat = scores[blind] - np.average(scores, weights=known)
            curved = flat - np.interp(heights[along][blind], knots, curve)
            found[number] = weights[blind] @ (flat**2 - curved**2)
        return found

    along, width = tried[0]
    if folds > 1:
        every = {choice: gains(*choice) for choice in tried}
        along, width = max(every, key=lambda choice: round(every[choice].sum(), 6))
        best = every[along, width]
        if not is_sure and best.mean() <= _CLEAR * best.std(ddof=1) / math.sqrt(folds):
            return None
    knots, curve = _curve(heights[along], scores, weights, width)
    left = scores - np.interp(heights[along], knots, curve)
    share = 1 - np.cov(left, aweights=weights) / np.cov(scores, aweights=weights)
    return Trend(along, knots, curve), max(float(share), 0.0)


def _curve(heights: Floats, scores: Floats, weights: Floats, width: float) -> tuple[Floats, Floats]:
    """Smooth the scores about their mean. Gives heights, and the curve's values there."""
    knots = np.linspace(heights.min(), heights.max(), _KNOTS)
    centred = weights * (scores - np.average(scores, weights=weights))
    if width == math.inf:
        middle = np.average(heights, weights=weights)
        squares = weights @ np.square(heights - middle) + 1e-9 * np.ptp(heights) ** 2
        return knots, centred @ (heights - middle) / squares * (knots - middle)
    kernel = np.exp(-np.square((knots[:, None] - heights) / (width * np.ptp(heights))) / 2)
    return knots, kernel @ centred / (kernel @ weights + _FLAT_CELLS)
