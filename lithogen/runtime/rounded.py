"""The descent's generator in bytes, on the CPU, which multiplies them four times as fast as floats.

It only steers the search: the realization itself is generated afterwards, in floats. Activations
and gradients stay bytes from layer to layer. Each channel has a fixed unit, which `Units` measures
once for a model, and which is folded into the weights.

The coarse layers, most of whose points the wells depend on, are whole convolutions. The fine ones
are computed around the wells only, as `lithogen.runtime.sparse` explains. Their gradient is
gathered in the same way as their values, by the same kernels read backwards.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lithogen.models import GridLayout
from lithogen.models.layers import Layer
from lithogen.runtime import loop
from lithogen.runtime.builder import INT, Graph, Value
from lithogen.runtime.cache import remembered
from lithogen.runtime.graphs import SPARSE_DATA_ROWS, Array
from lithogen.runtime.sparse import Reads

_ZERO = np.uint8(128)
"""The byte that stands for zero, wherever numbers have either sign."""
_REACH = 127
"""The most units that a byte has on either side of that."""
_MOST_WEIGHT = 63
"""A rounded weight has a bit to spare, so that no processor's sum of two products overflows."""
_SLOPE_STEPS = 5
"""An activation's slope is rounded to this part of 1."""
_POINTS_A_PULL = 4
"""Gradients are measured with a well that pulls under one of so many latent points."""
_VALUE_ROOM = 1.4
"""A byte holds this many times the largest activation that was measured."""
_GRADIENT_ROOM = 1.0
"""The same for gradients, which add up where many wells pull one way."""
_UNITS_AN_OCTAVE = 8
"""Units are rounded to so many steps, so that they do not depend on how NumPy adds."""
_LANES = 16
"""A convolution is several times quicker if its channels out are a multiple of this."""
_CONTRIB = "com.microsoft"


@dataclass(frozen=True)
class Units:
    """What one step of a byte is worth in each channel: of the latent, and then of each layer."""

    values: list[Array]
    """Before the activation."""
    gradients: list[Array]
    """For wells whose shortfall is 1."""

    @classmethod
    def of(cls, layers: Sequence[Layer], layout: GridLayout, files: Mapping[str, str]) -> "Units":
        """Measure a model, unless the cache has done so. `files` has its checksums."""
        description = {"files": dict(files), "layout": repr(layout)}
        units = remembered(description, lambda: _measured_units(layers, layout))
        return cls(units[: len(layers)], units[len(layers) :])


