"""Two ways to change how much of a facies a model draws, and how the model responds to them.

A shift of the latent's mean changes the number of bodies. It goes only so far before they break.
Beyond that, bodies are widened or narrowed. A lower level widens them soundly, but a higher one
would cut them wherever they are thin, so they are narrowed about their midlines in map view.
"""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from lithogen.conditioning.search.draw import Draw, Found
from lithogen.models import GridLayout, Manifest, coding
from lithogen.runtime import Array
from lithogen.runtime.searching import FAR_PULL

NO_BODIES = -1.6
"""The widening that leaves no body at all."""
NARROWEST = -0.85
"""The least widening that still leaves every body whole."""
WIDEST = 1.2
"""The most widening, which adds about 6 cells on each side."""

_SLOPE = 0.2
"""Of a level across an edge, for each unit of `layout.metric`."""
_CORE = 0.7
"""Within so many cells of its midline, a body is never narrowed."""
_BORDER = 8
"""Bodies are led so many cells beyond the domain, so that their midlines reach its sides."""

_LONGEST_SHIFT = {2: 0.5, 3: 1.0}
"""Of the latent's mean, by the number of axes. Channels on a map start to break beyond it."""
_LONGEST_LEARNED_SHIFT = 1.25
"""The same along a learned range, which training spans with the shifts from -1 to 1."""
_LEAST_EFFECT = 0.03
"""Shifts that change a share by less than this, over their whole range, are not used."""
_PILOT_SPANS = {2: (28, 24), 3: (6, 7, 5)}
"""The sides of the field on which a model's response is measured, by the number of axes."""
_MOST_PILOT_SIDE = {2: 512, 3: 128}
"""Bounds those sides, in cells."""
_PILOT_IMAGES = 64
"""A generator of one fixed size is measured on so many images instead."""
_SHARES = np.linspace(0, 1, 101)
"""The shares for which a response lists the widening."""


def relative_depth(level: Array, metric: tuple[float, ...]) -> Array:
    """Rescale one field inside its bodies, to run from 0 at an edge to about 1 on a midline.

    In a cell with the level L, the level on the nearest midline is about `crest = L + slope *
    distance`, and the result is `L / crest`. Adding a widening w to it widens the bodies, or for a
    negative w takes about -w of their width, whatever that width is.
    """
    from scipy.ndimage import distance_transform_edt
    from skimage.morphology import skeletonize

    result = level.copy()
    for layer in result.reshape(-1, *level.shape[-2:]):
        inside = layer > 0
        midlines = skeletonize(np.pad(inside, _BORDER, "edge"))
        if not midlines.any():
            continue
        # Only the bodies' cells need their distance, which halves the time.
        nearest = distance_transform_edt(~midlines, metric[-2:], False, True)
        cells = np.flatnonzero(np.pad(inside, _BORDER))
        steps = nearest.reshape(2, -1).take(cells, axis=1) - np.divmod(cells, midlines.shape[1])
        distance = np.sqrt(np.square(steps[0] * metric[-2]) + np.square(steps[1] * metric[-1]))
        own = layer[inside]
        crest = own + _SLOPE * np.maximum(distance - _CORE * min(metric[-2:]), 0)
        # Past the narrowest width the cores go too, the thinnest bodies first.
        layer[inside] = np.where(
            own < -NARROWEST * crest, own / crest, own + NARROWEST * (crest - 1)
        )
    return result


def share_gradient(draw: Draw, latent: Array, pull: Array, level: Array) -> Array:
    """Compute the gradient in the latent of `sum(pull * level)`. Both cover the generated field."""
    # With every shortfall at 1, the misfit's gradient is minus that of this sum.
    inputs = {"latent": latent[None], "pull": pull[None], "bound": (pull * level + 1)[None]}
    return -draw.run("misfit_gradient", inputs)["gradient"][0]


def edge_gradient(draw: Draw, found: Found, weights: Array, widening: Array | None) -> Array:
    """Compute the gradient in the latent that moves the edges of bodies outwards.

    `weights` says by how much, on the domain. The edges are those of the level plus `widening`.
    """
    pull, window = draw.domain.raster(), draw.domain.window(found.offset)
    pull[0][window] = weights
    if widening is None and draw.networks.takes("edges", found.latent.shape, pull.shape[1:]):
        return draw.run("edges", {"latent": found.latent[None], "weights": pull})["gradient"][0]
    level = draw.domain.raster()[0]
    level[window] = found.level
    widened = found.level if widening is None else found.level + widening
    pull[0][window] *= edge_weights(FAR_PULL * widened)
    return share_gradient(draw, found.latent, pull[0], level)


