"""The network's features that follow from the survey.

They come from whole numbers and from operations that IEEE 754 fixes to the last bit, so every machine gives
the same. The factors only bring each feature to a size near 1; the weights are fitted to them.
"""

import numpy as np

from gpucompat.arrays import Flags, Ints, exact_log2
from gpucompat.backends.feature_calls import PER_NAT, SurveyFeatures, quantised


def describe_blocks(
    count: int, _: int, sums: Ints, clipping: Ints, tones: Ints, features: Ints, groups: Ints
) -> None:
    """The columns of `sums` are those of `Column` in history/block_fit.py."""
    *ratios, information, periodicity, weight, coarse, fine = sums.T * np.float32(1 / PER_NAT)
    detail = exact_log2(1 + coarse + fine)
    # The root mean square share of luma that lies in clipped channels.
    clipped = np.sqrt(clipping.astype(np.float32)) * np.float32(1 / 2048)
    brightness, saturation = tones.T * np.float32(1 / (64 * 256))
    undisturbed, disturbed, much_disturbed = (
        quantised(np.copysign(exact_log2(1 + np.abs(each)), each) / 2) for each in ratios
    )
    features[:, :count] = SurveyFeatures(
        undisturbed,
        disturbed,
        much_disturbed,
        additive=quantised(ratios[0].clip(-3, 3)),
        information=quantised(exact_log2(1 + information) / 2),
        periodicity=quantised(periodicity / np.sqrt(1 + weight) / 2),
        periodicity_weight=quantised(exact_log2(1 + weight) / 2),
        detail=quantised(detail / 3),
        fine_detail=quantised(exact_log2(1 + fine) / 2),
        clipping=quantised(2 * np.sqrt(clipped)),
        brightness=quantised(4 * brightness - 2),
        saturation=quantised(3 * np.sqrt(saturation)),
    )
    degree = (clipped > 0).astype(np.uint8) + (clipped > 0.13) + (clipped > 0.35)
    bands = 4 * np.minimum(detail, 7).astype(np.uint8) + degree, 10 * brightness, 6 * np.sqrt(saturation)
    groups[:, :count] = np.stack(bands).astype(np.uint8)


def centre_in_groups(_: int, values: Ints, groups: Ints, tested: Flags, centred: Ints) -> None:
    own = tested.ravel()
    means = np.bincount(groups, values * own) / np.maximum(np.bincount(groups, own), 1)
    centred[...] = (values - np.rint(means)[groups]).clip(-127, 127).reshape(tested.shape) * tested
