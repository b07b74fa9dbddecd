"""`layers.safetensors`: a generator as plain convolutions, from which the CPU computes parts of it.

`export` writes it. Layer N has the tensors `N.weight`, `N.bias` and `N.slope` of a `Layer`, and
`format_version` is 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors.numpy import load, save

from lithogen.errors import ModelError
from lithogen.models.folder import ModelFolder
from lithogen.models.layout import GridLayout, Layout, Shape
from lithogen.models.manifest import WEIGHTS

LAYERS = "layers.safetensors"
_FORMAT_VERSION = 1

Floats = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Layer:
    """An unpadded convolution and a leaky ReLU.

    Each position of the kernel gives a block of `factors` points, which is how a layer upsamples.
    """

    weight: Floats
    """Shaped (*kernel, channels in, *factors, channels out)."""
    bias: Floats
    """One number for each channel out."""
    slope: float
    """The activation's slope below zero. It is 1 for a layer that has no activation."""

    @classmethod
    def of_convolution(
        cls, weight: Floats, gain: Floats, bias: Floats, slope: float, transposed: bool
    ) -> "Layer":
        """Convert a weight in torch's order of axes, with a `gain` on each channel out.

        A `transposed` convolution must be as `lithogen.networks.upsampling` makes it.
        """
        axes = weight.ndim - 2
        if transposed:
            # Output point (factor * i + p) takes tap (factor + p) of input i and tap p of i + 1.
            sides = (n for side in weight.shape[2:] for n in (2, side // 2))
            taps = weight.reshape(*weight.shape[:2], *sides)
            halves = tuple(range(2, taps.ndim, 2))
            plain = np.flip(taps, halves).transpose(*halves, 0, *(axis + 1 for axis in halves), 1)
        else:
            plain = weight.transpose(*range(2, weight.ndim), 1, 0)
            plain = plain.reshape(*plain.shape[:-1], *[1] * axes, -1)
        return cls(np.ascontiguousarray(plain * gain, np.float32), bias.astype(np.float32), slope)

    @property
    def kernel(self) -> Shape:
        return self.weight.shape[: self.weight.ndim // 2 - 1]

    @property
    def factors(self) -> Shape:
        return self.weight.shape[self.weight.ndim // 2 : -1]

    @property
    def channels_in(self) -> int:
        return self.weight.shape[len(self.kernel)]

    @property
    def channels_out(self) -> int:
        return self.weight.shape[-1]

    @property
    def upsamples(self) -> bool:
        return max(self.factors) > 1

    @cached_property
    def matrix(self) -> Floats:
        """The weight, shaped (taps * channels in, points of a block * channels out)."""
        return self.weight.reshape(-1, len(self.block_bias))

    @cached_property
    def block_bias(self) -> Floats:
        """The bias of each column of `matrix`."""
        return np.tile(self.bias, math.prod(self.factors))

    def applied(self, values: Floats) -> Floats:
        """Convolve values shaped (*points, channels), and leave out the activation."""
        axes, blocks = len(self.kernel), np.subtract(values.shape[:-1], self.kernel) + 1
        under = np.concatenate([values[window] for window in self._windows(blocks)], axis=-1)
        sums = under.reshape(-1, len(self.matrix)) @ self.matrix + self.block_bias
        paired = [one for axis in range(axes) for one in (axis, axes + axis)]
        points = sums.reshape(*blocks, *self.factors, -1).transpose(*paired, -1)
        return np.asarray(points.reshape(*blocks * self.factors, -1))

    def pulled_back(self, gradient: Floats) -> Floats:
        """Turn a gradient in the result of `applied` into one in its values."""
        axes, blocks = len(self.kernel), np.floor_divide(gradient.shape[:-1], self.factors)
        split = gradient.reshape(*np.column_stack([blocks, self.factors]).ravel(), -1)
        rows = split.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2), -1)
        by_tap = rows.reshape(-1, len(self.block_bias)).astype(np.float32) @ self.matrix.T
        by_tap = by_tap.reshape(*blocks, -1, self.channels_in)
        result = np.zeros((*(blocks + self.kernel - 1), self.channels_in), np.float32)
        for tap, window in enumerate(self._windows(blocks)):
            result[window] += by_tap[..., tap, :]
        return result

    def _windows(self, blocks: NDArray[np.intp]) -> list[tuple[slice, ...]]:
        """List, for each tap of the kernel, the points that it passes over."""
        return [tuple(map(slice, tap, tap + blocks)) for tap in np.ndindex(self.kernel)]


def layers_file(layers: Sequence[Layer]) -> bytes:
    """Return the content of the file that describes these layers."""
    tensors: dict[str, NDArray[np.generic]] = {"format_version": np.array([_FORMAT_VERSION], "i8")}
    for at, layer in enumerate(layers):
        tensors[f"{at}.weight"] = layer.weight
        tensors[f"{at}.bias"] = layer.bias
        tensors[f"{at}.slope"] = np.array([layer.slope])
    return bytes(save(tensors))


def read_layers(folder: ModelFolder) -> list[Layer]:
    """Read a model's layers. There are none unless its generator is a chain of convolutions."""
    try:
        layers = _described(folder.read(LAYERS)) if folder.has(LAYERS) else _migrated(folder)
        if layers:
            _check(layers, folder.manifest.layout)
    except (SafetensorError, LookupError, ValueError) as error:
        raise ModelError(
            f"Cannot read the generator's layers in {folder.path} ({error}). Export the model "
            "again, or upgrade lithogen."
        ) from error
    return layers


def _described(content: bytes) -> list[Layer]:
    tensors = load(content)
    if (version := tensors["format_version"].item()) != _FORMAT_VERSION:
        raise ValueError(f"they have format version {version}, not {_FORMAT_VERSION}")
    return [
        Layer(tensors[f"{at}.weight"], tensors[f"{at}.bias"], tensors[f"{at}.slope"].item())
        for at in range(sum(name.endswith(".weight") for name in tensors))
    ]


def _check(layers: Sequence[Layer], layout: Layout) -> None:
    """Raise ValueError unless the layers lead from the layout's latent to its level."""
    if not isinstance(layout, GridLayout):
        raise ValueError("a generator of one fixed size has none")
    channels, stride, trim = layout.channels, np.ones(layout.axes, int), np.zeros(layout.axes, int)
    for at, layer in enumerate(layers):
        fits = layer.weight.ndim == 2 * layout.axes + 2 and layer.channels_in == channels
        if not fits or layer.bias.shape != (layer.channels_out,):
            raise ValueError(f"layer {at} does not fit the one before it")
        channels = layer.channels_out
        stride, trim = stride * layer.factors, (trim + layer.kernel - 1) * layer.factors
    if (channels, tuple(stride), tuple(trim)) != (layout.fields, layout.stride, layout.trim):
        raise ValueError("they do not give the level that the manifest's layout describes")


# Migration. Folders that were exported before there was a layers file, such as the first bundled
# models, have only torch's weights. What follows describes those folders for good, and must not
# follow later changes to `lithogen.networks`.

_OLD_SLOPE = 0.2
"""Of every leaky ReLU."""
_OLD_EPSILON = 1e-5
"""That every batch norm adds to its variance."""


def _migrated(folder: ModelFolder) -> list[Layer]:
    """Rebuild the layers from torch's keys: (convolution, norm, activation) each, then a head."""
    generator = folder.manifest.networks.get("generator", {})
    if generator.get("kind") != "levelset_generator" or not folder.has(WEIGHTS):
        return []
    tensors = {k.removeprefix("generator."): v for k, v in load(folder.read(WEIGHTS)).items()}
    layers: list[Layer] = []
    for stage, widths in enumerate(generator["stages"]):
        for position in range(len(widths)):
            at = 3 * len(layers)
            scale, shift, mean, variance = (
                tensors[f"body.{at + 1}.{name}"]
                for name in ("weight", "bias", "running_mean", "running_var")
            )
            gain = scale / np.sqrt(variance + _OLD_EPSILON)
            weight, transposed = tensors[f"body.{at}.weight"], stage > 0 and position == 0
            layers.append(
                Layer.of_convolution(weight, gain, shift - mean * gain, _OLD_SLOPE, transposed)
            )
    weight, bias = tensors["head.weight"], tensors["head.bias"]
    return [*layers, Layer.of_convolution(weight, np.ones_like(bias), bias, 1.0, transposed=True)]
