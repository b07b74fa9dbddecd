"""The zones' ensembles as one, on the whole grid."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen import messages
from lithogen.ensemble import Ensemble
from lithogen.geology import Grid, Latents, Measurements, Wells
from lithogen.geology.variable import Variable
from lithogen.geology.wells import joined
from lithogen.results.recoding import recoded, recoded_wells
from lithogen.results.zone import ZoneResults
from lithogen.system.resources import require_memory
from lithogen.system.rows import Rows, stacked

_COUNTS = ("wells_honoured", "mixed_cells")
"""These diagnostics add up over the zones. Any other is its mean."""


@dataclass(frozen=True)
class Outline:
    """A study before its zones are drawn."""

    grid: Grid
    variable: Variable
    zones: Sequence[ZoneResults]
    """From the top down: where each lies, and what its facies are called."""

    def merge(
        self, drawn: Mapping[str, Ensemble], count: int, scratch: Path | None, **fields: Any
    ) -> Ensemble:
        """Put the zones together, in the user's codes.

        `drawn` has each modelled zone's ensemble, in its model's codes. A large result goes into
        a nameless file in `scratch`. `fields` are further fields of the `Ensemble`.
        """
        zones = [_filled_in(zone, drawn.get(zone.name), scratch) for zone in self.zones]
        active = np.zeros(self.grid.shape, bool)
        for zone in zones:
            active[zone.layers] = True if zone.active is None else zone.active
        warnings = [
            messages.in_zone(warning, name)
            for name, part in drawn.items()
            for warning in part.warnings
        ]
        joined_warnings = messages.without_zones(messages.split(warnings)[1], drawn.keys())
        return Ensemble(
            cells=self._cells(drawn, active, count, scratch),
            grid=self.grid,
            legend=self.variable.legend,
            bands=self.variable.bands,
            latents=Latents(np.empty((count, 0)), np.zeros((count, len(self.grid.size)), int)),
            wells=_wells(zones),
            active=None if active.all() else active,
            diagnostics=_diagnostics(zones, count),
            warnings=joined_warnings,
            zones=tuple(zones),
            drawn={name: v for part in drawn.values() for name, v in part.drawn.items()},
            distributions={k: v for part in drawn.values() for k, v in part.distributions.items()},
            **fields,
        )

    def _cells(
        self,
        drawn: Mapping[str, Ensemble],
        active: NDArray[np.bool_],
        count: int,
        scratch: Path | None,
    ) -> NDArray[Any]:
        variable, shape = self.variable, self.variable.shape(active.shape)

        def realization(position: int) -> NDArray[Any]:
            cells = np.empty(shape, variable.dtype)
            for zone in self.zones:
                if zone.name in drawn:
                    cells[zone.layers] = recoded(drawn[zone.name].cells[position], zone.codes)
                else:
                    cells[zone.layers] = zone.fill
            cells[~active] = variable.inactive
            return cells

        rows = map(realization, range(count))
        if scratch is not None:
            return stacked(rows, variable.dtype, (count, *shape), scratch)
        size = count * variable.nbytes(math.prod(active.shape))
        require_memory(size, f"Holding {count:,} realizations", "Name an output file.", "n")
        return np.fromiter(rows, (variable.dtype, shape), count)


def _filled_in(outlined: ZoneResults, drawn: Ensemble | None, scratch: Path | None) -> ZoneResults:
    """Give a drawn zone its place in the study, and the user's facies."""
    if drawn is None:
        return outlined
    latents = drawn.latents
    if isinstance(values := latents.values, Rows):
        # They lie in the zone's spool, which the study outlives.
        latents = Latents(stacked(values, values.dtype, values.shape, scratch), latents.offsets)
    return replace(
        drawn.zones[0],
        latents=latents,
        name=outlined.name,
        layers=outlined.layers,
        own_facies=outlined.own_facies,
        has_own_codes=True,
        mapping=outlined.mapping,
        rock_changes=outlined.rock_changes,
        warnings=drawn.warnings,
        provenance=drawn.provenance,
    )


def _wells(zones: Sequence[ZoneResults]) -> Wells | Measurements | None:
    found = [wells for zone in zones if (wells := recoded_wells(zone.wells, zone.codes))]
    return reduce(joined, found) if found else None


def _diagnostics(zones: Sequence[ZoneResults], count: int) -> dict[str, NDArray[np.float64]]:
    by_name = defaultdict(list, wells_honoured=[np.zeros(count)])
    for zone in zones:
        for name, values in zone.diagnostics.items():
            by_name[name].append(values)
    return {
        name: np.sum(values, axis=0) if name in _COUNTS else np.mean(values, axis=0)
        for name, values in sorted(by_name.items())
    }
