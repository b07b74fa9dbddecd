"""A request, checked against a model and moved into the model's frame."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning import constraints
from lithogen.conditioning.constraints import wells
from lithogen.conditioning.constraints.base import Constraint
from lithogen.conditioning.correction import finish
from lithogen.conditioning.inequalities import Data, distances
from lithogen.errors import InputError
from lithogen.geology import Request
from lithogen.models import GridLayout, Manifest, coding
from lithogen.placement.frame import place
from lithogen.runtime import Array

MOST_CELLS = 2**28
_NARROWER, _MOST_REACH = 4, 0.5
"""The correction in the user's cells has a kernel this much narrower, and 24 cells at the most."""


@dataclass(frozen=True)
class Shifts:
    """How trends move the model's prior. The search works on latents without them."""

    latent: Array | None = None
    """Added to the latent. A stored latent includes it, and so decodes without it."""
    fixed: tuple[int, ...] = ()
    """The channels that `latent` sets outright."""
    level: Array | None = None
    """Added to the level. It broadcasts to (fields, *box)."""

    def fed(self, latent: Array) -> Array:
        """What the generator gets, for one latent or a batch."""
        if self.latent is None:
            return latent
        noisy = ~np.isin(np.arange(len(self.latent)), self.fixed)
        return latent * noisy.reshape(-1, *[1] * (self.latent.ndim - 1)) + self.latent


