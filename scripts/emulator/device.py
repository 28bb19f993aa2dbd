"""A stand-in for the part of CuPy that the CUDA back end uses. Its memory starts as garbage."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch
from weakref import WeakValueDictionary

import numpy as np

from emulator.machine import Counts, Machine
from gpucompat.arrays import Array, Bytes
from gpucompat.backends import cuda, driver, selection
from gpucompat.backends.launch_buffer import CALL_WORDS, Call, LaunchBuffer
from gpucompat.backends.native import instruction_sets, load_extension

# What every device gives a thread block without being asked for more, less the kernels' own variables.
_MOST_SHARED = 43 << 10
_CUDA = 13000
_current = threading.local()

T = TypeVar("T")


class OutOfMemoryError(MemoryError):
    pass


class Clock:
    """Adds up the CPU time of the work that a real device would do."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def run(self, work: Callable[[], T]) -> T:
        start = time.thread_time()
        try:
            return work()
        finally:
            self.seconds += time.thread_time() - start


class Buffer:
    def __init__(self, memory: Bytes, clock: Clock) -> None:
        self.memory, self._clock = memory, clock

    @cached_property
    def data(self) -> SimpleNamespace:
        return SimpleNamespace(ptr=self.memory.ctypes.data)

    def __getitem__(self, part: slice) -> "Buffer":
        return Buffer(self.memory[part], self._clock)

    def set(self, arr: Array, stream: "Stream") -> None:
        assert (arr.shape, arr.dtype) == (self.memory.shape, self.memory.dtype)
        stream.queued.append(lambda: np.copyto(self.memory, arr))

    def get(self, stream: "Stream | None" = None, out: Any = None) -> None:
        assert (out.shape, out.dtype) == (self.memory.shape, self.memory.dtype)
        if stream is None:
            self._clock.run(lambda: np.copyto(out, self.memory))
        else:
            stream.queued.append(lambda: np.copyto(out, self.memory))


class Stream:
    def __init__(self, clock: Clock, non_blocking: bool) -> None:
        self._clock = clock
        self.queued: list[Callable[[], object]] = []

    def __enter__(self) -> None:
        _current.stream = self

    def __exit__(self, *_: object) -> None:
        del _current.stream, _current.packed

    def synchronize(self) -> None:
        """Nothing happens before this, so a missing wait shows."""
        queued, self.queued = self.queued, []
        for step in queued:
            self._clock.run(step)


class Launch(NamedTuple):
    kernel: str
    grid: tuple[int, int]
    warps_per_block: int
    shared_bytes: int
    # The round trip's layout, its memory on the device, and this launch's first row in its table.
    layout: LaunchBuffer
    memory: Bytes
    first_row: int

    @property
    def calls(self) -> Sequence[Call]:
        return self.layout.calls[self.first_row :][: self.grid[1]]

    @property
    def warps(self) -> int:
        return self.grid[0] * self.grid[1] * self.warps_per_block

    def on(
        self, machine: Machine, order: list[int] | None = None, most_instructions: int = 1 << 62
    ) -> Counts:
        """Runs the kernel's PTX, which may touch only its own arguments."""
        address, row_bytes = self.memory.ctypes.data, 8 * CALL_WORDS
        table = address + row_bytes * self.first_row
        regions = [(table, row_bytes * len(self.calls))]
        for call in self.calls:
            regions += [
                (address + self.layout.spans[id(each)].start, each.nbytes) for _, each, _ in call.arrays
            ]
            regions += [(each.data.ptr, each.memory.nbytes) for each in call.buffers]
        grid = *self.grid, self.warps_per_block
        return machine.run(
            f"run_{self.kernel}", grid, table, self.shared_bytes, regions, order, most_instructions
        )

    def natively(self) -> None:
        """Runs the CPU's build of the kernel on the device's memory, which is far quicker."""
        table = np.ndarray((self.grid[1], CALL_WORDS), np.int64, self.memory, 8 * CALL_WORDS * self.first_row)
        for call, row in zip(self.calls, table.tolist(), strict=True):
            words: list[Any] = row[: len(call.words)]
            if call.shared_bytes:
                # The workspace comes first, and on a CPU its shared part follows its global part.
                words[1] = np.empty(words[2] + call.shared_bytes, np.uint8)
            _extension.launch(self.kernel, _INSTRUCTION_SET, *words)

    def snapshot(self) -> Callable[[], None]:
        """Gives a function that puts back all that the kernel may change."""
        arrays = [self.memory, *(each.memory for call in self.calls for each in call.buffers)]
        copies = [array.copy() for array in arrays]

        def undo() -> None:
            for array, copy in zip(arrays, copies, strict=True):
                array[...] = copy

        return undo


