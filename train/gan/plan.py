"""Fitting a preset to the data: each axis's stride, and the size of the crops."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lithogen.errors import InputError
from lithogen.networks.levelset import patch_points
from lithogen.statistics.two_point import variogram
from train.data.planes import PLANES, Image, TrainingData, in_plane, known
from train.gan.presets import Preset, Published

_THIN, _THICK = {2: 6.0, 3: 8.0}, 32.0
"""Bodies shorter than the first get half the usual stride, and longer than the second twice it.

The first is by the number of axes: at the usual stride, volumes draw beds of 6 cells too thick.
"""
_NARROW = (6.5, 16.0)
"""For a map: `narrow_runs` under these get 2 and 4 cells a point, else 8."""
_THIN_BEDS, _BEYOND_LAYERS, _ORDER = 4.5, range(14, 33, 2), 0.2
"""Cells; lags in z; and the share of the sill by which the variogram strays from it at those."""
_BEDS = (8.0, 24.0)
"""For a layered generator: main bodies thinner than these get 1 and 2 layers a point, else 4."""
_CROPS, _CROPS_OF_VALUES = (4, 60), (12, 30)
"""A stride is halved until the images have the area of so many crops, and up to so many they are
scarce. Fine texture gains more from a short stride, and loses more to a scarce image's blur."""
_RARE = 0.02
_MEASURED_IMAGES = 100
BLUR = 2
"""Cells that a scarce image's blur takes from each axis of a crop."""


@dataclass(frozen=True)
class Plan:
    """Sizes are in cells, for each axis in array order."""

    scale: tuple[int, ...]
    crop: tuple[int, ...]
    scarce: bool = False
    """Whether there is so little data that a critic would learn it by heart."""


def plan(data: TrainingData, preset: Preset | Published) -> Plan:
    """Raises InputError if the data are too small, or do not suit the preset."""
    if isinstance(preset, Published):
        if len(preset.field) != data.axes:
            raise InputError(
                f"The {preset.networks} preset is {len(preset.field)}D, and the training data are "
                f"{data.axes}D. Choose another preset, or leave it out."
            )
        _check_sides(data, preset.field)
        return Plan((4,) * data.axes, preset.field)
    if preset.layers and data.axes == 2:
        raise InputError("The layered preset is for 3D data. Choose another, or leave it out.")
    finest, patch = 2 if data.axes == 2 else 1, patch_points(preset.critic_strides)
    _check_sides(data, (patch * finest + BLUR,) * data.axes)
    sides = np.array(_shortest_sides(data))
    lengths = np.array(body_lengths(data, main=bool(preset.layers)))
    thin = _THIN[2 if preset.layers else data.axes]
    # A continuous image has fine texture however large its bodies are.
    scale = np.select([lengths < thin, lengths < _THICK], [2, 4], 8 if data.facies else 4)
    if preset.matching and data.facies and data.axes == 2:
        scale = 2 ** (1 + np.searchsorted(_NARROW, narrow_runs(data)))
    points, patches = np.full(data.axes, preset.crop), np.full(data.axes, patch)
    if preset.layers:
        scale[0], points[0] = 2 ** np.searchsorted(_BEDS, lengths[0]), preset.layers
        patches[1:] = patch_points(preset.map_strides)
    while (tight := (scale > finest) & (patches * scale + BLUR > sides)).any():
        scale[tight] //= 2
    least, plenty = _CROPS_OF_VALUES if data.bands and preset.matching else _CROPS
    while _crops(data, points * scale) < least and scale.max() > 2:
        scale[scale == scale.max()] //= 2
    crop = np.minimum(points * scale, sides)
    scarce = bool(_crops(data, crop) < plenty)
    return Plan(tuple(scale.tolist()), tuple(crop.tolist()), scarce)


