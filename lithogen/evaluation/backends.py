"""Holding every backend against the CPU's results, and timing it."""

import os
import platform
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import distributions
from numbers import Integral
from os import PathLike

import numpy as np

from lithogen._version import __version__
from lithogen.errors import BackendError, InputError, LithogenError
from lithogen.geology import Grid, ModelInfo
from lithogen.model import describe, load
from lithogen.models import DEFAULT, ModelFolder, open_folder
from lithogen.runtime import GRAPHS, Array, Backend, open_backend
from lithogen.runtime.backend import cores
from lithogen.runtime.choice import UNTRIED, on_gpu
from lithogen.runtime.gpu import NoGpu, find_gpu
from lithogen.runtime.graphs import graph_file
from lithogen.runtime.precision import HalfOverflow
from lithogen.runtime.profiles import SPANS, input_shapes

_Outputs = dict[tuple[str, str], Array]
"""By the graph's name and the output's."""

_FULL = (1e-4, 0.02)
"""The greatest relative errors of an output and of a gradient, in fp32.

Rounding can tip an activation over its kink, which moves a gradient far more than an output.
"""
_HALF = (0.02, 0.15)
"""The same in fp16."""
_WELLS = 20
"""The wells of the ensemble that is timed."""
_PACKAGES = re.compile(r"onnx|tensorrt|torch$|cuda.bindings|nvidia.(cudnn|cublas|cuda.runt)|numpy$")


@dataclass(frozen=True)
class BackendCheck:
    """What one backend did. A figure is None if the check did not get that far."""

    backend: str
    outcome: str
    """One of "passed", "failed" and "cannot run"."""
    reason: str = ""
    error: float | None = None
    """The largest relative error of a network's output, against the CPU."""
    gradient_error: float | None = None
    """The same for the gradients."""
    changed: float | None = None
    """The share of cells that fall on the other side of a facies boundary than on the CPU."""
    rate: float | None = None
    """Conditioned realizations a second, once the backend is warm."""


@dataclass(frozen=True)
class BackendReport:
    """The result of `check_backends`. Print it to get text for a bug report."""

    system: Mapping[str, str]
    """The versions, the machine and the workload, by title."""
    checks: tuple[BackendCheck, ...]
    faults: tuple[str, ...]
    """A sentence for each thing that is wrong."""

    @property
    def ok(self) -> bool:
        """Whether there are no faults."""
        return not self.faults

    def __str__(self) -> str:
        row = "{:<20}{:<12}{:>9}{:>17}{:>15}{:>16}".format
        lines = [f"{title:<11}{text}" for title, text in self.system.items()]
        titles = "Backend", "Outcome", "Error", "Gradient error", "Cells changed", "Realizations/s"
        lines += ["", row(*titles)]
        reasons: dict[str, list[str]] = {}
        for check in self.checks:
            figures = check.error, check.gradient_error, check.changed, check.rate
            shown = zip(figures, (".1e", ".1e", ".3%", ".1f"), strict=True)
            cells = ("" if figure is None else format(figure, style) for figure, style in shown)
            lines.append(row(check.backend, check.outcome, *cells).rstrip())
            if check.reason:
                reasons.setdefault(check.reason, []).append(check.backend)
        lines += [f"\n{', '.join(names)}:\n  {reason}" for reason, names in reasons.items()]
        verdict = self.faults or ("Every backend that runs here agrees with the CPU.",)
        return "\n".join([*lines, "", *verdict])


