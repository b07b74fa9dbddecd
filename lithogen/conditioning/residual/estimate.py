"""What the user did not state of the residual, estimated from the wells.

This is done once, when the request is read, and the ensemble stores the result. A later update
therefore keeps the same fields.

Proportions are declustered, and drawn towards the model's where the wells are few. Each vertical
curve is smoothed as much as best predicts the wells that are left out. Each covariance is fitted to
the variogram of its facies' indicator about that curve.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its packages load when they are first used, so a run with no residual does not wait.

from lithogen.conditioning.residual import rule, settings
from lithogen.conditioning.residual.plan import Plan
from lithogen.conditioning.residual.rule import Part
from lithogen.conditioning.wells import locate
from lithogen.errors import InputError
from lithogen.gaussian.covariance import Floats
from lithogen.gaussian.lattice import Indices
from lithogen.gaussian.variogram import Nested, Variogram, indicator_variogram
from lithogen.geology import Measurements, Wells
from lithogen.statistics.logs import count_beds, declustered

_MODEL_BEDS = 10
"""A learned model's own proportions count as much as this many logged beds."""
_FOLDS = 20
"""Groups of wells that are left out in turn, to choose the smoothing of the vertical curves."""
_SMOOTHINGS = (0.5, 1, 2, 4, 8, 16)
"""Standard deviations, in layers, that are tried."""
_SHRINKAGES = (1e9, 32, 8, 2, 0.5)
"""How many logged cells in each layer the overall proportions may count as. The first is flat."""
_RANGES_ACROSS_GRID = 8
"""Without wells, the grid is about this many short ranges across, and as many high."""
_LEAST_RANGE = 3
"""Without wells, a short range is at least this many cells."""
_USUAL = Nested((), (), long_share=0.4, nugget=0.02)
"""Without wells, the variance is shared like this."""
_LONG_OVER_SHORT = 5
"""Without wells, a long range is this many short ones."""
_RAREST = 1e-3
"""Thresholds for a variogram's fit are those of shares from this to 1 less this."""


def as_completed(plan: Plan) -> Plan:
    """Estimate what a server's caller has left open. The Python API has done that already."""
    if is_complete(plan):
        return plan
    if plan.request.latents is not None:
        raise InputError(
            "Latents need the whole residual that they were drawn with. Give that of their "
            "ensemble's data, or of the provenance in their stream's header.",
            "residual",
        )
    return replace(plan, residual=completed(plan))


def completed(plan: Plan) -> dict[str, Any]:
    """Return the keyword `residual` with nothing left open."""
    request, stated = plan.request, plan.residual
    cells, first = np.unique(locate(request.wells, request.grid, "wells"), True, axis=0)
    found: dict[str, Any] = {"share": plan.share}
    if "order" in stated:
        found["order"] = stated["order"]
    ranks, curves = np.empty(0, np.intp), np.empty((0, 1))
    if legend := plan.variable.legend:
        if isinstance(request.wells, Wells):
            ranks = plan.ranking.ranks(request.wells.facies[first])
        order = [legend.index(facies) for facies in plan.ranking.facies]
        if "curves" in stated:
            curves = stated["curves"][order]
        else:
            curves = _curves(plan, cells, ranks, _MODEL_BEDS if plan.has_network else 1)
        found["curves"] = curves[np.argsort(order)].astype(np.float32)
    found["facies"] = []
    for part in plan.parts:
        own = settings.stated_for(stated, part.key, part.is_overprint)
        nested = _unfitted(plan, part, own)
        if own.keys() != set(settings.COVARIANCE_KEYS):
            if legend:
                seen, values, expected = _indicators(part, cells, ranks, curves)
            else:
                seen, values, expected = _scores(plan, part, cells, first)
            variogram = Variogram.measure(seen, plan.lattice.positions(seen), values)
            nested = nested.fitted(variogram, own, expected)
        found["facies"].append(settings.entry(part.key, nested))
    return found


def is_complete(plan: Plan) -> bool:
    """Say whether the request leaves nothing to estimate."""
    stated = (settings.stated_for(plan.residual, p.key, p.is_overprint) for p in plan.parts)
    has_curves = "curves" in plan.residual or not plan.variable.legend
    return has_curves and all(len(own) == len(settings.COVARIANCE_KEYS) for own in stated)


