"""The figure of a volume's spread."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from lithogen.plotting.style import (
    HALO,
    INK,
    LINE,
    MUTED,
    REFERENCE,
    Picture,
    panels,
    short,
    styled,
)

_MOST_BARS = 16
_PANEL_WIDTH = 4.2
"""Inches."""


@styled()
def spread_chart(
    label: str,
    values: NDArray[np.float64],
    cases: Mapping[str, tuple[float, float]],
    parts: Mapping[str, NDArray[np.float64]],
    drivers: Mapping[str, float],
) -> Picture:
    """Draw the chance of exceeding each volume, the volume's parts, and its drivers.

    `cases` have a volume and its chance, and `parts` their P90, P50 and P10.
    """
    count = 1 + bool(parts) + bool(drivers)
    figure, (row,) = panels(1, count, 3.4, _PANEL_WIDTH * count)
    curve = row[0]
    curve.plot(np.sort(values), np.linspace(1, 0, len(values)), ".-", color=LINE)
    for name, (value, chance) in cases.items():
        curve.plot(value, chance, "o", color=REFERENCE)
        is_left = value > (values.min() + values.max()) / 2
        offset, side = ((-8, -10), "right") if is_left else ((8, 4), "left")
        curve.annotate(name, (value, chance), offset, textcoords="offset points", ha=side,
                       path_effects=HALO)  # fmt: skip
    curve.set(title="Members that exceed a volume", xlabel=label)
    curve.yaxis.set_major_formatter(PercentFormatter(1))
    curve.grid()
    if parts:
        largest = sorted(parts, key=lambda name: -parts[name][1])[:_MOST_BARS]
        shown = {name: levels for name, levels in parts.items() if name in largest}
        low, middle, high = np.array(list(shown.values())).T
        rows = _named_rows(row[1], list(shown))
        row[1].barh(rows, high - low, 0.6, low, color=LINE, alpha=0.3)
        row[1].plot(middle, rows, "|", color=LINE, ms=12, mew=2.5)
        row[1].set(title="Its parts: P90, P50 and P10", xlabel=label, xlim=(0, 1.05 * high.max()))
    if drivers:
        strongest = dict(islice(drivers.items(), _MOST_BARS))
        # Of n unrelated values, 95% of rank correlations lie within 2 / sqrt(n - 1) of zero.
        by_chance = min(1, 2 / np.sqrt(len(values) - 1))
        row[-1].axvspan(-by_chance, by_chance, color=MUTED, alpha=0.12, lw=0)
        rows = _named_rows(row[-1], [name.replace("_", " ") for name in strongest])
        row[-1].barh(rows, list(strongest.values()), 0.6, color=LINE)
        row[-1].set(title="What drives it", xlabel="Rank correlation; grey is chance", xlim=(-1, 1))
    return figure


def _named_rows(axes: Axes, names: list[str]) -> NDArray[np.intp]:
    rows = np.arange(len(names))
    axes.set_yticks(rows, list(map(short, names)), color=INK)
    axes.set_ylim(max(len(rows), 5) - 0.5, -0.5)
    axes.grid(axis="x")
    return rows
