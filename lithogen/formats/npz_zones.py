"""The zones of an ensemble in its .npz: a list of JSON values, which name the arrays they hold."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from lithogen.geology import Band, CornerPointGrid, Facies, Grid, Latents
from lithogen.geology.variable import Variable
from lithogen.geology.wells import noted
from lithogen.messages import from_plain, to_plain
from lithogen.results.contents import Results
from lithogen.results.drawn import DrawnSetting
from lithogen.results.zone import ALL_LAYERS, ModelName, RockChange, ZoneResults


def described(ensemble: Results) -> list[dict[str, Any]]:
    """Describe each zone in plain values. A study's latents are stored apart, as `latents_N`."""
    return [_described(zone, ensemble.is_study) for zone in ensemble.zones]


def _described(zone: ZoneResults, in_study: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "name": zone.name,
        "legend": [astuple(facies) for facies in zone.variable.legend],
        "bands": [astuple(band) for band in zone.variable.bands],
        "model": astuple(zone.model) if zone.model else None,
        "fill": zone.fill,
        "method": zone.method,
        "options": zone.options,
        "tolerances": zone.tolerances,
        "own_facies": [astuple(facies) for facies in zone.own_facies],
        "has_own_codes": zone.has_own_codes,
        # As pairs, since a user's word could be taken for a marker such as "@array".
        "mapping": list(zone.mapping.items()),
        "drawn_settings": list(map(astuple, zone.drawn_settings)),
        "rock_changes": list(zone.rock_changes.items()),
        "choices": [(label, _described(one, True)) for label, one in zone.choices.items()],
    }
    if zone.wells is not None and (in_study or zone.has_own_codes):
        entry |= {"wells": zone.wells, "mixed_cells": zone.wells.mixed_cells}
    if in_study:
        # A single model's ensemble holds these itself.
        entry |= {
            "is_whole_grid": zone.layers == ALL_LAYERS,
            "active": zone.active,
            "offsets": zone.latents.offsets if zone.latents else None,
            "data": zone.data,
            "diagnostics": zone.diagnostics,
            "warnings": list(map(to_plain, zone.warnings)),
            "provenance": zone.provenance,
        }
    return entry


def restored(entry: Mapping[str, Any], grid: Grid, latents: Any) -> ZoneResults:
    """Make the zone that `described` stored. `latents` are its values, if it has any."""
    name, layers, wells = entry["name"], ALL_LAYERS, entry.get("wells")
    if not entry.get("is_whole_grid", True):
        whole = CornerPointGrid.of(grid)
        grid, layers = whole.zone(name), whole.layers(name)
    return ZoneResults(
        name,
        grid,
        Variable.of(
            [Facies(*facies) for facies in entry["legend"]],
            [Band(title, tuple(quantiles)) for title, quantiles in entry["bands"]],
        ),
        layers=layers,
        active=entry.get("active"),
        model=ModelName(*entry["model"]) if entry["model"] else None,
        fill=entry["fill"],
        latents=None if latents is None else Latents(latents, entry["offsets"]),
        wells=None if wells is None else noted(wells, (), entry["mixed_cells"]),
        data=entry.get("data", {}),
        method=entry["method"],
        options=entry["options"],
        tolerances=tuple(entry["tolerances"]),
        own_facies=tuple(Facies(*facies) for facies in entry["own_facies"]),
        has_own_codes=entry["has_own_codes"],
        mapping=dict(entry["mapping"]),
        drawn_settings=tuple(
            DrawnSetting(name, keyword, tuple(sides), facies)
            for name, keyword, sides, facies in entry.get("drawn_settings", ())
        ),
        rock_changes={
            name: RockChange(tuple(spacing), nodes)
            for name, (spacing, nodes) in entry.get("rock_changes", ())
        },
        choices={label: restored(one, grid, None) for label, one in entry.get("choices", ())},
        diagnostics=entry.get("diagnostics", {}),
        warnings=tuple(map(from_plain, entry.get("warnings", ()))),
        provenance=entry.get("provenance", {}),
    )


def from_record(provenance: Mapping[str, Any], grid: Grid, variable: Variable) -> list[ZoneResults]:
    """Make the zones of a study in version 1 or 2, which has only its record of them."""
    zones, rows = [], provenance.get("zones", [])
    for row in rows:
        own, layers = grid, ALL_LAYERS
        if isinstance(grid, CornerPointGrid) and row["name"] in [z.name for z in grid.zones]:
            own, layers = grid.zone(row["name"]), grid.layers(row["name"])
        legend = tuple(facies for facies in variable.legend if facies.code in row["facies"])
        zones.append(
            ZoneResults(
                row["name"],
                own,
                Variable.of(legend, variable.bands),
                layers=layers,
                model=ModelName(row["model"], row["model_checksum"]) if "model" in row else None,
                own_facies=legend,
                has_own_codes=True,
            )
        )
    return zones