class Problem:
    """What a method needs to know. Making one raises InputError for a wrong request.

    `shape` is the model's box, in which the user's cells lie. The search sees nothing else.
    """

    def __init__(self, request: Request, manifest: Manifest) -> None:
        layout = manifest.layout
        self.request, self.manifest, self.layout = request, manifest, layout
        layout.latent_shape((1,) * len(request.grid.shape))
        self.placement = place(request, MOST_CELLS)
        self.shape = self.placement.shape
        self.latent_shape = layout.latent_shape(self.shape)
        self.field_shape = layout.field_shape(self.latent_shape)
        if (cells := math.prod(self.field_shape)) > MOST_CELLS:
            raise InputError(
                f"With its margins the grid has {cells:,} cells, and the limit is {MOST_CELLS:,}. "
                "Use fewer, larger cells.",
                "grid.size",
            )
        self.tolerances = wells.tolerances(request, manifest.bands)
        self.wells = wells.place(request.wells, request, manifest, "wells")
        self.hard, unresolved = wells.in_box(self.wells, self.placement, request.wells)
        """The wells as the search sees them: on the box, and on the level without its shift."""
        earlier = wells.place(request.earlier_wells, request, manifest, "earlier_wells")
        self.earlier = wells.in_box(earlier, self.placement, request.earlier_wells)[0]
        self.warnings = (*self.placement.warnings, *unresolved)
        self.shifts, self._exact = Shifts(), self.hard
        self._check_latents()
        for name in sorted(request.data.keys() - constraints.keywords()):
            raise InputError(f"This lithogen knows no {name}. Upgrade it.", name)
        self.constraints = [self._checked(k) for k in constraints.kinds() if k.applies(self)]

    def learned(self, data: Data) -> None:
        """Take the wells that an amortized model was trained for as the request's own."""
        self.hard = self._exact = data

    def shift(self, shifts: Shifts) -> None:
        self.shifts = shifts
        self.hard, self.earlier = self.unshifted(self._exact), self.unshifted(self.earlier)

    def unshifted(self, data: Data) -> Data:
        """Inequalities on the shifted level, as ones on the generator's own."""
        if self.shifts.level is None or not len(data):
            return data
        shift = np.broadcast_to(self.shifts.level, (self.layout.fields, *self.shape))
        return replace(data, bound=data.bound - shift[data.field, *data.cells.T])

    def outward(self, level: Array, exact: bool = True) -> tuple[Array, Array]:
        """A generated level in the user's cells, after and before the correction at the wells."""
        if self.shifts.level is not None:
            level = level + self.shifts.level
        for constraint in self.constraints:
            level = constraint.reshape(level)
        corrected = finish(level, self._exact, self.layout.metric) if exact else level
        before = self.placement.outward(level)
        after = before if corrected is level else self.placement.outward(corrected)
        if exact and not self.placement.is_identity:
            # Interpolation can leave a well just outside its facies.
            metric = _NARROWER * np.multiply(self.layout.metric, self.placement.steps)
            after = finish(after, self.wells.data, tuple(metric.clip(min=_MOST_REACH).tolist()))
        return after, before

    def cells(self, level: Array) -> NDArray[Any]:
        """Facies codes or values, from a level in the user's cells."""
        manifest, variable = self.manifest, self.manifest.variable
        cells: NDArray[Any]
        if manifest.bands:
            bands = np.moveaxis(coding.values(level, manifest.bands, manifest.levels), 0, -1)
            cells = np.ascontiguousarray(bands).reshape(variable.shape(level.shape[1:]))
        else:
            codes = np.array([facies.code for facies in manifest.facies], variable.dtype)
            cells = codes.take(coding.facies_index(level))
        if self.request.active is not None:
            cells[~self.request.active] = variable.inactive
        return cells

    def prior_draw(self, rng: np.random.Generator) -> tuple[Array, NDArray[np.intp]]:
        """A latent and an offset."""
        return rng.standard_normal(self.latent_shape, np.float32), self.prior_offset(rng)

    def prior_offset(self, rng: np.random.Generator) -> NDArray[np.intp]:
        return rng.integers(self.layout.stride)

    def given(self, index: int) -> tuple[Array, NDArray[np.intp]]:
        """The latent and the offset that the request brings for a realization."""
        latents, row = self.request.latents, index - self.request.start
        assert latents is not None
        shift = self.shifts.latent
        latent = latents.values[row] if shift is None else latents.values[row] - shift
        return latent, latents.offsets[row].astype(np.intp)

    def window(self, offset: NDArray[np.intp]) -> tuple[slice, ...]:
        """Where the box lies in a generated level."""
        sides = (slice(a, a + n) for a, n in zip(offset.tolist(), self.shape, strict=True))
        return (slice(None), *sides)

    def raster(self) -> Array:
        """Zeros, shaped like a graph's level for one realization."""
        return np.zeros((1, self.layout.fields, *self.field_shape), np.float32)

    def around(self, cells: NDArray[np.intp], radius: float) -> NDArray[np.bool_]:
        """Marks the latent points within `radius` of those under some cells of the field."""
        shape = self.latent_shape[1:]
        points = np.argwhere(np.ones(shape, bool))
        return distances(points, self.latent_points(cells)).reshape(shape) <= radius

    def latent_points(self, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        """The latent point that each cell of the generated field lies under."""
        if not isinstance(self.layout, GridLayout):
            return np.zeros((len(cells), len(self.latent_shape) - 1), np.intp)
        return (cells + np.array(self.layout.trim) // 2) // self.layout.stride

    def _check_latents(self) -> None:
        latents = self.request.latents
        if latents is None:
            return
        if latents.values.shape[1:] != self.latent_shape:
            raise InputError(
                f"Each latent is shaped {latents.values.shape[1:]}, but this model and grid need "
                f"{self.latent_shape}. Use the model and the grid that made them, with the same "
                "placement.",
                "latents.values",
            )
        offsets, stride = latents.offsets, self.layout.stride
        if offsets.shape[1] != len(self.shape) or offsets.min() < 0 or (offsets >= stride).any():
            raise InputError(
                f"Each offset is {len(self.shape)} numbers from 0, below {stride}. Pass the "
                "offsets that came with the latents.",
                "latents.offsets",
            )

    def _checked(self, kind: type[Constraint]) -> Constraint:
        if kind.needs_facies and self.manifest.bands:
            name = min(self.request.data.keys() & kind.keywords)
            raise InputError(
                f"{self.manifest.name} is continuous, so it takes no {name}. Give values or "
                "intervals.",
                name,
            )
        return kind(self)
