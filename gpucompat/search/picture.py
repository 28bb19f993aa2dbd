"""Solves every block of a picture: jointly where chroma has full resolution, else luma beside its chroma."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Planar, Rows
from gpucompat.backends.row_calls import join_rows
from gpucompat.jpeg.compression import Compression
from gpucompat.names import INCOMPATIBLE, UNSOLVED
from gpucompat.neighbourhood import dilate, neighbours
from gpucompat.search.beside import excuse_wrong_chroma, follow_first_chroma, solve_beside
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import near_miss, persist
from gpucompat.search.chain import Peeled, conclude, pairs_of
from gpucompat.search.chroma import ChromaEstimate, ChromaPlanes
from gpucompat.search.solution import Solution
from gpucompat.search.sparse import solve_with_unknown_steps

# With more failing neighbours than this, a block lies inside an edit.
_RIM_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Picture:
    """What is observed, block by block in row order, and the compressions that it is tested against.

    `blocks` is (n, channels, 64): pixels if `decoded`, else coefficients. If colour is not solved jointly,
    coefficients have luma alone there and the two channels of `chroma` beside it.
    """

    blocks: Ints | Planar
    chroma: Planar | None
    height: int
    width: int
    compressions: tuple[Compression, ...]
    decoded: bool
    joint: bool
    # False when the codecs are not known exactly, so that nothing may be refuted.
    proves: bool = True
    # (channels, 64): entries of the first tables that stand for any of their multiples.
    unknown_steps: Flags | None = None

    def layout(self, compression: Compression) -> Layout:
        return Layout(compression, self.height, self.width)

    def stored_chroma(self, backend: Backend) -> ChromaPlanes:
        assert self.chroma is not None
        layout = self.layout(self.compressions[-1])
        return ChromaPlanes(backend, layout, join_rows(backend, *self.chroma.channels))

    def rows(self) -> Rows | Planar:
        """The blocks as kernels take them, which is no copy if pixels are uint8."""
        if isinstance(self.blocks, Planar):
            return self.blocks
        return Rows.of(self.blocks, np.uint8 if self.decoded else np.int16)


@dataclass(frozen=True, eq=False)
class PictureSolution:
    solution: Solution
    # Each compression's own problem and solution, last first.
    links: Sequence[Peeled] = ()
    # The first compression's, if it was estimated beside luma.
    chroma: ChromaPlanes | None = None
    # Per MCU, in grey levels, or NaN if it was not looked at; None if later subsampling has lost the chroma.
    chroma_score: Floats | None = None
    # The MCUs where a pixel clips, so that a high score may only mean a stalled estimate.
    chroma_clipped: Flags | None = None


# Given the solution so far, the unsolved blocks that deserve the long budgets.
Deserving = Callable[[Peeled], Ints]


def near_failures(testable: Flags, thorough: bool, peeled: Peeled) -> Ints:
    """The unsolved blocks of this map that could move a mask: near failures, but not deep among them."""
    status = peeled.solution.status.reshape(testable.shape)
    unsolved = testable & (status == UNSOLVED)
    if thorough:
        return np.flatnonzero(unsolved)
    far = peeled.solution.exceeds(near_miss(peeled.problem.plan)).reshape(testable.shape)
    failing = (status == INCOMPATIBLE) | (unsolved & far)
    return np.flatnonzero(unsolved & dilate(failing) & (neighbours(failing) <= _RIM_NEIGHBOURS))


def solve_picture(
    backend: Backend, picture: Picture, budget: Budget, deserving: Deserving
) -> PictureSolution:
    """Solve each compression of the picture's history, last first, and join the links into one solution.

    After each link, `deserving` chooses the unsolved blocks that get the long budgets.
    """
    chain: list[Peeled] = []
    estimates: list[ChromaEstimate] = []
    observed = picture.rows()
    pairs = pairs_of(picture.compressions, picture.decoded)
    for first, last in pairs:
        unknown = picture.unknown_steps if len(chain) + 1 == len(pairs) else None
        if picture.joint or first.channels == 1:
            plan = Plan(first, last, Link.JOINT if picture.joint else Link.GREY, picture.proves)
            problem = Problem(plan, observed)
            chain.append(Peeled(problem, solve_with_unknown_steps(backend, problem, budget, unknown)))
        else:
            source = estimates[-1].planes if estimates else _observed_chroma(backend, picture, observed)
            estimates.append(ChromaEstimate(backend, picture.layout(first), source))
            proves = picture.proves and all(estimate.recoverable for estimate in estimates)
            plan = Plan(first, last, Link.SIDE, proves)
            whole = picture.decoded or len(pairs) > 1 or len(observed) <= budget.whole_chroma_blocks
            chain.append(solve_beside(backend, plan, observed, estimates[-1], budget, unknown, whole))
        peeled = chain[-1]
        persist(backend, peeled.problem, peeled.solution, deserving(peeled), budget)
        observed = peeled.solution.points
    if not estimates:
        return PictureSolution(conclude(backend, chain, budget), chain)
    if picture.decoded:
        excuse_wrong_chroma(backend, chain[0], budget)
    if len(chain) > 1:
        follow_first_chroma(backend, chain, estimates[-1].planes)
    recoverable = all(estimate.recoverable for estimate in estimates)
    score = estimates[-1].score if recoverable else None
    return PictureSolution(
        conclude(backend, chain, budget), chain, estimates[-1].planes, score, estimates[-1].clipped
    )


def _observed_chroma(backend: Backend, picture: Picture, observed: Rows | Planar) -> Rows | ChromaPlanes:
    if picture.chroma is None:
        assert isinstance(observed, Rows)
        return observed
    return picture.stored_chroma(backend)
