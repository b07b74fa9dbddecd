"""A call's work in a process of its own, which is killed when the call ends or it takes too much.

The server sends its child pickles. The child, which may have read a caller's files, sends back only
frames of bytes: a kind, a number and a payload.
"""

import asyncio
import json
import multiprocessing
import os
import pickle
import signal
import socket
import struct
import sys
import tempfile
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from enum import IntEnum
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Any

import psutil
from grpc import StatusCode

from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve.calls import Call, Refusal, as_refusal
from serve.threads import too_long

_FRAME = struct.Struct("<BQQ")
"""A frame's kind, its number and the length of its payload."""
_LOOK_SECONDS = 0.05
"""How often a child's memory and processor time are checked."""
_PRELOADED = ["serve.study_process", "serve.assimilation"]
"""On Linux, children are forked from a process that has imported these, and so start at once."""


class Kind(IntEnum):
    """What a child's frame says."""

    RESULT = 0
    DONE = 1
    FAILED = 2
    OPEN = 3
    """Draw this request, and send what comes of it under the frame's number."""
    MORE = 4
    """Send the next realizations of that request."""
    CLOSE = 5


class Child:
    """The server's end."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self.results = 0
        self.overrun: Refusal | None = None
        """Why it was killed, if it took too much."""

    def send(self, number: int, value: object) -> None:
        """Pass on a value, which `Parent.inbox(number)` then gives."""
        pickled = pickle.dumps(value)
        if not self._writer.is_closing():
            self._writer.write(_FRAME.pack(0, number, len(pickled)) + pickled)

    async def frames(self) -> AsyncIterator[tuple[Kind, int, bytes]]:
        """Yield what the child sends until it is done. Raises Refusal if it fails."""
        while True:
            try:
                kind, number, length = _FRAME.unpack(await self._reader.readexactly(_FRAME.size))
                payload = await self._reader.readexactly(length)
            except (EOFError, OSError):
                raise self.overrun or ChildProcessError("The call's process died.") from None
            if kind == Kind.DONE:
                return
            if kind == Kind.FAILED:
                said = json.loads(payload)
                refusal = Refusal(StatusCode[said["code"]], said["text"], said["field"])
                refusal.facts = said["facts"]
                raise refusal
            if kind == Kind.RESULT:
                self.results += 1
            yield Kind(kind), number, payload


@asynccontextmanager
async def running(main: Callable[["Parent"], None], limits: pb.Limits) -> AsyncIterator[Child]:
    """Run `main` in a new process, which has ended when the block has."""
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_connection(sock=ours)
    try:
        # If the call is cancelled meanwhile, the child finds its socket closed, and exits.
        process = await asyncio.to_thread(_start, main, theirs)
        child = Child(reader, writer)
        watching = asyncio.create_task(_watch(process, child, limits))
        try:
            yield child
        finally:
            watching.cancel()
            process.kill()
            while process.is_alive():
                await asyncio.sleep(_LOOK_SECONDS / 10)
    finally:
        writer.transport.abort()


def _start(main: Callable[["Parent"], None], end: socket.socket) -> BaseProcess:
    context: Any = multiprocessing.get_context(_start_method())
    context.set_forkserver_preload(_PRELOADED)
    with end:
        process = context.Process(target=_be_child, args=(main, end), daemon=True)
        process.start()
    return process


def _start_method() -> str:
    """Choose how to start a child. The server has threads and perhaps a GPU, so it never forks."""
    try:
        tempfile.gettempdir()  # A fork server keeps a socket there.
    except FileNotFoundError:
        return "spawn"
    return "forkserver" if sys.platform == "linux" else "spawn"


async def _watch(process: BaseProcess, child: Child, limits: pb.Limits) -> None:
    """Kill the child if it takes too much memory, or works too long without a result."""
    with suppress(psutil.Error):  # It has ended.
        watched, results, at_last_result = psutil.Process(process.pid), 0, 0.0
        while child.overrun is None:
            await asyncio.sleep(_LOOK_SECONDS)
            seconds = sum(watched.cpu_times()[:2])
            if child.results > results:
                results, at_last_result = child.results, seconds
            if seconds - at_last_result > limits.prepare_seconds:
                child.overrun = too_long(limits.prepare_seconds)
            elif watched.memory_info().rss > limits.process_bytes:
                child.overrun = Refusal(
                    StatusCode.RESOURCE_EXHAUSTED,
                    f"The request takes over {limits.process_bytes >> 20:,} MiB of memory, which "
                    "is this server's limit. Use a smaller grid or fewer data.",
                )
        process.kill()


class Parent:
    """The child's end. Several threads may use it."""

    def __init__(self, end: socket.socket) -> None:
        self._end, self._sending = end, threading.RLock()
        self._inboxes: dict[int, SimpleQueue[Any]] = {0: SimpleQueue()}
        threading.Thread(target=self._receive, daemon=True).start()

    def inbox(self, number: int) -> SimpleQueue[Any]:
        """Open the queue for what the server sends under a number. 0 is open from the start."""
        return self._inboxes.setdefault(number, SimpleQueue())

    def send(self, kind: Kind, number: int = 0, payload: bytes = b"") -> None:
        if kind == Kind.CLOSE:
            del self._inboxes[number]
        with self._sending:
            self._end.sendall(_FRAME.pack(kind, number, len(payload)) + payload)

    def _receive(self) -> None:
        try:
            with self._end.makefile("rb") as stream:
                while head := stream.read(_FRAME.size):
                    _, number, length = _FRAME.unpack(head)
                    pickled = stream.read(length)
                    if (inbox := self._inboxes.get(number)) is not None:
                        inbox.put(pickle.loads(pickled))
        finally:
            os._exit(1)  # The server has gone.


def _be_child(main: Callable[[Parent], None], end: socket.socket) -> None:
    # A signal to the whole group is for the server, which then gives its calls time to finish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Libraries quote the data that they complain of, and the log must hold none.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    end.setblocking(True)
    parent = Parent(end)
    try:
        main(parent)
    except Exception as error:  # The server reports it.
        call = Call()
        refusal = as_refusal(error, call)
        said = {"code": refusal.code.name, "text": str(refusal), "field": refusal.field}
        parent.send(Kind.FAILED, 0, json.dumps(said | {"facts": call.facts}).encode())
    else:
        parent.send(Kind.DONE)
