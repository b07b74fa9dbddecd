"""Two ways to change how much of a facies a model draws, and how the model responds to them.

A shift of the latent's mean changes the number of bodies. It goes only so far before they break.
Beyond that, bodies are widened or narrowed. A lower level widens them soundly, but a higher one
would cut them wherever they are thin, so they are narrowed about their midlines in map view.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.draw import Draw
from lithogen.models import GridLayout, coding
from lithogen.runtime import Array

NONE, NARROWEST, WIDEST = -1.6, -0.85, 1.2
"""Widenings that leave no body, that still leave every body whole, and that add 6 cells a side."""
_SLOPE = 0.2
"""Of a level across an edge, for each unit of `layout.metric`."""
_CORE, _BORDER = 0.7, 8
"""Cells: how far from a midline a body is never narrowed, and how far it is led beyond the box."""
_LONGEST_SHIFT = {2: 0.5, 3: 1.0}
"""Of the latent's mean, by the number of axes. Channels on a map start to break beyond it."""
_LEAST_EFFECT = 0.03
_PILOT_SPANS = {2: (28, 24), 3: (6, 7, 5)}
_MOST_PILOT_SIDE = {2: 512, 3: 128}
_SHARES = np.linspace(0, 1, 101)
_KEPT = 16


def depths(level: Array, metric: tuple[float, ...]) -> Array:
    """One field's level, rescaled inside its bodies to run from 0 at an edge to about 1 midway.

    Adding `w` to it widens the bodies, or for a negative `w` takes about `-w` of their width.
    """
    from scipy.ndimage import distance_transform_edt
    from skimage.morphology import skeletonize

    result = level.copy()
    for layer in result.reshape(-1, *level.shape[-2:]):
        inside = layer > 0
        midlines = skeletonize(np.pad(inside, _BORDER, "edge"))
        if not midlines.any():
            continue
        distance = distance_transform_edt(~midlines, metric[-2:])[(slice(_BORDER, -_BORDER),) * 2]
        own = layer[inside]
        crest = own + _SLOPE * np.maximum(distance[inside] - _CORE * min(metric[-2:]), 0)
        # Past the narrowest width the cores go too, the thinnest bodies first.
        layer[inside] = np.where(
            own < -NARROWEST * crest, own / crest, own + NARROWEST * (crest - 1)
        )
    return result


def share_gradient(draw: Draw, latent: Array, pull: Array, level: Array) -> Array:
    """The gradient in the latent of the sum of `pull * level`, both on the generated field."""
    # With every shortfall at 1, the misfit's gradient is minus that of this sum.
    inputs = {"latent": latent[None], "pull": pull[None], "bound": (pull * level + 1)[None]}
    return -draw.run("misfit_gradient", inputs)["gradient"][0]


def edges(level: Array) -> Array:
    """The slope of a smooth indicator, `(1 + tanh(2 level)) / 2`."""
    return 1 - np.tanh(2 * level) ** 2


@dataclass(frozen=True)
class Response:
    """What a model draws, for some shifts of its latent's mean along one direction."""

    direction: Array
    """One number a channel of the latent."""
    shifts: NDArray[np.float64]
    shares: NDArray[np.float64]
    """Shaped (shifts, fields): each field's share of the cells that no later field covers."""
    widenings: NDArray[np.float64]
    """Shaped (shifts, fields, `_SHARES`): what gives each such share."""
    crests: NDArray[np.float64]
    """For each field, the usual level along a midline."""

    def totals(self, fields: tuple[int, ...]) -> NDArray[np.float64]:
        """For each shift, those facies' share of all cells."""
        left = np.cumprod(1 - self.shares[:, ::-1], axis=1)[:, ::-1]
        shares = self.shares * np.column_stack([left[:, 1:], np.ones(len(left))])
        return np.asarray(shares[:, list(fields)].sum(axis=1))

    def shift(self, fields: tuple[int, ...], total: Array) -> Array:
        """What comes nearest to giving those facies that share. Zero if shifts do too little."""
        totals = np.maximum.accumulate(self.totals(fields))
        useful = np.ptp(totals) > _LEAST_EFFECT
        return (useful * np.interp(total, totals, self.shifts)).astype(np.float32)

    def share(self, field: int, shift: Array) -> Array:
        return np.interp(shift, self.shifts, self.shares[:, field]).astype(np.float32)

    def widening(self, field: int, shift: Array, share: Array) -> Array:
        from scipy.ndimage import map_coordinates

        row = np.interp(shift, self.shifts, np.arange(len(self.shifts)))
        at = np.broadcast_arrays(row, share * (len(_SHARES) - 1))
        found = map_coordinates(self.widenings[:, field], at, np.float32, order=1, mode="nearest")
        return np.asarray(found.clip(NONE, WIDEST))


