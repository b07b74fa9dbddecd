"""`RunStudy`, in its own process: lay out the request's files, run the case, and send members."""

import json
import math
import os
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, cast

from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, ModelError, OutputError
from lithogen.execution.source import Stream
from lithogen.geology import ModelInfo, Realization, Request
from lithogen.messages import Caution, as_note
from lithogen.model import Model
from lithogen.properties import member_properties
from lithogen.rpc import info, members, requests, study_files
from lithogen.rpc.v1 import lithogen_pb2 as pb
from lithogen.study.api import Study
from lithogen.study.case import read_case
from serve import confinement, limits
from serve.calls import no_model
from serve.processes import Kind, Parent

_FILES = Path("request")
"""The caller's files lie one level down, since libraries load settings from the working folder."""
_WARNINGS_REMEMBERED = 256
"""A warning about the members is not sent again while it is among so many."""


def main(parent: Parent) -> None:
    folder, served, most, content = parent.inbox(0).get()
    confinement.confine(Path(folder))
    message = pb.RunStudyRequest.FromString(content)
    case = study_files.lay_out(message, _FILES)
    n = message.n if message.HasField("n") else None
    seed = message.seed if message.HasField("seed") else None
    start = message.start
    del message, content  # They are on disk now.
    try:
        _Run(parent, served, most).stream(case, n, seed, start)
    except (InputError, OutputError, ModelError) as error:
        raise InputError(str(error).replace(f"{Path.cwd()}{os.sep}", ""), "case_toml") from None


class _Run:
    def __init__(
        self, parent: Parent, served: Mapping[str, tuple[ModelInfo, pb.Model]], most: pb.Limits
    ) -> None:
        self._parent, self._served, self._most = parent, served, most
        self._used: set[str] = set()
        self._numbers = count(1)
        self._sent = 0

    def stream(self, case: Path, n: int | None, seed: int | None, start: int) -> None:
        """Send the notes, the header and the members."""
        stated = read_case(case)
        self._check_cells(math.prod(stated.grid.get("size", ())))
        if n is None:
            n = stated.realizations
            if start >= n > 0:
                raise InputError(f"The case has {n} members, so none starts at {start}. Give `n`.")
            n -= start
        limits.check(n, self._most.realizations, "members", "n", "Split them between calls")
        on_inputs: set[str] = set()

        def note(message: str) -> None:
            on_inputs.add(message)
            self._send(note=_note(message))

        study = Study(case, n, seed, None, [], self._load, note, start)
        grid = study.outline.grid
        self._check_cells(grid.cells)
        study.outputs.check(study.outline, study.numbers, ())
        order = members.Order.of(grid, stated.output.get("flip_y", False))
        part: Ensemble

        @lru_cache(_WARNINGS_REMEMBERED)
        def warn(message: str) -> None:
            self._send(note=_note(message, members=part.members.tolist()))

        with closing(study.members()) as parts:
            for part in parts:
                if not self._sent:
                    self._send(header=self._header(part, order, n))
                for message in (*part.notes, *part.warnings):
                    if message not in on_inputs:
                        warn(message)
                for position in range(len(part)):
                    for piece in members.split(_member(part, position, order)):
                        self._sent += 0 if piece.more else 1
                        self._send(member=piece)

    def _check_cells(self, cells: int) -> None:
        limits.check(cells, self._most.cells, "cells", "grid", "Use fewer, larger cells")

    def _load(self, name: str) -> Model:
        if name not in self._served:
            # A case makes a path of a name that has a slash, or that is one of its own folders.
            raise no_model(name.removeprefix(f"{_FILES.absolute()}/"), self._served)
        self._used.add(name)
        return Model(_Served(self._parent, self._served[name][0], self._numbers.__next__))

    def _header(self, part: Ensemble, order: members.Order, n: int) -> pb.StudyHeader:
        # The caller has its case, which may be larger than a message may be.
        record = {key: value for key, value in part.provenance.items() if key != "case"}
        record["zones"] = [
            {key: value for key, value in zone.items() if key != "settings"}
            for zone in record["zones"]
        ]
        return pb.StudyHeader(
            size=part.grid.size,
            **order._asdict(),
            **info.write_variable(part.legend, part.bands),
            models=[self._served[name][1] for name in sorted(self._used)],
            n=n,
            provenance_json=json.dumps(record),
        )

    def _send(self, **part: Any) -> None:
        self._parent.send(Kind.RESULT, self._sent, pb.RunStudyResponse(**part).SerializeToString())


def _member(part: Ensemble, position: int, order: members.Order) -> members.Member:
    axes, rock = len(part.grid.size), member_properties(part, position)
    return members.Member(
        int(part.members[position]),
        order.applied(part.cells[position], axes),
        {name: order.applied(values, axes) for name, values in rock.items()},
        {name: values[position].item() for name, values in part.drawn.items()},
    )


def _note(message: str, **more: Any) -> pb.Note:
    if isinstance(message, Caution):
        return pb.Note(text=message, warning=True, zones=message.zones, wells=message.wells, **more)
    return pb.Note(text=message, zones=as_note(message).zones, **more)


class _Served:
    """One of the server's models, as a `Source`."""

    folder = ""

    def __init__(self, parent: Parent, model: ModelInfo, number: Callable[[], int]) -> None:
        self._parent, self.info, self._number = parent, model, number

    def start(self, request: Request) -> Stream:
        # The head comes out of the same generator, so closing that always ends the work.
        stream = self._stream(request)
        variable, provenance = next(stream)
        return Stream(variable, provenance, cast(Generator[Realization, None, None], stream))

    def _stream(self, request: Request) -> Generator[Any, None, None]:
        parent, number, done = self._parent, self._number(), 0
        inbox = parent.inbox(number)

        def answer() -> Any:
            if isinstance(value := inbox.get(), Exception):
                raise value
            return value

        parent.send(Kind.OPEN, number, requests.write(self.info.name, request).SerializeToString())
        try:
            yield answer()
            while done < request.n:
                parent.send(Kind.MORE, number)
                batch = answer()
                done += len(batch)
                yield from batch
        finally:
            parent.send(Kind.CLOSE, number)
