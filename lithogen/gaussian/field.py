"""Unconditional Gaussian fields on a lattice, and products with their covariance, by FFT.

On a periodic lattice, a covariance C is diagonal in the Fourier basis F, with the spectrum S on its
diagonal (circulant embedding; Dietrich and Newsam, 1997):

    a field = F^-1 sqrt(S) F noise            C w = F^-1 S F w

The period must exceed the lattice by the covariance's reach, or opposite edges would be alike. For
a long range that would take many times the lattice, so a structure is split into bands of scale:

    C = (C - C_a) + (C_a - C_b) + C_b         C_a is C smoothed over a width a, and a < b

Each band is a covariance itself. The first is rough but reaches only a few widths, so it needs
little padding. The others reach far but are smooth, so they are drawn on coarser lattices and
interpolated. The sum is within 0.005 of the sill of the covariance that was asked, at any range.

Stored ensembles keep only a field's seed, so a change to the split or to the padding would change
what they decode to.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lithogen.gaussian.covariance import SHAPES, Covariance, Floats, Structure
from lithogen.gaussian.lattice import Indices, Lattice

Array = NDArray[np.float32]

_LONGEST = 10_000
"""A range of more than this many times the lattice's extent acts as one of this many."""
_REACH = 4.5
"""How far a band reaches, in widths of the smoothing that was taken from it."""
_STRIDE = 0.7
"""The step of a smooth band's lattice, in widths of its smoothing."""
_LOBES = 4
"""Of Lanczos' kernel, which interpolates a coarse lattice from so many nodes on each side."""
_INTERPOLATION_COST = 0.3
"""The work of interpolating one cell, in that of transforming one node."""
_BAND_COST = 10_000
"""The fixed work of one more band, in the same unit."""
_MANY_WAVES = 1000
"""A sum of so many waves is Gaussian even if each is uniform, which is quicker to draw."""


class Field:
    """A stationary Gaussian field with a mean of zero, on the cells of a lattice's grid."""

    def __init__(self, covariance: Covariance, lattice: Lattice) -> None:
        self.covariance = covariance
        self.lattice = lattice
        self._embeddings = [_Embedding(own, lattice.shape) for own in _bands(covariance, lattice)]

    def draw(self, rng: np.random.Generator, as_waves: bool = False) -> Array:
        """Draw an unconditional field, shaped like the grid.

        `as_waves` takes half the time, and gives another field for the same seed.
        """
        total = np.zeros(self.lattice.shape, np.float32)
        for embedding in self._embeddings:
            total += embedding.draw_waves(rng) if as_waves else embedding.draw(rng)
        field = self.lattice.on_grid(total)
        if self.covariance.nugget:
            noise = rng.standard_normal(field.shape, np.float32)
            field += np.float32(math.sqrt(self.covariance.nugget)) * noise
        return field

    def spread(self, cells: Indices, weights: NDArray[np.floating]) -> Array:
        """Return `sum_i C(x - x_i) weights_i` on the grid, for cells that are all different."""
        weights = weights.astype(np.float32)
        total = np.zeros(self.lattice.shape, np.float32)
        if weights.any():
            spikes = np.zeros(self.lattice.shape, np.float32)
            np.add.at(spikes.reshape(-1), self.lattice.nodes_of(cells), weights)
            for embedding in self._embeddings:
                total += embedding.convolve(spikes)
        field = self.lattice.on_grid(total)
        field[*cells.T] += np.float32(self.covariance.nugget) * weights
        return field


def padded_nodes(covariance: Covariance, lattice: Lattice) -> int:
    """Count about how many nodes a `Field` would transform, without making one."""
    return sum(math.prod(_least_period(own, lattice.shape)) for own in _bands(covariance, lattice))


