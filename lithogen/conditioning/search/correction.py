"""The correction: the least smooth change to a level that makes every inequality hold.

The change is a sum of kernels k, one centred on the cell c_d of each missed datum:

    change(x) = sum_d s_d w_d k(|x - c_d| / radius)                                   (1)
    k(r)      = (1 - r)^4 (4 r + 1) for r below 1, and else 0   (Wendland 1995)       (2)

Datum d has the sign s_d, and needs its fit raised by n_d. With K_de = s_d s_e k(|c_d - c_e| /
radius), the change of least norm in the kernel's own space has the weights that solve

    minimize  w K w / 2 - n w   over   w >= 0                                         (3)

This is dual kriging under inequalities, with k as the covariance. The kernel has compact support,
so data that are far apart are solved apart, and the rest of the level stays as it is.

A batch is corrected at once. (3) needs only the level at the data, and all of the batch's problems
of one size are solved together. Stored latents decode through this, so its result must not change.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.inequalities import Inequalities, pairs_within
from lithogen.runtime import Array

Rows = NDArray[np.intp]
Doubles = NDArray[np.float64]

RADIUS = 12
"""Of the kernel, in the unit of `layout.metric`. That is three quarters of a body's width."""
MARGIN = 0.05
"""The fit that a missed datum is brought to: a quarter of a cell inside its facies."""
_CLEAR = 1e-3
"""A level this far from its bound keeps its side through rounding."""
_MOST_IN_A_GROUP = 200
"""The most data that are solved together, since the time of (3) grows with their cube."""
_SMALL_GROUP = 50
"""So few data are solved together at once, which is quicker than finding out which are linked."""
_JITTER = 1e-9
"""Added to the diagonal of K, which the two ends of an interval would make singular."""
_SIZE_STEP = 8
"""A problem is padded to a multiple of this. Its rounding then depends on its own size alone."""
_MOST_ENTRIES = 2**20
"""Of the matrices that are solved in one call."""
_MOST_FITS = 2**16
"""Members times data that are solved at once, since dense data have hundreds of neighbours each."""
_EXCHANGES = 12
"""The most rounds of the quick solver, which can cycle."""
_SLACK = 1e-10
"""A need that is missed by less than this is met."""
_SOLVER_ROUNDS = 30
"""The most iterations of the sure solver, for each datum."""


class Kernels(NamedTuple):
    """The terms of (1) for a whole batch, one row a kernel."""

    member: Rows
    datum: Rows
    height: Doubles
    """The product s_d w_d."""
    radius: Doubles

    @staticmethod
    def joined(parts: Iterable["Kernels"]) -> "Kernels":
        return Kernels(*map(np.concatenate, zip(*parts, strict=True)))

    @staticmethod
    def none() -> "Kernels":
        return Kernels(*np.empty((2, 0), np.intp), *np.empty((2, 0)))

    def where(self, chosen: NDArray[Any]) -> "Kernels":
        return Kernels(*(column[chosen] for column in self))


def wendland(distance: Doubles) -> Doubles:
    """Evaluate (2), which is bell-shaped, and positive definite in up to three axes."""
    r = np.minimum(distance, 1)
    return np.square(np.square(1 - r)) * (4 * r + 1)


@cache
def _sampled_kernel(metric: tuple[float, ...], radius: float) -> Doubles:
    """Evaluate a kernel on the cells around its centre. The array has one size for any radius."""
    reach = np.ceil(RADIUS / np.array(metric)).astype(int)
    cells = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    return wendland(np.linalg.norm(cells * metric, axis=-1) / radius)


