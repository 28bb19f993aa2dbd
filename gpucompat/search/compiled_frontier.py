"""The best-first search of `frontier.py`, with each block's queue and visited set kept by compiled code.

The outcomes are the same. A popped node is stored as its parent and one move, so a block needs about 50 bytes
a pop, and a launch can serve a thousand blocks. Costs must fit 31 bits, and a node has at most 256 numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.backends.calls import OUTSIDE, Moves
from gpucompat.backends.native import load_extension
from gpucompat.backends.resident import shaped
from gpucompat.names import Status
from gpucompat.search import frontier
from gpucompat.search.frontier import DEFAULT_MEMORY, NO_COST, Outcome, pop_budget

# These mirror kernels/frontier.h.
_LARGEST_NODE, _ORIGIN_BITS = 256, 31
_PROGRESS = np.dtype(
    [("cutoff", np.int64)]
    + [(name, np.int32) for name in ("popped", "waiting", "best_cost", "status", "is_complete", "unused")]
)

# (blocks (n,), nodes (n, size)), where `blocks` are ascending indices into the starts. It gives each node's
# best moves, or the (n, 2 * size) costs of all its moves, with OUTSIDE for those that leave the sphere.
Expand = Callable[[Ints, Ints], Moves | Ints]


class _Limits(NamedTuple):
    size: int
    budget: int
    pops: int
    # The costs that each node comes with.
    width: int
    # Of a block's queue, in keys, and of its table of popped nodes, as a power of two.
    capacity: int
    slot_bits: int

    @property
    def bytes_per_block(self) -> int:
        one_round = self.pops * (8 * self.width + 16 * self.size)
        return 8 * self.capacity + 12 * self.budget + (4 << self.slot_bits) + one_round


def best_first(
    starts: Ints, expand: Expand, *, max_iter: int, pops: int, width: int, memory: int = DEFAULT_MEMORY
) -> Outcome:
    """As `frontier.best_first`, where `expand` gives `width` costs a node. Raises BackendUnavailableError."""
    count, size = starts.shape
    if size > _LARGEST_NODE or max_iter < 0 or pops < 1 or not 0 < width <= 2 * size:
        raise ValueError(f"No search has {size} numbers, {max_iter} pops, {pops} a round and {width} moves.")
    starts = np.ascontiguousarray(starts, np.int16)
    advance, best_nodes = load_extension().advance_frontiers, starts.copy()
    progress = np.zeros(count, _PROGRESS)
    progress[...] = OUTSIDE << _ORIGIN_BITS, 0, 0, OUTSIDE, Status.UNSOLVED, True, 0
    budget = pop_budget(size, max_iter, DEFAULT_MEMORY)
    capacity = 2 * budget + (pops + 1) * width
    # Trimming puts a whole queue into a table of four times as many slots.
    limits = _Limits(size, budget, pops, width, capacity, max(2 * budget, capacity // 2).bit_length())
    group = max(1, memory // limits.bytes_per_block)
    for first in range(0, count if budget else 0, group):
        part = slice(first, first + group)
        _search(advance, limits, (starts[part], best_nodes[part], progress[part]), expand, first)
    costs = np.where(progress["best_cost"] == OUTSIDE, NO_COST, progress["best_cost"].astype(np.int64))
    return Outcome(
        progress["status"].astype(np.uint8), best_nodes, costs, progress["popped"].astype(np.int64)
    )


def _search(
    advance: Callable[..., int], limits: _Limits, blocks: tuple[Ints, Ints, Array], expand: Expand, first: int
) -> None:
    """One group. `blocks` are its starts, best nodes and progress, from block number `first` on."""
    starts, _, progress = blocks
    count, weights = len(starts), frontier.hash_weights(limits.size)
    queues = np.empty((count, limits.capacity), np.int64)
    origins, hashes = np.empty((count, limits.budget), np.int32), np.empty((count, limits.budget), np.uint64)
    slots = np.zeros((count, 1 << limits.slot_bits), np.int32)
    # Every start is pop 0.
    origins[:, 0], hashes[:, 0], slots[:, 0], progress["popped"] = -1, 0, 1, 1
    move_hashes = np.stack([weights, -weights], axis=1)
    group = np.array(limits, np.int32), move_hashes, *blocks, queues, origins, hashes, slots
    owners, nodes = (
        np.empty(count * limits.pops, np.int32),
        np.empty((count * limits.pops, limits.size), np.int16),
    )
    owners[:count], nodes[:count] = np.arange(count), starts
    while count:
        found, shape = expand(owners[:count] + first, nodes[:count]), (count, limits.width)
        expansion: tuple[Ints | int, ...]
        if isinstance(found, Moves):
            shapes = shape, shape, (count,)
            expansion = tuple(shaped(each, np.int32, its) for each, its in zip(found, shapes, strict=True))
        else:
            expansion = 0, shaped(found, np.int32, shape), 0
        count = advance(*group, *expansion, count, owners, nodes)
