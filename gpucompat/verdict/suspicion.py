"""Sorts block results by how strongly they speak against the history."""

from dataclasses import dataclass, replace

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.history.model import History
from gpucompat.names import Status
from gpucompat.search.solution import Solution

# Scores, in grey levels, that the search leaves on hardly any untouched block.
_CLIPPED_LIMIT = 6.0
_UNCLIPPED_LIMIT = 2.0
_AMBIGUOUS_LIMIT = 2.8
_FEW_ONES = 0.2
# With no finer step than this, unclipped pixels seldom have two antecedents.
_UNAMBIGUOUS_STEP = 3
# The more clipped blocks the search leaves at middling scores, the further its worst ones stray.
_MIDDLING = (2.0, 4.0)
_USUAL_MIDDLING, _RISE_PER_DECADE = 30, 3.0


@dataclass(frozen=True, eq=False)
class Suspicion:
    """Flags and scores per block, in any one shape. Blocks that cannot be tested have no flag set."""

    compatible: Flags
    proved: Flags
    unsolved: Flags
    # Unsolved, after their turn in the search.
    doubtful: Flags
    # Doubtful, and too far from any antecedent for rounding or clipping to explain.
    suspected: Flags
    unclipped: Flags
    score: Floats
    # Unclipped, and further from the lattice than rounding explains, whatever the status.
    distant: Flags

    @property
    def failing(self) -> Flags:
        return self.proved | self.suspected


def weigh(solution: Solution, history: History, testable: Flags, inner: Solution | None = None) -> Suspicion:
    """`testable` gives the shape. For F, `inner` is the first compression's own solution."""
    status, score = solution.status.reshape(testable.shape), solution.score.reshape(testable.shape)
    unclipped, skipped = (flags.reshape(testable.shape) for flags in (solution.unclipped, solution.skipped))
    unsolved = testable & (status == Status.UNSOLVED)
    suspected = doubtful = unsolved & ~skipped
    limit = _unclipped_limit(history)
    if history.exact:
        # Under ifast, a score is mostly rounding noise.
        variants = {variant for each in history.compressions for variant in (each.fdct, each.idct)}
        unclipped = unclipped & ("ifast" not in variants)
        suspected = doubtful & (
            score > np.where(unclipped, limit, _clipped_limit(score[doubtful & ~unclipped]))
        )
        if inner is not None and history.compressions[-1].tables.min() >= _UNAMBIGUOUS_STEP:
            # No proof, since the pixels may have another second-stage antecedent.
            suspected |= doubtful & unclipped & (inner.status == Status.INCOMPATIBLE).reshape(testable.shape)
    compatible, proved = (testable & (status == value) for value in (Status.COMPATIBLE, Status.INCOMPATIBLE))
    return Suspicion(
        compatible, proved, unsolved, doubtful, suspected, unclipped, score, unclipped & (score > limit)
    )


def accusable(suspicion: Suspicion, history: History) -> Suspicion:
    """The tolerant test has luma alone, which cannot undo what clipping did between two compressions."""
    if history.exact or len(history.compressions) == 1:
        return suspicion
    return replace(suspicion, suspected=suspicion.suspected & suspicion.unclipped)


def _unclipped_limit(history: History) -> float:
    """The second table's box absorbs the rounding noise, except where its steps are 1."""
    if len(history.compressions) == 1:
        return _CLIPPED_LIMIT
    exposed = float((history.compressions[1].tables == 1).mean(axis=(1, 2)).max())
    limit = _UNCLIPPED_LIMIT + (_CLIPPED_LIMIT - _UNCLIPPED_LIMIT) * max(0, exposed - _FEW_ONES)
    # Such steps also give pixels several second-stage antecedents, of which the search may pick a wrong one.
    return max(limit, _AMBIGUOUS_LIMIT) if history.decoded and exposed else limit


def _clipped_limit(scores: Floats) -> float:
    middling = np.count_nonzero((scores > _MIDDLING[0]) & (scores <= _MIDDLING[1]))
    return _CLIPPED_LIMIT + _RISE_PER_DECADE * float(np.log10(1 + middling / _USUAL_MIDDLING))
