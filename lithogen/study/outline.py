"""What a study's cells will hold: one legend, or one set of bands, for all of its zones."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain

import numpy as np

from lithogen.errors import InputError
from lithogen.execution import legend
from lithogen.execution.merging import Outline
from lithogen.formats.points.codes import word_key
from lithogen.geology import Band, Facies, Grid
from lithogen.geology.variable import Variable
from lithogen.messages import quoted
from lithogen.results.drawn import drawn_name
from lithogen.results.zone import ALL_LAYERS, ZoneResults
from lithogen.study.zones import CaseZone

About = Callable[[str], AbstractContextManager[object]]
"""Takes a zone's name, or "" for the whole case, and gives a context that names it in errors."""

_QUANTILES = 65
"""How many quantiles describe a band that is pooled from several zones."""


def outline(
    grid: Grid, zones: Sequence[CaseZone], codes: Mapping[str, int], about: About
) -> Outline:
    """Settle what the whole grid holds. `codes` is the case's [codes]."""
    if not any(zone.model.bands for zone in zones if zone.model):
        return _of_facies(grid, zones, codes, about)
    with about(""):
        if codes:
            raise InputError("The study is continuous, and has no facies. Drop [codes].")
        return _of_values(grid, zones)


def _of_facies(
    grid: Grid, zones: Sequence[CaseZone], stated: Mapping[str, int], about: About
) -> Outline:
    every = [one for zone in zones for one in (zone, *zone.choices.values())]
    logged = {k: v for zone in every if zone.wells for k, v in zone.wells.own_facies.items()}
    entries = {}
    for zone in zones:
        with about(zone.name):
            entries[zone.name] = _entries(zone, logged)
    cells = {zone.name: int(zone.active.sum()) for zone in zones}
    with about(""):
        whole, codes = legend.merged(list(chain(*entries.values())), stated, cells, logged)

    def modelled(zone: CaseZone, own_codes: Mapping[int, int]) -> ZoneResults:
        return replace(
            _bare(zone, zone.info.variable),
            own_facies=legend.own_facies(zone.info.legend, whole, own_codes),
            mapping=legend.remembered(zone.info, zone.mapping, zone.wells),
        )

    def with_choices(zone: CaseZone) -> ZoneResults:
        pooled = [Facies(entry.own, entry.name, entry.share) for entry in entries[zone.name]]
        by_name = {word_key(facies.name): codes[zone.name][facies.code] for facies in pooled}
        choices = {}
        for label, one in zone.choices.items():
            own_codes = {
                entry.own: by_name[word_key(entry.name)] for entry in _entries(one, logged)
            }
            name = drawn_name(zone.name, label)
            choices[label] = replace(modelled(one, own_codes), name=name, layers=ALL_LAYERS)
        own_facies = legend.own_facies(pooled, whole, codes[zone.name])
        return replace(_bare(zone, Variable.of(pooled, ())), own_facies=own_facies, choices=choices)

    def outlined(zone: CaseZone) -> ZoneResults:
        if zone.model is None:
            (code,) = codes[zone.name].values()
            own = tuple(facies for facies in whole if facies.code == code)
            return replace(_bare(zone, Variable.of(own, ())), fill=code, own_facies=own)
        return with_choices(zone) if zone.choices else modelled(zone, codes[zone.name])

    return Outline(grid, Variable.of(whole, ()), list(map(outlined, zones)))


def _entries(zone: CaseZone, logged: legend.Logged) -> list[legend.Entry]:
    """List a zone's facies, each under the name that the user knows it by."""
    if zone.model is None:
        return [legend.filling(zone.name, zone.table["fill"], logged)]
    if zone.choices:
        by_model = [_entries(one, logged) for one in zone.choices.values()]
        return legend.pooled(by_model, list(zone.weights.values()))
    inside = zone.wells.own_facies if zone.wells else {}
    names = zone.table.get("names", {})
    return legend.entries(zone.name, zone.info, zone.mapping, names, logged, inside)


def _of_values(grid: Grid, zones: Sequence[CaseZone]) -> Outline:
    fills = {zone.name: _number(zone.table["fill"]) for zone in zones if zone.model is None}
    by_zone = [zone.model.bands for zone in zones if zone.model]
    whole = Variable.of((), _common_bands(by_zone, list(fills.values())))
    outlined = [
        replace(_bare(zone, zone.info.variable), mapping=zone.mapping)
        if zone.model
        else replace(_bare(zone, whole), fill=fills[zone.name])
        for zone in zones
    ]
    return Outline(grid, whole, outlined)


def _bare(zone: CaseZone, variable: Variable) -> ZoneResults:
    return ZoneResults(zone.name, zone.grid, variable, zone.layers, zone.active, has_own_codes=True)


def _number(fill: str | float) -> float:
    if isinstance(fill, str) or not abs(fill) < np.finfo(np.float32).max:
        raise InputError(f"The study is continuous, so a fill is a number, not {quoted(fill)}.")
    return float(fill)


def _common_bands(by_zone: Sequence[Sequence[Band]], fills: Sequence[float]) -> tuple[Band, ...]:
    """Make bands whose ranges hold every zone's. They are named as the first zone's are."""
    if len({len(bands) for bands in by_zone}) > 1:
        raise InputError(
            "The zones' models do not draw the same thing. Use facies models for all of them, or "
            "continuous models with the same number of bands."
        )
    common = []
    for same in zip(*by_zone, strict=True):
        pooled = np.unique(np.concatenate([*(band.quantiles for band in same), fills]))
        quantiles = np.quantile(pooled, np.linspace(0, 1, _QUANTILES)).tolist()
        alike = len(set(same)) == 1 and (pooled[0], pooled[-1]) == (same[0].low, same[0].high)
        common.append(same[0] if alike else Band(same[0].name, tuple(quantiles)))
    return tuple(common)