def _unfitted(plan: Plan, part: Part, stated: dict[str, Any]) -> Nested:
    """Make the covariance that holds where the wells say nothing.

    Whoever states `ranges` alone means one structure, so the long range then gets no share. Belts
    get no nugget, which would fray their edges. Both are added to `stated`.
    """
    if "ranges" in stated and "long_ranges" not in stated:
        stated.setdefault("long_share", 0.0)
    if len(part.ranks) > 1:
        stated.setdefault("nugget", 0.0)
    steps = np.linalg.norm(plan.lattice.steps, axis=1)
    cells = np.array(plan.lattice.shape, float)
    steps[-2:], cells[-2:] = math.sqrt(steps[-2:].prod()), math.sqrt(cells[-2:].prod())
    short = stated.get("ranges", steps * np.maximum(cells / _RANGES_ACROSS_GRID, _LEAST_RANGE))
    usual = replace(
        _USUAL,
        ranges=tuple(map(float, short)),
        long_ranges=tuple(_LONG_OVER_SHORT * float(side) for side in short),
    )
    return replace(usual, **stated)


_Observed = tuple[Indices, Floats, Callable[[Floats], Floats]]
"""Cells, values with a mean of zero in them, and their variogram as a function of correlation."""


def _indicators(part: Part, cells: Indices, ranks: Indices, curves: Floats) -> _Observed:
    """Count the field's thresholds that each well has passed, less what its layer expects."""
    seen = ranks < part.ranks.stop
    cells, ranks = cells[seen], ranks[seen]
    own = curves[: part.ranks.stop].astype(float) + 1e-9
    chances = np.array([own[rank:].sum(axis=0) / own.sum(axis=0) for rank in part.ranks])
    layers = cells[:, 0] if curves.shape[1] > 1 else np.zeros(len(cells), np.intp)
    passed = np.array([ranks >= rank for rank in part.ranks])
    values = (passed - chances[:, layers]).sum(axis=0)
    if not len(values) or not np.ptp(passed.sum(axis=0)):
        # Wells that are all alike say how much of a facies there is, but not how large it is.
        return cells[:0], values[:0], indicator_variogram(np.zeros(1))
    thresholds = scipy.special.ndtri(passed.mean(axis=1).clip(_RAREST, 1 - _RAREST))
    return cells, values - values.mean(), indicator_variogram(thresholds)


def _scores(plan: Plan, part: Part, cells: Indices, rows: Indices) -> _Observed:
    """Take the normal scores of the measured values, and of the middles of closed intervals."""
    wells, scores = plan.request.wells, np.empty(0)
    if isinstance(wells, Measurements) and wells.low.shape[1] > part.key:
        with np.errstate(invalid="ignore"):
            middles = (wells.low + wells.high)[rows, part.key] / 2
        scores = rule.scores_of(plan.variable.bands[part.key], middles)
        scores[~np.isfinite(middles)] = np.nan
    seen = np.flatnonzero(np.isfinite(scores))
    values = scores[seen] - (scores[seen].mean() if len(seen) else 0)
    return cells[seen], values, lambda correlation: 1 - correlation


def _curves(plan: Plan, cells: Indices, ranks: Indices, model_beds: float) -> Floats:
    """Estimate each rank's share in each layer, or with one column in all of them."""
    expected = np.array([facies.proportion for facies in plan.ranking.facies]) + 1e-6
    expected /= expected.sum()
    if not len(cells):
        return expected[:, None]
    shape = plan.request.grid.shape
    layers = cells[:, 0] if len(shape) == 3 else np.zeros(len(cells), np.intp)
    blocks, weights = declustered(cells)
    logged = np.bincount(ranks, weights, len(expected)) / weights.sum()
    beds = count_beds(cells, ranks)
    overall = (beds * logged + model_beds * expected) / (beds + model_beds)
    if len(shape) == 2 or not plan.residual.get("vertical_trend", True):
        return overall[:, None]

    counts = np.zeros((_FOLDS, len(expected), shape[0]))
    np.add.at(counts, (blocks % _FOLDS, ranks, layers), weights)
    total = counts.sum(axis=0)

    def smoothed(counts: Floats, smoothing: float, shrinkage: float) -> Floats:
        near = scipy.ndimage.gaussian_filter1d(counts, smoothing, mode="constant")
        near += shrinkage * overall[:, None]
        return np.asarray(near / near.sum(axis=-2, keepdims=True))

    def log_score(choice: tuple[float, float]) -> float:
        return float(np.sum(counts * np.log(smoothed(total - counts, *choice))))

    choices = [(smoothing, shrinkage) for shrinkage in _SHRINKAGES for smoothing in _SMOOTHINGS]
    best = max(choices, key=lambda choice: round(log_score(choice), 6))
    return overall[:, None] if best[1] == _SHRINKAGES[0] else smoothed(total, *best)
