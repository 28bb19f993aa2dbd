"""Groups of a picture's blocks: those with equal hashes, and those of like content."""

import numpy as np

from gpucompat.arrays import Array, Flags, Ints


def first_occurrences(hashes: Array, _: int, __: Ints, firsts: Ints) -> None:
    places, kinds = np.unique(hashes, return_index=True, return_inverse=True)[1:]
    firsts[...] = places[kinds]


def centre_in_groups(_: int, values: Ints, groups: Ints, tested: Flags, centred: Ints) -> None:
    sums, sizes = (np.bincount(groups.ravel(), each.ravel()) for each in (values * tested, tested))
    centred[...] = (values - np.rint(sums / np.maximum(sizes, 1))[groups]).clip(-127, 127) * tested
