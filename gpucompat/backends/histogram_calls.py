"""One typed function per host kernel that weighs the histograms of a sample, for the estimate of a table."""

import math

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends import host
from gpucompat.backends.host import Tables
from gpucompat.backends.resident import checked_numbers, shaped

# These mirror kernels/cells.h.
STEPS, QUALITIES = 256, 104
# These mirror kernels/ratios.h. Larger magnitudes are rare and share a last bin, which says nothing. Log
# ratios are whole numbers of this part of a nat, so that their sums are the same on every machine.
LARGEST_MAGNITUDE, RATIO_UNITS_PER_NAT = 640, 256
# Whole numbers stand for this part of a block's weight.
_PER_BLOCK = 64
# With more, the sums could overflow.
_MOST_SUMMED_BLOCKS = 8192


def tabulate(width: float, bins: int, firsts: Ints, masses: Floats, outliers: float, falling: bool) -> Ints:
    """(bins, STEPS) log ratios. Noise spreads each whole value over the bins from `firsts` by `masses`."""
    # A step no coarser than a bin leaves no gaps. The bin of zero and the last say nothing either.
    table, finest, values = (
        np.zeros((bins, STEPS), np.int16),
        int(width) + 1,
        LARGEST_MAGNITUDE + 2 * STEPS - 1,
    )
    if finest < STEPS and bins > 2:
        table[1:-1, finest:] = round(RATIO_UNITS_PER_NAT * math.log(outliers) - 0.49)
        spread = shaped(firsts, np.int32, (values,)), shaped(masses, np.float64, (values, masses.shape[1]))
        host.fastest()(
            "tabulate", STEPS - finest, finest, bins, falling, np.array([width, outliers], np.float64),
            masses.shape[1], *spread, np.zeros(3 * bins), table,
        )  # fmt: skip
    return table


class Cells:
    """The occupied bins of (n, 64) coefficients; backends/reference/cells.py says how they are kept.

    The `tables` that weigh them have int16 log ratios for each frequency, by bin up to the last and by step.
    """

    def __init__(self, coefficients: Floats, widths: Floats, last_bins: Ints) -> None:
        count, size = len(coefficients), int(last_bins.max()) + 1
        if count > _MOST_SUMMED_BLOCKS or not np.isfinite(coefficients.sum()):
            raise ValueError(f"A sample has at most {_MOST_SUMMED_BLOCKS} blocks, of finite coefficients.")
        self._count, self._widths = count, shaped(widths, np.float32, (64,))
        starts, entries = np.empty(count + 1, np.int32), np.empty(64 * count + 1, np.int32)
        self.edges, (bins, counts) = np.empty(65, np.int32), np.empty((2, 64 * min(count, size)), np.int32)
        host.fastest()(
            "find_cells", 1, count, shaped(coefficients, np.float32, (count, 64)), self._widths,
            shaped(last_bins, np.int32, (64,)), size, np.zeros(64 * size, np.int32), starts, entries,
            self.edges, bins, counts,
        )  # fmt: skip
        self._blocks = count, starts, entries[: starts[-1]]
        self.bins, self._counts = bins[: self.edges[-1]], counts[: self.edges[-1]]

    def counts(self, weights: Floats | None) -> Floats:
        """Of each cell, with blocks weighted from 0 to 1."""
        if weights is None:
            return self._counts.astype(np.float32)
        counts, whole = np.zeros_like(self._counts), np.rint(_PER_BLOCK * weights)
        host.fastest()("count_cells", 1, *self._blocks, shaped(whole, np.int32, (self._count,)), counts)
        return counts.astype(np.float32) / _PER_BLOCK

    def weigh_steps(self, tables: Tables, counts: Floats) -> Floats:
        """(64, STEPS): the sum of each frequency's rows, by these counts of its cells."""
        whole, evidence = (
            shaped(np.rint(_PER_BLOCK * counts), np.int32, self.bins.shape),
            np.empty((64, STEPS), np.int32),
        )
        host.fastest()("weigh_steps", 64, self.edges, self.bins, whole, tables, evidence)
        return evidence.astype(np.float32) / _PER_BLOCK

    def weigh_blocks(self, tables: Tables, steps: Ints) -> Ints:
        """The sum of each block's entries for these 64 steps."""
        steps, evidence = shaped(np.maximum(steps, 1), np.int32, (64,)), np.empty(self._count, np.int32)
        host.fastest()(
            "weigh_blocks",
            1,
            *self._blocks,
            self.edges,
            self.bins,
            self._counts,
            tables,
            self._widths,
            steps,
            np.zeros_like(self.bins),
            evidence,
        )
        return evidence


def sum_support(evidence: Floats, places: Ints) -> Floats:
    """The sum of the positive entries of (64, STEPS) evidence at each column of (63, tables) `places`."""
    totals = np.empty(places.shape[1] // 8 * 8, np.float32)
    places = checked_numbers(shaped(places, np.int32, (63, len(totals))), 64 * STEPS)
    evidence = shaped(evidence, np.float32, (64, STEPS))
    host.fastest()("sum_support", len(totals) // 8, len(totals), evidence, places, totals)
    return totals


def weigh_qualities(bins: Ints, tables: Tables, mixtures: Floats, lowest: int) -> Floats:
    """(QUALITIES,): over the blocks, the sum of the entry of `mixtures` for each one's summed log ratios.

    `bins` is (blocks, frequencies), and each frequency has a (bins, QUALITIES) int16 table. A bin beyond it
    counts as its last. `mixtures` starts at the sum `lowest`, and its ends stand for all beyond them.
    """
    if any(table.shape[1:] != (QUALITIES,) or table.dtype != np.int16 for table in tables.arrays):
        raise ValueError(f"Each table needs {QUALITIES} int16 log ratios a bin.")
    last_bins, totals = [len(table) - 1 for table in tables.arrays], np.zeros(QUALITIES, np.float32)
    bins = shaped(np.minimum(np.abs(bins), last_bins), np.int32, (len(bins), len(last_bins)))
    host.fastest()(
        "weigh_qualities", len(bins), len(last_bins), bins, tables, lowest, lowest + len(mixtures) - 1,
        np.ascontiguousarray(mixtures, np.float32), totals,
    )  # fmt: skip
    return totals
