"""A stand-in for the part of CuPy that the CUDA back end uses. Its memory starts as garbage."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch
from weakref import WeakValueDictionary

import numpy as np

from emulator.machine import Counts, Machine
from gpucompat.arrays import Array, Bytes
from gpucompat.backends import cuda, selection
from gpucompat.backends.native import instruction_sets, load_extension
from gpucompat.backends.parcel import CALL_WORDS, Parcel, rows_of
from gpucompat.backends.protocol import Workspace, Written

# What every device gives a thread block without being asked for more, less the kernels' own variables.
_MOST_SHARED = 43 << 10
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
        del _current.stream

    def synchronize(self) -> None:
        """Nothing happens before this, so a missing wait shows."""
        queued, self.queued = self.queued, []
        for step in queued:
            self._clock.run(step)


class Launch(NamedTuple):
    kernel: str
    grid: tuple[int, int]
    shared_bytes: int
    parcel: Parcel
    # The parcel on the device.
    memory: Bytes
    # The workspaces, by address.
    loans: dict[int, int]

    def on(
        self, machine: Machine, order: list[int] | None = None, most_instructions: int = 1 << 62
    ) -> Counts:
        """Runs the kernel's PTX, which may touch only its own arguments."""
        address = self.memory.ctypes.data
        regions = [(address, 8 * CALL_WORDS * len(self.parcel.calls)), *self.loans.items()]
        regions += [(address + span.start, span.array.nbytes) for span in self.parcel.spans.values()]
        for call in self.parcel.calls:
            stored = [rows.storage for rows in map(rows_of, call.arguments) if rows is not None]
            regions += [(each.buffer.data.ptr, each.array.nbytes) for each in stored]
        return machine.run(
            f"run_{self.kernel}", self.grid, address, self.shared_bytes, regions, order, most_instructions
        )

    def natively(self) -> None:
        """Runs the CPU's build of the kernel on the device's memory, which is far quicker."""
        table = self.memory[: 8 * CALL_WORDS * len(self.parcel.calls)].view(np.int64).reshape(-1, CALL_WORDS)
        for call, row in zip(self.parcel.calls, table.tolist(), strict=True):
            pairs = sum(
                each is None or isinstance(each, Workspace) or rows_of(each) is not None
                for each in call.arguments
            )
            words: list[Any] = row[: 1 + len(call.arguments) + pairs]
            if isinstance(workspace := call.arguments[0], Workspace):
                words[1] = np.empty(workspace.size + workspace.shared, np.uint8)
            _extension.launch(self.kernel, _INSTRUCTION_SET, *words)

    def snapshot(self) -> Callable[[], None]:
        """Gives a function that puts back all that the kernel may change."""
        written = [each for call in self.parcel.calls for each in call.arguments if isinstance(each, Written)]
        arrays = [self.memory, *(each.rows.storage.buffer.memory for each in written)]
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
        self._packed: dict[int, tuple[Parcel, dict[int, int]]] = {}

    @property
    def seconds(self) -> float:
        """The CPU time that has gone to its kernels, copies and allocations."""
        return self._clock.seconds

    @contextmanager
    def installed(self) -> Iterator["Device"]:
        """Makes this the machine's one GPU."""
        properties = {"name": b"Emulator", "major": 8, "minor": 0, "multiProcessorCount": 1}
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1, getDeviceProperties=lambda _: properties, driverGetVersion=lambda: 0
        )
        memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        cupy = SimpleNamespace(
            __version__="stand-in",
            empty=lambda size, dtype: self._clock.run(partial(self._empty, size, dtype)),
            RawModule=lambda code, options: SimpleNamespace(get_function=self._function),
            get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=lambda: None),
            cuda=SimpleNamespace(Stream=partial(Stream, self._clock), runtime=runtime, memory=memory),
        )
        pack = Parcel.pack

        def watched(
            parcel: Parcel, host: Bytes, address: int, locate: Any, lend: Callable[[int], int]
        ) -> None:
            loans: dict[int, int] = {}

            def noted(size: int) -> int:
                loans[start := lend(size)] = size
                return start

            pack(parcel, host, address, locate, noted)
            self._packed[address] = parcel, loans

        with ExitStack() as stack:
            stack.enter_context(_module("cupy", cupy))
            stack.enter_context(_module("cupyx", SimpleNamespace(empty_pinned=np.empty)))
            stack.enter_context(patch.object(Parcel, "pack", watched))
            stack.enter_context(patch.object(selection, "has_driver", lambda: True))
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
        def launch(grid: tuple[int, int], block: tuple[int], args: tuple[np.uint64], shared_mem: int) -> None:
            assert block == (cuda.THREADS_PER_BLOCK,) and min(grid) > 0 and grid[1] < 65536
            assert shared_mem <= _MOST_SHARED
            parcel, loans = self._packed.pop(address := int(*args))
            work = Launch(
                name.removeprefix("run_"), grid, shared_mem, parcel, self._buffers[address].memory, loans
            )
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
