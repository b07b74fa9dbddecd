"""The order in which calls get a worker, and what a failed draw does."""

import asyncio
import threading
from types import SimpleNamespace

import pytest

from serve.scheduler import Scheduler
from tests.serve.support import GRID, WAIT


def job(n, draw, batch=1, sizes=None):
    def draw_batch(indices, cancelled):
        if sizes is not None:
            sizes.append(len(indices))
        return [draw(index, cancelled) for index in indices]

    request = SimpleNamespace(grid=GRID)
    return SimpleNamespace(
        indices=range(n), request=request, bands=(), batch=batch, draw_batch=draw_batch
    )


def run(workers, *jobs, then=lambda: None):
    """Every job's results. `then` is called once all of them are queued."""

    async def gather(scheduler, each):
        return [result async for batch in scheduler.batches(each) for result in batch]

    async def main():
        scheduler = Scheduler("test", workers)
        try:
            tasks = [asyncio.create_task(gather(scheduler, each)) for each in jobs]
            await asyncio.sleep(0)
            then()
            return await asyncio.wait_for(asyncio.gather(*tasks, return_exceptions=True), WAIT)
        finally:
            assert scheduler.close(WAIT)

    return asyncio.run(main())


def test_calls_take_turns():
    order, queued = [], threading.Event()

    def drawing(name):
        return lambda index, cancelled: queued.wait(WAIT) and order.append(name)

    run(1, job(50, drawing("a")), job(50, drawing("b")), job(1, drawing("c")), then=queued.set)
    assert order.index("c") <= 3
    assert "b" in order[:4]


def test_batches_are_full_after_the_first_and_leave_work_for_every_worker():
    long, short = [], []
    assert run(1, job(41, lambda index, _: index, 8, long)) == [list(range(41))]
    assert (long[0], max(long), sum(long)) == (1, 8, 41)
    assert run(4, job(12, lambda index, _: index, 64, short)) == [list(range(12))]
    assert sorted(short) == [1, 2, 3, 3, 3]


def test_results_keep_their_order_when_draws_do_not():
    second = threading.Event()

    def draw(index, cancelled):
        second.set() if index else second.wait(WAIT)
        return index

    assert run(2, job(30, draw)) == [list(range(30))]


def test_a_ready_realization_does_not_wait_for_a_slow_draw():
    released = [threading.Event() for _ in range(5)]

    async def main():
        scheduler = Scheduler("test", 2)
        batches = scheduler.batches(job(5, lambda index, _: released[index].wait(WAIT) and index))
        try:
            for expected in ([0], [1], [2, 3, 4]):
                for index in reversed(expected):
                    released[index].set()
                got = await asyncio.wait_for(anext(batches), WAIT / 2)
                while len(got) < len(expected):  # A busy machine may split the last batch.
                    got += await anext(batches)
                assert got == expected
        finally:
            await batches.aclose()
            assert scheduler.close(WAIT)

    asyncio.run(main())


@pytest.mark.parametrize("error", [ValueError("bad"), MemoryError(), StopIteration()])
def test_a_failed_draw_ends_its_own_call_only(error):
    def failing(index, cancelled):
        raise error

    failed, good = run(1, job(9, failing), job(9, lambda index, cancelled: index))
    assert error in (failed, failed.__cause__)
    assert good == list(range(9))
