"""From the readings of a map of blocks to the regions that were more likely edited than not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.cut import Graph
from gpucompat.neighbourhood import grown, label, spread_out, window_counts
from gpucompat.verdict.chances import Chances
from gpucompat.verdict.readings import Readings

# In nats per side of a block. The outlines of length n number about 2.64^n, and log 2.64 is 0.97: at this
# cost the chances of all outlines through a block have a finite sum.
BOUNDARY = 1.0
# Between equal blocks, which one stroke of a brush or one clear sky has made.
_BOUNDARY_IF_EQUAL = 4.0
# Per square. Most of a picture is untouched, so an area that says nothing is not taken in as a short cut.
_AREA = 0.05
LARGEST_SCALE = 4
_PER_NAT, _BARRED = 32, -(1 << 20)
# Rounds end when no more than this share of the mask changes.
_ROUNDS, _SETTLED = 3, 0.02
# The blocks this near a region may be its faint part, so they are no background.
_FRINGE = 4
BLOCKS_SAMPLED = 8192


@dataclass(frozen=True, eq=False)
class BlockField:
    """Maps of the blocks that can be tested, and of those equal to the next one across and down."""

    readings: Readings
    testable: Flags
    equal_across: Flags
    equal_down: Flags
    # Regions are made of squares with this many blocks a side, and only their sides count as boundary.
    scale: int = 1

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

    @cached_property
    def cutter(self) -> "Cutter":
        return Cutter(self)

    def calmest(self) -> Readings:
        """Of the quarter of the map where fewest neighbours fail."""
        failing = window_counts(self.counted & (self.readings.outcomes.reshape(self.counted.shape) > 0), 2)
        numbers = np.flatnonzero(self.counted)
        chosen = numbers[np.argsort(failing.flat[numbers], kind="stable")[: len(numbers) // 4]]
        return self.readings[spread_out(chosen, BLOCKS_SAMPLED)]

    def evidence(self, chances: Chances) -> Floats:
        return chances.evidence(self.readings).reshape(self.testable.shape) * self.counted


@dataclass(frozen=True, eq=False)
class Segmentation:
    """`labels` numbers the regions from 1. `strengths` has an entry for label 0 too, which is 0."""

    labels: Ints
    strengths: Floats
    # Per block, under the chances that were adapted to the picture, and under the simulated ones.
    evidence: Floats
    prior_evidence: Floats
    chances: Chances
    # The regions that an objection accounts for. They need review, but are no part of another's mask.
    explained: Flags | bool = False

    @property
    def strength(self) -> float:
        return float(self.strengths.max())

    @cached_property
    def blocks(self) -> Ints:
        """The numbers of those in a region."""
        return np.flatnonzero(self.labels)

    def sums(self, values: Array) -> Floats:
        """Per region, of values for its `blocks`."""
        return np.bincount(self.labels.take(self.blocks), values, len(self.strengths)).astype(float)

    def held(self, regions: Flags | bool, limit: float, explained: Flags | bool = True) -> "Segmentation":
        """With those of the `regions` that are stronger than `limit` brought down to it."""
        regions = regions & (self.strengths > limit)
        strengths = np.where(regions, limit, self.strengths)
        return replace(self, strengths=strengths, explained=self.explained | regions & explained)

    def unexplained(self) -> Floats:
        """The strength of each block's region, or 0 if it is explained."""
        return np.where(self.explained, 0, self.strengths).take(self.labels)

    def stronger_than(self, threshold: float) -> Flags:
        return (self.strengths > threshold).take(self.labels)

    def confirming(self, field: BlockField) -> Flags:
        """The blocks with detail that speak for the history."""
        return (
            (self.labels == 0)
            & (self.evidence < -BOUNDARY / (2 * field.scale))
            & field.readings.has_detail.reshape(self.labels.shape)
        )


