"""Blocks are not independent: whatever spoils one without an edit spoils its neighbours too.

So a region is held against the other causes that fail whole areas, and is a finding only if it outlasts them.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.plan import Problem
from gpucompat.history.model import History
from gpucompat.neighbourhood import spread_out
from gpucompat.search.picture import PictureSolution
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.chances import Chances
from gpucompat.verdict.decision import MOST, Thresholds
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.lean import Leans
from gpucompat.verdict.readings import Readings
from gpucompat.verdict.scatter import beyond_classes, beyond_contrasts, beyond_tones
from gpucompat.verdict.segmentation import (
    BLOCKS_SAMPLED,
    BOUNDARY,
    LARGEST_SCALE,
    BlockField,
    Segmentation,
)
from gpucompat.verdict.standing import Standing, has_strays_outside, standing_of
from gpucompat.verdict.surveyor import Surveyor

# Evidence that is not trusted may err alike over an area by this many nats a block, unless fitted to the
# picture, and so many neighbours count as one.
_BIAS, DEPENDENT_BLOCKS = 0.15, 2
# Exact failures have no innocent cause if this share of their evidence lies beyond any rounding.
_BEYOND_ROUNDING = 0.25
# In nats: no block counts for more under a model as rough as that of hidden clipping.
_MOST_OF_A_BLOCK = 4
_BLOCKS_LEANING = 512


@dataclass(frozen=True, eq=False)
class Objections:
    """Those to the regions of luma. `shifted` are the picture's blocks, taken off the grid."""

    history: History
    frame: Frame
    solved: PictureSolution
    surveyor: Surveyor
    field: BlockField
    prior: Chances
    shifted: Problem
    thresholds: Thresholds

    def applied_to(self, regions: Segmentation) -> Segmentation:
        readings, (review, limit) = self.field.readings, self.thresholds
        standing = standing_of(readings, self.frame, self.solved, regions)
        regions = against_the_picture(regions, self.field, self.prior, standing, limit)
        if regions.strength <= limit:
            return regions
        trusted = _share_of(standing.trusted, regions) > MOST
        if self._is_grey:
            regions = regions.held(~trusted & (self._beyond_hidden_clipping(regions) <= review), limit)
        plain = _share_of(self.solved.solution.score > ALLOWANCE, regions) > _BEYOND_ROUNDING
        # Flat paint makes classes of its own, with no other blocks to compare.
        painted = regions.sums(MOST - self.field.counted.take(regions.blocks)) > 0
        painted &= (trusted | readings.is_known) & (len(regions.blocks) < MOST * regions.labels.size)
        plain = trusted & plain | painted
        curved = self._may_have_a_curve(regions)
        apart, scattered = np.zeros_like(regions.strengths), np.zeros_like(plain)
        if (regions.strengths[~plain] > limit).any():
            apart = beyond_classes(regions, self.field)
            if self.history.resizing:
                # What the filter lost grows with contrast, and each block is restored with its neighbours.
                apart = np.minimum(
                    apart, beyond_contrasts(regions, self.field, self.frame) / DEPENDENT_BLOCKS**2
                )
            scattered = apart <= limit
            if curved:
                by_tone = beyond_tones(regions, self.field, self.frame)
                apart, scattered = np.minimum(apart, by_tone), scattered | (by_tone <= review)
        # A retouch leans too. Unlike another codec, it fails in one place alone.
        retouched = (apart > DEPENDENT_BLOCKS**2 * limit) & (not self._is_grey)
        retouched |= _carried_exactly(regions, readings, standing, limit)
        regions = regions.held(self._leaning(regions, standing, retouched, curved), limit)
        return regions.held(scattered & ~plain, limit, explained=False)

    @property
    def _problem(self) -> Problem:
        return self.solved.links[0].problem

    @property
    def _is_grey(self) -> bool:
        return self.history.compressions[0].channels == 1

    def _may_have_a_curve(self, regions: Segmentation) -> bool:
        """One that erases the lattice at some levels of brightness blurs it at the next ones."""
        readings = self.field.readings
        return not {"adjusted", "tone"}.isdisjoint(self.history.changes) or (
            not readings.is_known and has_strays_outside(regions, readings)
        )

    def _beyond_hidden_clipping(self, regions: Segmentation) -> Floats:
        """Per region of a grey picture: its strength if any block may have clipped while it had colour."""
        field, blocks = self.field, regions.blocks
        shrunk = np.exp(self.surveyor.fit_when_shrunk(self._problem.take(blocks)))
        # Blocks that clip alike lie together, so the fit that is right counts for more than its sixth.
        fit = np.log(np.hstack([field.readings.ratios[blocks, 1:-1], shrunk]).sum(axis=1) / 2)
        evidence = np.clip(-fit, -_MOST_OF_A_BLOCK, _MOST_OF_A_BLOCK) * field.counted.take(blocks)
        return field.cutter.strengths(regions, evidence)

    def _leaning(
        self, regions: Segmentation, standing: Standing, retouched: Flags, curved: bool
    ) -> Flags | bool:
        """Per region: that rounding, clipping or a tone curve has blurred the lattice, not erased it."""
        # The lattice of a save in between would pass for a scaled one.
        curved &= "resaved" not in self.history.changes
        if not (regions.strengths[~retouched | curved] > self.thresholds.finding).any():
            return False
        blocks = spread_out(regions.blocks[_failing(regions, standing)], _BLOCKS_LEANING)
        owners, test = regions.labels.take(blocks), self.surveyor.test
        leans = Leans(
            test, self._problem.take(blocks), self.shifted, owners, len(retouched), curved or self._is_grey
        )
        leaning = leans.as_they_are() | (self._is_grey and leans.without_blue())
        return leaning & ~retouched | (curved and leans.under_a_curve(self.frame.tones(blocks)))


