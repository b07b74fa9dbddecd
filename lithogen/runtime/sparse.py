"""A descent that computes the level-set generator only where the wells need it, on the CPU.

Each layer is one matrix product, at the points that the wells' cells depend on. The gradient passes
only through the points of the wells that still pull. The products may be in 8-bit integers, since
the realization itself is generated afterwards, in floats.

A layer's values are a matrix with a row a point. The layer gathers the rows under its kernel for
each block that is needed, and multiplies them by its weights. That gives all the points of the
block, each of which becomes a row for the next layer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lithogen.models import GridLayout, Layout
from lithogen.models.layers import Layer
from lithogen.models.layout import Shape
from lithogen.runtime import loop
from lithogen.runtime.builder import INT, Graph, Value
from lithogen.runtime.graphs import SPARSE_DATA_ROWS, Array

Rows = NDArray[np.intp]

_MOST_NUMBERS = 2**28
"""That one layer may gather, which is 1 GB. With more data the descent goes tile by tile."""
_MOST_WEIGHT = 63
"""A rounded weight has a bit to spare, so that no processor's sum of two products overflows."""
_STEEP = 1e20
"""Times this, any positive activation is above 1. A clip then gives the activation's slope."""


@dataclass(frozen=True)
class _Lattice:
    """How the points of a layer lie, for one shape of latent. All are numbered flat."""

    blocks: Shape
    """How many blocks of output the layer has along each axis."""
    corners: Rows
    """For each block, its first point in the layer's input."""
    taps: Rows
    """The steps from there to every point under the kernel."""
    sources: tuple[Rows, Rows] | None
    """For each point of its input, its block and its place in that block in the layer before.

    None if that layer does not upsample, so that its blocks are single points.
    """


class SparseGenerator:
    """Makes the sparse descent's graph for a model, and that graph's inputs for a task."""

    def __init__(self, layers: Sequence[Layer], layout: Layout) -> None:
        assert isinstance(layout, GridLayout)
        self._layers, self._layout = layers, layout
        self._lattices = lru_cache(4)(self._lattices_for)

    def graph(self, integers: bool) -> bytes:
        """Write the descent of one realization, with or without rounding to 8-bit integers."""
        graph = Graph()
        inputs = loop.declared(graph, self._layout, SPARSE_DATA_ROWS)
        return loop.descent(graph, inputs, self._layout, _Sparse(graph, self._layers, integers))

    def inputs(self, latent: Shape, field: Rows, cells: Rows) -> dict[str, Any] | None:
        """Make the graph's inputs, or return None if the data depend on too many points.

        Besides those of any descent, `reads_N` has the rows that each block of layer N gathers,
        and `last` has each datum's place in the last layer's output. They are found backwards: the
        data need some blocks of the last layer, these need some of the layer before, and so on.
        """
        lattices = self._lattices(latent[1:])
        place: Rows | int
        block, place = _in_blocks(tuple(cells.T), lattices[-1].blocks, self._layers[-1].factors)
        rows_by_layer = []
        for layer, lattice in zip(self._layers[::-1], lattices[::-1], strict=True):
            rows, needed = _rows(block, place, len(lattice.corners), math.prod(layer.factors))
            if len(needed) * len(layer.matrix) > _MOST_NUMBERS:
                return None
            rows_by_layer.append(rows)
            wanted = lattice.corners[needed][:, None] + lattice.taps
            if lattice.sources is None:
                block, place = wanted, 0
            else:
                block, place = (source[wanted] for source in lattice.sources)
        data_rows, *between = rows_by_layer
        reads = {f"reads_{at}": rows for at, rows in enumerate([wanted, *between[::-1]])}
        last = data_rows * self._layout.fields + field
        return {**reads, "last": last}

    def _lattices_for(self, points: Shape) -> list[_Lattice]:
        lattices, sources = [], None
        for layer in self._layers:
            blocks = tuple((np.subtract(points, layer.kernel) + 1).tolist())
            corners, taps = (
                np.ravel_multi_index(np.ix_(*map(np.arange, sides)), points).ravel()
                for sides in (blocks, layer.kernel)
            )
            lattices.append(_Lattice(blocks, corners, taps, sources))
            points, sources = tuple(np.multiply(blocks, layer.factors).tolist()), None
            if layer.upsamples and layer is not self._layers[-1]:
                block, place = _in_blocks(np.ix_(*map(np.arange, points)), blocks, layer.factors)
                sources = block.ravel(), place.ravel()
        return lattices


