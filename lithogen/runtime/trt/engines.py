"""Finding an engine that fits: the model's own, else the user's cached one, else a new one."""

import hashlib
import logging
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from lithogen.errors import BackendError, ModelError, OutputError
from lithogen.models import ModelFolder
from lithogen.runtime.cache import cache_path, keep, kept
from lithogen.runtime.graphs import graph_file
from lithogen.runtime.loop import graph_bytes
from lithogen.runtime.profiles import Profile
from lithogen.runtime.trt.build import build_engine
from lithogen.runtime.trt.library import Library

T = TypeVar("T")
_log = logging.getLogger(__name__)


def engine_file(graph: str, half: bool) -> str:
    return graph_file(graph, half).removesuffix(".onnx") + ".engine"


def describe(library: Library, graph: bytes, profile: Profile) -> dict[str, Any]:
    """Make an engine's entry in the manifest. It fits where every item is as it would be now."""
    return {
        "library": str(library),
        "gpu": library.target or "any",
        "platform": f"{platform.system()} {platform.machine()}",
        "graph_sha256": hashlib.sha256(graph).hexdigest(),
        "profile": profile.ranges(),
    }


def load_engine(
    library: Library, folder: ModelFolder, half: bool, profile: Profile, load: Callable[[bytes], T]
) -> T:
    """Return `load` of the first engine for which that does not raise BackendError."""
    graph = graph_bytes(profile.graph, half, folder.manifest.layout, folder.read)
    name, wanted = engine_file(profile.graph, half), describe(library, graph, profile)
    cached = cache_path(wanted)
    reasons: list[str] = []
    for source, engine in _existing(folder, name, wanted, cached, reasons):
        try:
            return load(engine)
        except BackendError as error:
            reasons.append(f"{source} does not load: {str(error).rstrip('.')}")
    _log.warning("Building %s for %s, because %s.", name, folder.manifest.name, "; ".join(reasons))
    engine = build_engine(library, graph, profile)
    loaded = load(engine)
    _keep(cached, engine)
    return loaded


def _existing(
    folder: ModelFolder, name: str, wanted: dict[str, Any], cached: Path, reasons: list[str]
) -> Iterator[tuple[str, bytes]]:
    """Yield the engines that should fit. TensorRT trusts its input, so each passes a checksum."""
    if misfit := _misfit(folder.manifest.engines.get(name), wanted):
        reasons.append(misfit)
    else:
        try:
            yield "the model's engine", folder.read(name)
        except ModelError:
            reasons.append("the model's engine is missing or fails its checksum")
    try:
        engine = kept(cached)
    except OSError:
        return
    if engine is not None:
        yield "the cached engine", engine
    else:
        reasons.append("the cached engine fails its checksum")


def _misfit(built: object, wanted: dict[str, Any]) -> str | None:
    if not isinstance(built, dict):
        return "the model has no such engine"
    for key in ("library", "gpu", "platform"):
        if built.get(key) != wanted[key]:
            return f"the model's engine is for the {key} {built.get(key)}, not {wanted[key]}"
    if built.get("graph_sha256") != wanted["graph_sha256"]:
        return "the model's engine was built from another graph"
    if built.get("profile") != wanted["profile"]:
        return "this grid needs another profile than the model's engine has"
    return None


def _keep(path: Path, engine: bytes) -> None:
    try:
        keep(path, engine)
    except (OSError, OutputError) as error:
        _log.warning("The engine cannot be cached, and will be built again next time: %s", error)