def against_the_picture(
    regions: Segmentation, field: BlockField, prior: Chances, standing: Standing, limit: float
) -> Segmentation:
    """That such failures are the rule for such blocks in this picture, come from clipping, or go together."""
    blocks = regions.blocks
    (trusted, doubted, independent), counted = (each[blocks] for each in standing), field.counted.take(blocks)
    pooled = prior.adapted(field.readings[spread_out(np.flatnonzero(field.counted), BLOCKS_SAMPLED)])
    evidence = regions.evidence.take(blocks)
    wary = np.where(
        trusted, evidence, np.minimum(pooled.evidence(field.readings[blocks]) * counted, evidence)
    )
    strengths = field.cutter.strengths(regions, wary)
    # What only an objection brings down from far above the threshold still deserves a look.
    overruled = regions.strengths > DEPENDENT_BLOCKS * limit
    regions = replace(
        regions,
        strengths=np.maximum(strengths, overruled * limit),
        explained=overruled & (strengths <= limit),
    )
    if regions.strength <= limit:
        return regions
    firm = np.where(doubted, np.minimum(wary, 0), wary) - _BIAS * (field.scale < LARGEST_SCALE) * (
        counted & ~trusted
    )
    total, sure, apart = (regions.sums(np.maximum(firm, 0) * each) for each in (1, trusted, independent))
    # In the largest squares no block says much, so none can drag its neighbours along.
    needed = limit * np.where((2 * apart > total) | (field.scale == LARGEST_SCALE), 1, DEPENDENT_BLOCKS)
    lasting = field.cutter.strengths(regions, firm)
    # Trusted failures that only go together are not explained away: they stay weak regions, and join a mask.
    return regions.held(lasting <= needed, limit, explained=(lasting <= limit) | (2 * sure <= total))


def _failing(regions: Segmentation, standing: Standing) -> Flags:
    """Of the regions' blocks."""
    return (regions.evidence.take(regions.blocks) > BOUNDARY) & ~standing.doubted[regions.blocks]


def _carried_exactly(regions: Segmentation, readings: Readings, standing: Standing, limit: float) -> Flags:
    """Per region: whether exact failures of unclipped blocks are enough for it."""
    evidence = regions.evidence.take(regions.blocks) * _failing(regions, standing)
    exact = regions.sums(evidence * (standing.trusted & readings.unclipped)[regions.blocks])
    return exact >= np.maximum(
        regions.strengths / 2, np.minimum(regions.sums(evidence) / 2, DEPENDENT_BLOCKS**2 * limit)
    )


def _share_of(blocks: Flags, regions: Segmentation) -> Floats:
    """Per region: the share of its evidence that these blocks give."""
    gains = np.maximum(regions.evidence.take(regions.blocks), 0)
    return regions.sums(gains * blocks[regions.blocks]) / (regions.sums(gains) + 1e-9)
