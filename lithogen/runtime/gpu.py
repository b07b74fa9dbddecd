"""Is there an NVIDIA GPU? Asking the driver directly takes no package and no time without one."""

import ctypes
import sys
from dataclasses import dataclass
from functools import cache

from lithogen.errors import BackendError

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_CAPABILITY_MAJOR = 75
"""The driver's number for the attribute that holds a card's major compute capability."""
_CAPABILITY_MINOR = 76
"""The same for the minor one."""
_NO_DEVICE = (34, 100)
"""The driver's statuses for a stub library, and for a machine that has no GPU or hides it."""
_PIP = 'In a clone of lithogen, run `pip install ".[{}]"`.'


class NoGpu(BackendError):
    """There is no GPU to use, as opposed to one whose driver or libraries fail."""


@dataclass(frozen=True)
class Gpu:
    name: str
    capability: tuple[int, int]
    cuda: tuple[int, int]
    """The newest version of CUDA that the driver supports."""

    def __str__(self) -> str:
        return f"{self.name} (compute capability {self.capability[0]}.{self.capability[1]})"


@cache
def find_gpu() -> Gpu:
    """Find the first GPU that `CUDA_VISIBLE_DEVICES` leaves. Raises BackendError with none."""
    try:
        driver = ctypes.CDLL(_DRIVER)
    except OSError as error:
        raise NoGpu(
            f"There is no NVIDIA driver ({_DRIVER}). This needs an NVIDIA GPU and its driver."
        ) from error

    def call(function: str, *arguments: object) -> None:
        if status := getattr(driver, function)(*arguments):
            cause = f"{function} gave CUDA error {status}"
            if status in _NO_DEVICE:
                raise NoGpu(
                    f"The NVIDIA driver offers no GPU ({cause}). Check nvidia-smi and "
                    "CUDA_VISIBLE_DEVICES."
                )
            raise BackendError(
                f"The NVIDIA driver does not work ({cause}). Check nvidia-smi, and restart the "
                "machine if the driver has been updated."
            )

    device, major, minor, version = (ctypes.c_int() for _ in range(4))
    name = ctypes.create_string_buffer(256)
    call("cuInit", 0)
    call("cuDeviceGet", ctypes.byref(device), 0)
    call("cuDeviceGetName", name, len(name), device)
    call("cuDeviceGetAttribute", ctypes.byref(major), _CAPABILITY_MAJOR, device)
    call("cuDeviceGetAttribute", ctypes.byref(minor), _CAPABILITY_MINOR, device)
    call("cuDriverGetVersion", ctypes.byref(version))
    cuda = version.value // 1000, version.value % 1000 // 10
    return Gpu(name.value.decode(errors="replace"), (major.value, minor.value), cuda)


def install_advice() -> str:
    """Say what to install for this machine's card and driver, as docs/gpu.md does."""
    try:
        gpu = find_gpu()
    except BackendError:
        return _PIP.format("tensorrt")  # The only library that builds engines with no GPU.
    if gpu.capability < (6, 0):
        return "This card is too old for the GPU libraries. Use the backend onnx-cpu."
    if sys.platform == "win32" and gpu.capability in ((6, 0), (7, 0)):
        return "On Windows, ONNX Runtime has no kernels for this card. Use torch-cuda or onnx-cpu."
    if gpu.capability < (7, 5):
        driver = "" if gpu.cuda >= (12, 0) else "Install an NVIDIA driver from 525 to 580. "
        return f"CUDA 13 and TensorRT do not support this card. {driver}{_PIP.format('gpu-cuda12')}"
    if gpu.cuda >= (13, 0):
        return f"{_PIP.format('gpu')} If NVIDIA's index is out of reach, see docs/gpu.md."
    advice = f"Update the NVIDIA driver to 580 or later. {_PIP.format('gpu')}"
    if gpu.cuda >= (12, 0) and gpu.capability < (10, 0):
        return f'{advice} To keep this driver, install ".[gpu-cuda12]" instead.'
    return advice
