"""Which data may change a tile of the map, and how much. Chance correlations would collapse it.

Let c^2 be the squared correlation of a datum with the tile's unknowns, averaged over them by their
variance. With N members, and unknowns that vary in `dof` independent ways, the excess

    x = (N - 1) c^2 - 1       is by chance 0, with the standard deviation  sqrt(2 / dof)

A datum's squared taper is its excess beyond some standard deviations, up to 1. Two things raise it.
Few data cannot collapse the ensemble, so a tile that they speak of together takes them all. And a
datum with a position counts fully as far as its excess reaches, and not at all beyond twice that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_CHANCE_SHARE = 0.15
"""By chance a tile takes at most so many data for each member."""
_LEAST_DEVIATIONS = 1.0
"""However few the data, an excess counts only beyond so many standard deviations."""
_FEW = 0.5
"""Data are few if there are no more than so many for each member."""
_POOLED_DEVIATIONS = 0.5
"""The mean excess of all data counts beyond so many standard deviations of a single one."""
_NEAREST_TILES = 4
"""A datum with a position reaches at least the tiles that surround it."""


class Evidence(NamedTuple):
    """Whether the data speak of one tile."""

    excess: Floats
    """For each datum."""
    deviation: float


def evidence(unknowns: NDArray[np.float32], data: Floats) -> Evidence:
    """Measure the excess, from arrays with a row for each member, less their mean."""
    # R^T R is the members' Gram matrix, and R is no larger than that, nor than the unknowns.
    r = np.asarray(np.linalg.qr(unknowns.T, mode="r"), float)
    if not (variance := np.square(r).sum()):
        return Evidence(np.full(data.shape[1], -1.0), 1.0)
    unit = data / (np.linalg.norm(data, axis=0) + np.finfo(float).tiny)
    squared = np.square(r @ unit).sum(axis=0) / variance
    dof = variance**2 / np.square(r @ r.T).sum()
    return Evidence((len(data) - 1) * squared - 1, float(np.sqrt(2 / dof)))


def tapers(tiles: Sequence[Evidence], members: int, distances: Floats | None) -> Floats:
    """Give the tapers, shaped (tiles, data). `distances` are too, with NaN for no position."""
    from scipy.special import ndtri

    excess, deviation = np.array([one.excess for one in tiles]), np.c_[[t.deviation for t in tiles]]
    members_a_datum = members / excess.shape[1]
    deviations = max(_LEAST_DEVIATIONS, -ndtri(min(0.5, _CHANCE_SHARE * members_a_datum)))
    squared = (excess - deviations * deviation).clip(0, 1)
    pooled = excess.mean(axis=1, keepdims=True) - _POOLED_DEVIATIONS * deviation
    squared = np.maximum(squared, pooled.clip(0, 1) * min(1, _FEW * members_a_datum) ** 2)
    if distances is not None:
        placed = ~np.isnan(distances[0])
        near = distances[:, placed] / _reach(distances[:, placed], (excess / deviation)[:, placed])
        squared[:, placed] = np.where(near <= 1, 1, squared[:, placed] * (2 - near).clip(min=0))
    return np.sqrt(squared)


def _reach(distances: Floats, scores: Floats) -> Floats:
    """Find for each datum the distance that best parts the tiles with an excess from the rest."""
    order = distances.argsort(axis=0)
    gained = np.take_along_axis(scores - _LEAST_DEVIATIONS, order, axis=0).cumsum(axis=0)
    last = np.maximum(gained.argmax(axis=0), min(_NEAREST_TILES, len(order)) - 1)
    reach = np.take_along_axis(distances, order, axis=0)[last, np.arange(len(last))]
    return np.asarray(reach + np.finfo(np.float32).tiny)