def segment(field: BlockField, prior: Chances, least: float) -> Segmentation:
    """By turns: the best regions, and the chances of untouched blocks outside those stronger than `least`."""
    cutter, prior_evidence = field.cutter, field.evidence(prior)
    found = Segmentation(*cutter.regions(prior_evidence), prior_evidence, prior_evidence, prior)
    for _ in range(_ROUNDS):
        mask = found.stronger_than(least)
        background = spread_out(np.flatnonzero(field.counted & ~grown(mask, _FRINGE)), BLOCKS_SAMPLED)
        chances = prior.adapted(field.readings[background])
        evidence = field.evidence(chances)
        found = Segmentation(*cutter.regions(evidence), evidence, prior_evidence, chances)
        if np.count_nonzero(found.stronger_than(least) ^ mask) <= _SETTLED * np.count_nonzero(mask):
            break
    return found


def segment_reversed(field: BlockField, host: Segmentation) -> Segmentation:
    """The regions that follow the history, in a picture that does not."""
    evidence = -host.prior_evidence
    return Segmentation(*field.cutter.regions(evidence), evidence, evidence, host.chances)


class Cutter:
    """The spatial model: two labels, and a cost for each boundary between them."""

    def __init__(self, field: BlockField) -> None:
        self._scale = scale = field.scale
        # The picture's edge is boundary too, but not where a plain background runs out to it.
        outside = np.pad(~field.testable, 1, constant_values=True).view(np.uint8)
        sides = outside[:-2, 1:-1] + outside[2:, 1:-1] + outside[1:-1, :-2] + outside[1:-1, 2:]
        self._charges = field.counted * (np.float32(BOUNDARY / scale) * sides + _AREA / scale**2)
        costs = np.rint(_PER_NAT * np.array([BOUNDARY, _BOUNDARY_IF_EQUAL])).astype(np.int32)
        self._costs = [
            np.where(self._pooled(equal) == scale**2, costs[1], costs[0])
            for equal in (field.equal_across, field.equal_down)
        ]
        self._graph = Graph(*self._costs)

    def regions(self, evidence: Floats) -> tuple[Ints, Floats]:
        """The labels of the best set's parts, and their strengths."""
        gains, (rows, columns) = self._pooled(evidence - self._charges), evidence.shape
        best = self._graph.minimum_cut(_whole(gains))
        if not best.any():
            return np.zeros(evidence.shape, np.int32), np.zeros(1)
        labels, count = label(best)
        strengths = np.bincount(labels[best], _net(gains, best, self._graph), count + 1).astype(float)
        if self._scale > 1:
            labels = labels.repeat(self._scale, 0).repeat(self._scale, 1)[:rows, :columns]
        return labels, strengths

    def strengths(self, regions: Segmentation, evidence: Floats) -> Floats:
        """Of each region's best core under other `evidence`, which is that of `regions.blocks`."""
        scale, (rows, columns) = self._scale, np.divmod(regions.blocks, regions.labels.shape[1])
        if not len(rows):
            return np.zeros_like(regions.strengths)
        # Only the squares that hold regions are cut, with one more around them.
        box = tuple(
            slice(max(each.min() // scale - 1, 0), each.max() // scale + 2) for each in (rows, columns)
        )
        labels, graph = regions.labels[::scale, ::scale][box], Graph(*(each[box] for each in self._costs))
        squares = np.ravel_multi_index(
            (rows // scale - box[0].start, columns // scale - box[1].start), labels.shape
        )
        gains = np.bincount(squares, evidence - self._charges.take(regions.blocks), labels.size).reshape(
            labels.shape
        )
        core = graph.minimum_cut(np.where(labels > 0, _whole(gains), _BARRED))
        return np.bincount(labels[core], _net(gains, core, graph), len(regions.strengths)).astype(float)

    def worth(self, regions: Segmentation) -> float:
        """The evidence of all these regions less their boundary, before any objection."""
        marked = regions.labels[:: self._scale, :: self._scale] > 0
        return float(_net(self._pooled(regions.evidence - self._charges), marked, self._graph).sum())

    def _pooled(self, values: Array) -> Array:
        if (scale := self._scale) == 1:
            return values
        padded = np.pad(values, [(0, -size % scale) for size in values.shape])
        return padded.reshape(len(padded) // scale, scale, -1, scale).sum(axis=(1, 3))


def _whole(gains: Array) -> Ints:
    return np.rint(_PER_NAT * gains).astype(np.int32)


def _net(gains: Array, marked: Flags, graph: Graph) -> Floats:
    """Of each marked square, less its part of the boundary."""
    return gains[marked] - graph.outline(marked) / _PER_NAT
