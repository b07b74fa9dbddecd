"""A step's change of the properties within the facies, which is made to their normal scores.

New facies give only a part of the change that the smoother asked of them, and much that it did not.
So the permeability, or the conductivity, makes up the difference. Flow responds to its power mean
around each node of a mesh,

    u = log(mean of k^p) / p                                                          (1)

The smoother sets a goal u* for that, from the members as they were simulated. Once the new facies
are drawn, the scores of k approach it in a few rounds. With s the rise of u for one unit of score,

    change = clip(change + s (u* - u) / (s^2 + least^2),  -limit,  limit)             (2)

Another property follows that change by its regression on k's scores, which keeps their correlation.
The smoother changes the rest of its scores directly.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.assimilation.guides import body_widths, mesh_for, node_columns
from lithogen.assimilation.smoother import Step
from lithogen.geology.mesh import Array, Mesh
from lithogen.properties.changes import change_weights
from lithogen.properties.fields import active_cells
from lithogen.properties.members import Flow, flow_property, values_from, varying_scores
from lithogen.results.contents import Results
from lithogen.results.zone import RockChange, ZoneResults
from lithogen.system.resources import require_memory

_MAP_SPACING = 0.35
"""The distance between nodes, in widths of a permeable body. Flow sees finer detail than that."""
_VERTICAL_SPACING = 0.7
"""The same in thicknesses of a body. Beds carry flow side by side, so their order matters less."""
_POWER = 0.7
"""The p of (1). Along layers, rock conducts by a mean between the geometric and the arithmetic."""
_TIGHT = 1e-6
"""This share of a zone's mean k is added in (1), so that rock with none has a logarithm."""
_LEAST_SLOPE = 0.5
"""Rock that varies less than this, in natural logarithms, makes up for little."""
_LIMIT = 2.0
"""The most that all steps together change a score of k, in standard deviations."""
_ROUNDS = 3
"""Of (2). More gain little, since what is then left is at its limit."""
_REDRAW_ROUNDS = 1
"""Early steps draw new bodies, and to make up for all of that would widen the histograms."""


class RockStep:
    """What one step asks of the rock of an ensemble's members that succeeded."""

    def __init__(self, ensemble: Results, step: Step, redraws: bool) -> None:
        """Take the step. `redraws` says whether any zone has a generator to draw it again."""
        members, self._flow = np.flatnonzero(step.succeeded).tolist(), flow_property(ensemble)
        self._rounds = _REDRAW_ROUNDS if redraws and step.is_early else _ROUNDS
        self._zones: list[_Zone] = []
        for row, member in enumerate(members):
            if not (scores := varying_scores(ensemble, member)):
                return
            flow = self._flow
            k = values_from(ensemble, member, flow.name, scores[flow.field]) if flow else None
            if not row:
                self._zones = [_Zone(one, scores, flow, k, len(members)) for one in ensemble.zones]
            for zone in self._zones:
                zone.record(row, scores, k)
        for zone in self._zones:
            zone.update(step)

    def zones_of(self, new: Results) -> tuple[ZoneResults, ...]:
        """Give the zones of the ensemble with the new facies, each with its new `rock_changes`."""
        if not self._zones:
            return new.zones
        pairs = zip(self._zones, new.zones, strict=True)
        new = replace(new, zones=tuple(own.changed(zone, len(new)) for own, zone in pairs))
        if self._flow:
            weights = [change_weights(new, zone, self._flow.field) for zone in new.zones]
            for row in range(len(new)):
                self._make_up(new, row, self._flow, weights)
        return new.zones

    def _make_up(self, new: Results, row: int, flow: Flow, weights: list[Array]) -> None:
        """Bring one member towards its goals by (2), in the arrays of its `rock_changes`."""
        scores = varying_scores(new, row)[flow.field]

        def effective(shift: float) -> list[Array]:
            k = values_from(new, row, flow.name, scores + shift)
            return [zone.effective(k) for zone in self._zones]

        rises = [high - low for low, high in zip(effective(-0.5), effective(0.5), strict=True)]
        for _ in range(self._rounds):
            each = zip(self._zones, new.zones, effective(0), rises, weights, strict=True)
            for own, zone, u, s, weight in each:
                before = zone.rock_changes[flow.field].nodes[row]
                asked = s * (own.nodes[flow.field][row] - u) / (s**2 + _LEAST_SLOPE**2)
                added = (before + asked).clip(-_LIMIT, _LIMIT) - before
                scores[zone.layers] += weight * own.mesh.spread(added)
                for name, slope in own.slopes.items():
                    zone.rock_changes[name].nodes[row] += slope * added


