"""Blocks are not independent: whatever spoils one without an edit spoils its neighbours too.

So a region is held against the other causes that fail whole areas, and is a finding only if it outlasts them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.plan import Problem
from gpucompat.backends.target import decode
from gpucompat.jpeg import colour
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, spread_out
from gpucompat.search.cascade import near_miss
from gpucompat.search.picture import PictureSolution
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.chances import Chances
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.readings import Readings
from gpucompat.verdict.segmentation import (
    BLOCKS_SAMPLED,
    BOUNDARY,
    LARGEST_SCALE,
    BlockField,
    Cutter,
    Segmentation,
)
from gpucompat.verdict.surveyor import Surveyor

# In grey levels: what clips with a luma this far from black and white is a colour, not ink or paper.
_VIVID = 32
# The score of a block that is one grey level off throughout.
_ONE_LEVEL = 8.0
# A search that leaves more of the clipped blocks outside all regions far off cannot be relied on for any.
_MOST_DEFEATS = 0.05
# Evidence that is not trusted may err alike over an area by this many nats a block, unless fitted to the
# picture, and so many neighbours count as one. In a grey picture twice as many, since clipping does not show.
_BIAS, DEPENDENT_BLOCKS = 0.15, 2
# Of a full lean to the lattice, what edits keep through their rims and their smoothest parts; and what it
# takes to blame a codec that is known exactly, or a tone curve of which nothing else is seen.
_LEAN_OF_EDITS, _LEAN_BEYOND_DOUBT = 0.1, 0.25
# A tone curve before a later compression scales the lattice by its slope.
_SLOPES = (0.85, 0.92, 1.08, 1.17)
# The slope of a gentle curve differs from 1 by about this much.
_NUDGE = 0.03
# Shares of variance that brightness explains: of the mask, and of both the mask and the lattice's stretch.
_EXPLAINED, _EXPLAINED_OF_BOTH = 0.25, 0.1


class Standing(NamedTuple):
    """Per block. The rest count only as far as the picture's other blocks of their class differ."""

    # Failed exactly, under a codec that is known.
    trusted: Flags
    # Clipped in a way that the search cannot undo: it extends a finding, but makes none.
    doubted: Flags
    # Trusted, and owing nothing to a search through clipped colours, which fails for neighbours together.
    independent: Flags


def standing_of(
    readings: Readings, framed: Frame, solved: PictureSolution, regions: Segmentation
) -> Standing:
    solution, problem = solved.solution, solved.links[0].problem
    # Another decoder may move a whole flat block by a level, and a textured one by its rounding.
    allowed = np.where(readings.has_detail, ALLOWANCE, _ONE_LEVEL)
    far = solution.score > np.where(readings.has_strays, near_miss(solved.links[-1].problem.plan), allowed)
    clipped, outside = readings.clipping > 1, regions.labels.ravel() == 0
    defeats = clipped & (solution.score > ALLOWANCE)
    elsewhere = (defeats & outside).sum() > _MOST_DEFEATS * (clipped & outside).sum() + 1
    # Where they fill much of the picture, nothing is left outside to compare them with.
    unreliable = clipped & (elsewhere | (4 * defeats.sum() > readings.has_detail.sum()))
    # A later compression magnifies other rounding into whole steps, and so into proofs.
    refuted = (solution.status == Status.INCOMPATIBLE) & (far | problem.plan.sees_pixels)
    refuted &= ~unreliable & (not readings.is_grey)
    clipped &= ~refuted
    ink = clipped & ~unreliable & readings.reliable_classes[readings.classes]
    # In pixels, guessed chroma matters only where it is vivid.
    if not readings.is_known and readings.kind != "guessed pixels":
        sure = {"grey pixels": ink, "exact chain": readings.unclipped}.get(readings.kind, False)
        trusted = refuted | far & sure
        return Standing(trusted, clipped & ~ink, trusted)
    blocks = np.flatnonzero(clipped & (regions.labels.ravel() > 0))
    vivid, coloured = np.zeros((2, *regions.labels.shape), np.bool_)
    vivid.flat[blocks], coloured.flat[blocks] = _colours(framed.luma(blocks), problem.take(blocks))
    doubted = unreliable | clipped & grown(vivid).ravel()
    # Ink and paper clip without colour, so there even a near miss is rare.
    trusted = refuted | (far | ink) & ~doubted
    plain = refuted | readings.unclipped | clipped & ~grown(coloured).ravel() | problem.plan.sees_pixels
    return Standing(trusted, doubted, trusted & plain)


def against_the_picture(
    regions: Segmentation, field: BlockField, prior: Chances, standing: Standing, limit: float
) -> Segmentation:
    """That such failures are the rule for such blocks in this picture, come from clipping, or go together."""
    trusted, doubted, _ = (each.reshape(field.testable.shape) for each in standing)
    pooled = prior.adapted(field.readings[spread_out(np.flatnonzero(field.counted), BLOCKS_SAMPLED)])
    wary = np.where(trusted, regions.evidence, np.minimum(field.evidence(pooled), regions.evidence))
    cutter = Cutter(field)
    strengths = cutter.strengths(regions.labels, len(regions.strengths), wary)
    # What only an objection brings down from far above the threshold still deserves a look.
    overruled = regions.strengths > DEPENDENT_BLOCKS * limit
    regions = replace(regions, strengths=np.maximum(strengths, overruled * limit))
    if regions.strength <= limit:
        return regions
    firm = np.where(doubted, np.minimum(wary, 0), wary) - _BIAS * (field.scale < LARGEST_SCALE) * (
        field.counted & ~trusted
    )
    labels, gains = regions.labels.ravel(), np.maximum(firm, 0).ravel()
    total, sure, apart = (
        np.bincount(labels, gains * each, len(strengths))
        for each in (1, standing.trusted, standing.independent)
    )
    needed = limit * np.where(2 * apart > total, 1, DEPENDENT_BLOCKS * (1 + field.readings.is_grey))
    lasting = cutter.strengths(regions.labels, len(strengths), firm)
    # Trusted failures that only go together are not explained away: they stay weak regions, and join a mask.
    weak = (lasting <= needed) & (lasting > limit) & (2 * sure > total)
    return regions.limited(lasting <= needed, limit).limited(weak, np.nextafter(limit, 0))


