"""The figure of each flow datum, before and after history matching."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lithogen.plotting.style import LINE, REFERENCE, Picture, panels, short, styled

_IN_A_ROW = 50
"""So many data fit across the page with their names."""
_MOST_ROWS = 6
"""More data than fill so many rows are packed closer, and only some are named."""
_LINEAR = 3
"""The scale is linear within so many errors of an observation, and logarithmic beyond."""
_BEFORE = "#b8bfc6"
"""A light grey, so that the later predictions stand out."""
_APART = 0.17
"""Of the bars before and after, from their datum's place."""


@styled()
def data_chart(stages: Mapping[str, Mapping[str, Any]]) -> Picture:
    """Draw how far each datum's predictions are from it, in one or two records of the same data."""
    *_, last = stages.values()
    count = len(last["names"])
    in_a_row = max(_IN_A_ROW, -(-count // _MOST_ROWS))
    firsts = range(0, count, in_a_row)
    figure, rows = panels(len(firsts), 1, 3.0)
    for (axes,), first in zip(rows, firsts, strict=True):
        at = np.arange(first, min(first + in_a_row, count))
        axes.axhspan(-2, 2, color=REFERENCE, alpha=0.15, lw=0, label="within two errors")
        axes.axhline(0, color=REFERENCE, lw=1)
        colours, sides = (_BEFORE, LINE)[-len(stages) :], (-_APART, _APART)
        for (label, data), colour, side in zip(stages.items(), colours, sides, strict=False):
            misses = (np.array(data["predicted"]) - data["observed"]) / data["errors"]
            least, low, median, high, most = misses[:, at]
            axes.vlines(at + side, least, most, colour, lw=0.6)
            axes.vlines(at + side, low, high, colour, lw=min(4, 150 / len(at)), label=label)
            axes.plot(at + side, median, "_", color="white", ms=3)
        named = at[:: -(-len(at) // _IN_A_ROW)]
        axes.set_xticks(named, [short(last["names"][row]) for row in named], rotation=90)
        axes.set_yscale("symlog", linthresh=_LINEAR)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(ylabel="Predicted less observed, in errors", xlim=(first - 1, at[-1] + 1))
    return figure.keyed()
