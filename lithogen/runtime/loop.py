"""The default method's whole descent as one graph: the misfit, the step and the test for stopping.

`lithogen.conditioning.methods.descent` explains the method, and has the same loop in NumPy. This
one needs no Python between its steps, and on a GPU its state stays on the device. It is made from a
model's files when it is first used, so every exported model has it.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from lithogen.models import GridLayout
from lithogen.runtime import stepping
from lithogen.runtime.backend import DESCENT, descent_shapes
from lithogen.runtime.builder import BOOL, INT, Graph, Value, proto


class Network(Protocol):
    """Writes the generator into the loop."""

    def forward(self, latent: Value) -> Value:
        """The level at each datum."""

    def backward(self, pull: Value, shortfall: Value) -> Value:
        """The gradient in the latent of `-sum(pull * shortfall * level)`, by the level alone."""

    def carried(self) -> list[Value]:
        """What else the last pass has to give."""


def dense_descent(misfit_gradient: bytes, layout: GridLayout) -> bytes:
    """For a batch, around a model's own graph, on any runtime. It gives the whole level too."""
    graph = Graph()
    inputs = declared(graph, layout)
    sides = inputs["latent"].op("Shape", start=2) * layout.stride - layout.trim
    batch = inputs["latent"].op("Shape", end=1)
    blank = batch.op("Concat", [layout.fields], sides, axis=0).op("ConstantOfShape")
    cells = inputs["data"].op("Gather", 5, axis=1).op("Cast", to=INT)
    return descent(graph, inputs, layout, _Dense(misfit_gradient, cells, blank), [blank])


def declared(graph: Graph, layout: GridLayout) -> dict[str, Value]:
    """The inputs, all in floats and with a leading batch.

    - `latent` and `velocity` are the state. `shift` is added to the latent before the generator
      sees it, and `free` is 1 where the latent may move.
    - `data` has a row each for the sign, base, cap and allowance of the data, for the latent point
      that each lies under, and for its cell in the level. They are in the order of those points,
      and `ends` has the first datum of each point, and the one after its last.
    - `memory` has each datum's insistence, and whether it is awake.
    - `settings` are the steps taken, the most steps, the step at which to pause, the usual aim, and
      the tolerances at the first step and the last.
    """
    latent: list[int | None] = [layout.channels, *[None] * layout.axes]
    shapes = zip(DESCENT.inputs, descent_shapes(latent, None), strict=True)
    return {name: graph.input(name, (None, *shape)) for name, shape in shapes}


def descent(
    graph: Graph,
    inputs: dict[str, Value],
    layout: GridLayout,
    network: Network,
    carried: list[Value],
) -> bytes:
    """A realization that has ended stands still while the others of its batch go on."""
    sign, base, cap, allowance, under, _ = inputs["data"].columns(6)
    taken, steps, until, usual, first, last = inputs["settings"].columns(6)
    under, by_point = under.op("Cast", to=INT), _summing(inputs["ends"])
    longest, halved_at = stepping.trust(layout)
    bell, box = [stepping.bell()] * layout.axes, stepping.box(layout)

    def move(
        state: list[Value], fit: Value, unfit: Value, share: Value, going: Value
    ) -> list[Value]:
        latent, velocity, insistence, awake = state[:4]
        aim = (insistence + usual).op("Min", cap)
        shortfall = (aim - fit).op("Relu") * awake * going
        gradient = network.backward(sign, shortfall) * inputs["free"]
        squares = (gradient * gradient).op("ReduceSum", [1])
        misfit = _filtered(by_point(shortfall * shortfall), bell)
        energy = _filtered(squares, bell) + 1e-9
        trust = graph.op("Div", longest, share * share / halved_at**2 + 1.0)
        trust = trust.op("Unsqueeze", list(range(2, 2 + layout.axes)))
        rate = (misfit * stepping.GAIN / energy).op("Min", trust / energy.op("Sqrt"))
        velocity = (velocity * stepping.MOMENTUM - rate * gradient) * (squares > 0.0)
        length = (velocity * velocity).op("ReduceMean", [1])
        troubled = _filtered(by_point(unfit), box).op("Flatten")
        raised = insistence - (fit - stepping.INSISTED) * stepping.INSISTENCE
        return [
            (latent + velocity) / (length + 1.0).op("Sqrt"),
            velocity,
            raised.op("Clip", 0.0, stepping.MOST_INSISTENCE),
            troubled.op("GatherElements", under, axis=1) > 0.5,
        ]

    def turn(state: list[Value]) -> list[Value]:
        step, going = state[4] + state[5], state[5]
        fit = network.forward(state[0] + inputs["shift"]) * sign - base
        share = step / steps.op("Max", 1.0)
        unfit = allowance - fit > first + (last - first) * share * share
        going = going * unfit.op("ReduceMax", [1]) * (steps > step)
        moving = partial(move, state, fit, unfit, share, going)
        # A batch is for a GPU, where a branch would make the host wait.
        moved = moving() if carried else graph.either(_any(going), moving, state[:4])
        return [_any(going * (until > step)), *moved, step, going, *network.carried()]

    state = [inputs["latent"], inputs["velocity"], *inputs["memory"].columns(2)]
    latent, velocity, insistence, awake, step, going, *more = graph.loop(
        [*state, taken, steps > taken, *carried], turn
    )
    memory = graph.op("Concat", *(row.op("Unsqueeze", [1]) for row in (insistence, awake)), axis=1)
    results = [latent, velocity, memory, step.op("Concat", going, axis=1), *more]
    axes = [2 + layout.axes] * 2 + [3, 2, 2 + layout.axes]
    return graph.serialized(zip(DESCENT.outputs, results, axes, strict=False))