class _Sparse:
    """The generator as a `loop.Network`. Its first and last layers are small, and stay floats."""

    data_rows = SPARSE_DATA_ROWS
    is_batched = False

    def __init__(self, graph: Graph, layers: Sequence[Layer], integers: bool) -> None:
        self._graph, self._layers = graph, layers
        self._rounded = range(1, len(layers) - 1) if integers else range(0)
        self._reads = [
            graph.input(f"reads_{at}", (None, math.prod(layer.kernel)), INT)
            for at, layer in enumerate(layers)
        ]
        self._last = graph.input("last", (None,), INT)

    def forward(self, latent: Value) -> Value:
        self._shape = latent.op("Shape")
        values = latent.op("Reshape", [self._layers[0].channels_in, -1]).op("Transpose")
        self._inputs, self._outputs = list[Value](), list[Value]()
        for at, (layer, reads) in enumerate(zip(self._layers, self._reads, strict=True)):
            self._inputs.append(values)
            values = self._product(at, values, reads, layer.matrix, layer.block_bias)
            if layer.slope != 1:
                values = values.op("LeakyRelu", alpha=layer.slope)
            self._outputs.append(values)
            if layer.upsamples and layer is not self._layers[-1]:
                values = values.op("Reshape", [-1, layer.channels_out])
        return values.op("Reshape", [1, -1]).op("Gather", self._last, axis=1)

    def backward(self, pull: Value, shortfall: Value) -> Value:
        weights = (pull * shortfall).op("Neg").op("Reshape", [-1])
        blank = self._outputs[-1].op("Size").op("Unsqueeze", [0]).op("ConstantOfShape")
        gradient = blank.op("ScatterElements", self._last, weights, reduction="add")
        for at, layer in reversed(list(enumerate(self._layers))):
            if layer.upsamples or layer is self._layers[-1]:
                gradient = gradient.op("Reshape", [-1, len(layer.block_bias)])
            # Only the blocks that have a gradient are followed further.
            largest = gradient.op("Abs").op("ReduceMax", [1], keepdims=0)
            live = largest.op("NonZero").op("Squeeze", [0])
            gradient = gradient.op("Gather", live)
            if layer.slope != 1:
                activations = self._outputs[at].op("Gather", live)
                gradient *= (activations * _STEEP).op("Clip", layer.slope, 1.0)
            by_tap = self._product(at, gradient, None, layer.matrix.T, None)
            rows = self._reads[at].op("Gather", live).op("Reshape", [-1, 1])
            blank = self._inputs[at].op("Shape").op("ConstantOfShape")
            by_tap = by_tap.op("Reshape", [-1, layer.channels_in])
            gradient = blank.op("ScatterND", rows, by_tap, reduction="add")
        return gradient.op("Transpose").op("Reshape", self._shape)

    def _product(
        self, at: int, values: Value, reads: Value | None, matrix: Array, bias: Array | None
    ) -> Value:
        """Gather any `reads` of the values, and multiply by layer `at`'s matrix."""

        def gathered(rows: Value) -> Value:
            return rows if reads is None else rows.op("Gather", reads).op("Flatten")

        if at not in self._rounded:
            return gathered(values).op("Gemm", matrix, *([] if bias is None else [bias]))
        whole, unit, zero = self._graph.several(3, "DynamicQuantizeLinear", values)
        units = np.abs(matrix).max(axis=0) / _MOST_WEIGHT + np.float32(1e-20)
        others = np.rint(matrix / units).astype(np.int8), unit, units, zero, None, bias
        return gathered(whole).op("MatMulIntegerToFloat", *others, domain="com.microsoft")


def _rows(block: Rows, place: Rows | int, blocks: int, places: int) -> tuple[Rows, Rows]:
    """Find the row of each wanted point in a layer's output, and the blocks that hold them."""
    marks = np.zeros(blocks, bool)
    marks[block] = True
    needed = marks.nonzero()[0]
    first_rows = np.empty(blocks, np.intp)
    first_rows[needed] = np.arange(0, places * len(needed), places)
    return first_rows[block] + place, needed


def _in_blocks(points: Sequence[Rows], blocks: Shape, factors: Shape) -> tuple[Rows, Rows]:
    """Find the block that each point of a layer's output lies in, and its place in that block."""
    whole, rest = zip(*map(np.divmod, points, factors), strict=True)
    return np.ravel_multi_index(whole, blocks), np.ravel_multi_index(rest, factors)
