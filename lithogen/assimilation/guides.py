"""A step's change of a zone's facies or values, as the guides of the request that draws it.

The smoother changes each member's fields (`conditioning.adjustment.fields`), and the result is no
geology: it is a blend of other members' bodies. There are two ways to make one of it.

- The generator draws the member again, through pilot points where the changed fields are clear.
  That keeps the bodies whole, but it cannot follow a change that moves an edge by under a cell or
  two, and so it stalls once the changes are small.
- The change is added to the member as a smooth field. That follows any change, but a large one
  breaks the bodies.

So the early steps draw again, and keep the field small. By the later ones the members are alike,
the changes are small, and the field takes them. A map is drawn again in every step, since its
generator follows closely enough. A Gaussian model has only the field.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.assimilation.smoother import Step
from lithogen.conditioning.adjustment.fields import Fields
from lithogen.geology import Grid, Request, lattice
from lithogen.geology.mesh import Array, Mesh
from lithogen.geology.variable import Variable
from lithogen.statistics.bodies import edge_shares, in_bodies
from lithogen.system.resources import require_memory

_MEASURED_MEMBERS = 8
"""The widths of the bodies are measured on so many."""
_NODE_SPACING = 0.25
"""The distance between the nodes of the mesh, in widths of a body."""
_MOST_NODES = 2**18
"""A finer mesh is coarsened in map view, so that a member's field stays small beside its cells."""
_PILOT_SPACING = 0.17
"""The distance between pilot points, in widths of a body. About six then lie across each."""
_REDRAW_GAIN = 0.85
"""The factor on the change where members are drawn again. The generator stalls on a damped one."""
_PILOT_GAIN = 1.7
"""A further factor for the pilot points, since the generator stops short of them."""
_EARLY_LIMIT = 0.15
"""The most that the field may be while members are drawn again. It moves an edge by a cell."""
_LATE_LIMIT = 0.8
"""The same afterwards. It is below 1, so that the field alone makes no body far from any other."""
_COPIES = 4
"""The step holds so many arrays of all members' fields."""


@dataclass(frozen=True, eq=False)
class Guides:
    """What one step asks of a zone's members that succeeded."""

    mesh: Mesh
    widths: Array
    changes: Array
    """Shaped (members, parts, *nodes)."""
    shares: Array | None
    """The share of the active cells that each facies should then have, shaped (members, parts)."""
    spacing: list[int]
    points: Array | None
    """The pilot points, on a lattice with that spacing. None if no member is drawn again."""
    variances: tuple[float, float]
    """Those of the fields, before the step and after it."""

    @classmethod
    def of(
        cls, request: Request, cells: NDArray[Any], variable: Variable, step: Step, redraws: bool
    ) -> "Guides":
        """Take the step. `cells` were simulated, and `redraws` says if a generator can be asked."""
        members, shape = np.flatnonzero(step.succeeded).tolist(), request.grid.shape
        active = np.ones(shape, bool) if request.active is None else request.active
        sample = np.array([cells[member] for member in members[:_MEASURED_MEMBERS]])
        widths = body_widths(in_bodies(sample, variable, active), active)
        kind, mesh = Fields.of(variable, active, widths), mesh_for(shape, _NODE_SPACING * widths)
        size = len(members), kind.count, *mesh.shape
        task = f"Updating {len(members):,} members"
        require_memory(4 * _COPIES * math.prod(size), task, "Use fewer members.", "ensemble")
        fields = np.empty(size, np.float32)
        for row, member in enumerate(members):
            fields[row] = kind.on_mesh(kind.of_cells(cells[member]), mesh)
        columns = node_columns(request.grid, mesh)
        redraws = redraws and (step.is_early or len(shape) == 2)
        smoothed = partial(step.changes, columns=columns, damped=not redraws)
        changes = smoothed(fields)
        variances = float(fields.var(axis=0).sum()), float((fields + changes).var(axis=0).sum())
        del fields
        shares = None
        if variable.legend:
            shares = _shares(cells, members, variable, active, mesh, smoothed)

        spacing, points = np.rint(_PILOT_SPACING * widths).clip(1).astype(int).tolist(), None
        if redraws:
            changes *= _REDRAW_GAIN
            points = np.full(
                (len(members), *lattice.shape(shape, spacing), variable.width), np.nan, np.float32
            )
            for row, own in enumerate(points.reshape(len(members), -1, variable.width)):
                at, used = lattice.cells(shape, spacing, request.start + row)
                used[used] = active[*at[used].T]
                wanted = kind.of_cells(cells[members[row]]) + _PILOT_GAIN * mesh.spread(
                    changes[row]
                )
                own[used] = kind.pilot_points(wanted[:, *at[used].T])
        return cls(mesh, widths, changes, shares, spacing, points, variances)

    def given_to(self, request: Request, step: Step, parts: Sequence[int] | None = None) -> Request:
        """Make the request that draws the step's result, from one with the simulated latents.

        If its model is one of several, `parts` has the zone's position of each of its facies.
        """
        assert request.latents is not None
        changes, points = self.changes, self.points if can_redraw(request.data) else None
        if parts is not None:
            changes = changes[:, parts]
        if parts is not None and points is not None:
            points = np.select([points == part for part in parts], range(len(parts)), np.nan)
        # A residual has no bodies to break, so the more there is of it, the freer is the field.
        late = _LATE_LIMIT + request.data.get("residual", {}).get("share", 0)
        change = {"spacing": list(self.mesh.spacing), "widths": self.widths.tolist()}
        change |= {"limit": late if points is None else _EARLY_LIMIT, "values": changes}
        if self.shares is not None:
            change["shares"] = self.shares if parts is None else self.shares[:, parts]
        guides: dict[str, Any] = {"first": request.start, "change": change}
        if points is not None:
            guides |= {"spacing": self.spacing, "values": points.astype(np.float32, copy=False)}
        latents = request.latents
        if not step.succeeded.all():
            latents = latents.select(np.flatnonzero(step.succeeded))
        asked = replace(request, n=len(changes), method="default", latents=latents)
        return asked.with_data({**request.data, "guides": guides})


