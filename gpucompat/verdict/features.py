"""What the network sees of a block test: int8 features, in which 32 stands for 1.

They come from whole numbers and from operations that IEEE 754 fixes to the last bit, so every machine
gives the same. The factors only bring each feature to a size near 1; the weights are fitted to them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Ints, exact_log2
from gpucompat.backends.row_calls import count_detail
from gpucompat.history.block_fit import PER_NAT, Column
from gpucompat.history.traits import traits_of
from gpucompat.names import Status
from gpucompat.verdict.block_test import BlockTest

FEATURE_UNIT = 32
# Blocks are grouped by like content in three ways: detail with clipping, brightness, and saturation.
GROUPS = (32, 10, 6)


class Features(NamedTuple):
    # (features, rows, columns). The first says whether a block was tested; if not, all are 0.
    blocks: Ints
    # (2, rows, columns): the lattice and double-quantisation log likelihood ratios, which can be summed over
    # an area. Each is centred on its mean over the blocks with similar detail and clipping.
    evidence: Ints
    # (3, rows, columns): each block's group in each grouping.
    groups: Ints
    picture: Mapping[str, int]


def features_of(test: BlockTest) -> Features:
    tested, as_map = test.tested, test.frame.as_map
    columns = np.ascontiguousarray(test.survey.sums.T)
    sums = columns * np.float32(1 / PER_NAT)
    detail = exact_log2(1 + sums[Column.COARSE_DETAIL] + sums[Column.FINE_DETAIL])
    # The root mean square share of luma that lies in clipped channels.
    clipped = np.sqrt(test.survey.clipping.astype(np.float32)) * np.float32(1 / 2048)
    brightness, saturation = np.ascontiguousarray(test.survey.tones.T) * np.float32(1 / (64 * 256))
    clipping = (clipped > 0).astype(np.uint8) + (clipped > 0.13) + (clipped > 0.35)
    bands = 4 * np.minimum(detail, 7).astype(np.uint8) + clipping, 10 * brightness, 6 * np.sqrt(saturation)
    groups = np.stack(bands).astype(np.uint8)
    additive = sums[Column.UNDISTURBED].clip(-3, 3), test.double_quantisation.ravel()
    maps = (
        np.ones_like(detail),
        *_search_features(test),
        *(np.copysign(exact_log2(1 + np.abs(each)), each) / 2 for each in sums[: Column.INFORMATION]),
        *additive,
        exact_log2(1 + sums[Column.INFORMATION]) / 2,
        sums[Column.PERIODICITY] / np.sqrt(1 + sums[Column.PERIODICITY_WEIGHT]) / 2,
        exact_log2(1 + sums[Column.PERIODICITY_WEIGHT]) / 2,
        detail / 3,
        exact_log2(1 + sums[Column.FINE_DETAIL]) / 2,
        2 * np.sqrt(clipped),
        4 * brightness - 2,
        3 * np.sqrt(saturation),
        _equal_neighbours(test) * np.float32(1 / 2),
        *_chroma_features(test),
    )
    blocks = np.stack([_quantised(each).reshape(tested.shape) for each in maps]) * tested
    evidence = np.stack([as_map(_centred(_quantised(each), groups[0], tested.ravel())) for each in additive])
    traits = traits_of(test.history, test.frame.lattice_test) | {
        "nearly exact": test.nearly_exact,
        "inset": test.inset is not None,
        "size": np.clip(exact_log2(np.array([1 + tested.sum()]))[0] / 2 - 5, -2, 2),
    }
    picture = dict(zip(traits, _quantised(np.array(list(traits.values()), np.float32)).tolist(), strict=True))
    return Features(blocks, evidence * tested, groups.reshape(-1, *tested.shape), picture)


def _search_features(test: BlockTest) -> Iterator[Array]:
    solution, exact = test.solved.solution, test.history.exact
    yield (solution.status == Status.COMPATIBLE) & exact
    yield solution.status == Status.INCOMPATIBLE
    yield (solution.status == Status.UNSOLVED) & ~solution.skipped
    yield (solution.status == Status.UNSOLVED) & solution.skipped
    yield solution.unclipped
    yield exact_log2(1 + 2 * solution.score) / 2


def _chroma_features(test: BlockTest) -> list[Array]:
    scores, planes, clipped = test.mcu_scores, test.solved.chroma, test.solved.chroma_clipped
    if scores is None or planes is None or clipped is None:
        return [np.zeros(test.tested.size, np.bool_)] * 4
    known = ~np.isnan(scores)
    detail = count_detail(planes.backend, planes.rows)
    per_mcu = known, exact_log2(1 + 2 * np.where(known, scores, 0)) / 2, clipped, exact_log2(1 + detail) / 2
    return [planes.layout.per_block(_quantised(each)) for each in per_mcu]


def _equal_neighbours(test: BlockTest) -> Ints:
    counts, (down, across) = np.zeros(test.tested.shape, np.uint8), test.equal_to_next
    for part, equal in (
        (counts[1:], down),
        (counts[:-1], down),
        (counts[:, 1:], across),
        (counts[:, :-1], across),
    ):
        part += equal
    return counts


def _quantised(values: Array) -> Ints:
    if values.dtype == np.int8:
        return values
    if values.dtype == np.bool_:
        return values.view(np.int8) * np.int8(FEATURE_UNIT)
    scaled = FEATURE_UNIT * values
    return np.rint(scaled, out=scaled).clip(-127, 127, out=scaled).astype(np.int8)


def _centred(values: Ints, groups: Ints, tested: Flags) -> Ints:
    means = np.bincount(groups, values * tested) / np.maximum(np.bincount(groups, tested), 1)
    return (values - np.rint(means).astype(np.int16).take(groups)).clip(-127, 127).astype(np.int8)
