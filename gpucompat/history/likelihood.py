"""How much a coefficient's magnitude says for each quantisation step, against no step at all.

Without an earlier compression, magnitudes grow rarer as they grow larger, and that is all we assume. The
histogram that a step predicts is compared with the nearest falling one, so a peak counts only after a gap,
and the mean ratio under any falling histogram is at most 1.
"""

from functools import cache, lru_cache

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.backends.host import Table
from gpucompat.backends.host_calls import STEPS

LARGEST_STEP = STEPS - 1
# Log ratios are whole numbers of this part of a nat, so that their sums are the same on every machine.
PER_NAT = 256
# Larger magnitudes are too rare to matter and share a last bin, which says nothing.
_LARGEST_MAGNITUDE = 640
# Rounding errors line up in smooth blocks, so a few are much larger than the rest.
_TAIL_SHARE = 0.02
_TAIL_WIDTH = 3.0


def last_bin(width: Floats | float) -> Ints:
    return np.divide(_LARGEST_MAGNITUDE, width).astype(np.int32) + 1


@lru_cache(maxsize=1024)
def log_ratios(width: float, noise: float, outliers: float, falling: bool) -> Table:
    """(bins, steps), in PER_NAT: log likelihood ratios of bins centred on multiples of `width`, by step from 0.

    `noise` is the deviation of a coefficient from its lattice point before binning, and `outliers` the
    share of coefficients that ignore the lattice. Step 0 stands for "unknown" and says nothing. Brightness
    has no `falling` histogram, and is compared with a flat one.
    """
    logs = np.log(outliers + (1 - outliers) * _ratios(width, noise, falling))
    return Table.of(np.rint(PER_NAT * logs).astype(np.int16))


@lru_cache(maxsize=256)
def _ratios(width: float, noise: float, falling: bool) -> Floats:
    bins = int(last_bin(width)) + 1
    ratios = np.ones((bins, LARGEST_STEP + 1), np.float32)
    # A step no coarser than a bin leaves no gaps. The bin of zero says nothing either.
    finest = int(width) + 1
    if finest <= LARGEST_STEP and bins > 2:
        predicted = _histograms(width, noise, finest, falling)[:, 1:-1] + 1e-12
        ratios[1:-1, finest:] = (predicted / (_nearest_falling(predicted) if falling else width)).T
    return ratios


def _histograms(width: float, noise: float, finest: int, falling: bool) -> Array:
    """(steps from `finest`, bins): the magnitudes that each step leaves, up to a factor."""
    bins = int(last_bin(width)) + 1
    steps, multiples = (column[_lattice_points()[0] >= finest, None] for column in _lattice_points())
    # As in photographs: most coefficients are zero, the more so the coarser the step, and the rest fall off.
    frequency = np.where(multiples == 0, 3.0 * steps, 1 / np.maximum(multiples, 1) ** 2)
    reach = int(3 * _TAIL_WIDTH * noise / width) + 1
    # Many steps share each value, so its noise is spread over the bins only once.
    points = (steps * multiples)[:, 0]
    values = np.arange(points.max() + 1)[:, None]
    near = np.rint(values / width).astype(np.intp) + np.arange(-reach, reach + 2)
    mass = np.diff(_noise_below((near - 0.5) * width - values, noise))[points]
    cells = (steps - finest) * bins + np.clip(near[:, :-1], 0, bins - 1)[points]
    return np.bincount(cells.ravel(), (mass * (frequency if falling else steps)).ravel()).reshape(-1, bins)


def _nearest_falling(rows: Floats) -> Floats:
    """Each row with its rising stretches levelled: pool adjacent violators, all rows at once."""
    sums, starts = rows.ravel(), np.arange(rows.size)
    lengths = np.ones(rows.size)
    while True:
        means = sums / lengths
        apart = np.append(True, means[1:] < means[:-1])
        apart[np.searchsorted(starts, np.arange(0, rows.size, rows.shape[1]))] = True
        if apart.all():
            return means.repeat(lengths.astype(np.intp)).reshape(rows.shape)
        pools = np.flatnonzero(apart)
        sums, lengths, starts = np.add.reduceat(sums, pools), np.add.reduceat(lengths, pools), starts[pools]


@cache
def _lattice_points() -> tuple[Ints, Ints]:
    """Every step, paired with each of its multipliers until the last bin is passed."""
    counts = [_LARGEST_MAGNITUDE // step + 3 for step in range(1, LARGEST_STEP + 1)]
    return np.repeat(np.arange(1, LARGEST_STEP + 1), counts), np.concatenate([np.arange(n) for n in counts])


def _noise_below(offsets: Floats, noise: float) -> Floats:
    narrow, wide = normal_below(offsets / noise), normal_below(offsets / (_TAIL_WIDTH * noise))
    return (1 - _TAIL_SHARE) * narrow + _TAIL_SHARE * wide


def normal_below(z: Floats) -> Floats:
    """The normal distribution function, to three decimals. NumPy has no erf."""
    return 0.5 + 0.5 * np.tanh(z * (0.7979 + 0.0357 * z * z))
