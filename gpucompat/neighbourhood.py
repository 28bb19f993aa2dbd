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


def subsample(numbers: Ints, most: int) -> Ints:
    """At most `most` of these, by golden-ratio steps, which line up with no period of the picture."""
    if len(numbers) <= most:
        return numbers
    return numbers[np.sort((np.arange(most) * 0.6180339887498949 % 1 * len(numbers)).astype(np.intp))]
