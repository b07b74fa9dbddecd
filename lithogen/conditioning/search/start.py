"""Where a search starts. A descent moves bodies only a short way, so the start decides the layout.

With few data it is the best window of a wide unconditional field, which is rejection sampling if
that window honours them all. With many it comes from the learned start, a small network that maps
the wells to a Gaussian over latents.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.draw import Draw, Start
from lithogen.conditioning.search.inequalities import Inequalities, neighbours
from lithogen.models import GridLayout, Layout
from lithogen.models.layout import Shape
from lithogen.runtime import Array
from lithogen.runtime.graphs import WINDOW_ROWS
from lithogen.runtime.searching import MOST_COST

_FEW_DATA = 12
"""Up to this many data, it pays to look for a window that honours them all."""
_MOST_LAYERED_POINTS = 24
"""In a layered volume, no window is worth its cost for data under more latent points than this."""
_MOST_SCORED = 400
"""Windows are scored on a random sample of at most so many data."""
_COSTS_A_LEVEL = 16
"""A datum's miss is rounded up to this part of a level, so that the slightest miss counts."""

_LEARNED_REACH = 5
"""How far a well informs the learned start, in latent points."""
_TRAINED_SPANS = 12
"""On a domain of up to so many spans a side, the learned start holds everywhere."""
_CROWD_RADIUS = 12
"""Wells within this distance crowd each other, in the unit of `layout.metric`."""
_HIDDEN_A_NEIGHBOUR = 0.08
"""What each of them adds to the chance that a well is hidden from the learned start."""
_LEAST_SHOWN = 0.48
"""The chance of being shown, for a well in the densest crowd."""
_NEW_NOISE = 0.42
"""The standard deviation of the noise that is mixed into a learned start, which is too narrow."""
_DENSE_CROWD = 10
"""Where wells have more neighbours than this, they leave less room for that noise, and it fades."""


@dataclass(frozen=True)
class _Effort:
    """How hard to look for a window."""

    fields: int
    """The most wide fields to generate."""
    spare: int
    """The latent points that each has in addition along each axis, for the window to slide over."""
    pitch: int
    """The window's step, in cells."""


_THOROUGH = _Effort(fields=6, spare=12, pitch=1)
"""For few data on a map."""
_BRIEF = {2: _Effort(fields=1, spare=5, pitch=2), 3: _Effort(fields=1, spare=3, pitch=4)}
"""For other data, by the number of axes."""


