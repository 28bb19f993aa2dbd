"""The luma table that a spectrum shows: a standard quality if one fits, otherwise entry by entry."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.forensics.estimation.spectrum import Fit, Spectrum
from gpucompat.jpeg.tables import standard_tables

# Evidence is in nats throughout. A claim needs more of it the more hypotheses were tried.
_CONVINCING_GIVEN = 10.0
_CONVINCING = 20.0
_CONVINCING_STEP = 9.0
_BROAD = 8.0
# A table must explain this share of the telling blocks. An edit may cover most of a picture's texture.
_LEAST_SHARE = 0.4
# Hypotheses closer than this are not told apart.
TIE = 6.0
# People mostly choose multiples of 5.
_ROUND_QUALITY_BONUS = 3.0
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


def find_table(spectrum: Spectrum) -> TableFit | None:
    """The coarsest table that fits, if any does."""
    standard = find_standard(spectrum)
    if standard and not _contradicted(spectrum, standard.fit):
        return standard
    custom = _find_custom(spectrum, standard.fit.weights if standard else None)
    if custom and (not standard or custom.fit.evidence > standard.fit.evidence):
        return custom
    return standard


def find_standard(spectrum: Spectrum) -> TableFit | None:
    """The likeliest standard quality, if it is convincing."""
    totals = spectrum.lenient_evidence[np.arange(1, 64), _standard_luma()[:, 1:]].sum(axis=1)
    bonus = _ROUND_QUALITY_BONUS * (np.arange(1, 101) % 5 == 0)
    shortlist = [int(index) for index in np.argsort(-totals - bonus, kind="stable")[:_SHORTLIST]]
    # A quality far behind under the lenient weighing does not catch up under the strict one.
    shortlist = [index for index in shortlist if totals[index] >= totals.max() - abs(totals.max()) / 4 - 50]
    fits = {index: spectrum.fit(_standard_luma()[index]) for index in shortlist}
    best = max(fits, key=lambda index: fits[index].evidence + bonus[index])
    if not _convincing(spectrum, fits[best], _CONVINCING):
        return None
    ties = sorted(i + 1 for i, fit in fits.items() if i != best and fit.evidence > fits[best].evidence - TIE)
    return TableFit(fits[best], best + 1, ties=tuple(ties))


def confirm_table(spectrum: Spectrum, table: Ints) -> Fit | None:
    """The fit of a table that the user gave, unless it is unconvincing or another is clearly better."""
    fit = spectrum.fit(table)
    if not _convincing(spectrum, fit, _CONVINCING_GIVEN):
        return None
    rival = find_table(spectrum)
    return None if rival and rival.fit.evidence > fit.evidence + 2 * TIE else fit


def safe_steps(evidence: Floats) -> tuple[Ints, Flags]:
    """From (64, steps) evidence, a table and its undetermined entries.

    Each entry is the greatest common divisor of the steps that remain plausible, so its lattice holds
    the true one. That is 1 where a frequency is always zero.
    """
    best = evidence.max(axis=1, keepdims=True)
    plausible = evidence > best - TIE
    plausible[:, 0] = False
    plausible[best[:, 0] < _CONVINCING_STEP, :3] = True
    table = np.gcd.reduce(plausible * np.arange(evidence.shape[1]), axis=1)
    return table.astype(np.int32), plausible.sum(axis=1) > 1


def _convincing(spectrum: Spectrum, fit: Fit, least: float) -> bool:
    return fit.evidence >= least and fit.share >= _LEAST_SHARE and spectrum.breadth(fit) >= _BROAD


def _contradicted(spectrum: Spectrum, fit: Fit) -> bool:
    """Whether the blocks that follow a table ask for other steps at some frequencies."""
    evidence = spectrum.step_evidence(fit.weights)
    own = evidence[np.arange(64), fit.table]
    beaten = evidence.max(axis=1) > own + _CONTRADICTION
    # A step that divides a better one refutes no block, and a few such are traces of a still older past.
    divides = (evidence.argmax(axis=1) % fit.table == 0) & (own >= 0)
    return bool((beaten & ~divides).any() or beaten.sum() >= _LEAST_CONFIRMED_STEPS)


def _find_custom(spectrum: Spectrum, weights: Floats | None) -> TableFit | None:
    """Alternate between choosing the steps and weighing the blocks, which sets edited ones aside."""
    evidence = spectrum.lenient_evidence if weights is None else spectrum.step_evidence(weights)
    for _ in range(3):
        table, undetermined = safe_steps(evidence)
        if (~undetermined[1:]).sum() < _LEAST_CONFIRMED_STEPS / 2:
            return None
        fit = spectrum.fit(table)
        evidence = spectrum.step_evidence(fit.weights)
    confirmed = ~undetermined & (table > 1) & (spectrum.multiples_seen(fit) >= 2)
    cost = _CONVINCING + _CONVINCING_STEP * (~undetermined).sum()
    if confirmed[1:].sum() < _LEAST_CONFIRMED_STEPS or not _convincing(spectrum, fit, cost):
        return None
    return TableFit(fit, undetermined=undetermined)


@cache
def _standard_luma() -> Ints:
    return np.stack([standard_tables(quality, 1).ravel() for quality in range(1, 101)])
