"""One history, tried on a whole picture: the search, then the regions that contradict it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.protocol import Backend
from gpucompat.history.model import History
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, neighbours
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.cascade import near_miss
from gpucompat.search.chain import Peeled
from gpucompat.search.chroma import LEAST_MISFIT
from gpucompat.search.picture import PictureSolution, solve_picture
from gpucompat.search.tolerant import solve_tolerantly
from gpucompat.verdict.chances import Chances, simulated
from gpucompat.verdict.decision import LEAST_SUPPORT, MOST, Thresholds
from gpucompat.verdict.framing import Frame, frame, has_known_chroma
from gpucompat.verdict.objections import Objections, against_the_picture
from gpucompat.verdict.off_grid import OffGrid, sample_off_grid
from gpucompat.verdict.readings import read_chroma, read_luma
from gpucompat.verdict.scatter import beyond_classes
from gpucompat.verdict.segmentation import LARGEST_SCALE, BlockField, Segmentation, segment
from gpucompat.verdict.standing import Standing
from gpucompat.verdict.surveyor import Surveyor

# With more failing neighbours than this, a block lies inside an edit.
_RIM_NEIGHBOURS = 4
# Where the mean sight is under so many nats, regions are made of squares with so many blocks a side.
_SCALES = ((1, LARGEST_SCALE), (2.5, 2))


class ChromaRegions(NamedTuple):
    """Per luma block: as `Trial.strengths` and `Trial.unexplained`, and its coding unit's score."""

    strengths: Floats
    unexplained: Floats
    score: Floats


@dataclass(frozen=True, eq=False)
class Trial:
    history: History
    frame: Frame
    solved: PictureSolution
    surveyor: Surveyor
    luma: BlockField
    off_grid: OffGrid
    # How many histories have been tried on the picture, with this one.
    number: int = 1

    @property
    def thresholds(self) -> Thresholds:
        """Each block could start a region, in luma and in chroma."""
        return Thresholds.after(2 * self.number * int(self.luma.testable.sum()))

    @cached_property
    def status(self) -> Ints:
        status = self.solved.solution.status
        if not self.history.is_searched:
            status = np.where(self.luma.readings.off_lattice, Status.UNSOLVED, Status.COMPATIBLE).astype(
                np.uint8
            )
        return np.where(self.luma.testable, self.frame.as_map(status), np.uint8(Status.UNCHECKED))

    @cached_property
    def regions(self) -> Segmentation:
        """A region that an objection may explain is no stronger than the threshold of a finding."""
        regions = segment(self.field, self.prior, self.thresholds.review)
        if regions.strength <= self.thresholds.review:
            return regions
        tested = self.history, self.frame, self.solved, self.surveyor, self.field
        return Objections(*tested, self.prior, self.off_grid.problem, self.thresholds).applied_to(regions)

    @cached_property
    def prior(self) -> Chances:
        shifted = self.off_grid.readings
        return simulated(shifted.kind).with_edits(shifted[shifted.unclipped])

    @cached_property
    def field(self) -> BlockField:
        """The less an edited block says, the larger the squares that can pay for their boundary."""
        readings = self.luma.readings
        sight = self.off_grid.sight(self.prior)[readings.classes[readings.has_detail]]
        return replace(
            self.luma,
            scale=next((scale for most, scale in _SCALES if 0 < sight.sum() < most * len(sight)), 1),
        )

    @cached_property
    def sight(self) -> Floats:
        """In nats: the evidence that an edit of each block would leave."""
        return (
            self.frame.as_map(self.off_grid.sight(self.regions.chances)[self.luma.readings.classes])
            * self.luma.testable
        )

    @cached_property
    def chroma_regions(self) -> ChromaRegions | None:
        """An edit of colour alone leaves luma compatible, so it is a hypothesis of its own."""
        field = self.chroma(apart_from=self.regions.stronger_than(self.thresholds.review))
        if field is None or self.solved.chroma is None or self.solved.chroma_score is None:
            return None
        prior, limit = simulated(field.readings.kind), self.thresholds.finding
        # How well chroma can be estimated varies so much that only the picture's own best part tells.
        regions = segment(field, prior.adapted(field.calmest(), weight=1), self.thresholds.review)
        if regions.strength > self.thresholds.review:
            misfit = field.readings.unclipped & (self.solved.chroma_score > LEAST_MISFIT)
            # Upsampling ties each unit to its neighbours, so none is independent.
            standing = Standing(misfit, ~field.readings.unclipped, np.zeros_like(misfit))
            regions = against_the_picture(regions, field, prior, standing, limit)
        if regions.strength > limit:
            regions = regions.held(beyond_classes(regions, field) <= self.thresholds.review, limit)
        telling = field.readings.has_detail & field.readings.unclipped
        if np.isnan(self.solved.chroma_score).any():
            # Only the even sample speaks for the picture.
            telling &= self.solved.chroma.layout.sampled_units
        telling = telling.reshape(field.testable.shape) & field.counted
        support = ((regions.confirming(field) & telling).sum() + 1) / (telling.sum() + 1)
        if support < LEAST_SUPPORT:
            return None
        # Upsamplers differ far more than DCTs do, so only one that most of the picture bears out may accuse.
        # Nor may guessed steps.
        guessed = self.history.undetermined is not None and self.history.undetermined[1:].any()
        regions = regions.held(bool(support < MOST or guessed), limit)
        maps = (
            regions.strengths[regions.labels],
            regions.unexplained(),
            np.nan_to_num(self.solved.chroma_score),
        )
        return ChromaRegions(*(self.frame.as_map(self.solved.chroma.layout.per_block(each)) for each in maps))

    @cached_property
    def strengths(self) -> Floats:
        """Of each block's region."""
        chroma = self.chroma_regions
        return self._joined(self.regions.strengths.take(self.regions.labels), chroma and chroma.strengths)

    @cached_property
    def unexplained(self) -> Floats:
        """The same, but 0 where an objection explains it."""
        return self._joined(
            self.regions.unexplained(), self.chroma_regions and self.chroma_regions.unexplained
        )

    def _joined(self, luma: Floats, chroma: Floats | None) -> Floats:
        """A finding makes weak regions likelier, but only those of its own kind."""
        if chroma is not None and not chroma.max() <= self.thresholds.finding < self.regions.strength:
            luma = np.maximum(luma, chroma)
        return np.where(self.luma.testable, luma, 0)

    def shows_in_larger_squares(self) -> bool:
        """The squares suit the mean block, so an edit in a smoother part may not pay for its boundary."""
        if self.field.scale == LARGEST_SCALE:
            return False
        # Clipped blocks fail together without an edit.
        unclipped = self.field.testable & self.frame.as_map(self.field.readings.unclipped)
        coarser = replace(self.field, testable=unclipped, scale=2 * self.field.scale)
        return segment(coarser, self.prior, self.thresholds.review).strength > self.thresholds.finding

    def within(self, blocks: Flags) -> "Trial":
        """The same search, with the other blocks left unchecked."""
        return replace(self, luma=replace(self.luma, testable=self.luma.testable & blocks))

    def chroma(self, apart_from: Flags) -> BlockField | None:
        """The coding units of subsampled chroma, away from these luma blocks. None if it is not known."""
        planes, score, clipped = self.solved.chroma, self.solved.chroma_score, self.solved.chroma_clipped
        if planes is None or score is None or clipped is None or not has_known_chroma(self.history):
            return None
        if self.solved.links[0].problem.plan.drift:
            # The estimate leaves the drift out, so it misfits in whole areas of one colour.
            return None
        layout = planes.layout
        # Upsampling ties a unit to its neighbours, and at the border to samples that are gone.
        unusable = layout.units_holding(apart_from | ~self.luma.testable).reshape(layout.units)
        testable = ~grown(np.pad(unusable, 1, constant_values=True))[1:-1, 1:-1]
        coefficients = planes.coefficients
        detail = np.count_nonzero(coefficients[:, :, 1:], axis=(1, 2))
        digests = (
            coefficients.reshape(*layout.units, -1).view(np.uint64)
            @ np.arange(1, 64, 2, dtype=np.uint64) ** 7
        )
        readings = read_chroma(self.history, score, clipped, detail)
        return BlockField.of(readings, testable & ~np.isnan(score).reshape(layout.units), digests)


