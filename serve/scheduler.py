"""Shares a model's workers between calls, a batch of realizations at a time."""

import asyncio
import math
import threading
import time
from collections.abc import AsyncGenerator, Sequence
from itertools import takewhile
from typing import cast

from lithogen.conditioning import Job
from lithogen.geology import Realization
from serve import metrics

_AHEAD_DRAWS = 4
"""For each worker: enough to keep it busy while one slow realization holds up the stream."""
_AHEAD_BATCHES = 2
"""For each worker, where that is more: one to send while it draws the next."""
_AHEAD_BYTES = 2**26
_LINGER = 0.05
"""Seconds that a realization may wait for others. Sharing a message and a wake-up saves CPU."""


class _Share:
    """One call's claim on the workers. The scheduler's lock guards it."""

    def __init__(self, job: Job, workers: int) -> None:
        self.job = job
        size = job.request.grid.cells * max(1, 4 * len(job.bands))
        useful = workers * max(_AHEAD_DRAWS, _AHEAD_BATCHES * job.batch)
        self.ahead = min(useful, max(2, _AHEAD_BYTES // size))
        """How many realizations it may draw beyond those that the call has taken."""
        self._batch = min(job.batch, math.ceil(min(len(job.indices), self.ahead) / workers))
        """The largest batch that leaves work for every worker."""
        self.queued = 0.0
        """When its next batch began to wait for a worker."""
        self.begun = self.ready = self.allowed = job.indices.start
        """The indices below which draws have begun, have all ended, and may begin."""
        self.results: dict[int, Realization | Exception] = {}
        self.waiter: tuple[int, asyncio.Future[None]] | None = None
        """What to settle once `ready` has reached that index."""
        self.running = 0
        self.closed = False

    def is_closed(self) -> bool:
        return self.closed

    def allow(self, stop: int) -> None:
        if self.begun == self.allowed:
            self.queued = time.perf_counter()
        self.allowed = stop

    def begin(self, rivals: int) -> range:
        """Take the next batch. It is smaller among `rivals`, so that their turns come as soon."""
        is_first = self.begun == self.job.indices.start
        size = 1 if is_first else min(self._batch, math.ceil(self.job.batch / rivals))
        indices = range(self.begun, min(self.begun + size, self.allowed))
        self.begun, self.queued = indices.stop, time.perf_counter()
        self.running += 1
        return indices

    def store(
        self, indices: range, results: Sequence[Realization | Exception]
    ) -> asyncio.Future[None] | None:
        """Returns the future to settle, if the call has what it waits for."""
        self.results.update(zip(indices, results, strict=True))
        while self.ready in self.results:
            self.ready += 1
        if self.waiter is None or self.ready < self.waiter[0]:
            return None
        future, self.waiter = self.waiter[1], None
        return future


class Scheduler:
    """A free worker goes to the call with the fewest draws running; equals take turns.

    A call asks for only a few realizations beyond those it has sent, so one whose reader is slow
    holds little memory and no worker.
    """

    def __init__(self, model: str, workers: int) -> None:
        self.workers = workers
        self._shares: list[_Share] = []
        self._changed = threading.Condition()
        self._closed = False
        self._running = metrics.DRAWS_RUNNING.labels(model)
        self._seconds = metrics.DRAW_SECONDS.labels(model)
        self._sizes = metrics.BATCH_SIZE.labels(model)
        self._queued = metrics.QUEUE_SECONDS.labels("worker")
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    async def batches(self, job: Job) -> AsyncGenerator[list[Realization], None]:
        """All of them in order, the first without delay. Closing this stops the draws."""
        share = _Share(job, self.workers)
        taken, stop, most = job.indices.start, job.indices.stop, share.ahead
        with self._changed:
            self._shares.append(share)
        try:
            while taken < stop:
                with self._changed:
                    share.allow(min(taken + most, stop))
                    self._changed.notify(share.allowed - share.begun)
                if taken > job.indices.start:
                    # The last quarter keeps the workers busy while the batch is sent.
                    await self._until(share, min(taken + most * 3 // 4, stop), _LINGER)
                await self._until(share, taken + 1)
                with self._changed:
                    results = [share.results.pop(index) for index in range(taken, share.ready)]
                taken += len(results)
                batch = list(takewhile(lambda result: not isinstance(result, Exception), results))
                if batch:
                    yield cast(list[Realization], batch)
                if len(batch) < len(results):
                    raise cast(Exception, results[len(batch)])
        finally:
            with self._changed:
                share.closed, share.waiter = True, None
                self._shares.remove(share)

    async def _until(self, share: _Share, ready: int, seconds: float | None = None) -> None:
        """Wait until every draw below that index has ended, or for that long."""
        loop = asyncio.get_running_loop()
        with self._changed:
            if share.ready >= ready:
                return
            future = loop.create_future()
            share.waiter = ready, future
        timer = None if seconds is None else loop.call_later(seconds, _settle, future)
        await future
        if timer:
            timer.cancel()

    def close(self, seconds: float) -> bool:
        """Stop every draw. Returns whether the workers ended within that time."""
        with self._changed:
            self._closed = True
            for share in self._shares:
                share.closed = True
            self._changed.notify_all()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in self._threads)

    def _work(self) -> None:
        while self._draw_next():
            pass

    def _waiting(self) -> list[_Share]:
        return [share for share in self._shares if share.begun < share.allowed]

    def _draw_next(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._waiting())
            if self._closed:
                return False
            waiting = self._waiting()
            share = min(waiting, key=lambda share: share.running)
            self._shares.remove(share)
            self._shares.append(share)
            self._queued.observe(time.perf_counter() - share.queued)
            indices = share.begin(len(waiting))
        results: Sequence[Realization | Exception]
        self._sizes.observe(len(indices))
        self._running.inc()
        began = time.perf_counter()
        try:
            results = share.job.draw_batch(indices, share.is_closed)
        except Exception as error:  # The call reports it, and the worker goes on.
            results = [error] * len(indices)
        each = (time.perf_counter() - began) / len(indices)
        for _ in indices:
            self._seconds.observe(each)
        self._running.dec()
        with self._changed:
            share.running -= 1
            future = None if share.closed else share.store(indices, results)
        if future is not None:
            future.get_loop().call_soon_threadsafe(_settle, future)
        return True


def _settle(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
