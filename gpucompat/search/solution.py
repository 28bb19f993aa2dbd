"""What the search knows about each block."""

from dataclasses import dataclass, fields

import numpy as np

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.backends.plan import UNIT
from gpucompat.names import Status


@dataclass(frozen=True, eq=False)
class Solution:
    """One entry per block. The stages update the arrays in place."""

    # (n, channels, 64): antecedents where compatible, else the best that the search met.
    candidates: Ints
    status: Bytes
    # The squared distance from the candidate to the observation, in UNITs; 0 where compatible.
    costs: Ints
    # Where not compatible: clipping is ruled out, so the cost is the least there is.
    unclipped: Flags
    # Where unsolved: the budget ran out before the block had its turn, so its cost says nothing.
    skipped: Flags

    @property
    def score(self) -> Floats:
        """The distance in grey levels."""
        return np.sqrt(self.costs, dtype=np.float32) / UNIT

    def unsolved(self) -> Ints:
        return np.flatnonzero(self.status == Status.UNSOLVED)

    def take(self, blocks: Ints) -> "Solution":
        return Solution(*(getattr(self, field.name).take(blocks, axis=0) for field in fields(self)))

    def put(self, blocks: Ints, part: "Solution") -> None:
        for field in fields(self):
            getattr(self, field.name)[blocks] = getattr(part, field.name)

    def accept(self, blocks: Ints, antecedents: Ints) -> None:
        self.candidates[blocks] = antecedents
        self.status[blocks] = Status.COMPATIBLE
        self.costs[blocks] = 0

    def improve(self, blocks: Ints, candidates: Ints, costs: Ints) -> None:
        """Take the result of a search that started from these blocks' candidates."""
        self.candidates[blocks] = candidates
        self.costs[blocks] = np.minimum(self.costs[blocks], costs)
        self.status[blocks[costs == 0]] = Status.COMPATIBLE
