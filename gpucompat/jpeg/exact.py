"""The mathematical DCT in float64, in a fixed order of sums and products that a kernel must not fuse.

Each pass gains sqrt(8), which leaves frequencies 0 and 4 free of irrational factors: flat blocks decode
with no error. Halves round to even.
"""

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg.lanes import Line, along_columns, along_rows

DTYPE = np.float64

# sqrt(2) cos(k pi / 16), written out because cosines differ in the last bit between maths libraries.
C1 = 1.3870398453221475
C2 = 1.3065629648763766
C3 = 1.1758756024193586
C5 = 0.7856949583871021
C6 = 0.541196100146197
C7 = 0.275899379282943


def multipliers(table: Ints) -> Array:
    return table.astype(DTYPE)


def divisors(table: Ints) -> Array:
    """Reciprocals: `quantise` multiplies by them."""
    return 1.0 / (8.0 * table)


def gains() -> Array:
    return np.full((8, 8), 8.0)


def quantise(values: Array, reciprocals: Array) -> Ints:
    return np.rint(values * reciprocals).astype(np.int32)


def forward(lanes: Array) -> Array:
    return along_columns(forward_pass, along_rows(forward_pass, lanes))


def inverse(lanes: Array) -> Array:
    return np.rint(unrounded_inverse(lanes))


def unrounded_inverse(lanes: Array) -> Array:
    return along_rows(inverse_pass, along_columns(inverse_pass, lanes)) * 0.125


def forward_pass(x: Line) -> Line:
    """sqrt(8) times the one-dimensional DCT."""
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    ends, middle = s0 + s3, s1 + s2
    y2, y6 = _rotate_even(s0 - s3, s1 - s2)
    y1, y3, y5, y7 = _rotate_odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    return ends + middle, y1, y2, y3, ends - middle, y5, y6, y7


def inverse_pass(y: Line) -> Line:
    """The transpose of `forward_pass`."""
    ends, middle = y[0] + y[4], y[0] - y[4]
    wide, narrow = _rotate_even(y[2], y[6])
    even = ends + wide, middle + narrow, middle - narrow, ends - wide
    pairs = list(zip(even, _rotate_odd(y[1], y[3], y[5], y[7]), strict=True))
    return [e + o for e, o in pairs] + [e - o for e, o in reversed(pairs)]


def _rotate_even(a: Array, b: Array) -> Line:
    return a * C2 + b * C6, a * C6 - b * C2


def _rotate_odd(a: Array, b: Array, c: Array, d: Array) -> Line:
    return (
        (a * C1 + b * C3) + (c * C5 + d * C7),
        (a * C3 - b * C7) - (c * C1 + d * C5),
        (a * C5 - b * C1) + (c * C7 + d * C3),
        (a * C7 - b * C5) + (c * C3 - d * C1),
    )
