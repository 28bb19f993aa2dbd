"""The layers of the decision's network. backends/network_calls.py gives the layouts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Ints
from gpucompat.backends.network_calls import CELLS_PER_SUM

_CELLS_AT_ONCE = 2048


def convolve(
    layer: Ints, weights: Ints, biases: Ints, first_part: Ints, second_part: Ints | None,
    first_term: Ints | None, second_term: Ints | None, third_term: Ints | None, result: Ints,
) -> None:  # fmt: skip
    """By im2col. No sum passes 2 ** 24, so the float32 product is exact in whatever order it adds."""
    rows, columns, size, width, shift, low, high, *channels = layer[:9].tolist()
    parts = zip((first_part, second_part), channels, strict=True)
    source = np.hstack([part[:, :count] for part, count in parts if part is not None])
    source = np.pad(source.reshape(rows, columns, -1), [(size // 2,) * 2] * 2 + [(0, 0)])
    windows = np.moveaxis(sliding_window_view(source, (size, size), (0, 1)), 2, 4)
    matrix = weights.transpose(1, 3, 0, 2).reshape(-1, width).astype(np.float32)
    terms = [term for term in (first_term, second_term, third_term) if term is not None]
    height = _CELLS_AT_ONCE // columns + 1
    for top in range(0, rows, height):
        cells = slice(top * columns, (top + height) * columns)
        products = windows[top : top + height].astype(np.float32, order="C").reshape(-1, len(matrix)) @ matrix
        sums = (products.astype(np.int32) + biases) >> shift
        result[cells] = sum((term[cells] for term in terms), sums).clip(low, high)


def halve(columns: int, width: int, shift: int, limit: int, source: Ints, result: Ints) -> None:
    sums = source.reshape(-1, 2, columns, 2, width).sum(axis=(1, 3), dtype=np.int32)
    result[...] = ((sums.reshape(-1, width) + (1 << shift >> 1)) >> shift).clip(-limit, limit)


def sum_groups(count: int, width: int, _: int, cells: Ints, groups: Ints | None, sums: Ints) -> None:
    rows = np.arange(count) // CELLS_PER_SUM * sums.shape[1] + (0 if groups is None else groups)
    sums[...] = 0
    np.add.at(sums.reshape(-1, width + 8), rows, np.hstack([cells, np.ones((count, 8), np.int32)]))


def interleave(window: Ints, planes: Ints, result: Ints) -> None:
    channels, _, _, top, left, columns, width, shift = window.tolist()
    cells = result.reshape(-1, columns, width)
    part = planes[:, top : top + len(cells), left : left + columns].transpose(1, 2, 0)
    cells[...] = 0
    cells[: len(part), : part.shape[1], :channels] = part.astype(np.int16) << shift
