"""Wells that do, or do not, lie in one body of reservoir.

The first few tries are plain rejection sampling. On a map, the next start from a window of a larger
unconditional field that obeys already. A realization that still fails is steered: the gaps on its
cheapest path between two wells, or the narrowest necks between two that must be apart, become soft
wells for a descent. Nothing is painted, so the generator draws every link itself, and a realization
that steering leaves with more broken ends is drawn again. Bodies, paths and cuts all go by the
cells that touch, which beside a fault are not those of the same layer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.base import Constraint, Reading, Refining
from lithogen.conditioning.problem import Problem
from lithogen.conditioning.search.descent import Goal, descend
from lithogen.conditioning.search.draw import Draw, Found, Start
from lithogen.conditioning.search.inequalities import Inequalities, distances
from lithogen.conditioning.search.start import WideField
from lithogen.errors import InputError
from lithogen.geology import Wells
from lithogen.geology.neighbours import Neighbours
from lithogen.geology.shares import known_code
from lithogen.keywords import CONNECTIONS
from lithogen.messages import Understood, first_few, quoted
from lithogen.models import GridLayout, coding
from lithogen.runtime import Array
from lithogen.statistics.topology import broken_ends

Cells = NDArray[np.intp]

_REJECTIONS = {2: 6, 3: 2}
"""The first draws, which are not steered, by the number of axes."""
_TRIES = {2: 48, 3: 24}
"""The most draws in all."""
_PATIENCE = {2: 8, 3: 1}
"""The further draws that look for a whole geology, once one with a broken end obeys."""
_PLAIN_EVERY = 3
"""On a map, every third steered draw starts as usual, since a window ignores the other wells."""

_MOST_FIELDS = 24
"""The most wide fields that one draw looks through for a window."""
_MOST_FIELD_CELLS = _MOST_FIELDS * 256**2
"""A large domain gets fewer, so that they come to about so many cells."""
_SPARE_POINTS = 12
"""The latent points that a wide field has in addition, along each axis."""
_WINDOWS = 24
"""The windows of each that are tested, among those with reservoir at the named wells."""

_ROUNDS = 4
"""The descents in one steering. The soft wells are found anew for each."""
_STEPS = 8
"""The most steps of each of those descents."""
_DEPTH = 0.15
"""A path keeps this far inside its bodies where it can, and a cut is this much wider than they."""
_STEP_COST = 0.02
"""What a path pays for a cell that is deep in reservoir, so that it does not wander."""
_CORE = 3
"""A well that is cut off from another keeps so many cells of its body around it."""
_CUT_COST = 20
"""What a cut pays for a face, for each unit of depth. Maximum flow needs whole numbers."""
_DEEPEST = 2
"""Beyond this depth a face costs no more."""
_KEPT_COST = 1000
"""What a cut pays beside a well or on a path that must stay, so that it hardly ever goes there."""

_SPECK = 0.25
"""A body of less than this share of a span, squared or cubed, is no way to keep a well apart."""
_MOST_SPECK = 0.02
"""On a small grid, a body with this share of the active cells is never a speck."""


@dataclass(frozen=True)
class _Demand:
    """Some wells that must lie in one body, or two that must not."""

    names: tuple[str, ...]
    wells: tuple[Cells, ...]
    """Each well's reservoir cells."""
    joined: bool

    def holds(self, bodies: NDArray[np.integer]) -> bool:
        """Test it on a numbering of the bodies, in which 0 is no reservoir."""
        touched = [set(bodies[*cells.T].tolist()) for cells in self.wells]
        return bool(set.intersection(*touched) - {0}) == self.joined

    def __str__(self) -> str:
        return f"{'connect' if self.joined else 'disconnect'} {' and '.join(self.names)}"