class Device:
    """`run` is given each launch. `allocate` hears of each allocation, and may refuse it."""

    def __init__(self, run: Callable[[Launch], object] = Launch.natively) -> None:
        self.run, self._clock = run, Clock()
        self.allocate: Callable[[int], object] = lambda size: None
        self._buffers: WeakValueDictionary[int, Buffer] = WeakValueDictionary()

    @property
    def seconds(self) -> float:
        """The CPU time that has gone to its kernels, copies and allocations."""
        return self._clock.seconds

    @contextmanager
    def installed(self, capability: int = 80) -> Iterator["Device"]:
        """Makes this the machine's one GPU."""
        major, minor = divmod(capability, 10)
        properties = {"name": b"Emulator", "major": major, "minor": minor, "multiProcessorCount": 1}
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda _: properties,
            driverGetVersion=lambda: _CUDA,
            runtimeGetVersion=lambda: _CUDA,
        )
        memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        cupy = SimpleNamespace(
            __version__="stand-in",
            empty=lambda size, dtype: self._clock.run(partial(self._empty, size, dtype)),
            RawModule=lambda code, options: SimpleNamespace(get_function=self._function),
            get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=lambda: None),
            cuda=SimpleNamespace(Stream=partial(Stream, self._clock), runtime=runtime, memory=memory),
        )
        pack = LaunchBuffer.pack

        def watched(layout: LaunchBuffer, host: Bytes, address: int) -> None:
            pack(layout, host, address)
            _current.packed = layout, self._buffers[address].memory

        with ExitStack() as stack:
            stack.enter_context(_module("cupy", cupy))
            stack.enter_context(_module("cupyx", SimpleNamespace(empty_pinned=np.empty)))
            stack.enter_context(patch.object(LaunchBuffer, "pack", watched))
            stack.enter_context(patch.object(driver, "driver_version", lambda: _CUDA))
            selection.forget()
            stack.callback(selection.forget)
            yield self

    def _empty(self, size: int, dtype: type[np.uint8]) -> Buffer:
        self.allocate(size)
        memory = np.full(size + 256, 0x5B, dtype)
        buffer = Buffer(memory[-memory.ctypes.data % 256 :][:size], self._clock)
        self._buffers[buffer.data.ptr] = buffer
        return buffer

    def _function(self, name: str) -> Callable[..., None]:
        kernel = name.removeprefix("run_")

        def launch(
            grid: tuple[int, int], block: tuple[int, int], args: tuple[np.uint64], shared_mem: int
        ) -> None:
            assert block == (cuda.WARP, cuda.GEOMETRIES[kernel].warps_per_block)
            assert min(grid) > 0 and grid[1] < 65536 and shared_mem <= _MOST_SHARED
            layout, memory = _current.packed
            row = (int(*args) - memory.ctypes.data) // (8 * CALL_WORDS)
            work = Launch(kernel, grid, block[1], shared_mem, layout, memory, row)
            _current.stream.queued.append(lambda: self.run(work))

        return launch


@contextmanager
def _module(name: str, stand_in: Any) -> Iterator[None]:
    real, sys.modules[name] = sys.modules.get(name), stand_in
    try:
        yield
    finally:
        del sys.modules[name]
        if real:
            sys.modules[name] = real


_extension = load_extension()
_INSTRUCTION_SET = instruction_sets()[0]