def check_backends(
    model: str | PathLike[str] = DEFAULT,
    backends: str | Iterable[str] | None = None,
    *,
    n: int = 32,
    note: Callable[[str], object] = lambda line: None,
) -> BackendReport:
    """Run a model on each backend, compare the results with the CPU's, and time it.

    Each network and gradient is run twice on the same random input, and must give the same both
    times and agree with the CPU. The backend then draws an ensemble that must honour 20 wells. On a
    machine with a GPU, a model that has no fp16 graphs gets them in a temporary copy.

    Parameters
    ----------
    model : str or path
        A bundled model's name, or a model folder.
    backends : str or iterable of str, optional
        The backends to check, each of which must then run. By default all are tried.
    n : int
        The number of realizations to time.
    note : callable
        Is given a line before each step. Building TensorRT engines can take minutes.

    Returns
    -------
    BackendReport
        It is not `ok` if a backend gave wrong results, if one that you named cannot run, if
        there is a GPU that no backend can use, or if two packages of cuDNN overwrite each other.

    Raises
    ------
    InputError
        If a backend's name or `n` is wrong.
    ModelError, BackendError
        If the model cannot be opened, or cannot be run on the CPU.

    Examples
    --------
    >>> report = lithogen.check_backends("strebelle", "onnx-cpu", n=1)
    >>> report.ok, report.checks[0].outcome
    (True, 'passed')
    """
    named = [backends] if isinstance(backends, str) else list(dict.fromkeys(backends or ()))
    if unknown := [name for name in named if name not in UNTRIED]:
        raise InputError(f"There is no backend {unknown[0]!r}. Choose from {', '.join(UNTRIED)}.")
    if not isinstance(n, Integral) or n < 1:
        raise InputError(f"n must be a whole number above 0, not {n}.", "n")
    folder, names = open_folder(model), named or list(UNTRIED)
    gpu, present = _gpu()
    case = _Case(folder, n)
    checks = []
    with ExitStack() as stack:
        halved: ModelFolder | LithogenError = folder
        wanted = present and any("fp16" in name for name in names)
        if wanted and not folder.has(graph_file("generator", half=True)):
            note("Converting the model to fp16")
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            halved = _with_fp16(folder, scratch)
        for name in names:
            note(f"Checking {name}")
            source = halved if "fp16" in name else folder
            if isinstance(source, LithogenError):
                checks.append(BackendCheck(name, "cannot run", str(source)))
            else:
                checks.append(case.check(name, source))
    packages = _packages()
    system = {
        "lithogen": __version__,
        "Python": f"{platform.python_version()} on {platform.platform()}, {cores()} cores",
        "GPU": gpu,
        "Packages": ", ".join(f"{name} {version}" for name, version in packages.items()),
        "Workload": case.description,
    }
    faults = _faults(checks, bool(named), present)
    if any(map(on_gpu, names)):
        faults += _cudnn_faults(packages)
    return BackendReport(system, tuple(checks), faults)


