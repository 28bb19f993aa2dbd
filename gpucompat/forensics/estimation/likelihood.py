"""How much a coefficient's magnitude says for each quantisation step, against no step at all.

Without an earlier compression, magnitudes grow rarer as they grow larger, and that is all we assume. A
peak in the histogram therefore counts only after a gap, and the mean likelihood ratio under any such
falling histogram is at most 1. Evidence of t nats then arises by chance with probability at most e^-t.
"""

from functools import lru_cache

import numpy as np

from gpucompat.arrays import Floats

LARGEST_STEP = 255
# Larger magnitudes are too rare to matter and share a last bin, which says nothing.
_LARGEST_MAGNITUDE = 640
# Rounding errors line up in smooth blocks, so a few are much larger than the rest.
_TAIL_SHARE = 0.02
_TAIL_WIDTH = 3.0


def last_bin(width: float) -> int:
    return int(_LARGEST_MAGNITUDE / width) + 1


@lru_cache(maxsize=256)
def log_ratios(width: float, noise: float, outliers: float) -> Floats:
    """(bins, steps): log likelihood ratios of bins centred on multiples of `width`, by step from 0.

    `noise` is the deviation of a coefficient from its lattice point before binning, and `outliers` the
    share of coefficients that ignore the lattice. Step 0 stands for "unknown" and says nothing.
    """
    return np.log(outliers + (1 - outliers) * _ratios(width, noise))


@lru_cache(maxsize=8)
def _ratios(width: float, noise: float) -> Floats:
    bins = last_bin(width) + 1
    steps, points = _lattice_points()
    coarser = steps > width
    steps, points = steps[coarser, None], points[coarser, None]
    reach = int(3 * _TAIL_WIDTH * noise / width) + 1
    near = np.rint(points / width).astype(np.intp) + np.arange(-reach, reach + 1)
    offsets = near * width - points
    mass = _noise_below(offsets + width / 2, noise) - _noise_below(offsets - width / 2, noise)
    cells = np.clip(near, 0, bins - 1) * (LARGEST_STEP + 1) + steps
    totals = np.bincount(cells.ravel(), (mass * steps / width).ravel(), bins * (LARGEST_STEP + 1))
    ratios = totals.reshape(bins, -1).astype(np.float32)
    ratios[:, : int(width) + 1] = 1
    ratios[0] = ratios[-1] = 1
    # Remove whatever would lift the running mean above 1.
    surplus = np.maximum.accumulate(np.cumsum(ratios - 1, axis=0), axis=0)
    ratios[1:] -= np.diff(surplus, axis=0)
    return np.maximum(ratios, 0)


@lru_cache(maxsize=1)
def _lattice_points() -> tuple[np.ndarray, np.ndarray]:
    """Every step, paired with each of its multiples in range."""
    multiples = [np.arange(0, _LARGEST_MAGNITUDE + 2 * step, step) for step in range(1, LARGEST_STEP + 1)]
    steps = np.repeat(np.arange(1, LARGEST_STEP + 1), [len(points) for points in multiples])
    return steps, np.concatenate(multiples)


def _noise_below(offsets: Floats, noise: float) -> Floats:
    narrow, wide = _normal_below(offsets / noise), _normal_below(offsets / (_TAIL_WIDTH * noise))
    return (1 - _TAIL_SHARE) * narrow + _TAIL_SHARE * wide


def _normal_below(z: Floats) -> Floats:
    """The normal distribution function, to three decimals. NumPy has no erf."""
    return 0.5 + 0.5 * np.tanh(z * (0.7979 + 0.0357 * z * z))
