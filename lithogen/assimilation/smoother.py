"""One step of ES-MDA (Emerick and Reynolds 2013), solved apart for each tile of the map.

Member j of N has the unknowns m_j. Its predictions d_j miss the observations d by r_j = (d_j - d) /
error. The columns of A and of S are the members' m_j and r_j, less their mean and over sqrt(N - 1).
With the inflation alpha, standard normal noise e_j, and each datum's taper on the diagonal of T,

    change of m_j = A (T S)^T (T S S^T T + alpha I)^-1 T (sqrt(alpha) e_j - r_j)      (1)

Tapering the data of a tile is a local analysis (Sakov and Bertino 2011). Tapering the gain instead,
cell by cell, stalls the match: like data have large gains that cancel, and no longer do once each
has a taper of its own. `lithogen.assimilation.taper` chooses T.

Where members differ by many errors, the weak directions of S are mostly flow's nonlinearity, and
following them adds noise. A damped step therefore adds a share of the misses' variance to the alpha
of the inverse, as Levenberg and Marquardt would.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from lithogen.assimilation import taper
from lithogen.errors import InputError
from lithogen.geology.mesh import Array, Mesh

Floats = NDArray[np.float64]

_LEAST_MEMBERS = 3
"""With fewer, every correlation is 1 or -1."""
_LARGEST_MISS = 1e15
"""In errors. The square of a larger miss would overflow in 32 bits."""
_NOISE_STREAM = 2**32
"""With the seed, it picks the random numbers of e. No realization has so high a number."""
_TILE = 6
"""The distance between the middles of tiles, in nodes. That is about one and a half bodies."""
_MOST_TILES = 24
"""Along one side of the map. Each costs a decomposition of the data."""
_DAMPING = 0.1
"""That share of the variance. It fits the data as well as none does, with smaller changes."""
_RIDGES = 2.0 ** np.arange(20)
"""The factors on the alpha of the inverse that are tried for a scalar."""
_TINY = 1e-12
"""Keeps a divisor that rounding has taken to zero above it."""
_ROUNDING = 0.01
"""Users round their inflations, so a sum of inverses this near a whole number counts as it."""


@dataclass(frozen=True)
class Step:
    """Flow data for an ensemble. Making one raises InputError if they do not fit each other."""

    predicted: Floats
    """Shaped (members, data). A member with a number that is not finite has failed."""
    observed: Floats
    error: Floats
    """The observations' standard deviations: one each, or one for all."""
    inflation: float
    """The factor alpha on their variances."""
    seed: int = 0
    """Of the noise e, which all unknowns share."""
    spent: float = 0.0
    """The sum of 1 / alpha over the earlier steps."""
    places: Floats | None = None
    """Each observation's x and y, or NaN."""

    def __post_init__(self) -> None:
        if (
            self.observed.ndim != 1
            or not self.observed.size
            or not np.isfinite(self.observed).all()
        ):
            raise InputError("Give the observations as one or more finite numbers.", "observed")
        if self.predicted.shape[1:] != self.observed.shape:
            raise InputError(
                f"The predictions are shaped {self.predicted.shape}, and there are "
                f"{self.observed.size} observations. Give a row a member and a column a datum.",
                "predicted",
            )
        if self.error.shape not in ((), (1,), self.observed.shape):
            raise InputError(
                f"There are {self.error.size} errors for {self.observed.size} observations. Give "
                "one each, or one for all.",
                "error",
            )
        if len(wrong := np.flatnonzero(~((self.error > 0) & (self.error < np.inf)))):
            raise InputError(
                f"The error of observation {wrong[0] + 1} is {self.error.flat[wrong[0]]:g}. Give "
                "standard deviations above zero.",
                "error",
            )
        if not (isinstance(self.inflation, Real) and 1 <= self.inflation < math.inf):
            raise InputError(
                f"`inflation` is {self.inflation}. Give 1 or more: 4 for each of four steps.",
                "inflation",
            )
        if (count := np.count_nonzero(self.succeeded)) < _LEAST_MEMBERS:
            raise InputError(
                f"Only {count} member(s) have all their predictions. Simulate at least "
                f"{_LEAST_MEMBERS}, and better 100.",
                "predicted",
            )
        if not np.abs(self.misses).max() < _LARGEST_MISS:
            raise InputError(
                "A prediction is over 1e15 errors from its observation. Check the units, and give "
                "NaN for a simulation that failed.",
                "predicted",
            )

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        """Marks the members that have all their predictions."""
        return np.asarray(np.isfinite(self.predicted).all(axis=1))

    @cached_property
    def misses(self) -> Floats:
        """The misses r of the members that succeeded, shaped (members, data)."""
        with np.errstate(over="ignore"):
            return (self.predicted[self.succeeded] - self.observed) / self.error

    @property
    def is_early(self) -> bool:
        """Whether its middle lies in the first half of a match, whose 1 / alpha add up to 1."""
        return (self.spent + _ROUNDING) % 1 + 0.5 / self.inflation <= 0.5 + 2 * _ROUNDING

    def changes(self, fields: Array, columns: Floats | None = None, damped: bool = False) -> Array:
        """Work out (1) for fields shaped (members, ..., rows, columns) of a map's nodes.

        `columns` has each node's x and y. Between the middles of tiles, the changes are blended.
        """
        plan = fields.shape[-2:]
        tiles = Mesh(plan, tuple(max(_TILE, -(-side // _MOST_TILES)) for side in plan))
        windows, count = list(_windows(tiles)), len(fields)
        spreads = fields - fields.mean(axis=0)
        s = (self.misses - self.misses.mean(axis=0)) / math.sqrt(count - 1)
        evidence = [
            taper.evidence((spreads[..., *at] * np.sqrt(weights)).reshape(count, -1), s)
            for at, weights in windows
        ]
        distances = None
        if columns is not None and self.places is not None:
            middles = np.moveaxis(
                tiles.averaged(np.moveaxis(columns - columns[0, 0], -1, 0)), 0, -1
            )
            apart = middles.reshape(-1, 1, 2) + columns[0, 0] - self.places
            distances = np.linalg.norm(apart, axis=2)
        changes = np.zeros_like(fields)
        alpha = self.inflation + (_DAMPING * self.misses.var(axis=0).mean() if damped else 0)
        for (at, weights), t in zip(windows, taper.tapers(evidence, count, distances), strict=True):
            if not (used := t > 0).any():
                continue
            # With (T S)^T = U W V^T, equation (1) is A U W (W^2 + alpha)^-1 V^T T (...).
            u, w, v_transposed = np.linalg.svd(s[:, used] * t[used], full_matrices=False)
            innovations = self._innovations[:, used] * t[used]
            shares = innovations @ v_transposed.T * (w / (w**2 + alpha))
            a = spreads[..., *at].reshape(count, -1) / np.float32(math.sqrt(count - 1))
            change = shares.astype(np.float32) @ (u.T.astype(np.float32) @ a)
            changes[..., *at] += change.reshape(changes[..., *at].shape) * weights
        return changes

    def change_of_scalar(self, values: Floats) -> Floats:
        """Work out (1) for one number a member, with each member's gain from all the others.

        A scalar takes all data, untapered. With about as many data as members, the regression in
        (1) would fit every member exactly, and leave no spread. It cannot fit one that it has not
        seen. Of several ridges, that is taken which then leaves the least variance.
        """
        count = len(values)
        a, s = values - values.mean(), self.misses - self.misses.mean(axis=0)
        u, w, v_transposed = np.linalg.svd(s, full_matrices=False)
        innovations, changes = self._innovations @ v_transposed.T, [np.zeros(count)]
        for ridge in (count - 1) * self.inflation * _RIDGES:
            gain = w / (w**2 + ridge)
            # Without member j, U^T a loses u_j times j's residual over 1 less its leverage.
            leverages = 1 / count + u**2 @ (w * gain)
            residuals = (a - u @ (w * gain * (u.T @ a))) / (1 - leverages).clip(min=_TINY)
            changes.append((innovations * gain * (u.T @ a - residuals[:, None] * u)).sum(axis=1))
        return min(changes, key=lambda change: np.var(a + change))

    @cached_property
    def _innovations(self) -> Floats:
        e = np.random.default_rng([self.seed, _NOISE_STREAM]).standard_normal(self.misses.shape)
        return np.asarray(math.sqrt(self.inflation) * (e - e.mean(axis=0)) - self.misses)


def _windows(tiles: Mesh) -> Iterator[tuple[tuple[slice, slice], Array]]:
    """Yield the nodes that each tile covers, and its weight at each of them."""

    def along(axis: int) -> list[tuple[slice, Array]]:
        spans = [(np.flatnonzero(weights), weights) for weights in tiles.weights(axis).T]
        return [(slice(at[0], at[-1] + 1), weights[at]) for at, weights in spans]

    for rows, in_rows in along(0):
        for columns, in_columns in along(1):
            yield (rows, columns), in_rows[:, None] * in_columns
