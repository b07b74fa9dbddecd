"""A case's grid, and the layers that each of its zones takes."""

from itertools import groupby, pairwise
from typing import Any

from lithogen.errors import InputError
from lithogen.formats.crs import with_crs
from lithogen.formats.grids.read import read_grid
from lithogen.formats.grids.surfaces import Layering, map_and_layers, stacked_grid
from lithogen.geology import Grid
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.geology.grid import Zone
from lithogen.keywords import SURFACES
from lithogen.messages import Note
from lithogen.study.case import FRAME, LAYERING, REFINING, Case, Table


def zoned_grid(case: Case, note: Note) -> tuple[Grid, dict[str, Grid]]:
    """The whole grid, whose zones are now the case's, and each zone's own grid."""
    if "file" not in case.grid and (loose := [key for key in REFINING if key in case.grid]):
        raise InputError(
            f"`{loose[0]}` splits the cells of a grid's `file`. Add one, or drop this."
        )
    layered = "top" in case.grid
    grid = _with_crs(_between_surfaces(case, note) if layered else _as_given(case, note), case)
    stacked = layered and "base" not in case.grid
    spans = {name: None if stacked else zone.get("layers") for name, zone in case.zones.items()}
    if list(spans.values()) == [None] and len(grid.zones) < 2:
        return grid, dict.fromkeys(spans, grid)
    if len(grid.size) == 2:
        raise InputError("A map has no layers, so it is one zone. Keep one, without `layers`.")
    solid = CornerPointGrid.of(grid)
    zones = sorted((_zone(solid, *entry) for entry in spans.items()), key=lambda zone: zone.first)
    for upper, lower in pairwise(zones):
        if upper.last >= lower.first:
            raise InputError(
                f"Zones {upper.name} ({upper.first}:{upper.last}) and {lower.name} "
                f"({lower.first}:{lower.last}) share layers. Give each layer to one zone.",
                "zone",
            )
    _note_left_out(solid, zones, note)
    whole = solid.changed(zones=zones)
    return whole, {zone.name: whole.zone(zone.name) for zone in zones}


def _with_crs(grid: Grid, case: Case) -> Grid:
    return with_crs(grid, case.grid.get("crs"), case.wells.get("project"))


def _as_given(case: Case, note: Note) -> Grid:
    given = case.grid
    tables = [given, *({k: v for k, v in z.items() if k != "layers"} for z in case.zones.values())]
    if loose := [key for table in tables for key in SURFACES.names if key in table]:
        finer = " To split the file's layers, give `fine_layers`." if "file" in given else ""
        raise InputError(f"`{loose[0]}` needs `top` under [grid]. Add it, or drop this.{finer}")
    if "file" in given:
        return _from_file(given, given.get("map_view", False), note)
    if "size" not in given:
        raise InputError("Under [grid], give a `file`, or a `size`, or a `top` and a `base`.")
    return Grid(given["size"], given.get("origin"), given.get("cell"), given.get("rotation", 0.0))


def _from_file(given: Table, map_view: bool, note: Note) -> Grid:
    """Read the grid's file. An origin and a rotation place one that says nothing of its place."""
    is_read = isinstance(given["file"], Grid)
    if loose := [
        key for key in ((*FRAME, *REFINING) if is_read else ("size", "cell")) if key in given
    ]:
        finer = " To split its cells, give `fine_cell`." if loose[0] == "cell" else ""
        raise InputError(f"The `file` gives the whole grid. Drop it, or drop `{loose[0]}`.{finer}")
    if is_read:
        return given["file"]
    place = {key: given.get(key) for key in ("origin", "rotation", *REFINING)}
    return read_grid(given["file"], map_view=map_view, note=note, **place)


def _between_surfaces(case: Case, note: Note) -> Grid:
    """One base under [grid], or one for each zone, from the top down."""
    given = case.grid
    plan: Grid | None
    layers, thickness = given.get("layers"), given.get("thickness")
    if "file" in given:
        plan = _from_file(given, True, note)
    else:
        size, origin, cell, rotation = map(given.get, FRAME)
        plan, layers, thickness = map_and_layers(size, origin, cell, rotation, layers, thickness)
    plan = plan and _with_crs(plan, case)  # Surfaces in another system are projected to it.
    usual = Layering(
        given.get("base", ""), given.get("layering", "proportional"), layers, thickness
    )
    if "base" in given:
        for name, zone in case.zones.items():
            if own := [key for key in LAYERING if key in zone and key != "layers"]:
                raise InputError(
                    f"Zone {name} has its own `{own[0]}`, and [grid] has a `base`. Give every zone "
                    "a `base`, and [grid] none."
                )
        parts = {"": usual}
    else:
        parts = {name: _layering(name, zone, usual) for name, zone in case.zones.items()}
    pinch_out = given.get("pinch_out", False)
    return stacked_grid(given["top"], parts, plan, given.get("surface_z"), note, pinch_out)


def _layering(name: str, zone: Table, usual: Layering) -> Layering:
    if "base" not in zone:
        raise InputError(f"Zone {name} has no `base`. Give every zone one, or give [grid] one.")
    if isinstance(zone.get("layers"), str):
        raise InputError(f"Zone {name} has its own base, so its `layers` is their number.")
    own = {key: zone[key] for key in LAYERING if key in zone}
    if own.keys() & {"layers", "thickness"}:
        usual = usual._replace(layers=None, thickness=None)
    return usual._replace(**own)


def _zone(grid: CornerPointGrid, name: str, layers: Any) -> Zone:
    if layers is not None and not isinstance(layers, str):
        raise InputError(
            f'Zone {name} takes layers of the grid. Give its first and last, as in layers = "1:10".'
        )
    found = grid.find_zone(name if layers is None else layers)
    return Zone(name, found.first, found.last)


def _note_left_out(grid: CornerPointGrid, zones: list[Zone], note: Note) -> None:
    def is_taken(layer: int) -> bool:
        return any(zone.first <= layer <= zone.last for zone in zones)

    known = {(zone.first, zone.last): f" ({zone.name})" for zone in grid.zones}
    for taken, run in groupby(sorted(grid.layer_numbers().tolist()), is_taken):
        if not taken:
            layers = list(run)
            span = layers[0], layers[-1]
            note(
                f"Layers {span[0]}:{span[1]}{known.get(span, '')} are in no zone of the case, so "
                "they are inactive in the results. A zone with `fill` gives them one facies."
            )
