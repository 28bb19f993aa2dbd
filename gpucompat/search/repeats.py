"""Finds identical blocks, so that each is solved once."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.calls import compare_blocks, hash_blocks
from gpucompat.backends.host_calls import first_occurrences
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend


def find_repeats(backend: Backend, problem: Problem) -> tuple[Ints, Ints]:
    """The blocks that equal an earlier one, ascending, and for each the first that it equals."""
    firsts = first_occurrences(hash_blocks(backend, problem))
    repeats = np.flatnonzero(firsts != np.arange(len(firsts), dtype=np.int32))
    # A hash collision must not lend one block another's answer.
    repeats = repeats[~compare_blocks(backend, problem, repeats, firsts[repeats])]
    return repeats, firsts[repeats]
