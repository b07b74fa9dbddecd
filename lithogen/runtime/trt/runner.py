"""Running one engine."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lithogen.errors import BackendError
from lithogen.models import ModelFolder
from lithogen.runtime.batching import Runner
from lithogen.runtime.graphs import SIGNATURES, Array
from lithogen.runtime.profiles import Profile
from lithogen.runtime.trt.engines import load_engine
from lithogen.runtime.trt.library import Library, find_library
from lithogen.runtime.trt.stream import Stream, find_driver


def loader(folder: ModelFolder, half: bool) -> Callable[[Profile], Runner]:
    """Return the function that loads an engine for a profile."""
    library, driver = find_library(), find_driver()

    def load(profile: Profile) -> Runner:
        stream = Stream(driver)
        with stream.current():
            return load_engine(
                library,
                folder,
                half,
                profile,
                lambda engine: EngineRunner(library, stream, profile.graph, engine),
            )

    return load


class EngineRunner:
    """An execution context with its own stream. Its buffers last from one step to the next."""

    def __init__(self, library: Library, stream: Stream, graph: str, serialized: bytes) -> None:
        self._library, self._stream, self._signature = library, stream, SIGNATURES[graph]
        # An engine needs its runtime alive, and a context its engine.
        self._runtime = library.api.Runtime(library.logger)
        self._engine = self._runtime.deserialize_cuda_engine(serialized)
        if self._engine is None:
            raise library.failure("load the engine")
        self._output_types = self._checked_output_types()
        self._context = self._new_context()
        if self._context is None:
            raise library.failure("make an execution context")

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        stream = self._stream
        with stream.current():
            outputs = self._bind(inputs)
            try:
                for name, values in inputs.items():
                    stream.upload(name, values)
                if not self._context.execute_async_v3(stream.handle):
                    raise self._library.failure("run the engine")
                for name, values in outputs.items():
                    stream.download(name, values)
            finally:
                # After a failure too: queued copies still point into these arrays.
                stream.synchronize()
        return outputs

    def _bind(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Give every tensor its shape and its buffer. Returns empty arrays for the outputs."""
        context, failure = self._context, self._library.failure
        for name, values in inputs.items():
            if not context.set_input_shape(name, values.shape):
                raise failure(f"take {name} shaped {values.shape}")
        if unset := context.infer_shapes():
            raise failure(f"infer its shapes without {', '.join(unset)}")
        outputs = {}
        for name, kind in self._output_types.items():
            shape = tuple(context.get_tensor_shape(name))
            if min(shape, default=0) < 1:
                raise failure(f"tell the shape of {name}")
            outputs[name] = np.empty(shape, kind)
        for name, values in {**inputs, **outputs}.items():
            if not context.set_tensor_address(name, self._stream.reserve(name, values.nbytes)):
                raise failure(f"bind {name}")
        return outputs

    def _checked_output_types(self) -> dict[str, type]:
        """Give each output's NumPy type. Inputs must be float32, and outputs that or bytes."""
        engine, kinds = self._engine, self._library.api.DataType
        inputs, outputs = self._signature.inputs, self._signature.outputs
        names = map(engine.get_tensor_name, range(engine.num_io_tensors))
        found = {name: engine.get_tensor_dtype(name) for name in names}
        types = {kinds.FLOAT: np.float32, kinds.UINT8: np.uint8}
        if (
            found.keys() != {*inputs, *outputs}
            or any(found[name] != kinds.FLOAT for name in inputs)
            or any(found[name] not in types for name in outputs)
        ):
            raise BackendError(
                f"The engine must take {', '.join(inputs)}, all in float32, and give "
                f"{', '.join(outputs)} in float32 or uint8. Export the model again."
            )
        return {name: types[found[name]] for name in outputs}

    def _new_context(self) -> Any:
        if not self._library.rtx:
            return self._engine.create_execution_context()
        # By default RTX swaps its kernels once faster ones have compiled, which changes the
        # rounding in the middle of a run.
        self._config = self._engine.create_runtime_config()
        if self._config is None:
            raise self._library.failure("make a runtime configuration")
        strategies = self._library.api.DynamicShapesKernelSpecializationStrategy
        self._config.dynamic_shapes_kernel_specialization_strategy = strategies.EAGER
        return self._engine.create_execution_context(self._config)
