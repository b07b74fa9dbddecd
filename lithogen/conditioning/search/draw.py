"""What a search is given for each realization, and what it returns.

Three sets of cells lie within each other. The generator turns a latent into its *field*. The
*domain* is a window of that field, at an offset that each realization draws for itself. The user's
grid lies somewhere in the domain, which the search does not know.
"""

import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.inequalities import Inequalities
from lithogen.conditioning.search.levels import Levels
from lithogen.models import Layout
from lithogen.models.layout import Shape
from lithogen.runtime import Array, Backend, Fallback, Tiles
from lithogen.runtime.cache import remembered
from lithogen.runtime.descent import Check, Descended, DescentTask, LatentShift
from lithogen.runtime.profiles import fits

_WHOLE_CELLS = 2**21
"""ONNX Runtime's CPU generates so many cells at once, and gets the same numbers as in tiles."""

_Measured = TypeVar("_Measured")


@dataclass(frozen=True, eq=False)
class Start:
    """A point from which a search can go on."""

    latent: Array
    offset: NDArray[np.intp]
    """Where the domain lies in the generated field."""
    steps: int = 0
    """The steps that it took to get here."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Found(Start):
    """Where a search ended."""

    generated: Callable[[], Array]
    """Gives `level`. It is generated when it is first asked for, since a GPU may keep it."""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    forced: NDArray[np.intp] | None = None
    """The cells of wells that a first descent missed, if the restart then took unusually long."""

    @property
    def level(self) -> Array:
        """What the generator makes of the latent, on the domain."""
        return self.generated()


@dataclass(frozen=True)
class Domain:
    """The block of model cells that holds the user's grid, and how a latent relates to it."""

    layout: Layout
    shape: Shape

    @cached_property
    def latent_shape(self) -> Shape:
        return self.layout.latent_shape(self.shape)

    @cached_property
    def field_shape(self) -> Shape:
        return self.layout.field_shape(self.latent_shape)

    def window(self, offset: NDArray[np.intp]) -> tuple[slice, ...]:
        """Return the slices that cut the domain out of a generated level."""
        sides = (slice(a, a + n) for a, n in zip(offset.tolist(), self.shape, strict=True))
        return (slice(None), *sides)

    def raster(self, batch: int = 1) -> Array:
        """Return zeros, shaped like a graph's level."""
        return np.zeros((batch, self.layout.fields, *self.field_shape), np.float32)

    def flat_cells(self, data: Inequalities, offsets: NDArray[np.intp]) -> NDArray[np.intp]:
        """Number each datum's cell within a generated level, for each of a batch's offsets."""
        cells = np.moveaxis(data.cells + offsets[:, None], -1, 0)
        return np.ravel_multi_index((data.field, *cells), (self.layout.fields, *self.field_shape))

    def points_around(self, cells: NDArray[np.intp], radius: float) -> NDArray[np.bool_]:
        """Mark the latent points within `radius` of those over some cells of the field."""
        marks = np.zeros(self.latent_shape[1:], bool)
        around = self.layout.points_over(cells)[:, None] + _ball(radius, marks.ndim)
        # A point beyond the border moves onto it, and so only comes nearer.
        marks[*around.clip(0, np.array(marks.shape, np.intp) - 1).T] = True
        return marks


@cache
def _ball(radius: float, axes: int) -> NDArray[np.intp]:
    """List the whole steps that are no longer than `radius`."""
    steps = product(range(-int(radius), int(radius) + 1), repeat=axes)
    return np.array([step for step in steps if math.hypot(*step) <= radius], np.intp)


@dataclass(frozen=True)
class Shifts(LatentShift):
    """How trends move the model's prior: its latent's mean, and its level.

    The search works without them, on a standard normal latent and the generator's own level. A
    stored latent includes its shift, and so decodes without it.
    """

    level: Array | None = None
    """What is added to the level. It broadcasts to (fields, *domain)."""

    def unshifted(self, data: Inequalities, domain: Domain) -> Inequalities:
        """Restate inequalities on the shifted level as ones on the generator's own."""
        if self.level is None or not len(data):
            return data
        shift = np.broadcast_to(self.level, (domain.layout.fields, *domain.shape))
        return replace(data, bound=data.bound - shift[data.field, *data.cells.T])


