"""The calls of `LithogenService`."""

import asyncio
import json
from collections.abc import Awaitable, Iterator, Mapping
from contextlib import aclosing, contextmanager
from functools import partial
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError
from grpc import StatusCode
from grpc.aio import ServicerContext

from lithogen.conditioning import Job
from lithogen.errors import InputError
from lithogen.rpc import realizations
from lithogen.rpc.v1 import lithogen_pb2 as pb
from serve import assimilation, metrics, study
from serve.calls import Call, Refusal, answering, no_model
from serve.catalogue import Catalogue
from serve.served import ServedModel
from serve.settings import Settings
from serve.workshop import Workshop

NAME: str = pb.DESCRIPTOR.services_by_name["LithogenService"].full_name

_T = TypeVar("_T")


class Service:
    def __init__(self, settings: Settings, catalogue: Catalogue) -> None:
        self.idle = asyncio.Event()
        self.idle.set()
        self._shop, self._catalogue = Workshop(settings), catalogue
        self.limits = self._shop.limits
        self._settings, self._calls = settings, 0

    def handler(self) -> grpc.GenericRpcHandler:
        """Handlers that read their own bytes, where the generated ones would be handed a message.

        On the wire it is all the same. This way a call is admitted before its request is taken
        into memory, and bytes that do not parse are INVALID_ARGUMENT, not UNKNOWN.
        """
        handlers: dict[str, Any] = {"ListModels": self._list_models, "RunStudy": self._run_study}
        for rpc in ("ConditionRealizations", "DecodeLatents", "AssimilateEnsemble"):
            handlers[rpc] = partial(self._stream, rpc)
        return grpc.method_handlers_generic_handler(
            NAME, {rpc: grpc.stream_stream_rpc_method_handler(h) for rpc, h in handlers.items()}
        )

    async def _list_models(self, unread: object, context: ServicerContext) -> None:
        async with answering("ListModels", context):
            self._check_warm()
            await self._receive("ListModels", context)
            models = [model.description for model in self._catalogue.models.values()]
            await self._send(pb.ListModelsResponse(models=models, limits=self.limits), context)

    async def _stream(self, rpc: str, unread: object, context: ServicerContext) -> None:
        response = getattr(pb, f"{rpc}Response")
        async with answering(rpc, context) as call:
            self._check_warm()
            with self._admitted(), self._catalogue.held() as models:
                model, job = await self._accept(rpc, context, call, models)
                provenance = json.dumps(job.provenance)
                header = pb.Header(model=model.described_for(job), provenance_json=provenance)
                await self._send(response(header=header), context)
                counter, sent = metrics.SENT.labels(model.name), 0
                async with aclosing(self._shop.batches(job, model)) as batches:
                    async for batch in batches:
                        if not sent:
                            metrics.FIRST_SECONDS.labels(model.name).observe(call.seconds)
                        for parts in realizations.pack(batch):
                            await self._send(response(realizations=parts), context)
                        call.facts["sent"] = sent = sent + len(batch)
                        counter.inc(len(batch))

    async def _run_study(self, unread: object, context: ServicerContext) -> None:
        async def send(response: bytes) -> None:
            await self._unless_stalled(context.write(response))

        async with answering("RunStudy", context) as call:
            self._check_warm()
            study.check_confinement(self._settings)
            with self._admitted(), self._catalogue.held() as models:
                message = await self._receive("RunStudy", context)
                await study.run(message, models, self._shop, call, send)

    async def _accept(
        self, rpc: str, context: ServicerContext, call: Call, models: Mapping[str, ServedModel]
    ) -> tuple[ServedModel, Job]:
        message = await self._receive(rpc, context)
        name = getattr(message, "ensemble", message).model
        if name not in models:
            raise no_model(name, models)
        model = models[name]
        call.model = model.name
        if isinstance(message, pb.AssimilateEnsembleRequest):
            job = await assimilation.job(message, model, self._shop)
        else:
            job = await self._shop.job(message, model)
        request = job.request
        call.facts |= {
            "method": request.method,
            "cells": request.grid.cells,
            "wells": len(request.wells or ()),
            "start": request.start,
            "n": request.n,
            "sent": 0,
        }
        return model, job

    def _check_warm(self) -> None:
        if not self._catalogue.is_warm:
            raise Refusal(
                StatusCode.UNAVAILABLE, "The models are still loading. Call again.", retry=True
            )

    @contextmanager
    def _admitted(self) -> Iterator[None]:
        if self._calls >= self._settings.max_calls:
            raise Refusal(
                StatusCode.RESOURCE_EXHAUSTED,
                f"The server is full, with {self._calls} calls. Call again later.",
                retry=True,
            )
        self._calls += 1
        self.idle.clear()
        try:
            with metrics.CALLS_RUNNING.track_inprogress():
                yield
        finally:
            self._calls -= 1
            if not self._calls:
                self.idle.set()

    async def _receive(self, rpc: str, context: ServicerContext) -> Any:
        data = await self._unless_stalled(context.read())
        if data is grpc.aio.EOF:
            raise InputError("The call came with no message. Send one.", "request")
        try:
            return getattr(pb, f"{rpc}Request").FromString(data)
        except DecodeError:
            raise InputError(
                f"The bytes are not a {rpc}Request. Generate the client from lithogen.proto, and "
                "send strings as UTF-8.",
                "request",
            ) from None

    async def _send(self, message: Any, context: ServicerContext) -> None:
        await self._unless_stalled(context.write(message.SerializeToString()))

    async def _unless_stalled(self, transfer: Awaitable[_T]) -> _T:
        """Without this, callers that hang would in time take every place."""
        seconds = self._settings.stall_seconds
        try:
            async with asyncio.timeout(seconds):
                return await transfer
        except TimeoutError:
            raise Refusal(
                StatusCode.UNAVAILABLE,
                f"The caller sent or read nothing for {seconds} s. Call again for the rest.",
                retry=True,
            ) from None
