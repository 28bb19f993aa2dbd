"""The host kernels that turn a survey into features of the decision's network."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Ints
from gpucompat.backends import host
from gpucompat.backends.calls import Survey
from gpucompat.backends.resident import shaped

# These mirror kernels/features.h: what stands for 1 in a feature, and for a nat in the survey's sums.
FEATURE_UNIT, PER_NAT = 32, 32
# Blocks are grouped by like content in three ways: detail with clipping, brightness, and saturation.
GROUPS = (32, 10, 6)


class SurveyFeatures(NamedTuple):
    """An int8 for each block. backends/reference/features.py has the formulas."""

    # The log likelihood ratio of the lattice under three levels of noise, on a logarithmic scale.
    undisturbed: Ints
    disturbed: Ints
    much_disturbed: Ints
    # The first of them on a linear scale, so that it can be summed over an area.
    additive: Ints
    information: Ints
    periodicity: Ints
    periodicity_weight: Ints
    detail: Ints
    fine_detail: Ints
    clipping: Ints
    brightness: Ints
    saturation: Ints


def describe_blocks(survey: Survey) -> tuple[SurveyFeatures, Ints]:
    """Also gives (3, blocks): each block's group in each grouping."""
    count = len(survey.sums)
    width = count + -count % 8
    features, groups = np.empty((len(SurveyFeatures._fields), width), np.int8), np.empty((3, width), np.uint8)
    host.fastest()(
        "describe_blocks", width // 8, count, width, shaped(survey.sums, np.int16, (count, 8)),
        shaped(survey.clipping, np.int32, (count,)), shaped(survey.tones, np.int16, (count, 2)),
        features, groups,
    )  # fmt: skip
    return SurveyFeatures(*features[:, :count]), groups[:, :count]


def centre_in_groups(values: Ints, groups: Bytes, tested: Flags) -> Ints:
    """These int8 values less the mean over the tested blocks of each one's group, as a map. Others get 0."""
    size, centred = (tested.size,), np.empty(tested.shape, np.int8)
    values, groups = shaped(values, np.int8, size), shaped(groups, np.uint8, size)
    flags = np.ascontiguousarray(tested, np.bool_)
    host.fastest()("centre_in_groups", 1, tested.size, values, groups, flags, centred)
    return centred


def quantised(values: Array) -> Ints:
    """Numbers or flags as int8 features."""
    if values.dtype == np.bool_:
        return values.view(np.int8) * np.int8(FEATURE_UNIT)
    scaled = FEATURE_UNIT * values
    return np.rint(scaled, out=scaled).clip(-127, 127, out=scaled).astype(np.int8)