def open_to_doubt(regions: Segmentation, readings: Readings, standing: Standing, limit: float) -> Ints:
    """The failing blocks of the regions that exact failures do not carry, if a finding is among them."""
    labels, evidence = regions.labels.ravel(), regions.evidence.ravel()
    failing = (labels > 0) & (evidence > BOUNDARY) & ~standing.doubted
    exact = np.bincount(
        labels, evidence * (failing & standing.trusted & readings.unclipped), len(regions.strengths)
    )
    total = np.bincount(labels, evidence * failing, len(exact))
    doubtful = exact < np.maximum(regions.strengths / 2, np.minimum(total / 2, DEPENDENT_BLOCKS**2 * limit))
    doubtful &= (doubtful & (regions.strengths > limit)).any()
    return np.flatnonzero(failing & doubtful[labels])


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
    for slope in (1, *_SLOPES) if surveyor.is_recompressed and not exact else (1,):
        lean, full = (np.bincount(owners, each, count) for each in surveyor.phases(problem, slope).T)
        chance, full_by_chance = surveyor.phases(shifted, slope).sum(axis=0)
        usual = max(chance, 0) / (full_by_chance + 1)
        usual += _LEAN_OF_EDITS if slope == 1 and not exact else _LEAN_BEYOND_DOUBT
        # Each coefficient's lean has a variance of a half.
        spread = np.sqrt(full / 2)
        # Where the regions lean as a whole, it is for each one to show that it does not.
        together = lean.sum() > usual * full.sum() + 2 * np.linalg.norm(spread)
        leans |= lean >= usual * full + (-2 * spread if together else spread + 1e-9)
    return leans & (np.bincount(owners, minlength=count) > 0)


def follows_brightness(
    regions: Segmentation, field: BlockField, framed: Frame, surveyor: Surveyor, problem: Problem
) -> bool:
    """That a tone curve has erased the lattice at some levels of brightness, and bent it at the others."""
    readings = field.readings
    blocks = spread_out(
        np.flatnonzero(field.counted.ravel() & readings.unclipped & readings.has_detail), BLOCKS_SAMPLED // 4
    )
    inside = regions.labels.flat[blocks] > 0
    if inside.all():
        return False
    bands = framed.luma(blocks).mean(axis=(1, 2)).astype(np.intp) // 16
    erased = _explained(inside, bands)
    ratios = readings.ratios[blocks[~inside]]
    ratios = ratios[ratios.max(axis=1) > np.e]
    # Off the file's grid the noise is only estimated, so blur there is no sign of a curve.
    if (
        erased > _EXPLAINED
        and not surveyor.is_noisy
        and 2 * (ratios[:, 1] > ratios[:, 0]).sum() > len(ratios)
    ):
        return True
    rest = problem.take(blocks[~inside])
    (wider, full), (narrower, _) = (surveyor.phases(rest, 1 + each).T for each in (_NUDGE, -_NUDGE))
    stretch = np.tanh(2 * (wider - narrower) / np.sqrt(full + 0.5))
    # A later compression's bins stretch it too, by an amount that depends on texture.
    stretch -= _group_means(stretch, np.rint(2 * np.log2(1 + 4 * full)).astype(np.intp))
    return erased * _explained(stretch, bands[~inside]) > _EXPLAINED_OF_BOTH**2


def _explained(values: Array, groups: Ints) -> float:
    """The share of their variance that lies between the groups, beyond what chance may put there."""
    freedom = len(np.unique(groups)) - 1
    by_chance = (freedom + 2 * np.sqrt(2 * freedom)) / len(values)
    return max(float(_group_means(values, groups).var() / (values.var() + 1e-9) - by_chance), 0)


def _group_means(values: Array, groups: Ints) -> Floats:
    return (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _colours(luma: Ints, problem: Problem) -> tuple[Flags, Flags]:
    """Per block: whether a colour clips where luma is far from black and white, and whether any shows."""
    pixels, luma = problem.observed, luma.reshape(-1, 1, 64)
    if not problem.plan.sees_pixels:
        chroma = problem.side
        if chroma is None:
            chroma = decode(pixels[:, 1:], problem.plan.last_step[1:], "islow")
        pixels = colour.ycc_to_rgb(np.concatenate([luma, chroma], axis=1), axis=1)
    vivid = ((pixels == 0) | (pixels == 255)) & (np.minimum(luma, 255 - luma) > _VIVID)
    return np.asarray(vivid.any(axis=(1, 2))), np.ptp(pixels, axis=1).max(axis=1, initial=0) >= _VIVID
