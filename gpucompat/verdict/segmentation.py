"""From the readings of a map of blocks to the regions that were more likely edited than not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.cut import minimum_cut
from gpucompat.neighbourhood import label, spread_out
from gpucompat.verdict.chances import Chances, simulated
from gpucompat.verdict.readings import Readings

# In nats per side of a block. The outlines of length n number about 2.64^n, and log 2.64 is 0.97: at this
# cost the chances of all outlines through a block have a finite sum.
BOUNDARY = 1.0
# Between equal blocks, which one stroke of a brush or one clear sky has made.
_BOUNDARY_IF_EQUAL = 4.0
# Where clipping defeats the search it does so over whole areas, so a region must stand even if such failures
# are ten times as common there as elsewhere.
_CLIPPING_DISCOUNT = np.log(10)
_PER_NAT = 32
_ROUNDS = 2
_BACKGROUND_SAMPLED = 8192


@dataclass(frozen=True, eq=False)
class BlockField:
    """Maps of the blocks that can be tested, and of those equal to the next one across and down."""

    readings: Readings
    testable: Flags
    equal_across: Flags
    equal_down: Flags

    @classmethod
    def of(cls, readings: Readings, testable: Flags, digests: Array) -> "BlockField":
        """Blocks are equal if their `digests` are."""
        across, down = np.zeros((2, *testable.shape), np.bool_)
        across[:, :-1], down[:-1] = digests[:, :-1] == digests[:, 1:], digests[:-1] == digests[1:]
        return cls(readings, testable, across, down)

    @cached_property
    def counted(self) -> Flags:
        """A copy of its neighbour adds nothing to what that one says."""
        copies = np.zeros_like(self.testable)
        copies[:, 1:] = self.equal_across[:, :-1]
        copies[1:] |= self.equal_down[:-1]
        return self.testable & ~copies


@dataclass(frozen=True, eq=False)
class Segmentation:
    """`labels` numbers the regions from 1. `strengths` has an entry for label 0 too, which is 0."""

    labels: Ints
    strengths: Floats
    # Per block, under the chances that were adapted to the picture, and under the simulated ones.
    evidence: Floats
    prior_evidence: Floats
    chances: Chances

    @property
    def strength(self) -> float:
        return float(self.strengths.max())

    def stronger_than(self, threshold: float) -> Flags:
        return (self.strengths > threshold)[self.labels]

    def confirming(self, field: BlockField) -> Flags:
        """The blocks with detail that speak for the history."""
        return (
            (self.labels == 0)
            & (self.evidence < -BOUNDARY / 2)
            & field.readings.has_detail.reshape(self.labels.shape)
        )


def segment(field: BlockField) -> Segmentation:
    """By turns: the best regions, and the chances of untouched blocks outside them."""
    prior, counted = simulated(field.readings.kind), field.counted
    costs = _boundary_costs(field)
    whole_costs = [(_PER_NAT * each).astype(np.int32) for each in costs]

    def best_set(evidence: Floats) -> Flags:
        return minimum_cut(np.rint(_PER_NAT * evidence).astype(np.int32), *whole_costs)

    prior_evidence = prior.evidence(field.readings).reshape(counted.shape) * counted
    mask = best_set(prior_evidence)
    for _ in range(_ROUNDS):
        chances = prior.adapted(
            field.readings[spread_out(np.flatnonzero(counted & ~mask), _BACKGROUND_SAMPLED)]
        )
        evidence = chances.evidence(field.readings).reshape(counted.shape) * counted
        previous, mask = mask, best_set(evidence)
        if np.array_equal(mask, previous):
            break
    labels, count = label(mask)
    strengths = np.zeros(count + 1)
    if count:
        firm = evidence - field.readings.may_clip.reshape(mask.shape) * np.clip(
            evidence, 0, _CLIPPING_DISCOUNT
        )
        core = best_set(firm)
        strengths[1:] = np.bincount(labels[core], (firm - _outline(core, *costs))[core], count + 1)[1:]
    return Segmentation(labels * field.testable, strengths, evidence, prior_evidence, chances)


def segment_reversed(field: BlockField, host: Segmentation) -> Segmentation:
    """The regions that follow the history, in a picture that does not."""
    evidence, costs = -host.prior_evidence, _boundary_costs(field)
    mask = minimum_cut(*(np.rint(_PER_NAT * each).astype(np.int32) for each in (evidence, *costs)))
    labels, count = label(mask)
    strengths = np.bincount(labels[mask], (evidence - _outline(mask, *costs))[mask], count + 1).astype(float)
    return Segmentation(labels * field.testable, strengths, evidence, evidence, host.chances)


def _boundary_costs(field: BlockField) -> tuple[Floats, Floats]:
    return (
        np.where(field.equal_across, _BOUNDARY_IF_EQUAL, BOUNDARY),
        np.where(field.equal_down, _BOUNDARY_IF_EQUAL, BOUNDARY),
    )


def _outline(mask: Flags, across: Floats, down: Floats) -> Floats:
    """The cost of the boundary at each masked block."""
    costs = np.zeros(mask.shape)
    for marked, edges, total in ((mask, down, costs), (mask.T, across.T, costs.T)):
        cut = (marked[:-1] != marked[1:]) * edges[:-1]
        total[:-1] += cut
        total[1:] += cut
    return costs
