"""The log likelihood ratio of a coefficient's magnitude under each quantisation step, against no step.

Without an earlier compression, magnitudes grow rarer as they grow larger, and that is all we assume. The
histogram that a step predicts is compared with the nearest non-increasing ("falling") one, which isotonic
regression gives. So a peak counts only after a gap, and the mean ratio under any falling histogram is at
most 1.
"""

from functools import lru_cache

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.histogram_calls import LARGEST_MAGNITUDE, STEPS, tabulate
from gpucompat.backends.host import Table

LARGEST_STEP = STEPS - 1
# Rounding errors line up in smooth blocks, so a few are much larger than the rest.
_TAIL_SHARE = 0.02
_TAIL_WIDTH = 3.0


def last_bin(width: Floats | float) -> Ints:
    return np.divide(LARGEST_MAGNITUDE, width).astype(np.int32) + 1


@lru_cache(maxsize=1024)
def log_ratios(width: float, noise: float, outliers: float, falling: bool) -> Table:
    """(bins, steps from 0): log likelihood ratios of bins centred on multiples of `width`, as whole numbers.

    `noise` is the deviation of a coefficient from its lattice point before binning, and `outliers` the
    share of coefficients that ignore the lattice. Step 0 stands for "unknown" and says nothing. Brightness
    has no `falling` histogram, and is compared with a flat one.
    """
    reach = int(3 * _TAIL_WIDTH * noise / width) + 1
    values = np.arange(LARGEST_MAGNITUDE + 2 * LARGEST_STEP + 1)
    firsts = (values / width + 0.5).astype(np.intp) - reach
    # Values that lie alike in their bins are spread alike.
    period = min(width.as_integer_ratio()[0], len(values))
    edges = (firsts[:period, None] + np.arange(2 * reach + 2) - 0.5) * width - values[:period, None]
    masses = np.diff(_noise_below(edges, noise))[values % period]
    return Table.of(tabulate(width, int(last_bin(width)) + 1, firsts, masses, outliers, falling))


def _noise_below(offsets: Floats, noise: float) -> Floats:
    narrow, wide = normal_below(offsets / noise), normal_below(offsets / (_TAIL_WIDTH * noise))
    return (1 - _TAIL_SHARE) * narrow + _TAIL_SHARE * wide


def normal_below(z: Floats) -> Floats:
    """The normal distribution function, to three decimals. NumPy has no erf."""
    return 0.5 + 0.5 * np.tanh(z * (0.7979 + 0.0357 * z * z))
