"""Finds identical blocks, so that each is solved once."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.calls import compare_blocks, hash_blocks
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend


def first_equals(backend: Backend, problem: Problem) -> Ints:
    """For every block, the number of the first one that equals it, found by sorting their hashes."""
    hashes = hash_blocks(backend, problem)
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
    # A hash collision must not lend one block another's answer.
    unlike = repeats[compare_blocks(backend, problem, repeats, firsts[repeats])]
    firsts[unlike] = unlike
    return firsts
