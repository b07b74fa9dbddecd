"""What some formats need beyond the ensemble."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats.points.codes import code_in, describe, word_key
from lithogen.geology import Facies, Grid
from lithogen.geology.variable import Variable
from lithogen.messages import quoted
from lithogen.number_text import number
from lithogen.properties import member_properties, property_names
from lithogen.properties.known import VERTICAL, kind_of
from lithogen.properties.rock import STATED, parse_distribution
from lithogen.results.contents import Results
from lithogen.uncertainty import Distribution


@dataclass(frozen=True)
class Settings:
    porosity: Mapping[Any, float | str] | None = None
    """For each facies, by code or name: a fraction, or a distribution such as "normal:0.2:0.03"."""
    permeability: Mapping[Any, float | str] | None = None
    """The same in millidarcies."""
    conductivity: Mapping[Any, float | str] | None = None
    """The same for hydraulic conductivity, in the flow model's units."""
    properties: Sequence[str] = ()
    """Those of the ensemble's own properties that are written too, by name."""
    kv_kh: float | None = None
    """Vertical over horizontal permeability or conductivity; 1 if not given."""
    rock_range: Sequence[float] | None = None
    """The variogram ranges of those distributions along the grid's axes, in world units."""
    layer: Sequence[float] | None = None
    """The depth of a map's top, and its thickness; 0 and 1 if not given."""
    flip_y: bool = False
    """Put the row with the highest y first."""
    epsg: int | None = None
    """The code of the grid's projected coordinate system, if the grid does not know it."""
    single: bool = False
    """Write the one realization under exactly the given name, with no number and no grid file."""

    def check(self, variable: Variable, grid: Grid, n: int) -> None:
        """Raise InputError if the settings do not suit an ensemble of `n` realizations."""
        legend = variable.legend
        self.volume(grid)
        if not legend and (self.has_rock or self.kv_kh is not None):
            raise InputError(
                "Porosity, permeability and conductivity are given by facies, and this model is "
                "continuous. Leave them out: the files then hold the values."
            )
        self._tables(legend)
        if self.kv_kh is not None:
            if {*self.names}.isdisjoint(VERTICAL):
                raise InputError(
                    "kv/kh scales the permeability. Give `permeability` or `conductivity` too."
                )
            if not (isinstance(self.kv_kh, Real) and 0 <= float(self.kv_kh) <= 1e3):
                raise InputError(
                    f"kv/kh must be a number from 0 to 1000, not {quoted(self.kv_kh)}."
                )
            if self.kv_kh == 0 and "conductivity" in self.names:
                raise InputError("MODFLOW needs a vertical conductivity. Give a kv/kh above 0.")
        if (lengths := self.rock_range) is not None:
            if not self.varies:
                raise InputError("`rock_range` needs a distribution, such as sand=normal:0.2:0.03.")
            if np.shape(lengths) != (len(grid.size),) or not all(
                isinstance(length, Real) and 0 <= float(length) < math.inf for length in lengths
            ):
                raise InputError(
                    f"`rock_range` takes {len(grid.size)} lengths of 0 or more, one for each of "
                    f"the grid's axes, not {lengths}."
                )
        if self.epsg is not None and not (
            isinstance(self.epsg, Integral) and 1024 <= int(self.epsg) <= 32766
        ):
            raise InputError(f"An EPSG code is a number from 1024 to 32766, not {self.epsg}.")
        if self.single and n != 1:
            raise InputError(f"`single` is for one realization, and there are {n:,}. Leave it out.")

    @property
    def has_rock(self) -> bool:
        return bool(self.names)

    @property
    def varies(self) -> bool:
        """Whether any rock property is a distribution."""
        tables = (getattr(self, name) or {} for name in STATED)
        return any(
            number(str(value).strip()) is None for table in tables for value in table.values()
        )

    @property
    def names(self) -> list[str]:
        """The properties that are written. A vertical one follows each horizontal one."""
        across = {along: name for name, along in VERTICAL.items()}
        given = [*self._stated, *self.properties]
        return list(dict.fromkeys(one for name in given for one in (name, across.get(name, name))))

    def values(
        self, ensemble: Results, position: int, names: Sequence[str] | None = None
    ) -> dict[str, NDArray[np.float64]]:
        """Give one realization's properties, or some of them, by their `names`."""
        names = self.names if names is None else names
        stated = [name for name in names if VERTICAL.get(name, name) in self._stated]
        restated = replace(ensemble, rock=self.rock_by_code(ensemble.legend))
        values = member_properties(restated, position, stated, np.float64)
        if self.kv_kh is not None:
            ensemble = replace(ensemble, rock={**ensemble.rock, "kv_kh": self.kv_kh})
        own = [name for name in names if name not in stated]
        values |= member_properties(ensemble, position, own, np.float64)
        return {name: values[name] for name in names}

    def rock(self, ensemble: Results, position: int) -> dict[str, NDArray[np.float64]]:
        """Give the same by their simulators' names."""
        return {kind_of(name).keyword: v for name, v in self.values(ensemble, position).items()}

    def rock_by_code(self, legend: Sequence[Facies]) -> dict[str, Any]:
        """Describe the rock properties in JSON values, which `Settings` takes again as keywords."""
        rock: dict[str, Any] = {
            name: {str(code): str(distribution) for code, distribution in table.items()}
            for name, table in self._tables(legend).items()
        }
        if rock and self.rock_range is not None:
            rock["rock_range"] = list(map(float, self.rock_range))
        if self.kv_kh is not None:
            rock["kv_kh"] = float(self.kv_kh)
        return rock

    def volume(self, grid: Grid) -> Grid:
        """The grid in 3D: a map becomes one layer."""
        if len(grid.size) == 3:
            if self.layer is not None:
                raise InputError("A 3D grid has its own layers. Leave out `layer`.")
            return grid
        layer = (0.0, 1.0) if self.layer is None else self.layer
        if np.shape(layer) != (2,) or not (math.isfinite(layer[0]) and 0 < layer[1] < math.inf):
            raise InputError(f"A layer is its top's depth and a thickness above 0, not {layer}.")
        top, thickness = layer
        origin = (*grid.origin, 0 - top - thickness)
        return Grid(
            (*grid.size, 1),
            origin,
            (*grid.cell, thickness),
            grid.rotation,
            unit=grid.unit,
            crs=grid.crs,
        )

    def crs(self, grid: Grid) -> str:
        """Such as "EPSG:25832", or empty if it is not known."""
        return grid.crs if self.epsg is None else f"EPSG:{self.epsg}"

    @property
    def _stated(self) -> list[str]:
        return [name for name in STATED if getattr(self, name) is not None]

    def _tables(self, legend: Sequence[Facies]) -> dict[str, dict[int, Distribution]]:
        given = {name: getattr(self, name) for name in STATED}
        return {name: _by_code(name, v, legend) for name, v in given.items() if v is not None}


