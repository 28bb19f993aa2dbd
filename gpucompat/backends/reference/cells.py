"""The histograms of sampled coefficients, and what they say for each step.

A cell is a frequency and a bin above zero that some block occupies. Cells are sorted by frequency, then bin.
Each block has an entry for each of its coefficients that lies in a cell.
"""

from collections.abc import Sequence

import numpy as np

from gpucompat.arrays import Floats, Ints

STEPS = 256
# No value counts more often than this where its frequency says nothing about the lattice.
REPEATS = 3


def find_cells(
    _: int,
    coefficients: Floats,
    widths: Floats,
    last_bins: Ints,
    size: int,
    __: Ints,
    starts: Ints,
    entries: Ints,
    edges: Ints,
    bins: Ints,
    counts: Ints,
) -> None:
    # Some coefficients are exact eighths: the offset keeps them off the edges of fine bins.
    binned = np.minimum(np.abs(coefficients) / widths + np.float32(0.51), last_bins).astype(np.intp)
    keys = (binned + size * np.arange(64))[binned > 0]
    cells, entries[: len(keys)], found = np.unique(keys, return_inverse=True, return_counts=True)
    starts[...] = np.append(0, np.count_nonzero(binned, axis=1).cumsum())
    edges[...] = np.searchsorted(cells, size * np.arange(65))
    bins[: len(cells)], counts[: len(cells)] = cells % size, found


def count_cells(_: int, starts: Ints, entries: Ints, weights: Ints, counts: Ints) -> None:
    counts[...] = np.bincount(entries, weights.repeat(np.diff(starts)), len(counts))


def weigh_steps(edges: Ints, bins: Ints, counts: Ints, tables: Sequence[Ints], evidence: Ints) -> None:
    for k, table in enumerate(tables):
        cells = slice(edges[k], edges[k + 1])
        evidence[k] = counts[cells].astype(np.float64) @ table[bins[cells]]


def weigh_blocks(
    count: int,
    starts: Ints,
    entries: Ints,
    edges: Ints,
    bins: Ints,
    counts: Ints,
    tables: Sequence[Ints],
    widths: Floats,
    steps: Ints,
    ratios: Ints,
    evidence: Ints,
) -> None:
    """By AC coefficients. Multiples grow rarer too: a lone peak is a regular pattern, and counts little."""
    for k in np.flatnonzero(np.diff(edges) * (steps < STEPS) * np.arange(64)).tolist():
        cells, per_bin = slice(edges[k], edges[k + 1]), widths[k] / np.float32(steps[k])
        multiples = (bins[cells].astype(np.float32) * per_bin + np.float32(0.5)).astype(np.intp)
        together = np.bincount(multiples, counts[cells]).astype(np.int64)
        together[0] = count - together[1:].sum()
        believable = np.minimum(REPEATS * (1 + np.minimum.accumulate(together)), together)
        own = tables[k][bins[cells], steps[k]]
        ratios[cells] = np.where(own > 0, own * believable[multiples] // together[multiples], own)
    evidence[...] = np.diff(np.append(0, ratios[entries].cumsum())[starts])


def sum_support(_: int, evidence: Floats, places: Ints, totals: Floats) -> None:
    totals[...] = evidence.take(places).clip(0).sum(axis=0)


def weigh_qualities(
    _: int, bins: Ints, tables: Sequence[Ints], lowest: int, highest: int, mixtures: Floats, totals: Floats
) -> None:
    sums = sum(table[own].astype(np.int32) for table, own in zip(tables, bins.T, strict=True))
    totals += mixtures[np.clip(sums, lowest, highest) - lowest].sum(axis=0)
