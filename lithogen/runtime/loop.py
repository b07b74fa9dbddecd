"""The whole descent as one graph: the misfit, the step and the test for stopping.

The equation numbers are those of `lithogen.runtime.descent`, which has the same loop in NumPy. This
one needs no Python between its steps, and on a GPU its state stays on the device. It is made from a
model's files when it is first used, so every exported model has it.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from lithogen.models import GridLayout, Layout
from lithogen.runtime import descent as method
from lithogen.runtime.builder import BOOL, INT, Graph, Inner, Value
from lithogen.runtime.graphs import (
    DENSE_DATA_ROWS,
    DESCENT,
    GRAPHS,
    MADE_AROUND,
    SETTINGS_ROWS,
    descent_shapes,
    graph_file,
)
from lithogen.runtime.searching import edges_graph, windows_graph
from lithogen.runtime.thresholding import facies_graph


class Network(Protocol):
    """Writes the generator into the loop."""

    data_rows: int
    """How many rows its input `data` has."""
    is_batched: bool
    """Whether it takes several realizations at once, as a GPU does."""

    def forward(self, latent: Value) -> Value:
        """Compute the level at each datum."""

    def backward(self, pull: Value, shortfall: Value, under_points: Value) -> Value:
        """Compute the gradient in the latent of `-sum(pull * shortfall * level)`, by the level.

        `under_points` has the squared shortfall under each latent point, which tells its size.
        """


def graph_bytes(graph: str, half: bool, layout: Layout, read: Callable[[str], bytes]) -> bytes:
    """Return one of `SIGNATURES` as ONNX. `read` gives a file of the model.

    Those that no folder holds are written around one that it does. They take a batch, and run on
    any runtime.
    """
    if graph in GRAPHS:
        return read(graph_file(graph, half))
    assert isinstance(layout, GridLayout)
    writers = {
        "descent": _dense_descent,
        "windows": windows_graph,
        "edges": edges_graph,
        "facies": facies_graph,
    }
    return writers[graph](read(graph_file(MADE_AROUND[graph], half)), layout)


def _dense_descent(misfit_gradient: bytes, layout: GridLayout) -> bytes:
    written = Graph()
    inputs = declared(written, layout, DENSE_DATA_ROWS)
    sides = inputs["latent"].op("Shape", start=2) * layout.stride - layout.trim
    batch = inputs["latent"].op("Shape", end=1)
    blank = batch.op("Concat", [layout.fields], sides, axis=0).op("ConstantOfShape")
    cells = inputs["data"].op("Gather", DENSE_DATA_ROWS - 1, axis=1).op("Cast", to=INT)
    return descent(written, inputs, layout, _Dense(misfit_gradient, cells, blank))


def declared(graph: Graph, layout: GridLayout, data_rows: int) -> dict[str, Value]:
    """Declare the inputs, which are all in floats and lead with the batch.

    - `latent` and `velocity` are the state. `shift` is added to the latent before the generator
      sees it, and `free` is 1 where the latent may move.
    - `data` has a column a datum. Its rows are the sign, the base `sign * bound`, the cap, the
      allowance `min(cap, 0)`, the latent point that the datum lies under, and for a dense graph its
      cell in the level. The data are in the order of those points, and `ends` has the first datum
      of each point, and the one after its last.
    - `memory` has each datum's insistence, and whether it is awake.
    - `settings` are the steps taken, the most steps, the step at which to pause, the usual aim, and
      the tolerances at the first step and the last.
    """
    latent: list[int | None] = [layout.channels, *[None] * layout.axes]
    shapes = zip(DESCENT.inputs, descent_shapes(latent, None, data_rows), strict=True)
    return {name: graph.input(name, (None, *shape)) for name, shape in shapes}


def descent(graph: Graph, inputs: dict[str, Value], layout: GridLayout, network: Network) -> bytes:
    """Write the loop. A realization that has ended stands still while its batch goes on."""
    sign, base, cap, allowance, under, *_ = inputs["data"].columns(network.data_rows)
    taken, steps, pause_at, usual_aim, first, last = inputs["settings"].columns(SETTINGS_ROWS)
    under, by_point = under.op("Cast", to=INT), _summing(inputs["ends"])
    halved_at = method.trust_halved_at(layout)
    bell, waking = [method.nearby_weights()] * layout.axes, method.waking_weights(layout)

    def move(
        state: list[Value], fit: Value, unfit: Value, used: Value, going: Value
    ) -> list[Value]:
        latent, velocity, insistence, awake = state
        aim = (insistence + usual_aim).op("Min", cap)  # (2)
        shortfall = (aim - fit).op("Relu") * awake * going
        under_points = by_point(shortfall * shortfall)
        gradient = network.backward(sign, shortfall, under_points) * inputs["free"]  # (3)
        squares = (gradient * gradient).op("ReduceSum", [1])
        misfit = _filtered(under_points, bell)
        energy = _filtered(squares, bell) + method.LEAST_ENERGY
        trust = graph.op("Div", method.LONGEST_MOVE, used * used / halved_at**2 + 1.0)
        trust = trust.op("Unsqueeze", list(range(2, 2 + layout.axes)))
        rate = (misfit * method.GAIN / energy).op("Min", trust / energy.op("Sqrt"))  # (4)
        velocity = (velocity * method.MOMENTUM - rate * gradient) * (squares > 0.0)  # (5)
        variance = (velocity * velocity).op("ReduceMean", [1])
        unfit_nearby = _filtered(by_point(unfit), waking).op("Flatten")
        raised = insistence - (fit - method.INSISTED_FIT) * method.INSISTENCE
        return [
            (latent + velocity) / (variance + 1.0).op("Sqrt"),  # (6)
            velocity,
            raised.op("Clip", 0.0, method.MOST_INSISTENCE),
            unfit_nearby.op("GatherElements", under, axis=1) > 0.5,
        ]

    def turn(carried: list[Value]) -> list[Value]:
        state, (step, going) = carried[:4], carried[4:]
        step = step + going
        fit = network.forward(state[0] + inputs["shift"]) * sign - base  # (1)
        used = step / steps.op("Max", 1.0)
        unfit = allowance - fit > first + (last - first) * used * used  # (7)
        going = going * unfit.op("ReduceMax", [1]) * (steps > step)
        moving = partial(move, state, fit, unfit, used, going)
        # The last turn needs no move, but on a GPU a branch would make the host wait.
        state = moving() if network.is_batched else graph.either(_any(going), moving, state)
        return [_any(going * (pause_at > step)), *state, step, going]

    state = [inputs["latent"], inputs["velocity"], *inputs["memory"].columns(2)]
    latent, velocity, insistence, awake, step, going = graph.loop(
        [*state, taken, steps > taken], turn
    )
    memory = graph.op("Concat", *(row.op("Unsqueeze", [1]) for row in (insistence, awake)), axis=1)
    results = latent, velocity, memory, step.op("Concat", going, axis=1)
    axes = 2 + layout.axes, 2 + layout.axes, 3, 2
    for output in zip(DESCENT.outputs, results, axes, strict=True):
        graph.output(*output)
    return graph.serialized()


def _any(marks: Value) -> Value:
    return marks.op("ReduceMax", keepdims=0).op("Cast", to=BOOL)


def _summing(ends: Value) -> Callable[[Value], Value]:
    """Make the function that adds up a number for each datum under each latent point.

    It takes differences of a running total, since TensorRT builds no scatter with addition.
    """
    rows = [row.op("Flatten").op("Cast", to=INT) for row in ends.columns(2)]
    shape = ends.op("Slice", [0], [1], [1]).op("Shape")

    def by_point(values: Value) -> Value:
        totals = values.op("Pad", [0, 1, 0, 0]).op("CumSum", 1)
        before, after = (totals.op("GatherElements", row, axis=1) for row in rows)
        return (after - before).op("Relu").op("Reshape", shape)

    return by_point


def _filtered(values: Value, kernels: list[np.typing.NDArray[np.float32]]) -> Value:
    """Apply a kernel along each axis in turn."""
    for axis, kernel in enumerate(kernels):
        sides = [len(kernel) if other == axis else 1 for other in range(len(kernels))]
        pads = [side // 2 for side in sides] * 2
        values = values.op("Conv", kernel.reshape(1, 1, *sides), pads=pads)
    return values


class _Dense:
    """The model's own gradient graph as a `Network`."""

    data_rows = DENSE_DATA_ROWS
    is_batched = True

    def __init__(self, misfit_gradient: bytes, cells: Value, blank: Value) -> None:
        self._misfit_gradient, self._cells = misfit_gradient, cells
        self._size = blank.op("Flatten").op("Shape", start=1)
        self._blank = blank.op("Flatten").op("Pad", [0, 0, 0, 1])

    def forward(self, latent: Value) -> Value:
        self._inner = Inner(self._misfit_gradient, latent)
        self._levels = self._inner.level.op("Flatten").op("GatherElements", self._cells, axis=1)
        return self._levels

    def backward(self, pull: Value, shortfall: Value, under_points: Value) -> Value:
        # The two ends of an interval share a cell, so whatever does not pull goes to a spare one.
        cells = shortfall.op("Greater", 0.0).op("Where", self._cells, self._size)
        # TensorRT-RTX 1.7 crashes on a layered model if this shape comes from outside the loop.
        shape = self._inner.level.op("Shape")

        def raster(values: Value) -> Value:
            spread = self._blank.op("ScatterElements", cells, values, axis=1)
            return spread.op("Slice", [0], [-1], [1]).op("Reshape", shape)

        return self._inner.gradient(raster(pull), raster(pull * self._levels + shortfall))
