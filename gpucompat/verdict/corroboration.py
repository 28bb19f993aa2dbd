"""Tells an edit from a codec that differs a little from the one assumed.

Such a codec reproduces smooth blocks and fails textured or clipped ones, which lie together as an edit's do.
But its failures stay near the lattice, compatible blocks lie among them, and their like fail elsewhere too.
"""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.jpeg import dct
from gpucompat.neighbourhood import grown, label, totals
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.masking import LEAST_PROVED, LEAST_SUSPECTED
from gpucompat.verdict.support import has_texture, spread_out
from gpucompat.verdict.suspicion import Suspicion

_REACH, _REMOTE = 2, 8
_BLOCKS_SAMPLED = 2048
# A step shows its lattice if it exceeds the next compression's, or 1, by this much.
_LEAST_LEAD = 2
_LEAST_COEFFICIENTS, _ENOUGH_UNCLIPPED = 8, 60
# Alignment is about 0 in an edit, give or take the noise of few coefficients, and near 1 after rounding.
_EDITED, _EDITED_IF_TOLERANT, _NOISE = 0.22, 0.12, 0.7
_SURE = 2
# A later quantisation leaves few values, and the commonest may meet the lattice more often than the rest.
_ADDED_BY_RECOMPRESSION = 0.15
_DISTANT_SHARE = 0.5
# In a colour picture made grey, colours that clipped leave this many blocks distant, yet aligned.
_BLEACHED_SHARE = 0.1
_SOLID_SHARE = 0.8
# Failures within rounding count only if the rest of the picture has no more than this share of all failures.
_MOST_ELSEWHERE = 0.1
# Like blocks that must be compatible elsewhere, for each one of a group that is not solid.
_WITNESSES_EACH, _WITNESSES_IF_ALL_FIT = 8, 2


@dataclass(frozen=True, eq=False)
class _Groups:
    """The clusters' members, grouped more loosely. Arrays per group start with an entry for none."""

    members: Flags
    labels: Ints
    count: int

    def totals(self, blocks: Flags) -> Ints:
        return totals(self.labels, self.count, blocks)


def corroborated(
    frame: Frame, candidates: Ints, suspicion: Suspicion, members: Flags, imitable: bool
) -> Flags:
    """Those of the clusters' `members` whose group no other codec explains.

    If the codec is `imitable`, failures within rounding and of clipped blocks are to be expected.
    """
    if not members.any():
        return members.copy()
    groups = _Groups(members, *label(grown(members, _REACH)))
    alignment = _alignment(frame, groups, members)
    stands = _off_lattice(frame, suspicion, groups, alignment, imitable)
    if frame.picture.proves and not imitable:
        sizes = groups.totals(members)
        distant = groups.totals(members & suspicion.distant)
        stands |= distant >= np.maximum(LEAST_PROVED, _DISTANT_SHARE * sizes)
        faint, largest = _solid(candidates, suspicion, groups), sizes.argmax()
        if not (stands[largest] or faint[largest]):
            group = members & (groups.labels == largest)
            faint[largest] = _has_witnesses(frame, candidates, suspicion, group)
        if sizes[stands | faint].sum() >= (1 - _MOST_ELSEWHERE) * suspicion.failing.sum():
            stands |= faint
        if frame.picture.compressions[0].channels == 1:
            stands &= ~(_on_lattice(alignment) & (distant >= _BLEACHED_SHARE * sizes))
    return members & stands[groups.labels]


def count_remote(suspicion: Suspicion, firm: Flags) -> int:
    """Proofs that rounding or clipping could explain, well away from the `firm` findings."""
    if not firm.any():
        return 0
    return int((suspicion.proved & ~suspicion.distant & ~grown(firm, _REMOTE)).sum())


def _off_lattice(
    frame: Frame, suspicion: Suspicion, groups: _Groups, alignment: Floats, imitable: bool
) -> Flags:
    edited = _EDITED if frame.picture.proves else _EDITED_IF_TOLERANT
    edited += _ADDED_BY_RECOMPRESSION * (len(frame.picture.compressions) > 1)
    sums, numbers = _alignment(frame, groups, groups.members & suspicion.unclipped)
    found = (numbers >= _LEAST_COEFFICIENTS) & (sums < edited * numbers + _NOISE * np.sqrt(numbers))
    if imitable:
        return found
    # Clipping lowers the alignment by itself, so here the noise counts against the finding.
    all_sums, all_numbers = alignment
    clipped = all_sums < edited * all_numbers - _NOISE * np.sqrt(all_numbers)
    return np.where((numbers >= _ENOUGH_UNCLIPPED) | (2 * numbers > all_numbers), found, clipped)


def _on_lattice(alignment: Floats) -> Flags:
    sums, numbers = alignment
    return sums > (_EDITED + _ADDED_BY_RECOMPRESSION) * numbers + _SURE * _NOISE * np.sqrt(numbers)


def _alignment(frame: Frame, groups: _Groups, blocks: Flags) -> Floats:
    """(2, groups): how far non-zero luma coefficients keep to the lattice beyond chance, and could.

    Each counts 1 if a lattice point lies within its last quantisation, falling to -1 midway between two.
    """
    first, *later = (compression.tables[0].ravel() for compression in frame.picture.compressions)
    last = later[0] if later else np.zeros_like(first)
    telling = first >= np.maximum(last, 1) + _LEAST_LEAD
    telling[0] = False
    numbers = spread_out(np.flatnonzero(blocks), _BLOCKS_SAMPLED)
    steps = dct.ideal_dct(frame.luma(numbers)).reshape(-1, 64)[:, telling] / first[telling]
    chance = last[telling] / first[telling]
    phases = np.maximum(2 * np.abs(steps - np.rint(steps)) - chance, 0) / (1 - chance)
    counted, owners = np.abs(steps) > 0.5, groups.labels.flat[numbers]
    parts = ((part * counted).sum(axis=1) for part in (np.cos(np.pi * phases) - chance, 1 - chance))
    return np.array([np.bincount(owners, part, groups.count + 1) for part in parts], float)


def _solid(candidates: Ints, suspicion: Suspicion, groups: _Groups) -> Flags:
    """Whether hardly a textured block inside is compatible."""
    inside = groups.members | ~grown(groups.labels == 0, _REACH)
    inside[inside] = has_texture(candidates[inside.ravel()])
    failed = groups.totals(inside & suspicion.unclipped & ~suspicion.compatible)
    tested = failed + groups.totals(inside & suspicion.compatible)
    unclipped = groups.totals(groups.members & suspicion.unclipped)
    return (failed >= _SOLID_SHARE * tested) & (unclipped >= LEAST_SUSPECTED)


def _has_witnesses(frame: Frame, candidates: Ints, suspicion: Suspicion, group: Flags) -> bool:
    """Whether the codec reproduces many blocks of no less contrast elsewhere."""
    away = ~grown(group, _REACH + 1)
    own, others = np.flatnonzero(group), np.flatnonzero(suspicion.compatible & away)
    if len(own) < LEAST_SUSPECTED or not len(others):
        return False
    steps = frame.picture.compressions[0].tables[0].ravel()[1:]
    here, there = (
        np.abs(candidates[spread_out(each, _BLOCKS_SAMPLED), 0, 1:]) @ steps for each in (own, others)
    )
    needed = _WITNESSES_EACH if (suspicion.failing & away).any() else _WITNESSES_IF_ALL_FIT
    return bool((there >= np.median(here)).mean() * len(others) >= needed * len(own))
