"""Counts of broken bodies of one facies. Cells outside `active` count as beyond the border."""

import numpy as np
import scipy  # Its packages load when they are first used.
from numpy.typing import NDArray

_BORDER = 6


def islands(channel: NDArray[np.bool_], active: NDArray[np.bool_] | None = None) -> int:
    """The number of channel bodies, joined across corners too, that do not touch the border."""
    inside = channel if active is None else channel & active
    labels, count = scipy.ndimage.label(inside, np.ones((3,) * channel.ndim))
    rim = np.ones(channel.shape, bool)
    rim[(slice(1, -1),) * channel.ndim] = False
    if active is not None:
        rim |= scipy.ndimage.maximum_filter(~active, 3)
    return int(count - np.count_nonzero(np.unique(labels[rim])))


def dead_ends(channel: NDArray[np.bool_], active: NDArray[np.bool_] | None = None) -> int:
    """The number of skeleton end points more than 6 cells from the border of a 2D map.

    The map is first padded with its edge values, so a channel that leaves it does not end there.
    """
    from skimage.morphology import skeletonize

    far = np.ones(channel.shape, bool)
    if active is not None:
        channel = channel[tuple(scipy.ndimage.distance_transform_edt(~active, None, False, True))]
        far = scipy.ndimage.minimum_filter(active, 2 * _BORDER + 1)
    pad = 2 * _BORDER
    skeleton = skeletonize(np.pad(channel, pad, mode="edge"))
    neighbours = scipy.ndimage.convolve(skeleton.astype(np.uint8), np.ones((3, 3), np.uint8))
    ends = (skeleton & (neighbours == 2))[pad:-pad, pad:-pad] & far
    return int(np.count_nonzero(ends[_BORDER:-_BORDER, _BORDER:-_BORDER]))


def broken_ends(channel: NDArray[np.bool_], active: NDArray[np.bool_] | None = None) -> int:
    """Islands, and on a map dead ends too."""
    return islands(channel, active) + (dead_ends(channel, active) if channel.ndim == 2 else 0)


def lone_cells(facies: NDArray[np.generic]) -> NDArray[np.bool_]:
    """Marks each cell whose facies differs from that of all its side neighbours."""
    padded = np.pad(facies, 1, mode="reflect")
    inner = (slice(1, -1),) * facies.ndim
    lone = np.ones(facies.shape, bool)
    for axis in np.flatnonzero(np.array(facies.shape) > 1):
        for shift in (-1, 1):
            lone &= np.roll(padded, shift, axis)[inner] != facies
    return lone