class Footprint:
    """How some data's cells are spread. For the wells, that is worked out once for a request."""

    def __init__(self, cells: NDArray[np.intp], layout: Layout) -> None:
        self._cells, self._layout = cells, layout

    @cached_property
    def points(self) -> int:
        """The number of latent points that have a datum under them."""
        return len(np.unique(self._layout.points_over(self._cells), axis=0))

    def shown(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Pick the data to show the learned start: all that stand alone, and some of a crowd.

        That network has one answer to a set of wells, and the errors of that answer would be shared
        by the whole ensemble. Each realization therefore shows it other wells.
        """
        others, cell_of_datum = self._crowds
        chances = np.maximum(1 - _HIDDEN_A_NEIGHBOUR * others, _LEAST_SHOWN)
        return (rng.random(len(chances)) < chances)[cell_of_datum]

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise to mix into a learned start."""
        return _NEW_NOISE * _DENSE_CROWD / max(float(self._crowds[0].mean()), _DENSE_CROWD)

    @cached_property
    def _crowds(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """How many neighbours each cell with data has, and each datum's cell among those."""
        cells, cell_of_datum = np.unique(self._cells, axis=0, return_inverse=True)
        return neighbours(cells * self._layout.metric, _CROWD_RADIUS) - 1, cell_of_datum.ravel()


def choose(draws: Sequence[Draw], data: Inequalities, footprint: Footprint) -> list[Start]:
    """Pick the kind of start that suits the data and the model, and draw one for each member."""
    if draws[0].domain.layout.is_layered and footprint.points > _MOST_LAYERED_POINTS:
        return [draw.from_prior() for draw in draws]
    if len(data) <= _FEW_DATA or not has_learned(draws[0]):
        return best_windows(draws, data)
    offsets = np.array([draw.any_offset() for draw in draws])
    shown = np.array([footprint.shown(draw.rng) for draw in draws])
    latents = (1 - footprint.noise**2) ** 0.5 * learned(draws, data, offsets, shown)
    latents += footprint.noise * np.array([draw.noise() for draw in draws])
    return list(map(Start, latents, offsets))


def has_learned(draw: Draw) -> bool:
    """Say whether the model has a learned start."""
    return "starter" in draw.networks.graphs


def learned(
    draws: Sequence[Draw],
    data: Inequalities,
    offsets: NDArray[np.intp],
    shown: NDArray[np.bool_] | None = None,
) -> Array:
    """Draw a batch's latents from the model's learned start, or from the prior if it has none.

    `shown` marks the data that each member sees. By default that is all.
    """
    first, noise = draws[0], np.array([draw.noise() for draw in draws])
    if not has_learned(first):
        return noise
    if shown is None:
        shown = np.ones((len(draws), len(data)), bool)
    domain, signs = first.domain, first.domain.raster(len(draws))
    member, datum = np.nonzero(shown)
    cells = domain.flat_cells(data, offsets)[shown]
    signs.reshape(len(draws), -1)[member, cells] = first.levels.hints(data)[datum]
    latents = first.networks.run("starter", {"latent": noise, "signs": signs})["start"]
    if all(np.less_equal(domain.shape, _TRAINED_SPANS * np.array(domain.layout.span))):
        return latents
    # It has never seen wide spaces between wells, and there the prior is the right answer.
    seen = (data.cells[own] + offset for own, offset in zip(shown, offsets, strict=True))
    informed = np.array([domain.points_around(cells, _LEARNED_REACH) for cells in seen])
    return np.where(informed[:, None], latents, noise)


class WideField:
    """An unconditional field with `spare` more latent points along each axis than a window needs.

    The geology is stationary, so every window is a draw from the prior, and one forward pass yields
    thousands of them.
    """

    def __init__(self, draw: Draw, window: Shape, spare: int) -> None:
        """`window` is the shape of one window's latent."""
        self._draw, self._points, self._stride = draw, window[1:], draw.domain.layout.stride
        shape = window[0], *(points + spare for points in window[1:])
        self.latent = draw.rng.standard_normal(shape, np.float32)
        self.corners = np.multiply(self._stride, spare + 1)
        """Along each axis, the number of cells at which a window may start."""

    @cached_property
    def level(self) -> Array:
        return self._draw.networks.level(self.latent)

    def cut(self, corner: NDArray[np.intp]) -> Start:
        """Return the latent and the offset that give the window which starts at this cell."""
        first, offset = np.divmod(corner, self._stride)
        return Start(self.latent[:, *_slices(first, self._points)].copy(), offset)


def best_windows(draws: Sequence[Draw], data: Inequalities) -> list[Start]:
    """Find, for each member, the window of a wide unconditional field that fits the data best.

    Few data often find one that honours them all. Many at least start closer.
    """
    domain, layout = draws[0].domain, draws[0].domain.layout
    # With a shift of the latent the geology is not stationary, so a window cannot be moved.
    if not len(data) or not isinstance(layout, GridLayout) or draws[0].shifts.latent is not None:
        return [draw.from_prior() for draw in draws]
    effort = _THOROUGH if len(data) <= _FEW_DATA and layout.axes == 2 else _BRIEF[layout.axes]

    # Only the part of the latent that the data depend on is searched for.
    first = data.cells.min(axis=0) // layout.stride
    extent = data.cells.max(axis=0) - first * layout.stride + 1
    part = layout.latent_shape(tuple(extent.tolist()))
    first = np.minimum(first, np.subtract(domain.latent_shape[1:], part[1:]))
    data = replace(data, cells=data.cells - first * layout.stride)
    scored = {draw: data[draw.rng.permutation(len(data))[:_MOST_SCORED]] for draw in draws}

    best, least = dict[Draw, Start](), dict.fromkeys(draws, np.inf)
    for _ in range(effort.fields):
        if not (seeking := [draw for draw in draws if least[draw]]):
            break
        wides = [WideField(draw, part, effort.spare) for draw in seeking]
        phases = [draw.rng.integers(effort.pitch, size=layout.axes) for draw in seeking]
        own = [scored[draw] for draw in seeking]
        moved = [replace(one, cells=one.cells + at) for one, at in zip(own, phases, strict=True)]
        cheapest = _cheapest(seeking[0], wides, moved, effort.pitch)
        for draw, wide, phase, (cost, marks) in zip(seeking, wides, phases, cheapest, strict=True):
            if cost < least[draw]:
                pick = draw.rng.choice(np.flatnonzero(marks))
                corner = np.array(np.unravel_index(pick, wide.corners // effort.pitch))
                least[draw], best[draw] = cost, wide.cut(phase + effort.pitch * corner)
    starts = [Start(draw.noise(), best[draw].offset) for draw in draws]
    for draw, start in zip(draws, starts, strict=True):
        start.latent[:, *_slices(first, part[1:])] = best[draw].latent
    return starts


def _cheapest(
    draw: Draw, wides: Sequence[WideField], data: Sequence[Inequalities], pitch: int
) -> list[tuple[float, NDArray[Any]]]:
    """Find each field's least cost for its own data, and mark the windows that have that cost."""
    layout, latents = draw.domain.layout, np.array([wide.latent for wide in wides])
    counts = wides[0].corners // pitch
    shapes = latents.shape[1:], (WINDOW_ROWS, len(data[0])), (math.prod(counts),)
    if not draw.networks.takes("windows", *shapes):
        levels = draw.networks.run("generator", {"latent": latents})["level"]
        costs = [_costs(*pair, counts, pitch) for pair in zip(levels, data, strict=True)]
        return [(one.min(), one == one.min()) for one in costs]
    shape = layout.fields, *layout.field_shape(shapes[0])
    corners = np.ravel_multi_index(np.ix_(*(pitch * np.arange(n) for n in counts)), shape[1:])
    rows = [
        (np.ravel_multi_index((one.field, *one.cells.T), shape), one.bound, _weights(one))
        for one in data
    ]
    inputs = {"data": np.array(rows, np.float32), "corners": corners.reshape(1, -1).astype("f4")}
    outputs = draw.networks.run("windows", {"latent": latents, **inputs})
    return list(zip(outputs["least"][:, 0], outputs["best"], strict=True))


def _costs(
    level: Array, data: Inequalities, counts: NDArray[np.intp], pitch: int
) -> NDArray[np.int32]:
    """Add up how far off the data are, in so many windows that lie `pitch` cells apart."""
    total = np.zeros(counts, np.int32)
    every, lengths = (slice(None, None, pitch),) * len(counts), tuple(pitch * (counts - 1) + 1)
    columns = data.field, data.cells, data.bound, _weights(data)
    for field, cell, bound, weight in zip(*columns, strict=True):
        miss = (bound - level[field, *_slices(cell, lengths)][every]) * weight
        total += np.ceil(miss.clip(0, MOST_COST)).astype(np.int32)
    return total


def _weights(data: Inequalities) -> Array:
    """Give the cost of a level that is 1 below each datum's bound. It is negative for a gain."""
    return data.sign * _COSTS_A_LEVEL


def _slices(first: NDArray[np.intp], lengths: Shape) -> list[slice]:
    return [slice(at, at + length) for at, length in zip(first, lengths, strict=True)]
