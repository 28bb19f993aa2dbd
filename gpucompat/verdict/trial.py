"""One history, tried on a whole picture: the search, then the regions that contradict it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends import calls
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.model import History
from gpucompat.history.spectrum import ROUNDING_NOISE
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, neighbours
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.picture import PictureSolution, solve_picture
from gpucompat.search.cascade import near_miss
from gpucompat.search.chain import Peeled
from gpucompat.search.tolerant import solve_tolerantly
from gpucompat.verdict.framing import Frame, frame, has_known_chroma
from gpucompat.verdict.readings import read_chroma, read_luma
from gpucompat.verdict.segmentation import BlockField, Segmentation, segment

# A later compression moves a clipped sample up to about this far from 0 or 255.
_MARGIN = 3
# With more failing neighbours than this, a block lies inside an edit.
_RIM_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Trial:
    history: History
    frame: Frame
    solved: PictureSolution
    luma: BlockField

    @cached_property
    def regions(self) -> Segmentation:
        return segment(self.luma)

    @cached_property
    def status(self) -> Ints:
        return np.where(
            self.luma.testable, self.frame.as_map(self.solved.solution.status), np.uint8(Status.UNCHECKED)
        )

    def within(self, blocks: Flags) -> "Trial":
        """The same search, with the other blocks left unchecked."""
        return replace(self, luma=replace(self.luma, testable=self.luma.testable & blocks))

    def chroma(self, apart_from: Flags) -> BlockField | None:
        """The coding units of subsampled chroma, away from these luma blocks. None if it is not known."""
        planes, score, clipped = self.solved.chroma, self.solved.chroma_score, self.solved.chroma_clipped
        if planes is None or score is None or clipped is None or not has_known_chroma(self.history):
            return None
        layout = planes.layout
        # Upsampling ties a unit to its neighbours, and at the border to samples that are gone.
        unusable = np.pad(
            layout.units_holding(apart_from | ~self.luma.testable).reshape(layout.units),
            1,
            constant_values=True,
        )
        testable = ~grown(unusable)[1:-1, 1:-1] & ~np.isnan(score).reshape(layout.units)
        detail = np.count_nonzero(planes.coefficients[:, :, 1:], axis=(1, 2))
        digests = planes.coefficients.reshape(*layout.units, -1) @ np.arange(1.0, 129) ** 0.5
        return BlockField.of(read_chroma(self.history, score, clipped, detail), testable, digests)


def run_trial(backend: Backend, observation: Observation, history: History, options: Options) -> Trial:
    framed = frame(observation, history)
    solved = solve_frame(backend, framed, history, options)
    surveyed = survey(backend, history, solved.links[0].problem)
    readings = read_luma(history, surveyed, solved.solution)
    return Trial(
        history, framed, solved, BlockField.of(readings, framed.testable, framed.as_map(surveyed.digests))
    )


def survey(backend: Backend, history: History, problem: Problem) -> calls.Survey:
    test = lattice_test(history)
    return calls.survey(backend, problem, _MARGIN * (history.case != "D"), test.bin_widths, test.table)


def lattice_test(history: History) -> LatticeTest:
    first, second, *_ = (*(each.tables[0].ravel() for each in history.compressions), None)
    if second is None or history.case == "E":
        return LatticeTest(first, second)
    # Steps of 1 are not recovered reliably, which adds a second rounding error.
    return LatticeTest(first, second, np.where(second == 1, 1.5, 1) * ROUNDING_NOISE)


def solve_frame(backend: Backend, framed: Frame, history: History, options: Options) -> PictureSolution:
    budget = budget_for(options.search, options.max_iter, options.thorough)
    if not history.exact:
        return solve_tolerantly(backend, framed.picture, budget)
    return solve_picture(backend, framed.picture, budget, partial(_deserving, framed, options.thorough))


def _deserving(framed: Frame, thorough: bool, peeled: Peeled) -> Ints:
    """The unsolved blocks that could move a mask: near failures, but not deep among them."""
    status, score = framed.as_map(peeled.solution.status), framed.as_map(peeled.solution.score)
    unsolved = framed.testable & (status == Status.UNSOLVED)
    if thorough:
        return np.flatnonzero(unsolved)
    failing = (status == Status.INCOMPATIBLE) | (unsolved & (score > near_miss(peeled.problem.plan)))
    return np.flatnonzero(unsolved & grown(failing) & (neighbours(failing) <= _RIM_NEIGHBOURS))
