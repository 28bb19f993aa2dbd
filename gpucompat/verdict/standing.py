"""How far each block's failure can be relied on."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.plan import Problem
from gpucompat.backends.target import decode
from gpucompat.jpeg import colour
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, spread_out
from gpucompat.search.cascade import near_miss
from gpucompat.search.picture import PictureSolution
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.readings import Readings
from gpucompat.verdict.segmentation import BLOCKS_SAMPLED, Segmentation

# In grey levels: what clips with a luma this far from black and white is a colour, not ink or paper.
_VIVID = 32
# The score of a block that is one grey level off throughout.
_ONE_LEVEL = 8.0
# A search that leaves more of the clipped blocks outside all regions far off cannot be relied on for any.
_MOST_DEFEATS = 0.05
# The share of blocks that stray from their lattice although the history is right.
_STRAYS = 0.01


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
    # Guessed steps may be wrong: chroma's if luma keeps to its lattice, and any if luma strays elsewhere.
    sound = readings.is_known or ~readings.on_lattice & (not has_strays_outside(regions, readings))
    refuted &= sound
    clipped &= ~refuted
    ink = clipped & ~unreliable & readings.reliable_classes[readings.classes]
    # In pixels, guessed chroma matters only where it is vivid.
    if not readings.is_known and readings.kind != "guessed pixels":
        sure = {"grey pixels": ink, "exact chain": readings.unclipped}.get(readings.kind, False)
        trusted = refuted | far & sure
        return Standing(trusted, clipped & ~ink, trusted & ("guessed" not in readings.kind))
    blocks = np.flatnonzero(clipped & (regions.labels.ravel() > 0))
    vivid, coloured = np.zeros((2, *regions.labels.shape), np.bool_)
    vivid.flat[blocks], coloured.flat[blocks] = _colours(framed.luma(blocks), problem.take(blocks))
    doubted = unreliable | clipped & grown(vivid).ravel()
    # Ink and paper clip without colour, so there even a near miss is rare.
    trusted = refuted | (far | ink) & ~doubted & sound
    plain = refuted | readings.unclipped | clipped & ~grown(coloured).ravel() | problem.plan.sees_pixels
    # Another decoder's rounding is alike in neighbours too.
    plain &= ~readings.unclipped | (solution.score > ALLOWANCE)
    return Standing(trusted, doubted, trusted & plain & readings.is_known)


def has_strays_outside(regions: Segmentation, readings: Readings) -> bool:
    """Whether unclipped blocks away from every region stray from the lattice too, or there are none."""
    outside = np.flatnonzero(~grown(regions.labels > 0).ravel() & readings.has_detail & readings.unclipped)
    strays = readings[spread_out(outside, BLOCKS_SAMPLED)].has_strays
    return bool(strays.sum() >= _STRAYS * len(strays))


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