def _by_code(
    name: str, given: Mapping[Any, Any], legend: Sequence[Facies]
) -> dict[int, Distribution]:
    """The keys are the facies' codes or names, or "*" for all others."""
    if not isinstance(given, Mapping):
        raise InputError(f"The {name} is given by facies, such as {{'*': {given!r}}}.")
    values: dict[int, Distribution] = {}
    for key, value in given.items():
        code = code_in(legend, key)
        if key != "*" and (code is None or code in values):
            raise InputError(
                f"The {name} names {quoted(key)}. Give one value for each of {describe(legend)}."
            )
        if code is not None:
            values[code] = parse_distribution(name, value)
    if "*" in given:
        values = (
            dict.fromkeys((f.code for f in legend), parse_distribution(name, given["*"])) | values
        )
    if lacking := [facies for facies in legend if facies.code not in values]:
        raise InputError(f"There is no {name} for facies {describe(lacking)}. Give one each.")
    return values


def with_properties(settings: Mapping[str, Any], ensemble: Results) -> dict[str, Any]:
    """Settle `properties`. By default they are all that the ensemble has, if it models any."""
    known, asked = property_names(ensemble), settings.get("properties")
    if asked is None:
        asked = known if ensemble.petrophysics else []
    asked = [asked] if isinstance(asked, str) else list(asked)
    if unknown := [name for name in asked if {name, VERTICAL.get(name)}.isdisjoint(known)]:
        raise InputError(
            f"The ensemble has no property {quoted(unknown[0])}. Its case gave "
            f"{', '.join(known) or 'none'}."
        )
    return {**settings, "properties": asked}


def with_known_names(
    settings: Mapping[str, Any], legend: Sequence[Facies], aliases: Mapping[str, int | None]
) -> dict[str, Any]:
    """Put the legend's codes in place of facies' other names. Those with no code are dropped."""
    known = {word_key(word): code for word, code in aliases.items()}
    return {
        name: _renamed(name, table, legend, known)
        if name in STATED and isinstance(table, Mapping)
        else table
        for name, table in settings.items()
    }


def _renamed(
    name: str, table: Mapping[Any, Any], legend: Sequence[Facies], known: Mapping[Any, int | None]
) -> dict[Any, Any]:
    own = {
        key: value
        for key, value in table.items()
        if code_in(legend, key) is not None or word_key(key) not in known
    }
    values = {code_in(legend, key): value for key, value in own.items()}
    for key in table.keys() - own.keys():
        if (code := known[word_key(key)]) is None:
            continue
        if code not in values:
            own[code] = values[code] = table[key]
        elif values[code] != table[key]:
            raise InputError(
                f"The {name} names {quoted(key)} and another facies that is the same one here, "
                f"{describe([facies for facies in legend if facies.code == code])}. Give them one "
                "value."
            )
    return own
