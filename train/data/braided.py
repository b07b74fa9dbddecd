"""Braided rivers: sheets of sand with gravel bars, which leave only remnants of shale.

Each sheet is what a few intertwined channels left. Lengths are in cells. A channel is about 9 wide,
and runs four to five widths from one junction to the next, as Hundey and Ashmore (2009) measured
from a confluence to a bifurcation. The other sizes are our choice.
"""

import numpy as np

from train.data.deposits import Body, Map, Volume, course, stack, trough, wave

FACIES = ("shale", "sand", "gravel")
_SHALE = FACIES.index("shale")
_SAND = FACIES.index("sand")
_GRAVEL = FACIES.index("gravel")
NET = (_SAND, _GRAVEL)

THICKNESS = (4, 5)
"""Of the thinnest sheet and the thickest."""
CHANNELS = (3, 4)
"""The fewest and the most, side by side."""
SPACING = 15
"""Between neighbouring channels, on average."""
_SWING = 6
"""Of a channel to each side. Neighbours swing in opposition, so they meet and part around bars."""
_WAVELENGTH = (70, 90)
"""Of that swing, from one confluence to the next: the shortest and the longest."""
_LAG = 0.6
"""The standard deviation of a swing's phase, in radians, which makes the bars unequal."""
_LAG_LENGTH = 150
"""The wavelength with which that lag changes."""
_WANDER = 2
"""The standard deviation of a channel's irregular part."""
_WANDER_LENGTH = 90
"""Its wavelength."""
_BEND = 6
"""The standard deviation of the whole sheet's sideways swing."""
_BEND_LENGTH = 170
"""Its wavelength."""
_SCATTER = 0.2
"""The standard deviation of a sheet's heading, in radians from x."""
_BANK = 8
"""From the middle of an outermost channel to the sheet's edge."""
_REACH = 70
"""No part of a sheet is further from its straight line."""
_SCOUR = 0.5
"""A confluence is deeper by this share of the thickness, and so breaches the shale below."""
_SCOUR_RADIUS = 9
"""That deepening fades over this distance from the second-nearest channel."""
_FLOOR = 3
"""From the middle of a channel to the foot of a bar."""
_FLANK = 2
"""From there to the bar's flat top."""
_CAP = 1
"""The sand on top of a bar."""
_MUD_DEPTH = 2
"""Of the mud in the abandoned reaches of one channel, which are half of its length."""
_MUD_HALF_WIDTH = 6.5
"""It laps onto the bars."""
_MUD_LENGTH = 130
"""From one abandoned reach to the next."""
_MUD_TAPER = 0.6
"""A reach has its full width where a wave whose variance is 1 exceeds this."""
_COMPENSATION = 10.0
"""Strong, since a river avulses to the low ground between older sheets."""


def volume(rng: np.random.Generator, shape: tuple[int, ...], net_to_gross: float) -> Volume:
    """Draw a volume with that share of sand and gravel. The codes index `FACIES`."""
    return stack(sheet, NET, rng, shape, net_to_gross, _COMPENSATION)


def sheet(rng: np.random.Generator, shape: tuple[int, ...]) -> Body:
    """Draw one sheet: gravel bars between channels of sand, and mud where one was abandoned."""
    along, left = course(rng, shape, rng.normal(0, _SCATTER), _REACH)
    left = left - _BEND * wave(rng, along, _BEND_LENGTH)
    count = int(rng.integers(*CHANNELS, endpoint=True))
    thickness = int(rng.integers(*THICKNESS, endpoint=True))
    offsets = _braid(rng, along, left, count)

    outside = np.maximum(offsets.min(axis=0), -offsets.max(axis=0)).clip(min=0)
    up_the_bar = (np.abs(offsets).min(axis=0) - _FLOOR).clip(min=0) / _FLANK
    bar_top = np.where(outside > 0, np.inf, _CAP + thickness * trough(up_the_bar, 1))

    abandoned = wave(rng, along, _MUD_LENGTH).clip(np.finfo(float).eps, _MUD_TAPER) / _MUD_TAPER
    inner = offsets[rng.integers(1, count - 1)]
    mud = _MUD_DEPTH * trough(inner / (_MUD_HALF_WIDTH * np.sqrt(abandoned)), 8)
    confluence = trough(np.sort(np.abs(offsets), axis=0)[1] / _SCOUR_RADIUS, 2)
    depth = thickness * (1 + _SCOUR * confluence) * trough(outside / _BANK, 4)
    return Body(_SAND, depth, [(_GRAVEL, bar_top, thickness), (_SHALE, 0, mud)])


def _braid(rng: np.random.Generator, along: Map, left: Map, count: int) -> Map:
    """Give each cell's distance to the left of each channel, along a new first axis."""
    phase = 2 * np.pi * along / rng.uniform(*_WAVELENGTH) + rng.uniform(0, 2 * np.pi)
    offsets = []
    for channel in range(count):
        swing = _SWING * np.sin(phase + np.pi * channel + _LAG * wave(rng, along, _LAG_LENGTH))
        wander = _WANDER * wave(rng, along, _WANDER_LENGTH)
        offsets.append(left - SPACING * (channel - (count - 1) / 2) - swing - wander)
    return np.array(offsets)
