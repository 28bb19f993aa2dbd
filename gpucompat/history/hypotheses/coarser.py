"""A last compression that is coarser than the first, at all frequencies or only at some."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history.hypotheses.base import WORTH_A_TEST, Estimation, Hypothesis, statistical_history
from gpucompat.history.model import History
from gpucompat.history.tables.double_quantisation import LOW_FREQUENCIES, magnitude_histograms, step_evidence
from gpucompat.history.tables.luma import GridSample
from gpucompat.jpeg.tables import standard_luma
from gpucompat.observation import JpegObservation

# In nats: for the artefacts of a whole standard table, and of one step alone.
_CONVINCING_TABLE, _CONVINCING_ARTEFACT = 40.0, 10.0
# A table is not the right one if it has less than this share of the evidence for the best steps.
_EXPLAINED = 0.7
# A table is read step by step from up to so many blocks, if the picture has the fewest.
_FEWEST_BLOCKS, _MOST_BLOCKS_READ = 5000, 60_000
# Steps that are read alone need more evidence each, and there must be several.
_CONVINCING_FREE_STEP, _LEAST_FREE_STEPS = 20.0, 3
# Cameras' steps are so fine that they leave nothing behind a coarser mean step at the low frequencies.
_COARSEST_EXPORT = 8
# Higher frequencies fill so few bins that a bend in the histogram can pass for a step.
_WIDE_HISTOGRAMS = np.add.outer(np.arange(8), np.arange(8)).ravel() <= 6


class Coarser(Hypothesis):
    """Reads the first table from the double-quantisation artefacts in the file's histograms.

    A large picture, such as a camera's, gives its table step by step. A small one can only confirm a
    standard table.
    """

    name = "coarser"

    def find(self, estimation: Estimation) -> History | None:
        observation, plain = estimation.observation, estimation.plain
        if not isinstance(observation, JpegObservation) or not (
            estimation.nothing_shows or (plain and _is_faint(plain))
        ):
            return None
        # A few coarse steps may have passed for a whole table that is otherwise wrong.
        table = (
            plain.compressions[0].tables[0].ravel()
            if plain
            else _standard_table(estimation.sampled, estimation.table)
        )
        if (
            estimation.table is None
            and (free := _free_steps(observation, estimation.sampled, table)) is not None
        ):
            return statistical_history(observation, free, free == 1, (0, 0), self.name)
        return (
            None
            if plain or table is None
            else statistical_history(observation, table, None, (0, 0), self.name)
        )

    def sentence(self, history: History) -> str:
        return "The second compression is the stronger, and has left only a faint trace of the first."


def _is_faint(history: History) -> bool:
    """Whether no codec bears a history out, and most of its low steps are no coarser than the later ones."""
    first, later = (each.tables[0].ravel()[LOW_FREQUENCIES] for each in history.compressions)
    return not history.exact and bool((first > later).mean() < 0.5)


def _standard_table(sampled: GridSample, given: Ints | None) -> Ints | None:
    later = sampled.histograms.last
    assert later is not None
    counts = magnitude_histograms(np.rint(sampled.sample.coefficients / later.astype(np.float32)))
    evidence = _with_gaps(step_evidence(counts, later).steps, sampled, later)
    # Those of a turned picture are left out: a camera's table is often as like one of them.
    tables = standard_luma()[:100] if given is None else given[None]
    totals = evidence[np.arange(64), np.minimum(tables, 255)].sum(axis=1)
    best = evidence.max(axis=1)
    clear = best > _CONVINCING_ARTEFACT
    if not sampled.is_largest and (clear.sum() > 1 or totals.max() > WORTH_A_TEST):
        return _standard_table(sampled.larger, given)
    return (
        tables[totals.argmax()]
        if totals.max() > max(_CONVINCING_TABLE, _EXPLAINED * best[clear].sum())
        else None
    )


def _free_steps(observation: JpegObservation, sampled: GridSample, candidate: Ints | None) -> Ints | None:
    """The steps that show, and 1 for the others. None if too few do, or `candidate` explains them."""
    stored, later = observation.planes[0].reshape(-1, 64), observation.compression.tables[0].ravel()
    if len(stored) < _FEWEST_BLOCKS or later[LOW_FREQUENCIES].mean() > _COARSEST_EXPORT:
        return None
    stride = len(stored) // _MOST_BLOCKS_READ + 1
    # A magnitude of 1 alone shows no pattern.
    frequencies = 1 + np.flatnonzero(
        magnitude_histograms(stored, len(stored) // 1000)[1:, 3:].sum(axis=1) > 1
    )
    if len(frequencies) < _LEAST_FREE_STEPS:
        return None
    evidence, ceiling = step_evidence(magnitude_histograms(stored, stride), later, frequencies)
    # A step that divides the later one leaves no artefact. One that explains little is a misfit of the curve.
    evidence *= later[:, None] % np.maximum(np.arange(256), 1) > 0
    evidence[evidence.max(axis=1) < ceiling / 2] = 0
    if candidate is None and (evidence.max(axis=1) > _CONVINCING_FREE_STEP).sum() < _LEAST_FREE_STEPS:
        return None
    gaps = _with_gaps(np.zeros_like(evidence), sampled.larger, later)
    has_gaps = gaps.max(axis=1, keepdims=True) > _CONVINCING_FREE_STEP
    evidence = np.where(has_gaps, gaps, evidence)
    best = evidence.max(axis=1)
    clear = best > _CONVINCING_FREE_STEP
    if (clear & _WIDE_HISTOGRAMS).sum() < _LEAST_FREE_STEPS:
        return None
    if candidate is not None:
        explained = evidence[np.arange(64), np.minimum(candidate, 255)] > _EXPLAINED * best
        # An entry of 1 claims nothing.
        if (explained | has_gaps[:, 0] & (candidate == 1))[clear].mean() > _EXPLAINED:
            return None
    return np.where(clear, evidence.argmax(axis=1), 1).astype(np.int32)


def _with_gaps(evidence: Floats, sampled: GridSample, later: Ints) -> Floats:
    """`evidence`, but for steps coarser than the later one: those get the clearer evidence of empty bins."""
    coarser = (np.arange(256) > later[:, None]) & (np.arange(64) > 0)[:, None]
    return np.where(coarser, sampled.histograms.lenient_evidence, evidence)
