"""Covariances: nested anisotropic structures, and a nugget.

    C(h) = nugget [h = 0] + sum over structures of  sill * correlation(|h / ranges|)

A lag `h` is measured along the axes of the depositional frame, in array order: up if there are
three, then across the bodies, then along them. A range is the practical range, at which the
correlation has fallen to 0.05, or to zero for the spherical shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Shape:
    """A correlation, as a function of the distance in ranges."""

    correlation: Callable[[Floats], Floats]
    reach: float
    """The distance, in ranges, beyond which the correlation is below 0.001."""
    widest: float
    """The widest smoothing, in ranges, that changes it by under 0.001 far from zero."""


def _spherical(distance: Floats) -> Floats:
    within = np.minimum(distance, 1)
    return 1 - within * (1.5 - 0.5 * within * within)


def _matern(distance: Floats) -> Floats:
    """Matern's correlation of order 3/2: smooth like the Gaussian, with the exponential's tail."""
    scaled = 4.75 * distance
    return (1 + scaled) * np.exp(-scaled)


SHAPES = {
    "exponential": Shape(lambda distance: np.exp(-3 * distance), reach=2.31, widest=0.15),
    "spherical": Shape(_spherical, reach=1.0, widest=0.08),
    "gaussian": Shape(lambda distance: np.exp(-3 * distance * distance), reach=1.8, widest=0.08),
    "matern": Shape(_matern, reach=1.95, widest=0.15),
}


@dataclass(frozen=True)
class Structure:
    """One term of a covariance: its variance, its range along each axis, and its shape's name."""

    sill: float
    ranges: tuple[float, ...]
    shape: str = "exponential"

    def correlation(self, distance: Floats) -> Floats:
        """Return the correlation at distances that are counted in ranges."""
        return SHAPES[self.shape].correlation(distance)


@dataclass(frozen=True)
class Covariance:
    """A sum of structures, and a nugget: variance that no two cells share."""

    structures: tuple[Structure, ...]
    nugget: float = 0.0

    @property
    def variance(self) -> float:
        return self.nugget + sum(structure.sill for structure in self.structures)

    def scaled(self, factor: float) -> "Covariance":
        """Multiply every sill and the nugget by a factor."""
        structures = (replace(one, sill=one.sill * factor) for one in self.structures)
        return Covariance(tuple(structures), self.nugget * factor)

    def __add__(self, other: "Covariance") -> "Covariance":
        """Return the covariance of the sum of two independent fields."""
        return Covariance(self.structures + other.structures, self.nugget + other.nugget)

    def at(self, lags: ArrayLike) -> Floats:
        """Return the covariance of two different cells, for lags shaped (..., axes).

        The nugget is no part of it, even at a lag of zero.
        """
        squares = np.square(lags, dtype=float)
        total = np.zeros(squares.shape[:-1])
        for one in self.structures:
            total += one.sill * one.correlation(np.sqrt(squares @ np.power(one.ranges, -2.0)))
        return total

    def matrix(self, positions: Floats) -> Floats:
        """Return the covariances between cells at positions shaped (..., cells, axes)."""
        matrix = self.at(positions[..., :, None, :] - positions[..., None, :, :])
        diagonal = np.arange(positions.shape[-2])
        matrix[..., diagonal, diagonal] += self.nugget
        return matrix
