"""Histograms of the DCT coefficients of sampled blocks, and the evidence in them for a quantisation table.

Evidence is a log likelihood ratio in nats, of "quantised with this step" against "never quantised".
Coefficients are in the units of the orthonormal DCT, in which rounding the pixels adds noise of about 0.3.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.histogram_calls import (
    QUALITIES,
    RATIO_UNITS_PER_NAT,
    STEPS,
    Cells,
    sum_support,
    weigh_qualities,
)
from gpucompat.backends.host import Table, Tables
from gpucompat.history.tables.likelihood import last_bin, log_ratios
from gpucompat.jpeg.tables import standard_luma

# Rounding samples to integers moves a coefficient by 0.29; decoders other than libjpeg add a little.
ROUNDING_NOISE = 0.31
# Steps of 1 are not recovered reliably from pixels, which adds a second rounding error.
_NOISE_OF_ONES = 1.5 * ROUNDING_NOISE
# Share of coefficients off the lattice: in untouched blocks, and where edited blocks are mixed in.
STRICT = 0.02
LENIENT = 0.3
_FINE_BIN = 0.25
_SHARES = np.array([0.02, 0.05, *np.arange(0.1, 0.96, 0.05), 0.98])[:, None]
# The mixture likelihood is tabulated: each block's evidence is clipped to +-30 nats and rounded to 1/16.
_SATURATING_NATS, _LEVELS_PER_NAT = 30, 16
_RATIOS = np.exp(
    np.arange(-_SATURATING_NATS * _LEVELS_PER_NAT, _SATURATING_NATS * _LEVELS_PER_NAT + 1) / _LEVELS_PER_NAT
)
_MIXTURES = np.log(1 - _SHARES + _SHARES * _RATIOS)
_WEIGHTS = _SHARES * _RATIOS / (1 - _SHARES + _SHARES * _RATIOS)
# No value counts more often than this where its frequency says nothing about the lattice.
_MOST_ALIKE_BRIGHTNESSES = 3
_QUICK_BLOCKS, _QUICK_MAGNITUDE = 512, 160
_LEAST_QUICK_SUM = -_SATURATING_NATS * RATIO_UNITS_PER_NAT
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


class DctHistograms:
    """(n, 64) coefficients. `last` is the table of a later compression that they passed through, if any."""

    def __init__(self, coefficients: Floats, last: Ints | None = None, noise: Array | float = ROUNDING_NOISE):
        self.coefficients = coefficients
        self.last = last
        self._noise, self._binning = noise, _binning(None if last is None else _key(last), _key(noise))
        self._widths = self._binning.widths
        self._cells = Cells(coefficients, self._widths, self._binning.last_bins)
        self._fits: dict[bytes, Fit] = {}

    @classmethod
    def before(cls, coefficients: Floats, last: Ints) -> "DctHistograms":
        """What a JPEG with the table `last` held, from the coefficients of its decoded pixels."""
        steps = last.astype(np.float32)
        noise = np.where(last == 1, _NOISE_OF_ONES, ROUNDING_NOISE)
        return cls(np.rint(coefficients / steps) * steps, last, noise)

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def is_of_decoded_pixels(self) -> bool:
        """Whether nothing but rounding has come between the lattice and these coefficients."""
        return self.last is None and self._binning.is_rounding_alone

    def step_evidence(self, weights: Floats | None = None, outliers: float = STRICT) -> Floats:
        """(64, steps): the evidence for each step from 0 at each frequency, blocks being weighted."""
        counts = self._cells.counts(weights)
        # A plain wall piles brightness up in a few bins, which says little about its step.
        brightness = counts[: self._cells.edges[1]]
        share = 1.0
        if brightness.any():
            share = min(1, _MOST_ALIKE_BRIGHTNESSES * brightness.sum() / np.square(brightness).sum())
        evidence = self._cells.weigh_steps(self._binning.tables(outliers), counts) / RATIO_UNITS_PER_NAT
        evidence[0] *= share
        return evidence

    @cached_property
    def lenient_evidence(self) -> Floats:
        return self.step_evidence(outliers=LENIENT)

    def fit(self, table: Ints) -> Fit:
        """The evidence for a table of 64 steps, under a two-component mixture over blocks.

        Each block follows the table wholly or not at all, so an edit does not spoil the fit. The share that
        follows it is found by maximum likelihood over a grid of shares.
        """
        if (key := table.astype(np.int32).tobytes()) not in self._fits:
            self._fits[key] = self._fit(table)
        return self._fits[key]

    def _fit(self, table: Ints) -> Fit:
        sums = self._cells.weigh_blocks(self._binning.tables(STRICT), table)
        blocks = sums / RATIO_UNITS_PER_NAT
        levels = np.rint(sums * (_LEVELS_PER_NAT / RATIO_UNITS_PER_NAT)).astype(np.intp) + len(_RATIOS) // 2
        np.minimum(np.maximum(levels, 0, out=levels), len(_RATIOS) - 1, out=levels)
        totals = _MIXTURES @ np.bincount(levels, minlength=len(_RATIOS))
        best = int(totals.argmax())
        evidence = float(totals[best] + np.maximum(blocks - _SATURATING_NATS, 0).sum())
        return Fit(table, evidence, blocks, float(_SHARES[best, 0]), _WEIGHTS[best].take(levels))

    def quick_evidence(self, share: float) -> Floats:
        """(100,): the evidence for each standard quality, if this `share` of the blocks follows it.

        It approximates `fit` from the lowest frequencies of the first few hundred blocks.
        """
        magnitudes = np.abs(self.coefficients[:_QUICK_BLOCKS].take(LOWEST, axis=1))
        bins = (magnitudes / self._widths.take(LOWEST) + 0.51).astype(np.int32)
        return weigh_qualities(bins, self._binning.by_quality, _quick_mixtures(share), _LEAST_QUICK_SUM)[:100]

    @cached_property
    def standard_support(self) -> Floats:
        """(200,): a quick measure of each table of `standard_luma`, which weighs coefficients and not blocks.

        Frequencies that speak against it are left out: an edit fills those that the rest leaves empty.
        """
        return sum_support(self.lenient_evidence, _standard_places())

    def multiples_seen(self, fit: Fit) -> Ints:
        """(64,): how many different non-zero multiples of its step each frequency takes repeatedly."""
        return (self._by_multiple(fit)[:, 1:] >= 2).sum(axis=1)

    def patterned(self, fit: Fit) -> Flags:
        """(64,): the AC frequencies with a common multiple that stands alone, as in a regular pattern."""
        counts = np.pad(self._by_multiple(fit), ((0, 0), (0, 1)))
        common = counts[:, 1:-1] > max(fit.weights.sum() / 10, 30)
        return (common & (counts[:, 2:] < counts[:, 1:-1] / 100)).any(axis=1) & (np.arange(64) > 0)

    def errors(self, table: Ints) -> Floats:
        """(n, 64): how far coefficients lie from the lattice, beyond what a later compression explains."""
        errors = lattice_errors(self.coefficients, table)
        return errors if self.last is None else np.maximum(errors - self.last.astype(np.float32) / 2, 0)

    def distances(self, table: Ints) -> Floats:
        return np.linalg.norm(self.errors(table), axis=1)

    def off_lattice_frequencies(self, table: Ints, weights: Floats) -> Flags:
        """(64,): the frequencies at which more weighted blocks miss the lattice than rounding explains."""
        limit = np.maximum(self._noise / (ROUNDING_NOISE if self.last is None else _NOISE_OF_ONES), 1)
        misses, non_zero = (
            weights @ (self.errors(table) > limit),
            weights @ (np.abs(self.coefficients) > limit),
        )
        return misses > 2 + np.minimum(0.005 * weights.sum(), non_zero / 4) + 0.03 * non_zero

    def _by_multiple(self, fit: Fit) -> Array:
        """(64, multiples): weighted counts of the nearest multiple of each step."""
        frequencies = np.arange(64).repeat(np.diff(self._cells.edges))
        multiples = np.rint(self._cells.bins * (self._widths / fit.table)[frequencies]).astype(np.intp)
        size = int(multiples.max(initial=1)) + 1
        counts = np.bincount(frequencies * size + multiples, self._cells.counts(fit.weights), 64 * size)
        return counts.reshape(64, size)


def lattice_errors(coefficients: Floats, table: Ints) -> Floats:
    """(n, 64): how far each coefficient lies from the nearest multiple of its step."""
    steps = table.astype(np.float32)
    return np.abs(coefficients - np.rint(coefficients / steps) * steps)


class _Binning:
    """The bins of each frequency, and their tables of log likelihood ratios. Many samples share one."""

    def __init__(self, last: tuple[float, ...] | None, noise: tuple[float, ...]) -> None:
        noise *= 64 // len(noise)
        widths = last or [max(_FINE_BIN, math.floor(4 * each) / 4) for each in noise]
        self.kinds = list(zip(widths, noise, strict=True))
        self.widths, self.last_bins = np.array(widths, np.float32), last_bin(np.array(widths))
        self.is_rounding_alone = set(noise) == {ROUNDING_NOISE}
        self._tables: dict[float, Tables] = {}

    def tables(self, outliers: float) -> Tables:
        if outliers not in self._tables:
            self._tables[outliers] = Tables(
                [log_ratios(*kind, outliers, frequency > 0) for frequency, kind in enumerate(self.kinds)]
            )
        return self._tables[outliers]

    @cached_property
    def by_quality(self) -> Tables:
        return Tables([_by_quality(*self.kinds[frequency], frequency) for frequency in LOWEST])


_binning = lru_cache(maxsize=16)(_Binning)


def _key(values: Array | float) -> tuple[float, ...]:
    return tuple(np.asarray(values, float).ravel().tolist())


@lru_cache(maxsize=256)
def _by_quality(width: float, noise: float, frequency: int) -> Table:
    ratios = log_ratios(width, noise, STRICT, True).array[: int(_QUICK_MAGNITUDE / width) + 2]
    table = ratios.take(standard_luma()[:QUALITIES, frequency], axis=1)
    table[-1] = 0
    return Table.of(table)


@cache
def _quick_mixtures(share: float) -> Floats:
    """What a block adds to the evidence, by its summed log ratios from _LEAST_QUICK_SUM on."""
    sums = np.arange(_LEAST_QUICK_SUM, _SATURATING_NATS * RATIO_UNITS_PER_NAT + 1, dtype=np.float32)
    return np.log(1 - share + share * np.exp(sums / RATIO_UNITS_PER_NAT))


@cache
def _standard_places() -> Ints:
    """(63, 200): where each AC step of each standard table lies in (64, steps) evidence."""
    return np.ascontiguousarray((standard_luma() + STEPS * np.arange(64)).T[1:], np.int32)
