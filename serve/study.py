"""`RunStudy`, in the server: a confined process runs the case, and its zones are drawn here.

That process has no model and no GPU. It sends each zone's request as a caller would, so the request
meets the same limits, and takes its turn on the same workers.
"""

import asyncio
import tempfile
from collections.abc import Awaitable, Callable, Mapping
from contextlib import aclosing

from grpc import StatusCode

from lithogen.errors import InputError
from lithogen.rpc import credentials
from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve import confinement, limits, metrics, processes, study_process
from serve.calls import Call, Refusal
from serve.processes import Child, Kind
from serve.served import ServedModel
from serve.settings import Settings
from serve.workshop import Workshop


def check_confinement(settings: Settings) -> None:
    """Refuse other machines' studies where the kernel cannot hold libraries to their files."""
    is_trusted = settings.trust_studies or credentials.is_loopback(settings.host)
    if not (is_trusted or confinement.landlock_version()):
        raise Refusal(
            StatusCode.FAILED_PRECONDITION,
            "This server's kernel has no Landlock, so it runs no studies. Ask its operator for "
            "Linux 5.13 or later, or for --trust-studies.",
        )


async def run(
    message: pb.RunStudyRequest,
    models: Mapping[str, ServedModel],
    shop: Workshop,
    call: Call,
    send: Callable[[bytes], Awaitable[None]],
) -> None:
    """Run the study, and `send` each message of its stream."""
    _check(message, shop.limits)
    call.facts |= {"files": len(message.files), "start": message.start, "sent": 0}
    async with shop.processes.taken():
        with tempfile.TemporaryDirectory(prefix="lithogen-study-") as folder:
            async with processes.running(study_process.main, shop.limits) as child:
                described = {name: (one.info, one.description) for name, one in models.items()}
                child.send(0, (folder, described, shop.limits, message.SerializeToString()))
                async with asyncio.TaskGroup() as tasks:
                    zones = _Zones(child, tasks, models, shop)
                    async for kind, number, payload in child.frames():
                        if kind == Kind.RESULT:
                            await send(payload)
                            call.facts["sent"] = number
                        else:
                            zones.obey(kind, number, payload)
                    zones.close()


def _check(message: pb.RunStudyRequest, most: pb.Limits) -> None:
    """Check what needs no process."""
    if not message.case_toml:
        raise InputError("There is no case. Give the text of a case file.", "case_toml")
    for name, least, bits in (("n", 1, 31), ("start", 0, 31), ("seed", 0, 63)):
        is_given = name == "start" or message.HasField(name)
        if is_given and not least <= (value := getattr(message, name)) < 2**bits:
            raise InputError(f"Give a number from {least} to 2^{bits} - 1, not {value}.", name)
    limits.check(message.n, most.realizations, "members", "n", "Split them between calls")
    limits.check(len(message.files), most.wells, "files", "files", "Put the logs in one table")


class _Zones:
    """Draws the requests that a study's process has open, each as far as the process has asked."""

    def __init__(
        self,
        child: Child,
        tasks: asyncio.TaskGroup,
        models: Mapping[str, ServedModel],
        shop: Workshop,
    ) -> None:
        self._child, self._tasks, self._models, self._shop = child, tasks, models, shop
        self._open: dict[int, tuple[asyncio.Task[None], asyncio.Semaphore]] = {}
        self._checking = asyncio.Lock()
        """A call counts once, so it makes one job at a time."""

    def obey(self, kind: Kind, number: int, payload: bytes) -> None:
        if kind == Kind.OPEN:
            count, fix = len(self._open) + 1, "Use fewer zones"
            limits.check(count, limits.MOST_ENTRIES, "zones to draw at once", "case_toml", fix)
            asked = asyncio.Semaphore(0)
            self._open[number] = self._tasks.create_task(self._draw(number, payload, asked)), asked
        elif kind == Kind.MORE:
            self._open[number][1].release()
        else:
            self._open.pop(number)[0].cancel()

    def close(self) -> None:
        for task, _ in self._open.values():
            task.cancel()

    async def _draw(self, number: int, payload: bytes, asked: asyncio.Semaphore) -> None:
        """Send what the request draws and its provenance, and then a batch whenever asked."""
        message = pb.ConditionRealizationsRequest.FromString(payload)
        model = self._models[message.model]
        try:
            async with self._checking:
                job = await self._shop.job(message, model)
            self._child.send(number, (job.sizes.variable, job.provenance))
            async with aclosing(self._shop.batches(job, model)) as batches:
                await asked.acquire()
                async for batch in batches:
                    self._child.send(number, batch)
                    metrics.SENT.labels(model.name).inc(len(batch))
                    await asked.acquire()
        except InputError as error:  # The process names the zone.
            self._child.send(number, error)
