"""Sorts block results by how strongly they speak against the history."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.forensics.history import History
from gpucompat.names import Status
from gpucompat.search.solution import Solution

# Scores, in grey levels, that the search leaves on hardly any untouched block.
CLIPPED_LIMIT = 6.0
_UNCLIPPED_LIMIT = 2.0


@dataclass(frozen=True, eq=False)
class Suspicion:
    """Flags and scores per block, in any one shape. Blocks that cannot be tested have no flag set."""

    compatible: Flags
    proved: Flags
    # Unsolved, after their turn in the search.
    doubtful: Flags
    # Doubtful, and too far from any antecedent for rounding or clipping to explain.
    suspected: Flags
    unclipped: Flags
    score: Floats

    @property
    def failing(self) -> Flags:
        return self.proved | self.suspected


def weigh(solution: Solution, history: History, testable: Flags) -> Suspicion:
    """`testable` gives the shape."""
    status, score = solution.status.reshape(testable.shape), solution.score.reshape(testable.shape)
    unclipped, skipped = (flags.reshape(testable.shape) for flags in (solution.unclipped, solution.skipped))
    doubtful = testable & (status == Status.UNSOLVED) & ~skipped
    suspected = doubtful
    if history.exact:
        # A lone decoding's score is mostly its own rounding noise, and ifast's always is.
        variants = {variant for each in history.compressions for variant in (each.fdct, each.idct)}
        unclipped = unclipped & ("ifast" not in variants)
        limit = CLIPPED_LIMIT if len(history.compressions) == 1 else _UNCLIPPED_LIMIT
        suspected = doubtful & (score > np.where(unclipped, limit, CLIPPED_LIMIT))
    compatible, proved = (testable & (status == value) for value in (Status.COMPATIBLE, Status.INCOMPATIBLE))
    return Suspicion(compatible, proved, doubtful, suspected, unclipped, score)
