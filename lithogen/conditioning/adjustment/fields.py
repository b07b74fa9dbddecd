"""A realization as fields that a smoother can average and add to, and the way back to cells.

Facies k has the field

    D_k = tanh(d_k / SQUASH),   d_k the distance to its edge, in widths of a body, positive inside

so that only the surroundings of edges vary. A cell takes the facies with the greatest field. Adding
a smooth change to the fields therefore moves edges, and a change of over 1 can make a body.

In a volume that a generator drew, such a change would also cut thin channels and leave lenses
beside them. Both are taken back, layer by layer.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy  # Its packages load when they are first used.
from numpy.typing import NDArray

from lithogen.geology.mesh import Array, Mesh
from lithogen.geology.variable import Variable

_SQUASH = 0.6
"""The distance that counts as 1 inside the tanh, in widths of a body."""
_STAIRS = 1.2
"""Distances are smoothed over so many cells in map view, or a moved edge would be ragged."""
_LEAST_FIELD = 0.01
"""Smoothing leaves a field at least this far on its own side of zero, so that no cell changes."""
_MAP_SMOOTHING = 0.2
"""The smoother sees the fields blurred over so many widths, and so does not change finer detail."""
_VERTICAL_SMOOTHING = 0.1
"""The same in thicknesses of a body. Less is taken, since beds are only a few cells thick."""
_SPECK = 0.05
"""A new body with less than this share of a width, squared or cubed, is taken back."""
_CORE = 0.6
"""A body's core has this share of the greatest depth within `_CORE_WINDOW` cells on the map."""
_CORE_WINDOW = 5
"""That is two cells to each side, so the core of a wide body is a few cells wide."""
_IN_A_LAYER = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))
"""The neighbours of a cell in its own layer."""
_CONFIDENT = 0.15
"""A field below this is too near an edge to make a pilot point."""
_SPREADS_IN_A_RANGE = 4
"""A band's range is taken for so many standard deviations."""


class Fields(ABC):
    """The fields of one zone's realizations. `Fields.of` makes them."""

    def __init__(self, variable: Variable, active: NDArray[np.bool_], widths: Array) -> None:
        self.variable, self.active, self.widths = variable, active, widths
        self.count = len(variable.part_names)

    @staticmethod
    def of(variable: Variable, active: NDArray[np.bool_], widths: Array) -> "Fields":
        """`widths` is the size of a body along each axis, in cells."""
        return (_Distances if variable.legend else _Bands)(variable, active, widths)

    @abstractmethod
    def of_cells(self, cells: NDArray[Any]) -> Array:
        """Make a realization's fields, shaped (parts, *grid). Inactive cells get 0."""

    @abstractmethod
    def to_cells(
        self, fields: Array, change: Array, cells: NDArray[Any], has_bodies: bool
    ) -> NDArray[Any]:
        """Give the realization that `cells` become, if their `fields` get a `change`.

        `has_bodies` says that a generator alone drew them, whose bodies are to stay whole.
        """

    @abstractmethod
    def pilot_points(self, fields: Array) -> Array:
        """Say what some points ask for, a row each, from fields shaped (parts, points)."""

    def on_mesh(self, fields: Array, mesh: Mesh) -> Array:
        """Blur fields, and average them at the nodes of a mesh."""
        shares = [_VERTICAL_SMOOTHING, _MAP_SMOOTHING, _MAP_SMOOTHING][-len(self.widths) :]
        sigmas = np.multiply(shares, self.widths) / mesh.spacing
        return np.asarray(scipy.ndimage.gaussian_filter(mesh.averaged(fields), (0, *sigmas)))


