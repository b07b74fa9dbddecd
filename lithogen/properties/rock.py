"""Porosity, permeability and conductivity by facies, as values or as distributions."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.errors import InputError
from lithogen.geology import CornerPointGrid, Grid
from lithogen.messages import quoted
from lithogen.properties.changes import STATED_SCORES, add_changes
from lithogen.properties.known import KNOWN
from lithogen.results.contents import Results
from lithogen.uncertainty import Distribution

STATED = ("porosity", "permeability", "conductivity")
"""The properties that may be given by facies when an ensemble is saved."""
_STREAM = 0x726F636B
"""Keeps these random numbers apart from those that drew the facies."""


def parse_distribution(name: str, given: object) -> Distribution:
    """Read a porosity, a permeability or a conductivity, which gives no impossible value."""
    distribution = Distribution.parse(name, given, 0, KNOWN[name].most)
    if name == "conductivity" and distribution.numbers[0] == 0:
        raise InputError(f"The {name} {quoted(given)} must be above 0. Give a small number.")
    return distribution


def stated_names(results: Results) -> list[str]:
    """List the properties that `Results.rock` gives distributions for."""
    return [name for name in STATED if name in results.rock]


def stated_values(
    results: Results, position: int, names: Sequence[str]
) -> dict[str, NDArray[np.float64]]:
    """Draw some of `stated_names` for one member.

    They share one random field, so the more porous cells of a facies are the more permeable.
    """
    if not names:
        return {}
    scores = stated_scores(results, position)
    return {name: stated_at(results, position, name, scores) for name in names}


def stated_scores(results: Results, position: int) -> NDArray[np.float64]:
    """Give the one field of normal scores behind a member's stated distributions."""
    scores = _member_scores(results, position, results.rock.get("rock_range"))
    add_changes(results, position, {STATED_SCORES: scores})
    return scores


def stated_at(
    results: Results, position: int, name: str, scores: NDArray[Any]
) -> NDArray[np.float64]:
    """Turn a member's scores into each cell's value, by its facies. Inactive cells get 0."""
    facies = results.cells[position]
    filled = np.zeros(facies.shape)
    for code, given in results.rock[name].items():
        cells = facies == int(code)
        filled[cells] = parse_distribution(name, given).at(scores[cells])
    return filled


def _member_scores(
    ensemble: Results, position: int, ranges: Sequence[float] | None
) -> NDArray[np.float64]:
    """Draw the standard normal field behind a member's rock. It depends on its seed alone.

    The field of a zone is cut out of that of its whole grid. A zone then has the same rock by
    itself as in its study, and no two zones have the same pattern.
    """
    grid, seed = ensemble.grid, ensemble.seeds[position].tolist()
    if not (isinstance(grid, CornerPointGrid) and grid.source.whole_layers):
        return _normal_scores(grid, seed, ranges)
    cell = ensemble.study.cell if ensemble.study else grid.cell
    whole = Grid((*grid.size[:2], grid.source.whole_layers), cell=cell)
    return grid.cut(_normal_scores(whole, seed, ranges))


def _normal_scores(
    grid: Grid, seed: Sequence[int], ranges: Sequence[float] | None
) -> NDArray[np.float64]:
    """Draw a standard normal field.

    With `ranges`, it has a Gaussian variogram along the grid's own axes, so it follows the layers.
    """
    scores = np.random.default_rng([_STREAM, *seed]).standard_normal(grid.shape)
    for axis, (length, cell, count) in enumerate(
        zip(ranges or (), grid.cell, grid.size, strict=False)
    ):
        if length:
            along = np.moveaxis(scores, -1 - axis, -1) @ _root(count, length / cell)
            scores = np.moveaxis(along, -1, -1 - axis)
    return scores


@lru_cache(3)
def _root(count: int, length: float) -> NDArray[np.float64]:
    """The square root of the covariance along one axis, which falls to 5% at `length` cells."""
    lags = np.subtract.outer(*[np.arange(count)] * 2) / max(length, 0.01)
    values, vectors = np.linalg.eigh(np.exp(-3 * lags**2))
    # What is only rounding would differ from one machine to the next.
    return vectors * np.sqrt(np.where(values > 1e-9, values, 0)) @ vectors.T