def run_trial(
    backend: Backend, observation: Observation, history: History, options: Options, number: int = 1
) -> Trial:
    framed = frame(observation, history)
    surveyor = Surveyor(backend, observation, history, framed.test)
    solved = solve_frame(backend, framed, history, options)
    survey = surveyor.survey(solved.links[0].problem)
    readings = read_luma(history, survey, solved.solution)
    field = BlockField.of(readings, framed.testable, framed.as_map(survey.digests))
    return Trial(
        history,
        framed,
        solved,
        surveyor,
        field,
        sample_off_grid(backend, history, framed, surveyor, readings),
        number,
    )


def solve_frame(backend: Backend, framed: Frame, history: History, options: Options) -> PictureSolution:
    budget = budget_for(options.search, options.max_iter, options.thorough)
    if not history.exact:
        return solve_tolerantly(
            backend, framed.picture, budget if history.is_searched else replace(budget, declipping=())
        )
    return solve_picture(backend, framed.picture, budget, partial(_deserving, framed, options.thorough))


def _deserving(framed: Frame, thorough: bool, peeled: Peeled) -> Ints:
    """The unsolved blocks that could move a mask: near failures, but not deep among them."""
    status, score = framed.as_map(peeled.solution.status), framed.as_map(peeled.solution.score)
    unsolved = framed.testable & (status == Status.UNSOLVED)
    if thorough:
        return np.flatnonzero(unsolved)
    failing = (status == Status.INCOMPATIBLE) | (unsolved & (score > near_miss(peeled.problem.plan)))
    return np.flatnonzero(unsolved & grown(failing) & (neighbours(failing) <= _RIM_NEIGHBOURS))
