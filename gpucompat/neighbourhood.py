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


def dilate(marked: Flags, radius: int = 1) -> Flags:
    return _over_squares(np.logical_or, marked, radius)


def _over_squares(combine: np.ufunc, values: Array, radius: int) -> Array:
    height, width = values.shape
    padded = np.zeros((height + 2 * radius, width + 2 * radius), values.dtype)
    padded[radius : radius + height, radius : radius + width] = values
    rows = reduce(combine, (padded[offset : offset + height] for offset in range(2 * radius + 1)))
    return reduce(combine, (rows[:, offset : offset + width] for offset in range(2 * radius + 1)))


def label(marked: Flags) -> tuple[Ints, int]:
    """Number the 8-connected parts from 1 in reading order, 0 elsewhere, and count them.

    By union-find over the runs of marked blocks in each row.
    """
    stride = marked.shape[1] + 2
    padded = np.zeros((len(marked), stride), np.bool_)
    padded[:, 1:-1] = marked
    starts, ends = np.flatnonzero(padded.ravel()[1:] != padded.ravel()[:-1]).reshape(-1, 2).T
    # The runs of the next row that each one touches are consecutive.
    lowest = np.searchsorted(ends, starts + stride)
    touched, roots = np.searchsorted(starts, ends + stride, "right") - lowest, np.arange(len(starts))
    first = roots.repeat(touched)
    second = np.arange(len(first)) + (lowest + touched - touched.cumsum()).repeat(touched)
    while len(first):
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(roots[roots], roots):
            roots = roots[roots]
        apart = roots[first] != roots[second]
        first, second = roots[first[apart]], roots[second[apart]]
    is_root = roots == np.arange(len(roots))
    labels = np.zeros(marked.shape, np.int32)
    labels[marked] = np.cumsum(is_root)[roots].repeat(ends - starts)
    return labels, int(is_root.sum())


def subsample(numbers: Ints, most: int) -> Ints:
    """At most `most` of these, by golden-ratio steps, which line up with no period of the picture."""
    if len(numbers) <= most:
        return numbers
    return numbers[np.sort((np.arange(most) * 0.6180339887498949 % 1 * len(numbers)).astype(np.intp))]