@dataclass(frozen=True)
class _Band:
    """The part of a structure between two widths of smoothing, which are counted in ranges."""

    structure: Structure
    steps: Floats
    """The lattice's steps, in ranges."""
    finest: float
    """Zero for the rough band."""
    widest: float
    """Infinite for the smoothest band."""

    @property
    def radius(self) -> float:
        """How far the band reaches, in ranges."""
        return min(_REACH * self.widest, SHAPES[self.structure.shape].reach)

    @property
    def strides(self) -> tuple[int, ...]:
        """The step of the band's own lattice along each axis, in nodes of the full one."""
        strides = _STRIDE * self.finest / np.linalg.norm(self.steps, axis=1)
        return tuple(max(1, int(stride)) for stride in strides)

    def reach(self, shape: tuple[int, ...]) -> list[int]:
        """Return how far the band reaches along each axis, in its own steps."""
        extent = self.radius * np.linalg.norm(np.linalg.inv(self.steps), axis=0)
        sides = zip(extent, self.strides, shape, strict=True)
        return [math.ceil(nodes / stride) if side > 1 else 0 for nodes, stride, side in sides]

    def kernel(self, shape: tuple[int, ...]) -> Floats:
        """Return the band's covariance at the lags from `-reach` to `reach`."""
        sides = zip(self.reach(shape), self.strides, strict=True)
        lags = np.ix_(*(stride * np.arange(-reach, reach + 1) for reach, stride in sides))
        squares = sum(
            np.square(sum(lag * move for lag, move in zip(lags, moves, strict=True) if move))
            for moves in self.steps.T
        )
        distance = np.sqrt(squares)
        table = min(distance.max() + self.radius, 3 * self.radius) * np.linspace(1e-4, 1, 2048) ** 2
        band = _smoothed(self.structure, self.finest, table)
        band -= _smoothed(self.structure, self.widest, table)
        return self.structure.sill * np.interp(distance, table, band)


def _smoothed(structure: Structure, width: float, distance: Floats) -> Floats:
    """Return a structure's correlation after a low-pass filter, at distances above zero.

    The filter passes `(1 + q) exp(-q)` of wavenumber k, where `q = (k width)^2 / 2`. That is from 0
    to 1, so both what passes and what is left are covariances. It is flat at k = 0, so what is left
    has no long tail. In three dimensions, filtering a radial C(r) is filtering r C(r) along a line.
    """
    if width == 0:
        return structure.correlation(distance)
    if width == math.inf:
        return np.zeros_like(distance)
    offsets = np.linspace(-7, 7, 281)
    weights = (3 - offsets**2) * np.exp(-(offsets**2) / 2)
    along = distance[:, None] + width * offsets
    return along * structure.correlation(np.abs(along)) @ weights / (weights.sum() * distance)


def _bands(covariance: Covariance, lattice: Lattice) -> list[list[_Band]]:
    """Split every structure, and group the bands that have the same strides."""
    alike: dict[tuple[int, ...], list[_Band]] = {}
    for structure in covariance.structures:
        for band in _split(structure, lattice):
            alike.setdefault(band.strides, []).append(band)
    return list(alike.values())


def _split(structure: Structure, lattice: Lattice) -> tuple[_Band, ...]:
    """Split a structure into the bands that take the least work. A short range stays whole."""
    shape, extent = lattice.shape, np.array(lattice.shape) @ np.abs(lattice.steps)
    steps = lattice.steps / np.minimum(structure.ranges, _LONGEST * extent)
    widths = [SHAPES[structure.shape].widest]
    while _STRIDE * widths[-1] > 2 * np.linalg.norm(steps, axis=1).min():
        widths.append(widths[-1] / math.sqrt(2))

    def work(bands: Sequence[_Band]) -> float:
        nodes = sum(math.prod(_least_period([band], shape)) for band in bands)
        return nodes + len(bands) * (_BAND_COST + _INTERPOLATION_COST * math.prod(shape))

    @cache
    def best(finest: float) -> tuple[_Band, ...]:
        whole = (_Band(structure, steps, finest, math.inf),)
        wider = (width for width in widths if width > finest)
        splits = [(_Band(structure, steps, finest, width), *best(width)) for width in wider]
        return min([whole, *splits], key=work)

    return best(0.0)


