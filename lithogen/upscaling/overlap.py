"""Which part of each fine cell lies in each coarse cell.

On the map, the two grids' columns cut each other into *pieces*. Within a piece, layers overlap as
intervals do. A coarse surface is only an outline of the real one, so where it follows a fine
surface, it is first moved onto that. A thin layer then stays in its own zone.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lithogen.errors import InputError
from lithogen.formats._support import optional
from lithogen.formats.grids.mesh import Mesh
from lithogen.geology import CornerPointGrid, pillars

Coarse = CornerPointGrid | Mesh
_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]

_SLIVER = 1e-3
"""A smaller share of a fine cell is taken for the rounding of coordinates."""
_WHOLE = 0.99
"""A fine cell whose shares add up to this lies wholly in the coarse grid."""
_SAME_PILLAR = 0.02
"""Of a fine cell's width. Pillars that are closer are one."""
_SAME_SURFACE = 0.02
"""Of a fine layer's thickness. Surfaces that are closer over most of the map are one."""
_SAME_BODY = 0.03
"""Grids whose volumes, and whose common part, differ by less than this outline the same body."""
_PROBES = 400
"""The places on the map at which surfaces are compared."""


@dataclass(frozen=True, eq=False)
class Overlap:
    """Each array has an entry for every *part*: what one fine cell and one coarse cell share."""

    fine: _Indices
    coarse: _Indices
    """The flat indices of those two."""
    volumes: _Floats
    lengths: _Floats
    """Along the fine grid's k, j and i, shaped (3, parts). Their product is the volume."""
    alignment: _Floats
    """The squared cosine of the angle between the two grids' i axes."""
    held: float
    """The share of the fine grid's volume that lies in active coarse cells."""


class _Pieces(NamedTuple):
    """What one fine column and one coarse column share on the map."""

    fine: _Indices
    coarse: _Indices
    share: _Floats
    """Of the fine column's area."""
    middle: _Floats
    spans: _Floats
    """Its shares of the fine column's length along j and along i, shaped (2, pieces)."""


def overlap(
    fine: CornerPointGrid, present: NDArray[np.bool_], coarse: Coarse, has_elevations: bool
) -> Overlap:
    """Cut the `present` fine cells into parts. A map with no elevations fills every layer."""
    quads, outlines = _outlines(fine, coarse)
    present = present.reshape(len(present), -1)
    is_open = coarse.mask.reshape(coarse.shape[0], -1)
    is_open = is_open & (coarse.volumes().reshape(is_open.shape) > 0)
    pieces = _pieces(quads, present.any(axis=0), outlines, is_open.any(axis=0))
    if not len(pieces.fine):
        raise _apart(fine, coarse)
    ours = _surfaces(fine, quads, pieces.fine, pieces.middle, present)
    theirs = _surfaces(coarse, outlines, pieces.coarse, pieces.middle, is_open)
    stretch = np.ones(len(pieces.fine))
    if has_elevations:
        theirs = _followed(fine, ours, coarse, theirs, pieces)
    else:
        ours, stretch = theirs[[0, -1]], (theirs[-1] - theirs[0]) / fine.cell[2]
    k, layer, piece, share = _intervals(
        ours, present[:, pieces.fine], theirs, is_open[:, pieces.coarse]
    )
    if not len(piece):
        raise _apart(fine, coarse)
    column, share = pieces.fine[piece], share * pieces.share[piece]
    cells, whole = k * present.shape[1] + column, (fine.volumes().reshape(present.shape) * present)
    totals = np.bincount(cells, share, whole.size)
    # At the rim of the same body, a fine cell that sticks out still belongs to it.
    others = coarse.volumes().reshape(is_open.shape)[is_open].sum(), totals @ whole.ravel()
    is_same_body = np.allclose(others, whole.sum(), rtol=_SAME_BODY, atol=0)
    share /= np.where((totals[cells] > _WHOLE) | is_same_body, totals[cells], 1)
    volumes = share * whole.flat[cells]
    sides = np.linalg.norm(_axes(pillars.around(fine.nodes()).reshape(-1, 2, 2, 2)), axis=-1)
    plan = sides[:, column] * pieces.spans[:, piece]
    kept = (volumes > 0) & plan.all(axis=0)
    stretched = (volumes * stretch[piece])[kept]
    return Overlap(
        cells[kept],
        (layer * is_open.shape[1] + pieces.coarse[piece])[kept],
        stretched,
        np.vstack([stretched / plan[:, kept].prod(axis=0), plan[:, kept]]),
        _alignment(quads[pieces.fine], coarse, outlines[pieces.coarse])[piece[kept]],
        float(volumes[kept].sum() / whole.sum()),
    )


