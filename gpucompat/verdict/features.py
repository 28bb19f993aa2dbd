"""What the network sees of a block test: int8 features, in which 32 stands for 1.

backends/reference/features.py lists those of each block.
"""

from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpucompat.arrays import Ints, count, exact_log2
from gpucompat.backends.feature_calls import (
    BlockFacts,
    ChromaFeatures,
    FeaturePlanes,
    centre_in_groups,
    describe_blocks,
    quantised,
)
from gpucompat.backends.protocol import Backend
from gpucompat.backends.row_calls import count_detail
from gpucompat.history.traits import traits_of
from gpucompat.verdict.block_test import BlockTest

# In a scan they stay in the back end. Training keeps them as a (features, rows, columns) array.
Planes = TypeVar("Planes", FeaturePlanes, Ints)


class Features(NamedTuple, Generic[Planes]):
    # The first says whether a block was tested; if not, all are 0.
    blocks: Planes
    # (2, rows, columns): the lattice and double-quantisation log likelihood ratios, which can be summed over
    # an area. Each is centred on its mean over the blocks with similar detail and clipping.
    evidence: Ints
    # (3, rows, columns): each block's group in each grouping.
    groups: Ints
    picture: Mapping[str, int]


def features_of(backend: Backend, test: BlockTest) -> Features[FeaturePlanes]:
    tested, solution, artefacts = test.tested, test.solved.solution, quantised(test.double_quantisation)
    maps = map(test.frame.as_map, (solution.status, solution.skipped, solution.unclipped, solution.costs))
    facts = BlockFacts._make((tested, *maps, artefacts))
    blocks, groups, additive = describe_blocks(backend, test.survey, facts, test.history.exact, _chroma(test))
    evidence = np.stack([centre_in_groups(each, groups[0], tested) for each in (additive, artefacts)])
    traits = traits_of(test.history, test.frame.lattice_test) | {
        "nearly exact": test.nearly_exact,
        "inset": test.inset is not None,
        "size": np.clip(exact_log2(np.array([1 + count(tested)]))[0] / 2 - 5, -2, 2),
    }
    picture = dict(zip(traits, quantised(np.array(list(traits.values()), np.float32)).tolist(), strict=True))
    return Features(blocks, evidence, groups, picture)


def as_arrays(features: Features[FeaturePlanes]) -> Features[Ints]:
    return Features(features.blocks.array(), features.evidence, features.groups.copy(), features.picture)


def _chroma(test: BlockTest) -> ChromaFeatures | None:
    scores, planes, clipped = test.mcu_scores, test.solved.chroma, test.solved.chroma_clipped
    if scores is None or planes is None or clipped is None:
        return None
    known = ~np.isnan(scores)
    detail = count_detail(planes.backend, planes.rows)
    per_mcu = known, exact_log2(1 + 2 * np.where(known, scores, 0)) / 2, clipped, exact_log2(1 + detail) / 2
    layout = planes.layout
    return ChromaFeatures(
        np.reshape(list(map(quantised, per_mcu)), (-1, *layout.mcus)), layout.compression.factors
    )
