"""libjpeg's accurate integer DCT: the Loeffler-Ligtenberg-Moschytz factorisation in 13-bit fixed point.

Each pass gains sqrt(8), so the forward transform gives 8 times the orthonormal one. Nothing is rounded
inside a pass: it is an integer matrix followed by one shift.
"""

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg.lanes import Line, along_columns, along_rows, divide_rounding

DTYPE = np.int32
CONSTANT_BITS = 13
# Fractional bits kept between the two passes.
PASS_BITS = 2

quantise = divide_rounding


def multipliers(table: Ints) -> Array:
    return table.astype(DTYPE)


def divisors(table: Ints) -> Array:
    return 8 * table.astype(DTYPE)


def gains() -> Array:
    return np.full((8, 8), 8.0)


def forward(lanes: Array) -> Array:
    rows = _descale(along_rows(forward_pass, lanes), CONSTANT_BITS - PASS_BITS)
    return _descale(along_columns(forward_pass, rows), CONSTANT_BITS + PASS_BITS)


def inverse(lanes: Array) -> Array:
    columns = _descale(along_columns(inverse_pass, lanes), CONSTANT_BITS - PASS_BITS)
    return _descale(along_rows(inverse_pass, columns), CONSTANT_BITS + PASS_BITS + 3)


def forward_pass(x: Line) -> Line:
    """2^13 sqrt(8) times the one-dimensional DCT."""
    outer, inner = x[0] + x[7], x[3] + x[4]
    second, third = x[1] + x[6], x[2] + x[5]
    ends, middle = outer + inner, second + third
    y2, y6 = _rotate_even(outer - inner, second - third)
    y1, y3, y5, y7 = _rotate_odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    return (ends + middle) << CONSTANT_BITS, y1, y2, y3, (ends - middle) << CONSTANT_BITS, y5, y6, y7


def inverse_pass(y: Line) -> Line:
    """The transpose of `forward_pass`."""
    ends, middle = (y[0] + y[4]) << CONSTANT_BITS, (y[0] - y[4]) << CONSTANT_BITS
    wide, narrow = _rotate_even(y[2], y[6])
    e0, e1, e2, e3 = ends + wide, middle + narrow, middle - narrow, ends - wide
    o0, o1, o2, o3 = _rotate_odd(y[1], y[3], y[5], y[7])
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e3 - o3, e2 - o2, e1 - o1, e0 - o0


# Both rotations are symmetric matrices, so they serve both directions. The constants are 2^13 sqrt(2)
# times the sums in the comments, where ck = cos(k pi / 16).
def _rotate_even(a: Array, b: Array) -> Line:
    shared = (a + b) * 4433  # c6
    return shared + a * 6270, shared - b * 15137  # c2 - c6, c2 + c6


def _rotate_odd(a: Array, b: Array, c: Array, d: Array) -> Line:
    ac, bd = a + c, b + d
    shared = (ac + bd) * 9633  # c3
    ac = shared - ac * 3196  # c3 - c5
    bd = shared - bd * 16069  # c3 + c5
    ad = (a + d) * 7373  # c3 - c7
    bc = (b + c) * 20995  # c1 + c3
    return (
        a * 12299 - ad + ac,  # c1 + c3 - c5 - c7
        b * 25172 - bc + bd,  # c1 + c3 + c5 - c7
        c * 16819 - bc + ac,  # c1 + c3 - c5 + c7
        d * 2446 - ad + bd,  # -c1 + c3 + c5 - c7
    )


def _descale(values: Array, bits: int) -> Array:
    return (values + (1 << (bits - 1))) >> bits
