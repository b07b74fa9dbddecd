"""A request, checked against a model and moved into the model's cells."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.draw import Domain
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.levels import Levels
from lithogen.conditioning.search.stack import Site
from lithogen.conditioning.search.start import Footprint
from lithogen.conditioning.wells import GridWells, in_domain, on_grid, tolerances_for
from lithogen.errors import InputError
from lithogen.geology import Request
from lithogen.models import GridLayout, Layout, Manifest
from lithogen.models.layout import Shape
from lithogen.placement.frame import Mapped, Placement, place
from lithogen.runtime import Array

MOST_CELLS = 2**28
"""In the generated field. One field of one level then takes 1 GB."""

HOW_TO_AMORTIZE = "`python -m train --amortize MODEL --wells FILE`, with the grid's options"


@dataclass(frozen=True, eq=False)
class Problem:
    """Where the user's grid and wells lie in the model's domain. `Problem.of` makes one."""

    request: Request
    manifest: Manifest
    levels: Levels
    placement: Placement
    domain: Domain
    tolerances: NDArray[np.float64]
    """How far each band may be from a measured value. For facies it is one zero."""
    grid_wells: GridWells
    """The wells in the user's cells."""
    wells: Inequalities
    """The wells in the model's cells."""
    earlier_wells: Inequalities
    """In an update, those that the given latents were drawn for."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, request: Request, manifest: Manifest) -> "Problem":
        """Check a request's grid, wells and latents against a model. Raises InputError."""
        layout, levels = manifest.layout, Levels.of(manifest)
        # This refuses a grid with the wrong number of axes, before anything is placed.
        layout.latent_shape((1,) * len(request.grid.shape))
        placement = place(request, MOST_CELLS)
        domain = Domain(layout, placement.shape)
        if (cells := math.prod(domain.field_shape)) > MOST_CELLS:
            raise _too_large(cells, placement)
        tolerances = tolerances_for(request, levels)
        grid_wells, earlier = (
            on_grid(given, request, manifest.name, levels, field)
            for field, given in (("wells", request.wells), ("earlier_wells", request.earlier_wells))
        )
        domain_wells, unresolved = in_domain(grid_wells, placement)
        if manifest.conditioned_on:
            domain_wells = _learned_wells(manifest, placement, domain_wells)
        _check_latents(request, domain)
        return cls(
            request=request,
            manifest=manifest,
            levels=levels,
            placement=placement,
            domain=domain,
            tolerances=tolerances,
            grid_wells=grid_wells,
            wells=domain_wells,
            earlier_wells=in_domain(earlier, placement)[0],
            warnings=(*placement.warnings, *unresolved),
        )

    @property
    def layout(self) -> Layout:
        return self.domain.layout

    @property
    def shape(self) -> Shape:
        """The shape of the model's domain."""
        return self.domain.shape

    @cached_property
    def footprint(self) -> Footprint:
        """How the wells are spread, which decides the kind of start."""
        return Footprint(self.wells.cells, self.layout)

    @cached_property
    def site(self) -> Site:
        """All that the correction and the thresholding need to know."""
        grid, mapped = self.request.grid.shape, self.placement
        placement = mapped if isinstance(mapped, Mapped) else None
        return Site(self.layout.metric, self.wells, grid, self.grid_wells.data, placement)

    def on_domain(self, values: Array) -> Array:
        """Move an array that broadcasts to the user's cells onto the domain."""
        if values.size == 1 or self.placement.is_identity:
            return values
        plan = self.request.grid.shape[-2:]
        return self.placement.inward(np.broadcast_to(values, (*values.shape[:-2], *plan)))

    def on_latent(self, values: Array) -> Array:
        """Give each latent point the value under it, from an array like that of `on_domain`."""
        assert isinstance(self.layout, GridLayout)
        mean_offset = tuple(stride // 2 for stride in self.layout.stride)
        return self.layout.under_latent(
            self.on_domain(values), self.domain.latent_shape, mean_offset
        )


def _too_large(cells: int, placement: Placement) -> InputError:
    if placement.is_identity:
        return InputError(
            f"With its margins the grid has {cells:,} cells, and the limit is {MOST_CELLS:,}. Use "
            "fewer, larger cells.",
            "grid.size",
        )
    return InputError(
        f"With its margins the grid spans {cells:,} model cells, and the limit is {MOST_CELLS:,}. "
        "Give a larger `model_cell`, which is in the grid's own unit, or a larger `scale`.",
        "model_cell",
    )


def _learned_wells(manifest: Manifest, placement: Placement, asked: Inequalities) -> Inequalities:
    """Return an amortized model's own wells, once it is clear that the request has no others."""
    learned = manifest.conditioned_on
    assert learned is not None
    if not placement.is_identity:
        raise InputError(
            f"{manifest.name} has learned its wells on one grid, so it cannot be turned or "
            "scaled. Use the model that it was made from.",
            "azimuth",
        )
    if list(placement.shape) != learned["shape"]:
        raise InputError(
            f"Give the grid that this model was trained for: {learned['grid']}.", "grid"
        )
    if len(asked) and asked.stored() != learned["data"]:
        raise InputError(
            f"This model was trained for other wells, on {learned['grid']}. Give those, or train "
            f"for the new ones with {HOW_TO_AMORTIZE}.",
            "wells",
        )
    return Inequalities.from_stored(learned["data"])


def _check_latents(request: Request, domain: Domain) -> None:
    if (latents := request.latents) is None:
        return
    if latents.values.shape[1:] != domain.latent_shape:
        raise InputError(
            f"Each latent is shaped {latents.values.shape[1:]}, but this model and grid need "
            f"{domain.latent_shape}. Use the model and the grid that made them, with the same "
            "placement.",
            "latents.values",
        )
    offsets, stride = latents.offsets, domain.layout.stride
    if offsets.shape[1] != len(stride) or offsets.min() < 0 or (offsets >= stride).any():
        raise InputError(
            f"Each offset is {len(stride)} numbers from 0, below {stride}. Pass the offsets that "
            "came with the latents.",
            "latents.offsets",
        )
