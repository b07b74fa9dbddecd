"""A step's change of the numbers that each member has for itself, such as a mean or a recharge."""

from collections.abc import Collection, Mapping

import numpy as np

from lithogen.assimilation.smoother import Floats, Step
from lithogen.results.drawn import Drawn
from lithogen.uncertainty import Distribution

_SCORES = np.linspace(-4.5, 4.5, 1801)
"""The normal scores at which a distribution is inverted. An update stays within them."""


def updated(
    drawn: Drawn, distributions: Mapping[str, Distribution], fixed: Collection[str], step: Step
) -> tuple[Drawn, dict[str, list[float]]]:
    """Update every column but the `fixed` ones, for the members that succeeded.

    A value from a distribution is updated as its normal score, and so stays within its limits. Any
    other is updated as its logarithm if all are above zero, or else as it is. Also returns each
    updated column's standard deviation, before and after.
    """
    found, spreads = {name: values[step.succeeded] for name, values in drawn.items()}, {}
    for name, values in found.items():
        if name in fixed or len(np.unique(values[~np.isnan(values)])) < 2:
            continue
        if name in distributions:
            at = distributions[name].at
            scores = _changed(np.interp(values, np.full(_SCORES.shape, at(_SCORES)), _SCORES), step)
            found[name] = np.full(values.shape, at(scores.clip(_SCORES[0], _SCORES[-1])))
        elif (values > 0).all():
            found[name] = np.exp(_changed(np.log(values), step))
        else:
            found[name] = _changed(values, step)
        spreads[name] = [float(np.nanstd(values)), float(np.nanstd(found[name]))]
    return found, spreads


def _changed(values: Floats, step: Step) -> Floats:
    """NaN, in a member whose model has no such setting, stays NaN."""
    return values + step.change_of_scalar(np.nan_to_num(values - np.nanmean(values)))
