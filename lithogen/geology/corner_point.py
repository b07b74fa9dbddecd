"""A corner-point grid: columns of cells between straight pillars, with faults and pinch-outs."""

import difflib
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.errors import InputError
from lithogen.geology import pillars as geometry
from lithogen.geology.grid import METRES as METRES
from lithogen.geology.grid import ON_EDGE, Grid, Zone
from lithogen.geology.layering import layered
from lithogen.geology.pillars import check_size

ECLIPSE_UNITS = {"m": "METRES", "ft": "FEET", "cm": "CM"}
_FARTHEST = 1e12
"""A coordinate beyond this is a file's marker for no value."""
_PLAIN_AXES = (0, 1000, 0, 0, 1000, 0)
"""The MAPAXES that change nothing."""


@dataclass(frozen=True)
class Source:
    """How the user's file holds the grid, so that results go back in the same way."""

    rows_reversed: bool = False
    """The file's J runs clockwise from its I on a map, as it does when row 1 is in the north."""
    layers_upward: bool = False
    """The file's K counts from the base, where it usually counts from the top."""
    first_layer: int = 1
    """For a zone, the K of its first layer in the whole grid."""
    whole_layers: int = 0
    """For a zone, how many layers the whole grid has."""
    mapaxes: tuple[float, ...] = ()
    """Eclipse's six numbers, if the file's coordinates are relative to them."""
    grid_unit: str = ""
    """The unit of those coordinates, if it is not the map's."""


