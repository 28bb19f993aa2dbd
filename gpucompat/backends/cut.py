"""The minimum cut of a map of blocks. It runs on the host, compiled if the extension is there."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.native import load_extension
from gpucompat.backends.reference.mincut import cut as cut_in_numpy
from gpucompat.errors import BackendUnavailableError

Cut = Callable[[int, Ints, Ints, Ints, Flags], None]


class Graph:
    """`across` and `down` cost the edge after each block; the map's own border is free."""

    def __init__(self, across: Ints, down: Ints) -> None:
        self._costs = np.zeros((2, len(across) + 2, across.shape[1] + 2), np.int32)
        self._costs[0, 1:-1, 1:-2], self._costs[1, 1:-2, 1:-1] = across[:, :-1], down[:-1]

    def minimum_cut(self, gains: Ints, cut: Cut | None = None) -> Flags:
        """The smallest set of blocks whose gains, less its boundary, are greatest. It is unique."""
        padded, chosen = (np.zeros(self._costs.shape[1:], each) for each in (np.int32, np.bool_))
        padded[1:-1, 1:-1] = gains
        across, down = self._costs.reshape(2, -1)
        (cut or _fastest())(padded.shape[1], padded.ravel(), across, down, chosen.ravel())
        return chosen[1:-1, 1:-1]

    def outline(self, marked: Flags) -> Ints:
        """For each marked block in reading order, the cost of its edges to the others."""
        padded = np.zeros(self._costs.shape[1:], np.bool_)
        padded[1:-1, 1:-1] = marked
        places, total = np.flatnonzero(padded), np.zeros(np.count_nonzero(marked), np.int32)
        for costs, step in zip(self._costs, (1, padded.shape[1]), strict=True):
            total += costs.take(places) * ~padded.take(places + step)
            total += costs.take(places - step) * ~padded.take(places - step)
        return total


@cache
def _fastest() -> Cut:
    try:
        return load_extension().cut
    except BackendUnavailableError:
        return cut_in_numpy
