"""The files of an export. All are made and checked in memory before any is written."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from export import fp16, fp16_check, optional
from export.inputs import example_inputs
from lithogen.errors import BackendError, ModelError
from lithogen.models import WEIGHTS, ModelFolder
from lithogen.models.layers import LAYERS, layers_file
from lithogen.runtime import GRAPHS, Array
from lithogen.runtime.graphs import SIGNATURES, graph_file, made_graphs
from lithogen.runtime.loop import graph_bytes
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
        """Add the fp32 graphs, traced and checked against torch, and the generator's layers."""
        from export import parity, tracing
        from export.layers import describe_layers

        for name, graph in tracing.trace(self._folder, note):
            with optional.attempt(name, note):
                error = parity.check(self._folder, name, graph)
                self.graphs.append(name)
                self._add(graph_file(name), graph, f"{error:.1e} from torch")
                note(f"  traced {name}")
        if layers := describe_layers(self._folder):
            self._files[LAYERS] = layers_file(layers)

    def keep_graphs(self, note: Callable[[str], object] = print) -> None:
        """Add the fp32 graphs that the model has already."""
        names = [name for name in GRAPHS if self._folder.has(graph_file(name))]
        if not names:
            fix = "Leave out `keep_graphs`" if self._folder.has(WEIGHTS) else "Copy it again"
            raise ModelError(f"The model in {self._folder.path} has no ONNX graphs. {fix}.")
        backend = OnnxCpuBackend(self._folder)
        for name in names:
            file = graph_file(name)
            with optional.attempt(name, note):
                try:
                    backend.run(name, self._example(name))
                except BackendError as error:
                    raise ModelError(
                        f"{file} must take {', '.join(GRAPHS[name].inputs)} in float32, with a "
                        f"free batch size and shaped as the manifest's layout says. {error}"
                    ) from error
                self.graphs.append(name)
                self._add(file, self._folder.read(file), "kept as it was")

    def add_fp16(self, note: Callable[[str], None]) -> None:
        for name in self.graphs:
            with optional.attempt(name, note, "fp16"):
                full = self._files[graph_file(name)]
                half = fp16.convert(full, self._example(name))
                figures = fp16_check.check(self._layout, name, full, half)
                self._add(graph_file(name, half=True), half, str(figures))

    def buildable(self, half: bool) -> list[str]:
        """The graphs that an engine can be built for."""
        names = [name for name in self.graphs if graph_file(name, half) in self._files]
        return [*names, *made_graphs(self._folder.manifest, names)]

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
        return self._table()

    def _table(self) -> str:
        """List each graph and engine with its size and its error."""
        width = max(map(len, self._notes))
        lines = [f"{'File':<{width}}  {'MB':>6}  Error"]
        for file, note in self._notes.items():
            lines.append(f"{file:<{width}}  {len(self._files[file]) / 1e6:6.2f}  {note}")
        return "\n".join(lines)

    def _example(self, name: str) -> dict[str, Array]:
        return example_inputs(self._layout, name, batch=2, grid=(1, 1, 1), seed=0)

    def _add(self, file: str, content: bytes, note: str) -> None:
        self._files[file], self._notes[file] = content, note