def _any(marks: Value) -> Value:
    return marks.op("ReduceMax", keepdims=0).op("Cast", to=BOOL)


def _summing(ends: Value) -> Callable[[Value], Value]:
    """From a number for each datum to the sum under each latent point, with no scatter."""
    rows = [row.op("Flatten").op("Cast", to=INT) for row in ends.columns(2)]
    shape = ends.op("Slice", [0], [1], [1]).op("Shape")

    def by_point(values: Value) -> Value:
        totals = values.op("Pad", [0, 1, 0, 0]).op("CumSum", 1)
        before, after = (totals.op("GatherElements", row, axis=1) for row in rows)
        return (after - before).op("Relu").op("Reshape", shape)

    return by_point


def _filtered(values: Value, kernels: list[np.typing.NDArray[np.float32]]) -> Value:
    """With a kernel along each axis in turn."""
    for axis, kernel in enumerate(kernels):
        sides = [len(kernel) if other == axis else 1 for other in range(len(kernels))]
        pads = [side // 2 for side in sides] * 2
        values = values.op("Conv", kernel.reshape(1, 1, *sides), pads=pads)
    return values


class _Dense:
    """The model's graph, cut where it first needs the data."""

    def __init__(self, misfit_gradient: bytes, cells: Value, blank: Value) -> None:
        self._graph, self._cells = cells.graph, cells
        self._shape, self._size = blank.op("Shape"), blank.op("Flatten").op("Shape", start=1)
        self._blank = blank.op("Flatten").op("Pad", [0, 0, 0, 1])
        self._theirs = proto.ModelProto.FromString(misfit_gradient).graph
        for node in self._theirs.node:
            for names in (node.input, node.output):
                names[:] = [name and f"net_{name}" for name in names]
        for constant in self._theirs.initializer:
            constant.name = f"net_{constant.name}"
        self._late = {"net_pull", "net_bound"}
        for node in self._theirs.node:
            self._late.update(node.output if self._late.intersection(node.input) else ())

    def forward(self, latent: Value) -> Value:
        self._graph.part.initializer.extend(self._theirs.initializer)
        self._graph.named(latent, "net_latent")
        self._graph.part.node.extend(n for n in self._theirs.node if n.output[0] not in self._late)
        self._levels = self.carried()[0].op("Flatten").op("GatherElements", self._cells, axis=1)
        return self._levels

    def backward(self, pull: Value, shortfall: Value) -> Value:
        # The two ends of an interval share a cell, so whatever does not pull goes to a spare one.
        cells = shortfall.op("Greater", 0.0).op("Where", self._cells, self._size)
        for name, values in (("pull", pull), ("bound", pull * self._levels + shortfall)):
            spread = self._blank.op("ScatterElements", cells, values, axis=1)
            raster = spread.op("Slice", [0], [-1], [1]).op("Reshape", self._shape)
            self._graph.named(raster, f"net_{name}")
        self._graph.part.node.extend(n for n in self._theirs.node if n.output[0] in self._late)
        return Value(self._graph, "net_gradient")

    def carried(self) -> list[Value]:
        return [Value(self._graph, "net_level")]
