"""The models on offer, which follow their folders as those are added, replaced and removed."""

import asyncio
import ctypes
import gc
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lithogen.errors import LithogenError, ModelError
from lithogen.models import ModelFolder, bundled
from lithogen.models.folder import GAUSSIAN
from lithogen.models.gaussian import open_model
from serve import logs, metrics
from serve.served import ServedModel
from serve.settings import Settings
from serve.threads import on_thread

_Stamp = list[tuple[str, int, int, int]]
"""Each of a model's files: its name, its size, and when its content and its status changed."""
_SETTLE_SECONDS = 0.5
"""For a closed model's last call and its workers to let go of it."""


def open_folders(models: Sequence[str] | None) -> list[ModelFolder]:
    """Open those models, or every bundled one, and check that their names differ."""
    folders: dict[str, ModelFolder] = {}
    for folder in map(open_model, _named(models)):
        name = folder.manifest.name
        if name in folders:
            raise _both_called(name, folders[name].path, folder.path)
        folders[name] = folder
    return [folders[name] for name in sorted(folders)]


class Catalogue:
    """Making one raises ModelError if a model that the settings name is missing or damaged.

    A source is what `--model` names, or the path of an entry in `--model-dir`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._named = settings, []
        if settings.model or settings.model_dir is None:
            self._named = _named(settings.model)
            open_folders(self._named)
        self._listed = self._list()
        self.models: Mapping[str, ServedModel] = {}
        """In the order of their names. It is replaced whole, and never changed."""
        self.is_warm = False
        self.retired: list[ServedModel] = []
        """Those that are no longer on offer, and still open for running calls."""
        self._served: dict[str, ServedModel] = {}
        self._stamps: dict[str, _Stamp | None] = {}
        self._failed: set[str] = set()

    @contextmanager
    def held(self) -> Iterator[Mapping[str, ServedModel]]:
        """Give the models of this moment, which stay open until the block ends."""
        models = self.models
        for model in models.values():
            model.calls += 1
        try:
            yield models
        finally:
            for model in models.values():
                model.calls -= 1
            self._close_unused()

    async def refresh(self, retry: bool = False) -> None:
        """Open what has changed. `retry` also tries again those that failed and have not."""
        try:
            self._listed = await on_thread(self._list)
            self._failed.discard("")
        except ModelError as error:  # A lost mount must not take every model away.
            if "" not in self._failed:
                self._fail("", error)
        sources = [*self._named, *self._listed]
        before = dict(self._served)
        for source in self._stamps.keys() - set(sources):
            del self._stamps[source]
            self._failed.discard(source)
            if gone := self._served.pop(source, None):
                self._report("removed", gone)
                retry = True  # Its name is free now.
        for source in sources:
            stamp = await on_thread(partial(_stamp, source))
            is_due = retry and source in self._failed
            if is_due or source not in self._stamps or stamp != self._stamps[source]:
                self._stamps[source] = stamp
                await self._open(source)
        self.is_warm = True
        if self._served != before:
            self._publish()

    async def _open(self, source: str) -> None:
        """Serve a source's model. If it is damaged, any that the source gave before stays."""
        self._failed.discard(source)
        try:
            folder = await on_thread(partial(_snapshot, source))
            for other, model in self._served.items():
                if other == source and model.manifest == folder.manifest:
                    return
                if other != source and model.name == folder.manifest.name:
                    raise _both_called(model.name, other, source)
            model = await on_thread(partial(ServedModel, folder, self._settings.backend))
        except Exception as error:  # No fault of a new model may stop those that serve.
            if not self.is_warm and source in self._named:
                raise
            self._fail(source, error)
        else:
            self._served[source] = model
            if self.is_warm:
                self._report("loaded", model)

    def _publish(self) -> None:
        served = sorted(self._served.values(), key=lambda model: model.name)
        self.retired += [model for model in self.models.values() if model not in served]
        self.models = {model.name: model for model in served}
        metrics.WORKERS.clear()
        for model in served:
            metrics.WORKERS.labels(model.name, model.info.backend).set(model.scheduler.workers)
        self._close_unused()

    def _close_unused(self) -> None:
        if unused := [model for model in self.retired if not model.calls]:
            self.retired = [model for model in self.retired if model.calls]
            for model in unused:
                model.scheduler.close(0)
            asyncio.get_running_loop().call_later(_SETTLE_SECONDS, _give_back_memory)
        metrics.RETIRED.set(len(self.retired))

    def _list(self) -> list[str]:
        """List the folders and ONNX files in `--model-dir`, but for hidden ones."""
        if (folder := self._settings.model_dir) is None:
            return []
        try:
            visible = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
            return [str(p.absolute()) for p in visible if p.is_dir() or p.suffix == ".onnx"]
        except OSError as error:
            raise ModelError(
                f"Cannot list {folder}: {error.strerror}. Give --model-dir a folder of models."
            ) from error

    def _report(self, outcome: str, model: ServedModel) -> None:
        metrics.RELOADS.labels("models", outcome).inc()
        facts = {"model": model.name, "checksum": model.info.checksum}
        logs.event("reloaded", what="models", outcome=outcome, backend=model.info.backend, **facts)

    def _fail(self, source: str, error: Exception) -> None:
        self._failed.add(source)
        metrics.RELOADS.labels("models", "failed").inc()
        facts = {"cause": str(error)} if isinstance(error, LithogenError) else logs.fault(error)
        logs.event("reload failed", logging.WARNING, what="models", source=source, **facts)


def _give_back_memory() -> None:
    """Free closed models now. A backend has cycles of references, and may hold a GPU's memory."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):  # Only glibc has this, or keeps so much of what is freed.
            ctypes.CDLL(None).malloc_trim(0)


def _named(models: Sequence[str] | None) -> list[str]:
    if not models and not bundled():
        raise ModelError("This installation has no bundled models. Give --model a folder.")
    return list(dict.fromkeys(models or [*bundled(), GAUSSIAN]))


def _both_called(name: str, one: object, other: object) -> ModelError:
    return ModelError(
        f"{one} and {other} are both called {name}, and requests choose by name. Serve one, or "
        "change the name in a manifest."
    )


def _is_installed(source: str) -> bool:
    return source in (*bundled(), GAUSSIAN)


def _stamp(source: str) -> _Stamp | None:
    """Tell one state of a source's files from another. None if they cannot be seen."""
    if _is_installed(source):
        return []
    path = Path(source)
    try:
        files = {file.name: file.stat() for file in (path.iterdir() if path.is_dir() else [path])}
    except OSError:
        return None
    return sorted((name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in files.items())


@dataclass(frozen=True)
class _Snapshot(ModelFolder):
    """A model whose files are in memory. Graphs load at first use, when the folder may differ."""

    contents: Mapping[str, bytes]

    def read(self, name: str) -> bytes:
        return self.contents[name] if name in self.contents else super().read(name)


def _snapshot(source: str) -> ModelFolder:
    folder = open_model(source)
    if _is_installed(source):
        return folder
    # An engine is only a cache of its graph, and is built again if it has gone.
    names = folder.manifest.files.keys() - folder.manifest.engines.keys()
    return _Snapshot(folder.path, folder.manifest, {name: folder.read(name) for name in names})
