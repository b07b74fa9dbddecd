"""A descent that computes the level-set generator only where the wells need it, on the CPU.

Each layer is one matrix product, at the points that the wells' cells depend on. The gradient passes
only through the points of the wells that still pull. The products may be in 8-bit integers, since
the realization itself is generated afterwards, in floats.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lithogen.models import WEIGHTS, GridLayout, ModelFolder
from lithogen.models.layout import Shape
from lithogen.runtime import loop
from lithogen.runtime.backend import Array
from lithogen.runtime.builder import INT, Graph, Value

Rows = NDArray[np.intp]

_SLOPE, _EPSILON = 0.2, 1e-5
"""Of the leaky ReLU and the batch norm in `lithogen.networks.levelset`."""
_MOST_NUMBERS = 2**28
"""That a layer may gather."""
_MOST_WEIGHT = 63
"""With a bit to spare, no processor's sums of two products overflow, so all give the same."""


@dataclass(frozen=True)
class _Layer:
    """A plain convolution. Each of its points is a block of `factors` points of the next layer."""

    kernel: tuple[int, ...]
    factors: tuple[int, ...]
    weight: Array
    """Shaped (taps * channels in, points of a block * channels out)."""
    bias: Array

    @property
    def upsamples(self) -> bool:
        return max(self.factors) > 1

    @property
    def width(self) -> int:
        """Channels in."""
        return len(self.weight) // math.prod(self.kernel)


@dataclass(frozen=True)
class _Lattice:
    """How the points of a layer lie, for one shape of latent. All are counted flat."""

    blocks: tuple[int, ...]
    corners: Rows
    """For each block, its first point in the layer's input."""
    taps: Rows
    """From there to the others."""
    split: tuple[Rows, Rows] | None
    """`_split` of every point of its input, if the layer before it upsamples."""


class SparseGenerator:
    def __init__(self, folder: ModelFolder) -> None:
        from safetensors.numpy import load

        tensors = {k.removeprefix("generator."): v for k, v in load(folder.read(WEIGHTS)).items()}
        assert isinstance(folder.manifest.layout, GridLayout)
        self.layout, self.layers = folder.manifest.layout, list[_Layer]()
        self._lattices = lru_cache(4)(self._lattices_for)
        for stage, widths in enumerate(folder.manifest.networks["generator"]["stages"]):
            for position in range(len(widths)):
                at = 3 * len(self.layers)
                scale, shift, mean, variance = (
                    tensors[f"body.{at + 1}.{name}"]
                    for name in ("weight", "bias", "running_mean", "running_var")
                )
                gain, weight = scale / np.sqrt(variance + _EPSILON), tensors[f"body.{at}.weight"]
                upsamples = bool(stage and not position)
                self.layers.append(_layer(weight, gain, shift - mean * gain, upsamples))
        bias = tensors["head.bias"]
        self.layers.append(_layer(tensors["head.weight"], np.ones_like(bias), bias, True))

    @staticmethod
    def suits(folder: ModelFolder) -> bool:
        kind = folder.manifest.networks.get("generator", {}).get("kind")
        plain = kind == "levelset_generator" and not folder.manifest.conditioned_on
        return plain and folder.has(WEIGHTS)

    def graph(self, integers: bool) -> bytes:
        """The descent of one realization, which takes `reads` too. It gives no level."""
        graph = Graph()
        inputs = loop.declared(graph, self.layout)
        return loop.descent(graph, inputs, self.layout, _Network(graph, self.layers, integers), [])

    def reads(self, points: tuple[int, ...], field: Rows, cells: Rows) -> dict[str, Rows] | None:
        """For each layer, the rows of its input that each of its points takes, and the data's rows.

        The latent has so many `points`. None if the data depend on too many.
        """
        lattices, rows = self._lattices(points), []
        phase: Rows | int
        block, phase = _split(tuple(cells.T), lattices[-1].blocks, self.layers[-1].factors)
        for layer, lattice in zip(self.layers[::-1], lattices[::-1], strict=True):
            found, needed = _rows(block, phase, len(lattice.corners), math.prod(layer.factors))
            if len(needed) * len(layer.weight) > _MOST_NUMBERS:
                return None
            rows.append(found)
            wanted = lattice.corners[needed][:, None] + lattice.taps
            split = lattice.split
            block, phase = (wanted, 0) if split is None else (split[0][wanted], split[1][wanted])
        reads = {f"reads_{at}": one for at, one in enumerate([wanted, *rows[:0:-1]])}
        return reads | {"last": rows[0] * self.layout.fields + field}

    def _lattices_for(self, points: tuple[int, ...]) -> list[_Lattice]:
        lattices, split = [], None
        for layer in self.layers:
            blocks = tuple((np.subtract(points, layer.kernel) + 1).tolist())
            corners, taps = (
                np.ravel_multi_index(np.ix_(*map(np.arange, sides)), points).ravel()
                for sides in (blocks, layer.kernel)
            )
            lattices.append(_Lattice(blocks, corners, taps, split))
            points, split = tuple(np.multiply(blocks, layer.factors).tolist()), None
            if layer.upsamples and layer is not self.layers[-1]:
                block, phase = _split(np.ix_(*map(np.arange, points)), blocks, layer.factors)
                split = block.ravel(), phase.ravel()
        return lattices