class Connections(Constraint):
    """Groups of wells to connect and pairs to keep apart, through the reservoir facies."""

    keywords = CONNECTIONS.names
    order = 10

    @classmethod
    def read(cls, given: dict[str, Any], reading: Reading) -> dict[str, Any]:
        legend = reading.model.legend
        data: dict[str, Any] = {k: _groups(v, k) for k, v in given.items() if k != "reservoir"}
        data = {name: groups for name, groups in data.items() if groups}
        if "reservoir" in given and legend:
            keys = given["reservoir"]
            keys = [keys] if np.ndim(keys) == 0 else keys
            data["reservoir"] = [known_code(key, legend, "reservoir") for key in keys]
        elif data and len(legend) > 2:
            names = ", ".join(facies.name for facies in legend[1:])
            text = f"Wells connect through {names}. Choose others with `reservoir`."
            reading.note(Understood(text, "Connections"))
        return data

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        request, legend = problem.request, problem.manifest.facies
        codes = [known_code(key, legend, "reservoir") for key in request.data.get("reservoir", ())]
        codes = codes or [facies.code for facies in legend[1:]]
        self._is_reservoir = np.isin([facies.code for facies in legend], codes)
        """For each facies of the legend."""
        if self._is_reservoir.all():
            raise InputError("Every facies is named as reservoir. Leave one out.", "reservoir")
        self._active = (
            np.ones(request.grid.shape, bool) if request.active is None else request.active
        )
        self._neighbours = Neighbours(request.grid)
        self._in_reservoir = np.isin(problem.grid_wells.low[:, 0], codes)
        """For each row of the wells."""
        self._demands = [
            _Demand(
                tuple(names), tuple(self._well(name, field) for name in names), field == "connect"
            )
            for field in ("connect", "disconnect")
            for names in _groups(request.data.get(field, ()), field)
        ]
        if not self._demands:
            raise InputError(
                "reservoir needs connect or disconnect. Add one, or drop it.", "reservoir"
            )
        cell = np.multiply(problem.placement.steps, 1 / np.array(problem.layout.span))
        self._speck = min(_SPECK / cell.clip(min=1e-6).prod(), _MOST_SPECK * self._active.sum())
        self._open = self._active.copy()
        """The cells that could be reservoir."""
        self._open[*problem.grid_wells.cells[~self._in_reservoir].T] = False
        self._refuse_contradictions()

    def refined(self, draw: Draw, found: Found, stages: Refining) -> Found:
        """Draw and steer until every demand holds. Raises InputError if that never happens."""
        axes = self.problem.layout.axes
        steered: list[tuple[int, Found]] = []  # Each obeys, with the ends that steering broke.
        failures = dict.fromkeys(map(str, self._demands), 0)
        steps, last = 0, _TRIES[axes]
        for attempt in range(_TRIES[axes]):
            steers = attempt >= _REJECTIONS[axes]
            if attempt:
                by_window = steers and axes == 2 and (attempt + 1) % _PLAIN_EVERY
                found = stages.drawn_again(draw, self, self._window(draw) if by_window else None)
            level, steps = stages.on_grid(found.level), steps + found.steps
            if not (unmet := self._unmet(level)):
                return replace(found, steps=steps)
            # An update is steered at once, since a new draw would change all of the realization.
            if steers or (draw.given is not None and not attempt):
                found, after = self._steered(draw, replace(found, steps=steps), level, stages)
                steps, unmet = found.steps, self._unmet(after)
                if not unmet:
                    broken = self._broken_ends(after) - self._broken_ends(level)
                    steered.append((broken, found))
                    last = min(last, attempt + _PATIENCE[axes] if broken > 0 else attempt)
            if attempt >= last:
                break
            for demand in unmet:
                failures[str(demand)] += 1
        if steered:
            return replace(min(steered, key=lambda entry: entry[0])[1], steps=steps)
        worst = max(failures, key=failures.__getitem__)
        raise InputError(
            f"The model could not {worst} in {_TRIES[axes]} tries at realization {draw.index}. "
            "Check those wells, the azimuth, the size of the bodies and their proportion.",
            worst.split()[0],
        )

    def allows(self, cells: NDArray[Any]) -> bool:
        codes = np.array([facies.code for facies in self.problem.manifest.facies])
        bodies = self._neighbours.bodies(np.isin(cells, codes[self._is_reservoir]) & self._active)
        return all(demand.holds(bodies) for demand in self._demands)

    def _well(self, name: str, field: str) -> Cells:
        """Find a well's reservoir cells by its name."""
        wells = self.problem.request.wells
        names = wells.names if isinstance(wells, Wells) else ()
        own = np.array([one == name for one in names], bool)
        if not own.any():
            known = [one for one in dict.fromkeys(names) if one]
            advice = (
                f"The wells are {first_few(known)}."
                if known
                else "Give the wells a column of names."
            )
            raise InputError(
                f"There is no well {quoted(name)} in the grid to {field}. {advice}", field
            )
        if not (own & self._in_reservoir).any():
            raise InputError(
                f"Well {quoted(name)} has no reservoir facies in the grid, so it lies in no body. "
                f"Drop it from {field}, or check its facies.",
                field,
            )
        return self.problem.grid_wells.cells[own & self._in_reservoir]

    def _refuse_contradictions(self) -> None:
        """Raise InputError for demands that no geology can meet."""
        possible, logged = self._neighbours.bodies(self._open), np.zeros_like(self._open)
        logged[*self.problem.grid_wells.cells[self._in_reservoir].T] = True
        known, joined = self._neighbours.bodies(logged), [d for d in self._demands if d.joined]
        for demand in joined:
            if not demand.holds(possible):
                raise InputError(
                    f"Inactive cells, faults or other wells leave no way to {demand}. Drop that.",
                    "connect",
                )
            # A well with several beds may reach another body through each.
            beds = [np.unique(known[*cells.T]) for cells in demand.wells]
            single = [int(one[0]) for one in beds if len(one) == 1]
            known[np.isin(known, single)] = min(single, default=0)
        for demand in (d for d in self._demands if not d.joined):
            if not demand.holds(known) or any(set(demand.names) <= set(d.names) for d in joined):
                raise InputError(
                    f"It is a contradiction to {demand}: their logs touch, or they are also to be "
                    "connected. Drop one of these.",
                    "disconnect",
                )

    def _inside(self, level: Array) -> NDArray[np.bool_]:
        """Mark the reservoir, from a level in the user's cells."""
        return self._is_reservoir[coding.facies_index(level)] & self._active

    def _broken_ends(self, level: Array) -> int:
        return broken_ends(self._inside(level), self.problem.request.active)

    def _unmet(self, level: Array) -> list[_Demand]:
        """List the demands that fail, or that hold only because a well lies in a speck."""
        bodies = self._neighbours.bodies(self._inside(level))
        sizes = np.bincount(bodies.ravel())

        def by_a_speck(demand: _Demand) -> bool:
            return any(sizes[bodies[*cells.T]].max() < self._speck for cells in demand.wells)

        return [
            demand
            for demand in self._demands
            if not demand.holds(bodies) or (not demand.joined and by_a_speck(demand))
        ]

    def _window(self, draw: Draw) -> Start | None:
        """Look for a window of a wide map that obeys, whatever it holds at the other wells."""
        domain, placement = draw.domain, self.problem.placement
        if not isinstance(domain.layout, GridLayout):
            return None
        named = placement.cells(np.vstack([cells for d in self._demands for cells in d.wells]))
        for _ in range(max(1, min(_MOST_FIELDS, _MOST_FIELD_CELLS // math.prod(domain.shape)))):
            wide = WideField(draw, domain.latent_shape, _SPARE_POINTS)
            reservoir = self._is_reservoir[coding.facies_index(wide.level)]
            rows, columns = wide.corners
            at_wells = [reservoir[y : y + rows, x : x + columns] for y, x in named]
            corners = np.argwhere(np.logical_and.reduce(at_wells))
            for corner in draw.rng.permutation(corners)[:_WINDOWS]:
                if not self._unmet(placement.outward(wide.level[domain.window(corner)])):
                    return wide.cut(corner)
        return None

    def _steered(
        self, draw: Draw, found: Found, level: Array, stages: Refining
    ) -> tuple[Found, Array]:
        """Descend on soft wells that would meet the demands. `level` is in the user's cells.

        Returns where that ends, and its level in the user's cells.
        """
        for _ in range(_ROUNDS):
            if not (unmet := self._unmet(level)):
                break
            data = draw.wells + draw.unshifted(self._paths_and_cuts(level, unmet))
            found = descend(draw, Goal(data, exact=True), found, _STEPS)
            level = stages.on_grid(found.level)
        return found, level

    def _paths_and_cuts(self, level: Array, unmet: Sequence[_Demand]) -> Inequalities:
        """Ask for reservoir along a path for each connection, and for none on each needed cut.

        Every connection gets its path, so that mending one does not undo another.
        """
        from scipy.ndimage import binary_dilation

        problem, margins = self.problem, _margins(level)
        reservoir = margins[self._is_reservoir].max(axis=0)
        rest = margins[~self._is_reservoir].max(axis=0)
        # How far each cell is inside the reservoir, in units of level. It is negative outside.
        depth = np.where(reservoir > rest, -rest, reservoir)
        wanted = np.zeros(depth.shape, np.int8)  # 1 asks for reservoir, and -1 for none.
        for demand in self._demands:
            if demand.joined:
                cost = _STEP_COST + (_DEPTH - depth).clip(min=0)
                wanted.flat[_path(self._neighbours.within(self._open), cost, demand.wells)] = 1
        for demand in (one for one in unmet if not one.joined):
            kept = wanted > 0
            kept[*problem.grid_wells.cells[self._in_reservoir].T] = True
            # Each well keeps the middle of its own body, or the cut would leave it a speck.
            own = np.zeros_like(kept)
            own[*np.vstack(demand.wells).T] = True
            own = binary_dilation(own, iterations=_CORE, mask=depth > 0)
            wanted[own], kept = 1, kept | own
            weight = np.where(self._open, depth + _DEPTH, 0)
            wanted[_cut(self._neighbours, weight, kept, *demand.wells)] = -1
        # Each of those cells is asked for the allowed facies that it is nearest to.
        cells = np.argwhere(wanted)
        allowed = self._is_reservoir[:, None] == (wanted[*cells.T] > 0)
        index = np.where(allowed, margins[:, *cells.T], -np.inf).argmax(axis=0)
        cells, rows = np.unique(problem.placement.cells(cells), axis=0, return_index=True)
        free = distances(cells, problem.wells.cells) > 0
        return Inequalities.of_facies(cells[free], index[rows][free], len(level))


def _groups(given: Any, field: str) -> list[list[str]]:
    """Check the groups of well names. One alone may be given without the list around it."""
    groups = list(given) if isinstance(given, list | tuple) else [given]
    if groups and not any(isinstance(group, list | tuple) for group in groups):
        groups = [groups]
    for group in groups:
        names = list(map(str, group)) if isinstance(group, list | tuple) else []
        most = 2 if field == "disconnect" else len(names)
        if not 2 <= len(set(names)) == len(names) <= most:
            count = "two" if field == "disconnect" else "two or more"
            raise InputError(
                f"{field} takes groups of {count} different wells, not {quoted(str(group))}.", field
            )
    return [list(map(str, group)) for group in groups]


def _margins(level: Array) -> Array:
    """Measure, for each facies of the legend, how far the level is from giving another."""
    later = np.maximum.accumulate(level[::-1])[::-1]
    return np.stack([-later[0], *np.minimum(level[:-1], -later[1:]), level[-1]])


def _path(pairs: NDArray[np.int32], cost: NDArray[Any], wells: Sequence[Cells]) -> NDArray[np.intp]:
    """Find the cheapest way through faces from each well to the way between earlier ones.

    The cells of `pairs`, and those of the way, are flat indices.
    """
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((cost.ravel()[pairs].mean(axis=0), tuple(pairs)), (cost.size,) * 2).tocsr()
    reached, *others = (np.ravel_multi_index(tuple(well.T), cost.shape) for well in wells)
    for number, well in enumerate(others):
        totals, previous, _ = csgraph.dijkstra(
            graph, directed=False, indices=reached, return_predecessors=True, min_only=True
        )
        if np.isfinite(totals[well]).any():
            path = [well[totals[well].argmin()]]
            while previous[path[-1]] >= 0:
                path.append(previous[path[-1]])
            reached = np.r_[reached, path] if number else np.array(path)
    return reached


def _cut(
    neighbours: Neighbours, weight: NDArray[Any], kept: NDArray[np.bool_], one: Cells, other: Cells
) -> NDArray[np.bool_]:
    """Mark the cells beside the lightest set of faces that parts two wells, by maximum flow."""
    from scipy.sparse import coo_array, csgraph

    bodies = neighbours.bodies((weight > 0) | kept)
    inside = np.isin(bodies, np.intersect1d(bodies[*one.T], bodies[*other.T]))
    # The two wells are nodes 0 and 1, and each other cell of the bodies that join them is a node.
    nodes = np.where(inside, np.cumsum(inside).reshape(inside.shape) + 1, -1)
    nodes[*one.T], nodes[*other.T] = 0, 1
    heavy = np.where(kept, _KEPT_COST, 1 + _CUT_COST * weight.clip(0, _DEEPEST)).astype(np.int32)
    faces = neighbours.within(nodes >= 0)
    faces = faces[:, nodes.flat[faces[0]] != nodes.flat[faces[1]]]
    pairs, size = nodes.ravel()[faces], int(nodes.max()) + 1
    capacities = heavy.ravel()[faces].max(axis=0)
    graph = coo_array((capacities, tuple(pairs.astype(np.int32))), (size, size)).tocsr()
    graph = graph + graph.T
    spare = graph - csgraph.maximum_flow(graph, 0, 1).flow
    # The cut surrounds what the first well still reaches through faces that are not full.
    near = np.zeros(size + 1, bool)
    near[csgraph.breadth_first_order(spare > 0, 0, return_predecessors=False)] = True
    beside = np.zeros(size + 1, bool)
    beside[pairs[:, near[pairs[0]] != near[pairs[1]]]] = True
    return beside[nodes] & ~kept