class CornerPointGrid(Grid):
    """A 3D grid whose cells follow folded and faulted layers, as in RMS, Petrel and Eclipse.

    Arrays on it are shaped (nz, ny, nx) with layer 0 lowest and j anticlockwise from i, whatever
    order its file has. `origin`, `cell` and `rotation` describe the nearest regular grid. Most
    users get one from `lithogen.read_grid` or `lithogen.layered_grid`.

    Parameters
    ----------
    pillars : array shaped (ny + 1, nx + 1, 2, 3)
        Two points (x, y, elevation) on each of the lines that the cells' corners lie on.
    elevations : array shaped (nz, ny, nx, 2, 2, 2)
        Of each cell's corners: lower or upper, then low or high j, then low or high i.
    active : array shaped (nz, ny, nx), optional
        False in the cells that are no part of the model.
    zones : sequence of Zone, optional
    unit : {"", "m", "ft", "cm"}
        Of all three coordinates, if known.
    crs : str, optional
        The coordinate reference system, such as "EPSG:23031".
    source : Source, optional
        The order and the axes of the file that the grid came from.
    pass_through : array shaped (nz, ny, nx), optional
        True in the inactive cells that let water through vertically, as MODFLOW's IDOMAIN of -1
        does. By default, those that have pinched out do. A grid that has this array is MODFLOW's,
        whose cells touch those of their own layer: a step between two columns is no fault.

    Raises
    ------
    InputError
        If the arrays do not fit each other, or describe no cell with a volume.

    Examples
    --------
    >>> top = np.array([[-100, -100, -110], [-100, -100, -110]])  # A fault before the last column.
    >>> grid = lithogen.CornerPointGrid.between(lithogen.Grid((3, 2)), top, top - 8, layers=4)
    >>> cells, inside = grid.locate([(0.5, 0.5, -101), (2.5, 0.5, -111), (2.5, 0.5, -101)])
    >>> cells[inside].tolist(), inside.tolist()
    ([[3, 0, 0], [3, 0, 2]], [True, True, False])
    """

    pillars: NDArray[np.float64]
    elevations: NDArray[np.float32]
    source: Source
    pass_through: NDArray[np.bool_] | None

    def __init__(
        self,
        pillars: ArrayLike,
        elevations: ArrayLike,
        active: ArrayLike | None = None,
        *,
        zones: Sequence[Zone] = (),
        unit: str = "",
        crs: str = "",
        source: Source = Source(),
        pass_through: ArrayLike | None = None,
    ) -> None:
        lines, z, mask = _checked(pillars, elevations, active)
        _check_description(zones, unit, source, len(z))
        vars(self).update(pillars=lines, elevations=z, active=None if mask.all() else mask)
        vars(self).update(zones=tuple(zones), unit=unit, crs=str(crs), source=source)
        if pass_through is not None and np.shape(pass_through) != mask.shape:
            raise InputError(f"`pass_through` must be shaped {mask.shape}, as the grid is.", "grid")
        passing = None if pass_through is None else np.asarray(pass_through, bool) & ~mask
        vars(self).update(pass_through=passing)
        if not self.solid.any():
            raise InputError(
                "No active cell of the grid has its top above its base. Check the layers' "
                "thicknesses, and whether its z is depth or elevation.",
                "grid",
            )
        box = geometry.box(lines, z)
        frame = box or geometry.nearest_frame(self._nodes, z, self.solid, self._thicknesses.sum())
        vars(self).update(vars(frame), regular=box is not None)

    @classmethod
    def of(cls, grid: Grid) -> "CornerPointGrid":
        """Any 3D grid as pillars and corners."""
        if isinstance(grid, CornerPointGrid):
            return grid
        if len(grid.size) != 3:
            raise InputError("A map has no layers. Give a 3D grid.", "grid")
        base, count = grid.origin[2], grid.size[2]
        made = cls.between(grid, base + count * grid.cell[2], base, layers=count)
        vars(made).update(vars(grid), regular=True)
        return made

    @classmethod
    def between(
        cls,
        grid: Grid,
        top: ArrayLike,
        base: ArrayLike,
        layering: str = "proportional",
        *,
        layers: int | None = None,
        thickness: float | None = None,
        pinch_out: bool = False,
    ) -> Self:
        """Layers between two elevations, under the map of `grid`. See `lithogen.layered_grid`.

        A surface is a number, an array (ny, nx) that makes flat cells, or an array (ny + 1, nx + 1)
        at the cells' corners. A column is inactive where a surface is NaN.
        """
        lines, z, active = layered(grid, top, base, layering, layers, thickness, pinch_out)
        return cls(lines, z, active, unit=grid.unit, crs=grid.crs)

    @classmethod
    def stacked(cls, zones: Mapping[str, "CornerPointGrid"]) -> "CornerPointGrid":
        """Join grids that `between` made on one map, by their zones' names from the top down."""
        upward = list(zones.values())[::-1]
        ends = accumulate((zone.size[2] for zone in zones.values()), initial=0)
        lines = upward[-1].pillars.copy()
        lines[..., 1, 2] = upward[0].pillars[..., 1, 2]
        return upward[0].changed(
            pillars=lines,
            elevations=np.concatenate([zone.elevations for zone in upward]),
            active=np.concatenate([zone.mask for zone in upward]),
            zones=[Zone(n, a + 1, b) for n, (a, b) in zip(zones, pairwise(ends), strict=True)],
        )

    @classmethod
    def from_keywords(
        cls,
        coord: NDArray[Any],
        zcorn: NDArray[Any],
        actnum: NDArray[Any] | None = None,
        *,
        mapaxes: Sequence[float] = (),
        grid_unit: str = "",
        **more: Any,
    ) -> Self:
        """From Eclipse's arrays in a file's order, shaped as `keywords` gives them."""
        source = Source(mapaxes=tuple(map(float, mapaxes)), grid_unit=grid_unit)
        turn, shift, scale = _to_map(source, more.get("unit", ""))
        with np.errstate(all="ignore"):
            lines = coord * (scale, scale, -scale)
            lines[..., :2] = lines[..., :2] @ turn + shift
            z = (zcorn * -scale).transpose(0, 2, 4, 1, 3, 5)
        lines, z, active = _checked(lines, z, actnum)
        upward = geometry.thickness(z)[active].sum() > 0
        backward = geometry.areas(geometry.nodes(lines, z, active))[active.any(axis=0)].sum() < 0
        if not upward:
            z, active = z[::-1, :, :, ::-1], active[::-1]
        if backward:
            lines, z, active = lines[::-1], z[:, ::-1, :, :, ::-1], active[:, ::-1]
        source = replace(source, rows_reversed=bool(backward), layers_upward=bool(upward))
        return cls(lines, z, active, source=source, **more)

    def keywords(self, *, world: bool = False) -> dict[str, Any]:
        """Eclipse's description of the grid, in its file's order and coordinates. z is depth.

        COORD is shaped (ny + 1, nx + 1, 2, 3), ZCORN (nz, 2, ny, 2, nx, 2) and ACTNUM (nz, ny, nx).
        With `world`, the coordinates are the map's, and there is no MAPAXES.
        """
        source = replace(self.source, mapaxes=(), grid_unit="") if world else self.source
        turn, shift, scale = _to_map(source, self.unit)
        rows, layers = self._directions
        coord = self.pillars[::rows].copy()
        coord[..., :2] = (coord[..., :2] - shift) @ np.linalg.inv(turn)
        z = self.elevations[::layers, ::rows, :, ::layers, ::rows].transpose(0, 3, 1, 4, 2, 5)
        stated = {
            "MAPUNITS": ECLIPSE_UNITS.get(self.unit) if source.mapaxes else None,
            "MAPAXES": source.mapaxes,
            "GRIDUNIT": ECLIPSE_UNITS.get(source.grid_unit or self.unit),
        }
        return {
            "SPECGRID": self.size,
            **{keyword: value for keyword, value in stated.items() if value},
            "COORD": coord / (scale, scale, -scale) + 0.0,
            "ZCORN": z / np.float32(-scale) + np.float32(0),
            "ACTNUM": self.file_order(self.mask),
        }

    def file_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array that ends in (nz, ny, nx), in the file's K, J and I. It is its own inverse."""
        rows, layers = self._directions
        return values[..., ::layers, ::rows, :]

    def layer_numbers(self) -> NDArray[np.intp]:
        """The file's K for each layer of an array."""
        return (self.source.first_layer + np.arange(self.size[2]))[:: self._directions[1]]

    def layers(self, zone: str) -> slice:
        """The layers of an array that a zone takes, by its name or as "K1:K2"."""
        found = self.find_zone(zone)
        numbers = self.layer_numbers()
        inside = np.flatnonzero((numbers >= found.first) & (numbers <= found.last))
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def find_zone(self, zone: str) -> Zone:
        """The zone with that name, in any letter case, or the layers "K1:K2"."""
        text, numbers = str(zone).strip(), self.layer_numbers()
        for spell in (str, str.casefold):
            if named := [known for known in self.zones if spell(known.name) == spell(text)]:
                return named[0]
        if match := re.fullmatch(r"([0-9]{1,9})\s*[:-]\s*([0-9]{1,9})", text):
            first, last = int(match[1]), int(match[2])
            if numbers.min() <= first <= last <= numbers.max():
                return Zone(text, first, last)
        listed = ", ".join(f"{known.name} ({known.first}:{known.last})" for known in self.zones)
        near = difflib.get_close_matches(text, [known.name for known in self.zones], 1)
        guess = f"Did you mean {near[0]!r}? " if near else ""
        way = f"Its zones are {listed}. Give one of those, or" if listed else "It names none. Give"
        raise InputError(
            f"The grid has no zone {text!r}. {guess}{way} layers as K1:K2, within "
            f"{numbers.min()}:{numbers.max()}.",
            "zone",
        )

    def zone(self, zone: str) -> Self:
        """The grid of one zone, by its name or as layers "K1:K2"."""
        found, layers = self.find_zone(zone), self.layers(zone)
        if not self.solid[layers].any():
            raise InputError(f"Zone {found.name} has no active cell. Choose another.", "zone")
        whole = self.source.whole_layers or self.size[2]
        return self.changed(
            elevations=self.elevations[layers],
            active=self.mask[layers],
            pass_through=None if self.pass_through is None else self.pass_through[layers],
            zones=[found],
            source=replace(self.source, first_layer=found.first, whole_layers=whole),
        )

    def cut(self, values: NDArray[Any]) -> NDArray[Any]:
        """A zone's layers of an array on the whole grid."""
        first, layers = self.source.first_layer - 1, self._directions[1]
        return values[::layers][first : first + self.size[2]][::layers]

    def changed(self, **arguments: Any) -> Self:
        """A copy with other values for some of the constructor's arguments."""
        names = "pillars", "elevations", "active", "zones", "unit", "crs", "source", "pass_through"
        return type(self)(**{name: getattr(self, name) for name in names} | arguments)

    def moved(self, origin: Sequence[float], rotation: float) -> Self:
        frame, lines, source = (
            Grid((1, 1), origin, None, rotation),
            self.pillars.copy(),
            self.source,
        )
        lines[..., :2] = frame.to_world(lines[..., :2])
        if (
            source.mapaxes or source.grid_unit
        ):  # The file's own coordinates are to stay as they are.
            axes = np.reshape(source.mapaxes or _PLAIN_AXES, (3, 2))
            source = replace(source, mapaxes=tuple(frame.to_world(axes).ravel().tolist()))
        return self.changed(pillars=lines, source=source)

    def corners(self, index: Any = ...) -> NDArray[np.float64]:
        """(x, y, z) at the corners of the cells that `index` picks, shaped (..., 2, 2, 2, 3)."""
        _, j, i = (
            np.broadcast_to(n, self.shape)[index] for n in np.indices(self.shape, sparse=True)
        )
        picked = (*index, ...) if isinstance(index, tuple) else index
        return geometry.corners(self.pillars, self.elevations[picked], j, i)

    def centres(self) -> NDArray[np.float64]:
        if self.regular:
            return super().centres()
        return np.array([self.corners(k).mean(axis=(2, 3, 4)) for k in range(self.size[2])])

    def nodes(self) -> NDArray[np.float64]:
        return super().nodes() if self.regular else self._nodes

    def layer_heights(self) -> NDArray[np.float64]:
        if self.regular:
            return super().layer_heights()
        return np.r_[0, np.cumsum(self._thicknesses)]

    def volumes(self) -> NDArray[np.float64]:
        if self.regular:
            return super().volumes()
        return np.array([geometry.volumes(self.corners(k)) for k in range(self.size[2])]).clip(0)

    def bounds(self) -> NDArray[np.float64]:
        return self._finder.bounds

    def locate(self, points: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Each point's (k, j, i), and whether it is in an active cell. If not, it gets one near."""
        xyz = np.asarray(points, float)[..., :3]
        if self.regular:
            cells, inside = super().locate(xyz)
            if self._is_overlain:
                inside &= super().locate(np.add(xyz, (0, 0, 2 * ON_EDGE * self.cell[2])))[1]
            return cells, inside & self.mask[tuple(np.moveaxis(cells, -1, 0))]
        cells, inside = self._finder.locate(xyz.reshape(-1, 3))
        return cells.reshape(xyz.shape), inside.reshape(xyz.shape[:-1])

    def may_meet(self, start: NDArray[np.float64], end: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Mark the straight lines that may enter an active cell. The others surely do not."""
        return self._finder.may_meet(start, end)

    def plain(self) -> dict[str, Any]:
        geometry = {
            "pillars": self.pillars,
            "packed_elevations": self._packed,
            **({} if self.active is None else {"active": np.packbits(self.active)}),
            "zones": [asdict(zone) for zone in self.zones],
            "unit": self.unit,
            "crs": self.crs,
            "source": asdict(self.source) | {"mapaxes": list(self.source.mapaxes)},
        }
        if self.pass_through is not None:
            geometry["pass_through"] = np.packbits(self.pass_through)
        return super().plain() | {"corner_point": geometry}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        if not isinstance(other, CornerPointGrid):
            return self.regular and self.active is None and other == self._frame
        return all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("pillars", "elevations", "mask")
        )

    def __hash__(self) -> int:
        return hash(self._frame)

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers get the packed form, and none of what is cached."""
        return grid_from_plain, (self.plain(),)

    def __repr__(self) -> str:
        return f"<CornerPointGrid of {self}>"

    def __str__(self) -> str:
        active = "" if self.active is None else f", {np.count_nonzero(self.active):,} active"
        if self.regular:
            return super().__str__() + active
        size, cell = " x ".join(map(str, self.size)), " x ".join(f"{v:.4g}" for v in self.cell)
        return f"{size} corner-point cells of about {cell} {self.unit}".rstrip() + active

    @property
    def _frame(self) -> Grid:
        return Grid(self.size, self.origin, self.cell, self.rotation)

    @property
    def _directions(self) -> tuple[int, int]:
        """The steps through our rows and layers that give the file's order."""
        return -1 if self.source.rows_reversed else 1, 1 if self.source.layers_upward else -1

    @property
    def _is_overlain(self) -> bool:
        """A zone with another on it. A point on the surface between them is in the upper one."""
        top = self.source.whole_layers if self.source.layers_upward else 1
        return bool(self.source.whole_layers) and self.layer_numbers()[-1] != top

    @property
    def mask(self) -> NDArray[np.bool_]:
        """`active` as an array, even if all cells are."""
        return np.ones(self.elevations.shape[:3], bool) if self.active is None else self.active

    @property
    def joins_by_layer(self) -> bool:
        """Whether cells touch those of their own layer however high the step, as MODFLOW's do."""
        return self.pass_through is not None

    @cached_property
    def solid(self) -> NDArray[np.bool_]:
        """The cells that are active and have not pinched out."""
        return self.mask & (geometry.thickness(self.elevations) > 0)

    @cached_property
    def _nodes(self) -> NDArray[np.float64]:
        return geometry.nodes(self.pillars, self.elevations, self.solid)

    @cached_property
    def _thicknesses(self) -> NDArray[np.float64]:
        """Each layer's median, without the cells next to a pinch-out if it has any others."""
        padded = np.pad(self.solid, ((1, 1), (0, 0), (0, 0)), constant_values=True)
        whole = self.solid & padded[2:] & padded[:-2]
        counted = np.where(whole.any(axis=(1, 2), keepdims=True), whole, self.solid)
        layers = zip(geometry.thickness(self.elevations), counted, strict=True)
        medians = np.array([np.median(dz[kept]) if kept.any() else np.nan for dz, kept in layers])
        return np.nan_to_num(medians, nan=np.nanmedian(medians))

    @cached_property
    def _finder(self) -> geometry.Finder:
        return geometry.Finder(
            self.pillars, self.elevations, self.solid, self.rotation, self._is_overlain
        )

    @cached_property
    def _packed(self) -> NDArray[np.uint8]:
        """Neighbours share most corners, so differences along each axis are mostly zero."""
        nz, ny, nx = self.shape
        bits = self.elevations.transpose(0, 3, 1, 4, 2, 5).reshape(2 * nz, 2 * ny, 2 * nx)
        steps = bits.view(np.int32)
        for axis in range(3):
            steps = np.diff(steps, axis=axis, prepend=np.int32(0))
        planes = steps.astype("<i4").reshape(-1, 1).view(np.uint8).T
        return np.frombuffer(zlib.compress(planes.tobytes()), np.uint8)


def grid_from_plain(plain: Mapping[str, Any]) -> Grid:
    """The inverse of a grid's `plain`. Arrays may be flat, and what is empty takes its default."""
    origin, cell = (tuple(plain.get(name, ())) or None for name in ("origin", "cell"))
    placed = tuple(plain.get("size", ())), origin, cell, plain.get("rotation", 0.0)
    if not (given := plain.get("corner_point")):
        return Grid(*placed, unit=plain.get("unit", ""), crs=plain.get("crs", ""))
    frame = Grid(*placed)
    check_size(frame.size)
    nx, ny, nz = frame.size
    try:
        pillars = np.reshape(given["pillars"], (ny + 1, nx + 1, 2, 3))
        if len(given.get("packed_elevations", ())):
            elevations = _unpacked(_bytes(given["packed_elevations"]), nx, ny, nz)
        else:
            elevations = np.reshape(given["elevations"], (nz, ny, nx, 2, 2, 2))
        active, passing = (
            _flags(given.get(name, ()), frame) for name in ("active", "pass_through")
        )
        zones = [Zone(**zone) for zone in given.get("zones", ())]
        stated = dict(given.get("source", {}))
        stated["mapaxes"] = tuple(map(float, stated.get("mapaxes", ())))
        stated["first_layer"] = int(stated.get("first_layer") or 1)
        source = Source(**stated)
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(
            f"The corner-point geometry does not fit {nx} x {ny} x {nz} cells: {error}.", "grid"
        ) from error
    unit, crs = given.get("unit", ""), given.get("crs", "")
    grid = CornerPointGrid(
        pillars,
        elevations,
        active,
        zones=zones,
        unit=unit,
        crs=crs,
        source=source,
        pass_through=passing,
    )
    if grid.regular and np.allclose(grid._frame.bounds(), frame.bounds(), rtol=1e-6):
        vars(grid).update(vars(frame))
    return grid


def _bytes(values: Any) -> NDArray[np.uint8]:
    return np.asarray(bytearray(values) if isinstance(values, bytes) else values, np.uint8)


def _flags(packed: Any, frame: Grid) -> NDArray[np.uint8] | None:
    bits = np.unpackbits(_bytes(packed))
    return bits[: frame.cells].reshape(frame.shape) if len(bits) else None


def _unpacked(packed: NDArray[np.uint8], nx: int, ny: int, nz: int) -> NDArray[np.float32]:
    content = zlib.decompressobj().decompress(packed.tobytes(), 32 * nx * ny * nz + 1)
    planes = np.frombuffer(content, np.uint8).reshape(4, 8 * nx * ny * nz)
    steps = planes.T.copy().view("<i4").astype(np.int32, copy=False).reshape(2 * nz, 2 * ny, 2 * nx)
    for axis in range(3):
        np.cumsum(steps, axis=axis, out=steps)
    return steps.view(np.float32).reshape(nz, 2, ny, 2, nx, 2).transpose(0, 2, 4, 1, 3, 5)


def _checked(
    pillars: ArrayLike, elevations: ArrayLike, active: ArrayLike | None
) -> tuple[NDArray[np.float64], NDArray[np.float32], NDArray[np.bool_]]:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            lines, z = np.array(pillars, float), np.ascontiguousarray(elevations, np.float32)
        mask = np.ones(z.shape[:3], bool) if active is None else np.asarray(active, float) > 0
    except (TypeError, ValueError) as error:
        raise InputError(f"A grid's geometry must be numbers: {error}.", "grid") from error
    fits = z.shape[3:] == (2, 2, 2) and lines.shape == (z.shape[1] + 1, z.shape[2] + 1, 2, 3)
    if not fits or mask.shape != z.shape[:3]:
        raise InputError(
            "Pillars are shaped (ny + 1, nx + 1, 2, 3), elevations (nz, ny, nx, 2, 2, 2) and "
            f"active (nz, ny, nx), not {lines.shape}, {z.shape} and {mask.shape}.",
            "grid",
        )
    check_size(z.shape[2::-1])
    if not all(a.min() > -_FARTHEST and a.max() < _FARTHEST for a in (lines, z)):
        raise InputError(
            "The grid has corners with no finite position. Give every corner a number.", "grid"
        )
    if not mask.any():
        raise InputError(
            "The grid has no active cell. Check its ACTNUM, IBOUND or IDOMAIN.", "grid"
        )
    return lines, z, mask


def _check_description(zones: Sequence[Zone], unit: str, source: Source, layers: int) -> None:
    for name in (unit, source.grid_unit):
        if name not in ("", *METRES):
            raise InputError(f"A grid's unit is m, ft or cm, not {name!r}.", "grid")
    _to_map(source, unit)
    first, last = source.first_layer, source.first_layer + layers - 1
    for zone in zones:
        if not 1 <= first <= zone.first <= zone.last <= last:
            raise InputError(
                f"Zone {zone.name!r} takes layers {zone.first}:{zone.last}, and the grid has "
                f"{first}:{last}.",
                "zone",
            )


def _to_map(source: Source, unit: str) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """The map's (x, y) is the file's, times `scale`, times the matrix `turn`, plus `shift`."""
    scale = METRES[source.grid_unit] / METRES[unit] if source.grid_unit and unit else 1.0
    if not source.mapaxes:
        return np.eye(2), np.zeros(2), scale
    if len(source.mapaxes) == 6:
        y, origin, x = np.reshape(source.mapaxes, (3, 2))
        with np.errstate(all="ignore"):
            turn = np.array([(end - origin) / np.hypot(*(end - origin)) for end in (x, y)])
            if abs(turn[0, 0] * turn[1, 1] - turn[0, 1] * turn[1, 0]) > 0.1:
                return turn, origin, scale
    raise InputError(
        f"MAPAXES {' '.join(f'{v:.10g}' for v in source.mapaxes[:7])} does not give two axes. It "
        "holds a point on the y axis, the origin and a point on the x axis. Correct or remove it.",
        "grid",
    )
