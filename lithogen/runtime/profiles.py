"""The shapes that a GPU runner is prepared for, and the batch that it runs them in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from lithogen.models import GridLayout, Layout
from lithogen.models.layout import Shape
from lithogen.runtime.graphs import (
    MADE_AROUND,
    SHARED,
    SIGNATURES,
    WINDOW_ROWS,
    descent_shapes,
    facies_shapes,
)

MOST_BATCH = 16
"""The realizations in a batch on a GPU, which smaller batches are padded to."""
_BATCH_CELLS = 2**23
"""Large fields go in smaller batches, which keeps a runner's memory about level."""
_BODIES_TALL = 3
"""A layered generator's stride is one thin layer, so its height counts in so many bodies."""
_MOST_DATA = 4096
"""The inequalities that a made graph's standard engine takes."""
_WIDER = 3
"""A made graph is not tiled, so it has a second profile, so many times as wide in map view."""
_FINER = 1.5
"""In that profile, the user's grid may have so many times the level's cells along each axis."""
_EXACT_FLOATS = 2**24
"""Made graphs take the numbers of cells as floats, which are exact up to here."""


class Span(NamedTuple):
    """Sides of a grid, in strides."""

    usual: int
    """What an engine is tuned for."""
    tile: int
    """Of the tiles that a larger grid is cut into."""
    most: int
    """The largest in the standard profile."""


SPANS = {2: Span(8, 16, 32), 3: Span(4, 5, 6)}
"""By the number of axes."""


@dataclass(frozen=True)
class Profile:
    """Three shapes for each of a graph's inputs, in their order and with the batch."""

    graph: str
    least: tuple[Shape, ...]
    usual: tuple[Shape, ...]
    most: tuple[Shape, ...]

    @property
    def batch(self) -> int:
        return self.most[0][0]

    def ranges(self) -> dict[str, dict[str, list[int]]]:
        """Give each input's min, opt and max shapes, as TensorRT calls them."""
        columns = zip(SIGNATURES[self.graph].inputs, self.least, self.usual, self.most, strict=True)
        return {name: {"min": [*a], "opt": [*b], "max": [*c]} for name, a, b, c in columns}


def input_shapes(layout: Layout, graph: str, side: int, batch: int) -> tuple[Shape, ...]:
    """Shape the graph's inputs for a grid of `side` strides, or a fixed layout's one size."""
    data = _MOST_DATA if side == SPANS[layout.axes].most else max(1, side**2)
    return _shapes(layout, graph, batch, latent_for(layout, side), data, min(side, 1))


def _shapes(
    layout: Layout, graph: str, batch: int, latent: Shape, data: int, fineness: float
) -> tuple[Shape, ...]:
    """Shape a graph's inputs. A grid's side is the level's times `fineness`, and at least 1."""
    names, field = SIGNATURES[graph].inputs, layout.field_shape(latent)
    sides = as_volume(field)
    grid = [max(int(fineness * side), 1) for side in sides]
    if graph == "descent":
        shapes = descent_shapes(latent, data)
    elif graph == "facies":
        shapes = facies_shapes(latent, layout.fields, sides[0], grid, data)
    elif graph == "windows":
        shapes = [latent, (WINDOW_ROWS, data), (math.prod(grid),)]
    else:
        shapes = [latent if name == "latent" else (layout.fields, *field) for name in names]
    return tuple((1 if n in SHARED else batch, *s) for n, s in zip(names, shapes, strict=True))


def as_volume(shape: Shape) -> Shape:
    """Give a map's shape one layer."""
    return (1, *shape)[-3:]


def fits(layout: Layout, graph: str, shapes: Sequence[Shape]) -> bool:
    """Say whether a made graph takes one member's `shapes`. If not, the host does its work."""
    wide = _wide_profile(layout, graph)
    exact = layout.fields * math.prod(layout.field_shape(shapes[0])) < _EXACT_FLOATS
    return exact and all(map(_within, wide.least, shapes, wide.most))


@lru_cache(64)
def standard_profile(layout: Layout, graph: str) -> Profile:
    """Return the profile that `export` builds engines for."""
    usual, _, most = SPANS[layout.axes]
    batch = _batch(layout.field_shape(latent_for(layout, most)))
    return Profile(
        graph,
        input_shapes(layout, graph, 0, 1),
        input_shapes(layout, graph, usual, batch),
        input_shapes(layout, graph, most, batch),
    )


@lru_cache(64)
def _wide_profile(layout: Layout, graph: str) -> Profile:
    """Return a made graph's profile for a whole field, which has a smaller batch."""
    side = SPANS[layout.axes].most
    latent = (*latent_for(layout, side)[:-2], *latent_for(layout, _WIDER * side)[-2:])
    batch = _batch(layout.field_shape(latent))
    most = _shapes(layout, graph, batch, latent, _WIDER**2 * _MOST_DATA, _FINER)
    usual = input_shapes(layout, graph, side, batch)
    return Profile(graph, input_shapes(layout, graph, 0, 1), usual, most)


def profile_for(layout: Layout, graph: str, shapes: Sequence[Shape]) -> Profile:
    """Take the standard profile if it covers one realization's `shapes`, or make one for them."""
    standard = standard_profile(layout, graph)
    if all(map(_within, standard.least, shapes, standard.most)):
        return standard
    if graph in MADE_AROUND:
        return _wide_profile(layout, graph)
    first = shapes[0]
    batch = _batch(layout.field_shape(first) if SIGNATURES[graph].inputs[0] == "latent" else first)
    exact = tuple((batch, *shape) for shape in shapes)
    return Profile(graph, exact, exact, exact)


@lru_cache(64)
def latent_for(layout: Layout, side: int) -> Shape:
    """Shape the latent for a grid of `side` strides. A `side` of 0 means one cell."""
    strides = side if isinstance(layout, GridLayout) else 0
    steps = list(layout.stride)
    if layout.is_layered:
        steps[0] = _BODIES_TALL * layout.span[0]
    return layout.latent_shape(tuple(max(strides * step, 1) for step in steps))


def _within(least: Shape, shape: Shape, most: Shape) -> bool:
    return len(shape) == len(least) - 1 and all(
        low <= size <= high for low, size, high in zip(least[1:], shape, most[1:], strict=True)
    )


def _batch(field: Shape) -> int:
    return min(max(_BATCH_CELLS // max(math.prod(field), 1), 1), MOST_BATCH)
