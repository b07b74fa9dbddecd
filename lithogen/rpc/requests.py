"""`Request` to and from its messages. Fields have the same names on both sides."""

from typing import Any

import numpy as np

from lithogen.errors import InputError
from lithogen.geology import Grid, Latents, Request
from lithogen.geology.corner_point import grid_from_plain
from lithogen.rpc import arrays, data, tables
from lithogen.rpc.v1 import lithogen_pb2 as pb

Message = pb.ConditionRealizationsRequest | pb.DecodeLatentsRequest

_GEOMETRY = {
    "pillars": (pb.DATA_TYPE_FLOAT64,),
    "elevations": data.FLOATS,
    "packed_elevations": (pb.DATA_TYPE_UINT8,),
    "active": (pb.DATA_TYPE_UINT8,),
}


def write(model: str, request: Request) -> Message:
    """Raises InputError for what the protocol cannot carry."""
    latents, active = request.latents, request.active
    shared: dict[str, Any] = {
        "model": model,
        "grid": _write_grid(request.grid),
        "wells": tables.write(request.wells),
        "start": request.start,
        "tolerance": request.tolerance,
    }
    if active is not None and not np.array_equal(active, request.grid.active):  # type: ignore[arg-type]
        shared["active"] = arrays.write(active.astype(np.uint8))
    if latents is not None:
        shared["latents"] = pb.Latents(
            values=arrays.write(latents.values), offsets=arrays.write(latents.offsets)
        )
        if request.method == "decode":
            return pb.DecodeLatentsRequest(**shared, data=data.write(request.data) or None)
    message = pb.ConditionRealizationsRequest(
        **shared,
        **data.write(request.data),
        n=request.n,
        seed=request.seed,
        method=tables.text(request.method),
        earlier_wells=tables.write(request.earlier_wells),
    )
    for name, value in request.options.items():
        try:
            message.options[tables.text(name)] = value
        except (TypeError, OverflowError):
            raise InputError(
                f"The option {name} must be a number, not {value!r}.", "options"
            ) from None
    return message


def read(message: Message) -> Request:
    """Raises InputError, with the field, for a message that is not a valid request."""
    shared: dict[str, Any] = {"start": message.start}
    if message.HasField("wells"):
        shared["wells"] = tables.read(message.wells, "wells")
    if message.HasField("tolerance"):
        shared["tolerance"] = message.tolerance
    if message.HasField("active"):
        shared["active"] = arrays.read(message.active, "active", pb.DATA_TYPE_UINT8) != 0
    if message.HasField("latents"):
        shared["latents"] = Latents(
            arrays.read(message.latents.values, "latents.values", *data.FLOATS),
            arrays.read(message.latents.offsets, "latents.offsets", pb.DATA_TYPE_INT32),
        )
    if isinstance(message, pb.DecodeLatentsRequest):
        if "latents" not in shared:
            raise InputError("There is nothing to decode. Give an ensemble's latents.", "latents")
        shared |= {"n": len(shared["latents"]), "method": "decode"}
        given = data.read(message.data)
    else:
        if message.HasField("earlier_wells"):
            shared["earlier_wells"] = tables.read(message.earlier_wells, "earlier_wells")
        shared |= read_search(message)
        given = data.read(message)
    # The grid comes last, since its geometry costs far more to read than all the rest.
    return Request.of(_read_grid(message.grid), given, **shared)


def read_search(message: pb.ConditionRealizationsRequest) -> dict[str, Any]:
    """Read what to draw and by which method, as keywords of a `Request`."""
    method = message.method if message.HasField("method") else "default"
    return {
        "n": message.n,
        "seed": message.seed,
        "start": message.start,
        "method": method,
        "options": dict(message.options),
    }


def read_frame(message: pb.Grid) -> Grid:
    """The grid without any corner-point geometry, whose size is yet to be checked."""
    # Four numbers are enough to show that a list is too long.
    size, origin, cell = message.size[:4], message.origin[:4], message.cell[:4]
    return Grid(size, origin or None, cell or None, message.rotation)


def _read_grid(message: pb.Grid) -> Grid:
    frame = read_frame(message)
    if not message.HasField("corner_point"):
        return frame
    given = {
        field.name: arrays.read(array, f"grid.corner_point.{field.name}", *_GEOMETRY[field.name])
        for field, array in message.corner_point.ListFields()
    }
    if "pillars" not in given or len(given.keys() & {"elevations", "packed_elevations"}) != 1:
        raise InputError(
            "Give the pillars, and either elevations or packed_elevations.", "grid.corner_point"
        )
    return grid_from_plain(frame.plain() | {"corner_point": given})


def _write_grid(grid: Grid) -> pb.Grid:
    """Zones, units and the file's order stay with the client, which alone writes files."""
    if max(grid.size) >= 2**31:
        raise InputError(f"The grid has {grid.cells:,} cells. Use fewer, larger ones.", "grid.size")
    plain = grid.plain()
    if geometry := plain.get("corner_point"):
        plain["corner_point"] = {n: arrays.write(geometry[n]) for n in _GEOMETRY if n in geometry}
    return pb.Grid(**plain)
