"""Tells an edit from a codec that differs a little from the one assumed.

Such a codec reproduces smooth blocks and fails textured or clipped ones, which lie together as an edit's do.
But its failures stay near the lattice, compatible blocks lie among them, and their like fail elsewhere too.
"""

from functools import partial

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.forensics.framing import Frame
from gpucompat.forensics.masking import LEAST_PROVED, LEAST_SUSPECTED
from gpucompat.forensics.neighbourhood import grown, label
from gpucompat.forensics.support import has_texture, spread_out
from gpucompat.forensics.suspicion import Suspicion
from gpucompat.jpeg import dct

_REACH = 2
_BLOCKS_SAMPLED = 2048
# A step shows its lattice if it is this large, and this many times the next compression's.
_LEAST_STEP, _LEAST_RATIO = 3, 1.4
_LEAST_COEFFICIENTS, _ENOUGH_UNCLIPPED = 8, 60
# Alignment is about 0 in an edit, give or take the noise of few coefficients, and near 1 after rounding.
_EDITED, _EDITED_IF_TOLERANT, _NOISE = 0.22, 0.12, 0.7
_DISTANT_SHARE = 0.5
_SOLID_SHARE = 0.8
# A lone group has this share of the failures, and this many like blocks elsewhere for each of its own.
_LONE_SHARE, _WITNESSES_EACH = 0.8, 8
_WITNESSES_IF_ALL_FIT = 2


def corroborated(
    frame: Frame, candidates: Ints, suspicion: Suspicion, members: Flags, imitable: bool
) -> Flags:
    """Those of the clusters' `members` whose group no other codec explains.

    If the codec is `imitable`, failures within rounding and of clipped blocks are to be expected.
    """
    surroundings = grown(members, _REACH)
    groups, count = label(surroundings)
    total = partial(_totals, groups, count)
    exact, unclipped = frame.picture.proves, members & suspicion.unclipped

    sums, numbers = _alignment(frame, groups, count, unclipped)
    if not imitable:
        every = _alignment(frame, groups, count, members)
        sums, numbers = np.where(numbers >= _ENOUGH_UNCLIPPED, (sums, numbers), every)
    limit = (_EDITED if exact else _EDITED_IF_TOLERANT) * numbers + _NOISE * np.sqrt(numbers)
    stands = (numbers >= _LEAST_COEFFICIENTS) & (sums < limit)
    if exact and not imitable:
        distant = total(members & suspicion.distant)
        stands |= distant >= np.maximum(LEAST_PROVED, _DISTANT_SHARE * total(members))
        inside = members | ~grown(~surroundings, _REACH)
        inside[inside] = has_texture(candidates[inside.ravel()])
        failed = total(inside & suspicion.unclipped & ~suspicion.compatible)
        solid = failed >= _SOLID_SHARE * (failed + total(inside & suspicion.compatible))
        stands |= solid & (total(unclipped) >= LEAST_SUSPECTED)
        largest = total(unclipped).argmax()
        stands[largest] = stands[largest] or _is_alone(
            frame, candidates, suspicion, unclipped & (groups == largest)
        )
    return members & stands[groups]


def _is_alone(frame: Frame, candidates: Ints, suspicion: Suspicion, group: Flags) -> bool:
    """Whether the codec reproduces the rest of the picture, with many blocks of no less contrast in it."""
    size = int(group.sum())
    around = grown(group, _REACH + 1)
    others, failures = np.flatnonzero(suspicion.compatible & ~around), (suspicion.failing & ~around).sum()
    if not len(others) or size < max(LEAST_SUSPECTED, _LONE_SHARE * (size + failures)):
        return False
    steps = frame.picture.compressions[0].tables[0].ravel()[1:]
    own, elsewhere = (
        np.abs(candidates[spread_out(numbers, _BLOCKS_SAMPLED), 0, 1:]) @ steps
        for numbers in (np.flatnonzero(group), others)
    )
    witnesses = (elsewhere >= np.median(own)).mean() * len(others)
    return bool(witnesses >= size * (_WITNESSES_EACH if failures else _WITNESSES_IF_ALL_FIT))


def _totals(groups: Ints, count: int, blocks: Flags) -> Ints:
    return np.bincount(groups[blocks], minlength=count + 1)


def _alignment(frame: Frame, groups: Ints, count: int, blocks: Flags) -> Floats:
    """(2, groups): the summed cosines of non-zero luma coefficients' phases in their steps, and how many."""
    first, *later = (compression.tables[0].ravel() for compression in frame.picture.compressions)
    telling = first >= (np.maximum(_LEAST_STEP, _LEAST_RATIO * later[0]) if later else _LEAST_STEP)
    telling[0] = False
    numbers = spread_out(np.flatnonzero(blocks), _BLOCKS_SAMPLED)
    steps = dct.ideal_dct(frame.luma(numbers)).reshape(-1, 64)[:, telling] / first[telling]
    non_zero, owners = np.abs(steps) > 0.5, groups.flat[numbers]
    sums = (np.cos(2 * np.pi * steps) * non_zero).sum(axis=1)
    return np.array([np.bincount(owners, each, count + 1) for each in (sums, non_zero.sum(axis=1))], float)
