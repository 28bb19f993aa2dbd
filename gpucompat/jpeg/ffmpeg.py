"""FFmpeg's "simple" inverse DCT: the plain matrix in 14-bit fixed point, rows first."""

import numpy as np

from gpucompat.arrays import Array
from gpucompat.jpeg import islow
from gpucompat.jpeg.lanes import Line, along_columns, along_rows, descale

DTYPE = islow.DTYPE
multipliers = islow.multipliers

CONSTANT_BITS = 14
PASS_BITS = 3
LAST_SHIFT = CONSTANT_BITS + PASS_BITS + 3
# The level shift enters as DC, so it meets the constants' error too.
DC_OFFSET = 8 * 128
# Added to the first row between the passes, this rounds the second to nearly the nearest.
ROUNDER = 32

# 2^14 sqrt(2) cos(k pi / 16). C4 is one short.
C1, C2, C3, C4, C5, C6, C7 = 22725, 21407, 19266, 16383, 12873, 8867, 4520


def inverse(lanes: Array) -> Array:
    lanes = lanes.copy()
    lanes[0, 0] += DC_OFFSET
    rows = descale(along_rows(inverse_pass, lanes), CONSTANT_BITS - PASS_BITS)
    # A row with no AC takes a short cut, which is free of C4's error.
    rows = np.where(lanes[:, 1:].any(axis=1, keepdims=True), rows, lanes[:, :1] << PASS_BITS)
    rows[0] += ROUNDER
    return (along_columns(inverse_pass, rows) >> LAST_SHIFT) - DC_OFFSET // 8


def inverse_pass(y: Line) -> Line:
    """2^14 sqrt(8) times the one-dimensional inverse DCT."""
    ends, middle = (y[0] + y[4]) * C4, (y[0] - y[4]) * C4
    wide, narrow = y[2] * C2 + y[6] * C6, y[2] * C6 - y[6] * C2
    e0, e1, e2, e3 = ends + wide, middle + narrow, middle - narrow, ends - wide
    o0 = y[1] * C1 + y[3] * C3 + y[5] * C5 + y[7] * C7
    o1 = y[1] * C3 - y[3] * C7 - y[5] * C1 - y[7] * C5
    o2 = y[1] * C5 - y[3] * C1 + y[5] * C7 + y[7] * C3
    o3 = y[1] * C7 - y[3] * C5 + y[5] * C3 - y[7] * C1
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e3 - o3, e2 - o2, e1 - o1, e0 - o0
