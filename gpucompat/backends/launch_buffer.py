"""Lays calls of kernels out in one buffer, so that all of them need one copy to the device and one back.

The buffer holds the table of calls, the inputs, the updated arrays and the outputs, in that order. The
first three go to the device, and the last two come back. Of rows that stay on the device, only the numbers
travel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes

# Mirrors struct Call in kernels/cuda_entry.cu: the count of items, then the arguments.
CALL_WORDS = 24
_ALIGNMENT = 256


class Travel(IntEnum):
    """Which way an array goes. This is also their order in the buffer."""

    TO_DEVICE = 0
    BOTH_WAYS = 1
    TO_HOST = 2


@dataclass(eq=False, slots=True)
class Call:
    """One call of a kernel, whose rows have their memory on the device already."""

    kernel: str
    items: int
    # Its row of the table. The addresses of host arrays are left 0.
    words: list[int]
    # Each of those arrays, with the word that gets its address.
    arrays: list[tuple[int, Array, Travel]] = field(default_factory=list)
    # The device memory that it uses, which must not be freed before it has run.
    buffers: list[Any] = field(default_factory=list)
    # Those of them that must first be filled, each with its bytes.
    uploads: list[tuple[Any, Bytes]] = field(default_factory=list)
    shared_bytes: int = 0


class Span(NamedTuple):
    """Where an array lies in the buffer."""

    start: int
    array: Array

    def within(self, buffer: Bytes) -> Array:
        return np.ndarray(self.array.shape, self.array.dtype, buffer, self.start)


class LaunchBuffer:
    """The layout for these calls. Its first `sent` bytes go out, and those from `returned_from` come back."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls
        # By the array's identity, so that a plan or a list of rows that serves several calls travels once.
        self.spans: dict[int, Span] = {}
        self.size = _after(8 * CALL_WORDS * len(calls))
        self._add(Travel.TO_DEVICE)
        self.returned_from = self.size
        self._add(Travel.BOTH_WAYS)
        self.sent = self.size
        self._add(Travel.TO_HOST)

    def pack(self, host: Bytes, address: int) -> None:
        """Fill `host`, for a device buffer at `address`."""
        table = np.ndarray((len(self.calls), CALL_WORDS), np.int64, host)
        for row, call in enumerate(self.calls):
            for word, array, _ in call.arrays:
                call.words[word] = address + self.spans[id(array)].start
            table[row, : len(call.words)] = call.words
        for span in self.spans.values():
            if span.start < self.sent:
                span.within(host)[...] = span.array

    def unpack(self, host: Bytes) -> None:
        for span in self.spans.values():
            if span.start >= self.returned_from:
                span.array[...] = span.within(host)

    def _add(self, way: Travel) -> None:
        for call in self.calls:
            for _, array, travel in call.arrays:
                if travel is way and id(array) not in self.spans:
                    self.spans[id(array)] = Span(self.size, array)
                    self.size = _after(self.size + array.nbytes)


def _after(end: int) -> int:
    """Always leaves a gap, in which the emulator can catch an overrun."""
    return (end // _ALIGNMENT + 1) * _ALIGNMENT