class _Distances(Fields):
    def of_cells(self, cells: NDArray[Any]) -> Array:
        inside = np.array([self.variable.part(cells, k) for k in range(self.count)])
        outward = np.array([self._distance(own) for own in inside])
        # From inside a facies, its edge is as far as the nearest of any other.
        inward = np.where(inside, np.inf, outward).min(axis=0)
        half_a_cell = np.float32(0.5 / self.widths[-1])
        distances = np.where(inside, inward - half_a_cell, half_a_cell - outward)
        sigmas = (*[0] * (cells.ndim - 1), _STAIRS, _STAIRS)
        fields = scipy.ndimage.gaussian_filter(np.tanh(distances / _SQUASH), sigmas, truncate=2.5)
        fields = np.where(inside, fields.clip(min=_LEAST_FIELD), fields.clip(max=-_LEAST_FIELD))
        return np.asarray(fields * self.active, np.float32)

    def to_cells(
        self, fields: Array, change: Array, cells: NDArray[Any], has_bodies: bool
    ) -> NDArray[Any]:
        codes = np.array([facies.code for facies in self.variable.legend], cells.dtype)
        moved = np.where(self.active, codes[(fields + change).argmax(axis=0)], cells)
        if has_bodies and cells.ndim == 3:
            for code in codes:
                moved = np.where(_new_lenses(cells == code, moved == code), cells, moved)
            moved = np.where(_cuts(cells == codes[-1], moved == codes[-1]), cells, moved)
        is_new_speck = np.zeros(cells.shape, bool)
        for code in codes:
            bodies, _ = scipy.ndimage.label(moved == code, np.ones((3,) * cells.ndim))
            is_small = np.bincount(bodies.ravel()) < _SPECK * math.prod(self.widths)
            is_new_speck |= is_small[bodies] & (bodies > 0)
        return np.where(is_new_speck, cells, moved)

    def pilot_points(self, fields: Array) -> Array:
        """Ask for a position in the legend, or with NaN for nothing where an edge is near."""
        second, best = np.sort(fields, axis=0)[-2:] if self.count > 1 else (-fields[0], fields[0])
        is_clear = (best - second) / 2 > _CONFIDENT
        return np.where(is_clear, fields.argmax(axis=0), np.nan).astype(np.float32)[:, None]

    def _distance(self, cells: NDArray[np.bool_]) -> Array:
        """Measure from every cell to the nearest of those, in widths of a body."""
        if not cells.any():
            return np.full(cells.shape, np.inf, np.float32)
        return np.asarray(scipy.ndimage.distance_transform_edt(~cells, 1 / self.widths), np.float32)


class _Bands(Fields):
    """Values need no change of form. They are only scaled to a spread of about 1."""

    def __init__(self, variable: Variable, active: NDArray[np.bool_], widths: Array) -> None:
        super().__init__(variable, active, widths)
        self._low, self._high = np.array([(b.low, b.high) for b in variable.bands], np.float32).T
        self._spread = (self._high - self._low) / _SPREADS_IN_A_RANGE

    def of_cells(self, cells: NDArray[Any]) -> Array:
        scaled = (cells.reshape(*self.active.shape, -1) - self._low) / self._spread
        return np.where(self.active, np.moveaxis(scaled, -1, 0), np.float32(0))

    def to_cells(
        self, fields: Array, change: Array, cells: NDArray[Any], has_bodies: bool
    ) -> NDArray[Any]:
        values = cells.reshape(*self.active.shape, -1)
        moved = values + np.moveaxis(change, 0, -1) * self._spread
        # A well may have measured a value beyond the model's range.
        least, most = np.minimum(values, self._low), np.maximum(values, self._high)
        return np.asarray(moved.clip(least, most), np.float32).reshape(cells.shape)

    def pilot_points(self, fields: Array) -> Array:
        return np.asarray(fields.T * self._spread + self._low, np.float32)


def _new_lenses(before: NDArray[np.bool_], after: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the bodies of each layer that share no cell with an earlier one."""
    bodies, _ = scipy.ndimage.label(after, _IN_A_LAYER)
    return np.asarray(after & ~np.isin(bodies, bodies[before]))


def _cuts(before: NDArray[np.bool_], after: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the cores of the lost patches that had joined two parts of a body, in each layer.

    To put back only the core leaves a neck, which still holds the flow back as the smoother asked.
    """
    patches, _ = scipy.ndimage.label(before & ~after, _IN_A_LAYER)
    nearby = scipy.ndimage.maximum_filter(patches, (1, 3, 3))
    rims, _ = scipy.ndimage.label(after & (nearby > 0), _IN_A_LAYER)
    touched, _ = np.unique([nearby[rims > 0], rims[rims > 0]], axis=1)
    is_cut = np.isin(patches, np.flatnonzero(np.bincount(touched) > 1))
    depths = scipy.ndimage.distance_transform_cdt(before, _IN_A_LAYER)
    deepest = scipy.ndimage.maximum_filter(depths, (1, _CORE_WINDOW, _CORE_WINDOW))
    return np.asarray(is_cut & (depths >= _CORE * deepest))
