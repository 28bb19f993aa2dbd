"""A last compression so fine that the pixels still lie near the lattice of the one before it."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.jpeg.tables import standard_luma

_MOST_VARIED_BLOCKS = 256
_LEAST_VARIED_BLOCKS = 16
# After one rounding, by any decoder, fewer coefficients than this lie nearly a whole step of 1 away.
_OUTLIER_SHARE = 0.012
# Mean cosine of the error in turns: 0.19 after one rounding, less for wider noise, 0.3 after quality 100.
_WHOLE_NUMBERS = 0.25


def requantised_at(coefficients: Floats, table: Ints) -> int | None:
    """The standard quality of a later compression, or None if there was none.

    `coefficients` (n, 64) lie near the lattice of `table`. A later compression would have moved each to its
    own nearest multiple, so the quality is the one whose predicted moves match theirs best, by least squares.
    """
    points = (np.rint(coefficients / table) * table).astype(np.int32)
    # Rounding errors are independent only in blocks that vary along both axes.
    varied = np.flatnonzero(np.count_nonzero(points.reshape(-1, 8, 8)[:, 1:, 1:], axis=(1, 2)) >= 3)[
        :_MOST_VARIED_BLOCKS
    ]
    points = points[varied]
    errors = np.abs(coefficients[varied] - points)
    blocks, frequencies = np.nonzero(points)
    moved = errors[blocks, frequencies]
    if len(varied) < _LEAST_VARIED_BLOCKS or (errors > 0.9).mean() < _OUTLIER_SHARE:
        return None
    steps = standard_luma()[:100, frequencies]
    remainders = points[blocks, frequencies] % steps
    shifts = np.minimum(remainders, steps - remainders)
    left = np.square(moved - shifts).mean(axis=1)
    if left.min() < 0.85 * np.square(moved).mean():
        return int(left.argmin()) + 1
    # Quality 100 shifts nothing, but rounds one coefficient in twelve to the next whole number.
    return 100 if np.cos(2 * np.pi * errors).mean() > _WHOLE_NUMBERS else None
