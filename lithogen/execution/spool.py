"""A folder that takes realizations as they finish, and from which a run can go on.

`run.json` says what the run is. `cells.bin` and `latents.bin` hold raw rows. A realization counts
once its line is in `rows.jsonl` and its rows match that line's checksum, so a run may die anywhere.
The line also gives the length of a latent that is not as long as the first.
"""

import hashlib
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import lock_descriptor, unlock_descriptor
from numpy.typing import NDArray

from lithogen.ensemble import Ensemble
from lithogen.errors import InputError, OutputError
from lithogen.execution.gather import Tally, facts, padded
from lithogen.execution.source import SOURCE_FACTS, Stream
from lithogen.geology import Grid, Realization, Request, plain
from lithogen.geology.corner_point import CornerPointGrid
from lithogen.keywords import CONNECTIONS
from lithogen.system.files import discard, make_folder
from lithogen.system.resources import require_disk
from lithogen.system.rows import batches, mapped, stacked

VERSION = 1
_RUN = "run.json"
_JOURNAL = "rows.jsonl"
_LOCK = "lock"
_CELLS = "cells.bin"
_LATENTS = "latents.bin"
_ARRAYS = (_CELLS, _LATENTS)
_LENGTH = "latent_length"
_FILES = (_JOURNAL, _RUN, *_ARRAYS, _LOCK)
_TITLES = {
    "lithogen": "lithogen version",
    "model_checksum": "model",
    "n": "count",
    "draws": "distributions",
}
_WELL_NAMES = "well_names"


class Spool:
    """A `Store` on disk. Get one from `open_spool`."""

    def __init__(self, folder: Path, request: Request, files: Mapping[str, IO[bytes]]) -> None:
        self.tally = Tally()
        self._folder, self._request, self._files = folder, request, files
        self._other_lengths: dict[int, int] = {}
        self._run: dict[str, Any] = {"format_version": VERSION, "request": _described(request)}

    def recover(self) -> None:
        """Take over the realizations that are whole, and write after them."""
        self._run, (cell_bytes, latent_bytes) = _begun_run(self._folder, self._request)
        files = [self._files[name] for name in (_JOURNAL, *_ARRAYS)]
        journal, cells, latents = files
        ends = [0, 0, 0]
        with suppress(ValueError, KeyError, TypeError):
            for line in journal:
                entry = json.loads(line)
                own_bytes = 4 * entry[_LENGTH] if _LENGTH in entry else latent_bytes
                sums = [zlib.crc32(cells.read(cell_bytes)), zlib.crc32(latents.read(own_bytes))]
                if not line.endswith(b"\n") or entry["crc32"] != sums:
                    break
                self._count(entry)
                ends = [ends[0] + len(line), cells.tell(), latents.tell()]
        for file, end in zip(files, ends, strict=True):
            file.seek(end)

    def accept(self, stream: Stream) -> None:
        if "provenance" in self._run:
            _require_same_source(self._folder, self._run, stream)
        else:
            self._run["provenance"] = dict(stream.provenance)
        left = self._request.n - self.tally.count
        needed = left * stream.row_bytes(self._request.grid)
        require_disk(self._folder, needed, f"Keeping {left:,} realizations")
        with _writing(self._folder):
            for file in self._files.values():
                # Windows cannot truncate a file that an earlier ensemble still maps.
                if os.fstat(file.fileno()).st_size > file.tell():
                    file.truncate()

    def add(self, realization: Realization) -> None:
        rows = [np.ascontiguousarray(row) for row in (realization.cells, realization.latent)]
        entry = facts(realization) | {"crc32": [zlib.crc32(row.data) for row in rows]}
        with _writing(self._folder):
            if not self.tally.count:
                self._run["rows"] = [(row.dtype.str, row.shape) for row in rows]
                with (self._folder / _RUN).open("w", encoding="ascii") as file:
                    print(json.dumps(self._run), file=file, flush=True)
                    os.fsync(file.fileno())
            if rows[1].size != math.prod(self._run["rows"][1][1]):
                entry[_LENGTH] = rows[1].size
            contents = [*(row.tobytes() for row in rows), f"{json.dumps(entry)}\n".encode()]
            for name, content in zip((*_ARRAYS, _JOURNAL), contents, strict=True):
                self._files[name].write(content)
                self._files[name].flush()
        self._count(entry)

    def _count(self, entry: Mapping[str, Any]) -> None:
        if _LENGTH in entry:
            self._other_lengths[self.tally.count] = entry[_LENGTH]
        self.tally.add(entry)

    def _latents(self) -> NDArray[Any]:
        count, (kind, shape) = self.tally.count, self._run["rows"][1]
        if not self._other_lengths:
            return mapped(self._files[_LATENTS], kind, (count, *shape))
        lengths = [self._other_lengths.get(row, shape[0]) for row in range(count)]
        flat, longest = mapped(self._files[_LATENTS], kind, (sum(lengths),)), max(lengths)
        rows = (padded(row, longest) for row in np.split(flat, np.cumsum(lengths)[:-1]))
        return stacked(rows, kind, (count, longest), self._folder.parent)

    def ensemble(self, stream: Stream) -> Ensemble:
        kind, shape = self._run["rows"][0]
        cells = mapped(self._files[_CELLS], kind, (self.tally.count, *shape))
        whole = replace(stream, provenance=self._run["provenance"])
        return self.tally.ensemble(self._request, whole, cells, self._latents())


