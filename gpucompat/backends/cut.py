"""The minimum cut of a map of blocks. It runs on the host, compiled if the extension is there."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.native import load_extension
from gpucompat.backends.reference.mincut import cut as cut_in_numpy
from gpucompat.errors import BackendUnavailableError

Cut = Callable[[int, Ints, Ints, Ints, Flags], None]


def minimum_cut(gains: Ints, across: Ints, down: Ints, cut: Cut | None = None) -> Flags:
    """The smallest set of blocks whose gains, less its boundary, are greatest. It is unique.

    `across` and `down` cost the edge after each block; the map's own border is free.
    """
    maps = np.zeros((3, len(gains) + 2, gains.shape[1] + 2), np.int32)
    maps[0, 1:-1, 1:-1], maps[1, 1:-1, 1:-2], maps[2, 1:-2, 1:-1] = gains, across[:, :-1], down[:-1]
    chosen = np.zeros(maps.shape[1:], np.bool_)
    (cut or _fastest())(maps.shape[2], maps[0].ravel(), maps[1].ravel(), maps[2].ravel(), chosen.ravel())
    return chosen[1:-1, 1:-1]


@cache
def _fastest() -> Cut:
    try:
        return load_extension().cut
    except BackendUnavailableError:
        return cut_in_numpy
