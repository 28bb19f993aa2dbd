"""Lays several calls of one kernel out in one buffer, so that a launch needs one copy each way.

The buffer holds the table of calls, the inputs, the updated arrays and the outputs, in that order. The
first three go to the device, and the last two come back. Of resident rows, only the numbers travel.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes
from gpucompat.backends.protocol import Argument, Output, Updated, Workspace, Written
from gpucompat.backends.resident import Rows, Storage

# Mirrors struct Call in kernels/cuda_entry.cu: the count, then the arguments.
CALL_WORDS = 24
_ALIGNMENT = 256


class Call(NamedTuple):
    items: int
    # Flattened.
    arguments: Sequence[Argument]


class Span(NamedTuple):
    """Where an array lies in the buffer."""

    start: int
    array: Array

    def within(self, buffer: Bytes) -> Array:
        part = buffer[self.start : self.start + self.array.nbytes]
        return part.view(self.array.dtype).reshape(self.array.shape)


class Parcel:
    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls
        # By the array's identity, so that a list of rows that serves several arguments travels once.
        self.spans: dict[int, Span] = {}
        self.size = _after(8 * CALL_WORDS * len(calls))
        self._place(_input_array)
        self.returned_from = self.size
        self._place(lambda each: each.array if isinstance(each, Updated) else None)
        self.sent = self.size
        self._place(lambda each: each.array if isinstance(each, Output) else None)

    def pack(
        self, host: Bytes, address: int, locate: Callable[[Storage], int], lend: Callable[[int], int]
    ) -> None:
        """Fill `host` for a device buffer at `address`. `locate` and `lend` give the other addresses."""

        def of(array: Array | None) -> int:
            return 0 if array is None else address + self.spans[id(array)].start

        table = host[: 8 * CALL_WORDS * len(self.calls)].view(np.int64).reshape(-1, CALL_WORDS)
        for row, call in zip(table, self.calls, strict=True):
            words = [call.items]
            for argument in call.arguments:
                if (rows := rows_of(argument)) is not None:
                    words += locate(rows.storage), of(rows.numbers)
                elif isinstance(argument, Workspace):
                    words += lend(call.items * argument.size), argument.size
                elif isinstance(argument, Output | Updated):
                    words.append(of(argument.array))
                elif isinstance(argument, np.ndarray):
                    words.append(of(argument))
                elif isinstance(argument, int | np.integer):
                    words.append(int(argument))
                else:
                    words += 0, 0
            row[: len(words)] = words
        for span in self.spans.values():
            if span.start < self.sent:
                span.within(host)[...] = span.array

    def unpack(self, host: Bytes) -> None:
        for span in self.spans.values():
            if span.start >= self.returned_from:
                span.array[...] = span.within(host)

    def _place(self, array_of: Callable[[Argument], Array | None]) -> None:
        for call in self.calls:
            for array in map(array_of, call.arguments):
                if array is not None and id(array) not in self.spans:
                    self.spans[id(array)] = Span(self.size, array)
                    self.size = _after(self.size + array.nbytes)


def rows_of(argument: Argument) -> Rows | None:
    if isinstance(argument, Written):
        return argument.rows
    return argument if isinstance(argument, Rows) else None


def _after(end: int) -> int:
    """Always leaves a gap, in which the emulator can catch an overrun."""
    return (end // _ALIGNMENT + 1) * _ALIGNMENT


def _input_array(argument: Argument) -> Array | None:
    if (rows := rows_of(argument)) is not None:
        return rows.numbers
    return argument if isinstance(argument, np.ndarray) else None
