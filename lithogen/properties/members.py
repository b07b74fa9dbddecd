"""A member's rock, which is drawn from its seed whenever it is asked for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lithogen.errors import InputError
from lithogen.keywords import is_distribution
from lithogen.messages import quoted
from lithogen.properties import fields
from lithogen.properties.changes import STATED_SCORES, add_changes
from lithogen.properties.known import VERTICAL
from lithogen.properties.rock import stated_at, stated_names, stated_scores, stated_values
from lithogen.results.contents import Results
from lithogen.system.rows import stacked


def property_names(results: Results) -> list[str]:
    """List the properties that an ensemble's case gave.

    Parameters
    ----------
    results : Ensemble

    Returns
    -------
    list of str
        A vertical permeability or conductivity is among them if it has a log, or with `kv_kh`.

    Examples
    --------
    >>> from lithogen.properties import property_names
    >>> property_names(lithogen.load("strebelle").sample((32, 16), n=1))
    []
    """
    names = _own_names(results)
    for across, along in VERTICAL.items():
        has_ratio = "kv_kh" in results.rock or _has_own_ratios(results, along)
        if along in names and across not in names and has_ratio:
            names.append(across)
    return names


def member_properties(
    results: Results,
    position: int,
    names: Sequence[str] | None = None,
    dtype: DTypeLike = np.float32,
) -> dict[str, NDArray[Any]]:
    """Draw the rock of one member. It is the same each time, whatever else is asked with it.

    Simulators' files, volumes and upscaling know these names:

    - "porosity" and "water_saturation", as fractions;
    - "permeability" and "vertical_permeability", in millidarcies;
    - "conductivity" and "vertical_conductivity", in the flow model's units.

    Parameters
    ----------
    results : Ensemble
    position : int
        The member's place in the ensemble, which need not be its lasting number.
    names : sequence of str, optional
        By default, all of `property_names`. A vertical permeability or conductivity may be asked
        for whenever there is a horizontal one. It is that times `kv_kh`, or 1, unless it has a log.
    dtype : dtype
        Of the arrays.

    Returns
    -------
    dict of array
        By name, each shaped like the grid. Inactive cells hold 0.

    Raises
    ------
    InputError
        If the ensemble has no such property.

    Examples
    --------
    >>> from lithogen.properties import member_properties
    >>> case = {"grid": {"size": [8, 4]}, "zones": {"All": {"fill": "sand"}}}
    >>> study = lithogen.run(case | {"output": {"porosity": {"sand": 0.25}}}, n=1)
    >>> member_properties(study, 0)["porosity"].mean().item()
    0.25
    """
    names = property_names(results) if names is None else names
    own = _own_names(results)
    sources = {name: name if name in own else VERTICAL.get(name, name) for name in names}
    for name, source in sources.items():
        if source not in own:
            raise InputError(_lacking(results, name))
    wanted = list(dict.fromkeys(sources.values()))
    values = stated_values(results, position, [name for name in wanted if name in results.rock])
    if modelled := [name for name in wanted if name not in values]:
        scores = fields.member_scores(results, position, modelled)
        add_changes(results, position, scores)
        values |= fields.values_of(results, position, scores)
    for name, source in sources.items():
        if name != source:
            values[name] = values[source] * _kv_kh(results, position, source)
    return {name: np.asarray(values[name], dtype) for name in names}


def varying_scores(results: Results, position: int) -> dict[str, NDArray[Any]]:
    """Give every field of normal scores that a member's rock is drawn from, by name."""
    stated = stated_names(results)
    modelled = [name for name in _own_names(results) if name not in stated]
    scores: dict[str, NDArray[Any]] = {}
    if modelled:
        scores |= fields.member_scores(results, position, modelled)
        add_changes(results, position, scores)
    if any(is_distribution(value) for name in stated for value in results.rock[name].values()):
        scores[STATED_SCORES] = stated_scores(results, position)
    return scores


class Flow(NamedTuple):
    """An ensemble's permeability or conductivity along the layers."""

    name: str
    field: str
    """The name of its scores, among `varying_scores`."""


def flow_property(results: Results) -> Flow | None:
    """Find the permeability or the conductivity, if it varies within the facies."""
    for name in _own_names(results):
        if name not in VERTICAL.values():
            continue
        if name not in results.rock:
            return Flow(name, name)
        if any(map(is_distribution, results.rock[name].values())):
            return Flow(name, STATED_SCORES)
    return None


def values_from(results: Results, position: int, name: str, scores: NDArray[Any]) -> NDArray[Any]:
    """Give the values that one of a member's properties would have with these normal scores."""
    if name in results.rock:
        return stated_at(results, position, name, scores)
    return fields.values_of(results, position, {name: scores})[name]


class Properties(Mapping[str, NDArray[np.float32]]):
    """The rock properties that an ensemble carries, by name. Each is drawn when it is asked for."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._names = property_names(results)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> NDArray[np.float32]:
        results = self._results
        if name not in self._names:
            raise KeyError(_lacking(results, name))
        members = (member_properties(results, at, [name])[name] for at in range(len(results)))
        return stacked(members, np.float32, (len(results), *results.grid.shape))


def _own_names(results: Results) -> list[str]:
    """List the properties that are drawn, and not derived. A stated one replaces a modelled one."""
    stated = stated_names(results)
    modelled = results.petrophysics.names if results.petrophysics else ()
    return [*stated, *(name for name in modelled if VERTICAL.get(name, name) not in stated)]


def _has_own_ratios(results: Results, name: str) -> bool:
    """Tell whether a modelled property has a `kv_kh` in any facies."""
    petrophysics = results.petrophysics
    if petrophysics is None or name not in petrophysics.names or name in results.rock:
        return False
    zones = petrophysics.zones.values()
    return any(one.kv_kh is not None for zone in zones for one in zone.models[name].values())


def _kv_kh(results: Results, position: int, name: str) -> float | NDArray[np.float64]:
    if "kv_kh" in results.rock or not _has_own_ratios(results, name):
        return float(results.rock.get("kv_kh", 1))
    assert results.petrophysics is not None
    ratios = np.ones(results.grid.shape)
    for zone, code, inside in fields.facies_cells(results, position):
        if (own := results.petrophysics.zones[zone.name].models[name][code].kv_kh) is not None:
            ratios[zone.layers][inside] = own
    return ratios


def _lacking(results: Results, name: str) -> str:
    known = ", ".join(property_names(results)) or "none"
    return f"The ensemble has no property {quoted(name)}. Its case gave {known}."
