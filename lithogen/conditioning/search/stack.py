"""The levels of a batch, which the last stages read, correct and threshold together.

They lie in the host's memory, or stay on a GPU. The stages do not ask which. A GPU gives facies
bytes and the level at the data. Only `values` and `grid_values` bring a whole level back.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.correction import RADIUS, Kernels, kernels_for, with_kernels
from lithogen.conditioning.search.draw import Draw, Found
from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.levels import FaciesLevels, Levels
from lithogen.models import coding
from lithogen.models.layout import Shape
from lithogen.runtime import Array
from lithogen.runtime.graphs import facies_shapes
from lithogen.runtime.profiles import as_volume
from lithogen.runtime.thresholding import kernel_table

_GRID_KERNEL = 4
"""The second correction, in the user's cells, has a kernel this many times narrower."""
_LEAST_GRID_METRIC = 0.5
"""Keeps that kernel within 24 of the user's cells, however small they are."""


class Placed(Protocol):
    """What a stack asks of `placement.frame.Mapped`, which describes these."""

    steps: tuple[float, ...]

    def axes(self) -> tuple[Array, Array]: ...

    def outward(self, level: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Site:
    """A grid in the model's domain, with the wells in the cells of each."""

    metric: tuple[float, ...]
    wells: Inequalities
    grid: Shape
    grid_wells: Inequalities
    placement: Placed | None
    """None if the grid is the domain itself."""

    @classmethod
    def plain(cls, metric: tuple[float, ...], wells: Inequalities, shape: Shape) -> "Site":
        """Make the site whose grid is the domain itself."""
        return cls(metric, wells, shape, wells, None)

    @property
    def grid_metric(self) -> tuple[float, ...]:
        """The sides of the user's cells, as the second correction's kernel measures them."""
        steps = self.placement.steps if self.placement else 1
        sides = _GRID_KERNEL * np.multiply(self.metric, steps)
        return tuple(sides.clip(min=_LEAST_GRID_METRIC).tolist())

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """The position in the domain of each of the grid's layers, and of each of its columns."""
        if self.placement:
            return self.placement.axes()
        layers, *plan = as_volume(self.grid)
        return np.arange(layers, dtype=np.float32), np.indices(plan, np.float32)


@dataclass(frozen=True, eq=False)
class Stack(ABC):
    """One level for each member of a batch. Every array that it gives leads with the batch."""

    site: Site

    @staticmethod
    def of(draw: Draw, found: Sequence[Found], site: Site | None = None) -> "Stack":
        """Take the levels that some searches ended at. With no `site`, the grid is the domain."""
        site = site or Site.plain(draw.domain.layout.metric, draw.wells, draw.domain.shape)
        if _stays_on_device(draw, site):
            return _DeviceStack(site, draw, found)
        return HostStack(site, np.array([one.level for one in found]))

    def corrected(self) -> "Stack":
        """Return levels that honour the wells, or the stack itself if it does already."""
        site, levels = self.site, self
        kernels = kernels_for(self.fit(site.wells), site.wells, site.metric)
        if len(kernels.member):
            levels = levels.with_kernels(kernels)
        if site.placement is None:
            return levels
        # Interpolation can leave a well just outside its facies.
        kernels = kernels_for(levels.grid_fit(), site.grid_wells, site.grid_metric)
        return levels.with_grid_kernels(kernels) if len(kernels.member) else levels

    def pieces(self, members: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Count some members' bodies. A facies is taken with the later ones that cover it."""
        index = self.index()[members]
        counts = (count_pieces(index > facies) for facies in range(index.max()))
        return sum(counts, np.zeros(len(index), np.intp))

    def with_values(self, levels: Array) -> "Stack":
        """Put other levels, in the model's cells, on the same site."""
        return HostStack(self.site, levels)

    @abstractmethod
    def is_finite(self) -> bool:
        """Say whether every number in it is finite."""

    @abstractmethod
    def fit(self, data: Inequalities) -> Array:
        """Measure how far each datum in the model's cells is on its side, before a correction."""

    @abstractmethod
    def grid_fit(self) -> Array:
        """Measure the same for the wells in the user's cells, before the second correction."""

    @abstractmethod
    def with_kernels(self, kernels: Kernels) -> "Stack":
        """Add the first correction, in the model's cells."""

    @abstractmethod
    def with_grid_kernels(self, kernels: Kernels) -> "Stack":
        """Add the second correction, in the user's cells."""

    @abstractmethod
    def index(self) -> NDArray[np.uint8]:
        """Find the position in the legend of each of the user's cells."""

    @abstractmethod
    def cells(self, levels: Levels) -> NDArray[Any]:
        """Turn the levels into facies codes or values, in the user's cells."""

    @abstractmethod
    def values(self) -> Array:
        """Return the levels before a correction, shaped (batch, fields, *domain)."""

    @abstractmethod
    def grid_values(self) -> Array:
        """Return the levels in the user's cells, shaped (batch, fields, *grid)."""


@dataclass(frozen=True, eq=False)
class HostStack(Stack):
    """Levels in an array."""

    levels: Array

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.levels).all())

    def fit(self, data: Inequalities) -> Array:
        return data.fit(self.levels)

    def grid_fit(self) -> Array:
        return self.site.grid_wells.fit(self._on_grid)

    def with_kernels(self, kernels: Kernels) -> Stack:
        site = self.site
        return HostStack(site, with_kernels(self.levels, kernels, site.wells, site.metric))

    def with_grid_kernels(self, kernels: Kernels) -> Stack:
        site = Site.plain(self.site.grid_metric, self.site.grid_wells, self.site.grid)
        return HostStack(site, self._on_grid).with_kernels(kernels)

    def index(self) -> NDArray[np.uint8]:
        return coding.facies_index(self._on_grid.swapaxes(0, 1))

    def cells(self, levels: Levels) -> NDArray[Any]:
        return levels.cells(self._on_grid.swapaxes(0, 1))

    def values(self) -> Array:
        return self.levels

    def grid_values(self) -> Array:
        return self._on_grid

    @cached_property
    def _on_grid(self) -> Array:
        if self.site.placement is None:
            return self.levels
        fields = self.site.placement.outward(self.levels.reshape(-1, *self.levels.shape[2:]))
        return fields.reshape(*self.levels.shape[:2], *self.site.grid)


