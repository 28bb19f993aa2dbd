"""The inverse DCT of Go's image/jpeg up to 1.25: Chen and Wang's factorisation in 11-bit fixed point.

Rows come first, and keep 3 fractional bits. The pass over columns drops 3 bits from each product.
"""

from functools import partial

from gpucompat.arrays import Array
from gpucompat.jpeg import islow
from gpucompat.jpeg.lanes import Line, along_columns, along_rows, descale

DTYPE = islow.DTYPE
multipliers = islow.multipliers

CONSTANT_BITS = 11
PASS_BITS = 3
LAST_SHIFT = CONSTANT_BITS + 3


def inverse(lanes: Array) -> Array:
    rows = descale(along_rows(inverse_pass, lanes), CONSTANT_BITS - PASS_BITS)
    return descale(along_columns(partial(inverse_pass, dropped=PASS_BITS), rows), LAST_SHIFT)


def inverse_pass(y: Line, dropped: int = 0) -> Line:
    """2^(11 - dropped) sqrt(8) times the one-dimensional inverse DCT."""

    def rotate(a: Array, b: Array, cosine: int, sine: int) -> tuple[Array, Array]:
        return descale(a * cosine + b * sine, dropped), descale(a * sine - b * cosine, dropped)

    ends, middle = (y[0] + y[4]) << (CONSTANT_BITS - dropped), (y[0] - y[4]) << (CONSTANT_BITS - dropped)
    # 2^11 sqrt(2) cos(k pi / 16), for k = 2 and 6, 1 and 7, 5 and 3.
    wide, narrow = rotate(y[2], y[6], 2676, 1108)
    a, b = rotate(y[1], y[7], 2841, 565)
    c, d = rotate(y[5], y[3], 1609, 2408)
    # 181 is 2^8 / sqrt(2).
    o1, o2 = descale((a - c + b - d) * 181, 8), descale((a - c - b + d) * 181, 8)
    e0, e1, e2, e3, o0, o3 = ends + wide, middle + narrow, middle - narrow, ends - wide, a + c, b + d
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e3 - o3, e2 - o2, e1 - o1, e0 - o0