class _Network:
    """As a `loop.Network`. The first layer and the last stay in floats: they are small."""

    def __init__(self, graph: Graph, layers: list[_Layer], integers: bool) -> None:
        self._graph, self._layers = graph, layers
        self._rounded = range(1, len(layers) - 1) if integers else range(0)
        self._reads = [
            graph.input(f"reads_{at}", (None, math.prod(layer.kernel)), INT)
            for at, layer in enumerate(layers)
        ]
        self._last = graph.input("last", (None,), INT)

    def forward(self, latent: Value) -> Value:
        self._shape = latent.op("Shape")
        values = latent.op("Reshape", [self._layers[0].width, -1]).op("Transpose")
        self._inputs, self._outputs = list[Value](), list[Value]()
        for at, (layer, reads) in enumerate(zip(self._layers, self._reads, strict=True)):
            self._inputs.append(values)
            values = self._product(at, self._inputs[-1], reads, layer.weight, layer.bias)
            if layer is not self._layers[-1]:
                values = values.op("LeakyRelu", alpha=_SLOPE)
            self._outputs.append(values)
            if layer.upsamples and layer is not self._layers[-1]:
                values = values.op("Reshape", [-1, self._layers[at + 1].width])
        return values.op("Reshape", [1, -1]).op("Gather", self._last, axis=1)

    def backward(self, pull: Value, shortfall: Value) -> Value:
        weights = (pull * shortfall).op("Neg").op("Reshape", [-1])
        blank = self._outputs[-1].op("Size").op("Unsqueeze", [0]).op("ConstantOfShape")
        flow = blank.op("ScatterElements", self._last, weights, reduction="add")
        for at, layer in reversed(list(enumerate(self._layers))):
            if layer.upsamples or layer is self._layers[-1]:
                flow = flow.op("Reshape", [-1, len(layer.bias)])
            live = flow.op("Abs").op("ReduceMax", [1], keepdims=0).op("NonZero").op("Squeeze", [0])
            flow = flow.op("Gather", live)
            if layer is not self._layers[-1]:
                flow *= (self._outputs[at].op("Gather", live) * 1e20).op("Clip", _SLOPE, 1.0)
            shares = self._product(at, flow, None, layer.weight.T, None)
            rows = self._reads[at].op("Gather", live).op("Reshape", [-1, 1])
            blank = self._inputs[at].op("Shape").op("ConstantOfShape")
            shares = shares.op("Reshape", [-1, layer.width])
            flow = blank.op("ScatterND", rows, shares, reduction="add")
        return flow.op("Transpose").op("Reshape", self._shape)

    def carried(self) -> list[Value]:
        return []

    def _product(
        self, at: int, values: Value, reads: Value | None, weight: Array, bias: Array | None
    ) -> Value:
        def gathered(rows: Value) -> Value:
            return rows if reads is None else rows.op("Gather", reads).op("Flatten")

        if at not in self._rounded:
            return gathered(values).op("Gemm", weight, *([] if bias is None else [bias]))
        whole, unit, zero = self._graph.several(3, "DynamicQuantizeLinear", values)
        units = np.abs(weight).max(axis=0) / _MOST_WEIGHT + np.float32(1e-20)
        others = np.rint(weight / units).astype(np.int8), unit, units, zero, None, bias
        return gathered(whole).op("MatMulIntegerToFloat", *others, domain="com.microsoft")


def _rows(block: Rows, phase: Rows | int, blocks: int, phases: int) -> tuple[Rows, Rows]:
    """The row of each wanted point in a layer's output, and the blocks that hold them."""
    marks = np.zeros(blocks, bool)
    marks[block] = True
    needed = marks.nonzero()[0]
    rows = np.empty(blocks, np.intp)
    rows[needed] = np.arange(0, phases * len(needed), phases)
    return rows[block] + phase, needed


def _split(places: Sequence[Rows], blocks: Shape, factors: Shape) -> tuple[Rows, Rows]:
    """The block that each point of a layer's output lies in, and its place in that block."""
    whole, rest = zip(*map(np.divmod, places, factors), strict=True)
    return np.ravel_multi_index(whole, blocks), np.ravel_multi_index(rest, factors)


def _layer(weight: Array, gain: Array, bias: Array, upsamples: bool) -> _Layer:
    """From torch's weight, with a factor on each channel out."""
    kernel, factors = weight.shape[2:], (1,) * (weight.ndim - 2)
    if upsamples:
        # Output point (factor * i + p) takes kernel tap (factor + p) of input i and tap p of i + 1.
        kernel, factors = (2,) * len(kernel), tuple(side // 2 for side in kernel)
        taps = weight.reshape(*weight.shape[:2], *(n for factor in factors for n in (2, factor)))
        halves = tuple(range(2, taps.ndim, 2))
        plain = np.flip(taps, halves).transpose(*halves, 0, *(axis + 1 for axis in halves), 1)
    else:
        plain = weight.transpose(*range(2, weight.ndim), 1, 0)
    bias = np.tile(bias, math.prod(factors)).astype(np.float32)
    return _Layer(
        kernel, factors, np.ascontiguousarray((plain * gain).reshape(-1, len(bias)), "f4"), bias
    )