class _Case:
    """The same work for every backend, and what the CPU makes of it."""

    def __init__(self, folder: ModelFolder, n: int) -> None:
        name = "onnx-cpu" if folder.has(graph_file("generator")) else "torch-cpu"
        cpu, layout, info = open_backend(folder, name), folder.manifest.layout, describe(folder)
        self._n, self._inputs = n, {}
        rng = np.random.default_rng(0)
        for graph in sorted(cpu.graphs):
            shapes = input_shapes(layout, graph, SPANS[layout.axes].usual // 2, batch=1)
            arrays = (rng.standard_normal(shape, np.float32) for shape in shapes)
            self._inputs[graph] = dict(zip(GRAPHS[graph].inputs, arrays, strict=True))
        self._expected = self._run(cpu)
        self._grid = Grid(info.fixed_size or ((128, 128) if info.axes == 2 else (32, 32, 32)))
        self._wells = None
        if "misfit_gradient" in cpu.graphs:
            self._wells = _drilled(load(folder.path, name).sample(self._grid, n=1).cells[0], info)
        size = " x ".join(map(str, self._grid.size))
        wells = 0 if self._wells is None else len(self._wells)
        self.description = (
            f"{info.name} against {name}; {n} realizations of {size} cells with {wells} wells"
        )

    def check(self, name: str, folder: ModelFolder) -> BackendCheck:
        try:
            backend = UNTRIED[name](folder)
            backend.run("generator", self._inputs["generator"])
        except BackendError as error:
            outcome = "failed" if isinstance(error, HalfOverflow) else "cannot run"
            return BackendCheck(name, outcome, str(error))
        check = BackendCheck(name, "failed")
        try:
            actual = self._run(backend)
            check = self._measured(check, actual)
            _require_close(check)
            if any((again != actual[key]).any() for key, again in self._run(backend).items()):
                raise BackendError("It gives another result for the same input.")
            return replace(check, outcome="passed", rate=self._rate(name, folder))
        except LithogenError as error:
            return replace(check, reason=str(error))

    def _run(self, backend: Backend) -> _Outputs:
        return {
            (graph, output): values
            for graph in sorted(backend.graphs & self._inputs.keys())
            for output, values in backend.run(graph, self._inputs[graph]).items()
        }

    @np.errstate(all="ignore")
    def _measured(self, check: BackendCheck, actual: _Outputs) -> BackendCheck:
        errors, gradients, norm = [], [], np.linalg.norm
        for (graph, output), values in actual.items():
            expected = self._expected[graph, output].astype(float)
            if values.shape != expected.shape:
                raise BackendError(f"Its {output} is shaped {values.shape}, not {expected.shape}.")
            if output == "gradient":
                gradients.append(norm(values - expected) / norm(expected))
            else:
                # A score may be near zero by chance, so it is held to an absolute error there.
                errors.append(norm(values - expected) / max(float(norm(expected)), 1))
        ours, theirs = (outputs["generator", "level"] for outputs in (actual, self._expected))
        return replace(
            check,
            error=float(np.max(errors)),
            gradient_error=float(np.max(gradients)) if gradients else None,
            changed=float(np.mean((ours > 0) != (theirs > 0))),
        )

    def _rate(self, name: str, folder: ModelFolder) -> float:
        model = load(folder.path, name)
        model.condition(self._wells, self._grid, n=1)
        began = time.perf_counter()
        ensemble = model.condition(self._wells, self._grid, n=self._n)
        seconds = time.perf_counter() - began
        if ensemble.wells and ensemble.diagnostics["wells_honoured"].min() < len(ensemble.wells):
            raise BackendError("Its realizations do not honour every well.")
        return self._n / seconds


def _drilled(cells: np.ndarray, info: ModelInfo) -> np.ndarray:
    """Make rows of wells from random cells of one realization."""
    shape = cells.shape[: info.axes]
    count = int(np.prod(shape))
    chosen = np.random.default_rng(0).choice(count, min(_WELLS, count), replace=False)
    where = np.unravel_index(chosen, shape)
    return np.column_stack([np.column_stack(where[::-1]) + 0.5, cells[where]])


def _require_close(check: BackendCheck) -> None:
    # ONNX Runtime's TensorRT provider may round to TF32, which has as many digits as fp16.
    limits = _HALF if re.search("fp16|onnx-tensorrt", check.backend) else _FULL
    errors = {"error": check.error, "gradient's error": check.gradient_error}
    for (title, error), limit in zip(errors.items(), limits, strict=True):
        if error is not None and not error <= limit:  # A NaN fails too.
            raise BackendError(f"Its {title} is {error:.1e}, and the limit is {limit:g}.")


def _with_fp16(folder: ModelFolder, scratch: str) -> ModelFolder | LithogenError:
    exported = folder.has(graph_file("generator"))
    try:
        # Export lies above the library, and the package finds it on first use.
        path = import_module("lithogen").export(
            folder.path,
            scratch,
            fp16=True,
            engines=False,
            keep_graphs=exported,
            note=list[str]().append,
        )
    except LithogenError as error:
        return error
    return open_folder(path)


def _faults(checks: list[BackendCheck], named: bool, gpu: bool) -> tuple[str, ...]:
    wrong = ("failed", "cannot run") if named else ("failed",)
    faults = [f"{check.backend} {check.outcome}." for check in checks if check.outcome in wrong]
    if gpu and not named and not any(on_gpu(c.backend) and c.outcome == "passed" for c in checks):
        faults.append("No backend can use this machine's GPU.")
    return tuple(faults)


def _cudnn_faults(packages: Iterable[str]) -> tuple[str, ...]:
    """Report cuDNN for two versions of CUDA. Pip installs both, and the later one's files win."""
    cudnns = [name for name in packages if re.fullmatch(r"nvidia.cudnn.cu\d+", name.lower())]
    if len(cudnns) < 2:
        return ()
    return (
        f"{' and '.join(cudnns)} have overwritten each other's files. Make a new environment, and "
        "install lithogen's extras in one command. With `gpu-cuda12`, torch must be a build for "
        "CUDA 12 or for the CPU, as docs/gpu.md shows.",
    )


def _gpu() -> tuple[str, bool]:
    """Describe the GPU, and say whether there seems to be one."""
    try:
        gpu = find_gpu()
    except NoGpu:
        return "none", False
    except BackendError as error:
        return str(error), True
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    chosen = "" if visible is None else f"; CUDA_VISIBLE_DEVICES={visible}"
    return "{}, with a driver for CUDA {}.{}{}".format(gpu, *gpu.cuda, chosen), True


def _packages() -> dict[str, str]:
    """Find the versions of the installed packages that bear on the backends, by name."""
    found: dict[str, str] = {}
    for package in distributions():
        with suppress(KeyError, TypeError):  # A half-removed package has no name.
            if _PACKAGES.match(package.name.lower()):
                found.setdefault(package.name, package.version)
    return dict(sorted(found.items()))
