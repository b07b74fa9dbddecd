"""A sparse inverse of the covariance between data (Vecchia, 1988).

The data are put in a random order, and each is kriged from its nearest neighbours among those
before it. The errors of those krigings, each over its standard deviation, are close to independent:

    (B y)_i = (y_i - sum_j weight_ij y_j) / deviation_i            C^-1 ~ B^T B

A random order gives the first data far neighbours and the last near ones, so that both long and
short ranges are kept (Guinness, 2018). The work and the memory grow in step with the data.
"""

import numpy as np

from lithogen.gaussian.covariance import Covariance, Floats
from lithogen.gaussian.lattice import Indices

_JITTER = 1e-4
"""The least nugget between data, as a share of the variance. It keeps every system solvable."""
_NEIGHBOURS = 30
"""With no more data than this, the inverse is exact."""
_BATCH = 256
"""Data whose krigings are solved together. Their matrices then fit a processor's cache."""
_CLOSE = 1e-3
"""Conjugate gradients stop when this share of the right-hand side is left."""
_MOST_ITERATIONS = 500


class Precision:
    """The approximate inverse of a covariance between cells at given positions."""

    def __init__(self, covariance: Covariance, positions: Floats) -> None:
        from scipy import sparse

        count = len(positions)
        nugget = max(covariance.nugget, _JITTER * covariance.variance)
        self.covariance = Covariance(covariance.structures, nugget)
        self.positions = positions
        order = np.random.default_rng(0).permutation(count).astype(np.int32)
        positions = positions[order]
        neighbours = _earlier_neighbours(positions * _closeness(covariance, positions.shape[1]))
        members = np.column_stack([neighbours, np.arange(count)])
        rows = np.empty(members.shape, np.float32)
        for first in range(0, count, _BATCH):
            batch = slice(first, first + _BATCH)
            rows[batch] = _whitening_rows(self.covariance, positions, members[batch])
        datum, place = np.nonzero(members >= 0)
        entries = rows[datum, place], (order[datum], order[members[datum, place]])
        self._factor = sparse.csr_array(entries, shape=(count, count))
        self._transpose = self._factor.T.tocsr()
        self.diagonal = np.asarray(self._factor.power(2).sum(axis=0), float)
        """One over each datum's variance, given all the others."""

    def __matmul__(self, values: Floats) -> Floats:
        return np.asarray(self._transpose @ (self._factor @ values.astype(np.float32)), float)

    def noise(self, rng: np.random.Generator) -> Floats:
        """Draw normal values whose covariance is this precision."""
        white = rng.standard_normal(len(self.positions), np.float32)
        return np.asarray(self._transpose @ white, float)


def first_part(
    rng: np.random.Generator, sums: Floats, first: Precision, second: Precision
) -> Floats:
    """Draw the first of two independent fields at the data, given the sum of both.

    With their precisions Q1 and Q2, it has the precision Q1 + Q2, and so is the solution of

        (Q1 + Q2) part = Q2 sums + noise            where the noise has the covariance Q1 + Q2
    """
    from scipy import sparse

    if not len(sums):
        return sums
    both = sparse.linalg.LinearOperator(
        (len(sums),) * 2, lambda x: first @ x + second @ x, dtype=float
    )
    pulled = second @ sums + first.noise(rng) + second.noise(rng)
    scaling = sparse.diags_array(1 / (first.diagonal + second.diagonal))
    return np.asarray(
        sparse.linalg.cg(both, pulled, rtol=_CLOSE, maxiter=_MOST_ITERATIONS, M=scaling)[0]
    )


def _closeness(covariance: Covariance, axes: int) -> Floats:
    """Return factors on the axes, after which the nearest data are the most correlated."""
    slopes = [one.sill / np.array(one.ranges) for one in covariance.structures]
    return np.sum(slopes, axis=0) if slopes else np.ones(axes)


def _earlier_neighbours(points: Floats) -> Indices:
    """Find each point's nearest among those before it. A row is filled up with -1."""
    from scipy import spatial

    found = np.full((len(points), _NEIGHBOURS), -1, np.intp)
    first = 1
    while first < len(points):
        # Two thirds or more of this tree lie before any of these points, so few rows fall short.
        end = min(len(points), max(2 * _NEIGHBOURS, first * 3 // 2))
        ranks = np.arange(1, min(end, 2 * _NEIGHBOURS) + 1)
        near = spatial.KDTree(points[:end]).query(points[first:end], ranks)[1]
        is_later = near >= np.arange(first, end)[:, None]
        kept = np.argsort(is_later, axis=1, kind="stable")[:, :_NEIGHBOURS]
        near[is_later] = -1
        found[first:end, : kept.shape[1]] = np.take_along_axis(near, kept, axis=1)
        first = end
    return found


def _whitening_rows(covariance: Covariance, positions: Floats, members: Indices) -> Floats:
    """Return rows of B. Each row of `members` is a datum's neighbours, and then the datum.

    The last column of the inverse of their covariance is `(-weights, 1) / deviation^2`.
    """
    is_real = members >= 0
    identity = np.eye(members.shape[1])
    matrices = covariance.matrix(positions[members])
    matrices = np.where(is_real[:, :, None] & is_real[:, None, :], matrices, identity)
    columns = np.linalg.solve(matrices, identity[None, :, -1:])[..., 0]
    return np.asarray(columns / np.sqrt(columns[:, -1:]))
