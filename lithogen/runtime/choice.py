"""Which backend runs a model. A runtime is imported only once it has a chance of working."""

import logging
from collections.abc import Callable, Mapping
from functools import cache, partial
from types import ModuleType

from lithogen.errors import BackendError, InputError
from lithogen.models import WEIGHTS, ModelFolder
from lithogen.runtime.backend import Backend, NoNetwork, completed
from lithogen.runtime.batching import Batched, Runner
from lithogen.runtime.gpu import NoGpu, find_gpu, install_advice
from lithogen.runtime.graphs import exported_graphs, graph_file
from lithogen.runtime.precision import Checked
from lithogen.runtime.profiles import Profile

_log = logging.getLogger(__name__)


def _loader(runtime: str, folder: ModelFolder, half: bool) -> Callable[[Profile], Runner]:
    if runtime == "tensorrt":
        from lithogen.runtime.trt import runner

        return runner.loader(folder, half)
    from lithogen.runtime import onnx_gpu

    provider = onnx_gpu.CUDA if runtime == "onnx-cuda" else onnx_gpu.TENSORRT
    return onnx_gpu.loader(folder, half, provider)


def _exported_on_gpu(runtime: str, half: bool, folder: ModelFolder) -> Backend:
    def batched(name: str, half: bool) -> Batched:
        graphs = exported_graphs(folder, half)
        return Batched(name, graphs, folder.manifest.layout, _loader(runtime, folder, half))

    find_gpu()
    if not half:
        return batched(runtime, False)
    return Checked(batched(f"{runtime}-fp16", True), batched(runtime, False))


def _torch_cuda(folder: ModelFolder) -> Backend:
    find_gpu()
    return _torch(folder).on_cuda(folder)


def _onnx_cpu(folder: ModelFolder) -> Backend:
    from lithogen.runtime.onnx_backend import OnnxCpuBackend

    return OnnxCpuBackend(folder)


def _torch(folder: ModelFolder) -> ModuleType:
    if not folder.has(WEIGHTS):
        raise BackendError("The model has no weights for torch. Use an ONNX backend.")
    try:
        import lithogen.runtime.torch_backend as torch_backend
    except (ImportError, OSError) as error:
        missing = getattr(error, "name", None) == "torch"
        cause = "is not installed" if missing else f"does not load ({error})"
        raise BackendError(f"Torch {cause}. Install lithogen's `train` extra.") from error
    return torch_backend


def _tried(name: str, folder: ModelFolder) -> Backend:
    backend = UNTRIED[name](folder)
    if on_gpu(name):
        from lithogen.runtime.trial import try_out

        try_out(backend, folder)
    return backend


def on_gpu(name: str) -> bool:
    """Say whether the backend of that name needs a GPU."""
    return not name.endswith("-cpu")


UNTRIED: dict[str, Callable[[ModelFolder], Backend]] = {
    **{
        runtime + suffix: partial(_exported_on_gpu, runtime, bool(suffix))
        for runtime in ("tensorrt", "onnx-tensorrt", "onnx-cuda")
        for suffix in ("-fp16", "")
    },
    "torch-cuda": _torch_cuda,
    "onnx-cpu": _onnx_cpu,
    "torch-cpu": lambda folder: _torch(folder).TorchBackend(folder),
}
"""Each opens a backend without running it, so its libraries may yet prove broken."""

BACKENDS: dict[str, Callable[[ModelFolder], Backend]] = {
    name: partial(_tried, name) for name in UNTRIED
}
"""In the order in which "auto" tries them. Each raises BackendError where it cannot run."""


def open_backend(folder: ModelFolder, name: str = "auto") -> Backend:
    """Open the runtime that will run a model's networks.

    Parameters
    ----------
    folder : ModelFolder
        The model.
    name : str
        One of `BACKENDS`, which never becomes another. "auto" takes the first that works and has
        gradients, or else the first that runs the generator. If that leaves a GPU unused, it logs
        one warning with the cause and the fix.

    Returns
    -------
    Backend

    Raises
    ------
    InputError
        If no backend has that name.
    BackendError
        If it cannot run here.

    Examples
    --------
    >>> from lithogen.models import open_folder
    >>> lithogen.runtime.open_backend(open_folder("strebelle"), "onnx-cpu").name
    'onnx-cpu'
    """
    if not folder.manifest.has_network and name in ("auto", NoNetwork.name, *BACKENDS):
        return completed(NoNetwork())
    if name == "auto":
        backend, reasons = _first_working(folder)
        if not on_gpu(backend.name) and (warning := _unused_gpu(reasons)):
            _warn_once(warning)
        return backend
    if name not in BACKENDS:
        raise InputError(
            f"There is no backend {name!r}. Choose auto, {', '.join(BACKENDS)}.", "backend"
        )
    try:
        return BACKENDS[name](folder)
    except BackendError as error:
        raise BackendError(
            f"The {name} backend cannot run. {error} `lithogen info` lists those that can."
        ) from error


def _first_working(folder: ModelFolder) -> tuple[Backend, dict[str, str]]:
    """Open the first backend that works, and say why each one before it was passed over."""
    differentiable = folder.has(WEIGHTS) or folder.has(graph_file("misfit_gradient"))
    forward_only, reasons = [], {}
    for candidate, opener in BACKENDS.items():
        try:
            backend = opener(folder)
        except BackendError as error:
            reasons[candidate] = str(error)
            continue
        if "misfit_gradient" in backend.graphs or not differentiable:
            return backend, reasons
        forward_only.append(backend)
        reasons[candidate] = "The model has no gradient graph for it. Export the model again."
    if not forward_only:
        raise BackendError(f"No backend can run {folder.manifest.name}:{_listed(reasons)}")
    return forward_only[0], reasons


def _unused_gpu(reasons: Mapping[str, str]) -> str | None:
    """Explain why a GPU is left unused. Return None if there is none."""
    last = "`lithogen check` tests each backend, and the backend onnx-cpu silences this warning."
    try:
        gpu = find_gpu()
    except NoGpu:
        return None
    except BackendError as error:
        return f"lithogen is running on the CPU. {error} {last}"
    advice = install_advice()
    # An fp16 backend fails as its fp32 one does, or because the model has no fp16 graphs.
    ours = {name: why for name, why in reasons.items() if on_gpu(name) and "fp16" not in name}
    fix = f"{advice} " if any(advice in why for why in ours.values()) else ""
    causes = _listed({name: why.removesuffix(f" {advice}") for name, why in ours.items()})
    return f"lithogen is running on the CPU, as it cannot use the {gpu}:{causes}\n{fix}{last}"


@cache
def _warn_once(warning: str) -> None:
    _log.warning(warning)


def _listed(reasons: Mapping[str, str]) -> str:
    return "".join(f"\n  {name}: {why}" for name, why in reasons.items())
