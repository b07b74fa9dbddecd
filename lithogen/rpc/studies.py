"""A study that runs on a server, as its client sees it."""

import json
from collections.abc import Callable, Generator
from typing import Any, Self

import grpc

from lithogen.errors import ServerError
from lithogen.messages import Note
from lithogen.rpc import info, members
from lithogen.rpc.failures import Retries
from lithogen.rpc.members import Member
from lithogen.rpc.v1 import lithogen_pb2 as pb


class StudyStream:
    """An iterator of a study's members, which `Client.run_study` gives. Closing it ends the work.

    Attributes
    ----------
    n : int
        How many members it gives.
    legend, bands : tuple
        The facies of all zones in your own names and codes, or what continuous models draw.
    inactive_code : int
        What inactive cells hold in place of a facies.
    layers_from_base, rows_reversed : bool
        Whether K counts from the base, and whether J runs clockwise from I on a map.
    provenance : dict
    notes, warnings : list of str
        Warnings about the members are added as those come.
    """

    def __init__(
        self,
        message: pb.RunStudyRequest,
        call: Callable[[pb.RunStudyRequest], Any],
        retries: Retries,
        note: Note,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._note, self._told = note, set[str]()
        self._stream = self._resumed(message, call, retries)
        header = next(self._stream)
        self.n: int = header.n
        self.legend, self.bands = info.read_variable(header)
        self.inactive_code: int = header.inactive_code
        self.layers_from_base: bool = header.layers_from_base
        self.rows_reversed: bool = header.rows_reversed
        self.provenance: dict[str, Any] = json.loads(header.provenance_json)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Member:
        return next(self._stream)

    def close(self) -> None:
        """Stop the server's work on the members that have not been taken."""
        self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _resumed(
        self,
        message: pb.RunStudyRequest,
        open_call: Callable[[pb.RunStudyRequest], Any],
        retries: Retries,
    ) -> Generator[Any, None, None]:
        """Yield the header, and then each member once, in as many calls as that takes."""
        first: pb.StudyHeader | None = None
        while first is None or message.n:
            call, parts = open_call(message), []
            try:
                for response in call:
                    if response.HasField("note"):
                        self._tell(response.note)
                    elif response.HasField("header") and first is None:
                        first, message.n = response.header, response.header.n
                        yield first
                    elif response.HasField("header"):
                        _check_unchanged(first, response.header)
                    elif response.HasField("member") and response.member.number == message.start:
                        parts.append(response.member)
                        if not response.member.more:
                            member, parts = members.joined(parts), []
                            message.start, message.n = message.start + 1, message.n - 1
                            retries.reset()
                            yield member
                if first is None or message.n:
                    raise ServerError(
                        f"The server left out member {message.start}. Check any proxy between you "
                        "and it."
                    )
            except grpc.RpcError as error:
                if first is None or message.n:
                    retries.wait(error)
            finally:
                call.cancel()

    def _tell(self, note: pb.Note) -> None:
        if note.text not in self._told:
            self._told.add(note.text)
            (self.warnings if note.warning else self.notes).append(note.text)
            self._note(note.text)


def _check_unchanged(*headers: Any) -> None:
    old, new = ((json.loads(one.provenance_json)["lithogen"], [*one.models]) for one in headers)
    if old != new:
        raise ServerError(
            "The server came back with another release, model or backend, so the study cannot be "
            "resumed. Ask for it again, and give any replicas the same models and backend."
        )
