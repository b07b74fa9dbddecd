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
from contextlib import asynccontextmanager, suppress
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
        """Return what `work` gives. If it proves long, it is stopped and begun again in turn."""
        if not is_long:
            with suppress(_TooLong):
                return await on_thread(work, _QUICK_SECONDS)
        async with self._long.taken():
            try:
                return await on_thread(work, self._most_seconds)
            except _TooLong:
                raise too_long(self._most_seconds) from None


def too_long(seconds: float) -> Refusal:
    return Refusal(
        StatusCode.RESOURCE_EXHAUSTED,
        f"The request takes over {seconds:,} s to prepare, which is this server's limit. Use a "
        "smaller grid or fewer data.",
    )


class _TooLong(Exception):
    """The work has used up its processor time."""


class _Stop(SystemExit):
    """Passes through `except Exception`, and ends a thread in silence."""


async def on_thread(work: Callable[[], _T], most_seconds: float = float("inf")) -> _T:
    """Return what `work` gives. Even if this is cancelled, the thread has ended when it does."""
    thread = _Thread(work)
    thread.start()
    try:
        while thread.is_running():
            if thread.seconds() > most_seconds:
                raise _TooLong
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await thread.ended.wait()
    finally:
        while thread.is_running():
            thread.interrupt()
            await asyncio.sleep(_LOOK_SECONDS)
    return thread.result()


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

    def seconds(self) -> float:
        """Tell how much processor time the thread has had."""
        try:
            return self._clock()
        except OSError:  # It has just ended.
            return 0.0

    def interrupt(self) -> None:
        """Have `_Stop` raised in the thread, unless it is now in code that all calls share."""
        self.is_stopping = True
        frame = sys._current_frames().get(self.ident or 0)
        if frame is None or self._outcome:
            return
        modules = [each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame)]
        if __name__ in modules and not any(module.startswith(_SHARED) for module in modules):
            ident = ctypes.c_ulong(self.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(_Stop))


def _own_clock() -> Callable[[], float]:
    """Make a clock of this thread's processor time, or of real time where others cannot read it."""
    if sys.platform == "linux":
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    began = time.perf_counter()
    return lambda: time.perf_counter() - began
