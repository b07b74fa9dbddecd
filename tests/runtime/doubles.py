"""Stand-ins for the CUDA driver and TensorRT that compute on the CPU and object to misuse.

Work on a stream happens only when the stream is synchronized, so a missing wait, or a buffer that
is freed too early, shows. `test_tensorrt.py` holds their names against the real bindings.
"""

import ctypes
import json
import threading
import weakref
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import onnx

from export.stepwise import Stepwise
from lithogen.runtime.graphs import SHARED
from lithogen.runtime.onnx_backend import cpu_session


class Driver:
    """`cuda.bindings.driver`. `failing` maps a function's name to the status that it gives."""

    def __init__(self, real):
        self.CUresult, self.CUstream_flags = real.CUresult, real.CUstream_flags
        self._real, self._thread, self._handles = real, threading.local(), iter(range(256, 2**30))
        self.memory, self.streams, self.failing, self.allocations = {}, {}, {}, 0

    def _status(self, name, needs_context=True):
        assert not needs_context or self.depth(), f"{name} was called with no current context"
        return self.failing.get(name, self.CUresult.CUDA_SUCCESS)

    def depth(self):
        return getattr(self._thread, "depth", 0)

    def cuInit(self, Flags):
        return (self._status("cuInit", False),)

    def cuDeviceGet(self, ordinal):
        return self._status("cuDeviceGet", False), self._real.CUdevice(ordinal)

    def cuDevicePrimaryCtxRetain(self, dev):
        return self._status("cuDevicePrimaryCtxRetain", False), self._real.CUcontext(1)

    def cuCtxPushCurrent(self, ctx):
        status = self._status("cuCtxPushCurrent", False)
        self._thread.depth = self.depth() + (not status)
        return (status,)

    def cuCtxPopCurrent(self):
        status = self._status("cuCtxPopCurrent")
        self._thread.depth -= 1
        return status, self._real.CUcontext(1)

    def cuStreamCreate(self, Flags):
        if status := self._status("cuStreamCreate"):
            return status, None
        handle = next(self._handles)
        self.streams[handle] = []
        return status, self._real.CUstream(handle)

    def cuStreamDestroy(self, hStream):
        assert self.streams.pop(int(hStream)) == []
        return (self._status("cuStreamDestroy"),)

    def cuMemAlloc(self, bytesize):
        if status := self._status("cuMemAlloc"):
            return status, None
        address = next(self._handles)
        self.memory[address] = np.full(bytesize, 255, np.uint8)  # Read as NaN.
        self.allocations += 1
        return status, self._real.CUdeviceptr(address)

    def cuMemFree(self, dptr):
        del self.memory[int(dptr)]
        return (self._status("cuMemFree"),)

    def _copy(self, name, device, size, stream, move):
        if not (status := self._status(name)):
            assert size <= len(self.memory[int(device)]), "the copy overruns its buffer"
            self.streams[int(stream)].append(lambda: move(self.memory[int(device)].ctypes.data))
        return (status,)

    def cuMemcpyHtoDAsync(self, dstDevice, srcHost, ByteCount, hStream):
        def move(device):
            ctypes.memmove(device, srcHost, ByteCount)

        return self._copy("cuMemcpyHtoDAsync", dstDevice, ByteCount, hStream, move)

    def cuMemcpyDtoHAsync(self, dstHost, srcDevice, ByteCount, hStream):
        def move(device):
            ctypes.memmove(dstHost, device, ByteCount)

        return self._copy("cuMemcpyDtoHAsync", srcDevice, ByteCount, hStream, move)

    def cuStreamSynchronize(self, hStream):
        queue = self.streams[int(hStream)]
        while queue:
            queue.pop(0)()
        return (self._status("cuStreamSynchronize"),)


def serialize(library, graph, profile):
    """What the double takes for an engine: a line that describes it, and then the graph."""
    return json.dumps([library.version, profile.ranges()]).encode() + b"\n" + graph


