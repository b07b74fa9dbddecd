"""Where a search starts."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.draw import Draw
from lithogen.conditioning.inequalities import Data
from lithogen.models import GridLayout, Manifest, coding
from lithogen.runtime import Array, stepping

_FEW = 12
"""Up to this many data, it pays to look for a window that honours them all."""
_FIELDS_FOR_FEW = 6
_FOR_FEW, _FOR_MANY = (12, 1), {2: (5, 2), 3: (3, 4)}
"""Latent points added along each axis for the window to slide over, and its step in cells."""
_MOST_DATA = 400
_MOST_POINTS = 24
"""In a layered volume, no window is worth its cost for data under more latent points than this."""
_COST_STEPS = 16
_REACH = 5
"""Of a well on the learned start, in latent points."""
_SEEN = 12
"""On a grid of up to so many spans a side, the learned start holds everywhere."""
_NEIGHBOURHOOD, _HIDDEN_EACH, _LEAST_SHOWN = 12, 0.08, 0.48
"""Each other well within this radius adds to the chance that the start is not shown a well."""
_NEW_NOISE = 0.38
"""Mixed into the learned start, whose own spread is too narrow."""


def choose(draw: Draw, data: Data) -> tuple[Array, NDArray[np.intp]]:
    """A latent and an offset."""
    if stepping.layered(draw.problem.layout) and _points_under(draw, data) > _MOST_POINTS:
        return draw.problem.prior_draw(draw.rng)
    if len(data) <= _FEW or "starter" not in draw.graphs:
        return best_window(draw, data)
    offset = draw.problem.prior_offset(draw.rng)
    start = learned(draw, _thinned(draw, data), offset)
    noise = draw.rng.standard_normal(start.shape, np.float32)
    return (1 - _NEW_NOISE**2) ** 0.5 * start + _NEW_NOISE * noise, offset


def _points_under(draw: Draw, data: Data) -> int:
    return len(np.unique(draw.problem.latent_points(data.cells), axis=0))


def _thinned(draw: Draw, data: Data) -> Data:
    """Some of the data, fewer where they are dense.

    The learned start has one answer to a set of wells, and the errors of that answer would be
    shared by the whole ensemble. Each realization therefore shows it other wells.
    """
    shown, cell = _chances(data.cells.tobytes(), draw.problem.layout.metric)
    return data[(draw.rng.random(len(shown)) < shown)[cell]]


@lru_cache(8)
def _chances(packed: bytes, metric: tuple[float, ...]) -> tuple[Array, NDArray[np.intp]]:
    """That each cell with data is shown, and each datum's cell."""
    from scipy.spatial import KDTree

    every = np.frombuffer(packed, np.intp).reshape(-1, len(metric))
    cells, cell = np.unique(every, axis=0, return_inverse=True)
    places = cells * metric
    others = KDTree(places).query_ball_point(places, _NEIGHBOURHOOD, return_length=True) - 1
    return np.maximum(1 - _HIDDEN_EACH * others, _LEAST_SHOWN), cell.ravel()


def learned(draw: Draw, data: Data, offset: NDArray[np.intp]) -> Array:
    """A draw from the model's learned start, or from the prior if it has none."""
    noise = draw.rng.standard_normal(draw.problem.latent_shape, np.float32)
    if "starter" not in draw.graphs:
        return noise
    signs = draw.problem.raster()
    signs[0][data.field, *(data.cells + offset).T] = _hints(data, draw.problem.manifest)
    start = draw.run("starter", {"latent": noise[None], "signs": signs})["start"][0]
    if all(np.less_equal(draw.problem.shape, _SEEN * np.array(draw.problem.layout.span))):
        return start
    # It has never seen wide spaces between wells, and there the prior is the right answer.
    return np.where(draw.problem.around(data.cells + offset, _REACH), start, noise)


def _hints(data: Data, manifest: Manifest) -> Array:
    """A facies' sign, or for an interval the median of the model's levels within it."""
    if not manifest.bands:
        return data.sign
    middles = np.empty(len(data), np.float32)
    for field, levels in enumerate(manifest.levels):
        own, ranks = data[data.field == field], np.arange(len(levels))
        ends = np.interp([own.bound, own.bound + 2 * own.sign * own.room], levels, ranks)
        middles[data.field == field] = np.interp(ends.mean(axis=0), ranks, levels)
    return coding.hints(np.tanh(middles))


def best_window(draw: Draw, data: Data) -> tuple[Array, NDArray[np.intp]]:
    """The latent and offset of the window of a larger unconditional field that fits best.

    The geology is stationary, so every window is a draw from the prior, and one forward pass
    yields thousands. A window that honours all the data is a draw by rejection sampling. Few data
    often find one; many at least start closer.
    """
    problem, rng = draw.problem, draw.rng
    layout = problem.layout
    if not len(data) or not isinstance(layout, GridLayout) or problem.shifts.latent is not None:
        return problem.prior_draw(rng)
    few = len(data) <= _FEW and layout.axes == 2
    spare, pitch = _FOR_FEW if few else _FOR_MANY[layout.axes]
    shifts = np.array(layout.stride) * (spare + 1)
    # Only the box of the latent that the data depend on is searched.
    first = data.cells.min(axis=0) // layout.stride
    box = tuple((data.cells.max(axis=0) - first * layout.stride + 1).tolist())
    channels, *points = layout.latent_shape(box)
    first = np.minimum(first, np.subtract(problem.latent_shape[1:], points))
    sample = data[rng.permutation(len(data))[:_MOST_DATA]]
    sample = replace(sample, cells=sample.cells - first * layout.stride)
    best = None
    for _ in range(_FIELDS_FOR_FEW if few else 1):
        large = rng.standard_normal((channels, *(n + spare for n in points)), np.float32)
        phase = rng.integers(pitch, size=len(points))
        cost = _costs(draw.generate(large), sample, phase, shifts, pitch)
        least = cost.min()
        if best is None or least < best[0]:
            pick = rng.choice(np.flatnonzero(cost == least))
            best = least, large, phase + pitch * np.array(np.unravel_index(pick, cost.shape))
        if least == 0:
            break
    assert best is not None
    corner, offset = np.divmod(best[2], layout.stride)
    source, place = (
        [slice(a, a + n) for a, n in zip(at, points, strict=True)] for at in (corner, first)
    )
    latent = rng.standard_normal(problem.latent_shape, np.float32)
    latent[:, *place] = best[1][:, *source]
    return latent, offset


def _costs(
    level: Array, data: Data, phase: NDArray[np.int64], shifts: NDArray[np.int64], pitch: int
) -> NDArray[np.int32]:
    """How far off the data are in all, for every `pitch`-th shift from `phase`."""
    total, every = np.zeros(shifts // pitch, np.int32), (slice(None, None, pitch),) * len(shifts)
    for datum, corner in enumerate(data.cells + phase):
        box = (slice(a, a + n) for a, n in zip(corner, shifts - pitch + 1, strict=True))
        seen = level[data.field[datum], *box][every]
        off = (data.bound[datum] - seen) * (data.sign[datum] * _COST_STEPS)
        total += np.ceil(off.clip(0, 127)).astype(np.int32)
    return total
