"""Where each of the user's cells lies in the model's frame, and the way there and back.

A position is counted in model cells, in array order, and cell `i` of the model's domain is centred
on `i`. A column of the grid has one position in map view, and a layer has one height, so a body
follows its layer over folds and across faults.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology import Grid, Request
from lithogen.placement import options
from lithogen.placement.flow import map_positions

_ROUNDING = 4
"""Decimals of a model cell, so that a grid which matches the model's falls exactly on it."""


class Placement:
    """One model cell is one grid cell, along the grid's own axes."""

    is_identity = True
    warnings: tuple[str, ...] = ()

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        """Of the model's domain."""
        self.steps = (1.0,) * len(shape)
        """The usual distance from one of the user's cells to the next, in model cells."""

    def positions(self, cells: NDArray[np.intp]) -> NDArray[np.floating]:
        """Find the positions of some of the user's cells, given as rows of array indices."""
        return cells.astype(np.float32)

    def cells(self, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        """Find the domain's cell that each of the user's lies in."""
        return cells

    def outward(self, level: NDArray[np.float32]) -> NDArray[np.float32]:
        """Interpolate a level from (fields, *domain) to (fields, *grid)."""
        return level

    def inward(self, values: NDArray[Any]) -> NDArray[Any]:
        """Move an array from the grid to the domain. Each cell takes its nearest of the user's.

        A layer axis of length 1 stays so.
        """
        return values

    def covered(self, active: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        """Mark the cells of the domain that the user's active cells lie on."""
        return np.ones(self.shape, bool) if active is None else active


class Mapped(Placement):
    """Each column and each layer of the grid has a position of its own."""

    is_identity = False

    def __init__(
        self,
        plan: NDArray[np.float64],
        heights: NDArray[np.float64] | None,
        used: NDArray[np.bool_],
        most_cells: int,
    ) -> None:
        """`plan` is shaped (2, ny, nx), and the domain holds its `used` columns."""
        axes = [*([] if heights is None else [heights]), *plan]
        seen = [axis[used] if axis.ndim == 2 else axis for axis in axes]
        spans = np.array([np.ptp(axis) for axis in seen]).round(_ROUNDING)
        if not (cells := float(np.prod(spans + 2))) <= most_cells:
            raise InputError(
                f"The grid spans {cells:,.0f} model cells, and the limit is {most_cells:,}. Give "
                "a larger `model_cell`, which is in the grid's own unit, or a larger `scale`.",
                "model_cell",
            )
        super().__init__(tuple(math.ceil(span) + 1 for span in spans))
        *self._heights, self._rows, self._columns = (
            (axis - part.min()).round(_ROUNDING).clip(0, side - 1).astype(np.float32)
            for axis, part, side in zip(axes, seen, self.shape, strict=True)
        )
        moves = [np.hypot(*np.diff(plan, axis=axis)) for axis in (1, 2)]
        self.steps = tuple(
            float(np.median(move)) if move.size else 1.0
            for move in (*map(np.diff, self._heights), *moves)
        )

    def positions(self, cells: NDArray[np.intp]) -> NDArray[np.floating]:
        plan = [axis[*cells.T[-2:]] for axis in (self._rows, self._columns)]
        return np.column_stack([*(axis[cells[:, 0]] for axis in self._heights), *plan])

    def axes(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Give every layer's position, and every column's as (2, ny, nx). A map has one layer."""
        layers = self._heights[0] if self._heights else np.zeros(1, np.float32)
        return layers, np.array([self._rows, self._columns])

    def cells(self, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.rint(self.positions(cells)).astype(np.intp)

    def outward(self, level: NDArray[np.float32]) -> NDArray[np.float32]:
        # A coarse grid needs only a few of the domain's columns.
        used, corners = self._corners
        level = level.reshape(*level.shape[:-2], -1).take(used, axis=-1)
        for heights in self._heights:
            if not np.array_equal(heights, np.arange(self.shape[0])):
                below, above, share = _neighbours(heights, self.shape[0])
                lower = level[:, below]
                level = lower + (level[:, above] - lower) * share[:, None]
        return np.asarray(sum(level.take(at, axis=-1) * weight for at, weight in corners))

    def inward(self, values: NDArray[Any]) -> NDArray[Any]:
        for heights in self._heights:
            if values.ndim == 3 and len(values) > 1:
                values = values[
                    np.searchsorted((heights[1:] + heights[:-1]) / 2, range(self.shape[0]))
                ]
        return values.reshape(*values.shape[:-2], -1).take(self._nearest[1], axis=-1)

    def covered(self, active: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        near = self._nearest[0] <= max(math.hypot(*self.steps[-2:]) / 2, 0.75)
        return np.broadcast_to(near if active is None else near & self.inward(active), self.shape)

    @cached_property
    def _corners(
        self,
    ) -> tuple[NDArray[np.intp], list[tuple[NDArray[np.intp], NDArray[np.float32]]]]:
        """The domain's columns that are used, and the four around each of the user's, weighted."""
        south, north, up = _neighbours(self._rows, self.shape[-2])
        west, east, along = _neighbours(self._columns, self.shape[-1])
        corners = [
            (row * self.shape[-1] + column, across * share)
            for row, across in ((south, 1 - up), (north, up))
            for column, share in ((west, 1 - along), (east, along))
        ]
        is_used = np.zeros(math.prod(self.shape[-2:]), bool)
        is_used[np.array([at for at, _ in corners])] = True
        ranks = is_used.cumsum() - 1
        return np.flatnonzero(is_used), [(ranks[at], weight) for at, weight in corners]

    @cached_property
    def _nearest(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """From each column of the domain: how far the nearest of the user's is, and its number."""
        from scipy.spatial import KDTree

        tree = KDTree(np.column_stack([self._rows.ravel(), self._columns.ravel()]))
        distance, number = tree.query(np.moveaxis(np.indices(self.shape[-2:]), 0, -1))
        return distance, number


def place(request: Request, most_cells: int) -> Placement:
    """Place a request's grid. Raises InputError if it folds, or spans over `most_cells`."""
    grid = request.grid
    asked = options.checked(request.data, grid)
    if not asked:
        return Placement(grid.shape)
    used, scale = _used(request), asked.get("scale", 1.0)
    columns: NDArray[Any]
    cell: tuple[float, ...]
    if asked.keys() == {"scale"}:
        # The model's cells keep the shape and the axes of the grid's.
        columns, azimuth, cell = np.moveaxis(np.indices(used.shape)[::-1], 0, -1), 90.0, (1.0, 1.0)
    else:
        columns, azimuth = grid.columns(), asked.get("azimuth", 90 - grid.rotation)
        cell = _model_cell(asked, grid)[:2]
    with np.errstate(over="ignore", invalid="ignore"):
        plan, warnings = map_positions(
            columns, azimuth, scale, cell, used, grid, "azimuth" in asked
        )
        placement = Mapped(plan, _heights(asked, grid, used), used, most_cells)
    placement.warnings = warnings
    return placement


def model_cell_size(request: Request) -> tuple[float, ...]:
    """Measure a model cell in the grid's unit, at the usual scale: along, across and, in 3D, up."""
    asked = options.checked(request.data, request.grid)
    scale = _usual_scale(asked, _used(request))
    return tuple(side * scale for side in _model_cell(asked, request.grid))


def world_size(bodies: dict[str, Any], request: Request) -> dict[str, Any]:
    """Convert a body's width and any thickness from model cells to the grid's unit."""
    sides = zip(("width", "thickness"), model_cell_size(request)[1:], strict=False)
    return bodies | {name: bodies[name] * side for name, side in sides}


def _used(request: Request) -> NDArray[np.bool_]:
    """Mark the columns that have an active cell."""
    plan = request.grid.shape[-2:]
    return np.asarray(
        np.ones(plan, bool) if request.active is None else request.active.reshape(-1, *plan).any(0)
    )


def _model_cell(asked: dict[str, Any], grid: Grid) -> tuple[float, ...]:
    """Work out a model cell's sides before any scale: along the azimuth, across it, and up.

    Unless they are given, they are the grid's, made square from above where the model is turned.
    """
    square = (math.sqrt(grid.cell[0] * grid.cell[1]),) * 2
    given = asked.get("model_cell", square if "azimuth" in asked else grid.cell[:2])
    if len(given) == len(grid.size):
        return tuple(given)
    return (*given, float(np.diff(grid.layer_heights()).mean()))


def _usual_scale(asked: dict[str, Any], used: NDArray[np.bool_]) -> float:
    """Return the scale, or the geometric mean of a map of it. Thickness takes this one."""
    scale = asked.get("scale", 1.0)
    return float(np.exp(np.log(scale[used], dtype=float).mean())) if np.ndim(scale) else scale


def _heights(asked: dict[str, Any], grid: Grid, used: NDArray[np.bool_]) -> Any:
    """Find each layer's position, or None on a map."""
    if len(grid.size) == 2:
        return None
    scale = _usual_scale(asked, used)
    if len(asked.get("model_cell", ())) < 3:
        return np.arange(grid.size[2]) / scale
    edges = grid.layer_heights()
    return (edges[1:] + edges[:-1]) / 2 / (scale * asked["model_cell"][2])


def _neighbours(
    positions: NDArray[np.float32], count: int
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float32]]:
    """Find the cells on either side of each position, and how far it is towards the second."""
    first = np.floor(positions)
    index = first.astype(np.intp)
    return index, np.minimum(index + 1, count - 1), positions - first
