"""The zones and regions of a grid, and the contacts and fluids that differ between them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.grids.read import read_grid
from lithogen.formats.rasters.placed import named_file, regions_on_grid
from lithogen.geology import CornerPointGrid, Facies, Grid, pillars
from lithogen.messages import Caution, Note, Understood, first_few, quoted
from lithogen.results.drawn import drawn_name
from lithogen.uncertainty import Distribution
from lithogen.volume_keywords import FLUIDS

WHOLE = "All"
"""The one zone, region or facies of a grid that has none."""
_NO_REGION = "Outside"
_OTHERS = "*"
_LIMITS = {"contact": (-np.inf, np.inf), "water_saturation": (0, 1), "volume_factor": (0, np.inf)}
_CUT_AT_ONCE = 2**14
"""Cells, which bounds the memory."""


class Parts:
    """Sorts the active cells by zone and by region. `grid` is the ensemble's, and `solid` in 3D."""

    def __init__(
        self,
        grid: Grid,
        solid: CornerPointGrid,
        active: NDArray[np.bool_],
        regions: Any,
        note: Note,
    ) -> None:
        zone = np.full(solid.shape, len(solid.zones))
        for place, one in enumerate(solid.zones):
            zone[solid.layers(one.name)] = place
        rest = "Other layers" if solid.zones else WHOLE
        zone, self.zones = _present(zone[active], [*(one.name for one in solid.zones), rest])
        region = np.zeros_like(zone)
        self.regions: tuple[str, ...] = (WHOLE,)
        if regions is not None:
            index, names = _regions(regions, grid, note)
            places = index.reshape(solid.shape)[active] % (len(names) + 1)
            region, self.regions = _present(places, [*names, _NO_REGION])
        self.index = zone * len(self.regions) + region
        """For each active cell, its place in an array shaped (zones, regions)."""


def _present(places: NDArray[Any], names: Sequence[str]) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Number the cells again, by the names that some cell has."""
    is_present = np.bincount(places, minlength=len(names)) > 0
    kept = tuple(name for name, keep in zip(names, is_present, strict=True) if keep)
    return (np.cumsum(is_present) - 1)[places], kept


def _regions(source: Any, grid: Grid, note: Note) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """Read the regions. Those of a simulator's grid go to the finer cells that lie in it."""
    own = grid
    if isinstance(source, str | PathLike) and len(grid.size) == 3:
        with suppress(InputError):
            own = read_grid(named_file(source)[0], note=lambda _: None)
    if own.size == grid.size or not isinstance(own, CornerPointGrid):
        return regions_on_grid(source, grid, note=note)
    index, names = regions_on_grid(source, own, note=note)
    cells, inside = own.locate(grid.centres())
    if not inside.any():
        raise InputError(f"The grid of {source} does not overlap the ensemble's.", "regions")
    note(Understood("Each cell has the region that holds its centre.", "Regions", str(source)))
    return np.where(inside, index[*np.moveaxis(cells, -1, 0)], -1), names


def uncertain_fluids(keywords: Mapping[str, Any]) -> dict[str, Distribution]:
    """Find the contacts, saturations and factors that are distributions, by their drawn names."""
    return {
        _title(name, key): distribution
        for name in FLUIDS.names
        for key, distribution in _distributions(name, keywords.get(name)).items()
        if distribution.kind != "constant"
    }


def _title(name: str, key: str) -> str:
    return name if key == _OTHERS else drawn_name(key, name)


def _distributions(name: str, given: Any) -> dict[str, Distribution]:
    if given is None:
        return {}
    table = given if isinstance(given, Mapping) else {_OTHERS: given}
    words = name.replace("_", " ")
    return {str(key): Distribution.parse(words, one, *_LIMITS[name]) for key, one in table.items()}


class Fluid:
    """One keyword of `FLUIDS`, whose value in a cell is that of the closest name given for it."""

    def __init__(self, name: str, given: Any, parts: Parts, legend: Sequence[Facies]) -> None:
        self._name, self.stated = name, _distributions(name, given)
        places = {key.casefold(): place for place, key in enumerate(self.stated)}
        facies = [[one.name, str(one.code)] for one in legend] or [[]]
        self._table = np.zeros((len(parts.zones) * len(parts.regions), len(facies)), int)
        known, lacking = set(), []
        for part, (z, r) in enumerate(np.ndindex(len(parts.zones), len(parts.regions))):
            zone, region = parts.zones[z], parts.regions[r]
            for place, own in enumerate(facies):
                keys = [key.casefold() for key in (f"{zone}/{region}", *own, region, zone, _OTHERS)]
                known.update(keys)
                if found := [places[key] for key in keys if key in places]:
                    self._table[part, place] = found[0]
                elif part in parts.index:
                    lacking.append(
                        "/".join(one for one in (zone, region, *own[:1]) if one != WHOLE)
                    )
        if unknown := [key for key in self.stated if key.casefold() not in known]:
            names = [*parts.zones, *parts.regions, *(one.name for one in legend)]
            listed = first_few([one for one in names if one != WHOLE], 20) or "none"
            raise InputError(
                f"`{name}` names {quoted(unknown[0])}, and the known parts are {listed}.",
                name,
            )
        if lacking:
            raise InputError(
                f"There is no `{name}` for {first_few(lacking)}. Give each one, or give '*' one "
                "for all others.",
                name,
            )

    def of_member(self, drawn: Mapping[str, float]) -> NDArray[np.float64]:
        """Give a member's values from what it drew, shaped (parts, facies) or (parts, 1)."""
        stated = self.stated.items()
        values = [drawn.get(_title(self._name, key), one.numbers[0]) for key, one in stated]
        return np.array(values)[self._table]


class BulkVolumes:
    """The volumes of the active cells, whole or above a contact."""

    def __init__(self, grid: CornerPointGrid, active: NDArray[np.bool_]) -> None:
        self._grid, self._cells = grid, np.nonzero(active)
        self.whole = grid.volumes()[active]
        corners = grid.elevations[active].reshape(-1, 8)
        self._lowest, self._highest = corners.min(axis=1), corners.max(axis=1)

    def above(self, depths: NDArray[np.float64]) -> NDArray[np.float64]:
        """Compute what each cell has above its own contact."""
        levels = -depths
        shares = (self._lowest >= levels).astype(float)
        cut = np.flatnonzero((self._lowest < levels) & (self._highest > levels))
        for start in range(0, len(cut), _CUT_AT_ONCE):
            some = cut[start : start + _CUT_AT_ONCE]
            corners = self._grid.corners(tuple(index[some] for index in self._cells))
            shares[some] = pillars.shares_above(corners, levels[some])
        return self.whole * shares

    def check(self, contact: Fluid, note: Note) -> None:
        """Refuse a contact of the wrong sign, and contacts that leave nothing above them."""
        top, base = 0 - float(self._highest.max()), 0 - float(self._lowest.min())
        span = f"The grid lies at depths from {top:.6g} to {base:.6g}"
        depths = [one.median for one in contact.stated.values()]
        for depth in depths:
            if not top <= depth <= base and (top <= -depth <= base or depth < 0 < top):
                raise InputError(
                    f"{span}, and a contact is at {depth:.6g}. It is a depth, which is minus the "
                    f"elevation, so give {-depth:.6g}.",
                    "contact",
                )
        if max(depths) <= top:
            raise InputError(
                f"{span}, so nothing is above a contact at {max(depths):.6g}. Check its unit and "
                "its datum.",
                "contact",
            )
        if max(depths) > base:
            problem = f"{span}, so a contact at {max(depths):.6g} cuts nothing off."
            note(Caution(problem, "Check its unit and its datum."))
