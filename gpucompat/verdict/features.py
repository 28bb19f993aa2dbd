"""What the network sees of a block test: int8 features, in which 32 stands for 1.

They come from whole numbers and from operations that IEEE 754 fixes to the last bit, so every machine
gives the same. The factors only bring each feature to a size near 1; the weights are fitted to them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Ints, count, exact_log2
from gpucompat.backends.feature_calls import FEATURE_UNIT, centre_in_groups, describe_blocks, quantised
from gpucompat.backends.row_calls import count_detail
from gpucompat.history.traits import traits_of
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED
from gpucompat.verdict.block_test import BlockTest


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
    tested, (surveyed, groups) = test.tested, describe_blocks(test.survey)
    artefacts = quantised(test.double_quantisation.ravel())
    maps = (
        *map(quantised, (tested, *_search_features(test))),
        *surveyed[:4],
        artefacts,
        *surveyed[4:],
        _equal_neighbours(test) * np.int8(FEATURE_UNIT // 2),
        *_chroma_features(test),
    )
    blocks = np.empty((len(maps), *tested.shape), np.int8)
    for plane, values in zip(blocks, maps, strict=True):
        np.multiply(values.reshape(tested.shape), tested.view(np.int8), out=plane)
    evidence = np.stack(
        [centre_in_groups(each, groups[0], tested) for each in (surveyed.additive, artefacts)]
    )
    traits = traits_of(test.history, test.frame.lattice_test) | {
        "nearly exact": test.nearly_exact,
        "inset": test.inset is not None,
        "size": np.clip(exact_log2(np.array([1 + count(tested)]))[0] / 2 - 5, -2, 2),
    }
    picture = dict(zip(traits, quantised(np.array(list(traits.values()), np.float32)).tolist(), strict=True))
    return Features(blocks, evidence, groups.reshape(-1, *tested.shape), picture)


def _search_features(test: BlockTest) -> Iterator[Array]:
    solution, exact = test.solved.solution, test.history.exact
    yield (solution.status == COMPATIBLE) & exact
    yield solution.status == INCOMPATIBLE
    yield (solution.status == UNSOLVED) & ~solution.skipped
    yield (solution.status == UNSOLVED) & solution.skipped
    yield solution.unclipped
    yield exact_log2(1 + 2 * solution.score) / 2


def _chroma_features(test: BlockTest) -> list[Array]:
    scores, planes, clipped = test.mcu_scores, test.solved.chroma, test.solved.chroma_clipped
    if scores is None or planes is None or clipped is None:
        return [np.zeros(test.tested.size, np.int8)] * 4
    known = ~np.isnan(scores)
    detail = count_detail(planes.backend, planes.rows)
    per_mcu = known, exact_log2(1 + 2 * np.where(known, scores, 0)) / 2, clipped, exact_log2(1 + detail) / 2
    return [planes.layout.per_block(quantised(each)) for each in per_mcu]


def _equal_neighbours(test: BlockTest) -> Ints:
    counts, (down, across) = np.zeros(test.tested.shape, np.int8), test.equal_to_next
    for part, equal in (
        (counts[1:], down),
        (counts[:-1], down),
        (counts[:, 1:], across),
        (counts[:, :-1], across),
    ):
        part += equal
    return counts
