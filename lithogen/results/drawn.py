"""The settings of a zone that each member draws for itself, such as its azimuth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.geology import Facies
from lithogen.geology.shares import known_code

Drawn = Mapping[str, NDArray[Any]]
"""What the members drew, by name. Each array has one value a member."""


@dataclass(frozen=True)
class DrawnSetting:
    """Where one of the values in `Drawn` goes in a zone's data."""

    name: str
    keyword: str
    """It is "azimuth", "scale", "model_cell" or "proportion"."""
    sides: tuple[int, ...] = ()
    """Which sides of the model cell it gives."""
    facies: str | None = None
    """Whose proportion it is, as the user wrote that. None is the model's last facies."""


def drawn_name(*parts: object) -> str:
    """Join a zone, a key and so on, as in "Lower.azimuth". Empty parts are left out."""
    return ".".join(str(part) for part in parts if part not in ("", None))


def member_data(
    data: Mapping[str, Any],
    legend: Sequence[Facies],
    settings: Sequence[DrawnSetting],
    drawn: Drawn,
    position: int,
) -> dict[str, Any]:
    """Put one member's own values in place of the medians that a zone's `data` hold."""
    own = dict(data)
    for setting in settings:
        value = float(drawn[setting.name][position])
        if setting.keyword == "model_cell":
            sides = enumerate(own["model_cell"])
            own["model_cell"] = [value if axis in setting.sides else side for axis, side in sides]
        elif setting.keyword == "proportion" and "proportions" in own:
            code = legend[-1].code
            if setting.facies is not None:
                code = known_code(setting.facies, legend, "proportion")
            share = {"facies": code, "values": np.array([value], np.float32)}
            own["proportions"] = [
                share if entry["facies"] == code else entry for entry in own["proportions"]
            ]
        else:
            own[setting.keyword] = value
    return own
