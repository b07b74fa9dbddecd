"""Writing an ONNX graph as arithmetic in Python."""

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np


@cache
def messages() -> Any:
    """Load ONNX's protobuf classes alone. Importing the whole package takes most of a second."""
    package: Any = importlib.util.find_spec("onnx")
    path = Path(package.origin).with_name("onnx_ml_pb2.py")
    spec: Any = importlib.util.spec_from_file_location("onnx.onnx_ml_pb2", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


_KINDS = {"float32": 1, "uint8": 2, "int8": 3, "int32": 6, "int64": 7, "bool": 9}
"""The numbers that ONNX's format gives to the types of tensors."""
FLOAT = _KINDS["float32"]
BYTE = _KINDS["uint8"]
INT = _KINDS["int64"]
BOOL = _KINDS["bool"]
_OPSET = 18
"""That of the exported graphs, which the dense descent is written around."""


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
        """Split it along the axis after the batch."""
        return [self.op("Gather", column, axis=1) for column in range(count)]

    def side(self, axis: int) -> "Value":
        """Give its length along an axis, as a scalar."""
        return self.op("Shape").op("Gather", axis)


class Graph:
    """A graph that is being written. Numbers and arrays among a node's inputs become constants."""

    def __init__(self) -> None:
        self.part = messages().GraphProto(name="descent")
        self._opsets = {"": _OPSET}
        self._names: Iterator[str] = (f"loop_{number}" for number in count())

    def input(self, name: str, shape: Sequence[int | None] | None, kind: int = FLOAT) -> Value:
        _describe(self.part.input.add(name=name), kind, shape)
        return Value(self, name)

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        return self.several(1, kind, *inputs, **attributes)[0]

    def several(
        self, count: int, kind: str, *inputs: Any, domain: str = "", **attributes: Any
    ) -> list[Value]:
        """Add a node with so many outputs, to the innermost loop or branch that is open."""
        names, taken = [next(self._names) for _ in range(count)], list(map(self._name, inputs))
        self._opsets.setdefault(domain, 1)
        node = self.part.node.add(op_type=kind, domain=domain, input=taken, output=names)
        fields = {int: "i", float: "f", str: "s", list: "ints", messages().GraphProto: "g"}
        kinds = {"i": "INT", "f": "FLOAT", "s": "STRING", "ints": "INTS", "g": "GRAPH"}
        for name, value in attributes.items():
            field = fields[type(value)]
            given = value.encode() if field == "s" else value
            node.attribute.add(name=name, type=kinds[field], **{field: given})
        return [Value(self, name) for name in names]

    def named(self, value: Value, name: str) -> None:
        self.part.node.add(op_type="Identity", input=[value.name], output=[name])

    def loop(
        self, state: Sequence[Value], turn: Callable[[list[Value]], Sequence[Value]]
    ) -> list[Value]:
        """Add a loop. `turn` gives a scalar that says whether to go on, and then the next state."""

        def write() -> Sequence[Value]:
            for kind in (INT, BOOL):
                self.input(next(self._names), (), kind)
            return turn([self.input(next(self._names), None) for _ in state])

        body = self._inner(write)
        _describe(body.output[0], BOOL, ())
        return self.several(len(state), "Loop", None, np.True_, *state, body=body)

    def repeat(self, count: Value, state: Value, turn: Callable[[Value, Value], Value]) -> Value:
        """Add a loop of `count` turns. `turn` maps its number and the state to the next."""

        def write() -> Sequence[Value]:
            number, _ = (self.input(next(self._names), (), kind) for kind in (INT, BOOL))
            return Value(self, self._name(np.True_)), turn(
                number, self.input(next(self._names), None)
            )

        body = self._inner(write)
        _describe(body.output[0], BOOL, ())
        return self.op("Loop", count, None, state, body=body)

    def either(
        self, condition: Value, then: Callable[[], Sequence[Value]], otherwise: Sequence[Value]
    ) -> list[Value]:
        """Add a branch, whose `then` is computed only if the condition holds."""
        branches = {"then_branch": self._inner(then), "else_branch": self._inner(lambda: otherwise)}
        return self.several(len(otherwise), "If", condition, **branches)

    def output(self, name: str, value: Value, axes: int, kind: int = FLOAT) -> None:
        """Give a value out. TensorRT takes bytes only from a cast that writes the output itself."""
        self.op("Cast", value, to=kind)
        self.part.node[-1].output[0] = name
        _describe(self.part.output.add(name=name), kind, [None] * axes)

    def serialized(self) -> bytes:
        """Finish the graph."""
        opsets = [{"domain": domain, "version": n} for domain, n in self._opsets.items()]
        model = messages().ModelProto(ir_version=10, graph=self.part, opset_import=opsets)
        return bytes(model.SerializeToString())

    def _inner(self, write: Callable[[], Sequence[Value]]) -> Any:
        outer, self.part = self.part, messages().GraphProto(name=next(self._names))
        for value in write():
            _describe(self.part.output.add(name=value.op("Identity").name), FLOAT, None)
        inner, self.part = self.part, outer
        return inner

    def _name(self, given: Any) -> str:
        if given is None or isinstance(given, Value):
            return "" if given is None else given.name
        array, name = np.asarray(given), next(self._names)
        array = array.astype(np.float32) if array.dtype == np.float64 else array
        self.part.initializer.add(
            name=name,
            dims=array.shape,
            data_type=_KINDS[array.dtype.name],
            raw_data=array.tobytes(),
        )
        return name


class Inner:
    """A model's generator or misfit's gradient, written into the graph that `latent` belongs to.

    The gradient's graph is cut in two where it first needs the data, so they may follow `level`.
    """

    def __init__(self, model: bytes, latent: Value) -> None:
        self._graph, theirs = latent.graph, messages().ModelProto.FromString(model).graph
        for constant in theirs.initializer:
            constant.name = f"net_{constant.name}"
        self._graph.part.initializer.extend(theirs.initializer)
        self._graph.named(latent, "net_latent")
        self._backward, late = [], {"net_pull", "net_bound"}
        for node in theirs.node:
            for names in (node.input, node.output):
                names[:] = [name and f"net_{name}" for name in names]
            if late.intersection(node.input):
                late.update(node.output)
                self._backward.append(node)
            else:
                self._graph.part.node.append(node)
        self.level = Value(self._graph, "net_level")

    def gradient(self, pull: Value, bound: Value) -> Value:
        """Write the rest of the gradient's graph, and return its result."""
        self._graph.named(pull, "net_pull")
        self._graph.named(bound, "net_bound")
        self._graph.part.node.extend(self._backward)
        return Value(self._graph, "net_gradient")


def _describe(info: Any, kind: int, shape: Sequence[int | None] | None) -> None:
    """Set a tensor's type and shape. None is a free size, or for `shape` any number of axes."""
    info.type.tensor_type.elem_type = kind
    if shape is not None:
        info.type.tensor_type.shape.SetInParent()
        for size in shape:
            info.type.tensor_type.shape.dim.add(dim_value=size)
