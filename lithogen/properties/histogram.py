"""A histogram as a table from normal scores to values, and the way back.

A table holds the value at each of `SCORES`, and is straight between them. Logged histograms and
stated distributions both become one.
"""

import numpy as np
from numpy.typing import NDArray

from lithogen.gaussian.covariance import Floats

SCORES = np.linspace(-5, 5, 401)
_STEP = SCORES[1] - SCORES[0]
_FARTHEST = 3.5
"""A logged value beyond its histogram pulls on its neighbours as one with this score would."""
_ROUNDS = 30
"""Of moving a histogram towards a mean, where its limits hold part of it back."""


def quantiles_of(values: Floats, weights: Floats) -> Floats:
    """Make the table of some weighted values. It keeps within their range."""
    from scipy import special

    order = np.argsort(values, kind="stable")
    ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.maximum.accumulate(np.interp(special.ndtr(SCORES), ranks, values[order]))


def values_at(quantiles: Floats, scores: NDArray[np.floating]) -> Floats:
    """Look scores up. The table's steps are equal, so this is quicker than `np.interp`."""
    place = ((scores - float(SCORES[0])) / float(_STEP)).clip(0, len(SCORES) - 1)
    below = place.astype(np.intp)
    rises = np.diff(quantiles, append=quantiles[-1])
    return np.asarray(quantiles.take(below) + (place - below) * rises.take(below))


def scores_of(quantiles: Floats, values: Floats) -> Floats:
    """Give the normal scores of values.

    A value that many cells share, such as a porosity of 0, has all scores from a to b. It gets
    their mean, (phi(a) - phi(b)) / (Phi(b) - Phi(a)).
    """
    from scipy import special

    values = values.clip(quantiles[0], quantiles[-1])
    scores = np.interp(values, quantiles, SCORES)
    a = SCORES[np.searchsorted(quantiles, values, "left")]
    b = SCORES[np.searchsorted(quantiles, values, "right") - 1]
    is_tied = b > a
    a, b = a[is_tied], b[is_tied]
    mass = np.sqrt(2 * np.pi) * (special.ndtr(b) - special.ndtr(a))
    scores[is_tied] = (np.exp(-a * a / 2) - np.exp(-b * b / 2)) / mass
    return scores.clip(-_FARTHEST, _FARTHEST)


def mean_of(quantiles: Floats, mean_score: float = 0.0) -> float:
    """Give the mean value, where the scores have a variance of 1 about `mean_score`."""
    return float(np.average(quantiles, weights=np.exp(-np.square(SCORES - mean_score) / 2)))


def moved(
    quantiles: Floats, old: float, new: float, is_ratio: bool, limits: tuple[float, float]
) -> Floats:
    """Change a table's mean as from `old` to `new`, by that ratio or by that difference."""
    own = mean_of(quantiles)
    if is_ratio and not own:
        return quantiles
    wanted = own * max(new, 0) / old if is_ratio else own + new - old
    for _ in range(_ROUNDS):
        changed = quantiles * (wanted / own) if is_ratio else quantiles + (wanted - own)
        quantiles = changed.clip(*limits)
        own = mean_of(quantiles)
        if np.array_equal(changed, quantiles) or not own:
            break
    return quantiles