class _Zone:
    """One zone's unknowns at the nodes of its mesh, with a row for each member."""

    def __init__(
        self,
        zone: ZoneResults,
        scores: dict[str, NDArray[Any]],
        flow: Flow | None,
        k: NDArray[Any] | None,
        count: int,
    ) -> None:
        """Choose the mesh and the slopes from the `scores` and the `k` of one member."""
        self._zone, self._active = zone, active_cells(zone)
        self._field = flow.field if flow else None
        pattern = (next(iter(scores.values())) if k is None else k)[zone.layers]
        self._tight = _TIGHT * np.abs(pattern[self._active]).mean() + np.finfo(np.float32).tiny
        if earlier := list(zone.rock_changes.values()):
            self.mesh = Mesh(pattern.shape, earlier[0].spacing)
        else:
            widths = body_widths(pattern[None] > np.median(pattern[self._active]), self._active)
            shares = [_VERTICAL_SPACING, _MAP_SPACING, _MAP_SPACING][-len(widths) :]
            self.mesh = mesh_for(pattern.shape, widths * shares)

        self.slopes = {name: float(name == self._field) for name in scores}
        """The regression of each field of scores on that of k."""
        if flow and (x := scores[flow.field][zone.layers][self._active]).any():
            for name, y in scores.items():
                self.slopes[name] = float(x @ y[zone.layers][self._active] / (x @ x))

        size, task = (count, *self.mesh.shape), f"Updating the rock of {count:,} members"
        require_memory(8 * len(scores) * math.prod(size), task, "Use fewer members.", "ensemble")
        self.nodes = {name: np.empty(size, np.float32) for name in scores}
        """For k they are u, and then u*. For another field, its scores and then their change."""

    def effective(self, k: NDArray[Any]) -> Array:
        """Work out (1), from a member's k on the whole grid."""
        powers = (k[self._zone.layers] * self._active + self._tight) ** _POWER
        return np.asarray(np.log(self.mesh.averaged(powers)) / _POWER, np.float32)

    def record(self, row: int, scores: dict[str, NDArray[Any]], k: NDArray[Any] | None) -> None:
        """Take in one member as it was simulated."""
        for name, own in scores.items():
            if k is not None and name == self._field:
                self.nodes[name][row] = self.effective(k)
                continue
            if self._field is not None:
                own = own - self.slopes[name] * scores[self._field]
            self.nodes[name][row] = self.mesh.averaged(own[self._zone.layers] * self._active)

    def update(self, step: Step) -> None:
        """Take the smoother's step."""
        columns = node_columns(self._zone.grid, self.mesh)
        for name, nodes in self.nodes.items():
            change = step.changes(nodes, columns, damped=True)
            self.nodes[name] = nodes + change if name == self._field else change

    def changed(self, zone: ZoneResults, count: int) -> ZoneResults:
        """Add the smoother's direct changes to a zone's first `count` members, in new arrays."""
        changes = dict(zone.rock_changes)
        for name, nodes in self.nodes.items():
            total = np.zeros_like(nodes[:count]) if name == self._field else nodes[:count].copy()
            if name in changes:
                total += changes[name].nodes
            changes[name] = RockChange(self.mesh.spacing, total)
        return replace(zone, rock_changes=changes)
