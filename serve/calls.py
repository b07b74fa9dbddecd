"""How every call ends: its status, its log line and its metrics."""

import asyncio
import logging
import re
import time
import uuid
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import grpc
from grpc import StatusCode

from lithogen.errors import InputError, LithogenError, ModelError
from lithogen.rpc import metadata
from serve import logs, metrics

_MOST_BYTES = 1600
"""Of an error's text. gRPC may triple it, and clients refuse trailers over 8 KiB."""
_RETRY_MS = 500
_CLOCK_SLACK = 0.05
"""Seconds. A client hangs up at its own deadline, a moment before the server's."""


class Refusal(Exception):
    """Ends a call with this status. `retry` tells the caller that the same call may yet work."""

    def __init__(
        self, code: StatusCode, text: str, field: str | None = None, *, retry: bool = False
    ) -> None:
        super().__init__(text)
        self.code, self.field, self.retry = code, field, retry
        self.facts: dict[str, object] = {}
        """What the call's line in the log gains."""


def no_model(name: str, served: Collection[str]) -> Refusal:
    advice = f"Choose {', '.join(served)}." if served else "It has none now."
    text = f"This server has no model {name[:100]!r}. {advice}"
    return Refusal(StatusCode.NOT_FOUND, text, "model")


@dataclass
class Call:
    """What is known of a call. All of it is logged, so none of it may be a caller's free text."""

    model: str = ""
    facts: dict[str, object] = field(default_factory=dict)
    began: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began


@asynccontextmanager
async def answering(rpc: str, context: grpc.aio.ServicerContext) -> AsyncIterator[Call]:
    """Whatever is raised inside becomes a status, and never UNKNOWN."""
    call, code, request_id = Call(), StatusCode.OK, _request_id(context)
    trailers = [(metadata.REQUEST_ID, request_id)]
    try:
        yield call
    except asyncio.CancelledError:
        left = context.time_remaining()
        late = left is not None and left < _CLOCK_SLACK
        code = StatusCode.DEADLINE_EXCEEDED if late else StatusCode.CANCELLED
        raise
    except Exception as error:
        refusal = as_refusal(error, call)
        code, text = refusal.code, str(refusal)
        if refusal.field:
            call.facts["field"], text = refusal.field, f"{refusal.field}: {text}"
            trailers.append((metadata.FIELD, refusal.field))
        if refusal.retry:
            trailers.append((metadata.RETRY_MS, str(_RETRY_MS)))
        context.set_code(code)
        context.set_details(_shortened(text))
    finally:
        context.set_trailing_metadata(trailers)
        metrics.CALLS.labels(rpc, call.model, code.name).inc()
        metrics.CALL_SECONDS.labels(rpc).observe(call.seconds)
        logs.event(
            "call",
            logging.ERROR if "error" in call.facts else logging.INFO,
            request_id=request_id,
            rpc=rpc,
            peer=context.peer(),
            model=call.model,
            code=code.name,
            seconds=round(call.seconds, 4),
            **call.facts,
        )


def _request_id(context: grpc.aio.ServicerContext) -> str:
    given = dict(context.invocation_metadata() or ()).get(metadata.REQUEST_ID, "")
    return given if re.fullmatch(r"[\w.:-]{1,64}", given, re.ASCII) else uuid.uuid4().hex


def as_refusal(error: Exception, call: Call) -> Refusal:
    """Choose the status for an error, and add to the call's facts what may be logged of it."""
    if isinstance(error, ExceptionGroup):
        return as_refusal(error.exceptions[0], call)
    if isinstance(error, Refusal):
        call.facts |= error.facts
        return error
    if isinstance(error, InputError):
        return Refusal(StatusCode.INVALID_ARGUMENT, str(error), error.field)
    if isinstance(error, grpc.aio.BaseError):
        return Refusal(StatusCode.CANCELLED, "The call ended while a message was on its way.")
    call.facts |= logs.fault(error)
    if isinstance(error, MemoryError):
        return Refusal(StatusCode.RESOURCE_EXHAUSTED, "Out of memory. Ask for a smaller grid.")
    if isinstance(error, LithogenError):
        # These speak of the model or the runtime, never of the caller's data.
        call.facts["cause"] = str(error)
        broken = isinstance(error, ModelError)
        return Refusal(
            StatusCode.FAILED_PRECONDITION if broken else StatusCode.INTERNAL, str(error)
        )
    return Refusal(StatusCode.INTERNAL, "The server failed. Give its operator the request id.")


def _shortened(text: str) -> str:
    """Cut in the middle, since a message starts with the cause and ends with the way out."""
    data, half = text.replace("\0", " ").encode(errors="replace"), _MOST_BYTES // 2
    if len(data) > _MOST_BYTES:
        data = data[:half] + b" ... " + data[-half:]
    return data.decode(errors="ignore")