def tensorrt(real, driver, version):
    """A `tensorrt` module. A call whose name is in its `failing` set fails as the real one does."""
    api = SimpleNamespace(
        __version__=version,
        ILogger=real.ILogger,
        DataType=real.DataType,
        ComputeCapability=real.ComputeCapability,
        DynamicShapesKernelSpecializationStrategy=real.DynamicShapesKernelSpecializationStrategy,
        failing=set(),
        batches=[],
        configs=[],
    )

    class Runtime:
        def __init__(self, logger):
            self._logger = logger

        def _fails(self, name):
            assert driver.depth(), f"{name} was called with no current context"
            if name in api.failing:
                self._logger.log(real.ILogger.Severity.ERROR, f"{name} was made to fail")
            return name in api.failing

        def deserialize_cuda_engine(self, serialized_engine):
            header, graph = serialized_engine.split(b"\n", 1)
            built_with, ranges = json.loads(header)
            if self._fails("deserialize_cuda_engine") or built_with != version:
                return None
            return ICudaEngine(self, graph, ranges)

    class ICudaEngine:
        def __init__(self, runtime, graph, ranges):
            self._runtime, self._ranges = weakref.proxy(runtime), ranges
            model = onnx.load_model_from_string(graph)
            self._outputs = [output.name for output in model.graph.output]
            uint8 = onnx.TensorProto.UINT8
            self._bytes = {
                o.name for o in model.graph.output if o.type.tensor_type.elem_type == uint8
            }
            self._compute = _row_by_row(model, self._outputs)

        @property
        def num_io_tensors(self):
            return len(self._ranges) + len(self._outputs)

        def get_tensor_name(self, index):
            return [*self._outputs, *self._ranges][index]

        def get_tensor_dtype(self, name):
            if self._runtime._fails("get_tensor_dtype"):
                return real.DataType.HALF
            return real.DataType.UINT8 if name in self._bytes else real.DataType.FLOAT

        def create_runtime_config(self):
            return None if self._runtime._fails("create_runtime_config") else IRuntimeConfig()

        def create_execution_context(self, runtime_config=None):
            api.configs.append(runtime_config)
            failed = self._runtime._fails("create_execution_context")
            return None if failed else IExecutionContext(self)

    class IRuntimeConfig:
        __slots__ = ("dynamic_shapes_kernel_specialization_strategy",)

    class IExecutionContext:
        def __init__(self, engine):
            self._engine, self._shapes, self._addresses = weakref.proxy(engine), {}, {}

        def _fails(self, name):
            return self._engine._runtime._fails(name)

        def _view(self, name):
            memory, shape = driver.memory[self._addresses[name]], self._shapes[name]
            kind = np.dtype(np.uint8 if name in self._engine._bytes else np.float32)
            size = kind.itemsize * np.prod(shape)
            assert size <= len(memory), f"{name} overruns its buffer"
            return memory[:size].view(kind).reshape(shape)

        def set_input_shape(self, name, shape):
            sizes, self._shapes[name] = self._engine._ranges[name], shape
            inside = all(map(lambda a, b, c: a <= b <= c, sizes["min"], shape, sizes["max"]))
            return inside and not self._fails("set_input_shape")

        def infer_shapes(self):
            return ["latent"] if self._fails("infer_shapes") else []

        def get_tensor_shape(self, name):
            zeros = {n: np.zeros(self._shapes[n], np.float32) for n in self._engine._ranges}
            self._shapes[name] = self._engine._compute(zeros)[name].shape
            return real.Dims([-1] if self._fails("get_tensor_shape") else self._shapes[name])

        def set_tensor_address(self, name, memory):
            self._addresses[name] = memory
            return not self._fails("set_tensor_address")

        def execute_async_v3(self, stream_handle):
            if self._fails("execute_async_v3"):
                return False
            driver.streams[stream_handle].append(self._execute)
            return True

        def _execute(self):
            inputs = {name: self._view(name) for name in self._engine._ranges}
            api.batches.append(len(next(iter(inputs.values()))))
            for name, values in self._engine._compute(inputs).items():
                self._view(name)[:] = values

    api.Runtime = Runtime
    api.classes = [Runtime, ICudaEngine, IRuntimeConfig, IExecutionContext]
    return api


class _StepwiseWithLoops(Stepwise):
    """A loop's body reads tensors from outside it, so they are fed as if they were its inputs."""

    def __init__(self, model):
        self._loops = {}
        for node in model.graph.node:
            if node.op_type == "Loop":
                self._loops[node.output[0]], body = deepcopy(node), node.attribute[0].g
                own = {one.name for one in (*body.input, *body.initializer)}
                own |= {name for inner in body.node for name in inner.output}
                node.input.extend({name for inner in body.node for name in inner.input} - own)
        super().__init__(model)

    def _session(self, node, feed, outputs):
        return super()._session(self._loops.get(outputs[0], node), feed, outputs)


def _row_by_row(model, outputs):
    """Runs a graph, in true half precision if it has any. Rows of padding are computed once."""
    half = any(w.data_type == onnx.TensorProto.FLOAT16 for w in model.graph.initializer)
    graph = _StepwiseWithLoops(model) if half else cpu_session(model.SerializeToString())
    padding = {}

    def run(row):
        return list(map(graph.run(row).get, outputs)) if half else graph.run(outputs, row)

    def run_or_recall(row):
        if any(values.any() for name, values in row.items() if name not in SHARED):
            return run(row)
        key = tuple(values.shape for values in row.values())
        return padding.get(key) or padding.setdefault(key, run(row))

    def compute(inputs):
        rows = (
            {name: v if name in SHARED else v[at : at + 1] for name, v in inputs.items()}
            for at in range(len(next(iter(inputs.values()))))
        )
        results = zip(*map(run_or_recall, rows), strict=True)
        return dict(zip(outputs, map(np.concatenate, results), strict=True))

    return compute


class CudaLibrary:
    """The driver's shared library, as ctypes calls it."""

    def __init__(self, capability=(8, 6), status=0, cuda=13000):
        self._attributes, self._status = {75: capability[0], 76: capability[1]}, status
        self._cuda = cuda

    def cuDriverGetVersion(self, version):
        version._obj.value = self._cuda
        return 0

    def cuInit(self, flags):
        return self._status

    def cuDeviceGet(self, device, ordinal):
        return 0

    def cuDeviceGetName(self, name, length, device):
        name.value = b"Test GPU"
        return 0

    def cuDeviceGetAttribute(self, value, attribute, device):
        value._obj.value = self._attributes[attribute]
        return 0