def _shares(
    cells: NDArray[Any],
    members: Sequence[int],
    variable: Variable,
    active: NDArray[np.bool_],
    mesh: Mesh,
    smoothed: Callable[[Array], Array],
) -> Array:
    """Update each facies' share of a member, through its indicator.

    A blend of members' fields is above zero less often than they are, for any facies but the most
    common. Without these shares to keep to, the sand would shrink in every step.
    """
    parts = range(len(variable.legend))
    inside = np.empty((len(members), len(parts), *mesh.shape), np.float32)
    shares = np.empty(inside.shape[:2], np.float32)
    for row, member in enumerate(members):
        own = np.array([variable.part(cells[member], part) for part in parts])
        inside[row], shares[row] = mesh.averaged(own), own[:, active].mean(axis=1)
    added = smoothed(inside).reshape(*shares.shape, -1).sum(axis=2)
    return np.asarray((shares + added / mesh.averaged(active).sum()).clip(0, 1), np.float32)


def can_redraw(data: Mapping[str, Any]) -> bool:
    """Say whether a generator alone draws a request with these data, and so takes pilot points."""
    return not (data.get("residual", {}).get("share") or data.get("overprints"))


def body_widths(inside: NDArray[np.bool_], active: NDArray[np.bool_]) -> Array:
    """Measure the mean run of the bodies along each axis, or of the rest if shorter, in cells."""
    share = min(inside[:, active].mean(), 1 - inside[:, active].mean())
    axes = zip(edge_shares(inside, active), active.shape, strict=True)
    runs = [2 * share / edges if edges else length for edges, length in axes]
    # Bodies may run in any direction on the map, so both its axes take the shorter.
    return np.array([*runs[:-2], *[min(runs[-2:])] * 2], np.float32).clip(1, max(active.shape))


def mesh_for(shape: tuple[int, ...], distances: NDArray[Any]) -> Mesh:
    """Choose a mesh with about so many cells between its nodes along each axis."""
    spacing = np.rint(distances).clip(1).astype(int)
    while math.prod((mesh := Mesh(shape, tuple(spacing.tolist()))).shape) > _MOST_NODES:
        if (spacing[-2:] >= shape[-2:]).all():
            break
        spacing[-2:] += 1
    return mesh


def node_columns(grid: Grid, mesh: Mesh) -> NDArray[np.float64]:
    """Give the x and the y of a mesh's nodes in map view, shaped (rows, columns, 2)."""
    sides = zip(mesh.shape[-2:], mesh.spacing[-2:], mesh.cells[-2:], strict=True)
    rows, columns = ((np.arange(nodes) * step).clip(max=n - 1) for nodes, step, n in sides)
    return np.asarray(grid.columns()[np.ix_(rows, columns)], float)
