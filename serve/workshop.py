"""What all calls work with: the limits, the threads that prepare, and turns at a process."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from lithogen.conditioning import Job
from lithogen.geology import Realization
from lithogen.rpc import requests
from serve import limits
from serve.served import ServedModel
from serve.settings import Settings
from serve.threads import Preparer, Turns, stop_signal


class Workshop:
    def __init__(self, settings: Settings) -> None:
        self.limits = limits.from_settings(settings)
        self.preparer = Preparer(settings.max_prepare_seconds)
        self.processes = Turns("process", settings.max_processes)

    async def job(self, message: requests.Message, model: ServedModel) -> Job:
        """Check a request against the limits and the model. Raises InputError."""
        return await limits.checked_job(message, model, self.limits, self.preparer)

    async def batches(
        self, job: Job, model: ServedModel
    ) -> AsyncGenerator[list[Realization], None]:
        """Prepare a job without holding any of the model's workers, and then draw it on them."""
        await self.preparer.run(lambda: job.prepare(stop_signal()))
        async with aclosing(model.scheduler.batches(job)) as batches:
            async for batch in batches:
                yield batch
