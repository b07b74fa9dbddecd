"""A request's data to and from its message, by the proto's own description of each field.

A new kind of data therefore needs no code here. An `Array` is an array, and `Wells` and
`SoftPoints` are tables. A message with one field, or one choice of fields, stands for that field's
value. Any other message is a dict, and a repeated field is a list.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.rpc import arrays, tables
from lithogen.rpc.v1 import lithogen_pb2 as pb

FLOATS = (pb.DATA_TYPE_FLOAT32, pb.DATA_TYPE_FLOAT64)
_NOT_DATA = {"model", "grid", "wells", "n", "seed", "start", "method", "options", "active"}
_NOT_DATA |= {"latents", "earlier_wells", "tolerance", "reliability"}


def write(data: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for a `ConditionRealizationsRequest`."""
    fields = pb.ConditionRealizationsRequest.DESCRIPTOR.fields_by_name
    for name in sorted(data.keys() - (set(fields) - _NOT_DATA)):
        raise InputError(f"A server takes no {name}.", name)
    return {name: _written(fields[name], value) for name, value in data.items()}


def read(message: pb.ConditionRealizationsRequest) -> dict[str, Any]:
    return {field.name: _read(field, value, field.name) for field, value in given(message)}


def given(message: pb.ConditionRealizationsRequest) -> list[tuple[Any, Any]]:
    """The fields that are data and are set, each with its value."""
    return [(field, value) for field, value in message.ListFields() if field.name not in _NOT_DATA]


def _written(field: Any, value: Any, element: bool = False) -> Any:
    kind = field.message_type
    if field.is_repeated and not element:
        return [_written(field, part, True) for part in value]
    if kind is None or value is None:
        return tables.text(value) if isinstance(value, str) else value
    if kind.name == "Array":
        return arrays.write(np.asarray(value))
    if kind.name in ("Wells", "SoftPoints"):
        return tables.write(value)
    if _stands_for_one(kind):
        is_array = isinstance(value, np.ndarray)
        fitting = (part for part in kind.fields if bool(part.message_type) == is_array)
        value = {next(fitting, kind.fields[0]).name: value}
    return {name: _written(kind.fields_by_name[name], part) for name, part in value.items()}


def _read(field: Any, value: Any, where: str, element: bool = False) -> Any:
    kind = field.message_type
    if field.is_repeated and not element:
        return [_read(field, part, where, True) for part in value]
    if kind is None:
        return value
    if kind.name == "Array":
        with np.errstate(over="ignore", invalid="ignore"):
            return arrays.read(value, where, *FLOATS).astype(np.float32)
    if kind.name in ("Wells", "SoftPoints"):
        return tables.read(value, where)
    parts = {
        part.name: _read(part, getattr(value, part.name), f"{where}.{part.name}")
        for part in kind.fields
        if not part.has_presence or value.HasField(part.name)
    }
    if not _stands_for_one(kind):
        return parts
    if not parts:
        raise InputError(f"It is empty. Set {' or '.join(kind.fields_by_name)}.", where)
    return parts.popitem()[1]


def _stands_for_one(kind: Any) -> bool:
    return len(kind.fields) == 1 or any(len(one.fields) == len(kind.fields) for one in kind.oneofs)
