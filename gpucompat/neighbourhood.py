"""Operations on maps of blocks."""

from functools import reduce

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Ints


def window_counts(marked: Flags, radius: int = 1) -> Bytes:
    """How many blocks are marked in the square around each block, itself included. `radius` is at most 7."""
    return _over_squares(np.add, marked.astype(np.uint8), radius)


def neighbours(marked: Flags) -> Bytes:
    """How many of each block's eight neighbours are marked."""
    return window_counts(marked) - marked


def grown(marked: Flags, radius: int = 1) -> Flags:
    return _over_squares(np.logical_or, marked, radius)


def _over_squares(combine: np.ufunc, values: Array, radius: int) -> Array:
    padded, (height, width) = np.pad(values, radius), values.shape
    rows = reduce(combine, (padded[offset : offset + height] for offset in range(2 * radius + 1)))
    return reduce(combine, (rows[:, offset : offset + width] for offset in range(2 * radius + 1)))


def between(marked: Flags, reach: int) -> Flags:
    """The blocks with a marked one within `reach` above, below, to the left and to the right."""
    return _flanked(marked, reach) & _flanked(marked.T, reach).T


def _flanked(marked: Flags, reach: int) -> Flags:
    totals = np.pad(marked, ((reach + 1, reach), (0, 0))).cumsum(axis=0, dtype=np.int32)
    runs = totals[reach:] > totals[:-reach]
    return runs[: len(marked)] & runs[reach + 1 :]


def label(marked: Flags) -> tuple[Ints, int]:
    """Number the 8-connected parts from 1 in reading order, 0 elsewhere, and count them."""
    places = np.flatnonzero(np.pad(marked, 1))
    stride = marked.shape[1] + 2
    numbers = np.full((marked.shape[0] + 2) * stride, -1)
    numbers[places] = roots = np.arange(len(places))
    ends = numbers[places[:, None] + np.array([1, stride - 1, stride, stride + 1])]
    first, second = np.nonzero(ends >= 0)[0], ends[ends >= 0]
    while len(first):
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(roots[roots], roots):
            roots = roots[roots]
        apart = roots[first] != roots[second]
        first, second = roots[first[apart]], roots[second[apart]]
    is_root = roots == np.arange(len(roots))
    labels = np.zeros(marked.shape, np.int32)
    labels[marked] = np.cumsum(is_root)[roots]
    return labels, int(is_root.sum())


def totals(labels: Ints, count: int, marked: Flags) -> Ints:
    """How many marked blocks have each label, 0 included."""
    return np.bincount(labels[marked], minlength=count + 1)
