"""Prometheus metrics. No label's value is chosen by a caller."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import (
    REGISTRY,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    start_http_server,
)
from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from lithogen.errors import ServerError

disable_created_metrics()
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 10, 60, 600)
_SIZES = (1, 2, 4, 8, 16, 32, 64, 128)
_NVML = "nvml.dll" if sys.platform == "win32" else "libnvidia-ml.so.1"
"""The driver's management library, which tells a GPU's memory without taking any of it."""

CALLS = Counter("lithogen_calls", "Calls that have ended.", ["rpc", "model", "code"])
CALLS_RUNNING = Gauge("lithogen_calls_running", "Calls that count against --max-calls.")
CALL_SECONDS = Histogram("lithogen_call_seconds", "How long calls took.", ["rpc"], buckets=_SECONDS)
FIRST_SECONDS = Histogram(
    "lithogen_first_realization_seconds",
    "From a call's arrival to its first realization.",
    ["model"],
    buckets=_SECONDS,
)
SENT = Counter("lithogen_realizations", "Realizations sent.", ["model"])
DRAWS_RUNNING = Gauge("lithogen_draws_running", "Workers that are drawing.", ["model"])
DRAW_SECONDS = Histogram(
    "lithogen_draw_seconds", "A worker's time on one realization.", ["model"], buckets=_SECONDS
)
BATCH_SIZE = Histogram(
    "lithogen_batch_size", "Realizations that a worker drew at once.", ["model"], buckets=_SIZES
)
QUEUE_SECONDS = Histogram(
    "lithogen_queue_seconds",
    "A batch's wait for a worker, or a call's for its turn to prepare or for a process.",
    ["queue"],
    buckets=_SECONDS,
)
WORKERS = Gauge("lithogen_workers", "Workers in all.", ["model", "backend"])
RETIRED = Gauge("lithogen_models_retired", "Former models that running calls still hold.")
RELOADS = Counter("lithogen_reloads", "Changed models and secrets.", ["what", "outcome"])


class _Memory(ctypes.Structure):
    """NVML's `nvmlMemory_t`."""

    _fields_ = tuple((name, ctypes.c_ulonglong) for name in ("total", "free", "used"))


class GpuMemory(Collector):
    """Asks NVIDIA's driver at each scrape. Each function of NVML returns 0 if it succeeds."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._nvml = library

    def collect(self) -> Iterator[GaugeMetricFamily]:
        used, total = (
            GaugeMetricFamily(f"lithogen_gpu_memory_{name}_bytes", meaning, labels=["gpu"])
            for name, meaning in (("used", "By all processes."), ("total", "All that it has."))
        )
        count, device, memory = ctypes.c_uint(), ctypes.c_void_p(), _Memory()
        self._nvml.nvmlDeviceGetCount_v2(ctypes.byref(count))
        for index in range(count.value):
            status = self._nvml.nvmlDeviceGetHandleByIndex_v2(index, ctypes.byref(device))
            if not (status or self._nvml.nvmlDeviceGetMemoryInfo(device, ctypes.byref(memory))):
                used.add_metric([str(index)], memory.used)
                total.add_metric([str(index)], memory.total)
        yield from (used, total)


def expose(host: str, port: int) -> int:
    """Serve the metrics over HTTP until the process ends. Returns the port."""
    with suppress(OSError):  # There is no driver.
        if not (nvml := ctypes.CDLL(_NVML)).nvmlInit_v2():
            REGISTRY.register(GpuMemory(nvml))
    try:
        server, _ = start_http_server(port, host)
    except OSError as error:
        raise ServerError(
            f"Cannot serve metrics on port {port} of {host}: {error.strerror}. Choose another "
            "--metrics-port or --metrics-host."
        ) from error
    return server.server_port
