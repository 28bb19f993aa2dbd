"""Lays several calls of one kernel out in one buffer, so that a launch needs one copy each way.

The buffer holds the table of calls, the inputs, the updated arrays and the outputs, in that order. The
first three go to the device, and the last two come back.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Plan
from gpucompat.backends.protocol import Argument, Output, Scratch, Updated, Workspace

# Mirrors struct Call in kernels/cuda_entry.cu: the count, the workers, then the arguments.
CALL_WORDS = 16
_ALIGNMENT = 256
# Beyond this, one worker takes several items in turn.
_WORKSPACE_BYTES = 512 << 20


class Call(NamedTuple):
    items: int
    arguments: tuple[Argument, ...]


class Span(NamedTuple):
    """Where the argument at `position` of call `row` lies in the buffer."""

    row: int
    position: int
    start: int
    array: Array

    def within(self, buffer: Bytes) -> Array:
        return (
            buffer[self.start : self.start + self.array.nbytes]
            .view(self.array.dtype)
            .reshape(self.array.shape)
        )


class Parcel:
    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls
        self.workers = [_workers(call, _WORKSPACE_BYTES // len(calls)) for call in calls]
        self.size = _after(8 * CALL_WORDS * len(calls))
        self.inputs = self._place(_input_array)
        self.returned_from = self.size
        self.updated = self._place(lambda each: each.array if isinstance(each, Updated) else None)
        self.sent = self.size
        self.outputs = self._place(lambda each: each.array if isinstance(each, Output) else None)

    def pack(self, host: Bytes, address: int, lend: Callable[[Scratch | Workspace, int], int]) -> None:
        """Fill `host` for a device buffer at `address`. `lend` gives the address of the workers' memory."""
        table = host[: 8 * CALL_WORDS * len(self.calls)].view(np.int64).reshape(-1, CALL_WORDS)
        table[...] = 0
        for words, call, workers in zip(table, self.calls, self.workers, strict=True):
            words[:2] = call.items, workers
            for position, argument in enumerate(call.arguments):
                if isinstance(argument, Scratch | Workspace):
                    words[2 + position] = lend(argument, workers)
                elif isinstance(argument, int | np.integer):
                    words[2 + position] = argument
        for span in (*self.inputs, *self.updated, *self.outputs):
            table[span.row, 2 + span.position] = address + span.start
        for span in (*self.inputs, *self.updated):
            span.within(host)[...] = span.array

    def unpack(self, host: Bytes) -> None:
        for span in (*self.updated, *self.outputs):
            span.array[...] = span.within(host)

    def _place(self, array_of: Callable[[Argument], Array | None]) -> list[Span]:
        spans = []
        for row, call in enumerate(self.calls):
            for position, array in enumerate(map(array_of, call.arguments)):
                if array is not None:
                    spans.append(Span(row, position, self.size, array))
                    self.size = _after(self.size + array.nbytes)
        return spans


def _after(end: int) -> int:
    """Always leaves a gap, in which a sanitizer can catch an overrun."""
    return (end // _ALIGNMENT + 1) * _ALIGNMENT


def _input_array(argument: Argument) -> Array | None:
    if isinstance(argument, Plan | Layout):
        return argument.packed
    return argument if isinstance(argument, np.ndarray) else None


def _workers(call: Call, memory: int) -> int:
    sizes = [argument.size for argument in call.arguments if isinstance(argument, Workspace)]
    return min([call.items, *(max(1, memory // size) for size in sizes)])
