"""Two steps of the search that read a whole level, as graphs, so that a GPU keeps the level.

`lithogen.conditioning.search.start` and `.widths` have the same steps in NumPy.
"""

from lithogen.models import GridLayout
from lithogen.runtime.builder import BYTE, INT, Graph, Inner, Value
from lithogen.runtime.graphs import WINDOW_ROWS

MOST_COST = 127
"""Bounds what one datum adds to a window's cost."""
FAR_PULL = 0.3
"""A factor on the level, so that a move also pulls far from any edge, as in an empty window."""


def windows_graph(generator: bytes, layout: GridLayout) -> bytes:
    """Write the graph that finds the windows of a wide level which fit some data best.

    `data` has a column a datum. Its rows are the number of its cell in the first window, its bound,
    and its signed cost for a miss of 1. `corners`, which the batch shares, has what each window
    adds to those numbers. `least` is the least cost, and `best` marks the windows that have it.
    """
    graph = Graph()
    latent = graph.input("latent", (None, layout.channels, *[None] * layout.axes))
    data = graph.input("data", (None, WINDOW_ROWS, None))
    corners = graph.input("corners", (1, None))
    level = Inner(generator, latent).level.op("Flatten")

    def add(datum: Value, costs: Value) -> Value:
        own = data.op("Gather", datum, axis=2).op("Unsqueeze", [2])
        cell, bound, weight = own.columns(WINDOW_ROWS)
        seen = level.op("GatherElements", (cell + corners).op("Cast", to=INT), axis=1)
        return costs + ((bound - seen) * weight).op("Clip", 0.0, float(MOST_COST)).op("Ceil")

    shape = latent.op("Shape", end=1).op("Concat", corners.op("Shape", start=1), axis=0)
    costs = graph.repeat(data.side(2), shape.op("ConstantOfShape"), add)
    least = costs.op("ReduceMin", [1])
    graph.output("least", least, 2)
    graph.output("best", least + 0.5 > costs, 2, BYTE)
    return graph.serialized()


def edges_graph(misfit_gradient: bytes, layout: GridLayout) -> bytes:
    """Write the graph of the gradient that moves the edges of bodies outwards, by `weights`."""
    graph, sides = Graph(), [None] * layout.axes
    latent = graph.input("latent", (None, layout.channels, *sides))
    weights = graph.input("weights", (None, layout.fields, *sides))
    network = Inner(misfit_gradient, latent)
    shade = (network.level * FAR_PULL * 2.0).op("Tanh")
    pull = weights * graph.op("Sub", 1.0, shade * shade)
    # With every shortfall at 1, the misfit's gradient is minus that of sum(pull * level).
    gradient = network.gradient(pull, pull * network.level + 1.0)
    graph.output("gradient", gradient.op("Neg"), 2 + layout.axes)
    return graph.serialized()
