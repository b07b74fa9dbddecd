"""The keywords `residual`, `belts`, `overprints` and `legend`, checked and made plain.

What comes out can be given again, and is what the proto's `Residual` holds. Ranges are in the
user's order here: along the azimuth, across it, and upwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.gaussian.covariance import SHAPES
from lithogen.gaussian.variogram import Nested
from lithogen.geology.shares import known_code
from lithogen.geology.variable import Facies, Variable
from lithogen.messages import quoted

COVARIANCE_KEYS = ("ranges", "long_ranges", "long_share", "nugget", "shape")
_KEYS = ("share", *COVARIANCE_KEYS, "vertical_trend", "order", "facies", "curves")
_LEAST_SHARE = 0.01
"""A smaller residual would have to be many standard deviations from zero to honour the wells."""
_MOST_NUGGET = 0.99
_RANGES = (1e-12, 1e12)
"""Ranges beyond these overflow, in any unit."""


def checked(given: object, variable: Variable, axes: int) -> dict[str, Any]:
    """Check the keyword `residual`. A number stands for its share."""
    if isinstance(given, Real):
        given = {"share": given}
    table = _table(given, _KEYS, "`residual`")
    found = _covariance(table, axes)
    if "share" in table:
        found["share"] = _number(table["share"], "share", 0, 1)
        if 0 < found["share"] < _LEAST_SHARE:
            raise _wrong(f"share is 0, or from {_LEAST_SHARE} to 1, not {found['share']:g}")
    if "vertical_trend" in table:
        if not isinstance(table["vertical_trend"], bool | np.bool_):
            raise _wrong(f"vertical_trend is true or false, not {quoted(table['vertical_trend'])}")
        found["vertical_trend"] = bool(table["vertical_trend"])
    if "order" in table:
        found["order"] = facies_codes(table["order"], variable.legend, "residual")
    if "facies" in table:
        found["facies"] = _by_facies(table["facies"], variable, axes)
    if "curves" in table:
        found["curves"] = _curves(table["curves"], len(variable.legend))
    return found


def facies_codes(given: object, legend: Sequence[Facies], keyword: str) -> list[int]:
    """Check a list of facies, each by its name or its code."""
    codes = [known_code(key, legend, keyword) for key in listed(given)]
    if len(set(codes)) < len(codes):
        raise InputError(f"`{keyword}` names a facies twice. Name each once.", keyword)
    return codes


def listed(given: object) -> list[Any]:
    """Take one name or code for a list of one."""
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def stated_for(residual: Mapping[str, Any], key: int, is_overprint: bool) -> dict[str, Any]:
    """Collect what is stated of one field's covariance, as keywords of `Nested`.

    An overprint has a covariance of its own, so the residual's general keys leave it alone.
    """
    own = {entry["facies"]: entry for entry in residual.get("facies", ())}.get(key, {})
    stated = own if is_overprint else {**residual, **own}
    found = {name: stated[name] for name in COVARIANCE_KEYS if name in stated}
    return found | {name: tuple(found[name][::-1]) for name in found if name.endswith("ranges")}


def entry(key: int, nested: Nested) -> dict[str, Any]:
    """Describe one field's covariance, to four digits, as an entry of the residual's `facies`."""
    found: dict[str, Any] = {"facies": key}
    for name, value in asdict(nested).items():
        if isinstance(value, tuple):
            found[name] = [float(f"{side:.4g}") for side in value[::-1]]
        else:
            found[name] = value if isinstance(value, str) else round(value, 4)
    return found


def _table(given: object, keys: Sequence[str], what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"{what} is a table of {', '.join(keys)}, not {quoted(given)}.", "residual"
        )
    for key in given:
        if key not in keys:
            near = get_close_matches(str(key), keys, 1)
            advice = f"Did you mean {near[0]}?" if near else f"It takes {', '.join(keys)}."
            raise InputError(f"{what} has no key {quoted(key)}. {advice}", "residual")
    # The proto has an empty list where nothing was said.
    return {
        key: value
        for key, value in given.items()
        if value is not None and not (isinstance(value, list) and not value)
    }


def _covariance(table: Mapping[str, Any], axes: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in ("ranges", "long_ranges"):
        if name in table:
            found[name] = _ranges(table[name], name, axes)
    for name, most in (("long_share", 1), ("nugget", _MOST_NUGGET)):
        if name in table:
            found[name] = _number(table[name], name, 0, most)
    if "shape" in table:
        if not isinstance(table["shape"], str) or table["shape"] not in SHAPES:
            raise _wrong(f"shape is one of {', '.join(SHAPES)}, not {quoted(table['shape'])}")
        found["shape"] = table["shape"]
    return found


def _ranges(given: object, name: str, axes: int) -> list[float]:
    sides = listed(given)
    if len(sides) != axes:
        order = "along the azimuth, across it and upwards" if axes == 3 else "along and across"
        raise _wrong(f"{name} are {axes} lengths in the grid's unit: {order}")
    for side in sides:
        if not (_is_number(side) and _RANGES[0] < side < _RANGES[1]):
            raise _wrong(f"{name} are lengths above 0, not {quoted(side)}")
    return list(map(float, sides))


def _number(given: Any, name: str, least: float, most: float) -> float:
    if not (_is_number(given) and least <= given <= most):
        raise _wrong(f"{name} is a number from {least:g} to {most:g}, not {quoted(given)}")
    return float(given)


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _by_facies(given: object, variable: Variable, axes: int) -> list[dict[str, Any]]:
    """Check the covariances of single facies: tables by name, or a list of entries."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, list) and all(isinstance(one, Mapping) for one in given):
        pairs = [(one.get("facies"), {k: one[k] for k in one if k != "facies"}) for one in given]
    else:
        raise _wrong("facies has a table for each facies, by its name")
    bands = [Facies(number, band.name, 0) for number, band in enumerate(variable.bands)]
    found = []
    for key, own in pairs:
        table = _table(own, COVARIANCE_KEYS, f"The residual of {quoted(key)}")
        code = known_code(key, variable.legend or bands, "residual")
        found.append({"facies": code, **_covariance(table, axes)})
    if len({one["facies"] for one in found}) < len(found):
        raise _wrong("facies names a facies twice")
    return found


def _curves(given: Any, count: int) -> np.ndarray[Any, Any]:
    try:
        curves = np.asarray(given, np.float32)
    except (TypeError, ValueError):
        curves = np.empty(0, np.float32)
    is_shares = ((curves >= 0) & (curves <= 1)).all()
    if curves.ndim != 2 or len(curves) != count or not is_shares or not curves.any(axis=0).all():
        raise _wrong("curves have a row of shares, from 0 to 1, for each facies of the legend")
    return curves


def _wrong(what: str) -> InputError:
    return InputError(f"In `residual`, {what}.", "residual")
