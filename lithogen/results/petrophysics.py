"""What an ensemble keeps of a case's [properties]: the blocked logs, and the models fitted to them.

No field is kept, since a member's fields come from its seed. Everything is filed under its zone's
name, on that zone's own grid and in the user's facies codes, so it also holds for a zone that is
taken out of its study.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.variogram import Nested


@dataclass(frozen=True)
class Log:
    """How a property is read from wells and blocked. Later wells are read in the same way."""

    names: tuple[str, ...]
    """What files call it. A file's first is taken."""
    unit: str
    """As the case states it. If this is empty, each file says."""
    average: str
    is_clipped: bool
    """Whether an impossible sample is moved to the nearest possible value, and not refused."""


@dataclass(frozen=True, eq=False)
class BlockedLog:
    """A property's value in each cell of a zone that has samples of it."""

    cells: NDArray[np.intp]
    """Rows of array indices, all different."""
    values: Floats
    facies: Floats
    """The cell's code, or NaN where the wells leave its facies free."""
    wells: NDArray[np.str_]

    def taken(self, rows: Any) -> "BlockedLog":
        return BlockedLog(self.cells[rows], self.values[rows], self.facies[rows], self.wells[rows])


@dataclass(frozen=True, eq=False)
class Trend:
    """A mean normal score that changes upwards. It stays level beyond its ends."""

    along: str
    """Either "layers", by height above the zone's base, or "depth", by elevation."""
    heights: Floats
    scores: Floats


@dataclass(frozen=True)
class DrawnMean:
    """A mean that each member draws, for all the facies and zones that share its `name`."""

    name: str
    """In `Results.drawn`."""
    usual: float
    """The mean that their histograms have together."""
    is_ratio: bool
    """Whether another mean multiplies the values, and does not add to them."""


@dataclass(frozen=True, eq=False)
class FaciesModel:
    """One property in one facies of one zone. `lithogen.properties.fields` has the equations."""

    quantiles: Floats
    """The histogram, as the values at `lithogen.properties.histogram.SCORES`."""
    limits: tuple[float, float]
    slopes: Mapping[str, float]
    """How its normal score follows those of earlier properties, by their names."""
    trend: Trend | None
    spread: float
    """The standard deviation of the score about what those two give."""
    covariance: Nested
    azimuth: float | None = None
    """In place of the zone's."""
    mean: DrawnMean | None = None
    kv_kh: float | None = None


@dataclass(frozen=True, eq=False)
class ZoneProperties:
    """All properties in one zone."""

    plan: Floats | None
    """Under a map of azimuths, each column's place across and along them, shaped (2, ny, nx)."""
    blocked: Mapping[str, BlockedLog]
    """For each property that has a log."""
    models: Mapping[str, Mapping[int, FaciesModel]]
    """By property, and then by facies code."""


@dataclass(frozen=True, eq=False, repr=False)
class Petrophysics:
    """The properties of a study."""

    names: tuple[str, ...]
    """In the order in which they are drawn."""
    logs: Mapping[str, Log]
    zones: Mapping[str, ZoneProperties]

    def plain(self) -> dict[str, Any]:
        """Give it as lists, dictionaries, numbers, text and arrays. `from_plain` undoes this."""
        return dict(_plain(self))

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "Petrophysics":
        restored: Petrophysics = _restored(plain)
        return restored


_KINDS = {
    kind.__name__: kind
    for kind in (
        Log,
        BlockedLog,
        Trend,
        DrawnMean,
        Nested,
        FaciesModel,
        ZoneProperties,
        Petrophysics,
    )
}


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        parts = {part.name: _plain(vars(value)[part.name]) for part in fields(value)}
        return {"kind": type(value).__name__, **parts}
    if isinstance(value, Mapping):
        # As pairs, since JSON's keys are only text, and a user's name could pass for a marker.
        return {"pairs": [[key, _plain(part)] for key, part in value.items()]}
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(value)
    if not isinstance(value, Mapping):
        return value
    if "pairs" in value:
        return {key: _restored(part) for key, part in value["pairs"]}
    parts = {name: _restored(part) for name, part in value.items()}
    return _KINDS[parts.pop("kind")](**parts)
