"""What the search knows about each block."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.backends import calls
from gpucompat.backends.plan import UNIT, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.names import COMPATIBLE, UNSOLVED

_MAPS = ("status", "costs", "unclipped", "skipped")


@dataclass(frozen=True, eq=False)
class Solution:
    """One entry per block. The stages update it in place. The points stay in the back end."""

    # (n, channels, 64): antecedents where compatible, else the best that the search met.
    points: Rows
    status: Bytes
    # The squared distance from the candidate to the observation, in UNITs; 0 where compatible.
    costs: Ints
    # Where not compatible: clipping is ruled out, so the cost is the least there is.
    unclipped: Flags
    # Where unsolved: the budget ran out before the block had its turn, so its cost says nothing.
    skipped: Flags

    @classmethod
    def screened(cls, backend: Backend, problem: Problem, points: Rows | None = None) -> "Solution":
        return cls(*calls.screen(backend, problem, points), np.zeros(len(problem), np.bool_))

    @property
    def candidates(self) -> Ints:
        """The points on the host, for reading only."""
        return self.points.array()

    @property
    def score(self) -> Floats:
        """The distance in grey levels."""
        squares = self.costs.astype(np.float32)
        return np.multiply(np.sqrt(squares, out=squares), 1 / UNIT, out=squares)

    def exceeds(self, score: float) -> Flags:
        """Whether each block's score is above this one, without a square root for each."""
        return self.costs > int(min((UNIT * score) ** 2, calls.OUTSIDE))

    def unsolved(self) -> Ints:
        return np.flatnonzero(self.status == UNSOLVED)

    def take(self, blocks: Ints) -> "Solution":
        """A part with its own maps, which shares these blocks' points."""
        return Solution(self.points.take(blocks), *(getattr(self, name).take(blocks) for name in _MAPS))

    def put(self, blocks: Ints, part: "Solution") -> None:
        """Take the maps of a part whose points are these blocks' already."""
        for name in _MAPS:
            getattr(self, name)[blocks] = getattr(part, name)

    def accept(self, blocks: Ints, antecedents: Rows | None = None) -> None:
        """Without `antecedents`, the blocks' points are."""
        if antecedents is not None:
            self.points.take(blocks).assign(antecedents)
        self.status[blocks] = COMPATIBLE
        self.costs[blocks] = 0

    def improve(self, blocks: Ints, costs: Ints) -> None:
        """Take the result of a search that has moved these blocks' points."""
        self.costs[blocks] = np.minimum(self.costs[blocks], costs)
        self.status[blocks[costs == 0]] = COMPATIBLE
