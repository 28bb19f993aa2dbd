"""libjpeg's accurate integer DCT: the Loeffler-Ligtenberg-Moschytz factorisation in 13-bit fixed point.

Each pass gains sqrt(8), so the forward transform gives 8 times the orthonormal one. Nothing is rounded
inside a pass: it is an integer matrix followed by one shift.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg.lanes import Line, along_columns, along_rows, descale, divide_rounding

DTYPE = np.int32
CONSTANT_BITS = 13
# Fractional bits kept between the two passes.
PASS_BITS = 2

quantise = divide_rounding


class Constants(NamedTuple):
    """2^13 sqrt(2) times the sums in the comments, where ck = cos(k pi / 16)."""

    even: int  # c6
    even_a: int  # c2 - c6
    even_b: int  # c2 + c6
    odd: int  # c3
    ac: int  # c3 - c5
    bd: int  # c3 + c5
    ad: int  # c3 - c7
    bc: int  # c1 + c3
    a: int  # c1 + c3 - c5 - c7
    b: int  # c1 + c3 + c5 - c7
    c: int  # c1 + c3 - c5 + c7
    d: int  # -c1 + c3 + c5 - c7


LIBJPEG = Constants(4433, 6270, 15137, 9633, 3196, 16069, 7373, 20995, 12299, 25172, 16819, 2446)


def multipliers(table: Ints) -> Array:
    return table.astype(DTYPE)


def divisors(table: Ints) -> Array:
    return 8 * table.astype(DTYPE)


def gains() -> Array:
    return np.full((8, 8), 8.0)


def forward(lanes: Array) -> Array:
    rows = descale(along_rows(forward_pass, lanes), CONSTANT_BITS - PASS_BITS)
    return descale(along_columns(forward_pass, rows), CONSTANT_BITS + PASS_BITS)


def inverse(lanes: Array, constants: Constants = LIBJPEG) -> Array:
    one_pass = partial(inverse_pass, constants=constants)
    columns = descale(along_columns(one_pass, lanes), CONSTANT_BITS - PASS_BITS)
    return descale(along_rows(one_pass, columns), CONSTANT_BITS + PASS_BITS + 3)


def forward_pass(x: Line) -> Line:
    """2^13 sqrt(8) times the one-dimensional DCT."""
    outer, inner = x[0] + x[7], x[3] + x[4]
    second, third = x[1] + x[6], x[2] + x[5]
    ends, middle = outer + inner, second + third
    y2, y6 = _rotate_even(outer - inner, second - third)
    y1, y3, y5, y7 = _rotate_odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    return (ends + middle) << CONSTANT_BITS, y1, y2, y3, (ends - middle) << CONSTANT_BITS, y5, y6, y7


def inverse_pass(y: Line, constants: Constants = LIBJPEG) -> Line:
    """The transpose of `forward_pass`."""
    ends, middle = (y[0] + y[4]) << CONSTANT_BITS, (y[0] - y[4]) << CONSTANT_BITS
    wide, narrow = _rotate_even(y[2], y[6], constants)
    e0, e1, e2, e3 = ends + wide, middle + narrow, middle - narrow, ends - wide
    o0, o1, o2, o3 = _rotate_odd(y[1], y[3], y[5], y[7], constants)
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e3 - o3, e2 - o2, e1 - o1, e0 - o0


# Both rotations are symmetric matrices, so they serve both directions.
def _rotate_even(a: Array, b: Array, k: Constants = LIBJPEG) -> Line:
    shared = (a + b) * k.even
    return shared + a * k.even_a, shared - b * k.even_b


def _rotate_odd(a: Array, b: Array, c: Array, d: Array, k: Constants = LIBJPEG) -> Line:
    ac, bd = a + c, b + d
    shared = (ac + bd) * k.odd
    ac = shared - ac * k.ac
    bd = shared - bd * k.bd
    ad = (a + d) * k.ad
    bc = (b + c) * k.bc
    return a * k.a - ad + ac, b * k.b - bc + bd, c * k.c - bc + ac, d * k.d - ad + bd
