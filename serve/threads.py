"""A call's work before its first draw, on a thread that can be stopped wherever it is.

No code has to ask whether its caller is still there. The thread is sent an exception, as the main
thread is on Ctrl-C, and so ends within one line of Python or one call into a library.
"""

import asyncio
import ctypes
import sys
import threading
import time
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Generic, TypeVar

from grpc import StatusCode

from lithogen.system.resources import cores
from serve import metrics
from serve.calls import Refusal

_T = TypeVar("_T")

_QUICK_SECONDS = 0.25
"""Work that takes no more processor time than this never waits for other calls' work."""
_MOST_LONG = 4
"""Longer work runs for so many calls at once, or fewer on fewer cores. All share Python's lock."""
_LOOK_SECONDS = 0.02
"""How often a thread's time is checked, and a stop is tried."""
_SHARED = ("importlib", "_frozen_importlib", "logging", "lithogen.runtime")
"""Packages whose state all calls share. A thread is not stopped until it has left them."""


class Turns:
    """Lets a number of calls do something at once. The others wait in the order of arrival."""

    def __init__(self, queue: str, count: int) -> None:
        self._free = asyncio.Semaphore(count)
        self._queued = metrics.QUEUE_SECONDS.labels(queue)

    def is_free(self) -> bool:
        return not self._free.locked()

    @asynccontextmanager
    async def taken(self) -> AsyncIterator[None]:
        began = time.perf_counter()
        async with self._free:
            self._queued.observe(time.perf_counter() - began)
            yield


class Preparer:
    """Runs work within a limit on processor time, and keeps long work out of short work's way."""

    def __init__(self, most_seconds: float) -> None:
        self._most_seconds = most_seconds
        self._long = Turns("prepare", min(cores(), _MOST_LONG))

    async def run(self, work: Callable[[], _T], is_long: bool = False) -> _T:
        """Return what `work` gives. If it proves long and must wait, it is begun again in turn."""
        if not is_long:
            async with AsyncExitStack() as turn, _started(work) as thread:
                if await thread.ends_within(_QUICK_SECONDS):
                    return thread.result()
                if self._long.is_free():
                    await turn.enter_async_context(self._long.taken())
                    return await self._finished(thread)
        async with self._long.taken(), _started(work) as thread:
            return await self._finished(thread)

    async def _finished(self, thread: "_Thread[_T]") -> _T:
        if not await thread.ends_within(self._most_seconds):
            raise too_long(self._most_seconds)
        return thread.result()


def too_long(seconds: float) -> Refusal:
    return Refusal(
        StatusCode.RESOURCE_EXHAUSTED,
        f"The request takes over {seconds:,} s to prepare, which is this server's limit. Use a "
        "smaller grid or fewer data.",
    )


async def on_thread(work: Callable[[], _T]) -> _T:
    """Return what `work` gives, however long it takes. Cancelling this stops it."""
    async with _started(work) as thread:
        await thread.ended.wait()
        return thread.result()


@asynccontextmanager
async def _started(work: Callable[[], _T]) -> AsyncIterator["_Thread[_T]"]:
    """Begin the work. Even after a cancel, its thread has ended when the block has."""
    thread = _Thread(work)
    thread.start()
    try:
        yield thread
    finally:
        while thread.is_running():
            thread.interrupt()
            await asyncio.sleep(_LOOK_SECONDS)


def stop_signal() -> Callable[[], bool]:
    """Give work on such a thread a way to ask whether it should stop, for use in shared code."""
    thread = threading.current_thread()
    assert isinstance(thread, _Thread)
    return lambda: thread.is_stopping


class _Thread(threading.Thread, Generic[_T]):
    def __init__(self, work: Callable[[], _T]) -> None:
        super().__init__(daemon=True)
        self.ended, self.is_stopping = asyncio.Event(), False
        self._loop, self._work = asyncio.get_running_loop(), work
        self._outcome: list[_T | Exception] = []
        self._clock: Callable[[], float] = lambda: 0.0

    def run(self) -> None:
        self._clock = _own_clock()
        try:
            self._outcome.append(self._work())
        except Exception as error:  # It is raised again in the call.
            self._outcome.append(error)
        with suppress(RuntimeError):  # The server has stopped meanwhile.
            self._loop.call_soon_threadsafe(self.ended.set)

    def is_running(self) -> bool:
        return self.is_alive() and not self.ended.is_set()

    def result(self) -> _T:
        if isinstance(self._outcome[0], Exception):
            # No variable may hold the error, or a cycle would keep the request in memory.
            raise self._outcome.pop()  # type: ignore[misc]
        return self._outcome.pop()  # type: ignore[return-value]

    async def ends_within(self, seconds: float) -> bool:
        """Wait until the work ends, or until the thread has had so much processor time."""
        while self.is_running():
            with suppress(OSError):  # It has just ended, and its clock with it.
                if self._clock() > seconds:
                    return False
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self.ended.wait()
        return True

    def interrupt(self) -> None:
        """Have SystemExit raised in the thread, unless it is now in code that all calls share.

        That passes through `except Exception`, and ends a thread in silence.
        """
        self.is_stopping = True
        frame = sys._current_frames().get(self.ident or 0)
        if frame is None or self._outcome:
            return
        modules = [each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame)]
        if __name__ in modules and not any(module.startswith(_SHARED) for module in modules):
            ident = ctypes.c_ulong(self.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))


def _own_clock() -> Callable[[], float]:
    """Make a clock of this thread's processor time, or of real time where others cannot read it."""
    if sys.platform == "linux":
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    began = time.perf_counter()
    return lambda: time.perf_counter() - began
