"""What can be done to any rows. The back end has gathered them, and puts back those that are written."""

import numpy as np

from gpucompat.arrays import Array, Flags, Ints

_FIRST, _SECOND = np.uint32(2654435761), np.uint32(2246822519)


def copy_rows(words: int, source: Array, target: Array) -> None:
    target[...] = source


def compare_rows(words: int, left: Array, right: Array, differ: Flags) -> None:
    differ[...] = (_lines(left) != _lines(right)).any(axis=(1, 2))


def hash_rows(words: int, rows: Array, halves: Ints) -> None:
    for half, (inner, outer) in enumerate([(_FIRST, _SECOND), (_SECOND, _FIRST)]):
        bits = _stir(np.arange(1, 9, dtype=np.uint32), outer)
        for line in _lines(rows).swapaxes(0, 1):
            bits = _stir(bits + line, inner)
        halves[:, half] = _stir(bits, outer).sum(axis=1, dtype=np.uint32).view(np.int32)


def scale_rows(size: int, factors: Ints, rows: Ints) -> None:
    rows *= factors


def _lines(rows: Array) -> Array:
    return rows.reshape(len(rows), -1).view(np.uint32).reshape(len(rows), -1, 8)


def _stir(bits: Array, odd: np.uint32) -> Array:
    bits = bits * odd
    return bits ^ bits >> 15
