"""Functions of pairs of cells, a whole number of cells apart along one array axis.

`present` marks one facies in one map or volume: `facies == code`. Cells outside `active` take part
in no pair. A lag at which there is no pair to measure gives NaN.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lithogen.errors import InputError

Mask = NDArray[np.bool_]


def usual_lags(cells: int) -> list[int]:
    """From 0 to half that many cells, and closest together at short distances."""
    return sorted({0, *(np.linspace(1, np.sqrt(cells // 2), 24) ** 2).round().astype(int).tolist()})


def variogram(
    field: NDArray[Any], axis: int, lags: Iterable[int], active: Mask | None = None
) -> NDArray[np.float64]:
    """At each lag, half the mean squared difference of a facies' indicator, or of values."""
    _check(field, axis, active, "bf")
    field, halves = _leading(field, axis), []
    active = None if active is None else _leading(active, axis)
    for lag in lags:
        near, far = _pairs(field, lag)
        squares = near != far if field.dtype == bool else np.square(near - far, dtype=float)
        counted = None if active is None else np.logical_and(*_pairs(active, lag))
        halves.append(_mean(squares, counted) / 2)
    return np.array(halves)


def connectivity_function(
    present: Mask, axis: int, lags: Iterable[int], active: Mask | None = None
) -> NDArray[np.float64]:
    """At each lag, the share of pairs in the facies whose two cells belong to one body.

    Bodies join across the sides of cells, as flow does, and never through an inactive cell.
    """
    _check(present, axis, active, "b")
    return same_body(numbered_bodies(present, active), axis, lags)


def numbered_bodies(present: Mask, active: Mask | None) -> NDArray[np.unsignedinteger]:
    """Number the bodies from 1, in as few bytes as will do. Other cells get 0."""
    bodies, count = ndimage.label(present if active is None else present & active)
    return np.asarray(bodies.astype(np.min_scalar_type(count)))


def same_body(
    bodies: NDArray[np.unsignedinteger], axis: int, lags: Iterable[int]
) -> NDArray[np.float64]:
    """Compute the `connectivity_function` of `numbered_bodies`."""
    bodies = _leading(bodies, axis)
    inside = bodies > 0
    return np.array(
        [
            _mean(np.equal(*_pairs(bodies, lag)), np.logical_and(*_pairs(inside, lag)))
            for lag in lags
        ]
    )


def _leading(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """Put an axis first, so that each side of a lag's pairs is one stretch of memory."""
    return np.ascontiguousarray(values.swapaxes(0, axis))


def _pairs(values: NDArray[Any], lag: int) -> tuple[NDArray[Any], NDArray[Any]]:
    if lag < 0:
        raise InputError(f"A lag is a distance in cells, zero or more, not {lag}.")
    return values[: max(len(values) - lag, 0)], values[lag:]


def _mean(values: NDArray[Any], counted: Mask | None) -> float:
    if not (count := values.size if counted is None else np.count_nonzero(counted)):
        return np.nan
    if values.dtype == bool:  # Counting is ten times as fast as summing.
        return np.count_nonzero(values if counted is None else values & counted) / count
    return float(values.sum(where=True if counted is None else counted) / count)


def _check(present: NDArray[Any], axis: int, active: Mask | None, kinds: str) -> None:
    if present.dtype.kind not in kinds:
        raise InputError(f"The cells are {present.dtype}, not booleans. Pass `facies == code`.")
    if not -present.ndim <= axis < present.ndim:
        raise InputError(f"An array shaped {present.shape} has no axis {axis}. Use -1 for x.")
    if active is not None and (active.dtype != bool or active.shape != present.shape):
        raise InputError(
            f"active must be booleans shaped {present.shape}, not {active.dtype} shaped "
            f"{active.shape}."
        )
