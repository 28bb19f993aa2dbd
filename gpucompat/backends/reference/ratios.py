"""What a coefficient's bin says for each step. history/tables/likelihood.py explains the model."""

import numpy as np

from gpucompat.arrays import Floats, Ints

LARGEST_MAGNITUDE, RATIO_UNITS_PER_NAT = 640, 256


def tabulate(
    finest: int,
    bins: int,
    falling: int,
    numbers: Floats,
    reach: int,
    firsts: Ints,
    masses: Floats,
    _: Floats,
    table: Ints,
) -> None:
    """Noise spreads each whole value over `reach` bins from `firsts`, in the shares `masses`."""
    (width, outliers), tried = numbers, np.arange(finest, table.shape[1])
    counts = LARGEST_MAGNITUDE // tried + 3
    steps, multiples = tried.repeat(counts)[:, None], np.concatenate([np.arange(n) for n in counts])[:, None]
    # As in photographs: most coefficients are zero, the more so the coarser the step, and the rest fall off.
    frequency = np.where(multiples == 0, 3.0 * steps, 1 / np.maximum(multiples, 1) ** 2) if falling else steps
    values = (steps * multiples)[:, 0]
    cells = (steps - finest) * bins + np.clip(firsts[values, None] + np.arange(reach), 0, bins - 1)
    predicted = (
        np.bincount(cells.ravel(), (frequency * masses[values]).ravel()).reshape(-1, bins)[:, 1:-1] + 1e-12
    )
    ratios = predicted / (_nearest_falling(predicted) if falling else width)
    # Rounded down, so that no falling histogram expects any evidence.
    table[1:-1, finest:] = np.rint(RATIO_UNITS_PER_NAT * np.log(outliers + (1 - outliers) * ratios) - 0.49).T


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
