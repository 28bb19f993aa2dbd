"""The kernels compiled by NVRTC and launched through CuPy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucompat.arrays import Array, Bytes
from gpucompat.backends.parcel import Call, Parcel, rows_of
from gpucompat.backends.protocol import Argument, Backend, Workspace, Written, flattened
from gpucompat.backends.resident import Rows, Storage
from gpucompat.backends.row_calls import copy_rows
from gpucompat.backends.sharing import SharedStreams
from gpucompat.errors import BackendUnavailableError, DeviceError
from gpucompat.kernels import cuda_source, threads_per_item

# One warp, as kernels/threads.h requires.
THREADS_PER_BLOCK = 32
THREADS_PER_ITEM = threads_per_item()
# Fused multiply-add would change the float results.
COMPILER_OPTIONS = ("--std=c++17", "--fmad=false")
# One stream copies while the other computes.
_STREAMS = 2
# Below these the CPU is expected to be quicker: a lone warp searches over ten times slower than a core, and a
# launch takes as long as a few hundred evaluations.
FEWEST_SEARCHES, FEWEST_ITEMS = 32, 512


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


def describe_device() -> dict[str, str]:
    """The first visible device, and the software that drives it."""
    device_count()
    import cupy

    try:
        properties = cupy.cuda.runtime.getDeviceProperties(0)
        return {
            "name": properties["name"].decode(),
            "architecture": f"sm_{properties['major']}{properties['minor']}",
            "multiprocessors": str(properties["multiProcessorCount"]),
            "driver": str(cupy.cuda.runtime.driverGetVersion()),
            "cupy": cupy.__version__,
        }
    except Exception as error:
        raise BackendUnavailableError(f"The device does not answer: {_first_line(error)}") from error


@dataclass
class Traffic:
    """What has crossed to a device and back."""

    launches: int = 0
    bytes_moved: int = 0


class CudaBackend:
    """Uses the first visible device. Threads may share one, and their calls then share launches.

    Calls that are too small for a device go to `host`, if there is one. A failure raises DeviceError.
    """

    name = "cuda"

    def __init__(self, host: Backend | None = None) -> None:
        self.detail = describe_device()["name"]
        import cupy

        self.host, self.traffic = host, Traffic()
        # After any error but a lack of memory, CUDA fails every later call of this process.
        self.is_lost = False
        try:
            module = cupy.RawModule(code=cuda_source(), options=COMPILER_OPTIONS)
            functions = {name: module.get_function(f"run_{name}") for name in THREADS_PER_ITEM}
            self._streams = SharedStreams([_Stream(self, functions) for _ in range(_STREAMS)])
        except Exception as error:
            raise BackendUnavailableError(f"The CUDA kernels do not load: {_first_line(error)}") from error

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        if not count:
            return
        flat = flattened(arguments)
        if self.host is not None and _suits_the_host(kernel, count, flat):
            _launch_on_host(self.host, kernel, count, flat)
        else:
            with self._failures():
                self._streams.run(kernel, Call(count, flat))

    def download(self, storage: Storage) -> None:
        with self._failures():
            storage.buffer.get(out=_bytes(storage.array))
        self.traffic.bytes_moved += storage.array.nbytes

    def copy_rows(self, source: Rows, target: Rows) -> None:
        copy_rows(self, source, target)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        import cupy

        try:
            yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            with suppress(Exception):
                cupy.get_default_memory_pool().free_all_blocks()
            raise DeviceError(f"The GPU ({self.detail}) ran out of memory.") from error
        except Exception as error:
            self.is_lost = True
            raise DeviceError(f"The GPU ({self.detail}) failed: {_first_line(error).rstrip('.')}.") from error


def _suits_the_host(kernel: str, count: int, arguments: Sequence[Argument]) -> bool:
    """A few long searches are worth fetching their rows for. Other small calls run where their rows are."""
    if THREADS_PER_ITEM[kernel] == THREADS_PER_BLOCK:
        return count < FEWEST_SEARCHES
    return count < FEWEST_ITEMS and not any(map(_is_bound_to_the_device, arguments))


def _is_bound_to_the_device(argument: Argument) -> bool:
    if isinstance(argument, Written):
        return argument.rows.storage.device is not None
    return isinstance(argument, Rows) and argument.storage.is_away


def _launch_on_host(host: Backend, kernel: str, count: int, arguments: list[Argument]) -> None:
    """Only the call's own rows are fetched and put back, so their arrays stay where they are."""
    lent = []
    for position, argument in enumerate(arguments):
        rows = rows_of(argument)
        if rows is not None and _is_bound_to_the_device(argument):
            arguments[position] = copy = Rows.of(rows.array().copy(), rows.dtype)
            if isinstance(argument, Written):
                arguments[position] = Written(copy)
                lent.append((rows, copy))
    host.launch(kernel, count, *arguments)
    for rows, copy in lent:
        rows.assign(copy)


class _Stream:
    """A stream with its own pinned and device buffers, so that its copies overlap the other's kernels."""

    def __init__(self, backend: CudaBackend, functions: dict[str, Any]) -> None:
        import cupy

        self._backend, self._functions = backend, functions
        self._stream = cupy.cuda.Stream(non_blocking=True)
        self._host: Any = np.empty(0, np.uint8)
        self._device: Any = None

    def __call__(self, kernel: str, calls: Sequence[Call]) -> None:
        import cupy
        import cupyx

        parcel, loans = Parcel(calls), []
        arguments = [argument for call in calls for argument in call.arguments]

        def lend(size: int) -> int:
            loans.append(cupy.empty(size, np.uint8))
            return loans[-1].data.ptr

        with self._stream:
            if len(self._host) < parcel.size:
                self._device = cupy.empty(2 * parcel.size, np.uint8)
                self._host = cupyx.empty_pinned(2 * parcel.size, np.uint8)
            address = self._device.data.ptr
            parcel.pack(self._host, address, self._locate, lend)
            self._device[: parcel.sent].set(self._host[: parcel.sent], stream=self._stream)
            threads = max(call.items for call in calls) * THREADS_PER_ITEM[kernel]
            shared = max((each.shared for each in arguments if isinstance(each, Workspace)), default=0)
            grid = -(-threads // THREADS_PER_BLOCK), len(calls)
            self._functions[kernel](grid, (THREADS_PER_BLOCK,), (np.uint64(address),), shared_mem=shared)
            back = slice(parcel.returned_from, parcel.size)
            if back.start < back.stop:
                self._device[back].get(stream=self._stream, out=self._host[back])
            self._stream.synchronize()
        parcel.unpack(self._host)
        for argument in arguments:
            if isinstance(argument, Written):
                argument.rows.storage.is_on_host = False
        self._backend.traffic.launches += 1
        self._backend.traffic.bytes_moved += parcel.sent + back.stop - back.start

    def _locate(self, storage: Storage) -> int:
        """The array's address on the device, where it goes now unless it is there or was never written."""
        import cupy

        if storage.device is not self._backend:
            is_written = storage.is_on_host or storage.device is not None
            buffer = cupy.empty(storage.array.nbytes, np.uint8)
            if is_written:
                buffer.set(_bytes(storage.for_reading()), stream=self._stream)
                self._backend.traffic.bytes_moved += storage.array.nbytes
            storage.device, storage.buffer = self._backend, buffer
        return storage.buffer.data.ptr


def _bytes(array: Array) -> Bytes:
    return array.reshape(-1).view(np.uint8)


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip("= ")), type(error).__name__)
