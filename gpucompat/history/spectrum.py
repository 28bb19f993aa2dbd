"""The binned coefficients of sampled blocks, and what they say for a quantisation table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.history.likelihood import LARGEST_STEP, last_bin, log_ratios

# Rounding samples to integers moves a coefficient by 0.29; decoders other than libjpeg add a little.
ROUNDING_NOISE = 0.31
# Steps of 1 are not recovered reliably from pixels, which adds a second rounding error.
_NOISE_OF_ONES = 1.5 * ROUNDING_NOISE
# What a slight change to the whole picture adds: a curve, a colour profile, a fine save on another grid.
ADJUSTMENT_NOISE = 0.9
# Only later steps up to this one leave such noise to be told from a wrong table.
FINE_STEP = 4
# Share of coefficients off the lattice: in untouched blocks, and where edited blocks are mixed in.
STRICT = 0.02
LENIENT = 0.3
_FINE_BIN = 0.25
_SHARES = np.array([0.02, 0.05, *np.arange(0.1, 0.96, 0.05), 0.98])[:, None]
# No value counts more often than this where its frequency says nothing about the lattice.
_REPEATS = 3
_QUICK_BLOCKS = 512
LOWEST = (1, 2, 3, 4, 8, 9, 10, 11, 16, 17, 18, 24, 25, 32)


@dataclass(frozen=True, eq=False)
class Fit:
    """How well a table of 64 steps explains a sample."""

    table: Ints
    # Log likelihood ratio against no compression, in nats, of the sample and of each block.
    evidence: float
    block_evidence: Floats
    # The likeliest share of blocks that follow the table, and the probability that each one does.
    share: float
    weights: Floats


class Spectrum:
    """(n, 64) coefficients. `last` is the table of a later compression that they passed through, if any."""

    def __init__(self, coefficients: Floats, last: Ints | None = None, noise: Array | float = ROUNDING_NOISE):
        self.coefficients = coefficients
        self.last = last
        widths = (
            np.broadcast_to(np.maximum(_FINE_BIN, np.floor(4 * np.array(noise)) / 4), 64)
            if last is None
            else last.astype(float)
        )
        self._kinds = list(zip(widths.tolist(), np.broadcast_to(noise, 64).tolist(), strict=True))
        # Some coefficients are exact eighths: the offset keeps them off the edges of fine bins.
        bins = (np.abs(coefficients) / widths.astype(np.float32) + 0.51).astype(np.int32)
        bins = np.minimum(bins, last_bin(widths))
        self._all_bins, self._noise = bins, noise
        places = np.flatnonzero(bins > 0)
        self._blocks, frequencies = places >> 6, places & 63
        size = int(last_bin(widths.min())) + 1
        keys = frequencies * size + bins.ravel()[places]
        # A cell is a frequency and a bin that some block occupies; cells are sorted by frequency.
        counts = np.bincount(keys)
        occupied = counts > 0
        self._plain_counts = counts[occupied]
        self._cell_of = (np.cumsum(occupied, dtype=np.int32) - 1)[keys]
        self._frequencies, self._bins = np.divmod(np.flatnonzero(occupied), size)
        starts = np.searchsorted(self._frequencies, np.arange(65)).tolist()
        self._spans = [(k, slice(starts[k], starts[k + 1])) for k in range(64) if starts[k] < starts[k + 1]]
        self._magnitudes = self._bins * widths[self._frequencies]

    @classmethod
    def before(cls, coefficients: Floats, last: Ints) -> "Spectrum":
        """What a JPEG with the table `last` held, from the coefficients of its decoded pixels."""
        steps = last.astype(np.float32)
        noise = np.where(last == 1, _NOISE_OF_ONES, ROUNDING_NOISE)
        return cls(np.rint(coefficients / steps) * steps, last, noise)

    def __len__(self) -> int:
        return len(self.coefficients)

    def step_evidence(self, weights: Floats | None = None, outliers: float = STRICT) -> Floats:
        """(64, steps): the evidence for each step from 0 at each frequency, blocks being weighted."""
        counts = self._counts(weights).astype(np.float32)
        # A plain wall piles brightness up in a few bins, which says little about its step.
        brightness = counts[: np.searchsorted(self._frequencies, 1)]
        if brightness.any():
            brightness *= min(1, _REPEATS * brightness.sum() / np.square(brightness).sum())
        evidence = np.zeros((64, LARGEST_STEP + 1), np.float32)
        for frequency, span in self._spans:
            ratios = log_ratios(*self._kinds[frequency], outliers, frequency > 0)
            evidence[frequency] = counts[span] @ ratios.take(self._bins[span], axis=0)
        return evidence

    @cached_property
    def lenient_evidence(self) -> Floats:
        return self.step_evidence(outliers=LENIENT)

    def fit(self, table: Ints) -> Fit:
        """Weigh a table, taking each block to follow it wholly or not at all."""
        blocks: Array = np.bincount(self._blocks, self._cell_evidence(table)[self._cell_of], len(self))
        ratios = np.exp(np.clip(blocks, -30, 30))
        totals = np.log(1 - _SHARES + _SHARES * ratios).sum(axis=1)
        share = float(_SHARES[totals.argmax(), 0])
        evidence = float(totals.max() + np.maximum(blocks - 30, 0).sum())
        return Fit(table, evidence, blocks, share, share * ratios / (1 - share + share * ratios))

    def quick_block_evidence(self, tables: Ints) -> Floats:
        """(blocks, tables): as `fit` weighs blocks, but from the first ones and their lowest frequencies."""
        evidence = np.zeros((min(len(self), _QUICK_BLOCKS), len(tables)), np.float32)
        for frequency in LOWEST:
            ratios = log_ratios(*self._kinds[frequency], STRICT, True)
            bins = self._all_bins[:_QUICK_BLOCKS, frequency]
            evidence += ratios[: bins.max(initial=0) + 1].take(tables[:, frequency], axis=1)[bins]
        return evidence

    def multiples_seen(self, fit: Fit) -> Ints:
        """(64,): how many different non-zero multiples of its step each frequency takes repeatedly."""
        return (self._by_multiple(fit.table, fit.weights)[1][:, 1:] >= 2).sum(axis=1)

    def patterned(self, fit: Fit) -> Flags:
        """(64,): the AC frequencies with a common multiple that stands alone, as in a regular pattern."""
        counts = np.pad(self._by_multiple(fit.table, fit.weights)[1], ((0, 0), (0, 1)))
        common = counts[:, 1:-1] > max(fit.weights.sum() / 10, 30)
        return (common & (counts[:, 2:] < counts[:, 1:-1] / 100)).any(axis=1) & (np.arange(64) > 0)

    def errors(self, table: Ints) -> Floats:
        """(n, 64): how far coefficients lie from the lattice, beyond what a later compression explains."""
        steps = table.astype(np.float32)
        errors = np.abs(self.coefficients - np.rint(self.coefficients / steps) * steps)
        return errors if self.last is None else np.maximum(errors - self.last.astype(np.float32) / 2, 0)

    def distances(self, table: Ints) -> Floats:
        return np.linalg.norm(self.errors(table), axis=1)

    def leaks(self, table: Ints, weights: Floats) -> Flags:
        """(64,): the frequencies at which more weighted blocks miss the lattice than rounding explains."""
        limit = np.maximum(self._noise / (ROUNDING_NOISE if self.last is None else _NOISE_OF_ONES), 1)
        misses, non_zero = (
            weights @ (self.errors(table) > limit),
            weights @ (np.abs(self.coefficients) > limit),
        )
        return misses > 2 + np.minimum(0.005 * weights.sum(), non_zero / 4) + 0.03 * non_zero

    @cached_property
    def _cells_by_kind(self) -> list[tuple[tuple[float, float], Ints]]:
        """The AC cells of each width and noise."""
        kinds = list(dict.fromkeys(self._kinds[1:]))
        numbers = np.array([-1, *map(kinds.index, self._kinds[1:])])[self._frequencies]
        return [(kind, np.flatnonzero(numbers == number)) for number, kind in enumerate(kinds)]

    def _counts(self, weights: Floats | None) -> Array:
        return self._plain_counts if weights is None else np.bincount(self._cell_of, weights[self._blocks])

    def _cell_evidence(self, table: Ints) -> Floats:
        """Of AC coefficients only, whose histograms fall."""
        evidence, steps = (
            np.zeros(len(self._bins)),
            np.where(table <= LARGEST_STEP, table, 0)[self._frequencies],
        )
        for kind, cells in self._cells_by_kind:
            evidence[cells] = log_ratios(*kind, STRICT, True)[self._bins[cells], steps[cells]]
        return np.minimum(evidence, evidence * self._credit(table))

    def _credit(self, table: Ints) -> Floats:
        """Per cell, 0 to 1. Multiples grow rarer too: a lone peak is a regular pattern, and counts little."""
        cells, counts = self._by_multiple(table)
        counts[:, 0] = len(self) - counts[:, 1:].sum(axis=1)
        believable = _REPEATS * (1 + np.minimum.accumulate(counts, axis=1))
        return np.minimum(believable / np.maximum(counts, 1), 1).ravel()[cells]

    def _by_multiple(self, table: Ints, weights: Floats | None = None) -> tuple[Ints, Array]:
        """(64, multiples) counts of the nearest multiple of each step, and each cell's flat index in them."""
        multiples = np.rint(self._magnitudes / table[self._frequencies]).astype(np.intp)
        size = int(multiples.max(initial=1)) + 1
        cells = self._frequencies * size + multiples
        return cells, np.bincount(cells, self._counts(weights), 64 * size).reshape(64, size)
