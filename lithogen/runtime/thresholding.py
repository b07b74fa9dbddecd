"""The last stages of a map as one graph, so that a GPU returns facies bytes and no level.

The graph generates a batch's levels, adds the correction's kernels, and thresholds the sums. The
kernels' heights come from `lithogen.conditioning.search.correction`, which has the equations.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from lithogen.models import GridLayout
from lithogen.runtime.builder import BYTE, FLOAT, INT, Graph, Value, renamed
from lithogen.runtime.graphs import FACIES

RADIUS = 12
"""Of the kernel, in the unit of `layout.metric`. That is three quarters of a body's width."""


def wendland(distance: NDArray[np.float64]) -> NDArray[np.float64]:
    """Evaluate the kernel, which is bell-shaped, and positive definite in up to three axes."""
    r = np.minimum(distance, 1)
    return np.square(np.square(1 - r)) * (4 * r + 1)


@cache
def sampled_kernel(metric: tuple[float, ...], radius: float) -> NDArray[np.float64]:
    """Evaluate a kernel on the cells around its centre. The array has one size for any radius."""
    reach = np.ceil(RADIUS / np.array(metric)).astype(int)
    cells = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    return wendland(np.linalg.norm(cells * metric, axis=-1) / radius)


def facies_graph(generator: bytes, layout: GridLayout) -> bytes:
    """Write the graph around a model's generator.

    `cells` numbers each datum's cell within the whole level, and `heights` has the height of the
    kernel there. `index` is each cell's position in the legend. `at_data` is the level at the data
    before the correction, and `mean` is that level's mean, which shows any NaN or infinity.
    """
    graph, theirs = Graph(), renamed(generator, "net_")
    graph.named(graph.input("latent", (None, layout.channels, None, None)), "net_latent")
    cells = graph.input("cells", (None, None)).op("Cast", to=INT)
    heights = graph.input("heights", (None, None))
    graph.part.initializer.extend(theirs.initializer)
    graph.part.node.extend(theirs.node)
    level = Value(graph, "net_level")
    flat = level.op("Flatten")

    spikes = (flat * 0.0).op("ScatterElements", cells, heights, axis=1)
    kernel = sampled_kernel(layout.metric, RADIUS)
    change = spikes.op("Reshape", level.op("Shape")).op(
        "Conv",
        np.tile(kernel, (layout.fields, 1, 1, 1)),
        group=layout.fields,
        pads=[side // 2 for side in kernel.shape] * 2,
    )
    positions = np.arange(1.0, layout.fields + 1).reshape(-1, 1, 1)
    index = ((level + change > 0.0) * positions).op("ReduceMax", [1], keepdims=0)
    results = (
        (index, 3, BYTE),
        (flat.op("GatherElements", cells, axis=1), 2, FLOAT),
        (flat.op("ReduceMean", [1]), 2, FLOAT),
    )
    for name, result in zip(FACIES.outputs, results, strict=True):
        graph.output(name, *result)
    return graph.serialized()