def with_kernels(
    levels: Array, kernels: Kernels, data: Inequalities, metric: tuple[float, ...]
) -> Array:
    """Return a copy of a batch's levels, with (1) added."""
    # The copy has a border, so that no kernel is cut off.
    sides = np.array(_sampled_kernel(metric, RADIUS).shape)
    inner: tuple[Any, ...] = (..., *(slice(n, -n) for n in sides // 2))
    padded = np.zeros((*levels.shape[:2], *(levels.shape[2:] + sides - 1)), np.float32)
    padded[inner] = levels
    first = data.cells[kernels.datum]
    columns = kernels.member, data.field[kernels.datum], first, first + sides, *kernels[2:]
    for member, field, a, b, height, radius in zip(*(c.tolist() for c in columns), strict=True):
        around = padded[member, field][*map(slice, a, b)]
        around += height * _sampled_kernel(metric, radius)
    return padded[inner]


def kernels_for(fit: Array, data: Inequalities, metric: tuple[float, ...]) -> Kernels:
    """Find the kernels that make the data hold, from their fit in each member of a batch."""
    if not len(data):
        return Kernels.none()
    step = max(1, _MOST_FITS // len(data))
    parts = {at: _kernels_for(fit[at : at + step], data, metric) for at in range(0, len(fit), step)}
    return Kernels.joined(part._replace(member=part.member + at) for at, part in parts.items())


def _kernels_for(fit: Array, data: Inequalities, metric: tuple[float, ...]) -> Kernels:
    margin = np.minimum(MARGIN, data.half_width / 2)
    clear = np.minimum(_CLEAR, data.half_width / 8)
    before = fit.astype(float)
    moved = before < clear
    # A datum that holds may lose fit down to the margin, but must stay clear of its bound.
    needed = np.where(moved, margin, np.minimum(before, margin).clip(min=2 * clear)) - before
    places, unsolved, settled = _places(data, metric), moved, []
    while True:
        kernels = _solved(unsolved, needed, data, places)
        # The change can tip a neighbouring datum over, which then joins its member's problem.
        after = before + data.sign * _change_at(places, kernels, len(fit))
        tipped = (after < clear) & ~moved & unsolved.any(axis=1, keepdims=True)
        again = tipped.any(axis=1)
        settled.append(kernels.where(~again[kernels.member]))
        if not again.any():
            return Kernels.joined(settled)
        moved = moved | tipped
        unsolved = moved & again[:, None]


def _places(data: Inequalities, metric: tuple[float, ...]) -> Doubles:
    """Place the data in the metric, with one more axis that keeps their fields out of reach."""
    return np.column_stack([data.cells * metric, 2.0 * RADIUS * data.field])


def _change_at(places: Doubles, kernels: Kernels, members: int) -> Doubles:
    """Evaluate (1) at every datum, for each member."""
    change = np.zeros(members * len(places))
    for radius in set(kernels.radius.tolist()):
        own = kernels.where(kernels.radius == radius)
        kernel, datum, distance = pairs_within(places[own.datum], places, radius)
        terms = own.height[kernel] * wendland(distance / radius)
        change += np.bincount(own.member[kernel] * len(places) + datum, terms, len(change))
    return change.reshape(members, len(places))


def _solved(
    moved: NDArray[np.bool_], needed: Doubles, data: Inequalities, places: Doubles
) -> Kernels:
    """Solve (3) for the data that are `moved` in each member, group by group."""
    member, datum, radius, sizes = _grouped(moved, data, places)
    firsts, height = np.cumsum(sizes) - sizes, np.zeros(len(datum))
    widths = -(-sizes // _SIZE_STEP) * _SIZE_STEP
    for width in set(widths.tolist()):
        alike, slots = np.flatnonzero(widths == width), np.arange(width)
        for groups in np.array_split(alike, -(-len(alike) * width**2 // _MOST_ENTRIES)):
            real = slots < sizes[groups, None]
            rows = firsts[groups, None] + slots * real
            # The padding has the sign 0, and so no part in the problem.
            sign, at = data.sign[datum[rows]] * real, places[datum[rows], :-1]
            squares = sum(np.square(one[..., None] - one[:, None]) for one in np.moveaxis(at, 2, 0))
            matrix = wendland(np.sqrt(squares) / radius[rows[:, :1, None]])
            matrix *= sign[..., None] * sign[:, None]
            matrix[:, slots, slots] += _JITTER
            weights = _weights(matrix, needed[member[rows], datum[rows]] * real)
            height[rows[real]] = (sign * weights)[real]
    return Kernels(member, datum, height, radius).where(height != 0)


def _weights(matrices: Doubles, needs: Doubles) -> Doubles:
    """Solve many problems (3) of one size, by block principal pivoting (Judice and Pires 1994).

    At the solution each datum either has a weight and gets just what it needs, or has none and gets
    more. A round guesses which have one, solves for those, and exchanges every wrong guess.
    """
    weights, unsolved = np.zeros_like(needs), np.arange(len(needs))
    weighted, identity = needs > 0, np.eye(needs.shape[1])
    for _ in range(_EXCHANGES):
        matrix, need = matrices[unsolved], needs[unsolved]
        system = np.where(weighted[..., None] & weighted[:, None], matrix, identity)
        found = np.linalg.solve(system, (need * weighted)[..., None])[..., 0]
        surplus = (matrix * found[:, None]).sum(axis=2) - need
        weights[unsolved], wrong = found, np.where(weighted, found < 0, surplus < -_SLACK)
        again = wrong.any(axis=1)
        if not again.any():
            return weights
        unsolved, weighted = unsolved[again], (weighted ^ wrong)[again]
    # Few problems get here, and scipy.optimize is slow to import.
    from scipy.optimize import nnls

    for problem in unsolved:
        # With K = R R^T, (3) is the least-squares problem |R^T w - R^-1 n| for w >= 0.
        root = np.linalg.cholesky(matrices[problem])
        target = np.linalg.solve(root, needs[problem])
        weights[problem] = nnls(root.T, target, maxiter=_SOLVER_ROUNDS * len(root))[0]
    return weights


def _grouped(
    moved: NDArray[np.bool_], data: Inequalities, places: Doubles
) -> tuple[Rows, Rows, Doubles, Rows]:
    """List the moved data group by group, with their members and radii, and the groups' sizes."""
    by_field = data.field.argsort(kind="stable")
    member, column = np.nonzero(moved[:, by_field])
    datum, radius = by_field[column], np.full(len(column), float(RADIUS))
    # Each field of each member is one group, unless it is large.
    firsts = np.flatnonzero(np.diff(member, prepend=-1) | np.diff(data.field[datum], prepend=-1))
    ends, more = np.append(firsts, len(datum))[1:], []
    for large in np.flatnonzero(ends - firsts > _SMALL_GROUP):
        at = firsts[large]
        for rows, own in _groups(places, datum[at : ends[large]].copy(), RADIUS):
            datum[at : at + len(rows)], radius[at : at + len(rows)] = rows, own
            more.append(at := at + len(rows))
    return member, datum, radius, np.diff(sorted({0, *ends.tolist(), *more})).astype(np.intp)


def _groups(places: Doubles, rows: Rows, radius: float) -> Iterator[tuple[Rows, float]]:
    """Split rows into groups that no kernel links, and give each group's radius.

    A crowd gets narrower kernels until it falls apart, which bounds the time of each solve.
    """
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    pairs = KDTree(places[rows]).query_pairs(radius, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(rows),) * 2)
    _, labels = csgraph.connected_components(links, directed=False)
    ends = np.cumsum(np.bincount(labels))[:-1]
    for group in np.split(rows[np.argsort(labels, kind="stable")], ends):
        if len(group) <= _MOST_IN_A_GROUP:
            yield group, radius
        else:
            yield from _groups(places, group, radius / 2)
