"""The user's cache, for engines and for what is measured on a model. It can be deleted at any time.

Model folders are never written to.
"""

import hashlib
import inspect
import io
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from lithogen._version import __version__
from lithogen.errors import OutputError
from lithogen.system.files import atomic

_DIGEST = hashlib.sha256().digest_size


def cache_path(description: Mapping[str, object], kind: str = "engines") -> Path:
    """Name the path in the user's cache that stands for everything its content depends on."""
    key = hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
    return user_cache_path("lithogen", appauthor=False) / kind / key[:32]


def keep(path: Path, content: bytes) -> None:
    """Write a file of the cache, with a checksum. Raises OSError or OutputError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as scratch:
        scratch.write_bytes(hashlib.sha256(content).digest() + content)


def kept(path: Path) -> bytes | None:
    """Read what `keep` wrote, or None if it fails its checksum. Raises OSError."""
    whole = path.read_bytes()
    digest, content = whole[:_DIGEST], whole[_DIGEST:]
    return content if hashlib.sha256(content).digest() == digest else None


def remembered(
    description: Mapping[str, object], measure: Callable[[], Sequence[NDArray[Any]]]
) -> list[NDArray[Any]]:
    """Return the arrays that `measure` gave an earlier process, or else call it and keep them.

    `description` must hold all that they depend on, besides lithogen's version and the source of
    the module that `measure` is written in. A cache that fails costs time, and nothing else.
    """
    try:
        source = hashlib.sha256(Path(inspect.getfile(measure)).read_bytes()).hexdigest()
    except OSError:
        return list(measure())
    path = cache_path({**description, "lithogen": __version__, "source": source}, "measurements")
    with suppress(OSError):
        if content := kept(path):
            stored, arrays = io.BytesIO(content), []
            while stored.tell() < len(content):
                arrays.append(np.load(stored))
            return arrays
    stored, arrays = io.BytesIO(), list(measure())
    for array in arrays:
        np.save(stored, array)
    with suppress(OSError, OutputError):
        keep(path, stored.getvalue())
    return arrays
