"""Finding the distributions among a request's keywords, as in `azimuth="uniform:120:180"`."""

import math
from collections.abc import Mapping
from typing import Any

from lithogen.errors import InputError
from lithogen.formats.shares import sources_by_facies
from lithogen.keywords import is_distribution
from lithogen.messages import quoted
from lithogen.results.drawn import DrawnSetting, drawn_name
from lithogen.uncertainty import Distribution

Uncertain = dict[DrawnSetting, Distribution]

_LIMITS = {
    "azimuth": (-720.0, 720.0),
    "scale": (0.0, math.inf),
    "model_cell": (0.0, math.inf),
    "proportion": (0.0, 1.0),
}
"""The keywords that take a distribution, each with the least and the most that it can be."""
_SIDES = ("along", "across", "up")
"""What the table of draws calls the sides of a model cell."""


def at_medians(given: Mapping[str, Any], zone: str = "") -> tuple[dict[str, Any], Uncertain]:
    """Put each distribution's median in its place, so that the keywords can be read as usual.

    Returns those keywords, and the distributions. `zone` begins the name of each.
    """
    found: Uncertain = {}

    def median(value: Any, keyword: str, part: object = None, **where: Any) -> Any:
        if not is_distribution(value):
            return value
        setting = DrawnSetting(drawn_name(zone, keyword, part), keyword, **where)
        try:
            found[setting] = Distribution.parse(f"`{keyword}`", value, *_LIMITS[keyword])
        except InputError as error:
            raise InputError(str(error), keyword) from None
        return found[setting].median

    central = dict(given)
    for keyword, value in given.items():
        if keyword in ("azimuth", "scale"):
            central[keyword] = median(value, keyword)
        elif keyword == "model_cell" and is_distribution(text := _lone(value)):
            central[keyword] = [median(text, keyword, sides=(0, 1))] * 2
        elif keyword == "model_cell" and isinstance(value, list | tuple) and len(value) <= 3:
            central[keyword] = [
                median(side, keyword, _SIDES[axis], sides=(axis,))
                for axis, side in enumerate(value)
            ]
        elif keyword == "proportion":
            shares = list(sources_by_facies(value))
            if any(is_distribution(share) for _, share in shares):
                central[keyword] = [
                    {key: median(share, keyword, key, facies=None if key is None else str(key))}
                    for key, share in shares
                ]
        elif is_distribution(value):
            raise InputError(
                f"`{keyword}` takes no distribution such as {quoted(value)}. Those that do "
                f"are {', '.join(f'`{name}`' for name in _LIMITS)}.",
                keyword,
            )
    return central, found


def _lone(value: Any) -> Any:
    """Take a value out of a list that holds nothing else, as a command gives it."""
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
