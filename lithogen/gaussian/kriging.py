"""Fields that pass through values at the data: conditioning by kriging.

    conditional(x) = field(x) + sum_i C(x - x_i) w_i            C w = values - field(x_i)

Every datum takes part at every cell, so no search neighbourhood leaves a seam. The weights `w` come
from conjugate gradients. A product with C is one FFT of the grid, whatever the number of data, and
the sparse inverse of `precision` makes a few products enough. Where the data are few beside the
cells, a Cholesky factor of C is quicker still.
"""

import math
from collections.abc import Callable

import numpy as np

from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.field import Array, Field
from lithogen.gaussian.lattice import Indices
from lithogen.gaussian.precision import Precision

_CLOSE = 0.01
"""The solver stops when no datum is missed by more than this, in the field's standard deviations.

What is left is added in the data's own cells, so they are exact.
"""
_MOST_ITERATIONS = 100
_ENTRIES_A_CELL = 5
"""A Cholesky factor may have this many entries for each cell of the grid."""
_MOST_FACTORED = 4000
"""More data than this take too long to factor."""
_LEAST_NUGGET = 0.005
"""A field's covariance may be off by this share, which a factor with less nugget magnifies."""
_ROWS_AT_ONCE = 64


class Kriging:
    """Conditions fields on values in some cells, which are rows of array indices, all different."""

    def __init__(self, field: Field, cells: Indices) -> None:
        self.field = field
        self.cells = cells
        self.precision = Precision(field.covariance, field.lattice.positions(cells))

    def draw(self, rng: np.random.Generator, values: Floats) -> Array:
        """Draw a field that holds `values` in the cells."""
        return self.condition(self.field.draw(rng), values)

    def condition(self, field: Array, values: Floats) -> Array:
        """Return a copy of `field`, bent so that it holds `values` in the cells."""
        weights = self.weights(values - field[*self.cells.T].astype(float))
        bent = field + self.field.spread(self.cells, weights)
        bent[*self.cells.T] = values
        return bent

    def weights(self, misses: Floats, check: Callable[[], object] = lambda: None) -> Floats:
        """Solve `C w = misses`. `check` is called before each step, and may raise to stop it."""
        covariance = self.precision.covariance
        jitter = covariance.nugget - self.field.covariance.nugget
        weights, direction, last_size = np.zeros_like(misses), np.zeros_like(misses), 1.0
        for _ in range(_MOST_ITERATIONS):
            if np.abs(misses).max(initial=0) <= _CLOSE * np.sqrt(covariance.variance):
                break
            check()
            guess = self.precision @ misses
            size = float(misses @ guess)
            direction = guess + size / last_size * direction
            effect = self.field.spread(self.cells, direction)[*self.cells.T] + jitter * direction
            length = size / (direction @ effect)
            weights += length * direction
            misses, last_size = misses - length * effect, size
        return weights


class _Factored(Kriging):
    """Finds the weights from a Cholesky factor, with no FFT and no `precision`."""

    def __init__(self, field: Field, cells: Indices) -> None:
        from scipy import linalg

        self.field = field
        self.cells = cells
        positions, covariance = field.lattice.positions(cells), field.covariance
        matrix = covariance.nugget * np.eye(len(cells))
        for first in range(0, len(cells), _ROWS_AT_ONCE):
            rows, before = slice(first, first + _ROWS_AT_ONCE), slice(first + _ROWS_AT_ONCE)
            matrix[rows, before] += covariance.at(positions[rows, None] - positions[before])
        self._factor = linalg.cholesky(matrix.T, overwrite_a=True).astype(np.float32)

    def weights(self, misses: Floats, check: Callable[[], object] = lambda: None) -> Floats:
        from scipy import linalg

        solved = linalg.cho_solve(
            (self._factor, False), misses.astype(np.float32), check_finite=False
        )
        return np.asarray(solved, float)


def quickest(field: Field, cells: Indices) -> Kriging:
    """Prepare to condition many fields on the same cells."""
    most = min(_MOST_FACTORED, math.sqrt(_ENTRIES_A_CELL * math.prod(field.lattice.shape)))
    is_rough = field.covariance.nugget >= _LEAST_NUGGET * field.covariance.variance
    if 0 < len(cells) <= most and is_rough:
        return _Factored(field, cells)
    return Kriging(field, cells)