def _outlines(fine: CornerPointGrid, coarse: Coarse) -> tuple[_Floats, _Floats]:
    """Give each grid's columns on the map: by corner as (columns, 2, 2, 2), or a mesh's outlines.

    If every coarse pillar is a fine one, the map is that of the fine grid's i and j. The columns
    then nest exactly, however the pillars lean.
    """
    from scipy.spatial import KDTree

    def columns(nodes: _Floats) -> _Floats:
        return pillars.around(nodes).reshape(-1, 2, 2, 2)

    if isinstance(coarse, Mesh):
        return columns(fine.nodes()), coarse.outlines
    levels = fine.bounds()[:, 2].tolist()
    ours, theirs = (pillars.at_elevations(grid.pillars, levels) for grid in (fine, coarse))
    distances, nearest = KDTree(ours.reshape(-1, 6)).query(theirs.reshape(*theirs.shape[:2], 6))
    if pillars.around(distances)[coarse.mask.any(axis=0)].max() > _SAME_PILLAR * min(fine.cell[:2]):
        return columns(fine.nodes()), columns(coarse.nodes())
    ij = np.moveaxis(np.indices(ours.shape[:2], float)[::-1], 0, -1)
    return columns(ij), columns(ij.reshape(-1, 2)[nearest])


def _axes(quads: _Floats) -> _Floats:
    """Give the columns' mean sides along j and along i, as vectors shaped (2, columns, 2)."""
    return np.stack([np.diff(quads, axis=axis).mean(axis=(1, 2)) for axis in (1, 2)])


def _alignment(quads: _Floats, coarse: Coarse, outlines: _Floats) -> _Floats:
    ours = np.angle(_axes(quads)[1] @ [1, 1j])
    if isinstance(coarse, Mesh):
        return np.cos(ours - np.radians(coarse.rotation)) ** 2
    return np.cos(ours - np.angle(_axes(outlines)[1] @ [1, 1j])) ** 2


def _polygons(outlines: _Floats) -> NDArray[Any]:
    shapely = optional("shapely", "Upscaling")
    rings = outlines[:, [0, 0, 1, 1], [0, 1, 1, 0]] if outlines.ndim == 4 else outlines
    polygons = shapely.polygons(rings)
    twisted = ~shapely.is_valid(polygons)
    polygons[twisted] = shapely.convex_hull(polygons[twisted])
    return polygons


def _pieces(quads: _Floats, is_used: ArrayLike, outlines: _Floats, is_open: ArrayLike) -> _Pieces:
    shapely = optional("shapely", "Upscaling")
    used, opened = np.flatnonzero(is_used), np.flatnonzero(is_open)
    centres, wide = quads.mean(axis=(1, 2), keepdims=True), _polygons(outlines[opened])
    # Most columns lie in one coarse column, and need no cutting.
    cores = _polygons((centres + (quads - centres) * (1 - _SLIVER))[used])
    large, small = shapely.STRtree(cores).query(wide, "intersects")
    is_cut = ~shapely.contains(wide[large], cores[small])
    fine = used[small]
    share, middle, spans = np.ones(len(fine)), centres[fine, 0, 0], np.ones((2, len(fine)))
    if is_cut.any():
        cut = quads[fine[is_cut]]
        whole = _polygons(cut)
        common = shapely.intersection(whole, wide[large[is_cut]])
        share[is_cut] = shapely.area(common) / shapely.area(whole).clip(1e-30)
        middle[is_cut] = shapely.get_coordinates(shapely.centroid(common))
        corners, owner = shapely.get_coordinates(common, return_index=True)
        uv, starts = _fractions(cut[owner], corners), np.flatnonzero(np.diff(owner, prepend=-1))
        ranges = (np.maximum.reduceat(uv, starts) - np.minimum.reduceat(uv, starts)).clip(_SLIVER)
        spans[:, is_cut] = ranges.T[::-1] * np.sqrt(share[is_cut] / ranges.prod(axis=1))
    kept = share > _SLIVER
    return _Pieces(fine[kept], opened[large[kept]], share[kept], middle[kept], spans[:, kept])


def _fractions(quads: _Floats, xy: _Floats) -> _Floats:
    """Place points in their columns, from 0 to 1 along i and j, whichever way those run."""
    j, i = _axes(quads)
    is_mirrored = i[:, 0] * j[:, 1] < i[:, 1] * j[:, 0]
    mirror = np.where(is_mirrored[:, None], (1, -1), 1)
    with np.errstate(all="ignore"):
        uv = pillars.fractions(quads * mirror[:, None, None], xy * mirror)
    return np.nan_to_num(uv, nan=0.5).clip(0, 1)


def _surfaces(
    grid: Coarse, outlines: _Floats, columns: _Indices, xy: _Floats, present: NDArray[np.bool_]
) -> _Floats:
    """Give each layer's base and top at some points, from the lowest up: (2 layers, points).

    Files put anything in inactive cells, so those shrink onto their column's active ones.
    """
    if isinstance(grid, Mesh):
        faces = grid.elevations[:, columns]
    else:
        u, v = _fractions(outlines[columns], xy).T
        corners = grid.elevations.reshape(grid.size[2], -1, 2, 2, 2)[:, columns]
        faces = np.einsum("kpsji,jp,ip->kps", corners, [1 - v, v], [1 - u, u])
    faces = np.where(present[:, columns, None], faces, np.nan).swapaxes(1, 2).reshape(-1, len(xy))
    return np.fmax(np.fmax.accumulate(faces), np.nanmin(faces, axis=0))