def _coarse_shape(shape: tuple[int, ...], strides: tuple[int, ...]) -> list[int]:
    """Count the nodes of a band's lattice, with those that interpolation needs past each end."""
    sides = zip(shape, strides, strict=True)
    return [n if stride == 1 or n == 1 else (n - 1) // stride + 2 * _LOBES for n, stride in sides]


def _least_period(bands: Sequence[_Band], shape: tuple[int, ...]) -> list[int]:
    reach = np.max([band.reach(shape) for band in bands], axis=0)
    return np.add(_coarse_shape(shape, bands[0].strides), reach).tolist()


class _Embedding:
    """The bands that have the same strides, on one periodic lattice."""

    def __init__(self, bands: Sequence[_Band], shape: tuple[int, ...]) -> None:
        from scipy import fft

        strides = bands[0].strides
        self._shape = _coarse_shape(shape, strides)
        self.period = [fft.next_fast_len(side, real=True) for side in _least_period(bands, shape)]
        kernel = sum(_wrapped(band.kernel(shape), self.period) for band in bands)
        # Cutting a band off at its reach leaves a few values just below zero.
        self._spectrum = fft.rfftn(kernel).real.clip(min=0).astype(np.float32)
        self._amplitude = np.sqrt(self._spectrum)
        power = self._spectrum.astype(float)
        self._has_many_waves = power.sum() ** 2 > _MANY_WAVES * np.square(power).sum()
        self._interpolation = {
            axis: _lanczos(side, stride, nodes)
            for axis, (side, stride, nodes) in enumerate(
                zip(shape, strides, self._shape, strict=True)
            )
            if stride > 1 and side > 1
        }

    def draw(self, rng: np.random.Generator) -> Array:
        return self._filtered(rng.standard_normal(self.period, np.float32), self._amplitude)

    def draw_waves(self, rng: np.random.Generator) -> Array:
        """Draw the noise in the Fourier basis, where each part of a wave has the variance N / 2."""
        shape, variance = (*self._amplitude.shape, 2), math.prod(self.period) / 2
        if self._has_many_waves:
            parts = rng.random(shape, np.float32)
            parts -= 0.5
            parts *= math.sqrt(12 * variance)
        else:
            parts = rng.standard_normal(shape, np.float32) * math.sqrt(variance)
        waves = parts.view(np.complex64)[..., 0]
        # These are their own mirror images, so the real transform keeps half of their variance.
        waves[..., 0] *= math.sqrt(2)
        if self.period[-1] % 2 == 0:
            waves[..., -1] *= math.sqrt(2)
        return self._from_waves(waves, self._amplitude)

    def convolve(self, values: Array) -> Array:
        for axis, matrix in self._interpolation.items():
            values = _along(axis, matrix.T, values)
        return self._filtered(values, self._spectrum)

    def _filtered(self, values: Array, gain: Array) -> Array:
        """Multiply by `gain` in the Fourier basis, and interpolate to the full lattice.

        Going one axis at a time spares the transforms of rows that hold only padding.
        """
        from scipy import fft

        last = values.ndim - 1
        waves = fft.rfft(values, self.period[last])
        for axis in reversed(range(last)):
            waves = fft.fft(waves, self.period[axis], axis, overwrite_x=True)
        return self._from_waves(waves, gain)

    def _from_waves(self, waves: NDArray[np.complex64], gain: Array) -> Array:
        from scipy import fft

        last = waves.ndim - 1
        waves *= gain
        for axis in range(last):
            waves = fft.ifft(waves, axis=axis, overwrite_x=True)
            waves = waves[(slice(None),) * axis + (slice(self._shape[axis]),)]
        values = fft.irfft(waves, self.period[last])[..., : self._shape[last]]
        for axis, matrix in reversed(self._interpolation.items()):
            values = _along(axis, matrix, values)
        return values


def _wrapped(kernel: Floats, period: Sequence[int]) -> Floats:
    """Add up a centred kernel around a periodic lattice, with the lag of zero first."""
    for axis, side in enumerate(period):
        lags = np.moveaxis(kernel, axis, 0)
        reach = len(lags) // 2
        around = np.zeros((side, *lags.shape[1:]))
        around[: reach + 1] = lags[reach:]
        around[side - reach :] += lags[:reach]
        kernel = np.moveaxis(around, 0, axis)
    return kernel


def _lanczos(side: int, stride: int, nodes: int) -> Array:
    """Make the matrix that interpolates `side` values from `nodes` that lie `stride` apart."""
    offsets = np.arange(side)[:, None] / stride - (np.arange(nodes) - (_LOBES - 1))
    weights = np.sinc(offsets) * np.sinc(offsets / _LOBES) * (np.abs(offsets) < _LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _along(axis: int, matrix: Array, values: Array) -> Array:
    """Multiply by a matrix along one axis."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    if not after:
        return values @ matrix.T
    return (matrix @ values.reshape(*before, values.shape[axis], -1)).reshape(*before, -1, *after)