def folders(
    spool: str | PathLike[str] | None, zones: int, is_study: bool, resume: bool = False
) -> list[Path | None]:
    """Name each zone's spool. Without a `spool`, the zones have none."""
    if spool is None:
        if resume:
            raise InputError("There is nothing to resume from. Pass the run's spool too.", "resume")
        return [None] * zones
    return [*numbered(Path(spool), zones)] if is_study else [Path(spool)]


def numbered(path: Path, zones: int) -> list[Path]:
    """Name the spools of a study's zones: field.npz.1.partial and so on, for field.npz.partial."""
    return [path.with_name(f"{path.stem}.{n}{path.suffix}") for n in range(1, zones + 1)]


def require_same_run(folder: Path, request: Request, stream: Stream) -> None:
    """Raise what resuming would, if the folder holds realizations. Nothing is changed."""
    if is_begun(folder):
        _require_same_source(folder, _begun_run(folder, request)[0], stream)


def _begun_run(folder: Path, request: Request) -> tuple[dict[str, Any], list[int]]:
    """Read what the run in a folder is, and the bytes of a row in each of its arrays."""
    try:
        run = json.loads((folder / _RUN).read_bytes())
        if run["format_version"] != VERSION:
            raise InputError(
                f"{folder} has format version {run['format_version']}, and this lithogen reads "
                f"{VERSION}. Resume it with the lithogen that began it."
            )
        now = _described(request)
        if _WELL_NAMES not in run["request"]:
            now.pop(_WELL_NAMES, None)  # Earlier releases did not record them.
        _require_same(folder, run["request"], now)
        sizes = [np.dtype(kind).itemsize * math.prod(shape) for kind, shape in run["rows"]]
        return run | {"provenance": dict(run["provenance"])}, sizes
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot resume: {folder / _RUN} is damaged. Delete {folder}.") from error


def _require_same_source(folder: Path, run: Mapping[str, Any], stream: Stream) -> None:
    records = run["provenance"], json.loads(json.dumps(dict(stream.provenance)))
    _require_same(folder, *({name: one.get(name) for name in SOURCE_FACTS} for one in records))


