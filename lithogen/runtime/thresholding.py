"""The last stages as one graph, so that a GPU returns facies bytes and no level.

The graph generates a batch's levels, adds the correction's kernels, interpolates to the user's
cells, adds the kernels of the second correction, and thresholds the sums.
`lithogen.conditioning.search.correction` has the kernels' equations, and finds their heights. In
this graph a map is a volume of one layer.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from lithogen.models import GridLayout
from lithogen.runtime.builder import BYTE, FLOAT, INT, Graph, Inner, Value
from lithogen.runtime.graphs import FACIES, KERNEL_ROWS, Array, facies_shapes

_SLOT_STEP = 8
"""A table's slots are padded to a multiple of this, so that unlike calls can share a batch."""


def facies_graph(generator: bytes, layout: GridLayout) -> bytes:
    """Write the graph around a model's generator. Its inputs, after `latent`, are these.

    - `offsets` says where the domain lies in each member's level.
    - `layers` has the position in the domain of each of the user's layers, and `columns` the y and
      the x of each of the user's columns. The whole batch shares these two.
    - `kernels` is a `kernel_table` for the generated level, and `grid_kernels` one for the level in
      the user's cells.
    - `cells` and `grid_cells` list a field, z, y and x in each of those two levels.

    `index` is each cell's position in the legend. `at_cells` and `at_grid_cells` have each level
    before its own kernels. `euler` is the Euler number of the facies in map view, and `mean` is the
    generated level's mean, which shows any NaN or infinity.
    """
    graph, latent = Graph(), (layout.channels, *[None] * layout.axes)
    shapes = facies_shapes(latent, layout.fields, None, (None,) * 3, None)
    given = {n: graph.input(n, (None, *s)) for n, s in zip(FACIES.inputs, shapes, strict=True)}
    level = Inner(generator, given["latent"]).level
    if layout.axes == 2:
        level = level.op("Unsqueeze", [2])

    bent = _with_kernels(level, given["kernels"])
    on_grid = _interpolated(bent, given["offsets"], given["layers"], given["columns"])
    inside = _with_kernels(on_grid, given["grid_kernels"]) > 0.0
    positions = np.arange(1.0, layout.fields + 1).reshape(-1, 1, 1, 1)
    index = (inside * positions).op("ReduceMax", [1])
    results = (
        (index.op("Squeeze", [1]), 4, BYTE),
        (_picked(level, given["cells"]), 2, FLOAT),
        (_picked(on_grid, given["grid_cells"]), 2, FLOAT),
        (_euler_number(index > positions - 1), 2, FLOAT),
        (level.op("Flatten").op("ReduceMean", [1]), 2, FLOAT),
    )
    for name, result in zip(FACIES.outputs, results, strict=True):
        graph.output(name, *result)
    return graph.serialized()


def kernel_table(
    shape: tuple[int, int, int],
    centres: NDArray[np.intp],
    scales: NDArray[np.float64],
    heights: NDArray[np.float64],
) -> Array:
    """Deal kernels out to the layers that they reach, in a level of (members, fields, layers).

    A row of `centres` is a kernel's member, field, z, y and x. A row of `scales` has a cell's three
    sides over the kernel's radius. The table is shaped (members, slots, rows, fields, layers), and
    a slot holds at most one kernel for each layer. Its rows are the kernel's y and x, its scales
    along those, the square of its scaled distance from the layer, and its height.
    """
    reach = int(1 / scales[:, 0].min(initial=1))
    steps = np.arange(-reach, reach + 1)
    layers, rises = centres[:, 2:3] + steps, np.square(scales[:, :1] * steps)
    reached = (rises < 1) & (layers >= 0) & (layers < shape[2])
    kernel, layer = np.nonzero(reached)[0], layers[reached]
    member, field, _, y, x = centres[kernel].T
    place = np.ravel_multi_index((member, field, layer), shape)
    order, slot = place.argsort(kind="stable"), np.empty_like(place)
    slot[order] = np.arange(len(place)) - np.searchsorted(place[order], place[order])
    # An engine takes no empty input, so there is always one slot.
    slots = (slot.max() // _SLOT_STEP + 1) * _SLOT_STEP if len(slot) else 1
    table = np.zeros((shape[0], slots, KERNEL_ROWS, *shape[1:]), np.float32)
    rows = y, x, scales[kernel, 1:], rises[reached], heights[kernel]
    table[member, slot, :, field, layer] = np.column_stack(rows)
    return table


def _with_kernels(level: Value, table: Value) -> Value:
    """Add a table's kernels slot by slot, since TensorRT builds no scatter with addition."""
    graph = level.graph
    rows, columns = (
        graph.op("Range", 0, level.side(axis), 1).op("Cast", to=FLOAT) for axis in (3, 4)
    )
    rows = rows.op("Unsqueeze", [1])

    def add(slot: Value, total: Value) -> Value:
        kernel = table.op("Gather", slot, axis=1).op("Unsqueeze", [4, 5])
        y, x, y_scale, x_scale, rise, height = kernel.columns(KERNEL_ROWS)
        across, along = (rows - y) * y_scale, (columns - x) * x_scale
        r = (rise + across * across + along * along).op("Sqrt").op("Min", 1.0)
        square = (r - 1.0) * (r - 1.0)
        return total + square * square * (r * 4.0 + 1.0) * height

    return graph.repeat(table.side(1), level, add)


def _interpolated(level: Value, offsets: Value, layers: Value, columns: Value) -> Value:
    """Interpolate between layers and then between columns, as `Placement.outward` does."""
    up, north, east = (one.op("Unsqueeze", [1, 2, 3]) for one in offsets.columns(3))

    below, above, share = _neighbours(layers.op("Unsqueeze", [2, 3]))
    by_layer = level.op("Transpose", perm=[0, 2, 1, 3, 4])
    lower, upper = (_picked(by_layer, (z + up).op("Squeeze", [3])) for z in (below, above))
    level = lower + (upper - lower) * share.op("Unsqueeze", [4])

    by_column, sides = level.op("Transpose", perm=[0, 3, 4, 2, 1]), []
    for positions, offset in zip(columns.columns(2), (north, east), strict=True):
        first, second, share = _neighbours(positions.op("Unsqueeze", [3]))
        rest = share.graph.op("Sub", 1.0, share)
        sides.append([(first + offset, rest), (second + offset, share)])
    first, *others = (
        _picked(by_column, y.op("Concat", x, axis=3)) * (across * along).op("Unsqueeze", [4])
        for (y, across), (x, along) in product(*sides)
    )
    return sum(others, first).op("Transpose", perm=[0, 3, 4, 1, 2])


def _neighbours(positions: Value) -> tuple[Value, Value, Value]:
    """Find the cells on either side of each position, and how far it is towards the second."""
    first = positions.op("Floor")
    return first, positions.op("Ceil"), positions - first


def _picked(values: Value, indices: Value) -> Value:
    """Index each member's values. The last axis of `indices` runs over their leading axes."""
    return values.op("GatherND", indices.op("Cast", to=INT), batch_dims=1)


def _euler_number(inside: Value) -> Value:
    """Count the corners of the cells that are inside, less their edges, plus the cells."""
    padded = inside.op("Pad", [0, 0, 0, 1, 1] * 2)
    corners, across, along = (
        padded.op("MaxPool", kernel_shape=[1, *sides]).op("Flatten").op("ReduceSum", [1])
        for sides in ((2, 2), (2, 1), (1, 2))
    )
    return corners - across - along + inside.op("Flatten").op("ReduceSum", [1])
