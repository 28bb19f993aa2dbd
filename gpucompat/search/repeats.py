"""Finds identical blocks, so that each is solved once."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.row_calls import compare_rows, hash_rows

# The golden ratio's 64-bit fraction: odd and well mixed.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def first_equals(backend: Backend, problem: Problem) -> Ints:
    """For every block, the first one that equals it."""
    parts = [rows for rows in problem.parts if rows is not None]
    hashes = np.zeros(len(problem), np.uint64)
    for rows in parts:
        hashes = hashes * _MIXER + hash_rows(backend, rows)
    order = np.argsort(hashes)
    hashes = hashes[order]
    is_new = np.ones(len(order), np.bool_)
    is_new[1:] = hashes[1:] != hashes[:-1]
    own = np.arange(len(order))
    if is_new.all():
        return own
    firsts = np.empty_like(order)
    firsts[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    repeats = np.flatnonzero(firsts != own)
    for rows in parts:
        # A hash collision must not lend one block another's answer.
        unlike = repeats[compare_rows(backend, rows.take(repeats), rows.take(firsts[repeats]))]
        firsts[unlike] = unlike
    return firsts