@dataclass(frozen=True, eq=False)
class _DeviceStack(Stack):
    """Latents, and the kernels at the wells. `runtime.thresholding` makes levels of them."""

    draw: Draw
    found: Sequence[Found]
    kernels: Kernels = field(default_factory=Kernels.none)
    grid_kernels: Kernels = field(default_factory=Kernels.none)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self._outputs["mean"]).all())

    def fit(self, data: Inequalities) -> Array:
        wells = self.site.wells
        if np.array_equal(data.cells, wells.cells) and np.array_equal(data.field, wells.field):
            return _fit(data, self._outputs["at_cells"])
        return Stack.of(self.draw, self.found, replace(self.site, wells=data)).fit(data)

    def grid_fit(self) -> Array:
        return _fit(self.site.grid_wells, self._outputs["at_grid_cells"])

    def with_kernels(self, kernels: Kernels) -> Stack:
        return replace(self, kernels=kernels)

    def with_grid_kernels(self, kernels: Kernels) -> Stack:
        return replace(self, grid_kernels=kernels)

    def pieces(self, members: NDArray[np.bool_]) -> NDArray[np.intp]:
        if len(self.site.grid) == 3:
            return super().pieces(members)
        return self._outputs["euler"][members, 0].astype(np.intp)

    def index(self) -> NDArray[np.uint8]:
        return np.asarray(self._outputs["index"], np.uint8).reshape(-1, *self.site.grid)

    def cells(self, levels: Levels) -> NDArray[Any]:
        assert isinstance(levels, FaciesLevels)
        return levels.codes(self.index())

    def values(self) -> Array:
        return np.array([one.level for one in self.found])

    def grid_values(self) -> Array:
        levels = self.with_values(self.values()).with_kernels(self.kernels)
        return levels.with_grid_kernels(self.grid_kernels).grid_values()

    @cached_property
    def _outputs(self) -> dict[str, Array]:
        site, domain = self.site, self.draw.domain
        offsets = _in_volume(np.array([one.offset for one in self.found]))
        layers, columns = site.axes
        inputs = {
            "latent": np.array([one.latent for one in self.found]),
            "offsets": offsets.astype(np.float32),
            "layers": layers[None],
            "columns": columns[None],
        }
        inputs["cells"], inputs["kernels"] = self._tables(
            site.wells, offsets, self.kernels, site.metric, domain.field_shape
        )
        inputs["grid_cells"], inputs["grid_kernels"] = self._tables(
            site.grid_wells, 0 * offsets, self.grid_kernels, site.grid_metric, site.grid
        )
        return self.draw.run("facies", inputs)

    def _tables(
        self,
        data: Inequalities,
        offsets: NDArray[np.intp],
        kernels: Kernels,
        metric: tuple[float, ...],
        shape: Shape,
    ) -> tuple[Array, Array]:
        """List the data's cells and the kernels as the graph takes them, for a level of `shape`."""
        # An engine takes no empty input, so there is always one cell.
        cells = np.zeros((len(offsets), max(len(data), 1), 4), np.intp)
        cells[:, : len(data), 0] = data.field
        cells[:, : len(data), 1:] = _in_volume(data.cells) + offsets[:, None]
        centres = np.column_stack([kernels.member, cells[kernels.member, kernels.datum]])
        scales = np.divide((RADIUS, *metric)[-3:], kernels.radius[:, None])
        sides = len(offsets), self.draw.domain.layout.fields, as_volume(shape)[0]
        return cells.astype(np.float32), kernel_table(sides, centres, scales, kernels.height)


def _stays_on_device(draw: Draw, site: Site) -> bool:
    """Say whether the backend has the graph `facies`, with room for this site."""
    domain, data = draw.domain, max(len(site.wells), len(site.grid_wells), 1)
    layers, grid = as_volume(domain.field_shape)[0], as_volume(site.grid)
    shapes = facies_shapes(domain.latent_shape, domain.layout.fields, layers, grid, data)
    return draw.networks.takes("facies", *shapes)


def _fit(data: Inequalities, at_cells: Array) -> Array:
    return data.sign * (at_cells[:, : len(data)] - data.bound)


def _in_volume(cells: NDArray[np.intp]) -> NDArray[np.intp]:
    """Put the cells of a map in layer 0."""
    return np.column_stack([np.zeros(len(cells), np.intp), cells])[:, -3:]


def count_pieces(inside: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Count each member's bodies, and on a map take away their loops, so that any cut adds one.

    On a map that is the Euler number: the bodies' corners, less their edges, plus their cells.
    """
    if inside.ndim == 4:
        from scipy.ndimage import label

        return np.array([label(one, np.ones((3, 3, 3)))[1] for one in inside])
    cells = np.pad(inside, ((0, 0), (1, 1), (1, 1)))
    across, along = cells[:, 1:] | cells[:, :-1], cells[..., 1:] | cells[..., :-1]
    corners = along[:, 1:] | along[:, :-1]
    counts = [list(map(np.count_nonzero, part)) for part in (corners, across, along, cells)]
    return np.asarray(np.dot([1, -1, -1, 1], counts))
