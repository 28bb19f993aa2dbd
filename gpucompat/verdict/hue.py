"""Evidence from subsampled chroma, which catches edits that leave luma alone."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.layout import SAMPLE_STRIDE, Layout
from gpucompat.backends.target import decode
from gpucompat.history.model import History
from gpucompat.jpeg import colour
from gpucompat.neighbourhood import grown, label, neighbours, totals, window_counts
from gpucompat.search.chroma import LEAST_MISFIT
from gpucompat.search.picture import PictureSolution
from gpucompat.verdict.framing import Frame

# A unit misfits above LEAST_MISFIT and this multiple of what colourful units score in the picture.
_MULTIPLE_OF_USUAL = 4.0
# Under fine tables the estimate stalls above LEAST_MISFIT here and there, but seldom above this.
_GROSS_MISFIT = 4.0
_LEAST_COLOURFUL_UNITS = 12
_CORE_NEIGHBOURS = 5
_LEAST_UNITS = 8
# Beyond these shares of the readable units, the chroma model is at fault rather than the picture.
_MOST_MISFITS = 0.35
_MOST_STRAYS = 0.01
_UNITS_SAMPLED = 4096
_NEARBY = 6
# A patch is this share of the readable units within reach, and this many; half as many at twice the level.
_PATCH_REACH, _PATCH_SHARE, _PATCH_UNITS = 3, 0.6, 12
# Scores that no patch of untouched units reaches, by how much of the rounding a later table absorbs.
_ABSORBED, _PARTLY_ABSORBED, _EXPOSED = 0.35, 0.75, 3.0
_ADDED_BY_DECODING = 0.5
_FINE_STEP = 2


@dataclass(frozen=True, eq=False)
class HueEvidence:
    """Maps of luma blocks."""

    score: Floats
    # The block's coding unit does not fit.
    misfit: Flags
    # It lies in a dense cluster of such units that luma does not account for.
    edited: Flags


def weigh_chroma(solved: PictureSolution, testable: Flags, luma_mask: Flags) -> HueEvidence | None:
    """None if this picture's chroma cannot be tested."""
    if solved.chroma is None or (unit_maps := _unit_maps(solved, testable)) is None:
        return None
    layout, (score, inner, readable) = solved.chroma.layout, unit_maps
    readable &= ~np.isnan(score)
    explained = grown(_any_block(layout, luma_mask))
    # Where not every unit was refined, only the even sample speaks for the picture.
    fair = layout.sampled_units.reshape(layout.units) | ~np.isnan(score).any()
    units = np.flatnonzero(readable & ~explained & fair)
    units = units[:: len(units) // _UNITS_SAMPLED + 1]
    colourful = units[solved.chroma.coefficients[units, :, 1:].any(axis=(1, 2))]
    if len(colourful) < _LEAST_COLOURFUL_UNITS:
        colourful = units
    if len(colourful) < _LEAST_COLOURFUL_UNITS:
        return None
    usual = float(np.median(score.flat[colourful]))
    # The second level is only for a model that most colourful units bear out exactly.
    for level in (max(LEAST_MISFIT, _MULTIPLE_OF_USUAL * usual), *([] if usual else [_GROSS_MISFIT])):
        high = inner & (score > level)
        misfit = readable & high
        # Clipped units may complete a cluster, unless the estimate stalls on many of them.
        stalls = (high & ~readable & ~explained & ~grown(misfit, 3)).sum() > _MOST_STRAYS * high.size
        edited = _dense_clusters((misfit if stalls else high) & ~explained, misfit & ~explained)
        strays = misfit & ~explained & ~grown(edited, 2)
        if misfit.flat[units].mean() <= _MOST_MISFITS and strays.flat[units].mean() <= _MOST_STRAYS:
            maps = (np.where(high, score, 0), misfit, edited)
            return HueEvidence(*(layout.per_block(each).reshape(layout.blocks) for each in maps))
    return None


def has_odd_patch(solved: PictureSolution, testable: Flags, history: History) -> bool:
    """Whether units misfit together, however faintly or widely: too weak to accuse, too odd to clear."""
    if (unit_maps := _unit_maps(solved, testable)) is None:
        return False
    score, _, readable = unit_maps
    if np.isnan(score).any():
        sample = np.s_[1::SAMPLE_STRIDE, 1::SAMPLE_STRIDE]
        score, readable = score[sample], readable[sample]
    enough = _PATCH_SHARE * window_counts(readable, _PATCH_REACH)
    level = _patch_level(history)
    return any(
        (window_counts(readable & (score > least), _PATCH_REACH) >= np.maximum(enough, units)).any()
        for least, units in ((level, _PATCH_UNITS), (2 * level, _PATCH_UNITS // 2))
    )


def _patch_level(history: History) -> float:
    first, *later = history.compressions
    if any(each.factors != first.factors for each in later):
        # The scores then hold all the noise of the later quantisation.
        return np.inf
    if not later or first.tables[1:].min() <= _FINE_STEP:
        # With steps of 1, rounding also leads the estimate astray.
        return _EXPOSED if first.tables[1:].min() > 1 else 2 * _EXPOSED
    level = _ABSORBED if later[0].tables[1:].min() > _FINE_STEP else _PARTLY_ABSORBED
    return level + _ADDED_BY_DECODING * (history.decoded or len(later) > 1)


def miscoloured(framed: Frame, solved: PictureSolution, members: Flags) -> Flags | None:
    """Near these blocks, those whose pixels the estimated chroma does not give. For a single compression."""
    if solved.chroma is None:
        return None
    found = grown(members, _NEARBY) & framed.testable & ~members
    first, numbers = framed.picture.compressions[0], np.flatnonzero(found)
    luma = decode(solved.solution.candidates[numbers], first.tables[0].ravel(), first.idct).clip(0, 255)
    pixels = colour.ycc_to_rgb(
        np.concatenate([luma, solved.chroma.side(numbers)], axis=1), first.colour, axis=1
    )
    found.flat[numbers] = (pixels != framed.picture.blocks[numbers]).any(axis=(1, 2))
    return found


def whole_units(layout: Layout, blocks: Flags) -> Flags:
    """Every block of each coding unit that holds one of these."""
    return layout.per_block(layout.units_holding(blocks)).reshape(layout.blocks)


def _unit_maps(solved: PictureSolution, testable: Flags) -> tuple[Floats, Flags, Flags] | None:
    """The units' scores, the inner units, and those of them that do not clip. None without scores."""
    if solved.chroma is None or solved.chroma_score is None or solved.chroma_clipped is None:
        return None
    layout = solved.chroma.layout
    # Upsampling at the border depends on samples that cropping or padding has taken away.
    inner = np.zeros(layout.units, np.bool_)
    inner[1:-1, 1:-1] = ~_any_block(layout, ~testable)[1:-1, 1:-1]
    clipped = solved.chroma_clipped.reshape(layout.units)
    return solved.chroma_score.reshape(layout.units), inner, inner & ~clipped


def _any_block(layout: Layout, blocks: Flags) -> Flags:
    return layout.units_holding(blocks).reshape(layout.units)


def _dense_clusters(high: Flags, firm: Flags) -> Flags:
    labels, count = label(high)
    core = high & (neighbours(high) >= _CORE_NEIGHBOURS)
    sizes, cores = (totals(labels, count, part) for part in (firm, core))
    return ((sizes >= _LEAST_UNITS) & (cores > 0))[labels] & high