_DEPTH_SPANS, _RARE_DEPTH = 6, 0.3
_Measured = TypeVar("_Measured")
_responses: dict[object, object] = {}
_measuring = threading.Lock()


def response(draw: Draw, fields: tuple[int, ...]) -> Response:
    """For the direction that adds to those fields, or along the trend of a model that has one.

    It depends on the model alone, so the same widths come back when an ensemble is decoded.
    """
    return _once(draw, fields, lambda: _measured(draw, fields))


def usual_depths(draw: Draw) -> Array:
    """For each field, the median size of its level inside its bodies, and outside them."""

    def measure() -> Array:
        layout, rng = draw.problem.layout, np.random.default_rng(0)
        shape = layout.latent_shape(tuple(_DEPTH_SPANS * cells for cells in layout.span))
        latent = rng.standard_normal((1, *shape), np.float32)
        level = draw.run_unshifted("generator", {"latent": latent})["level"][0]
        index = coding.facies_index(level)
        sides = [[one[index == at + 1], -one[index <= at]] for at, one in enumerate(level)]
        depths = [[np.median(one) if one.size else _RARE_DEPTH for one in pair] for pair in sides]
        return np.array(depths, np.float32)

    return _once(draw, "depths", measure)


def _once(draw: Draw, what: object, measure: Callable[[], _Measured]) -> _Measured:
    key = draw.problem.manifest.to_json(), draw.backend.name, what
    with _measuring:
        if key not in _responses:
            if len(_responses) == _KEPT:
                del _responses[next(iter(_responses))]
            _responses[key] = measure()
        return cast(_Measured, _responses[key])


def _measured(draw: Draw, fields: tuple[int, ...]) -> Response:
    layout, rng = draw.problem.layout, np.random.default_rng(0)
    if isinstance(layout, GridLayout):
        sides = np.multiply(_PILOT_SPANS[layout.axes], layout.span)
        shape, count = layout.latent_shape(tuple(sides.clip(0, _MOST_PILOT_SIDE[layout.axes]))), 1
    else:
        shape, count = layout.latent, 64
    latents = rng.standard_normal((count, *shape), np.float32)
    direction, shifts = np.zeros(shape[0], np.float32), np.zeros(1)
    if draw.problem.manifest.trend:
        latents[:, -1], direction[-1], shifts = 0, 1, np.linspace(-1, 1, 5)
    elif isinstance(layout, GridLayout):
        level = draw.generate(latents[0])
        pull = edges(level)
        pull[[field not in fields for field in range(layout.fields)]] = 0
        direction = share_gradient(draw, latents[0], pull, level).reshape(shape[0], -1).sum(axis=1)
        direction /= np.linalg.norm(direction) + 1e-20
        shifts = np.linspace(-1, 1, 3) * _LONGEST_SHIFT[layout.axes]

    shares = np.zeros((len(shifts), layout.fields))
    widenings, crests = np.zeros((*shares.shape, len(_SHARES))), np.zeros(shares.shape)
    for row, shift in enumerate(shifts.tolist()):
        moved = latents + shift * direction.reshape(-1, *[1] * (len(shape) - 1))
        levels = np.stack([draw.generate(latent) for latent in moved], axis=1)
        index = coding.facies_index(levels)
        for field, level in enumerate(levels):
            if not (bare := index <= field + 1).any():
                continue
            shares[row, field] = np.mean(level[bare] > 0)
            if field in fields:
                widenings[row, field] = -np.quantile(
                    depths(level, layout.metric)[bare], 1 - _SHARES
                )
                # The level is nearly uniform between an edge and a midline.
                crests[row, field] = 2 * level[level > 0].mean() if level.max() > 0 else 0
    widenings[..., 0] = NONE
    return Response(direction, shifts, shares, widenings, crests.mean(axis=0))
