"""What `lithogen.volumes` gives: the numbers, their percentiles, and the files that hold them."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import OutputError
from lithogen.formats.writers.dispatch import check_path
from lithogen.formats.writers.table import write_table
from lithogen.system.files import together

if TYPE_CHECKING:
    from lithogen.plotting.style import Picture

_EXCEEDED = {"P90": 0.9, "P50": 0.5, "P10": 0.1}
"""The share of the members that exceed each percentile."""
_CONVENTION = "P90 is the low case: 90% of the members exceed it. P10 is the high case."
_PREFIXES = {0: "", 3: "thousand ", 6: "million ", 9: "billion "}
_WIDTH = 100
"""Of a line of the summary."""


class Percentile(NamedTuple):
    value: float
    member: int
    """The lasting number of the member that is nearest to the value."""


@dataclass(frozen=True, eq=False, repr=False)
class Volumes:
    """Each member's volumes, in the cube of the grid's `unit`."""

    members: NDArray[np.int64]
    zones: tuple[str, ...]
    regions: tuple[str, ...]
    facies: tuple[str, ...]
    by_part: Mapping[str, NDArray[np.float64]]
    """Each volume by its name, shaped (members, zones, regions, facies)."""
    drawn: Mapping[str, NDArray[Any]]
    """What each member drew from the distributions of its case and of the fluids."""
    ranked: str
    """The volume that `percentiles` are of."""
    unit: str

    @cached_property
    def totals(self) -> dict[str, NDArray[np.float64]]:
        """Each volume by its name, with one value a member."""
        return {name: values.sum(axis=(1, 2, 3)) for name, values in self.by_part.items()}

    @property
    def ratios(self) -> dict[str, NDArray[np.float64]]:
        """Each member's net-to-gross, the mean porosity of its net rock and its connected share."""
        totals = self.totals
        quotients = {
            "net_to_gross": ("net", "bulk"),
            "net_porosity": ("net_pore", "net"),
            "connected_share": ("connected_net", "net"),
        }
        return {
            name: totals[part] / np.where(totals[whole] > 0, totals[whole], np.inf)
            for name, (part, whole) in quotients.items()
            if part in totals
        }

    @property
    def percentiles(self) -> dict[str, Percentile]:
        """P90, P50 and P10 of the ranked volume. P90 is the low case, which 90% exceed."""
        values = self.totals[self.ranked]
        return {
            name: Percentile(float(level), int(self.members[np.abs(values - level).argmin()]))
            for name, level in zip(_EXCEEDED, _levels(values), strict=True)
        }

    @property
    def drivers(self) -> dict[str, float]:
        """The rank correlation of the ranked volume with each thing that varies, greatest first.

        Each choice of a model counts as one thing. A setting counts in the members that have it.
        """
        from scipy.stats import spearmanr

        causes = self.ratios
        for name, values in self.drawn.items():
            if values.dtype.kind in "fiu":
                causes[name] = values
            else:
                causes |= {f"{name} {one}": (values == one) * 1.0 for one in np.unique(values)}
        found = {}
        for name, values in causes.items():
            pair = np.array([values, self.totals[self.ranked]])[:, ~np.isnan(values)]
            if pair.shape[1] > 2 and all(map(_varies, pair)):
                found[name] = float(spearmanr(*pair)[0])
        return dict(sorted(found.items(), key=lambda entry: -abs(entry[1])))

    def __str__(self) -> str:
        scale, unit = self._scale()
        rows = {**self.totals, **self._ranked_by_part()}
        width = max(map(len, [*rows, unit])) + 2
        lines = [f"{unit:<{width}}" + "".join(f"{name:>13}" for name in (*_EXCEEDED, "mean"))]
        for name, values in rows.items():
            numbers = np.r_[_levels(values), values.mean()] / scale
            lines.append(f"{name:<{width}}" + "".join(f" {value:>12,.3f}" for value in numbers))
        named = ", ".join(f"{name} is member {p.member}" for name, p in self.percentiles.items())
        sentences = [_CONVENTION, f"By {self.ranked}, of {len(self.members):,}: {named}."]
        if drivers := [f"{name} {value:+.2f}" for name, value in self.drivers.items()]:
            sentences.append(f"Its rank correlation is greatest with {', '.join(drivers[:4])}.")
        return "\n".join([*lines, "", *(textwrap.fill(text, _WIDTH) for text in sentences)])

    __repr__ = __str__

    def plot(self) -> "Picture":
        """Draw the spread of the ranked volume, its parts, and what drives it."""
        from lithogen.volumetrics.chart import spread_chart

        scale, unit = self._scale()
        return spread_chart(
            f"{self.ranked.replace('_', ' ').capitalize()}, {unit}",
            self.totals[self.ranked] / scale,
            {
                f"{name}, member {member}": (value / scale, _EXCEEDED[name])
                for name, (value, member) in self.percentiles.items()
            },
            {name: _levels(values) / scale for name, values in self._parts().items()},
            self.drivers,
        )

    def save(self, path: str | PathLike[str]) -> list[Path]:
        """Write NAME.csv by part, NAME.members.csv with the totals, and NAME.spread.png."""
        files = table_files(Path(path))
        held = np.nonzero(self.by_part["bulk"])
        names = {"member": self.members, "zone": self.zones, "region": self.regions}
        labels = zip((names | {"facies": self.facies}).items(), held, strict=True)
        rows = {title: np.array(own)[places] for (title, own), places in labels}
        rows |= {name: values[held] for name, values in self.by_part.items()}
        cases = self.percentiles.items()
        columns: dict[str, Any] = {
            "member": self.members,
            "case": [" ".join(n for n, p in cases if p.member == one) for one in self.members],
            "rank": (-self.totals[self.ranked]).argsort(kind="stable").argsort() + 1,
        }
        columns |= {**self.totals, **self.ratios, **self.drawn}
        with together():
            write_table(files[0], rows)
            write_table(files[1], columns)
            self.plot().save(files[2])
        return files

    def _parts(self) -> dict[str, NDArray[np.float64]]:
        """Give the ranked volume of each zone, region and facies that has any, if there are two."""
        ranked = self.by_part[self.ranked]
        found: dict[str, NDArray[np.float64]] = {}
        kinds = {"zone": self.zones, "region": self.regions, "facies": self.facies}
        for axis, (kind, names) in enumerate(kinds.items(), 1):
            sums = np.moveaxis(ranked, axis, 0).sum(axis=(2, 3))
            held = {f"{kind} {name}": v for name, v in zip(names, sums, strict=True) if v.any()}
            if len(held) > 1:
                found |= held
        return found

    def _ranked_by_part(self) -> dict[str, NDArray[np.float64]]:
        return {f"{self.ranked} in {name}": values for name, values in self._parts().items()}

    def _scale(self) -> tuple[float, str]:
        """Choose a power of a thousand that suits the ranked volume, and name it with the unit."""
        size = max(float(self.totals[self.ranked].mean()), 1)
        power = min(3 * int(math.log10(size) // 3), max(_PREFIXES))
        return 10.0**power, _PREFIXES[power] + (
            f"{self.unit}³" if self.unit else "cubic grid units"
        )


def table_files(path: Path) -> list[Path]:
    """Name the files that `Volumes.save` writes. Raises OutputError if one cannot be written."""
    if path.suffix.lower() != ".csv":
        raise OutputError(f"The volumes are a CSV table. End {path} in .csv.")
    files = [path, path.with_suffix(".members.csv"), path.with_suffix(".spread.png")]
    for file in files:
        check_path(file)
    return files


def _levels(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.quantile(values, [1 - share for share in _EXCEEDED.values()])


def _varies(values: NDArray[Any]) -> bool:
    """Tell a real spread from the rounding of single precision."""
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())
