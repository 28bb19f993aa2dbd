"""Blocks are not independent: whatever spoils one without an edit spoils its neighbours too.

So a region is held against the other causes that fail whole areas, and is a finding only if it outlasts them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.plan import Problem
from gpucompat.names import Status
from gpucompat.neighbourhood import spread_out
from gpucompat.search.cascade import near_miss
from gpucompat.search.picture import PictureSolution
from gpucompat.verdict.chances import Chances
from gpucompat.verdict.readings import Readings
from gpucompat.verdict.segmentation import BLOCKS_SAMPLED, LARGEST_SCALE, BlockField, Cutter, Segmentation
from gpucompat.verdict.surveyor import Surveyor

# Chroma this far from neutral, in levels, clips before luma does.
_VIVID = 32
# In grey levels: a decoder that truncates moves a block by this, even through a later compression.
_LEAST_MISS = 2.0
# Evidence that is not trusted may err alike over an area by this many nats a block, unless it was fitted to the
# picture, and so many neighbours count as one. In a grey picture twice as many, since clipping does not show.
_BIAS, DEPENDENT_BLOCKS = 0.15, 2
# Of a full lean to the lattice, what edits keep through their rims and their smoothest parts; and what it
# takes to blame a codec that is known exactly, or a tone curve of which nothing else is seen.
_LEAN_OF_EDITS, _LEAN_BEYOND_DOUBT = 0.1, 0.25
# A tone curve before a later compression scales the lattice by its slope.
_SLOPES = (0.85, 0.92, 1.08, 1.17)


class Standing(NamedTuple):
    """Per block. Those that are neither count only as far as the picture's other blocks of their class differ."""

    # Failed exactly, under a codec that is known.
    trusted: Flags
    # Clipped in a way that the search cannot undo: it extends a finding, but makes none.
    doubted: Flags


def standing_of(readings: Readings, solved: PictureSolution, regions: Segmentation) -> Standing:
    solution, problem = solved.solution, solved.links[0].problem
    refuted = (solution.status == Status.INCOMPATIBLE) & (not readings.is_grey)
    far = solution.score > max(near_miss(problem.plan), _LEAST_MISS)
    # A later compression magnifies other rounding into whole steps, and so into proofs.
    refuted &= far | problem.plan.sees_pixels
    clipped = (readings.clipping > 1) & ~refuted
    if not readings.is_known:
        ink = readings.reliable_classes[readings.classes]
        return Standing(refuted | ink & far & (readings.kind == "grey pixels"), clipped & ~ink)
    blocks = np.flatnonzero(clipped & (regions.labels.ravel() > 0))
    doubted = np.zeros_like(clipped)
    doubted[blocks] = _is_vivid(problem.take(blocks))
    # Ink and paper clip without colour, so there even a near miss is rare.
    far |= readings.reliable_classes[readings.classes] & clipped
    return Standing(refuted | far & ~doubted, doubted)


def against_the_picture(
    regions: Segmentation, field: BlockField, prior: Chances, standing: Standing, limit: float
) -> Segmentation:
    """That such failures are the rule for such blocks in this picture, come from clipping, or go together."""
    trusted, doubted = (each.reshape(field.testable.shape) for each in standing)
    pooled = prior.adapted(field.readings[spread_out(np.flatnonzero(field.counted), BLOCKS_SAMPLED)])
    wary = np.where(trusted, regions.evidence, np.minimum(field.evidence(pooled), regions.evidence))
    cutter = Cutter(field)
    strengths = cutter.strengths(regions.labels, len(regions.strengths), wary)
    regions = replace(regions, strengths=strengths)
    if regions.strength <= limit:
        return regions
    firm = np.where(doubted, np.minimum(wary, 0), wary) - _BIAS * (field.scale < LARGEST_SCALE) * (
        field.counted & ~trusted
    )
    labels, gains = regions.labels.ravel(), np.maximum(firm, 0).ravel()
    total, sure = (np.bincount(labels, each, len(strengths)) for each in (gains, gains * standing.trusted))
    needed = limit * np.where(2 * sure > total, 1, DEPENDENT_BLOCKS * (1 + field.readings.is_grey))
    return regions.limited(cutter.strengths(regions.labels, len(strengths), firm) <= needed, limit)


def still_lean(
    regions: Segmentation, blocks: Ints, surveyor: Surveyor, problem: Problem, shifted: Problem
) -> Flags:
    """Per region: that rounding, clipping or a tone curve has blurred the lattice, not erased it.

    `blocks` are the failing ones, and `shifted` shows how far edited ones lean by chance.
    """
    blocks, exact, count = (
        spread_out(blocks, BLOCKS_SAMPLED // 8),
        problem.plan.proves,
        len(regions.strengths),
    )
    leans, owners, problem = np.zeros(count, np.bool_), regions.labels.flat[blocks], problem.take(blocks)
    for slope in (1,) if exact or problem.plan.sees_pixels else (1, *_SLOPES):
        lean, full = (np.bincount(owners, each, count) for each in surveyor.phases(problem, slope).T)
        chance, full_by_chance = surveyor.phases(shifted, slope).sum(axis=0)
        usual = max(chance, 0) / (full_by_chance + 1)
        usual += _LEAN_OF_EDITS if slope == 1 and not exact else _LEAN_BEYOND_DOUBT
        # Each coefficient's lean has a variance of a half.
        leans |= lean > usual * full + np.sqrt(full / 2)
    return leans


def _is_vivid(problem: Problem) -> Flags:
    plan, observed = problem.plan, problem.observed
    if plan.sees_pixels:
        return np.ptp(observed, axis=1).max(axis=1) > 2 * _VIVID
    if problem.side is not None:
        return np.abs(problem.side - 128).max(axis=(1, 2)) > _VIVID
    # A block's mean is an eighth of its first coefficient, and its peak some twice its root mean square.
    chroma = observed[:, 1:] * plan.last_step[1:] / 8
    return (np.abs(chroma[..., 0]) + 2 * np.linalg.norm(chroma[..., 1:], axis=2)).max(axis=1) > _VIVID