def edge_weights(level: Array) -> Array:
    """Compute the slope of the smooth indicator `(1 + tanh(2 level)) / 2`, which peaks on edges."""
    return 1 - np.tanh(2 * level) ** 2


@dataclass(frozen=True)
class Response:
    """What a model draws, for some shifts of its latent's mean along one direction."""

    direction: Array
    """One number for each channel of the latent."""
    shifts: NDArray[np.float64]
    shares: NDArray[np.float64]
    """Shaped (shifts, fields): each field's share of the cells that no later field covers."""
    widenings: NDArray[np.float64]
    """Shaped (shifts, fields, `_SHARES`): the widening that gives each such share."""
    crests: NDArray[np.float64]
    """For each field, the usual level along a midline."""

    def totals(self, fields: tuple[int, ...]) -> NDArray[np.float64]:
        """Add up, for each shift, those fields' facies as a share of all cells."""
        left = np.cumprod(1 - self.shares[:, ::-1], axis=1)[:, ::-1]
        shares = self.shares * np.column_stack([left[:, 1:], np.ones(len(left))])
        return np.asarray(shares[:, list(fields)].sum(axis=1))

    def shift(self, fields: tuple[int, ...], total: Array) -> Array:
        """Find the shift that comes nearest to giving those facies that share in all."""
        totals = np.maximum.accumulate(self.totals(fields))
        if np.ptp(totals) <= _LEAST_EFFECT:
            return np.zeros(total.shape, np.float32)
        return np.asarray(np.interp(total, totals, self.shifts), np.float32)

    def share(self, field: int, shift: Array) -> Array:
        """Look up a field's share of the uncovered cells, at a shift and with no widening."""
        return np.interp(shift, self.shifts, self.shares[:, field]).astype(np.float32)

    def widening(self, field: int, shift: Array, share: Array) -> Array:
        """Look up the widening that gives a field that share of the uncovered cells, at a shift."""
        from scipy.ndimage import map_coordinates

        row = np.interp(shift, self.shifts, np.arange(len(self.shifts)))
        at = np.broadcast_arrays(row, share * (len(_SHARES) - 1))
        found = map_coordinates(self.widenings[:, field], at, np.float32, order=1, mode="nearest")
        return np.asarray(found.clip(NO_BODIES, WIDEST))


def response(draw: Draw, fields: tuple[int, ...], manifest: Manifest) -> Response:
    """Measure the response along the model's trend or range, or else where those fields grow.

    It depends on the model alone, so the same widths come back when an ensemble is decoded. `draw`
    must have no shifts.
    """
    name = f"response of {fields}, trend {bool(manifest.trend)}, range {manifest.learned_range}"
    return Response(*draw.measured(name, lambda: astuple(_measured(draw, fields, manifest))))


def _measured(draw: Draw, fields: tuple[int, ...], manifest: Manifest) -> Response:
    layout, rng = draw.domain.layout, np.random.default_rng(0)
    if isinstance(layout, GridLayout):
        sides = np.multiply(_PILOT_SPANS[layout.axes], layout.span)
        shape, count = layout.latent_shape(tuple(sides.clip(0, _MOST_PILOT_SIDE[layout.axes]))), 1
    else:
        shape, count = layout.latent, _PILOT_IMAGES
    latents = rng.standard_normal((count, *shape), np.float32)
    direction, shifts = np.zeros(shape[0], np.float32), np.zeros(1)
    if manifest.trend is not None:
        # The latent's last channel holds the trend, from -1 to 1, and no noise.
        latents[:, -1], direction[-1], shifts = 0, 1, np.linspace(-1, 1, 5)
    elif manifest.learned_range:
        # That channel's mean sets the net-to-gross. The gradient would leave what was trained.
        direction[-1], shifts = 1, np.linspace(-1, 1, 5) * _LONGEST_LEARNED_SHIFT
    elif isinstance(layout, GridLayout):
        # The direction is the gradient of those facies' share, summed over the latent's points.
        level = draw.generate(latents[0])
        pull = edge_weights(level)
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
            if not (uncovered := index <= field + 1).any():
                continue
            shares[row, field] = np.mean(level[uncovered] > 0)
            if field in fields:
                # Sorting first is many times quicker than selecting each quantile.
                depths = np.sort(relative_depth(level, layout.metric)[uncovered])
                widenings[row, field] = -np.quantile(depths, 1 - _SHARES)
                # The level is nearly uniform between an edge and a midline.
                crests[row, field] = 2 * level[level > 0].mean() if level.max() > 0 else 0
    widenings[..., 0] = NO_BODIES
    return Response(direction, shifts, shares, widenings, crests.mean(axis=0))