def _measured_units(layers: Sequence[Layer], layout: GridLayout) -> list[Array]:
    """Take a small latent forwards, and the pull of some random wells backwards."""
    rng = np.random.default_rng(0)
    channels, *points = layout.latent_shape((1,) * layout.axes)
    sums = [active := rng.standard_normal((*points, channels), np.float32)]
    for layer in layers:
        sums.append(layer.applied(active))
        active = np.maximum(sums[-1], layer.slope * sums[-1])
    pull = np.zeros_like(active)
    count = max(1, pull[..., 0].size // (_POINTS_A_PULL * math.prod(layout.stride)))
    pull.flat[rng.integers(pull.size, size=count)] = rng.choice([-1, 1], count)
    gradients = [pull]
    for layer, own in zip(layers[::-1], sums[::-1], strict=False):
        gradients.append(layer.pulled_back(np.where(own > 0, 1, layer.slope) * gradients[-1]))
    return [
        *(_unit(one, _VALUE_ROOM) for one in sums[:-1]),
        *(_unit(one, _GRADIENT_ROOM) for one in gradients[:0:-1]),
        np.full(layout.fields, 1 / _REACH, np.float32),
    ]


def _unit(numbers: Array, room: float) -> Array:
    """Give each channel a unit in step with its size, so that the largest number just fits."""
    rows = numbers.reshape(-1, numbers.shape[-1])
    sizes = np.sqrt(np.square(rows).mean(axis=0)) + 1e-12
    units = sizes * max((np.abs(rows) / sizes).max(), 1) * room / _REACH
    return np.exp2(np.round(np.log2(units) * _UNITS_AN_OCTAVE) / _UNITS_AN_OCTAVE, dtype="f4")


def descent_graph(layers: Sequence[Layer], layout: GridLayout, units: Units, whole: int) -> bytes:
    """Write the descent of one realization, whose first layers are `whole` convolutions."""
    graph = Graph()
    inputs = loop.declared(graph, layout, SPARSE_DATA_ROWS)
    return loop.descent(graph, inputs, layout, _Rounded(inputs["latent"], layers, units, whole))


def graph_inputs(reads: Reads, layers: Sequence[Layer]) -> dict[str, Any]:
    """Make the inputs that the graph has besides those of any descent.

    `feeds_N` turns `reads_N` around: for each row that layer N reads, it has the block which reads
    that row through each tap. `places` does so for `picked`. Where there is none, they give the row
    after the last, which holds zeros.
    """
    count = len(reads.picked)
    places = np.full(reads.blocks, count)
    places[reads.picked] = np.arange(count)
    inputs = {"picked": reads.picked, "places": places, "last": reads.last}
    for at, rows in enumerate(reads.rows, reads.whole):
        blocks, taps = rows.shape
        feeds = np.full((count * (math.prod(layers[at - 1].factors) if at else 1), taps), blocks)
        feeds[rows, np.arange(taps)] = np.arange(blocks)[:, None]
        inputs[f"reads_{at}"], inputs[f"feeds_{at}"], count = rows, feeds, blocks
    return inputs


class _Rounded:
    """The generator as a `loop.Network`. Its tensors have their channels last."""

    data_rows = SPARSE_DATA_ROWS
    is_batched = False

    def __init__(self, latent: Value, layers: Sequence[Layer], units: Units, whole: int) -> None:
        self._graph = graph = latent.graph
        self._layers, self._units, self._whole = layers, units, whole
        self._axes = axes = len(layers[0].kernel)
        self._picked, self._places, self._last = (
            graph.input(name, (None,), INT) for name in ("picked", "places", "last")
        )
        self._reads, self._feeds = (
            {at: graph.input(f"{name}_{at}", (None, None), INT) for at in range(whole, len(layers))}
            for name in ("reads", "feeds")
        )
        # The latent's shape, and each whole layer's as blocks, as split blocks and as points.
        sides = latent.op("Shape", start=2)
        self._shapes = [[graph.op("Concat", [1], sides, [-1], axis=0)]]
        for layer in layers[:whole]:
            blocks = sides - np.subtract(layer.kernel, 1)
            sides = blocks * layer.factors
            pairs = [[axis, axes + axis] for axis in range(axes)]
            split = blocks.op("Concat", layer.factors, axis=0).op("Gather", np.ravel(pairs))
            shapes = (graph.op("Concat", [1], one, [-1], axis=0) for one in (blocks, split, sides))
            self._shapes.append(list(shapes))

    def forward(self, latent: Value) -> Value:
        unit, zero = self._units.values[0], _ZERO
        values = latent.op("QuantizeLinear", unit, np.full(len(unit), _ZERO))
        values = values.op("Transpose", perm=[0, *range(2, 2 + self._axes), 1])
        self._sums: list[Value] = []
        for at, layer in enumerate(self._layers):
            # Its weights by tap, channel in and column, for bytes in and true values out.
            weights = layer.matrix.reshape(-1, len(unit), len(layer.block_bias)) * unit[:, None]
            if at < self._whole:
                values = self._as_points(values, at)
            else:
                values = self._gathered(values, at)
                weights = weights.reshape(1, -1, weights.shape[-1])
            if layer is self._layers[-1]:
                break
            unit = self._units.values[at + 1]
            by_column = np.tile(unit, math.prod(layer.factors))
            kernel = layer.kernel if at < self._whole else (1, 1)
            bias = layer.block_bias / by_column
            self._sums.append(_convolved(values, zero, weights / by_column, kernel, bias))
            # After the activation there is less to hold below zero, so the unit shrinks.
            finer = (1 + layer.slope) * _REACH / 255
            unit, zero = unit * finer, np.uint8(round(layer.slope * _REACH / finer))
            values = self._sums[-1].op(
                "QLinearLeakyRelu", 1.0, _ZERO, finer, zero, alpha=layer.slope, domain=_CONTRIB
            )
        whole, steps = _rounded(weights)
        others = whole[0], 1.0, steps, zero, None, layer.block_bias
        self._level = values.op("MatMulIntegerToFloat", *others, domain=_CONTRIB)
        return self._level.op("Reshape", [1, -1]).op("Gather", self._last, axis=1)

    def backward(self, pull: Value, shortfall: Value, under_points: Value) -> Value:
        size = under_points.op("ReduceMax", keepdims=0).op("Sqrt") + 1e-6
        blank = self._level.op("Size").op("Unsqueeze", [0]).op("ConstantOfShape")
        pulls = (pull * shortfall).op("Reshape", [-1])
        gradient = blank.op("ScatterElements", self._last, pulls, reduction="add")
        gradient = gradient.op("QuantizeLinear", size / float(_REACH), _ZERO)
        for at, layer in reversed(list(enumerate(self._layers))):
            columns = len(layer.block_bias)
            if at >= self._whole:
                gradient = gradient.op("Reshape", [1, -1, 1, columns])
            if layer is not self._layers[-1]:
                gradient = _through_activation(gradient, self._sums[at], layer.slope)
            # Its weights by tap, column and channel in, for bytes in and bytes out.
            before, after = self._units.gradients[at : at + 2]
            weights = layer.matrix.reshape(-1, len(before), columns).transpose(0, 2, 1) / before
            weights = weights * np.tile(after, math.prod(layer.factors))[:, None]
            if at < self._whole:
                if not at:
                    weights = np.pad(weights, [(0, 0), (0, 0), (0, -len(before) % _LANES)])
                gradient = _convolved(gradient, _ZERO, weights[::-1], layer.kernel, None)
                gradient = self._as_blocks(gradient, at)
                continue
            gradient = _or_zero(gradient, self._feeds[at], columns)
            gradient = gradient.op("Reshape", [1, -1, 1, len(weights) * columns])
            gradient = _convolved(
                gradient, _ZERO, weights.reshape(1, -1, len(before)), (1, 1), None
            )
            if at == self._whole:
                gradient = gradient.op("Reshape", [1, -1, 1, self._columns_before(at)])
                gradient = _or_zero(gradient, self._places, self._columns_before(at))
                gradient = gradient.op("Reshape", self._shapes[at][0])
        gradient = gradient.op("Transpose", perm=[0, 1 + self._axes, *range(1, 1 + self._axes)])
        unit = self._units.gradients[0]
        gradient = gradient.op("Slice", [0], [len(unit)], [1])
        return gradient.op("DequantizeLinear", size * -unit, np.full(len(unit), _ZERO))

    def _columns_before(self, at: int) -> int:
        """Count the numbers in a block of what layer `at` reads."""
        return len(self._layers[at - 1].block_bias) if at else self._layers[0].channels_in

    def _gathered(self, values: Value, at: int) -> Value:
        """Put the values under layer `at`'s kernel in one row, for each block that is needed."""
        layer = self._layers[at]
        if at == self._whole:
            values = values.op("Reshape", [-1, self._columns_before(at)]).op("Gather", self._picked)
        rows = values.op("Reshape", [-1, layer.channels_in]).op("Gather", self._reads[at])
        is_last = layer is self._layers[-1]
        return rows.op("Flatten") if is_last else rows.op("Reshape", [1, -1, 1, len(layer.matrix)])

    def _as_points(self, blocks: Value, at: int) -> Value:
        """Lay out the points in the blocks that layer `at` reads."""
        if not (at and (before := self._layers[at - 1]).upsamples):
            return blocks
        split = blocks.op("Reshape", [*[0] * (1 + self._axes), *before.factors, -1])
        return split.op("Transpose", perm=self._interleaved()).op("Reshape", self._shapes[at][2])

    def _as_blocks(self, points: Value, at: int) -> Value:
        """Undo `_as_points`."""
        if not (at and self._layers[at - 1].upsamples):
            return points
        blocks, split, _ = self._shapes[at]
        order = np.argsort(self._interleaved()).tolist()
        return points.op("Reshape", split).op("Transpose", perm=order).op("Reshape", blocks)

    def _interleaved(self) -> list[int]:
        """Order the axes so that each axis of the blocks is followed by that within a block."""
        pairs = [(1 + axis, 1 + self._axes + axis) for axis in range(self._axes)]
        return [0, *np.ravel(pairs).tolist(), 1 + 2 * self._axes]


def _convolved(
    values: Value, zero: np.uint8, weights: Array, kernel: Sequence[int], bias: Array | None
) -> Value:
    """Convolve bytes with weights shaped (taps, in, out). With no bias, the result is padded."""
    # ONNX Runtime convolves a volume at half the speed of a map, so flat kernels get a map.
    if len(kernel) == 3 and kernel[0] == 1:
        layers = _convolved(values.op("Squeeze", [0]), zero, weights, kernel[1:], bias)
        return layers.op("Unsqueeze", [0])
    if tuple(kernel[1:]) == (1, 1):
        columns = values.op("Reshape", [0, 0, -1, weights.shape[1]])
        plan = values.op("Shape", start=2, end=4)
        shape = values.graph.op("Concat", [1, -1], plan, weights.shape[2:], axis=0)
        return _convolved(columns, zero, weights, kernel[:2], bias).op("Reshape", shape)
    whole, steps = _rounded(weights)
    whole = whole.transpose(2, 1, 0).reshape(len(steps), -1, *kernel)
    others = 1.0, zero, whole, steps, np.int8(0), 1.0, _ZERO
    settings: dict[str, Any] = {"channels_last": 1, "domain": _CONTRIB}
    if bias is None:
        return values.op("QLinearConv", *others, pads=[n - 1 for n in kernel] * 2, **settings)
    return values.op("QLinearConv", *others, np.rint(bias / steps).astype(np.int32), **settings)


def _rounded(weights: Array) -> tuple[np.typing.NDArray[np.int8], Array]:
    """Round weights to whole steps, and give the step for each index of their last axis."""
    steps = np.abs(weights).max(axis=(0, 1)) / _MOST_WEIGHT + np.float32(1e-6)
    return np.rint(weights / steps).astype(np.int8), steps.astype(np.float32)


def _through_activation(gradient: Value, sums: Value, slope: float) -> Value:
    """Multiply by the activation's slope, which a clip of its input gives, in `_SLOPE_STEPS`."""
    least = round(slope * _SLOPE_STEPS)
    low = _ZERO - (_SLOPE_STEPS - least) // 2
    slopes = sums.op("Clip", low, low + _SLOPE_STEPS - least)
    others = 1.0, _ZERO, slopes, 1 / _SLOPE_STEPS, low - least, 1.0, _ZERO
    return gradient.op("QLinearMul", *others, domain=_CONTRIB)


def _or_zero(rows: Value, chosen: Value, columns: int) -> Value:
    """Gather rows, where the row after the last holds zeros."""
    padded = rows.op("Concat", np.full((1, 1, 1, columns), _ZERO), axis=1)
    return padded.op("Gather", chosen, axis=1)
