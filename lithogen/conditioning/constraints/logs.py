"""Warnings for logs that go against what else is asked: the model, the belts or the soft data."""

import math

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.constraints.base import Constraint
from lithogen.conditioning.constraints.soft import by_facies
from lithogen.conditioning.wells import Rows, locate
from lithogen.geology import Wells, shares
from lithogen.keywords import CONNECTIONS, RESIDUAL, SHARES, TREND
from lithogen.messages import Caution
from lithogen.results.contents import Results
from lithogen.statistics.logs import count_beds, declustered

_FAR = 0.15
"""A facies' share of the logs is far from the model's if they differ by more than this."""
_STANDARD_ERRORS = 4
"""It must differ by so many too. Beds count as independent, which neighbouring ones are not."""
_SURE = 0.1
"""Soft data are sure that a facies is absent below this probability, and present above 1 less."""


class Logs(Constraint):
    """It has no keywords, and only reviews."""

    @classmethod
    def review(cls, ensemble: Results) -> list[str]:
        if not isinstance(wells := ensemble.wells, Wells) or not len(wells):
            return []
        cells = locate(wells, ensemble.grid, "wells")
        checks = (_unlike_the_model, _skipping_belts, _against_soft_data)
        return [found for check in checks if (found := check(ensemble, wells, cells))]


def _unlike_the_model(ensemble: Results, wells: Wells, cells: Rows) -> Caution | None:
    """Warn if a model that was left its own proportions has others than the logs."""
    if ensemble.data.keys() & {*SHARES.names, *RESIDUAL.names, *TREND.names, *CONNECTIONS.names}:
        return None
    rows = np.unique(np.ravel_multi_index(tuple(cells.T), ensemble.grid.shape), return_index=True)[
        1
    ]
    cells = cells[rows]
    codes, weights = wells.facies[rows], declustered(cells)[1]
    beds = count_beds(cells, codes)
    for facies in reversed(ensemble.legend):
        own, logged = facies.proportion, float(np.average(codes == facies.code, weights=weights))
        if abs(logged - own) > max(_FAR, _STANDARD_ERRORS * math.sqrt(own * (1 - own) / beds)):
            return Caution(
                f"The wells hold {logged:.0%} {facies.name}, and the model {own:.0%}, so "
                "realizations change away from the wells.",
                "If the wells are typical, give a `proportion` or a `residual`, or let `lithogen "
                "fit` choose them.",
            )
    return None


def _skipping_belts(ensemble: Results, wells: Wells, cells: Rows) -> Caution | None:
    if len(belts := ensemble.data.get("belts", ())) < 3:
        return None
    from scipy.spatial import KDTree

    rows, ranks = np.nonzero(wells.facies[:, None] == belts)
    cells = cells[rows]
    pairs = KDTree(cells).query_pairs(len(belts) - 2, p=1, output_type="ndarray").T
    steps = np.abs(cells[pairs[0]] - cells[pairs[1]]).sum(axis=1)
    skipping = np.unique(pairs[:, np.abs(ranks[pairs[0]] - ranks[pairs[1]]) > steps])
    if not len(skipping):
        return None
    return Caution(
        "Some logs skip a belt, or leave too few cells for those between. They are honoured, so "
        "the belts skip there too.",
        "Check the order of `belts`, or use thinner layers.",
        _names(wells, rows[skipping]),
    )


def _against_soft_data(ensemble: Results, wells: Wells, cells: Rows) -> Caution | None:
    """Warn if maps or points are sure and wrong at the wells far more often than they admit."""
    grid, wrong = ensemble.grid, np.zeros(len(wells), bool)
    maps = {name: value for name, value in ensemble.data.items() if name.startswith("probability")}
    said: list[tuple[int, NDArray[np.floating]]] = [
        (code, np.broadcast_to(values, grid.shape)[*cells.T])
        for code, values in shares.asked(maps, ensemble.legend, grid.shape, ensemble.active).items()
    ]
    for code, points in by_facies(ensemble.data, ensemble.legend).items():
        at = map(tuple, locate(points, grid, "soft_points").tolist())
        known = dict(zip(at, points.probability.tolist(), strict=True))
        said.append((code, np.array([known.get(tuple(cell), np.nan) for cell in cells.tolist()])))
    for code, chance in said:
        doubt = np.minimum(chance, 1 - chance)
        missed = (doubt < _SURE) & ((chance > 0.5) != (wells.facies == code))
        expected = doubt[doubt < _SURE].sum()
        # A bed's cells are wrong together, so the count spreads more widely than Poisson's.
        if missed.sum() > 2 * expected + 3 * math.sqrt(expected):
            wrong |= missed
    if not wrong.any():
        return None
    return Caution(
        "The soft data are sure of a facies where some logs show otherwise. The logs hold.",
        "Check that the probabilities are for the right facies and in the right place, or bring "
        "them nearer to the proportions.",
        _names(wells, np.flatnonzero(wrong)),
    )


def _names(wells: Wells, rows: Rows) -> list[str]:
    return [wells.names[row] or wells.labels[row] for row in rows]