def _followed(
    fine: CornerPointGrid, ours: _Floats, coarse: Coarse, theirs: _Floats, pieces: _Pieces
) -> _Floats:
    """Move the coarse surfaces that follow fine ones onto those, and the others along with them.

    The top, the base and the zones' boundaries follow if, over most of the map, they lie within
    the relief that the fine surface has in their own column. Any other surface follows if it then
    coincides with a fine one over most of its own layer.
    """
    probes, slack = _probes(pieces.share), _SAME_SURFACE * fine.cell[2]
    horizons, outlined = _horizons(fine), _horizons(coarse)
    if len(horizons) != len(outlined):
        horizons, outlined = [0, len(ours) - 1], [0, len(theirs) - 1]
    corners, anchors = fine.elevations.reshape(fine.size[2], -1, 2, 4), {}
    for our, their in zip(horizons, outlined, strict=True):
        relief = np.ptp(corners[our // 2, pieces.fine, our % 2], axis=1) / 2
        low, high = np.full((2, pieces.coarse.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, pieces.coarse, ours[our] - relief - slack)
        np.maximum.at(high, pieces.coarse, ours[our] + relief + slack)
        column, level = pieces.coarse[probes], theirs[their, probes]
        if np.mean((low[column] <= level) & (level <= high[column])) > 0.5:
            anchors[their] = our
    has_room = theirs[1::2] > theirs[::2]
    theirs = _moved(theirs, ours, anchors)
    for their in np.flatnonzero(has_room.any(axis=1).repeat(2)).tolist():
        probes = _probes(pieces.share * has_room[their // 2])
        gaps = np.abs(ours[:, probes] - theirs[their, probes])
        our = int(gaps.clip(max=slack).mean(axis=1).argmin())
        if np.median(gaps[our]) < slack:
            anchors.setdefault(their, our)
    return _moved(theirs, ours, anchors)


def _probes(areas: _Floats) -> _Indices:
    """Pick pieces evenly by their areas."""
    return np.searchsorted(areas.cumsum(), (np.arange(_PROBES) + 0.5) / _PROBES * areas.sum())


def _horizons(grid: Coarse) -> list[int]:
    """List the surfaces that are the grid's base and top, or a zone's."""
    found = {0, 2 * grid.shape[0] - 1}
    if isinstance(grid, CornerPointGrid):
        for layers in (grid.layers(zone.name) for zone in grid.zones):
            found |= {2 * layers.start, 2 * layers.stop - 1}
    return sorted(found)


def _moved(theirs: _Floats, ours: _Floats, anchors: dict[int, int]) -> _Floats:
    """Put each anchored surface on its fine one. Those between keep their relative places."""
    if not anchors:
        return theirs
    order, moved = sorted(anchors), np.empty_like(theirs)
    for end, others in ((order[0], slice(order[0] + 1)), (order[-1], slice(order[-1], None))):
        moved[others] = ours[anchors[end]] + (theirs[others] - theirs[end])
    for low, high in pairwise(order):
        shares = (theirs[low:high] - theirs[low]) / (theirs[high] - theirs[low]).clip(1e-30)
        base, top = ours[anchors[low]], ours[anchors[high]]
        moved[low:high] = base + shares * (top - base)
    return np.maximum.accumulate(moved)


def _intervals(
    ours: _Floats, present: NDArray[np.bool_], theirs: _Floats, is_open: NDArray[np.bool_]
) -> tuple[NDArray[Any], ...]:
    """List each fine layer, coarse layer and piece that meet, with the share of the fine layer."""
    bases, tops, found = ours[::2], ours[1::2], []
    thickness = np.where(present & (tops > bases), tops - bases, np.inf)
    for layer, (base, top) in enumerate(zip(theirs[::2], theirs[1::2], strict=True)):
        shares = (np.minimum(tops, top) - np.maximum(bases, base)) / thickness
        k, piece = np.nonzero((shares > _SLIVER) & is_open[layer])
        found.append((k, np.full(len(k), layer), piece, shares[k, piece]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _apart(fine: CornerPointGrid, coarse: Coarse) -> InputError:
    def described(grid: Coarse) -> str:
        spans = zip(("x", "y", "elevation"), *grid.bounds(), strict=True)
        return ", ".join(f"{axis} {low:.7g} to {high:.7g}" for axis, low, high in spans)

    return InputError(
        f"The two grids do not overlap. The ensemble's has {described(fine)}, and the coarse one "
        f"has {described(coarse)}. Check their coordinate systems and the sign of z. To place a "
        "grid that starts at (0, 0), give `origin`.",
        "to",
    )
