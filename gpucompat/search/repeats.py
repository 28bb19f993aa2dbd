"""Finds identical blocks, so that each is solved once."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.calls import compare_blocks, hash_blocks
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend


def first_equals(backend: Backend, problem: Problem) -> Ints:
    """For every block, the number of the first one that equals it, found by sorting their hashes."""
    own, number_bits = np.arange(len(problem)), np.uint64(len(problem).bit_length())
    # With each block's number below its hash, a plain sort does the work of a slower argsort.
    keys = hash_blocks(backend, problem) << number_bits | own.astype(np.uint64)
    keys.sort()
    hashes = keys >> number_bits
    later = 1 + np.flatnonzero(hashes[1:] == hashes[:-1])
    if not len(later):
        return own
    run_starts = np.maximum.accumulate(np.where(np.diff(later, prepend=-1) > 1, later - 1, 0))
    order, firsts = (keys - (hashes << number_bits)).astype(np.intp), own.copy()
    firsts[order[later]] = order[run_starts]
    repeats = np.flatnonzero(firsts != own)
    # A hash collision must not lend one block another's answer.
    unlike = repeats[compare_blocks(backend, problem, repeats, firsts[repeats])]
    firsts[unlike] = unlike
    return firsts
