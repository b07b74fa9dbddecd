"""A study's members in the caller's own cell order, to and from messages of a bounded size."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lithogen.geology import CornerPointGrid, Grid
from lithogen.rpc import arrays
from lithogen.rpc.v1 import lithogen_pb2 as pb

_PART = 2**20
"""The most bytes of arrays in one part."""
_TYPES = pb.DATA_TYPE_INT8, pb.DATA_TYPE_INT16, pb.DATA_TYPE_INT32, pb.DATA_TYPE_FLOAT32


@dataclass(frozen=True, eq=False)
class Member:
    """One realization of all of a study's zones. Its arrays are indexed [K, J, I], or [J, I]."""

    number: int
    cells: NDArray[Any]
    """Facies in the study's own codes, or a continuous model's values."""
    properties: Mapping[str, NDArray[Any]]
    drawn: Mapping[str, float | str]
    """What it drew for each uncertain setting of the case."""


class Order(NamedTuple):
    """How a grid's own file runs through its cells. With no file, it is as GRDECL is written."""

    layers_from_base: bool
    rows_reversed: bool

    @classmethod
    def of(cls, grid: Grid, flip_y: bool) -> "Order":
        if isinstance(grid, CornerPointGrid):
            return cls(grid.source.layers_upward, grid.source.rows_reversed)
        return cls(False, flip_y)

    def applied(self, values: NDArray[Any], axes: int) -> NDArray[Any]:
        """Put an array on a grid of so many axes in this order. Bands may follow those axes."""
        layers = slice(None, None, 1 if self.layers_from_base else -1)
        rows = slice(None, None, -1 if self.rows_reversed else 1)
        return values[layers, rows] if axes == 3 else values[rows]


def split(member: Member) -> Iterator[pb.Member]:
    """Cut a member into parts. The first has every array's type and shape."""
    kind = "values" if member.cells.dtype.kind == "f" else "facies"
    part = pb.Member(
        number=member.number,
        properties={name: arrays.describe(values) for name, values in member.properties.items()},
        drawn={name: v for name, v in member.drawn.items() if not isinstance(v, str)},
        chosen={name: v for name, v in member.drawn.items() if isinstance(v, str)},
    )
    getattr(part, kind).CopyFrom(arrays.describe(member.cells))
    room = _PART
    for name, values in [(None, member.cells), *member.properties.items()]:
        rest = memoryview(arrays.raw(values))
        while rest:
            if not room:
                part.more = True
                yield part
                part, room = pb.Member(number=member.number), _PART
            piece, rest = rest[:room], rest[room:]
            array = getattr(part, kind) if name is None else part.properties[name]
            array.data = bytes(piece)
            room -= len(piece)
    yield part


def joined(parts: list[pb.Member]) -> Member:
    """Make a member of all its parts."""

    def whole(pieces: Iterable[pb.Array]) -> NDArray[Any]:
        first, *rest = pieces
        data = b"".join(piece.data for piece in (first, *rest))
        return arrays.read(pb.Array(type=first.type, shape=first.shape, data=data), "", *_TYPES)

    head = parts[0]
    kind = "values" if head.HasField("values") else "facies"
    return Member(
        head.number,
        whole(getattr(part, kind) for part in parts),
        {
            name: whole(part.properties[name] for part in parts if name in part.properties)
            for name in sorted(head.properties)
        },
        dict(sorted({**head.drawn, **head.chosen}.items())),
    )