class Measurements:
    """What has been measured on one model's generator, and holds for every request."""

    def __init__(self) -> None:
        self._known: dict[Hashable, object] = {}
        self._measuring = threading.Lock()

    def once(self, name: Hashable, measure: Callable[[], _Measured]) -> _Measured:
        """Return what is known under this name. The first caller measures it."""
        if name not in self._known:
            with self._measuring:
                if name not in self._known:
                    self._known[name] = measure()
        return cast(_Measured, self._known[name])


class Networks:
    """One batch's view of a backend: for any size, cancellable, and safe from fp16."""

    def __init__(self, backend: Backend, layout: Layout, check: Check) -> None:
        self.name, self.graphs = backend.name, backend.graphs
        self._backend, self._layout, self._check = Fallback(backend), layout, check
        whole_cells = _WHOLE_CELLS if backend.name == "onnx-cpu" else 0
        self._tiles = Tiles(self._run_tile, layout, whole_cells)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._backend.warnings

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run one of the model's graphs as it is, with no shift."""
        return self._tiles.run(graph, inputs)

    def takes(self, graph: str, *shapes: Shape) -> bool:
        """Say whether the backend has one of a GPU's graphs, for a member's inputs so shaped."""
        return graph in self.graphs and fits(self._layout, graph, shapes)

    def level(self, latent: Array) -> Array:
        """Generate a latent's whole level, with no shift."""
        return self.run("generator", {"latent": latent[None]})["level"][0]

    def descend(self, task: DescentTask) -> Descended:
        return self._backend.descend(task, self._check)

    def _run_tile(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        self._check()
        return self._backend.run(graph, inputs)


@dataclass(frozen=True, eq=False)
class Draw:
    """One realization's task, in the model's own cells.

    A batch is a sequence of them, which differ only in `index`, `rng` and `given`.
    """

    domain: Domain
    levels: Levels
    shifts: Shifts
    wells: Inequalities
    """What must hold exactly, stated on the generator's own level."""
    settings: Mapping[str, float]
    """The method's options."""
    measurements: Measurements

    index: int
    rng: np.random.Generator
    networks: Networks
    given: Start | None
    """This realization in the ensemble that is being decoded or updated, if there is one."""

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run a graph of the generator as the search sees it, with the latent's shift built in."""
        return self.shifts.run(self.networks.run, graph, inputs)

    def measured(
        self, name: str, measure: Callable[[], Sequence[NDArray[Any]]]
    ) -> list[NDArray[Any]]:
        """Measure the generator once, and keep the arrays in the user's cache for later runs."""

        def recalled() -> list[NDArray[Any]]:
            # One small level tells apart the weights, and the ways in which machines round.
            layout, rng = self.domain.layout, np.random.default_rng(0)
            latent = rng.standard_normal(layout.latent_shape((1,) * layout.axes), np.float32)
            level = hashlib.sha256(self.networks.level(latent).tobytes()).hexdigest()
            return remembered({"name": name, "layout": repr(layout), "level": level}, measure)

        return self.measurements.once(name, recalled)

    def generate(self, latent: Array) -> Array:
        """Generate a latent's whole level, shaped (fields, *field)."""
        return self.networks.level(self.shifts.applied(latent))

    def at(self, start: Start) -> Found:
        """Generate the level on the domain for a start, and leave it where it is."""
        level = self.generate(start.latent)[self.domain.window(start.offset)]
        return Found(start.latent, start.offset, start.steps, generated=lambda: level)

    def at_all(self, starts: Sequence[Start]) -> list[Found]:
        """End a batch's searches where they are. Their levels are generated together, if at all."""

        @cache
        def fields() -> Array:
            latents = self.shifts.applied(np.array([start.latent for start in starts]))
            return self.networks.run("generator", {"latent": latents})["level"]

        def level(member: int) -> Array:
            return np.asarray(fields()[member][self.domain.window(starts[member].offset)])

        return [
            Found(start.latent, start.offset, start.steps, generated=partial(level, member))
            for member, start in enumerate(starts)
        ]

    def unshifted(self, data: Inequalities) -> Inequalities:
        """Restate inequalities on a realization as ones on the generator's own level."""
        return self.shifts.unshifted(data, self.domain)

    def noise(self) -> Array:
        """Draw a standard normal latent."""
        return self.rng.standard_normal(self.domain.latent_shape, np.float32)

    def any_offset(self) -> NDArray[np.intp]:
        """Draw an offset. The generator is stationary only over all offsets below its stride."""
        return self.rng.integers(self.domain.layout.stride)

    def from_prior(self) -> Start:
        """Draw a latent and an offset, with no regard to any data."""
        return Start(self.noise(), self.any_offset())
