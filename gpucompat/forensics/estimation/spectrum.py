"""The binned coefficients of sampled blocks, and what they say for a quantisation table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.forensics.estimation.likelihood import LARGEST_STEP, last_bin, log_ratios

# Rounding samples to integers moves a coefficient by 0.29; decoders other than libjpeg add a little.
ROUNDING_NOISE = 0.31
# Share of coefficients off the lattice: in untouched blocks, and where edited blocks are mixed in.
STRICT = 0.02
LENIENT = 0.3
_FINE_BIN = 0.25
_SHARES = np.array([0.02, 0.05, *np.arange(0.1, 0.96, 0.05), 0.98])[:, None]
# No value counts more often than this where its frequency says nothing about the lattice.
_REPEATS = 3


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
        widths = np.full(64, _FINE_BIN) if last is None else last.astype(float)
        self._kinds = list(zip(widths.tolist(), np.broadcast_to(noise, 64).tolist(), strict=True))
        # Some coefficients are exact eighths: the offset keeps them off the edges of fine bins.
        bins = (np.abs(coefficients) / widths.astype(np.float32) + 0.51).astype(np.int32)
        bins = np.minimum(bins, np.array([last_bin(width) for width in widths], np.int32))
        self._blocks, frequencies = np.nonzero(bins)
        size = last_bin(widths.min()) + 1
        keys = frequencies * size + bins[self._blocks, frequencies]
        # A cell is a frequency and a bin that some block occupies; cells are sorted by frequency.
        occupied = np.bincount(keys, minlength=64 * size) > 0
        self._cell_of = (np.cumsum(occupied, dtype=np.int32) - 1)[keys]
        self._frequencies, self._bins = np.divmod(np.flatnonzero(occupied), size)
        starts = np.searchsorted(self._frequencies, np.arange(65))
        self._spans = [(k, slice(starts[k], starts[k + 1])) for k in range(64) if starts[k] < starts[k + 1]]
        self._magnitudes = self._bins * widths[self._frequencies]

    def __len__(self) -> int:
        return len(self.coefficients)

    def step_evidence(self, weights: Floats | None = None, outliers: float = STRICT) -> Floats:
        """(64, steps): the evidence for each step from 0 at each frequency, blocks being weighted."""
        counts = self._counts(weights).astype(np.float32)
        # Brightness has no falling histogram: a plain wall piles up in one bin.
        counts[(self._frequencies == 0) & (counts > _REPEATS)] = _REPEATS
        evidence = np.zeros((64, LARGEST_STEP + 1), np.float32)
        for frequency, span in self._spans:
            evidence[frequency] = (
                counts[span] @ log_ratios(*self._kinds[frequency], outliers)[self._bins[span]]
            )
        return evidence

    @cached_property
    def lenient_evidence(self) -> Floats:
        return self.step_evidence(outliers=LENIENT)

    def fit(self, table: Ints) -> Fit:
        """Weigh a table, taking each block to follow it wholly or not at all."""
        blocks = np.bincount(self._blocks, self._cell_evidence(table)[self._cell_of], len(self))
        ratios = np.exp(np.clip(blocks, -30, 30))
        totals = np.log(1 - _SHARES + _SHARES * ratios).sum(axis=1)
        share = float(_SHARES[totals.argmax(), 0])
        evidence = float(totals.max() + np.maximum(blocks - 30, 0).sum())
        return Fit(table, evidence, blocks, share, share * ratios / (1 - share + share * ratios))

    def breadth(self, fit: Fit) -> float:
        """The evidence that is left if repeated values count little, as those of a regular pattern should."""
        return float(np.minimum(self._counts(fit.weights), _REPEATS) @ self._cell_evidence(fit.table))

    def multiples_seen(self, fit: Fit) -> Ints:
        """(64,): how many different non-zero multiples of its step each frequency takes repeatedly."""
        multiples = np.rint(self._magnitudes / fit.table[self._frequencies]).astype(np.intp).clip(0, 63)
        counts = np.bincount(self._frequencies * 64 + multiples, self._counts(fit.weights), 64 * 64)
        return (counts.reshape(64, 64)[:, 1:] >= 2).sum(axis=1)

    def distances(self, table: Ints) -> Floats:
        """(n,): how far each block lies from the lattice, beyond what a later compression accounts for."""
        steps = table.astype(np.float32)
        errors = np.abs(self.coefficients - np.rint(self.coefficients / steps) * steps)
        if self.last is not None:
            errors = np.maximum(errors - self.last.astype(np.float32) / 2, 0)
        return np.sqrt(np.einsum("nk,nk->n", errors, errors))

    def _counts(self, weights: Floats | None) -> Array:
        return np.bincount(self._cell_of, None if weights is None else weights[self._blocks], len(self._bins))

    def _cell_evidence(self, table: Ints) -> Floats:
        """Of AC coefficients only, whose histograms fall."""
        evidence = np.zeros(len(self._bins))
        for frequency, span in self._spans:
            if frequency and table[frequency] <= LARGEST_STEP:
                ratios = log_ratios(*self._kinds[frequency], STRICT)
                evidence[span] = ratios[self._bins[span], table[frequency]]
        return evidence