def _require_same(folder: Path, begun: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    changes = []
    for name in {**begun, **now}:
        old, new = begun.get(name), now.get(name)
        if old != new:
            title = _TITLES.get(name, name.replace("_", " "))
            is_checksum = "sha256" in f"{old}{new}" or title == "model"
            changes.append(title if is_checksum else f"{title} ({old}, not {new})")
    if changes:
        raise InputError(
            f"Cannot resume: the run in {folder} differs in its "
            f"{', '.join(dict.fromkeys(changes))}. Ask for the same again, or delete that folder "
            "to start afresh.",
            "resume",
        )


@contextmanager
def open_spool(folder: Path, request: Request, resume: bool) -> Iterator[Spool]:
    """Holds the folder against other runs. One that ends up with no realization is removed."""
    make_folder(folder)
    others = sorted({path.name for path in folder.iterdir()} - set(_FILES))
    if others and not is_begun(folder):
        raise OutputError(f"{folder} holds other files, such as {others[0]}. Use another name.")
    with ExitStack() as last, _locked(folder), ExitStack() as stack:
        # Only the run that got the lock clears up, and only once it has closed every file.
        last.callback(_remove_if_empty, folder)
        with _writing(folder):
            files = {
                name: stack.enter_context(_opened(folder / name)) for name in (_JOURNAL, *_ARRAYS)
            }
        spool = Spool(folder, request, files)
        if is_begun(folder):
            if not resume:
                raise OutputError(
                    f"{folder} holds realizations of an earlier run. Go on with `resume=True`, or "
                    "delete that folder."
                )
            spool.recover()
        yield spool


def is_begun(folder: Path) -> bool:
    return _size(folder / _JOURNAL) > 0


def finished(folder: Path) -> int:
    """How many realizations the journal lists."""
    if not is_begun(folder):
        return 0
    with _writing(folder), (folder / _JOURNAL).open("rb") as journal:
        return sum(line.endswith(b"\n") for line in journal)


def held_bytes(folder: Path) -> int:
    return sum(_size(folder / name) for name in _ARRAYS)


def remove(folder: Path) -> None:
    """Delete our own files. Let go of the ensemble first: Windows keeps files that are mapped."""
    for name in _FILES:
        discard(folder / name)
    with suppress(OSError):
        folder.rmdir()


def _remove_if_empty(folder: Path) -> None:
    if not is_begun(folder):
        remove(folder)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    path.touch()
    file = path.open("r+b")
    try:
        yield file
    finally:
        # Closing would try again a write that has failed.
        with suppress(OSError):
            file.close()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write in {folder}: {error.strerror or error}.") from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock if the process dies. It is on a file that nobody reads, since
    Windows lets no other handle read what is locked."""
    with ExitStack() as stack:
        with _writing(folder):
            descriptor = stack.enter_context(_opened(folder / _LOCK)).fileno()
        with suppress(OSError):  # Some network disks have no locks.
            if not lock_descriptor(descriptor, blocking=False):
                raise OutputError(
                    f"Another run is writing in {folder}. Wait for it, or choose another name."
                )
            stack.callback(unlock_descriptor, descriptor)
        yield


def _described(request: Request) -> dict[str, Any]:
    """Numbers as they are, and data by checksum. The provenance has the method and its options."""
    described: dict[str, Any] = {}
    for name in {entry.name for entry in fields(request)} - {"method", "options", "extra"}:
        value = getattr(request, name)
        if value is None or isinstance(value, int):
            described[name] = value
        elif isinstance(value, float | np.floating):
            described[name] = float(value)
        else:
            described[name] = _checksum(value)
    for name, value in (request.extra or {}).items():
        simple = value is None or isinstance(value, int | float)
        described[name] = value if simple else plain.checksum(value)
    if request.wells and request.data.keys() & CONNECTIONS.names:
        # Connections name their wells, so here a name is part of the data.
        described[_WELL_NAMES] = plain.checksum(request.wells.names)
    return dict(sorted(described.items()))


def _checksum(value: object) -> str:
    """Of a grid, an array, or the arrays in a value: where wells were read from does not count."""
    if isinstance(value, CornerPointGrid):
        return plain.checksum(value.plain())
    digest = hashlib.sha256(repr(value).encode() if isinstance(value, Grid) else b"")
    for part in [value] if isinstance(value, np.ndarray) else vars(value).values():
        for batch in batches(part) if isinstance(part, np.ndarray) else ():
            digest.update(batch.tobytes())
    return f"sha256:{digest.hexdigest()}"
