"""The kernels compiled by NVRTC and launched through CuPy.

Each thread queues its calls until one has results for the host. The whole queue then makes one *round trip*:
a copy to the device, the launches, a copy back, and one wait.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from gpucompat.arrays import Array, Bytes
from gpucompat.backends import driver
from gpucompat.backends.launch_buffer import CALL_WORDS, Call, LaunchBuffer, Travel
from gpucompat.backends.protocol import Argument, Backend, Output, Updated, Workspace, Written, flattened
from gpucompat.backends.resident import Rows, Storage
from gpucompat.backends.row_calls import copy_rows
from gpucompat.backends.sharing import SharedStreams
from gpucompat.errors import BackendUnavailableError, DeviceError
from gpucompat.kernels import cuda_source, geometries

WARP = 32
GEOMETRIES = geometries()
# Fused multiply-add would change the float results.
COMPILER_OPTIONS = ("--std=c++17", "--fmad=false")
# One stream copies while the other computes.
_STREAMS = 2
# Below these the CPU is expected to be quicker: a lone warp searches over ten times slower than a core, and a
# launch takes as long as a few hundred evaluations.
FEWEST_SEARCHES, FEWEST_ITEMS = 32, 512
# Bounds the device memory that queued calls hold on to.
_MOST_QUEUED = 32


class NoGpuError(BackendUnavailableError):
    """There is no GPU or no CuPy, which calls for no warning."""


def device_count() -> int:
    """Raises BackendUnavailableError rather than return 0."""
    if message := driver.old_driver_message():
        raise BackendUnavailableError(message)
    try:
        import cupy
    except ModuleNotFoundError as error:
        raise NoGpuError("CuPy is not installed: install the cuda12 or cuda13 extra.") from error
    except Exception as error:
        raise BackendUnavailableError(f"CuPy does not load: {_first_line(error)}") from error
    try:
        count: int = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        kind = NoGpuError if "cudaErrorNoDevice" in str(error) else BackendUnavailableError
        raise kind(f"CuPy finds no usable device: {_first_line(error)}") from error
    if not count:
        raise NoGpuError("CuPy finds no device.")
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
            "runtime": str(cupy.cuda.runtime.runtimeGetVersion()),
            "cupy": cupy.__version__,
        }
    except Exception as error:
        raise BackendUnavailableError(f"The device does not answer: {_first_line(error)}") from error


def supported_device() -> dict[str, str]:
    """As `describe_device`, but raises BackendUnavailableError for one that is too old for the kernels."""
    device = describe_device()
    capability = int(device["architecture"].removeprefix("sm_"))
    driver.require_supported(device["name"], capability, int(device["runtime"]) // 1000)
    return device


@dataclass
class Traffic:
    """What has crossed to a device and back."""

    launches: int = 0
    round_trips: int = 0
    bytes_moved: int = 0
    # How long the host has waited for the device, by the clock.
    seconds: float = 0


class CudaBackend:
    """Uses the first visible device. Threads may share one, and their calls then share launches.

    Calls that are too small for a device go to `host`, if there is one. A failure raises DeviceError.
    """

    name = "cuda"

    def __init__(self, host: Backend | None = None) -> None:
        self.detail = supported_device()["name"]
        import cupy

        self.host, self.traffic = host, Traffic()
        # After any error but a lack of memory, CUDA fails every later call of this process.
        self.is_lost = False
        self._of_thread = threading.local()
        try:
            module = cupy.RawModule(code=cuda_source(), options=COMPILER_OPTIONS)
            functions = {name: module.get_function(f"run_{name}") for name in GEOMETRIES}
            self.streams = SharedStreams([_Stream(functions, self.traffic) for _ in range(_STREAMS)])
        except Exception as error:
            raise BackendUnavailableError(f"The CUDA kernels do not load: {_first_line(error)}") from error

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        if not count:
            return
        flat = flattened(arguments)
        if self.host is not None and _suits_the_host(kernel, count, flat):
            _launch_on_host(self.host, kernel, count, flat)
            return
        if not hasattr(self._of_thread, "queue"):
            self._of_thread.queue = _Queue(self)
        self._of_thread.queue.add(kernel, count, flat)


class _Queue:
    """The calls that one thread has made and the device has not yet run. Its rows know it as their device."""

    def __init__(self, backend: CudaBackend) -> None:
        import cupy

        self._backend, self._cupy = backend, cupy
        self._calls: list[Call] = []

    def add(self, kernel: str, count: int, arguments: Sequence[Argument]) -> None:
        call = Call(kernel, count, [count])
        try:
            for argument in arguments:
                self._append(call, argument)
        except Exception as error:
            self._fail(error)
        self._calls.append(call)
        if len(self._calls) == _MOST_QUEUED or any(way is not Travel.TO_DEVICE for _, _, way in call.arrays):
            self.finish()

    def finish(self) -> None:
        calls, self._calls = self._calls, []
        try:
            if calls:
                self._backend.streams.run(calls)
        except Exception as error:
            self._fail(error)

    def download(self, storage: Storage) -> None:
        self.finish()
        start, traffic = time.perf_counter(), self._backend.traffic
        try:
            storage.buffer.get(out=_bytes(storage.array))
        except Exception as error:
            self._fail(error)
        traffic.seconds += time.perf_counter() - start
        traffic.bytes_moved += storage.array.nbytes

    def copy_rows(self, source: Rows, target: Rows) -> None:
        copy_rows(self._backend, source, target)

    def _append(self, call: Call, argument: Argument) -> None:
        """Add the words that kernels/dispatch.h reads for this argument."""
        words, array, travel = call.words, None, Travel.TO_DEVICE
        if isinstance(argument, Rows):
            words.append(self._address(argument.storage, call))
            array = argument.numbers
        elif isinstance(argument, Written):
            words.append(self._address(argument.rows.storage, call))
            array, argument.rows.storage.is_on_host = argument.rows.numbers, False
        elif isinstance(argument, np.ndarray):
            array = argument
        elif argument is None:
            words.append(0)
        elif isinstance(argument, (Output, Updated)):
            array, travel = argument.array, Travel.TO_HOST if type(argument) is Output else Travel.BOTH_WAYS
        elif isinstance(argument, Workspace):
            call.buffers.append(self._cupy.empty(call.items * argument.size, np.uint8))
            words += call.buffers[-1].data.ptr, argument.size
            call.shared_bytes = argument.shared
            return
        else:
            assert isinstance(argument, (int, np.integer))
            words.append(int(argument))
            return
        if array is not None:
            call.arrays.append((len(words), array, travel))
        words.append(0)

    def _address(self, storage: Storage, call: Call) -> int:
        """On the device, where the array goes with this call unless it is there or was never written."""
        if storage.device is not self:
            buffer = self._cupy.empty(storage.array.nbytes, np.uint8)
            if storage.is_on_host or storage.device is not None:
                call.uploads.append((buffer, _bytes(storage.for_reading())))
            storage.device, storage.buffer = self, buffer
        call.buffers.append(storage.buffer)
        return storage.buffer.data.ptr

    def _fail(self, error: Exception) -> NoReturn:
        """The work that made the queued calls ends with the DeviceError, so they are dropped."""
        if isinstance(error, DeviceError):
            raise error
        self._calls, name = [], self._backend.detail
        if isinstance(error, self._cupy.cuda.memory.OutOfMemoryError):
            with suppress(Exception):
                self._cupy.get_default_memory_pool().free_all_blocks()
            raise DeviceError(f"The GPU ({name}) ran out of memory.") from error
        self._backend.is_lost = True
        raise DeviceError(f"The GPU ({name}) failed: {_first_line(error).rstrip('.')}.") from error


def _suits_the_host(kernel: str, count: int, arguments: Sequence[Argument]) -> bool:
    """A few long searches are worth fetching their rows for. Other small calls run where their rows are."""
    if GEOMETRIES[kernel].threads_per_item == WARP:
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
        rows = argument.rows if isinstance(argument, Written) else argument
        if isinstance(rows, Rows) and _is_bound_to_the_device(argument):
            arguments[position] = copy = Rows.of(rows.array().copy(), rows.dtype)
            if isinstance(argument, Written):
                arguments[position] = Written(copy)
                lent.append((rows, copy))
    host.launch(kernel, count, *arguments)
    for rows, copy in lent:
        rows.assign(copy)


class _Stream:
    """A stream with its own pinned and device buffers, so that its copies overlap the other's kernels."""

    def __init__(self, functions: dict[str, Any], traffic: Traffic) -> None:
        import cupy

        self._functions, self._traffic = functions, traffic
        self._stream = cupy.cuda.Stream(non_blocking=True)
        self._host: Any = np.empty(0, np.uint8)
        self._device: Any = None

    def __call__(self, launches: Sequence[Sequence[Call]]) -> None:
        """One round trip."""
        layout = LaunchBuffer([call for calls in launches for call in calls])
        self._reserve(layout.size)
        address, back = self._device.data.ptr, slice(layout.returned_from, layout.size)
        layout.pack(self._host, address)
        start, moved = time.perf_counter(), layout.sent + back.stop - back.start
        with self._stream:
            for call in layout.calls:
                for buffer, content in call.uploads:
                    buffer.set(content, stream=self._stream)
                    moved += content.nbytes
            self._device[: layout.sent].set(self._host[: layout.sent], stream=self._stream)
            for calls in launches:
                self._launch(calls, address)
                address += 8 * CALL_WORDS * len(calls)
            if back.start < back.stop:
                self._device[back].get(stream=self._stream, out=self._host[back])
            self._stream.synchronize()
        self._traffic.seconds += time.perf_counter() - start
        self._traffic.launches += len(launches)
        self._traffic.round_trips += 1
        self._traffic.bytes_moved += moved
        layout.unpack(self._host)

    def _reserve(self, size: int) -> None:
        if len(self._host) < size:
            import cupy
            import cupyx

            self._device = cupy.empty(2 * size, np.uint8)
            self._host = cupyx.empty_pinned(2 * size, np.uint8)

    def _launch(self, calls: Sequence[Call], address: int) -> None:
        """`address` is that of the first call's row in the table. Row y of the grid serves call y."""
        geometry = GEOMETRIES[calls[0].kernel]
        grid = -(-max(call.items for call in calls) // geometry.items_per_block), len(calls)
        shared = max(call.shared_bytes for call in calls)
        block = WARP, geometry.warps_per_block
        self._functions[calls[0].kernel](grid, block, (np.uint64(address),), shared_mem=shared)


def _bytes(array: Array) -> Bytes:
    return array.reshape(-1).view(np.uint8)


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip("= ")), type(error).__name__)
