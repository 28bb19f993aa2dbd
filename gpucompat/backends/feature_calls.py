"""The kernels that turn what is known of each block into features of the decision's network."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Ints
from gpucompat.backends import host
from gpucompat.backends.calls import Survey
from gpucompat.backends.protocol import Backend, Output, Written
from gpucompat.backends.resident import Rows, require_rows, shaped

# These mirror kernels/features.h: what stands for 1 in a feature, and for a nat in the survey's sums.
FEATURE_UNIT, PER_NAT = 32, 32
_FEATURES, _CHROMA_FEATURES = 25, 4
# Blocks are grouped by like content in three ways: detail with clipping, brightness, and saturation.
GROUPS = (32, 10, 6)


class BlockFacts(NamedTuple):
    """What the host knows of each block, as (rows, columns) maps. The names are those of a Solution."""

    tested: Flags
    status: Bytes
    skipped: Flags
    unclipped: Flags
    costs: Ints
    # A feature already: the evidence of double quantisation.
    artefacts: Ints


class ChromaFeatures(NamedTuple):
    # (4, MCU rows, MCU columns) int8, and the blocks of an MCU down and across.
    planes: Ints
    factors: tuple[int, int]


class FeaturePlanes(NamedTuple):
    """`rows` has an int8 plane for each feature, padded with zeros to a multiple of eight columns."""

    rows: Rows
    tested: Flags

    @classmethod
    def of(cls, planes: Ints, tested: Flags) -> "FeaturePlanes":
        padded = np.zeros((len(planes), len(tested), tested.shape[1] + -tested.shape[1] % 8), np.int8)
        padded[..., : tested.shape[1]] = planes
        return cls(Rows.of(padded, np.int8), tested)

    def array(self) -> Ints:
        return np.ascontiguousarray(self.rows.array()[..., : self.tested.shape[1]])


class Description(NamedTuple):
    """A block that was not tested has features of 0. backends/reference/features.py has the formulas."""

    features: FeaturePlanes
    # (3, rows, columns): each block's group in each grouping.
    groups: Bytes
    # The feature that holds the lattice's log likelihood ratio on a linear scale, which can be summed.
    additive: Ints


def describe_blocks(
    backend: Backend, survey: Survey, facts: BlockFacts, is_exact: bool, chroma: ChromaFeatures | None
) -> Description:
    (rows, columns), count = facts.tested.shape, facts.tested.size
    stride, (down, across) = columns + -columns % 8, chroma.factors if chroma else (1, 1)
    mcus = -(-rows // down), -(-columns // across)
    layout = rows, columns, stride, is_exact, down.bit_length() - 1, across.bit_length() - 1, *mcus
    kinds = (np.int16, (count, 8)), (np.int32, (count,)), (np.int32, (count,)), (np.int16, (count, 2))
    if any(each.numbers is not None for each in survey):
        raise ValueError("The survey must be of a whole picture.")
    surveyed = [require_rows(each, *kind) for each, kind in zip(survey, kinds, strict=True)]
    types = np.bool_, np.uint8, np.bool_, np.bool_, np.int32, np.int8
    known = [shaped(each, its, (rows, columns)) for each, its in zip(facts, types, strict=True)]
    per_mcu = chroma and Rows.of(shaped(chroma.planes, np.int8, (_CHROMA_FEATURES, *mcus)), np.int8)
    features, for_host = Rows.empty((_FEATURES, rows, stride), np.int8), np.empty((4, rows, stride), np.uint8)
    backend.launch(
        "describe_blocks", rows * stride // 8, np.array(layout, np.int32), *surveyed, *known, per_mcu,
        Written(features), Output(for_host),
    )  # fmt: skip
    for_host = for_host[..., :columns]
    return Description(FeaturePlanes(features, facts.tested), for_host[:3], for_host[3].view(np.int8))


def centre_in_groups(values: Ints, groups: Bytes, tested: Flags) -> Ints:
    """A map of int8 values, less the mean over the tested blocks of each one's group. Others get 0."""
    centred = np.empty(tested.shape, np.int8)
    values, groups = shaped(values, np.int8, tested.shape), shaped(groups, np.uint8, tested.shape)
    flags = np.ascontiguousarray(tested, np.bool_)
    host.fastest()("centre_in_groups", 1, tested.size, values, groups, flags, centred)
    return centred


def quantised(values: Array) -> Ints:
    """Numbers or flags as int8 features."""
    if values.dtype == np.bool_:
        return values.view(np.int8) * np.int8(FEATURE_UNIT)
    scaled = FEATURE_UNIT * values
    return np.rint(scaled, out=scaled).clip(-127, 127, out=scaled).astype(np.int8)
