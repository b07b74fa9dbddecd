"""What history matching has added to a member's normal scores.

Each zone keeps the change at the nodes of a mesh. It fades out towards the logs, which still hold.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.geology.mesh import Array, Mesh, clear_of
from lithogen.results.contents import Results
from lithogen.results.zone import ZoneResults

STATED_SCORES = ""
"""Stands for a property's name, for the one field that the distributions of [output] share."""
_CLEAR_OF_LOGS = 1.5
"""A change has its full size so many nodes from a log."""


def add_changes(results: Results, position: int, scores: Mapping[str, NDArray[Any]]) -> None:
    """Add a member's changes to its scores, by name, in place."""
    for zone in results.zones:
        for name in scores.keys() & zone.rock_changes.keys():
            spacing, nodes = zone.rock_changes[name]
            change = Mesh(zone.grid.shape, spacing).spread(nodes[position])
            scores[name][zone.layers] += change_weights(results, zone, name) * change


def change_weights(results: Results, zone: ZoneResults, name: str) -> Array:
    """Give the share of a property's change that each cell of a zone takes."""
    logs = results.petrophysics.zones[zone.name].blocked if results.petrophysics else {}
    if name not in logs:
        return np.ones(zone.grid.shape, np.float32)
    reach = _CLEAR_OF_LOGS * np.array(zone.rock_changes[name].spacing)
    return clear_of(logs[name].cells, zone.grid.shape, reach)
