"""The hypothesis that a share of each group of blocks fails, wherever they lie.

A wrong table fails the textured blocks, a tone curve those of some brightness, and a filter those of high
contrast. An edit fails one place.
"""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.neighbourhood import spread_out
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.segmentation import BLOCKS_SAMPLED, BlockField, Segmentation

_ROUNDS = 12
_LEAST_SHARE = 1e-4


def beyond_classes(regions: Segmentation, field: BlockField) -> Floats:
    """Per region, in nats: its strength if untouched blocks fail as often as their whole class does."""
    sample, inside, classes = _sample(field), regions.blocks, field.readings.classes
    strengths, gain = _beyond(regions, field, sample, classes[sample], classes[inside])
    # An edit that holds most of a class shows rather by the few of that class that do not fail.
    strongest = regions.strengths.argmax()
    strengths[strongest] = max(strengths[strongest], field.cutter.worth(regions) - gain)
    return strengths


def beyond_tones(regions: Segmentation, field: BlockField, framed: Frame) -> Floats:
    """The same for bands of brightness."""
    sample, inside = _sample(field), regions.blocks
    return _beyond(regions, field, sample, framed.tones(sample), framed.tones(inside))[0]


def beyond_contrasts(regions: Segmentation, field: BlockField, framed: Frame) -> Floats:
    """The same for bands of contrast."""
    sample, inside = _sample(field), regions.blocks
    return _beyond(regions, field, sample, framed.contrasts(sample), framed.contrasts(inside))[0]


def _sample(field: BlockField) -> Ints:
    return spread_out(np.flatnonzero(field.counted), BLOCKS_SAMPLED // 2)


def _beyond(
    regions: Segmentation, field: BlockField, sample: Ints, groups: Ints, inside: Ints
) -> tuple[Floats, float]:
    """`groups` are the sample's and `inside` the regions' blocks'. Also gives the evidence for scatter."""
    ratios = np.exp(regions.evidence.take(sample))
    shares = _failing_shares(ratios, groups, max(groups.max(initial=0), inside.max(initial=0)) + 1)
    evidence = -np.log(shares[inside] + (1 - shares[inside]) * np.exp(-regions.evidence.take(regions.blocks)))
    gain = np.log1p(shares[groups] * (ratios - 1)).mean() * field.counted.sum()
    return field.cutter.strengths(regions, evidence), float(gain)


def _failing_shares(ratios: Floats, groups: Ints, count: int) -> Floats:
    """By expectation-maximisation, from each block's likelihood ratio for an edit."""
    shares, sizes = np.full(count, 0.5), np.maximum(np.bincount(groups, minlength=count), 1)
    for _ in range(_ROUNDS):
        odds = ratios * (shares / (1 - shares))[groups]
        shares = np.bincount(groups, odds / (1 + odds), count) / sizes
        shares = shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
    return shares
