"""Figures of numbers. An ensemble is blue, and what it is compared with is orange."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from lithogen.plotting.style import (
    INK,
    LINE,
    MUTED,
    REFERENCE,
    Picture,
    panels,
    short,
    skip_empty_labels,
    styled,
)
from lithogen.statistics.probability import Reliability, Spread

Numbers = NDArray[np.float64]
_RANGE = "P10 to P90"
_LEAST_SPAN = 0.02
"""Of a connectivity axis, so that differences of no account do not fill the panel."""


class Shares(NamedTuple):
    """Facies proportions. Arrays have one column a facies, and one row an image."""

    ensemble: Numbers
    marks: Mapping[str, Numbers]
    """Single proportions to compare with, by name."""
    reference: Numbers | None = None


class Histogram(NamedTuple):
    label: str
    edges: Numbers
    ensemble: Numbers
    """Each bin's share, with one row a realization."""
    reference: Numbers | None
    wells: Numbers | None = None

    @classmethod
    def of(cls, label: str, sides: Sequence[NDArray[Any]], bins: int) -> "Histogram":
        """Count the ensemble's values, and then any of the reference's, in the same bins."""
        ends = np.array([(values.min(), values.max()) for values in sides], float)
        edges = np.histogram_bin_edges(ends, bins)
        ours, *theirs = (np.histogram(values, edges)[0] / len(values) for values in sides)
        return cls(label, edges, ours[None], theirs[0] if theirs else None)


class Curves(NamedTuple):
    lags: Sequence[float]
    ensemble: Spread
    reference: Spread | None = None


class TwoPoint(NamedTuple):
    """A variogram or a connectivity function of one facies or band, along each direction."""

    title: str
    curves: Sequence[Curves]
    connectivity: bool
    sill: float | None = None


@styled()
def proportion_chart(labels: Sequence[str], groups: Mapping[str, Shares]) -> Picture:
    """Draw the facies' shares, with a panel for each group under its title."""
    rows, columns = np.arange(len(labels)), min(len(groups), 3)
    size = math.ceil(len(groups) / columns), columns, 0.4 + 0.45 * len(labels)
    figure, grid = panels(*size, sharex=True, sharey=True)
    for axes in grid.flat[len(groups) :]:
        axes.remove()
    for axes, (title, (ours, marks, theirs)) in zip(grid.flat, groups.items(), strict=False):
        sides: list[Any] = [(ours, "", LINE, rows, 0.4)]
        if theirs is not None:
            sides = [(ours, "ensemble, ", LINE, rows - 0.17, 0.26)]
            sides.append((theirs, "reference, ", REFERENCE, rows + 0.17, 0.26))
        for shares, name, colour, at, thickness in sides:
            mean, low, high = Spread.of(shares)
            axes.plot(mean, at, "|", color=colour, ms=40 * thickness, mew=2.5, label=f"{name}mean")
            if len(shares) > 1:
                axes.barh(at, high - low, thickness, low, fc=colour, alpha=0.3, label=name + _RANGE)
                label = "" if name else "full range"
                axes.hlines(at, shares.min(0), shares.max(0), colour, lw=1, label=label)
        for name, shares in marks.items():
            look: Any = (
                ("^", 0.3, INK, "white") if name == "wells" else ("v", -0.33, *[REFERENCE] * 2)
            )
            axes.plot(shares, rows + look[1], look[0], color=look[2], mfc=look[3], label=name,
                      clip_on=False)  # fmt: skip
        axes.set_yticks(rows, labels, color=INK, size=10)
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Share of active cells", title=title)
        axes.use_sticky_edges = False
        tidy(axes, "x", percent="x", ticks=8 if columns == 1 else 4)
        for row in rows[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="#f6f7f9", zorder=0)
    axes.set_xlim(0, min(1, axes.get_xlim()[1]))
    return figure.keyed()


