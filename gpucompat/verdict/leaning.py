"""Tells an edit, which erases the lattice, from what only blurs it: rounding, clipping or a tone curve."""

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.backends.plan import Problem
from gpucompat.neighbourhood import spread_out
from gpucompat.verdict.readings import Readings
from gpucompat.verdict.segmentation import BOUNDARY, Segmentation
from gpucompat.verdict.surveyor import Surveyor

# Of a full lean to the lattice, what edits keep through their rims and their smoothest parts.
_LEAN_OF_EDITS = 0.1
# What it takes to blame a codec that is known exactly, or a tone curve of which nothing else is seen.
_LEAN_BEYOND_DOUBT = 0.25
# A tone curve before a later compression scales the lattice by its slope, and leaves no other trace.
_SLOPES = (0.85, 0.92, 1.08, 1.17)
_BLOCKS_SAMPLED = 1024


def still_lean(
    regions: Segmentation, readings: Readings, surveyor: Surveyor, problem: Problem, shifted: Problem
) -> Flags:
    """Per region: whether its failing blocks lean to the lattice, unless exact failures carry it."""
    labels, evidence, count = regions.labels.ravel(), regions.evidence.ravel(), len(regions.strengths)
    failing = (labels > 0) & (evidence > BOUNDARY)
    exact = np.bincount(labels, evidence * (failing & readings.trusted & readings.unclipped), count)
    open_to_doubt = exact < regions.strengths / 2
    blocks = spread_out(np.flatnonzero(failing & ~readings.doubted & open_to_doubt[labels]), _BLOCKS_SAMPLED)
    exactly = readings.kind.startswith("exact")
    slopes = () if problem.plan.proves or problem.plan.sees_pixels else _SLOPES
    leans, problem = np.zeros(count, np.bool_), problem.take(blocks)
    for slope in (1, *slopes) if len(blocks) else ():
        lean, full = (np.bincount(labels[blocks], each, count) for each in surveyor.phases(problem, slope).T)
        # Where few magnitudes are common, they may meet the lattice by chance.
        chance, full_by_chance = surveyor.phases(shifted, slope).sum(axis=0)
        usual = max(chance, 0) / (full_by_chance + 1) + (
            _LEAN_OF_EDITS if slope == 1 and not exactly else _LEAN_BEYOND_DOUBT
        )
        # Each coefficient's lean has a variance of a half.
        leans |= lean > usual * full + np.sqrt(full / 2)
    return leans
