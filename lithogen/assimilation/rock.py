"""A step's change of the properties within the facies, which is made to their normal scores."""

import math
from dataclasses import replace

import numpy as np

from lithogen.assimilation.guides import body_widths, mesh_for, node_columns
from lithogen.assimilation.smoother import Step
from lithogen.geology.mesh import Array, Mesh
from lithogen.properties.fields import active_cells
from lithogen.properties.members import varying_scores
from lithogen.results.contents import Results
from lithogen.results.zone import RockChange, ZoneResults
from lithogen.system.resources import require_memory


def updated(ensemble: Results, step: Step) -> list[ZoneResults]:
    """Give the zones of an ensemble's members that succeeded, each with its new `rock_changes`."""
    members = np.flatnonzero(step.succeeded)
    fields: dict[tuple[int, str], tuple[Mesh, Array]] = {}
    active = list(map(active_cells, ensemble.zones))
    for row, member in enumerate(members.tolist()):
        for name, scores in varying_scores(ensemble, member).items():
            for number, zone in enumerate(ensemble.zones):
                own = scores[zone.layers] * active[number]
                if not row:
                    fields[number, name] = _room(zone, name, own, len(members))
                mesh, values = fields[number, name]
                values[row] = mesh.averaged(own)
    zones = [zone if step.succeeded.all() else zone.select(members) for zone in ensemble.zones]
    while fields:
        (number, name), (mesh, values) = fields.popitem()
        zone = zones[number]
        change = step.changes(values, node_columns(zone.grid, mesh))
        if name in zone.rock_changes:
            change += zone.rock_changes[name].nodes
        if change.any():
            changes = {**zone.rock_changes, name: RockChange(mesh.spacing, change)}
            zones[number] = replace(zone, rock_changes=changes)
    return zones


def _room(zone: ZoneResults, name: str, scores: Array, count: int) -> tuple[Mesh, Array]:
    """Choose a property's mesh from one member's scores, and make an array for all members'."""
    if name in zone.rock_changes:
        mesh = Mesh(scores.shape, zone.rock_changes[name].spacing)
    else:
        mesh = mesh_for(scores.shape, body_widths(scores[None] > 0, active_cells(zone)))
    task = f"Updating the rock of {count:,} members"
    require_memory(4 * count * math.prod(mesh.shape), task, "Use fewer members.", "ensemble")
    return mesh, np.empty((count, *mesh.shape), np.float32)