@styled()
def curve_chart(curves: Mapping[str, Shares], layers: NDArray[np.intp]) -> Picture:
    """Draw a vertical curve for each facies, whose shares have one column a layer."""
    figure, (row,) = panels(1, len(curves), 4.0, sharey=True)
    for axes, (title, (ours, marks, _)) in zip(row, curves.items(), strict=True):
        mean, low, high = Spread.of(ours)
        axes.fill_betweenx(layers, low, high, color=LINE, alpha=0.25, lw=0, label=_RANGE)
        axes.plot(mean, layers, color=LINE, lw=1.8, label="mean")
        if "asked" in marks:
            axes.plot(marks["asked"], layers, "--", color=REFERENCE, lw=1.8, label="asked")
        if "wells" in marks:
            axes.plot(marks["wells"], layers, "o", color=INK, mfc="white", ms=4, label="wells")
        axes.set(title=title, xlabel="Share of the layer")
        tidy(axes, "x", percent="x", ticks=8 // len(curves) + 1)
    half = np.sign(layers[-1] - layers[0]) / 2
    row[0].set(ylabel="Layer", ylim=(layers[0] - half, layers[-1] + half))
    row[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure.keyed()


@styled()
def misfit_chart(steps: Sequence[Sequence[float]]) -> Picture:
    """Draw every member's misfit before each step of history matching."""
    figure, ((axes,),) = panels(1, 1, 2.8)
    for number, misfits in enumerate(steps):
        across = number + np.linspace(-0.12, 0.12, len(misfits))
        axes.plot(across, misfits, ".", color=LINE, alpha=0.35, label="a member")
    axes.plot(list(map(np.mean, steps)), "o-", color=INK, lw=1.8, label="mean")
    axes.axhline(1, color=REFERENCE, ls="--", lw=1.2, label="the errors' own size")
    tidy(axes, "y")
    axes.set_xticks(
        range(len(steps)), ["prior", *(f"after step {n}" for n in range(1, len(steps)))]
    )
    axes.set(ylabel="Misfit, in standard errors", ylim=(0, None), xlim=(-0.5, len(steps) - 0.5))
    return figure.keyed()


@styled()
def histogram_chart(histograms: Sequence[Histogram], counted: str, against: str) -> Picture:
    """Draw histograms. `counted` names what the bins hold, and `against` names the reference."""
    figure, (row,) = panels(1, len(histograms), 2.3, sharey=True)
    for axes, (label, edges, ours, theirs, wells) in zip(row, histograms, strict=True):
        mean, low, high = Spread.of(ours)
        axes.stairs(mean, edges, color=LINE, lw=1.8, label="mean" if len(ours) > 1 else "ensemble")
        if len(ours) > 1:
            axes.stairs(high, edges, baseline=low, fill=True, color=LINE, alpha=0.22, label=_RANGE)
        if theirs is not None:
            axes.stairs(theirs, edges, color=REFERENCE, lw=1.4, ls="--", label=against)
        if wells is not None and len(wells):
            axes.plot(wells, 0 * wells, "|", color=INK, ms=12, label="wells", clip_on=False)
        axes.set(xlim=(edges[0], edges[-1]), xlabel=label)
        tidy(axes, "y", percent="y")
    row[0].set(ylim=0, ylabel=f"Share of {counted}")
    return figure.keyed()


@styled()
def two_point_chart(rows: Sequence[TwoPoint], directions: Sequence[str]) -> Picture:
    """Draw a row of panels for each function, and a column for each direction."""
    height = 2.3 if len(rows) == 1 else 1.9 if len(rows) <= 3 else 1.6
    width = 2.2 * len(directions)
    figure, grid = panels(len(rows), len(directions), height, width, sharex="col", sharey="row")
    for (title, curves, connectivity, sill), row in zip(rows, grid, strict=True):
        for axes, direction, (lags, ours, theirs) in zip(row, directions, curves, strict=True):
            _band(axes, lags, ours, LINE, "-", "" if theirs is None else "ensemble, ")
            if theirs is not None:
                _band(axes, lags, theirs, REFERENCE, "--", "reference, ")
            if sill is not None:
                axes.axhline(sill, color=REFERENCE, ls="--", label="training data's sill")
            axes.set(xlim=(0, lags[-1]), xlabel=direction)
            tidy(axes, percent="y" if connectivity else "")
            axes.label_outer()
        low, high = row[0].get_ylim()
        # Two sets of curves that both stay near 1 are told apart only on a shorter axis.
        low = 0 if theirs is None else float(np.clip(low, 0, 1 - _LEAST_SPAN))
        limits = (low, 1.04 - 0.04 * low) if connectivity else (0, 1.05 * max(high, sill or 0))
        row[0].set(title=title, ylabel="Connected" if connectivity else "Semivariance", ylim=limits)
    for axes in grid.flat:
        skip_empty_labels(axes)
    figure.align_ylabels(grid[:, 0])
    return figure.keyed()


@styled()
def diagnostic_chart(diagnostics: Mapping[str, Numbers]) -> Picture:
    columns = 2 if len(diagnostics) in (1, 2, 4) else 3
    figure, grid = panels(math.ceil(len(diagnostics) / columns), columns, 1.5)
    for axes in grid.flat[len(diagnostics) :]:
        axes.remove()
    for axes, (name, values) in zip(grid.flat, diagnostics.items(), strict=False):
        whole, span = bool((values == values.round()).all()), np.ptp(values)
        bins = min(30, math.ceil(2 * math.sqrt(len(values))))
        edges = np.linspace(values.min(), values.max(), bins + 1)
        if whole:
            step = math.ceil((span + 1) / bins)
            edges = values.min() - 0.5 + step * np.arange(span // step + 2)
        axes.hist(values, edges.tolist(), color=LINE, rwidth=0.9)
        axes.set(title=short(name), ylabel="Realizations" if axes in grid[:, 0] else "")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


@styled()
def reliability_chart(curves: Mapping[str, Reliability]) -> Picture:
    figure, (row,) = panels(1, len(curves), 3.0 if len(curves) < 4 else 2.0, sharey=True)
    for axes, (title, (given, found, points)) in zip(row, curves.items(), strict=True):
        size = 8 + 3 * len(str(points.max()))
        axes.plot([0, 1], [0, 1], "--", color=MUTED, lw=1, label="perfectly reliable")
        axes.plot(given, found, "o-", color=LINE, ms=size, label="samples, and how many")
        for x, y, count in zip(given, found, points, strict=True):
            axes.annotate(str(count), (x, y), ha="center", va="center", color="white", size=7)
        axes.set(title=title, xlabel="Probability given", aspect=1)
        axes.set(xlim=(-0.06, 1.06), ylim=(-0.06, 1.06))
        tidy(axes)
    row[0].set_ylabel("Share found")
    return figure.keyed()


@styled()
def scaling_chart(clouds: Mapping[str, Sequence[Numbers] | None], columns: int) -> Picture:
    """Draw under each title the points of the ensemble, reference windows and the reference."""
    figure, grid = panels(len(clouds) // columns, columns, 2.2)
    dot: dict[str, Any] = {"s": 14, "alpha": 0.6, "lw": 0}
    for axes, (title, points) in zip(grid.flat, clouds.items(), strict=True):
        if points is None:
            axes.set_axis_off()
            continue
        ours, theirs, whole = points
        axes.scatter(*ours.T, c=LINE, label="ensemble", **dot)
        axes.scatter(*theirs.T, c=REFERENCE, label="reference windows", **dot)
        axes.scatter(
            *whole.T, s=130, c=INK, marker="*", ec="white", lw=0.6, label="whole reference"
        )
        axes.set(title=title, xticks=[], yticks=[], box_aspect=1)
        axes.set_aspect("equal", "datalim")
        axes.spines[:].set_visible(True)
    return figure.keyed()


def _band(axes: Axes, x: Any, spread: Spread, colour: str, dashes: str, name: str) -> None:
    known = ~np.isnan(spread.mean)
    x, mean, low, high = (np.asarray(values)[known] for values in (x, *spread))
    axes.plot(x, mean, dashes, color=colour, lw=1.8, label=f"{name}mean")
    if (low < high).any():
        axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, label=name + _RANGE)


def tidy(axes: Axes, lines: Any = "both", percent: str = "", ticks: int = 6) -> None:
    """Grid lines and round ticks along x, y or both."""
    axes.grid(axis=lines)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if lines in (name, "both"):
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        if name in percent:
            axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
