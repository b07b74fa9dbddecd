"""A descent that computes the level-set generator only where the wells need it, on the CPU.

Each layer is one matrix product, at the points that the wells' cells depend on. The gradient passes
only through the points of the wells that still pull. The graph here is in floats, for moves that
must be small. `lithogen.runtime.rounded` has the usual one, in bytes.

A layer's values are a matrix with a row a point. The layer gathers the rows under its kernel for
each block that is needed, and multiplies them by its weights. That gives all the points of the
block, each of which becomes a row for the next layer.
"""

import math
from collections.abc import Iterator, Sequence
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
from lithogen.runtime.graphs import SPARSE_DATA_ROWS

Rows = NDArray[np.intp]

_MOST_NUMBERS = 2**28
"""That one layer may gather, which is 1 GB. With more data the descent goes tile by tile."""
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


@dataclass(frozen=True)
class Reads:
    """The part of a generator that one realization's data depend on."""

    whole: int
    """The number of first layers that are computed everywhere."""
    blocks: int
    """How many blocks the last of those has, or with none how many points the latent has."""
    picked: Rows
    """The ones among them that are needed."""
    rows: list[Rows]
    """For each later layer, the rows that each of its blocks gathers from the one before."""
    last: Rows
    """Each datum's place in the last layer's output."""


class SparseGenerator:
    """Finds what data depend on in a model's layers, and writes the descent in floats."""

    def __init__(self, layers: Sequence[Layer], layout: Layout) -> None:
        assert isinstance(layout, GridLayout)
        self.layers, self.layout = layers, layout
        self._lattices = lru_cache(4)(self._lattices_for)

    def graph(self) -> bytes:
        """Write the descent of one realization."""
        graph = Graph()
        inputs = loop.declared(graph, self.layout, SPARSE_DATA_ROWS)
        return loop.descent(graph, inputs, self.layout, _Sparse(graph, self.layers))

    def graph_inputs(self, reads: Reads) -> dict[str, Any]:
        """Make the inputs that the graph has besides those of any descent."""
        rows = reads.picked[reads.rows[0]], *reads.rows[1:]
        return {f"reads_{at}": own for at, own in enumerate(rows)} | {"last": reads.last}

    def whole_layers(self, latent: Shape, cells: Rows, share: float) -> int:
        """Count the first layers up to the finest one of which some data need over that share."""
        for at, _, needed, blocks in self._needs(latent, cells):
            if at < len(self.layers) - 1 and len(needed) > share * blocks:
                return at + 1
        return 0

    def reads(self, latent: Shape, field: Rows, cells: Rows, whole: int) -> Reads | None:
        """Find what data depend on after the `whole` layers. None if that is too much to hold."""
        found = []
        for at, rows, needed, blocks in self._needs(latent, cells):
            found.append(rows)
            if at < whole:
                last = found[0] * self.layout.fields + field
                return Reads(whole, blocks, needed, found[:0:-1], last)
            if len(needed) * len(self.layers[at].matrix) > _MOST_NUMBERS:
                break
        return None

    def _needs(self, latent: Shape, cells: Rows) -> Iterator[tuple[int, Rows, Rows, int]]:
        """Go backwards: the data need some blocks of the last layer, these some of the one before.

        Each layer gives its number, the rows that are read from it, the blocks that hold them, and
        the number of all its blocks. The latent comes last, as layer -1.
        """
        lattices = self._lattices(latent[1:])
        place: Rows | int
        block, place = _in_blocks(tuple(cells.T), lattices[-1].blocks, self.layers[-1].factors)
        for at, lattice in reversed(list(enumerate(lattices))):
            blocks = len(lattice.corners)
            rows, needed = _rows(block, place, blocks, math.prod(self.layers[at].factors))
            yield at, rows, needed, blocks
            wanted = lattice.corners[needed][:, None] + lattice.taps
            if lattice.sources is None:
                block, place = wanted, 0
            else:
                block, place = (source[wanted] for source in lattice.sources)
        points = math.prod(latent[1:])
        yield -1, *_rows(block, place, points, 1), points

    def _lattices_for(self, points: Shape) -> list[_Lattice]:
        lattices, sources = [], None
        for layer in self.layers:
            blocks = tuple((np.subtract(points, layer.kernel) + 1).tolist())
            corners, taps = (
                np.ravel_multi_index(np.ix_(*map(np.arange, sides)), points).ravel()
                for sides in (blocks, layer.kernel)
            )
            lattices.append(_Lattice(blocks, corners, taps, sources))
            points, sources = tuple(np.multiply(blocks, layer.factors).tolist()), None
            if layer.upsamples and layer is not self.layers[-1]:
                block, place = _in_blocks(np.ix_(*map(np.arange, points)), blocks, layer.factors)
                sources = block.ravel(), place.ravel()
        return lattices


class _Sparse:
    """The generator as a `loop.Network`."""

    data_rows = SPARSE_DATA_ROWS
    is_batched = False

    def __init__(self, graph: Graph, layers: Sequence[Layer]) -> None:
        self._graph, self._layers = graph, layers
        self._reads = [
            graph.input(f"reads_{at}", (None, math.prod(layer.kernel)), INT)
            for at, layer in enumerate(layers)
        ]
        self._last = graph.input("last", (None,), INT)

    def forward(self, latent: Value) -> Value:
        self._shape = latent.op("Shape")
        values = latent.op("Reshape", [self._layers[0].channels_in, -1]).op("Transpose")
        self._inputs, self._outputs = list[Value](), list[Value]()
        for layer, reads in zip(self._layers, self._reads, strict=True):
            self._inputs.append(values)
            values = values.op("Gather", reads).op("Flatten")
            values = values.op("Gemm", layer.matrix, layer.block_bias)
            if layer.slope != 1:
                values = values.op("LeakyRelu", alpha=layer.slope)
            self._outputs.append(values)
            if layer.upsamples and layer is not self._layers[-1]:
                values = values.op("Reshape", [-1, layer.channels_out])
        return values.op("Reshape", [1, -1]).op("Gather", self._last, axis=1)

    def backward(self, pull: Value, shortfall: Value, under_points: Value) -> Value:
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
            by_tap = gradient.op("Gemm", layer.matrix.T)
            rows = self._reads[at].op("Gather", live).op("Reshape", [-1, 1])
            blank = self._inputs[at].op("Shape").op("ConstantOfShape")
            by_tap = by_tap.op("Reshape", [-1, layer.channels_in])
            gradient = blank.op("ScatterND", rows, by_tap, reduction="add")
        return gradient.op("Transpose").op("Reshape", self._shape)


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
