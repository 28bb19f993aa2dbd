"""One history, tested on every block: by the exact search or by the tolerant test. Nothing is trained."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends import calls
from gpucompat.backends.feature_calls import PER_NAT
from gpucompat.backends.protocol import Backend
from gpucompat.history.block_fit import CLEAR_FIT, Column, clipping_margin
from gpucompat.history.inset import Inset, find_inset
from gpucompat.history.model import History
from gpucompat.history.tables.double_quantisation import block_evidence
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNCHECKED, UNSOLVED
from gpucompat.neighbourhood import dilate
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.chroma import LEAST_MISFIT
from gpucompat.search.picture import PictureSolution, near_failures, solve_picture
from gpucompat.search.tolerant import ALLOWANCE, solve_tolerantly
from gpucompat.verdict.framing import Frame, frame, has_known_chroma


@dataclass(frozen=True, eq=False)
class BlockTest:
    """The properties are maps of the frame's blocks."""

    history: History
    frame: Frame
    solved: PictureSolution
    survey: calls.Survey
    # Whether this replaces an exact test that reproduced most blocks, but refuted scattered ones.
    nearly_exact: bool = False

    def sums(self, column: Column) -> Ints:
        return self.frame.as_map(self.survey.sums.array()[:, column])

    @cached_property
    def double_quantisation(self) -> Floats:
        """Log likelihood ratio for the history, at frequencies whose first step is finer than the later."""
        return self.frame.as_map(block_evidence(self.frame.lattice_test, self.solved.links[0].problem))

    @cached_property
    def has_detail(self) -> Flags:
        return self.frame.testable & (self.sums(Column.INFORMATION) > 0)

    @cached_property
    def unclipped(self) -> Flags:
        return self.frame.as_map(self.survey.clipping.array() == 0)

    @cached_property
    def on_lattice(self) -> Flags:
        """Whether the coefficients keep to the lattice, and are enough for that to be no accident."""
        return self.sums(Column.UNDISTURBED) > CLEAR_FIT

    @cached_property
    def off_lattice(self) -> Flags:
        """Whether the log likelihood ratio for the lattice is under -1 nat at all three noise levels."""
        disturbed = np.maximum(self.sums(Column.DISTURBED), self.sums(Column.MUCH_DISTURBED))
        return np.maximum(self.sums(Column.UNDISTURBED), disturbed) < -PER_NAT

    @cached_property
    def equal_to_next(self) -> tuple[Flags, Flags]:
        """Whether a block has the luma of the one below it, and of the one to its right."""
        digests = self.frame.as_map(self.survey.digests.array())
        return digests[:-1] == digests[1:], digests[:, :-1] == digests[:, 1:]

    @cached_property
    def inset(self) -> Inset | None:
        """The picture inside the file, if graphics that do not follow the history lie around it."""
        solution, as_map = self.solved.solution, self.frame.as_map
        fits, fails = self.on_lattice, self.off_lattice
        if self.history.is_searched:
            found = as_map(solution.status == COMPATIBLE)
            fails = fails & ~found | as_map((solution.status == INCOMPATIBLE) | solution.exceeds(ALLOWANCE))
        if self.history.exact:
            # Among failures, a clipped block may have an antecedent by chance.
            fits = fits | found & (self.sums(Column.INFORMATION) > CLEAR_FIT) & ~dilate(fails)
        return find_inset(fits & ~fails & self.frame.testable, fails & self.frame.testable, self._samples)

    @cached_property
    def tested(self) -> Flags:
        return self.frame.testable & self.inset.blocks if self.inset else self.frame.testable

    @cached_property
    def status(self) -> Ints:
        status = self.frame.as_map(self.solved.solution.status)
        if not self.history.is_searched:
            status = np.where(self.off_lattice, np.uint8(UNSOLVED), np.uint8(COMPATIBLE))
        return np.where(self.tested, status, np.uint8(UNCHECKED))

    @property
    def refuted(self) -> Flags:
        return self.status == INCOMPATIBLE

    @cached_property
    def confirming(self) -> Flags:
        """The textured blocks with an antecedent, or with a positive log likelihood ratio for the lattice."""
        fits = (self.sums(Column.UNDISTURBED) > 0) | (self.sums(Column.MUCH_DISTURBED) > 0)
        return self.tested & self.has_detail & (fits | self.history.exact & (self.status == COMPATIBLE))

    @cached_property
    def mcu_scores(self) -> Floats | None:
        """In grey levels, how far each MCU's subsampled chroma lies from the history.

        NaN for an MCU that was not tested, and None if none was.
        """
        solved = self.solved
        # The estimate of chroma leaves a decoder's colour drift out, so it would misfit in whole areas.
        usable = has_known_chroma(self.history) and not solved.links[0].problem.plan.drift
        return solved.chroma_score if usable and solved.chroma is not None else None

    @cached_property
    def colour_scores(self) -> Floats:
        """For each block, the `mcu_scores` entry of its MCU."""
        if self.mcu_scores is None or self.solved.chroma is None:
            return np.zeros(self.tested.shape, np.float32)
        return self.frame.as_map(self.solved.chroma.layout.per_block(self.mcu_scores)) * self.tested

    @cached_property
    def colour_misfits(self) -> Flags:
        return self.colour_scores > LEAST_MISFIT

    def _samples(self, numbers: Ints) -> Ints:
        """(..., channels, 8, 8): luma, and what there is of colour."""
        luma, problem = (
            self.frame.luma(numbers)[..., None, :, :],
            self.solved.links[0].problem.take(numbers.ravel()),
        )
        colour = problem.observed if problem.plan.sees_pixels else problem.side
        return (
            luma if colour is None else np.concatenate([luma, colour.reshape(*numbers.shape, -1, 8, 8)], -3)
        )


def run_block_test(
    backend: Backend, observation: Observation, history: History, options: Options
) -> BlockTest:
    framed = frame(observation, history)
    solved, test = solve_frame(backend, framed, history, options), framed.lattice_test
    survey = calls.survey(
        backend, solved.links[0].problem, clipping_margin(history), test.bin_widths, test.table
    )
    return BlockTest(history, framed, solved, survey)


def solve_frame(backend: Backend, framed: Frame, history: History, options: Options) -> PictureSolution:
    budget = budget_for(options.search, options.max_iter, options.thorough)
    if history.exact:
        return solve_picture(
            backend, framed.picture, budget, partial(near_failures, framed.testable, options.thorough)
        )
    return solve_tolerantly(
        backend, framed.picture, budget if history.is_searched else replace(budget, declipping=())
    )
