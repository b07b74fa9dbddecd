"""MODFLOW's DISV grid: layers of polygons, such as Voronoi or quadtree cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lithogen.formats._support import optional
from lithogen.geology import CornerPointGrid, Grid, pillars
from lithogen.geology.corner_point import Source


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Upright columns of flat cells. Its arrays are shaped (layers, columns), layer 0 lowest."""

    outlines: NDArray[np.float64]
    """Each column's (x, y), shaped (columns, corners, 2). A short outline repeats a corner."""
    elevations: NDArray[np.float64]
    """Each cell's base and top, shaped (layers, columns, 2)."""
    idomain: NDArray[Any]
    rotation: float = 0.0
    """Of the model's x axis, anticlockwise in degrees."""
    unit: str = ""
    crs: str = ""
    is_placed: bool = False
    """Whether its file or the user gave it an origin."""

    def __repr__(self) -> str:
        return f"{self.shape[0]} layers of {self.shape[1]:,} polygons"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.idomain.shape

    @property
    def mask(self) -> NDArray[np.bool_]:
        """The active cells."""
        return self.idomain > 0

    def polygons(self) -> NDArray[Any]:
        """Make shapely's polygon of each column."""
        return optional("shapely", "A DISV grid").polygons(self.outlines)

    def columns(self) -> NDArray[np.float64]:
        """Give the (x, y) of each column's centroid."""
        shapely = optional("shapely", "A DISV grid")
        return shapely.get_coordinates(shapely.centroid(self.polygons()))

    def bounds(self) -> NDArray[np.float64]:
        """Give the least and the greatest coordinates of the active cells, as two rows."""
        xy, z = self.outlines[self.mask.any(axis=0)].reshape(-1, 2), self.elevations[self.mask]
        return np.array([[*xy.min(axis=0), z.min()], [*xy.max(axis=0), z.max()]])

    def volumes(self) -> NDArray[np.float64]:
        areas = optional("shapely", "A DISV grid").area(self.polygons())
        return np.diff(self.elevations)[..., 0].clip(0) * areas

    def file_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put an array's top layer first, as MODFLOW has it."""
        return values[..., ::-1, :]

    def moved(self, origin: Sequence[float], rotation: float) -> Self:
        """Turn it anticlockwise about (0, 0), and then move that point to `origin`."""
        outlines = Grid((1, 1), origin, None, rotation).to_world(self.outlines)
        return replace(self, outlines=outlines, rotation=self.rotation + rotation, is_placed=True)

    def structured(self, cell: Sequence[float]) -> CornerPointGrid:
        """Cover the active columns with rectangles of about that size, along the model's axes.

        Each has the layers of the polygon that holds its centre, and is inactive if none does.
        """
        shapely = optional("shapely", "A DISV grid")
        used = np.flatnonzero(self.mask.any(axis=0))
        axes = Grid((1, 1), None, None, self.rotation)
        corners = axes.to_cells(self.outlines[used]).reshape(-1, 2)
        extent = np.ptp(corners, axis=0)
        size = np.rint(extent / cell[:2]).clip(1, pillars.MOST_CELLS).astype(int).tolist()
        pillars.check_size([*size, self.shape[0]])
        origin = axes.to_world(corners.min(axis=0)).tolist()
        plan = Grid(size, origin, (extent / size).tolist(), self.rotation)
        centres = shapely.points(plan.columns().reshape(-1, 2))
        held, holders = shapely.STRtree(self.polygons()[used]).query(centres, "intersects")
        owner = np.full(plan.shape, -1)
        owner.flat[held] = used[holders]
        idomain = np.where(owner >= 0, self.idomain[:, owner], 0)
        z = self.elevations[:, pillars.filled(owner, owner >= 0), :, None, None]
        ends = [np.insert(plan.nodes(), 2, level, axis=-1) for level in (z.max(), z.min())]
        return CornerPointGrid(
            np.stack(ends, axis=2),
            np.broadcast_to(z, (*idomain.shape, 2, 2, 2)),
            idomain > 0,
            unit=self.unit,
            crs=self.crs,
            source=Source(rows_reversed=True),
            pass_through=idomain < 0,
        )
