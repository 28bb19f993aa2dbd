"""The kernels compiled by NVRTC and launched through CuPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucompat.backends.parcel import Call, Parcel
from gpucompat.backends.protocol import Argument, Scratch, Workspace
from gpucompat.backends.reference.backend import KERNEL_NAMES as KERNEL_NAMES
from gpucompat.backends.sharing import SharedLanes
from gpucompat.errors import BackendUnavailableError
from gpucompat.kernels import cuda_source

# Small blocks, because the threads of one hold its registers until the slowest search ends.
THREADS_PER_BLOCK = 64
# Fused multiply-add would change the float results.
COMPILER_OPTIONS = ("--std=c++17", "--fmad=false", f"-DTHREADS_PER_BLOCK={THREADS_PER_BLOCK}")
# One stream copies in, one computes and one copies out.
_LANES = 3


def device_count() -> int:
    """Raises BackendUnavailableError rather than return 0."""
    try:
        import cupy
    except ModuleNotFoundError as error:
        raise BackendUnavailableError("CuPy is not installed: install the cuda12 or cuda13 extra.") from error
    except Exception as error:
        raise BackendUnavailableError(f"CuPy does not load: {_first_line(error)}") from error
    try:
        count: int = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        raise BackendUnavailableError(f"CuPy finds no usable device: {_first_line(error)}") from error
    if not count:
        raise BackendUnavailableError("CuPy finds no device.")
    return count


class CudaBackend:
    """Uses the first visible device. Threads may share one, and their calls then share launches."""

    name = "cuda"
    batch = 1 << 16

    def __init__(self) -> None:
        device_count()
        import cupy

        try:
            module = cupy.RawModule(code=cuda_source(), options=COMPILER_OPTIONS)
            functions = {name: module.get_function(f"run_{name}") for name in KERNEL_NAMES}
            self.detail: str = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
            self._lanes = SharedLanes([_Lane(functions) for _ in range(_LANES)])
        except Exception as error:
            raise BackendUnavailableError(f"The CUDA kernels do not load: {_first_line(error)}") from error

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        if count:
            self._lanes.run(kernel, Call(count, arguments))


class _Lane:
    """A stream with its own pinned and device buffers, so that its copies overlap other lanes' kernels."""

    def __init__(self, functions: dict[str, Any]) -> None:
        import cupy

        self._functions = functions
        self._stream = cupy.cuda.Stream(non_blocking=True)
        self._host: Any = np.empty(0, np.uint8)
        self._device: Any = None

    def __call__(self, kernel: str, calls: Sequence[Call]) -> None:
        import cupy
        import cupyx

        parcel, loans = Parcel(calls), []

        def lend(need: Scratch | Workspace, workers: int) -> int:
            if isinstance(need, Scratch):
                return need.array(cupy.empty).data.ptr
            loans.append(cupy.empty(need.size * workers, np.uint8))
            return loans[-1].data.ptr

        with self._stream:
            if len(self._host) < parcel.size:
                self._device = cupy.empty(parcel.size, np.uint8)
                self._host = cupyx.empty_pinned(parcel.size, np.uint8)
            address = self._device.data.ptr
            parcel.pack(self._host, address, lend)
            self._device[: parcel.sent].set(self._host[: parcel.sent], stream=self._stream)
            grid = -(-max(parcel.workers) // THREADS_PER_BLOCK), len(calls)
            self._functions[kernel](grid, (THREADS_PER_BLOCK,), (np.uint64(address),))
            back = slice(parcel.returned_from, parcel.size)
            if back.start < back.stop:
                self._device[back].get(stream=self._stream, out=self._host[back])
            self._stream.synchronize()
        parcel.unpack(self._host)


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip("= ")), type(error).__name__)
