"""The best-first search of `frontier.py`, with each block's queue and visited set kept by compiled code.

The outcomes are the same. Costs must fit 31 bits, and a node has at most 256 numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.calls import OUTSIDE
from gpucompat.backends.native import load_extension
from gpucompat.backends.resident import shaped
from gpucompat.names import UNSOLVED
from gpucompat.search import frontier
from gpucompat.search.frontier import DEFAULT_MEMORY, NO_COST, Outcome, pop_budget

# These mirror kernels/frontier.h. One node in forty needs more moves than this, and is expanded again.
_LARGEST_NODE, _MOVES_PER_ANSWER = 256, 16
# About what a popped node takes, with its moves and its entries in the queue and the visited set.
_BYTES_PER_POP = 208
# Nodes that a search of one pop at a time has expanded in a round. More would spare few rounds.
_MOST_AHEAD = 8

# Takes and gives what `calls.expand` does: (requests, nodes, keep).
Expand = Callable[[Ints, Ints, int], Ints]


class _Limits(NamedTuple):
    blocks: int
    size: int
    budget: int
    pops: int
    keep: int
    # The most blocks that are searched at once.
    at_once: int
    nodes_per_round: int


def best_first(
    starts: Ints, expand: Expand, *, max_iter: int, pops: int, keep: int, memory: int = DEFAULT_MEMORY
) -> Outcome:
    """As `frontier.best_first`. Raises BackendUnavailableError.

    A round of several `pops` cannot wait for a node's further moves, so it may keep only one answer's.
    """
    count, size = starts.shape
    most_kept = 2 * size if pops == 1 else _MOVES_PER_ANSWER
    if size > _LARGEST_NODE or max_iter < 0 or pops < 1 or not 0 < keep <= most_kept:
        raise ValueError(f"No search has {size} numbers, {max_iter} pops, {pops} a round and {keep} moves.")
    budget, extension = pop_budget(size, max_iter, DEFAULT_MEMORY), load_extension()
    per_round = _MOST_AHEAD if pops == 1 else pops
    bytes_per_block = budget * _BYTES_PER_POP + per_round * (2 * size + 8 * _MOVES_PER_ANSWER)
    at_once = min(max(1, memory // bytes_per_block), count if budget else 0)
    starts, weights = np.ascontiguousarray(starts, np.int16), frontier.hash_weights(size)
    move_hashes, best_nodes = np.stack([weights, -weights], axis=1), starts.copy()
    outcomes = np.full((count, 3), (UNSOLVED, OUTSIDE, 0), np.int32)
    limits = np.array(_Limits(count, size, budget, pops, keep, at_once, per_round), np.int32)
    frontiers = extension.open_frontiers(limits, move_hashes, starts, best_nodes, outcomes)
    most_asked = at_once * per_round
    requests, nodes = np.empty((most_asked, 2), np.int32), np.empty((most_asked, size), np.int16)
    answers: Ints = np.empty(0, np.int32)
    while asked := extension.advance_frontiers(frontiers, answers, requests, nodes):
        answers = expand(requests[:asked], nodes[:asked], _MOVES_PER_ANSWER)
        answers = shaped(answers, np.int32, (asked, 2 * _MOVES_PER_ANSWER + 1))
    status, costs, popped = outcomes.astype(np.int64).T
    return Outcome(status.astype(np.uint8), best_nodes, np.where(costs == OUTSIDE, NO_COST, costs), popped)
