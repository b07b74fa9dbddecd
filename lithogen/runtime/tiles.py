"""Running a large grid's graphs tile by tile, which bounds their memory and their shapes.

A cell depends only on the latent points around it. So a window of the latent gives its part of the
field exactly, and the gradients of the parts add up to the whole's.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from lithogen.models import GridLayout, Layout
from lithogen.models.layout import Shape
from lithogen.runtime.graphs import Array, Run
from lithogen.runtime.profiles import SPANS, latent_for

Slices = tuple[slice, ...]

_STARTER_HALO = 11
"""Latent points from the edge of a window to where the learned start no longer sees that edge."""
_TILED = ("generator", "misfit_gradient", "starter")
"""The graphs whose result in one place depends on what lies near it alone."""
_ALL = (slice(None),) * 2
"""The batch and the channels, which no tile cuts."""


@dataclass(frozen=True)
class _Tile:
    """Where one tile lies. Its slices lead with the batch and the channels."""

    points: Slices
    """Its window of the latent."""
    cells: Slices
    """The part of the field which that window gives."""
    own: Slices
    """The part that it answers for, in the whole."""
    inner: Slices
    """The same part, in the tile."""


class Tiles:
    """One batch's `run`. Whatever fits the standard profile passes through as it is.

    A tile with no data gets no backward pass, and no forward pass while its latent stays the same.

    Parameters
    ----------
    run : Run
        Runs one tile.
    layout : Layout
    whole_cells : int
        A field of up to so many cells is generated in one piece too, whatever its shape. Tiles
        overlap, so that is quicker on a backend that has no profiles.

    Examples
    --------
    >>> from lithogen import models, runtime
    >>> folder = models.open_folder("strebelle")
    >>> backend = runtime.open_backend(folder, "onnx-cpu")
    >>> latent = np.zeros((1, 8, 18, 18), np.float32)
    >>> tiles = runtime.Tiles(backend.run, folder.manifest.layout)
    >>> tiles.run("generator", {"latent": latent})["level"].shape
    (1, 1, 148, 148)
    """

    def __init__(self, run: Run, layout: Layout, whole_cells: int = 0) -> None:
        self._run, self._layout, self._whole_cells = run, layout, whole_cells
        self._most = latent_for(layout, SPANS[layout.axes].most)[1:]
        self._last: tuple[Array, Array] | None = None

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run a graph on inputs of any size, and return its outputs by name."""
        layout = self._layout
        # The critic's patches span tiles, so its graphs stay whole, and so do the made graphs.
        if not isinstance(layout, GridLayout) or graph not in _TILED:
            return self._run(graph, inputs)
        if all(n <= most for n, most in zip(inputs["latent"].shape[2:], self._most, strict=True)):
            return self._run(graph, inputs)
        if graph == "starter":
            return {"start": self._start(layout, inputs["latent"], inputs["signs"])}
        if math.prod(layout.field_shape(inputs["latent"].shape[1:])) <= self._whole_cells:
            return self._run(graph, inputs)
        rasters = {name: values for name, values in inputs.items() if name != "latent"}
        level, gradient = self._generate(layout, inputs["latent"], rasters)
        return {"level": level, "gradient": gradient} if rasters else {"level": level}

    def _generate(
        self, layout: GridLayout, latent: Array, rasters: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """Put together the level and, if there are `rasters` of data, the misfit's gradient."""
        gradient = np.zeros_like(latent)
        if self._last is not None and self._last[0].shape == latent.shape:
            changed, level = latent != self._last[0], self._last[1].copy()
        else:
            changed = np.ones(latent.shape, bool)
            level = np.empty(
                (len(latent), layout.fields, *layout.field_shape(latent.shape[1:])), "f4"
            )
        size = latent_for(layout, SPANS[layout.axes].tile)[1:]
        for tile in _tiles(layout, latent.shape[2:], size, halo=None):
            feed = {"latent": np.ascontiguousarray(latent[tile.points])}
            if rasters and rasters["pull"][tile.own].any():
                for name, values in rasters.items():
                    feed[name] = np.zeros(values[tile.cells].shape, np.float32)
                    feed[name][tile.inner] = values[tile.own]
                outputs = self._run("misfit_gradient", feed)
                gradient[tile.points] += outputs["gradient"]
            elif changed[tile.points].any():
                outputs = self._run("generator", feed)
            else:
                continue
            level[tile.own] = outputs["level"][tile.inner]
        self._last = latent.copy(), level
        return level.copy(), gradient

    def _start(self, layout: GridLayout, noise: Array, signs: Array) -> Array:
        """Put together the learned start. A tile with no wells keeps its noise."""
        start = noise.copy()
        for tile in _tiles(layout, noise.shape[2:], self._most, _STARTER_HALO):
            if signs[tile.cells].any():
                feed = {"latent": noise[tile.points].copy(), "signs": signs[tile.cells].copy()}
                start[tile.own] = self._run("starter", feed)["start"][tile.inner]
        return start


def _tiles(layout: GridLayout, points: Shape, size: Shape, halo: int | None) -> Iterator[_Tile]:
    """Share out the field's cells, or with a `halo` the latent's points, in tiles of one size."""
    axes = zip(points, size, layout.stride, layout.trim, strict=True)
    for sides in product(*(_along(*axis, halo) for axis in axes)):
        yield _Tile(*((*_ALL, *part) for part in zip(*sides, strict=True)))


def _along(points: int, size: int, stride: int, trim: int, halo: int | None) -> list[Slices]:
    """List the four slices of each `_Tile` along one axis."""
    size = min(size, points)
    step = size - (2 * halo if halo else -(-trim // stride))
    sides: list[Slices] = []
    done = 0
    for first in [*range(0, points - size, max(step, 1)), points - size]:
        last = first + size
        cells = slice(first * stride, last * stride - trim)
        if halo:
            corner, end = first, last - halo if last < points else last
        else:
            corner, end = cells.start, cells.stop
        sides.append(
            (slice(first, last), cells, slice(done, end), slice(done - corner, end - corner))
        )
        done = end
    return sides
