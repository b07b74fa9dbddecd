"""An ensemble's rock as volumes and upscaling need it: in 3D, one member at a time, net or not."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.formats import npz
from lithogen.formats.points.codes import describe
from lithogen.formats.writers.layout import active_cells, variables
from lithogen.formats.writers.settings import Settings, with_known_names
from lithogen.geology import CornerPointGrid
from lithogen.geology.shares import facies_code
from lithogen.keywords import ROCK
from lithogen.messages import Note, Understood, quoted
from lithogen.number_text import number
from lithogen.properties import member_properties, property_names
from lithogen.results.contents import Results

EnsembleOrPath = Results | str | PathLike[str]
Values = dict[str, NDArray[Any]]
"""Arrays on a grid, by name."""


class Rock:
    """`settings` are the keywords that give rock to an ensemble, and a map's `layer`."""

    def __init__(self, ensemble: EnsembleOrPath, settings: Mapping[str, Any]) -> None:
        results = ensemble if isinstance(ensemble, Results) else npz.read(ensemble, Results, None)
        if unknown := sorted(settings.keys() - {*ROCK.names, "layer"}):
            raise InputError(f"There is no keyword {quoted(unknown[0])}. Check its spelling.")
        stated = Settings(**with_known_names(settings, results.legend, results.aliases))
        # `kv_kh` alone scales the ensemble's own permeability.
        replace(stated, kv_kh=None).check(results.variable, results.grid, len(results))
        rock = {**results.rock, **stated.rock_by_code(results.legend)}
        if stated.kv_kh is not None and not 0 < rock["kv_kh"] < np.inf:
            raise InputError(f"`kv_kh` must be above 0, not {quoted(stated.kv_kh)}.", "kv_kh")
        self.results = replace(results, rock=rock)
        self.grid = CornerPointGrid.of(stated.volume(results.grid))
        self.has_elevations = len(results.grid.size) == 3 or stated.layer is not None
        """A map has none, unless `layer` gives them."""
        self.active = active_cells(results).reshape(self.grid.shape) & self.grid.solid
        self._bands = variables(results) if results.bands else []
        self.names = [*property_names(self.results), *self._bands]
        """Its properties. A continuous model's bands count as such."""

    def values(self, position: int, names: Iterable[str]) -> Values:
        """Draw some properties of one member. Inactive cells hold 0."""
        results, wanted = self.results, list(dict.fromkeys(names))
        drawn = [name for name in wanted if name not in self._bands]
        found = member_properties(results, position, drawn) if drawn else {}
        for band, name in enumerate(self._bands):
            if name in wanted:
                found[name] = np.nan_to_num(results.variable.part(results.cells[position], band))
        return {name: found[name].reshape(self.grid.shape) for name in wanted}

    def facies(self, position: int) -> NDArray[np.int16]:
        """Give each cell's place in the legend. It is 0 where there are no facies."""
        places, cells = np.zeros(self.grid.shape, np.int16), self.results.cells[position]
        for place, facies in enumerate(self.results.legend):
            places[cells.reshape(places.shape) == facies.code] = place
        return places


class Net:
    """The rule for net rock: some facies, within limits on their properties."""

    def __init__(self, rock: Rock, reservoir: Any, cutoff: Mapping[str, Any] | None) -> None:
        self._active, legend = rock.active, rock.results.legend
        self._limits = _limits(cutoff or {}, rock.names)
        self.names = list(self._limits)
        """The properties that the rule reads."""
        if reservoir is not None:
            codes = _named_codes(reservoir, rock.results)
        else:
            codes = {one.code for one in legend} if cutoff else _usual_codes(rock.results)
        self._is_net = np.array([facies.code in codes for facies in legend] or [True])
        self._assumed = ""
        if reservoir is None and not cutoff:
            self._assumed = ", ".join(facies.name for facies in legend if facies.code in codes)

    def explain(self, note: Note) -> None:
        """Name the net facies once, unless the user chose them."""
        if names := self._assumed:
            note(Understood(f"Net rock is {names}. Choose others with `reservoir`.", "Net rock"))
        self._assumed = ""

    def cells(self, facies: NDArray[np.int16], values: Values) -> NDArray[np.bool_]:
        """Mark a member's net cells, from what `Rock` gives."""
        net = self._is_net[facies] & self._active
        for name, (is_upper, limit) in self._limits.items():
            net &= values[name] <= limit if is_upper else values[name] >= limit
        return net


def _limits(cutoff: Mapping[str, Any], names: list[str]) -> dict[str, tuple[bool, float]]:
    """Read each property's limit, and whether it is an upper one."""
    if not isinstance(cutoff, Mapping):
        raise InputError("`cutoff` is given by property, as in `cutoff={'porosity': 0.1}`.")
    limits = {}
    for name, given in cutoff.items():
        text = str(given).strip()
        if name not in names:
            raise InputError(
                f"`cutoff` names {quoted(name)}, and the ensemble's properties are "
                f"{', '.join(names) or 'none'}. Name one that it has.",
                "cutoff",
            )
        if (limit := number(text.lstrip("<> "))) is None:
            raise InputError(f"The `cutoff` of {name} is {quoted(given)}. Give a number.", "cutoff")
        if name in ("porosity", "water_saturation") and limit > 1:
            raise InputError(f"The `cutoff` of {name} is {limit:g}. Give a fraction.", "cutoff")
        limits[name] = text.startswith("<"), limit
    return limits


def _named_codes(reservoir: Any, results: Results) -> set[int]:
    legend = results.legend
    if not legend:
        raise InputError("The ensemble has no facies. Give `cutoff`, not `reservoir`.", "reservoir")
    keys = [reservoir] if np.ndim(reservoir) == 0 else list(reservoir)
    if "*" in keys:
        return {facies.code for facies in legend}
    codes = set()
    for key in keys or [""]:
        code = facies_code(key, legend)
        if code is None and (code := results.aliases.get(key)) is None:
            raise InputError(
                f"`reservoir` names {quoted(key)}. Give some of {describe(legend)}.", "reservoir"
            )
        codes.add(code)
    return codes


def _usual_codes(results: Results) -> set[int]:
    """Find the facies that each zone's wells connect through, or else its bodies."""
    codes = set()
    for zone in (one for own in results.zones if own.model for one in own.models.values()):
        legend = zone.variable.legend
        stated, overprints = (
            {facies_code(key, legend) for key in np.ravel(zone.data.get(keyword, ()))}
            for keyword in ("reservoir", "overprints")
        )
        bodies = {zone.codes[facies.code] for facies in legend if facies.code not in overprints}
        # A body that the user named as the background, for want of such rock, is background.
        bodies -= {zone.codes[facies.code] for facies in legend[:1]}
        codes |= {held for code, held in zone.codes.items() if code in stated} or bodies
    return codes or {facies.code for facies in results.legend}
