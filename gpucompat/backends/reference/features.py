"""The features that the network reads of each block.

They come from whole numbers and from operations that IEEE 754 fixes to the last bit, so every machine gives
the same. The factors only bring each feature to a size near 1; the weights are fitted to them.
"""

import numpy as np

from gpucompat.arrays import Flags, Ints, exact_log2
from gpucompat.backends.feature_calls import PER_NAT, quantised
from gpucompat.backends.plan import UNIT
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED


def describe_blocks(
    layout: Ints, sums: Ints, clipping: Ints, digests: Ints, tones: Ints, tested: Flags, status: Ints,
    skipped: Flags, unclipped: Flags, costs: Ints, artefacts: Ints, chroma: Ints | None, features: Ints,
    for_host: Ints,
) -> None:  # fmt: skip
    """The columns of `sums` are those of `Column` in history/block_fit.py."""
    rows, columns, _, is_exact, row_shift, column_shift = layout[:6].tolist()
    nats = sums.T.reshape(-1, rows, columns) * np.float32(1 / PER_NAT)
    *ratios, information, periodicity, weight, coarse, fine = nats
    detail = exact_log2(1 + coarse + fine)
    # The root mean square share of luma that lies in clipped channels.
    clipped = np.sqrt(clipping.reshape(rows, columns).astype(np.float32)) * np.float32(1 / 2048)
    brightness, saturation = tones.T.reshape(-1, rows, columns) * np.float32(1 / (64 * 256))
    searched = (
        tested,
        (status == COMPATIBLE) & bool(is_exact),
        status == INCOMPATIBLE,
        (status == UNSOLVED) & ~skipped,
        (status == UNSOLVED) & skipped,
        unclipped,
        exact_log2(1 + np.sqrt(costs.astype(np.float32)) * (2 / UNIT)) / 2,
    )
    # The lattice's log likelihood ratio under three levels of noise, and the first on a linear scale.
    fits = *(np.copysign(exact_log2(1 + np.abs(each)), each) / 2 for each in ratios), ratios[0].clip(-3, 3)
    content = (
        exact_log2(1 + information) / 2,
        periodicity / np.sqrt(1 + weight) / 2,
        exact_log2(1 + weight) / 2,
        detail / 3,
        exact_log2(1 + fine) / 2,
        2 * np.sqrt(clipped),
        4 * brightness - 2,
        3 * np.sqrt(saturation),
        _equal_neighbours(digests.reshape(rows, columns)) / 2,
    )
    planes = np.array([*map(quantised, (*searched, *fits)), artefacts, *map(quantised, content)])
    features[...] = for_host[...] = 0
    features[: len(planes), :, :columns] = planes * tested
    if chroma is not None:
        spread = chroma.repeat(1 << row_shift, axis=1).repeat(1 << column_shift, axis=2)
        features[len(planes) :, :, :columns] = spread[:, :rows, :columns] * tested
    degree = (clipped > 0).astype(np.uint8) + (clipped > 0.13) + (clipped > 0.35)
    bands = 4 * np.minimum(detail, 7).astype(np.uint8) + degree, 10 * brightness, 6 * np.sqrt(saturation)
    for_host[:3, :, :columns] = np.stack(bands).astype(np.uint8)
    for_host[3, :, :columns] = quantised(fits[-1]).view(np.uint8)


def _equal_neighbours(digests: Ints) -> Ints:
    counts = np.zeros(digests.shape, np.int8)
    for own, values in ((counts, digests), (counts.T, digests.T)):
        own[1:] += (equal := values[1:] == values[:-1])
        own[:-1] += equal
    return counts
