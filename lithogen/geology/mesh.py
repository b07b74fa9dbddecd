"""A smooth field on a grid, kept as its values at the nodes of a coarser mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]


@dataclass(frozen=True)
class Mesh:
    """A node on every so many cells along each axis, from the first cell to past the last."""

    cells: tuple[int, ...]
    """The shape of the grid."""
    spacing: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        pairs = zip(self.cells, self.spacing, strict=True)
        return tuple(-(-(count - 1) // step) + 1 for count, step in pairs)

    def weights(self, axis: int) -> Array:
        """Give each node's weight in each cell along an axis, shaped (cells, nodes)."""
        places = np.arange(self.cells[axis])[:, None] / self.spacing[axis]
        return (1 - np.abs(places - np.arange(self.shape[axis]))).clip(min=0).astype(np.float32)

    def averaged(self, values: NDArray[Any]) -> Array:
        """Average the cells around each node. The grid's axes are the last of `values`."""
        values = values.astype(np.float32)
        for axis in range(-len(self.cells), 0):
            weights = self.weights(axis)
            shares = weights / weights.sum(axis=0)
            values = np.moveaxis(np.moveaxis(values, axis, -1) @ shares, -1, axis)
        return values

    def spread(self, nodes: Array) -> Array:
        """Interpolate linearly to the cells. It uses no matrix, so all processors agree."""
        for axis in range(-len(self.cells), 0):
            before, beyond = np.divmod(np.arange(self.cells[axis]), self.spacing[axis])
            share = (beyond / self.spacing[axis]).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
            low, high = (nodes.take(at, axis, mode="clip") for at in (before, before + 1))
            nodes = low + share * (high - low)
        return nodes


def clear_of(cells: NDArray[np.intp], shape: tuple[int, ...], reach: NDArray[Any]) -> Array:
    """Make weights that rise from 0 in some cells to 1 at `reach` cells along each axis."""
    from scipy.ndimage import distance_transform_edt

    others = np.ones(shape, bool)
    others[*cells.T] = False
    if others.all():
        return np.ones(shape, np.float32)
    return np.asarray(distance_transform_edt(others, 1 / reach).clip(max=1), np.float32)
