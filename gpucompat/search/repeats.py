"""Finds identical blocks, so that each is solved once."""

from functools import cache

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends.plan import Problem


def distinct(problem: Problem) -> tuple[Ints, Ints]:
    """The blocks to solve, ascending, and for every block which of those it equals."""
    parts = [_words(array) for array in (problem.observed, problem.side) if array is not None]
    hashes = sum(np.einsum("ij,j->i", part, _weights(part.shape[1])) for part in parts)
    _, firsts, groups = np.unique(hashes, return_index=True, return_inverse=True)
    twins, own = firsts[groups], np.arange(len(problem))
    repeats = np.flatnonzero(twins != own)
    for part in parts:
        # A hash collision must not lend one block another's answer.
        differs = (part.take(repeats, axis=0) != part.take(twins[repeats], axis=0)).any(axis=1)
        twins[repeats[differs]] = repeats[differs]
    return np.flatnonzero(twins == own), (np.cumsum(twins == own) - 1)[twins]


def _words(blocks: Ints) -> Array:
    return np.ascontiguousarray(blocks, np.int16).reshape(len(blocks), 64 * blocks.shape[1]).view(np.uint64)


@cache
def _weights(count: int) -> Array:
    """Odd and well mixed: powers of the golden ratio's 64-bit fraction."""
    return np.cumprod(np.full(count, 0x9E3779B97F4A7C15, np.uint64))
