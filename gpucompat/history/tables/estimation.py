"""Quantisation-table estimation: the luma table that the DCT histograms of a sample show.

The 100 standard qualities are tried first, upright and transposed. If the histograms contradict the best of
them, each step is estimated by maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.history.codec.variants import shows_ifast
from gpucompat.history.tables.histograms import LOWEST, ROUNDING_NOISE, DctHistograms, Fit
from gpucompat.history.tables.likelihood import LARGEST_STEP
from gpucompat.jpeg.tables import standard_luma

# Evidence is in nats throughout. A claim needs more of it the more hypotheses were tried.
_CONVINCING_GIVEN = 10.0
_CONVINCING_ESTIMATE = 20.0
CONVINCING_LATTICE_STEP = 9.0
# The share of informative blocks that a table must explain. An edit may hold most of a picture's texture, but
# a small share is believed only where each block speaks clearly.
_LEAST_SHARE = 0.4
_LEAST_CLEAR_SHARE = 0.05
# Decoded pixels speak more clearly than coefficients, so a smaller share will do, of so many blocks at least.
_LEAST_CLEAR_SHARE_OF_PIXELS, _LEAST_CLEAR_BLOCKS = 0.02, 12
MAJORITY, _SMALL_SHARE = 0.6, 1 / 6
# Hypotheses closer than this are not told apart.
TIE = 6.0
# Any support at all.
_TRACE = TIE / 2
# People mostly choose multiples of 5, and mostly leave a picture upright.
_USUAL_BONUS = 3.0
# For each table of `standard_luma`.
_QUALITIES = np.arange(200) % 100 + 1
_BONUSES = _USUAL_BONUS * ((_QUALITIES % 5 == 0).astype(int) + (np.arange(200) < 100))
# The part of a step's evidence that may be owed to the noise model, which is only approximate.
_MISFIT = 0.1
_SHORTLIST = 5
_CONTRADICTION = 20.0
_LEAST_CONFIRMED_STEPS = 6


@dataclass(frozen=True, eq=False)
class TableFit:
    """`quality` is None for a table that is not standard; its `undetermined` entries divide the true step."""

    fit: Fit
    quality: int | None = None
    undetermined: Flags | None = None
    # Other qualities that the sample supports about as well.
    ties: tuple[int, ...] = ()

    @property
    def table(self) -> Ints:
        return self.fit.table

    @property
    def settled(self) -> bool:
        """Whether a larger sample would add nothing."""
        return self.undetermined is None and not self.ties


def find_table(histograms: DctHistograms) -> TableFit | None:
    """The coarsest table that fits, if any does."""
    standard = find_standard(histograms)
    if standard and standard.fit.share < MAJORITY:
        # A wrong table fits the smoothest blocks too, and the rest would pass for an edit.
        free = histograms.fit(safe_steps(histograms.lenient_evidence)[0])
        if free.evidence > standard.fit.evidence + _CONVINCING_ESTIMATE:
            return _find_custom(histograms, None)
    if standard and (
        not _contradicted(histograms, standard.fit) or blurred_by_ifast(histograms, standard.fit)
    ):
        return standard
    custom = _find_custom(histograms, standard.fit.weights if standard else None)
    if custom and (not standard or _beats_penalty(histograms, custom, standard)):
        return custom
    return standard


def find_standard(histograms: DctHistograms) -> TableFit | None:
    """The likeliest standard quality, if it is convincing."""
    found = _best_standard(histograms, histograms.standard_support)
    # That measure misses a quality which only a small share of the blocks follows.
    found = found or _best_standard(histograms, histograms.quick_evidence(_SMALL_SHARE))
    if found is None and histograms.is_of_decoded_pixels:
        return _best_standard(histograms, _remnant_totals(histograms))
    return found


def _best_standard(histograms: DctHistograms, totals: Floats) -> TableFit | None:
    if totals.max() <= _TRACE:
        return None
    bonus = _BONUSES[: len(totals)]
    shortlist = [int(index) for index in np.argsort(-totals - bonus, kind="stable")[:_SHORTLIST]]
    # A quality far behind under the quick weighing does not catch up under the strict one.
    shortlist = [index for index in shortlist if totals[index] >= 0.85 * totals.max() - 20]
    fits = {index: histograms.fit(standard_luma()[index]) for index in shortlist}
    best = max(fits, key=lambda index: fits[index].evidence + bonus[index])
    if not _convincing(histograms, fits[best], _CONVINCING_ESTIMATE):
        return None
    ties = {int(_QUALITIES[i]) for i, fit in fits.items() if fit.evidence > fits[best].evidence - TIE}
    return TableFit(fits[best], int(_QUALITIES[best]), ties=tuple(sorted(ties - {_QUALITIES[best]})))


def has_trace(histograms: DctHistograms, least: float = _TRACE) -> bool:
    """Whether some standard quality has any support at all, convincing or not."""
    return strongest_trace(histograms) > least


def strongest_trace(histograms: DctHistograms) -> float:
    return float(histograms.standard_support.max())


def confirm_table(histograms: DctHistograms, table: Ints) -> Fit | None:
    """The fit of a table that the user gave, unless it is unconvincing or another is clearly better."""
    fit = histograms.fit(table)
    if not _convincing(histograms, fit, _CONVINCING_GIVEN):
        return None
    alternative = find_table(histograms)
    if alternative is None or alternative.fit.evidence <= fit.evidence + 2 * TIE:
        return fit
    return fit if alternative.quality is None and blurred_by_ifast(histograms, fit) else None


def blurred_by_ifast(histograms: DctHistograms, fit: Fit) -> bool:
    """Whether the table is right although its lattice is missed: ifast distorts every step a little."""
    return shows_ifast(histograms.coefficients[fit.weights > 0.5], fit.table, histograms.last)


def safe_steps(evidence: Floats) -> tuple[Ints, Flags]:
    """From (64, steps) evidence, a table and its undetermined entries.

    Each entry is the greatest common divisor of the steps that remain plausible, so its lattice holds
    the true one. That is 1 where a frequency is always zero.
    """
    best = evidence.max(axis=1, keepdims=True)
    plausible = evidence > best - TIE - _MISFIT * best
    plausible[:, 0] = False
    plausible[best[:, 0] < CONVINCING_LATTICE_STEP, 1:3] = True
    table, undetermined = plausible.argmax(axis=1).astype(np.int32), plausible.sum(axis=1) > 1
    shared = undetermined & (table > 1)
    table[shared] = np.gcd.reduce(plausible[shared] * np.arange(evidence.shape[1]), axis=1)
    return table, undetermined


def _convincing(histograms: DctHistograms, fit: Fit, least: float) -> bool:
    """Whether a table has `least` nats of evidence, and is followed by a large share or by clear blocks."""
    needed = _LEAST_CLEAR_SHARE * len(histograms)
    if histograms.is_of_decoded_pixels:
        needed = min(needed, max(_LEAST_CLEAR_SHARE_OF_PIXELS * len(histograms), _LEAST_CLEAR_BLOCKS))
    clear = (fit.block_evidence > TIE).sum() >= needed
    # The DC coefficient is the best evidence where steps are close. It is capped at half of what is needed,
    # since a uniform area peaks in its histogram without any compression.
    brightness = histograms.lenient_evidence[0, fit.table[0]] if fit.table[0] <= LARGEST_STEP else 0
    return bool(fit.evidence + np.clip(brightness, 0, least / 2) >= least) and bool(
        clear or fit.share >= _LEAST_SHARE
    )


def _contradicted(histograms: DctHistograms, fit: Fit) -> bool:
    """Whether the blocks that follow a table ask for other steps at some frequencies."""
    evidence = histograms.step_evidence(fit.weights)
    own = evidence[np.arange(64), fit.table]
    beaten = evidence.max(axis=1) > own + _CONTRADICTION
    if not beaten.any():
        return False
    # Where the step is not missed, a better one at some high frequencies comes from an older compression.
    missed = (own < 0) | histograms.off_lattice_frequencies(fit.table, fit.weights)
    return bool((beaten & missed).any() or beaten[list(LOWEST)].sum() >= _LEAST_CONFIRMED_STEPS)


def _beats_penalty(histograms: DctHistograms, custom: TableFit, standard: TableFit) -> bool:
    """A penalised likelihood ratio test of the custom table against the standard one.

    Each changed step costs a penalty, since freely chosen steps also fit edited blocks and chance.
    """
    evidence = histograms.step_evidence(custom.fit.weights)
    changed = np.flatnonzero((custom.table != standard.table) & (custom.table > 1))
    gain = (evidence[changed, custom.table[changed]] - evidence[changed, standard.table[changed]]).sum()
    return bool(gain > _CONTRADICTION + TIE * len(changed))


def _find_custom(histograms: DctHistograms, weights: Floats | None) -> TableFit | None:
    """A table that is not standard, by expectation-maximisation.

    Each round chooses every step from the weighted histograms, and then weighs each block by how well it
    follows those steps. Edited blocks thus get weights near 0. `weights` are those to start from.
    """
    evidence = histograms.lenient_evidence if weights is None else histograms.step_evidence(weights)
    chosen = None
    for remaining in (2, 1, 0):
        before, chosen = chosen, safe_steps(evidence)
        if before is not None and np.array_equal(before, chosen):
            break
        table, undetermined = chosen
        if (~undetermined[1:]).sum() < _LEAST_CONFIRMED_STEPS / 2:
            return None
        fit = histograms.fit(table)
        # The peak of a pattern would pass for a coarse step, and the rest of the picture for an edit.
        if (patterned := histograms.patterned(fit)).any():
            table, undetermined = np.where(patterned, 1, table), undetermined | patterned
            fit = histograms.fit(table)
        evidence = histograms.step_evidence(fit.weights) if remaining else evidence
    # A step that fits most values but not all belongs to an earlier compression than the one we are after.
    if (leaks := histograms.off_lattice_frequencies(table, fit.weights)).any():
        fit, undetermined = histograms.fit(np.where(leaks, 1, table)), undetermined | leaks
    confirmed = ~undetermined & (fit.table > 1) & (histograms.multiples_seen(fit) >= 2)
    cost = _CONVINCING_ESTIMATE + CONVINCING_LATTICE_STEP * (~undetermined).sum()
    if fit.share < _LEAST_SHARE or fit.evidence < cost or not _looks_like_a_table(fit.table, confirmed):
        return None
    return TableFit(fit, undetermined=undetermined)


def _looks_like_a_table(table: Ints, confirmed: Flags) -> bool:
    """Patterns, and grids that are right on one axis only, leave lattices at a few odd frequencies."""
    steps, confirmed = table.reshape(8, 8), confirmed.reshape(8, 8)
    if confirmed.ravel()[1:].sum() < _LEAST_CONFIRMED_STEPS or not confirmed[1:, 1:].any():
        return False
    # The lowest frequencies are the easiest to read, unless their steps are tiny like their neighbours'.
    return bool(steps[:3, :3].max() <= 8 or (steps[:2, :2].ravel()[1:] > 1).sum() >= 2)


def _remnant_totals(histograms: DctHistograms) -> Floats:
    """(200,): the `standard_support` of the blocks that look most like decoded ones, for when few are left.

    Such a block has coefficients at zero and far from it, but few in between.
    """
    sizes = np.abs(histograms.coefficients[:, 1:])
    zeros, large = (sizes < 2 * ROUNDING_NOISE).sum(axis=1), (sizes > 2.5).sum(axis=1)
    scores = np.minimum(zeros, large) - 2 * ((sizes > 1) & (sizes < 1.5)).sum(axis=1) - (63 - zeros - large)
    chosen = np.argsort(-scores, kind="stable")[: 2 * _LEAST_CLEAR_BLOCKS]
    return DctHistograms(histograms.coefficients[chosen]).standard_support if len(chosen) else np.zeros(1)
