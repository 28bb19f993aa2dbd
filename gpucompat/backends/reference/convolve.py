"""One layer of the decision's network. backends/convolution.py gives the layouts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Ints

_CELLS_AT_ONCE = 2048


def convolve(
    source: Ints, columns: int, _: int, size: int, weights: Ints, biases: Ints, width: int, shift: int,
    added: Ints | None, low: int, high: int, result: Ints,
) -> None:  # fmt: skip
    """By im2col. No sum passes 2 ** 24, so the float32 product is exact in whatever order it adds."""
    matrix = weights.transpose(1, 3, 0, 2).reshape(-1, width).astype(np.float32)
    windows, height = (
        np.moveaxis(sliding_window_view(source, (size, size), (0, 1)), 2, 4),
        _CELLS_AT_ONCE // columns + 1,
    )
    for top in range(0, len(result), height):
        rows = slice(top, top + height)
        products = windows[rows].astype(np.float32, order="C").reshape(-1, len(matrix)) @ matrix
        sums = (products.astype(np.int32).reshape(-1, columns, width) + biases) >> shift
        result[rows] = (sums if added is None else sums + added[rows]).clip(low, high)
