"""A coarse cell's permeability along each axis, from steady flow through its own fine cells.

Each line of fine cells along the axis is held at both ends, so that pressure falls by 1 a unit of
length, and the other sides are sealed. For a box, that is a permeameter. With u the departure of
pressure from that even fall, Darcy's law makes u minimise the dissipated energy

    E(k) = sum over faces of T (g + u_after - u_before)^2,

where g is the distance across the face along the axis, u is 0 beyond the ends, and T is the
two-point transmissibility. The coarse permeability dissipates as much: K = E(k) / E(1).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.upscaling.overlap import Overlap

_Floats = NDArray[Any]
_Indices = NDArray[np.intp]

_TIGHTEST = 1e-12
"""Of a coarse cell's greatest permeability. Rock that is tighter would make its system singular."""
_DAMPING = 1e-13
"""Added to the diagonal, in proportion, so that rounding leaves the system positive."""
_PARTS_AT_ONCE = 2**12
"""Small coarse cells are solved together, up to about so many parts."""
_MOST_BAND = 2**26
"""The numbers in a banded matrix. A coarse cell that needs more is solved by iteration."""


class _Faces(NamedTuple):
    """The faces across one axis, between parts in the solver's order."""

    before: _Indices
    after: _Indices
    inlets: _Indices
    outlets: _Indices


class Permeameter:
    """Prepares the equations of all coarse cells, which every member then shares."""

    def __init__(self, overlap: Overlap, fine_shape: tuple[int, ...], coarse_cells: int) -> None:
        from scipy.sparse import coo_array, csgraph

        count, index = len(overlap.fine), np.unravel_index(overlap.fine, fine_shape)
        links = [_links(overlap.coarse, index, axis) for axis in range(3)]
        graph = coo_array((np.ones(sum(map(len, links)), bool), tuple(np.vstack(links).T)),
                          (count, count))  # fmt: skip
        # In this order, each coarse cell's equations lie together in a narrow band.
        self._order = csgraph.reverse_cuthill_mckee(graph.tocsr())
        place = np.argsort(self._order)
        self._faces = [_with_ends(place[pairs], count) for pairs in links]
        self._cells, self._count = overlap.coarse[self._order], coarse_cells
        self._lengths = overlap.lengths[:, self._order]
        ends = np.sort(place[np.vstack(links)], axis=1)
        self._sorted = np.argsort(ends[:, 0])
        self._first, self._last = ends[self._sorted].T
        self._uniform = self._energies(np.ones((3, count)))

    def __call__(self, horizontal: _Floats, vertical: _Floats) -> _Floats:
        """Take each part's permeabilities, and give each coarse cell's along k, j and i."""
        along = np.array([vertical, horizontal, horizontal], float)[:, self._order]
        greatest = np.zeros(self._count)
        np.maximum.at(greatest, self._cells, along.max(axis=0))
        relative = (along / greatest[self._cells].clip(1e-300)).clip(_TIGHTEST)
        return greatest * self._energies(relative) / self._uniform.clip(1e-300)

    def _energies(self, permeabilities: _Floats) -> _Floats:
        count, faces = len(self._cells), self._faces
        # From a part's middle to its face: k area / (length / 2).
        halves = 2 * permeabilities * self._lengths.prod(axis=0) / self._lengths**2
        links = [1 / (1 / h[f.before] + 1 / h[f.after]) for h, f in zip(halves, faces, strict=True)]
        couplings = np.concatenate(links)[self._sorted]
        inner = sum(np.bincount(end, couplings, count) for end in (self._first, self._last))
        energies = np.zeros((3, self._count))
        for axis, (before, after, inlets, outlets) in enumerate(faces):
            # A face at an end joins its part to one more node, at which u is 0.
            upstream = np.r_[before, np.full(len(inlets), count), outlets]
            downstream = np.r_[after, inlets, np.full(len(outlets), count)]
            ends, half_lengths = np.r_[inlets, outlets], np.r_[self._lengths[axis] / 2, 0]
            t = np.r_[links[axis], halves[axis, ends]]
            g = half_lengths[upstream] + half_lengths[downstream]
            pull = np.bincount(upstream, t * g, count + 1) - np.bincount(downstream, t * g)
            diagonal = inner + np.bincount(ends, halves[axis, ends], count)
            u = np.r_[self._solved(diagonal * (1 + _DAMPING), couplings, pull[:count]), 0]
            losses = t * (g + u[downstream] - u[upstream]) ** 2
            energies[axis] = np.bincount(self._cells[np.r_[before, ends]], losses, self._count)
            for other in {0, 1, 2} - {axis}:
                one, two = faces[other][:2]
                losses = links[other] * (u[two] - u[one]) ** 2
                energies[axis] += np.bincount(self._cells[one], losses, self._count)
        return energies

    def _solved(self, diagonal: _Floats, couplings: _Floats, right: _Floats) -> _Floats:
        from scipy.linalg import solveh_banded
        from scipy.sparse import coo_array, diags_array, linalg

        u = right / diagonal
        for parts, links in self._batches():
            first, last = self._first[links] - parts.start, self._last[links] - parts.start
            size, width = parts.stop - parts.start, int((last - first).max()) + 1
            if size * width <= _MOST_BAND:
                band = np.zeros((width, size), order="F")
                band[0], band[last - first, first] = diagonal[parts], -couplings[links]
                u[parts] = solveh_banded(band, right[parts], overwrite_ab=True, lower=True)
            else:
                upper = coo_array((couplings[links], (first, last)), (size, size))
                matrix = (diags_array(diagonal[parts]) - upper - upper.T).tocsr()
                jacobi = diags_array(1 / diagonal[parts])
                u[parts] = linalg.cg(matrix, right[parts], rtol=1e-8, M=jacobi)[0]
        return u

    def _batches(self) -> Iterator[tuple[slice, slice]]:
        """Split the parts that have links, and those links, into runs that no link leaves."""
        reach = np.maximum.accumulate(self._last)
        starts = np.flatnonzero(self._first > np.r_[-1, reach[:-1]][: len(reach)])
        starts = starts[np.unique(self._first[starts] // _PARTS_AT_ONCE, return_index=True)[1]]
        for start, stop in zip(starts, [*starts[1:], len(reach)], strict=False):
            yield slice(self._first[start], reach[stop - 1] + 1), slice(start, stop)


def _links(cells: _Indices, index: tuple[_Indices, ...], axis: int) -> _Indices:
    """Pair each part with the next along an axis in its coarse cell, as rows.

    In a column, the next one may lie beyond layers that have pinched out.
    """
    line = np.array([cells, *index[:axis], *index[axis + 1 :]])
    order = np.lexsort((index[axis], *line))
    is_next = ~np.diff(line[:, order]).any(axis=0)
    if axis:
        is_next &= np.diff(index[axis][order]) == 1
    return np.column_stack([order[:-1], order[1:]])[is_next]


def _with_ends(pairs: _Indices, count: int) -> _Faces:
    before, after = pairs.T
    inlets, outlets = (
        np.flatnonzero(np.bincount(s, minlength=count) == 0) for s in (after, before)
    )
    return _Faces(before, after, inlets, outlets)
