"""Torch with autograd: the fallback for a model that has not been exported."""

import threading
from collections.abc import Mapping
from functools import partial

import torch

from lithogen.errors import BackendError
from lithogen.models import ModelFolder
from lithogen.networks import graphs
from lithogen.networks.store import load_networks
from lithogen.runtime.backend import Backend, cores
from lithogen.runtime.batching import Batched
from lithogen.runtime.descent import Check, Descended, DescentTask, step_by_step
from lithogen.runtime.graphs import GRAPHS, Array, row_by_row

_CUDNN_FLAGS = threading.Lock()
"""Guards cuDNN's flags, which belong to the process, while a server runs several models."""


class TorchBackend:
    """Runs the networks as torch modules, with gradients from autograd."""

    def __init__(self, folder: ModelFolder, device: str = "cpu") -> None:
        self.name, self.workers, self._device = f"torch-{device}", cores(), device
        networks = load_networks(folder).to(device)
        for weight in networks.parameters():
            if weight.ndim == 4:
                weight.data = weight.data.contiguous(memory_format=torch.channels_last)
        self._functions = graphs.functions(networks, graphs.autograd)
        self.graphs = frozenset(self._functions)

    def run(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return row_by_row(self.run_together, graph, inputs)

    def run_together(self, graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Run a whole batch in one call, whose rounding may depend on the batch's size."""
        signature = GRAPHS[graph]
        threads = torch.get_num_threads()
        # One thread a call, so that sums are made in one order whatever else is running.
        torch.set_num_threads(1)
        try:
            tensors = [torch.tensor(inputs[name], device=self._device) for name in signature.inputs]
            arrays = [
                out.detach().contiguous().cpu().numpy() for out in self._functions[graph](*tensors)
            ]
        except RuntimeError as error:
            raise BackendError(f"Torch failed on the {graph} graph: {error}") from error
        finally:
            torch.set_num_threads(threads)
        return dict(zip(signature.outputs, arrays, strict=True))

    def descend(self, task: DescentTask, check: Check) -> Descended:
        return step_by_step(task, self.run, check)


def on_cuda(folder: ModelFolder) -> Backend:
    """Open the model on the GPU, with its calls merged into batches."""
    if not torch.cuda.is_available():
        raise BackendError(
            f"Torch {torch.__version__} cannot use CUDA. Install a CUDA build for this driver."
        )
    try:
        single = TorchBackend(folder, "cuda")
    except RuntimeError as error:
        raise BackendError(f"Torch cannot put the model on the GPU: {error}") from error

    def run(graph: str, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flags = torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False)
        with _CUDNN_FLAGS, flags:
            return single.run_together(graph, inputs)

    layout = folder.manifest.layout
    return Batched(single.name, single.graphs, layout, lambda profile: partial(run, profile.graph))
