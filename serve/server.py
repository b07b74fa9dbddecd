"""The server's life: listen, warm up, serve and follow its files, drain.

Calls run on one event loop and realizations on other threads, so no load starves a health check.
"""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from lithogen._version import __version__
from lithogen.errors import ServerError
from lithogen.rpc import keepalive
from serve import confinement, logs, metrics, service
from serve.access import Access
from serve.catalogue import Catalogue
from serve.settings import Settings
from serve.threads import on_thread

_Status = health_pb2.HealthCheckResponse
_LAST_SECONDS = 2
"""For the last messages of finished calls to leave, and again for the last steps to end."""


def run(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    access, catalogue = Access(settings), Catalogue(settings)
    logs.start(settings.log_level)
    last_resort = threading.Timer(2 * _LAST_SECONDS, _exit_at_once)
    try:
        asyncio.run(_serve(settings, access, catalogue, last_resort))
    finally:
        last_resort.cancel()
    logs.event("stopped")


async def _serve(
    settings: Settings, access: Access, catalogue: Catalogue, last_resort: threading.Timer
) -> None:
    stop = asyncio.Event()
    _set_on_signals(stop)
    models_due, secrets_due = asyncio.Event(), asyncio.Event()
    _set_on_hangup(models_due, secrets_due)
    calls, checks = service.Service(settings, catalogue), health.aio.HealthServicer()
    server = _assemble(access, calls, checks)
    where: dict[str, object] = {"address": _listen(server, settings, access.tls)}
    if settings.metrics_port is not None:
        port = metrics.expose(settings.metrics_host, settings.metrics_port)
        where["metrics"] = f"http://{_address(settings.metrics_host, port)}/metrics"
    await _report(checks, _Status.NOT_SERVING)
    await server.start()

    async def keep_models() -> None:
        await catalogue.refresh()
        await _report(checks, _Status.SERVING)
        backends = {name: model.info.backend for name, model in catalogue.models.items()}
        logs.event("serving", models=backends, landlock=confinement.landlock_version(), **where)
        await _repeat(catalogue.refresh, settings.reload_seconds, models_due)

    # Secrets have a task of their own, since a model may take minutes to warm up.
    keep_secrets = _repeat(lambda _: on_thread(access.reload), settings.reload_seconds, secrets_due)
    tasks = [asyncio.create_task(work) for work in (keep_models(), keep_secrets, stop.wait())]
    try:
        logs.event("listening", version=__version__, **where)
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        done.pop().result()
        stop.clear()
        await checks.enter_graceful_shutdown()
        await _drain(server, calls, settings.grace_seconds, stop, last_resort)
    finally:
        await server.stop(0)
        models = [*catalogue.models.values(), *catalogue.retired]
        closing = (asyncio.to_thread(model.scheduler.close, _LAST_SECONDS) for model in models)
        ended = await asyncio.gather(*closing)
    if not all(ended):
        _exit_at_once()


async def _repeat(
    work: Callable[[bool], Awaitable[None]], seconds: int, now: asyncio.Event
) -> None:
    """Do `work` every so many seconds, and whenever `now` is set. It is told which it was."""
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds or None):
                await now.wait()
        was_asked = now.is_set()
        now.clear()
        try:
            await work(was_asked)
        except Exception as error:  # Files may change under a reader, and the server must go on.
            logs.event("reload failed", logging.WARNING, **logs.fault(error))


def _exit_at_once() -> None:
    """A library's call cannot be interrupted, and Python may crash if it shuts down under one."""
    logs.event("stopped")
    os._exit(0)


def _set_on_hangup(*events: asyncio.Event) -> None:
    def set_all() -> None:
        for event in events:
            event.set()

    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, set_all)


def _set_on_signals(stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    # Windows has SIGBREAK, which is how another program asks a console program to stop.
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # Windows' event loop leaves signals to the signal module.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))


def _assemble(
    access: Access, calls: service.Service, checks: health.aio.HealthServicer
) -> grpc.aio.Server:
    options = [
        # Otherwise a second server shares a port that is in use, and says nothing.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", calls.limits.request_bytes),
        *keepalive.server_options(),
    ]
    server = grpc.aio.server(
        handlers=[calls.handler()], interceptors=access.interceptors, options=options
    )
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names = service.NAME, health.SERVICE_NAME, reflection.SERVICE_NAME
    reflection.enable_server_reflection(names, server)
    return server


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _listen(server: grpc.aio.Server, settings: Settings, tls: grpc.ServerCredentials | None) -> str:
    address = _address(settings.host, settings.port)
    try:
        port = server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except RuntimeError as error:
        raise ServerError(
            f"Cannot listen on {address}: the port is in use or reserved, or the address is not "
            "this machine's. Stop the other server, or choose another --port or --host."
        ) from error
    return _address(settings.host, port)


async def _report(checks: health.aio.HealthServicer, status: int) -> None:
    for name in (health.OVERALL_HEALTH, service.NAME):
        await checks.set(name, status)


async def _drain(
    server: grpc.aio.Server,
    calls: service.Service,
    grace: int,
    again: asyncio.Event,
    last_resort: threading.Timer,
) -> None:
    """Take no new calls, and wait for running ones, the grace time or a second signal."""
    stopping = asyncio.create_task(server.stop(grace))
    logs.event("draining", grace_seconds=grace)
    # gRPC alone would also wait for health watchers, which never finish.
    waits = [asyncio.create_task(event.wait()) for event in (calls.idle, again)]
    await asyncio.wait([stopping, *waits], timeout=grace, return_when=asyncio.FIRST_COMPLETED)
    for wait in waits:
        wait.cancel()
    last_resort.start()
    await server.stop(0 if again.is_set() else _LAST_SECONDS)
    await stopping
