"""The keys of a case's [properties.NAME], checked, and what they state in each zone and facies."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from lithogen.conditioning.residual import settings as residual
from lithogen.errors import InputError
from lithogen.formats.points.codes import code_in, describe
from lithogen.geology import Facies
from lithogen.geology.variable import Variable
from lithogen.messages import quoted
from lithogen.properties.estimation import Stated
from lithogen.properties.known import KNOWN, LOGARITHM, POWERS, VERTICAL, kind_of
from lithogen.results.petrophysics import Log
from lithogen.results.zone import ZoneResults
from lithogen.study.case import Table
from lithogen.uncertainty import Distribution

_READING = ("log", "wells", "unit", "average")
"""These hold for the whole property."""
_STATING = (
    *("distribution", "mean", "limits", "correlation", "trend"),
    *(*residual.COVARIANCE_KEYS, "azimuth", "kv_kh"),
)
"""These may also be given for a zone, for a facies, or for a facies in a zone."""
_TRENDS = ("none", "layers", "depth")
_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,63}")
_TAKEN = ("FACIES", "ACTNUM", "ACTIVE", "PERMY", "X", "Y", "Z", "I", "J", "REALIZAT", "PROBABIL")
"""Files use these names for other things."""
_MOST_KV_KH = 1e3


class PropertyKeys:
    """One [properties.NAME]. Making it checks every key that needs no logs to be checked."""

    def __init__(
        self, name: str, tables: Mapping[str, Table], zones: Sequence[ZoneResults]
    ) -> None:
        self.name, self._table, self._kind = name, tables[name], kind_of(name)
        self._others = [other for other in tables if other != name]
        self._axes = len(zones[0].grid.size)
        self._check_name()
        title = f"properties.{name}"
        self._parts: dict[tuple[str | None, int | None], Table] = {}
        """The checked keys by zone and facies code, with None for all."""
        self._add(title, self._table, (None, None), (*_READING, "zones", "facies"))
        legend = list({f.code: f for zone in zones for f in zone.own_facies}.values())
        self._add_facies(title, self._table, None, legend)
        by_name = {zone.name: zone for zone in zones}
        for zone, table in _tables(self._table, "zones", title).items():
            if zone not in by_name:
                raise InputError(
                    f"[{title}] names the zone {quoted(zone)}. The zones are {', '.join(by_name)}."
                )
            self._add(f"{title}.zones.{zone}", table, (zone, None), ("facies",))
            self._add_facies(f"{title}.zones.{zone}", table, zone, by_name[zone].own_facies)
        self.log = self._log(title)
        self.wells: Table = self._table.get("wells", {})
        """The keys that replace those of [wells] for this log."""

    def stated(self, zone: str, facies: Facies) -> Stated:
        """Collect what holds for one facies in one zone. The more particular table wins."""
        found: Table = {"limits": (self._kind.least, self._kind.most)}
        correlation, mean_name = dict[str, float](), ""
        places = {
            (None, None): "",
            (zone, None): f"{zone}.",
            (None, facies.code): f"{facies.name}.",
            (zone, facies.code): f"{zone}.{facies.name}.",
        }
        for place, prefix in places.items():
            own = self._parts.get(place, {})
            if "distribution" in own:
                found.pop("mean", None)  # A distribution has a mean of its own.
            found |= own
            correlation |= own.get("correlation", {})
            if "mean" in own:
                mean_name = f"{prefix}{self.name}.mean"
        if self.log is None and "distribution" not in found:
            raise InputError(
                f"[properties.{self.name}] has no `log`, and no `distribution` for {facies.name} "
                f"in zone {zone}. Give either, as in facies.{facies.name}.distribution = 0.1."
            )
        if "distribution" in found:
            found["distribution"] = self._distribution(found["distribution"], *found["limits"])
        covariance = {key: found.pop(key) for key in residual.COVARIANCE_KEYS if key in found}
        return replace(
            Stated(**found),
            correlation=correlation,
            covariance=residual.stated_for(covariance, 0, is_overprint=False),
            mean_name=mean_name if "mean" in found else "",
        )

    def _check_name(self) -> None:
        name, keyword = self.name, self._kind.keyword
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"A property's name is a letter, and then letters, digits or _, not {quoted(name)}."
            )
        for known, kind in KNOWN.items():
            if name not in KNOWN and (name.lower() == known or keyword == kind.keyword):
                raise InputError(
                    f"Call the property {name} {known}, by which simulators' files and volumes "
                    "know it. If it is something else, give it another name."
                )
        rivals = [other for other in self._others if kind_of(str(other)).keyword == keyword]
        if rivals or keyword in _TAKEN:
            raise InputError(
                f"Files keep eight letters of a name, and {keyword} stands for "
                f"{rivals[0] if rivals else 'something else'} too. Give {name} another name."
            )

    def _add_facies(
        self, title: str, table: Table, zone: str | None, legend: Sequence[Facies]
    ) -> None:
        for key, own in _tables(table, "facies", title).items():
            code = code_in(legend, key)
            if code is None or (zone, code) in self._parts:
                raise InputError(
                    f"[{title}] names the facies {quoted(key)}. Give at most one table for each of "
                    f"{describe(list(dict.fromkeys(legend)))}."
                )
            self._add(f"{title}.facies.{key}", own, (zone, code), ())

    def _add(
        self, title: str, table: Table, place: tuple[str | None, int | None], more: Sequence[str]
    ) -> None:
        keys = [*more, *_STATING]
        for key in (key for key in table if key not in keys):
            near = difflib.get_close_matches(str(key), keys, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It takes {', '.join(keys)}."
            if key in _READING:
                hint = f"It holds for the whole property, so it goes in [properties.{self.name}]."
            raise InputError(f"[{title}] has the unknown key {quoted(key)}. {hint}")
        try:
            self._parts[place] = self._checked(table)
        except InputError as error:
            fault = str(error).removeprefix("In `residual`, ")
            raise InputError(f"In [{title}], {fault[0].lower()}{fault[1:]}") from None

    def _checked(self, table: Table) -> Table:
        covariance = {key: table[key] for key in residual.COVARIANCE_KEYS if key in table}
        found = residual.checked(covariance, Variable.of((), ()), self._axes)
        least, most = self._kind.least, self._kind.most
        if "distribution" in table:
            self._distribution(table["distribution"], least, most)
            found["distribution"] = table["distribution"]
        if "mean" in table:
            found["mean"] = self._distribution(table["mean"], least, most, "mean ")
        if "limits" in table:
            limits = self._values(table["limits"], "limits")
            if len(limits) != 2 or not limits[0] < limits[1]:
                raise InputError(f"limits are a least and a greater most, not {table['limits']}.")
            found["limits"] = limits
        if "correlation" in table:
            found["correlation"] = self._correlation(table["correlation"])
        if "trend" in table:
            found["trend"] = self._trend(table["trend"])
        if "azimuth" in table:
            found["azimuth"] = _number(table["azimuth"], "azimuth", -720, 720)
        if "kv_kh" in table:
            found["kv_kh"] = self._kv_kh(table["kv_kh"])
        return found

    def _distribution(self, given: Any, least: float, most: float, of: str = "") -> Distribution:
        if isinstance(given, Mapping):
            raise InputError(
                'each facies has a table of its own, as in facies.sand = { distribution = "..." }.'
            )
        distribution = Distribution.parse(f"{of}{self.name}", given, least, most)
        if self.name.endswith("conductivity") and distribution.numbers[0] == 0:
            raise InputError(f"The {self.name} {quoted(given)} must be above 0.")
        return distribution

    def _values(self, given: object, key: str) -> tuple[float, ...]:
        """Check a list of values that the property may have."""
        least, most = self._kind.least, self._kind.most
        numbers = [
            _number(one, f"each of {key}", -math.inf, math.inf) for one in residual.listed(given)
        ]
        if any(math.isfinite(one) and not least <= one <= most for one in numbers):
            unit = ", as fractions and not percentages" if self._kind.is_fraction else ""
            raise InputError(f"{key} must run from {least:g} to {most:g}{unit}, not {given}.")
        return tuple(min(max(one, least), most) for one in numbers)

    def _correlation(self, given: object) -> dict[str, float]:
        if not isinstance(given, Mapping):
            raise InputError("correlation is a table by property, as in { porosity = 0.8 }.")
        for other in (other for other in given if other not in self._others):
            others = ", ".join(self._others) or "none"
            raise InputError(
                f"correlation names {quoted(other)}. The other tables of [properties] are {others}."
            )
        return {k: _number(v, f"the correlation with {k}", -1, 1) for k, v in given.items()}

    def _trend(self, given: object) -> str | tuple[float, ...]:
        if self._axes == 2 and given != "none":
            raise InputError("a vertical trend needs layers, and the grid is a map. Drop it.")
        if isinstance(given, str) and given in _TRENDS:
            return given
        if isinstance(given, str) or len(residual.listed(given)) < 2:
            raise InputError(
                f"trend is one of {', '.join(_TRENDS)}, or a list of medians from the top to the "
                f"base, not {quoted(given)}."
            )
        return self._values(given, "trend")

    def _kv_kh(self, given: object) -> float:
        across = f"vertical_{self.name}"
        if across not in VERTICAL:
            raise InputError("kv_kh is for a permeability or a conductivity. Drop it.")
        if across in self._others:
            raise InputError(f"kv_kh leaves no use for [properties.{across}]. Drop either.")
        ratio = _number(given, "kv_kh", 0, _MOST_KV_KH)
        if ratio == 0 and self.name == "conductivity":
            raise InputError("kv_kh must be above 0, since MODFLOW needs a vertical conductivity.")
        return ratio

    def _log(self, title: str) -> Log | None:
        table, kind = self._table, self._kind
        if "log" not in table:
            if loose := [key for key in _READING if key in table]:
                raise InputError(f"[{title}] has `{loose[0]}`, and no `log`. Name the log.")
            return None
        names = residual.listed(table["log"])
        if not names or not all(isinstance(one, str | int) and str(one).strip() for one in names):
            raise InputError(f'In [{title}], log is a name or a list of names, as in log = "PHIT".')
        unit = _choice(table, "unit", [*kind.units, LOGARITHM], title) or ""
        average = _choice(table, "average", list(POWERS), title) or kind.average
        is_clipped = any("limits" in part for part in self._parts.values())
        return Log(tuple(map(str, names)), unit, average, is_clipped)


def _tables(table: Table, key: str, title: str) -> Mapping[str, Table]:
    found = table.get(key, {})
    if not (isinstance(found, Mapping) and all(isinstance(one, Mapping) for one in found.values())):
        raise InputError(f"In [{title}], {key} holds tables, each headed [{title}.{key}.NAME].")
    return found


def _number(given: Any, name: str, least: float, most: float) -> float:
    if isinstance(given, bool) or not (isinstance(given, Real) and least <= float(given) <= most):
        span = f" from {least:g} to {most:g}" if math.isfinite(most) else ""
        raise InputError(f"{name} is a number{span}, not {quoted(given)}.")
    return float(given)


def _choice(table: Table, key: str, choices: Sequence[str], title: str) -> str | None:
    if key not in table:
        return None
    for choice in choices:
        if choice.casefold() == str(table[key]).casefold():
            return choice
    raise InputError(f"In [{title}], {key} is {' or '.join(choices)}, not {quoted(table[key])}.")
