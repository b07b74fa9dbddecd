"""Writing an ONNX graph as arithmetic in Python."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from onnx import GraphProto, NodeProto, TensorProto, helper, numpy_helper

FLOAT, INT, BOOL = TensorProto.FLOAT, TensorProto.INT64, TensorProto.BOOL
_OPSET = 18


def _operator(kind: str) -> Callable[["Value", Any], "Value"]:
    return lambda left, right: left.graph.op(kind, left, right)


class Value:
    """A tensor of a graph. A comparison gives 0 or 1, as floats."""

    def __init__(self, graph: "Graph", name: str) -> None:
        self.graph, self.name = graph, name

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("Add", "Sub", "Mul", "Div"))

    def __gt__(self, other: Any) -> "Value":
        return self.op("Greater", other).op("Cast", to=FLOAT)

    def op(self, kind: str, *others: Any, **attributes: Any) -> "Value":
        return self.graph.op(kind, self, *others, **attributes)

    def columns(self, count: int) -> list["Value"]:
        """Along the axis after the batch."""
        return [self.op("Gather", column, axis=1) for column in range(count)]


class Graph:
    """Numbers and arrays become constants. Nodes go to the innermost loop that is being written."""

    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self._inputs: list[Any] = []
        self._opsets = {"": _OPSET}
        self._names: Iterator[str] = (f"loop_{number}" for number in count())

    def input(self, name: str, shape: Sequence[int | None], kind: int = FLOAT) -> Value:
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return Value(self, name)

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        return self.several(1, kind, *inputs, **attributes)[0]

    def several(self, count: int, kind: str, *inputs: Any, **attributes: Any) -> list[Value]:
        """A node with so many outputs."""
        names = [next(self._names) for _ in range(count)]
        self._opsets.setdefault(attributes.get("domain", ""), 1)
        self.nodes.append(
            helper.make_node(kind, list(map(self._name, inputs)), names, **attributes)
        )
        return [Value(self, name) for name in names]

    def named(self, value: Value, name: str) -> None:
        self.nodes.append(helper.make_node("Identity", [value.name], [name]))

    def loop(
        self,
        state: Sequence[Value],
        turn: Callable[[list[Value]], tuple[Value, Sequence[Value]]],
    ) -> list[Value]:
        """`turn` gives a scalar that says whether to go on, and the next state, in floats."""
        outer, self.nodes, self.constants = (self.nodes, self.constants), [], []
        info, kinds = helper.make_tensor_value_info, [INT, BOOL, *[FLOAT] * len(state)]
        shapes: list[Any] = [(), (), *[None] * len(state)]
        before = [Value(self, next(self._names)) for _ in kinds]
        again, after = turn(before[2:])
        outputs = [value.op("Identity") for value in (again, *after)]
        body = helper.make_graph(
            self.nodes,
            "turn",
            list(map(info, (value.name for value in before), kinds, shapes)),
            list(map(info, (value.name for value in outputs), kinds[1:], shapes[1:])),
            self.constants,
        )
        self.nodes, self.constants = outer
        return self.several(len(state), "Loop", None, np.True_, *state, body=body)

    def serialized(self, outputs: Iterable[tuple[str, Value, int]]) -> bytes:
        """Each output has a name and a number of axes."""
        infos = []
        for name, value, axes in outputs:
            self.named(value, name)
            infos.append(helper.make_tensor_value_info(name, FLOAT, [None] * axes))
        graph: GraphProto = helper.make_graph(
            self.nodes, "descent", self._inputs, infos, self.constants
        )
        opsets = [helper.make_opsetid(*pair) for pair in self._opsets.items()]
        return bytes(
            helper.make_model(graph, opset_imports=opsets, ir_version=10).SerializeToString()
        )

    def _name(self, given: Any) -> str:
        if given is None or isinstance(given, Value):
            return "" if given is None else given.name
        array, name = np.asarray(given), next(self._names)
        single = array.astype(np.float32) if array.dtype == np.float64 else array
        self.constants.append(numpy_helper.from_array(single, name))
        return name