def body_lengths(data: TrainingData, main: bool = False) -> list[float]:
    """Along each axis, the mean unbroken run of the facies that has the shortest.

    It is the range of a variogram that rises as it does at the origin. A continuous image is split
    at its mean. With `main`, only the two commonest facies count, and not thin rims or drapes.
    """
    shares = [facies.proportion for facies in data.facies] or [0.5, 0.5]
    counted = np.argsort(shares)[-2:] if main else range(len(shares))
    lengths: list[list[float]] = [[] for _ in range(data.axes)]
    for plane, images in data.planes.items():
        bodies = [_bodies(data, image) for image in images[:_MEASURED_IMAGES]]
        for position in counted:
            marks = [(one == position, known(i)) for one, i in zip(bodies, images, strict=False)]
            share = np.mean([present[active].mean() for present, active in marks])
            for local, axis in enumerate(PLANES[plane] if share > _RARE * (not main) else ()):
                rise = np.nanmean([variogram(m[0], local, [1], m[1]) for m in marks])
                lengths[axis].append(float(share / max(rise, 1e-9)))
    return [min(along) for along in lengths]


def suits_layers(data: TrainingData) -> bool:
    """Whether the layered generator should learn a 3D geology.

    It alone keeps thin beds, but it sees only a dozen layers. Thicker bodies are better off
    without it if they keep an order beyond that, as folds do, or are known only from sections.
    """
    if body_lengths(data, main=True)[0] < _THIN_BEDS:
        return True
    if not data.volumes:
        return False
    bodies = _bodies(data, data.volumes[0])
    commonest = bodies == np.bincount(bodies[known(data.volumes[0])]).argmax()
    lags = [lag for lag in _BEYOND_LAYERS if lag <= len(bodies) // 3]
    halves = variogram(commonest, 0, lags, known(data.volumes[0]))
    sill = commonest[known(data.volumes[0])].var()
    return not (np.abs(halves - sill) > _ORDER * sill).any()


def narrow_runs(data: TrainingData) -> list[float]:
    """Along each axis of a map, the lower quartile of the unbroken runs, in the narrowest facies.

    A few wide bodies raise the mean run, though it is thin channels that hold the map together.
    """
    images, quartiles = data.planes["xy"][:_MEASURED_IMAGES], []
    common = [at for at, facies in enumerate(data.facies) if facies.proportion > _RARE]
    for axis in (0, 1):
        runs = [
            np.hstack([_runs((image[0] == at).filled(False), axis) for image in images])
            for at in common
        ]
        quartiles.append(min(float(np.quantile(one, 0.25)) for one in runs if len(one)))
    return quartiles


def _runs(present: np.typing.NDArray[np.bool_], axis: int) -> np.typing.NDArray[np.intp]:
    ends = np.flatnonzero(np.diff(present.swapaxes(axis, 1), prepend=False, append=False))
    return ends[1::2] - ends[::2]


def _bodies(data: TrainingData, image: Image) -> np.typing.NDArray[np.integer]:
    if data.facies:
        return image.data[0]
    brightness = image.mean(axis=0)
    return (ndimage.gaussian_filter((brightness - brightness.mean()).filled(0), 1) > 0).astype(int)


def _crops(data: TrainingData, crop: np.typing.NDArray[np.integer]) -> float:
    """The area of the plane that has least, in crops."""
    return min(
        sum(int(known(image).sum()) for image in images) / np.prod(in_plane(crop.tolist(), plane))
        for plane, images in data.planes.items()
    )


def _shortest_sides(data: TrainingData) -> list[int]:
    sides: list[list[int]] = [[] for _ in range(data.axes)]
    for plane, images in data.planes.items():
        for local, axis in enumerate(PLANES[plane]):
            sides[axis] += [image.shape[1 + local] for image in images]
    return list(map(min, sides))


def _check_sides(data: TrainingData, least: tuple[int, ...]) -> None:
    for name, side, needed in zip("xyz", _shortest_sides(data)[::-1], least[::-1], strict=False):
        if side < needed:
            raise InputError(
                f"An image of {data.source} has {side} cells along {name}, and training needs at "
                f"least {needed}. Give a larger image."
            )
