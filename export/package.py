"""The files of an export. All are made and checked in memory before any is written."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from export import fp16, fp16_check, table
from export.inputs import example_inputs
from lithogen.errors import BackendError, ModelError
from lithogen.models import WEIGHTS, ModelFolder
from lithogen.runtime import GRAPHS, Array
from lithogen.runtime.backend import SIGNATURES, graph_bytes, graph_file, has_descent
from lithogen.runtime.onnx_backend import OnnxCpuBackend
from lithogen.runtime.profiles import standard_profile
from lithogen.runtime.trt.build import build_engine
from lithogen.runtime.trt.engines import describe, engine_file
from lithogen.runtime.trt.library import Library

_DERIVED = {
    name(graph, half)
    for name in (graph_file, engine_file)
    for graph in SIGNATURES
    for half in (False, True)
}


class Package:
    def __init__(self, folder: ModelFolder) -> None:
        self._folder, self._layout = folder, folder.manifest.layout
        self._files = {name: folder.read(name) for name in folder.manifest.files.keys() - _DERIVED}
        self.graphs: list[str] = []
        self._notes: dict[str, str] = {}
        self._engines: dict[str, dict[str, Any]] = {}

    def trace(self, note: Callable[[str], None]) -> None:
        """Add the fp32 graphs, traced from the weights and checked against torch."""
        from export import parity, tracing

        for name, graph in tracing.trace(self._folder):
            error = parity.check(self._folder, name, graph)
            self.graphs.append(name)
            self._add(graph_file(name), graph, f"{error:.1e} from torch")
            note(f"  traced {name}")

    def keep_graphs(self) -> None:
        """Add the fp32 graphs that the model has already."""
        self.graphs = [name for name in GRAPHS if self._folder.has(graph_file(name))]
        if not self.graphs:
            fix = "Leave out --keep-graphs" if self._folder.has(WEIGHTS) else "Copy it again"
            raise ModelError(f"The model in {self._folder.path} has no ONNX graphs. {fix}.")
        backend = OnnxCpuBackend(self._folder)
        for name in self.graphs:
            file = graph_file(name)
            try:
                backend.run(name, self._example(name))
            except BackendError as error:
                raise ModelError(
                    f"{file} must take {', '.join(GRAPHS[name].inputs)} in float32, with a free "
                    f"batch size and shaped as the manifest's layout says. {error}"
                ) from error
            self._add(file, self._folder.read(file), "kept as it was")

    def add_fp16(self, note: Callable[[str], None]) -> None:
        for name in self.graphs:
            full = self._files[graph_file(name)]
            half = fp16.convert(full, self._example(name))
            try:
                figures = fp16_check.check(self._layout, name, full, half)
            except ModelError:
                if name != "prior_gradient":
                    raise
                note(f"  {name} is not safe in fp16, so the inpaint method needs an fp32 backend.")
                continue
            self._add(graph_file(name, half=True), half, table.fp16_summary(figures))

    def buildable(self, half: bool) -> list[str]:
        """The graphs that an engine can be built for."""
        names = [name for name in self.graphs if graph_file(name, half) in self._files]
        return names + ["descent"] * has_descent(self._layout, names)

    def add_engine(self, library: Library, name: str, half: bool) -> None:
        graph = graph_bytes(name, half, self._layout, self._files.__getitem__)
        file, profile = engine_file(name, half), standard_profile(self._layout, name)
        self._add(file, build_engine(library, graph, profile), f"not run; built by {library}")
        self._engines[file] = describe(library, graph, profile)

    def write(self, path: Path, earlier: ModelFolder | None) -> str:
        """Write the folder, drop what only an `earlier` export there had, and return the table."""
        ModelFolder.write(path, replace(self._folder.manifest, engines=self._engines), self._files)
        for name in _DERIVED - self._files.keys():
            if earlier and earlier.has(name):
                with suppress(OSError):  # A file that the manifest does not list is never read.
                    (path / name).unlink()
        return table.table(self._files, self._notes)

    def _example(self, name: str) -> dict[str, Array]:
        return example_inputs(self._layout, name, batch=2, grid=(1, 1, 1), seed=0)

    def _add(self, file: str, content: bytes, note: str) -> None:
        self._files[file], self._notes[file] = content, note
