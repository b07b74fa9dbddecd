"""Charts of properties. An ensemble is blue, and the blocked logs are orange."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lithogen.plotting.charts import Histogram, Numbers, tidy
from lithogen.plotting.style import LINE, REFERENCE, Picture, panels, styled

_COLUMNS = 3
_LARGEST_DOT = 50
"""The area of the dot with the most pairs in a variogram, in square points."""


class Points(NamedTuple):
    """An experimental variogram in one direction."""

    lags: Numbers
    gamma: Numbers
    pairs: Numbers


class Cloud(NamedTuple):
    """Cells in a cross-plot."""

    title: str
    x: Numbers
    y: Numbers
    facies: Numbers


@styled()
def histograms_chart(histograms: Sequence[Histogram], label: str) -> Picture:
    """Draw each histogram in a panel of its own, with the logs' as its `reference`."""
    columns = min(len(histograms), _COLUMNS)
    figure, grid = panels(math.ceil(len(histograms) / columns), columns, 1.7)
    for axes in grid.flat[len(histograms) :]:
        axes.remove()
    for axes, (title, edges, ours, logs, _) in zip(grid.flat, histograms, strict=False):
        if logs is not None:
            axes.stairs(logs, edges, fill=True, color=REFERENCE, alpha=0.35, label="blocked logs")
        axes.stairs(ours.mean(axis=0), edges, color=LINE, lw=1.8, label="ensemble")
        axes.set(title=title, xlabel=label, xlim=(edges[0], edges[-1]))
        tidy(axes, "y", percent="y", ticks=4)
    return figure.keyed()


@styled()
def variograms_chart(
    rows: Mapping[str, Sequence[tuple[Points, Points]]], directions: Sequence[str]
) -> Picture:
    """Draw a row of panels under each title, with a realization's line and the logs' dots."""
    figure, grid = panels(len(rows), len(directions), 1.8, sharey=True)
    for row, (title, pairs) in zip(grid, rows.items(), strict=True):
        for axes, direction, (ours, logs) in zip(row, directions, pairs, strict=True):
            axes.plot(ours.lags, ours.gamma, ".-", color=LINE, lw=1.8, label="realization")
            if len(logs.lags):
                areas = 6 + _LARGEST_DOT * logs.pairs / logs.pairs.max()
                axes.scatter(
                    logs.lags, logs.gamma, areas, REFERENCE, label="blocked logs", zorder=3
                )
            axes.set(xlabel=direction, xlim=(0, None))
            tidy(axes, ticks=4)
        row[0].set(title=title, ylabel="Share of variance")
    grid[0, 0].set_ylim(0, min(2, max(1.2, grid[0, 0].get_ylim()[1])))
    return figure.keyed()


@styled()
def cross_plots(
    rows: Mapping[tuple[str, str], Sequence[Cloud]], colours: Mapping[int, tuple[str, str]]
) -> Picture:
    """Draw a row of clouds for each pair of labels. `colours` has each facies' name and colour."""
    figure, grid = panels(len(rows), 2, 2.9, sharex="row", sharey="row")
    for row, ((across, up), clouds) in zip(grid, rows.items(), strict=True):
        for axes, (title, x, y, facies) in zip(row, clouds, strict=True):
            fills = [colours[code][1] if code in colours else "grey" for code in facies.tolist()]
            axes.scatter(x, y, 9, fills or None, alpha=0.7, lw=0)
            axes.set(title=title, xlabel=across)
            tidy(axes)
        row[0].set_ylabel(up)
    for name, colour in colours.values():
        grid[0, 0].scatter(np.empty(0), np.empty(0), 30, colour, label=name)
    return figure.keyed()
