"""Training batches: random crops of the targets of one plane's images."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lithogen.errors import InputError
from lithogen.models import targets
from lithogen.networks.levelset import NORMAL
from train.data.planes import Image, TrainingData, in_plane, known
from train.gan.plan import Plan
from train.gan.presets import Preset, Published

_COPIES, _COPIED_CELLS = 100, 8_000_000
_WARP_CELLS, _WARP_SPACING = 1.0, 36
"""At the usual scale."""
_GENTLE = 0.55
"""The share of the denoising that is left where a loss holds the variogram."""
_MOST_VOLUME_CELLS = 100_000_000
_FEW_WHOLE, _MOST_MISSING = 0.1, 0.15
"""If under the first share of the crops miss no cell, those that miss up to the second count."""


def patches_by_plane(
    data: TrainingData, preset: Preset | Published, plan: Plan, seed: int
) -> dict[str, "Patches"]:
    """A layered generator learns the distance to a boundary in 3D, where there are volumes."""
    solid = []
    fits = 0 < sum(volume.size for volume in data.volumes) <= _MOST_VOLUME_CELLS
    if isinstance(preset, Preset) and preset.layers and data.facies and fits and not plan.scarce:
        for at, volume in enumerate(data.volumes):
            target = targets.volume_level_sets(
                volume, data.fields, plan.scale, preset.smoothing, preset.sharpness
            )
            if data.volume_trends:
                trend = data.scaled(data.volume_trends[at])
                target = np.concatenate([target, trend[None]], dtype=target.dtype)
            solid.append(_masked_like(target, volume))
    return {plane: Patches(data, plane, preset, plan, seed, solid) for plane in data.planes}


class Patches:
    """Crops that avoid missing cells. Scarce images are first copied, each gently warped.

    With `solid`, the targets of whole volumes, the crops are cut from those.
    """

    def __init__(
        self,
        data: TrainingData,
        plane: str,
        preset: Preset | Published,
        plan: Plan,
        seed: int,
        solid: Sequence[Image] = (),
    ) -> None:
        self._size = np.array(in_plane(plan.crop, plane))
        self._mirrored = [] if not data.mirror else [-2, -1] if plane == "xy" else [-1]
        order = (1 + NORMAL[plane], *(axis for axis in range(4) if axis != 1 + NORMAL[plane]))
        images = [cut for volume in solid for cut in volume.transpose(order)]
        images = images or _targets(data, plane, preset, plan, seed)
        corners = [_corners(image, self._size) for image in images]
        usable = [k for k, found in enumerate(corners) if found is None or len(found)]
        if not usable:
            raise InputError(
                f"{data.source} has no window of {self._size[1]} x {self._size[0]} cells with "
                f"under {_MOST_MISSING:.0%} missing data in wide gaps. Fill those gaps, or give a "
                "larger image."
            )
        self._corners = [corners[k] for k in usable]
        self._targets = [images[k].data for k in usable]
        areas = np.cumsum([known(images[k]).sum() for k in usable])
        self._ends = areas / areas[-1]

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.float32]:
        """Crops shaped (count, fields, rows, columns). A trend follows the last field."""
        crops, size = [], self._size
        for pick in np.searchsorted(self._ends, rng.random(count)):
            target, corners = self._targets[pick], self._corners[pick]
            if corners is None:
                spare = target.shape[1:] - size
                # Drawn past the border and pulled back, or border cells would seldom be seen.
                y, x = rng.integers(-size // 4, spare + size // 4 + 1).clip(0, spare)
            else:
                y, x = corners[rng.integers(len(corners))]
            flips = tuple(axis for axis in self._mirrored if rng.random() < 0.5)
            crops.append(np.flip(target[:, y : y + size[0], x : x + size[1]], flips))
        return np.stack(crops, dtype=np.float32)


def _targets(
    data: TrainingData, plane: str, preset: Preset | Published, plan: Plan, seed: int
) -> list[Image]:
    """Of each image in the plane. Missing cells are masked, and hold their neighbours' values."""
    images, scale = list(data.planes[plane]), in_plane(plan.scale, plane)
    if data.bands:
        strength = _GENTLE if isinstance(preset, Preset) and preset.matching else 1.0
        images = [
            _masked_like(targets.brightness(one, data.bands, strength), one) for one in images
        ]
    trends = [data.scaled(trend)[None] for trend in data.trends.get(plane, ())]
    sources = list(range(len(images)))
    if plan.scarce:
        rng = np.random.default_rng(seed)
        sources *= np.clip(_COPIED_CELLS // sum(image.size for image in images), 1, _COPIES)
        images = [_warped(images[k], scale, rng) for k in sources]
    made = []
    for source, image in zip(sources, images, strict=True):
        if data.bands:
            target = image.data
        elif isinstance(preset, Published):
            target = targets.indicators(image, data.fields)
        else:
            target = targets.level_sets(
                image, data.fields, scale, preset.smoothing, preset.sharpness
            )
        made.append(_masked_like(np.concatenate([target, *trends[source : source + 1]]), image))
    if trends:
        # A critic judges the trend at a patch's centre, so the borders must come to lie there too.
        rim = [(0, 0), *((cells // 2,) * 2 for cells in in_plane(plan.crop, plane))]
        pairs = (
            [np.pad(part, rim, "symmetric") for part in (one.data, np.ma.getmaskarray(one))]
            for one in made
        )
        made = [np.ma.masked_array(values, mask) for values, mask in pairs]
    return made


def _masked_like(values: NDArray[np.floating], image: Image) -> Image:
    present = known(image)
    return np.ma.masked_array(
        values, np.ma.nomask if present.all() else np.broadcast_to(~present, values.shape)
    )


def _corners(image: Image, size: NDArray[np.integer]) -> NDArray[np.int32] | None:
    """The first cells of the crops that may be drawn, or None if the image misses no data."""
    if (present := known(image)).all():
        return None
    share = ndimage.uniform_filter(1.0 * present, size, origin=-(size // 2))
    missing = 1 - share[: len(share) - size[0] + 1, : share.shape[1] - size[1] + 1]
    whole, most = missing < 1e-9, missing < _MOST_MISSING
    return np.argwhere(whole if whole.sum() >= _FEW_WHOLE * most.sum() else most).astype(np.int32)


def _warped(image: Image, scale: tuple[int, int], rng: np.random.Generator) -> Image:
    shape = np.array(image.shape[1:])
    knots = np.maximum(4 * shape // (_WARP_SPACING * np.array(scale)) + 1, 2)
    shifts = [ndimage.zoom(rng.normal(0, _WARP_CELLS * s / 4, knots), shape / knots) for s in scale]
    # Nearest cells, not interpolation: the image's own edge texture has to survive.
    cells = np.arange(shape.prod()).reshape(shape)
    sources = ndimage.map_coordinates(
        cells, np.indices(cells.shape) + shifts, order=0, mode="reflect"
    )
    return image.reshape(len(image), -1)[:, sources]
