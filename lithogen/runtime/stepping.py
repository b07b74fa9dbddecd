"""The constants of a descent, which its loop in NumPy and its graph share."""

from functools import cache

import numpy as np

from lithogen.models import GridLayout, Layout
from lithogen.runtime.backend import Array

INSISTED, INSISTENCE, MOST_INSISTENCE = 0.05, 0.4, 0.5
"""At each step a datum's aim rises by the second share of its miss of the first, to the last."""
GAIN, MOMENTUM = 0.8, 0.3
_REACH, _CUT = 1.2, 5
"""The spread and the radius, in latent points, of what counts as nearby."""
_WAKING = {2: 6, 3: 3}
"""A datum rests when none is unfit within so many spans of it, by the number of axes."""


def layered(layout: Layout) -> bool:
    """Whether a body is several latent points thick, so that a log pulls on many in a column."""
    return layout.span[0] > layout.stride[0]


def trust(layout: Layout) -> tuple[float, float]:
    """The longest move of a latent point, and the share of the steps after which that is halved."""
    return (0.4, 0.2) if layered(layout) else (0.4, 0.35)


@cache
def bell() -> Array:
    """The weights of a Gaussian average over neighbouring latent points, along one axis."""
    weights = np.exp(-((np.arange(-_CUT, _CUT + 1) / _REACH) ** 2) / 2)
    return np.asarray(weights / weights.sum(), np.float32)


def box(layout: Layout) -> list[Array]:
    """Along each axis, ones over the latent points that an unfit datum keeps awake."""
    if not isinstance(layout, GridLayout):
        return []
    radii = _WAKING[layout.axes] * np.array(layout.span) // layout.stride
    return [np.ones(2 * radius + 1, np.float32) for radius in radii]
