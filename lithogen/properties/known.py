"""The properties that simulators, volumes and upscaling know by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Kind:
    """What is known of a property from its name alone."""

    keyword: str
    """What simulators' files call it, in up to eight letters."""
    least: float = -math.inf
    most: float = math.inf
    average: str = "arithmetic"
    """The mean that takes its samples to a cell."""
    units: Mapping[str, float] = field(default_factory=dict)
    """What one of each unit is in its own, which comes first."""

    @property
    def is_fraction(self) -> bool:
        return "percent" in self.units

    @property
    def spans_decades(self) -> bool:
        return self.average != "arithmetic"


_FRACTIONS = {"fraction": 1.0, "percent": 0.01}
_MILLIDARCIES = {"mD": 1.0, "darcy": 1e3, "m2": 1.01325e15}
_MOST_FLOW = 1e9
"""No permeability or conductivity is higher, in any usual unit."""

KNOWN = {
    "porosity": Kind("PORO", 0, 1, units=_FRACTIONS),
    "permeability": Kind("PERMX", 0, _MOST_FLOW, "geometric", _MILLIDARCIES),
    "vertical_permeability": Kind("PERMZ", 0, _MOST_FLOW, "harmonic", _MILLIDARCIES),
    "conductivity": Kind("K", 0, _MOST_FLOW, "geometric"),
    "vertical_conductivity": Kind("K33", 0, _MOST_FLOW, "harmonic"),
    "water_saturation": Kind("SWAT", 0, 1, units=_FRACTIONS),
}
VERTICAL = {
    "vertical_permeability": "permeability",
    "vertical_conductivity": "conductivity",
}
"""Each property across the layers, and its like along them."""
LOGARITHM = "log10"
"""The unit of a log that holds the property's common logarithm."""
POWERS = {"arithmetic": 1, "geometric": 0, "harmonic": -1}
"""Each average is (mean of v^power)^(1 / power), or at 0 the limit of that."""
TOPIC = "Properties"
"""Of the notes on them."""


def kind_of(name: str) -> Kind:
    """Look a property up. Any other, such as a grade, may take any value."""
    return KNOWN.get(name) or Kind(name[:8].upper())


def on_scale(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Take the log10 of a property that spans decades, in which a 0 counts as the least other."""
    if not kind_of(name).spans_decades:
        return values
    return np.log10(values.clip(min=values[values > 0].min(initial=1)))


def scale_title(name: str) -> str:
    """Name what `on_scale` gives."""
    return f"log10 {name}" if kind_of(name).spans_decades else name
