"""Runs the kernels that no device has: they do small jobs between decisions made in Python."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpucompat.arrays import Array
from gpucompat.backends.native import instruction_sets, load_extension
from gpucompat.errors import BackendUnavailableError

# Takes a kernel's name, its number of items and its arguments: integers, C-contiguous arrays, None or Tables.
Host = Callable[..., None]


class Table(NamedTuple):
    array: Array
    address: int

    @classmethod
    def of(cls, array: Array) -> "Table":
        return cls(array, array.ctypes.data)


class Tables:
    """Several arrays as one argument."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.arrays, addresses = zip(*tables, strict=True)
        self.addresses = np.array(addresses, np.uintp)


def compiled(instruction_set: str) -> Host:
    launch = load_extension().launch

    def run(kernel: str, count: int, *arguments: Any) -> None:
        words = (
            0 if each is None else each.addresses if type(each) is Tables else each for each in arguments
        )
        launch(kernel, instruction_set, count, *words)

    return run


def in_numpy(kernel: str, count: int, *arguments: Any) -> None:
    from gpucompat.backends.reference import cells, groups, ratios, samples, windows

    reference = (vars(cells) | vars(groups) | vars(samples) | vars(ratios) | vars(windows))[kernel]
    reference(*(each.arrays if type(each) is Tables else each for each in arguments))


@cache
def fastest() -> Host:
    """All give the same results, bit for bit."""
    try:
        return compiled(instruction_sets()[0])
    except BackendUnavailableError:
        return in_numpy
