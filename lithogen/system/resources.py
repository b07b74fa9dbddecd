"""The cores, memory and disk that this process may use, and refusing work that cannot fit."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lithogen.errors import InputError, OutputError
from lithogen.geology import Grid

_SURELY_FREE = 2**27
"""Bytes of memory that are not worth asking the system about."""
_CELL_BYTES = 60
"""What drawing takes for each cell of each level set: the level, its gradient and their copies."""
_TILE_BYTES = 200_000_000
"""What the networks' layers take for a full tile."""
_TILE_CELLS = 200_000
"""The cells of a full tile. A smaller grid takes less in proportion."""
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def drawing_bytes(grid: Grid, fields: int) -> int:
    """The memory that one thread needs to draw a realization."""
    return (
        _CELL_BYTES * grid.cells * fields
        + _TILE_BYTES * min(grid.cells, _TILE_CELLS) // _TILE_CELLS
    )


def require_memory(needed: int, what: str, fix: str, field: str) -> None:
    if needed > _SURELY_FREE and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {spelled(needed)} of memory, and {spelled(free)} is free. {fix}",
            field,
        )


def require_disk(folder: Path, needed: int, what: str) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise OutputError(
            f"{what} needs about {spelled(needed)} of disk, and {spelled(free)} is free in "
            f"{folder.resolve()}. Write elsewhere, or ask for fewer realizations or a smaller grid."
        )


def free_memory() -> int:
    """What the system has available, within any limit of a container or a batch job."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _groups():
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((_CGROUPS / file).read_text()))
    return min(limits)


def cores() -> int:
    """Count the processor cores that this process may use, within any container's CPU quota.

    A quota of 1.5 cores counts as 2, so that all of it can be used.
    """
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _groups():
        version_1 = ["cpu" / group / name for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
        for files in ([group / "cpu.max"], version_1):
            # A group with no quota has "max" in version 2, and -1 in version 1.
            with suppress(OSError, ValueError):
                words = " ".join((_CGROUPS / file).read_text() for file in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(filter(None, counts), default=1)


def _groups() -> Iterator[Path]:
    """List this process's control groups and those above them, whose limits all apply."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            own = Path(line.partition(":/")[2])
            yield from (own, *own.parents)


def spelled(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000 or unit == "TB":
            break
    return f"{size:,.1f} {unit}"
