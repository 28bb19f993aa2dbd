"""Best-first search over integer vectors for many blocks at once: the paper's Algorithms 1 and 2.

The caller's `expand` evaluates neighbours; this module keeps each block's order and visited set. A waiting
node is one int64 key, (cost, number of the pop that found it, move), so that sorting a row of keys orders
it by cost and then by age. Only popped nodes are stored in full, and repeats are dropped as they surface.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.errors import UsageError
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED

NO_COST = np.iinfo(np.int64).max
DEFAULT_MEMORY = 256 << 20

_EMPTY = NO_COST
# What a key costs while its row is cleaned, temporaries included.
_BYTES_PER_KEY = 96
_COMPARED_AT_ONCE = 4096


class Expansion(NamedTuple):
    """Each node's `keep` cheapest neighbours inside the sphere, in (cost, move) order.

    `moves` is (n, keep): 2 * index adds one, 2 * index + 1 subtracts one, and -1 pads. `costs` is
    (n, keep) int64, and 0 marks an antecedent. `inside` is (n,): all the neighbours in the sphere.
    """

    moves: Ints
    costs: Ints
    inside: Ints


# (blocks (n,), nodes (n, size), keep), where `blocks` are ascending indices into the starts.
Expand = Callable[[Ints, Ints, int], Expansion]


class Outcome(NamedTuple):
    """Per block: its Status, the cheapest node seen, that node's cost, and the number of pops."""

    status: Ints
    nodes: Ints
    costs: Ints
    iterations: Ints


def best_first(
    starts: Ints,
    expand: Expand,
    *,
    max_iter: int,
    pops: int = 1,
    keep: int | None = None,
    patience: int | None = None,
    start_costs: Ints | None = None,
    memory: int = DEFAULT_MEMORY,
) -> Outcome:
    """Search from (blocks, size) `starts`, none of which is an antecedent itself.

    A round pops up to `pops` nodes per block and takes `keep` neighbours of each (default: all). A block
    stops after `max_iter` pops, or after `patience` pops that did not lower its best cost. A start costs
    NO_COST unless `start_costs` says otherwise. Blocks run in groups that fit `memory` bytes, which also
    caps one block's pops (at over 200,000 by default). No block's outcome depends on the others.

    INCOMPATIBLE means that every node which moves inside the sphere can reach was evaluated.
    """
    count, size = starts.shape
    keep = 2 * size if keep is None else min(keep, 2 * size)
    if max_iter < 0 or pops < 1 or keep < 1 or (patience is not None and patience < 1):
        raise UsageError("max_iter must not be negative, and pops, keep and patience must be positive.")
    outcome = Outcome(
        np.full(count, UNSOLVED, np.uint8),
        starts.copy(),
        np.full(count, NO_COST) if start_costs is None else start_costs.astype(np.int64),
        np.zeros(count, np.int64),
    )
    if max_iter == 0:
        return outcome
    budget = pop_budget(size, max_iter, memory)
    plan = _Plan(size, budget, min(pops, budget), keep, patience or budget)
    group = max(1, memory // plan.bytes_per_block)
    for first in range(0, count, group):
        part = slice(first, first + group)
        _Search(plan, starts[part], Outcome(*(field[part] for field in outcome))).run(expand, first)
    return outcome


def pop_budget(size: int, max_iter: int, memory: int) -> int:
    """The pops that one block gets: `max_iter`, unless so many nodes would not fit `memory` bytes."""
    return min(max_iter, max(1, memory // _bytes_per_pop(size, max_iter)))


def _offset_type(budget: int) -> np.dtype[np.integer]:
    """A node lies at most one step per pop from its start."""
    return np.min_scalar_type(-min(budget, 1 << 30) - 1)


def _bytes_per_pop(size: int, budget: int) -> int:
    return size * _offset_type(budget).itemsize + _Visited.BYTES_PER_NODE + 2 * _BYTES_PER_KEY


@dataclass(frozen=True)
class _Plan:
    size: int
    budget: int
    pops: int
    keep: int
    patience: int

    @property
    def move_bits(self) -> int:
        return (2 * self.size - 1).bit_length()

    @property
    def origin_bits(self) -> int:
        """The low bits of a key: the parent's pop number and the move."""
        return self.move_bits + self.budget.bit_length()

    @property
    def bytes_per_block(self) -> int:
        one_round = self.pops * (self.keep * _BYTES_PER_KEY + self.size * 24)
        return self.budget * _bytes_per_pop(self.size, self.budget) + one_round


def hash_weights(size: int) -> Array:
    return np.random.default_rng(0).integers(0, 1 << 64, size, np.uint64)


class _Visited:
    """Each block's popped nodes, as offsets from its start, with an open-addressing table of their hashes.

    The hash is linear, so a neighbour's follows from its parent's by one addition.
    """

    BYTES_PER_NODE = 8 + 4 * 4

    def __init__(self, count: int, plan: _Plan) -> None:
        weights = hash_weights(plan.size)
        self._move_hashes = np.stack([weights, -weights], axis=1).ravel()
        self._slot_bits = plan.budget.bit_length() + 1
        self._hashes = np.zeros((count, plan.budget), np.uint64)
        # A slot holds a pop number plus one. Every start is pop 0, with offset 0 and hash 0.
        self._slots = np.zeros((count, 1 << self._slot_bits), np.int32)
        self._slots[:, 0] = 1
        self.offsets = np.zeros((count, plan.budget, plan.size), _offset_type(plan.budget))

    def neighbour_hashes(self, blocks: Ints, parents: Ints, moves: Ints) -> Array:
        return self._hashes[blocks, parents] + self._move_hashes[moves]

    def neighbours(self, blocks: Ints, parents: Ints, moves: Ints) -> Ints:
        return moved(self.offsets[blocks, parents], moves)

    def add(self, blocks: Ints, numbers: Ints, parents: Ints, moves: Ints) -> None:
        """Store neighbours of earlier pops as the pops `numbers`."""
        hashes = self.neighbour_hashes(blocks, parents, moves)
        self._hashes[blocks, numbers] = hashes
        self.offsets[blocks, numbers] = self.neighbours(blocks, parents, moves)
        slots, entries = self._home(hashes), numbers + 1
        while len(blocks):
            free = self._slots[blocks, slots] == 0
            self._slots[blocks[free], slots[free]] = entries[free]
            lost = self._slots[blocks, slots] != entries
            blocks, slots, entries = blocks[lost], self._next(slots[lost]), entries[lost]

    def find(self, blocks: Ints, hashes: Array) -> Ints:
        """The number of a pop with each hash, or -1."""
        found = np.full(len(blocks), -1)
        asking, slots = np.arange(len(blocks)), self._home(hashes)
        while len(asking):
            numbers = self._slots[blocks, slots] - 1
            taken = numbers >= 0
            same = taken & (self._hashes[blocks, numbers] == hashes)
            found[asking[same]] = numbers[same]
            other = np.flatnonzero(taken & ~same)
            asking, blocks, hashes = asking[other], blocks[other], hashes[other]
            slots = self._next(slots[other])
        return found

    def _home(self, hashes: Array) -> Ints:
        return (hashes >> np.uint64(64 - self._slot_bits)).astype(np.intp)

    def _next(self, slots: Ints) -> Ints:
        return (slots + 1) & ((1 << self._slot_bits) - 1)


class _Search:
    """One group of blocks. Row i of `queue` holds the sorted keys of block `active[i]`."""

    def __init__(self, plan: _Plan, starts: Ints, outcome: Outcome) -> None:
        count = len(starts)
        self.plan, self.starts, self.outcome = plan, starts, outcome
        self.visited = _Visited(count, plan)
        self.active: Ints = np.arange(count)
        self.queue: Ints = np.full((count, plan.pops), _EMPTY)
        # False once a node may have been lost, after which an empty queue proves nothing.
        self.complete = np.ones(count, np.bool_)
        # Keys above this cannot be popped within the budget.
        self.cutoff = np.full(count, _EMPTY)
        self.improved_at = np.zeros(count, np.int64)

    def run(self, expand: Expand, first_block: int) -> None:
        rows, ranks = self.active, np.zeros_like(self.active)
        while len(rows):
            blocks = self.active[rows]
            numbers = self.outcome.iterations[blocks] + ranks
            self.outcome.iterations[self.active] += np.bincount(rows, minlength=len(self.active))
            nodes = (self.starts[blocks] + self.visited.offsets[blocks, numbers]).astype(self.starts.dtype)
            expansion = expand(blocks + first_block, nodes, self.plan.keep)
            self.complete[blocks[expansion.inside > (expansion.moves >= 0).sum(axis=1)]] = False
            self._note_best(blocks, numbers, expansion)
            self._push(rows, ranks, self._keys(blocks, numbers, expansion))
            self._clean_heads()
            self._retire()
            rows, ranks = self._pop()

    def _note_best(self, blocks: Ints, numbers: Ints, expansion: Expansion) -> None:
        moves, costs = expansion.moves[:, 0], expansion.costs[:, 0]
        better = np.flatnonzero((moves >= 0) & (costs < self.outcome.costs[blocks]))
        better = better[np.lexsort((costs[better], blocks[better]))]
        better = better[np.diff(blocks[better], prepend=-1) != 0]
        winners = blocks[better]
        offsets = self.visited.neighbours(winners, numbers[better], moves[better])
        self.outcome.nodes[winners] = self.starts[winners] + offsets
        self.outcome.costs[winners] = costs[better]
        self.improved_at[winners] = self.outcome.iterations[winners]

    def _keys(self, blocks: Ints, numbers: Ints, expansion: Expansion) -> Ints:
        plan = self.plan
        # Costs too large for a key (2^32 at the least) tie, which affects only their order.
        costs = np.minimum(expansion.costs, (_EMPTY >> plan.origin_bits) - 1, dtype=np.int64)
        keys = costs << plan.origin_bits | numbers[:, None] << plan.move_bits | expansion.moves
        keys[(expansion.moves < 0) | (keys > self.cutoff[blocks, None])] = _EMPTY
        return keys

    def _origins(self, keys: Ints) -> tuple[Ints, Ints]:
        """The parent's pop number and the move."""
        origins = keys & ((1 << self.plan.origin_bits) - 1)
        return origins >> self.plan.move_bits, origins & ((1 << self.plan.move_bits) - 1)

    def _push(self, rows: Ints, ranks: Ints, keys: Ints) -> None:
        arrivals = np.full((len(self.active), self.plan.pops, keys.shape[1]), _EMPTY)
        arrivals[rows, ranks] = keys
        queue = np.concatenate([self.queue, np.sort(arrivals.reshape(len(arrivals), -1))], axis=1)
        # The stable sort merges runs that are already in order.
        queue.sort(kind="stable")
        self._set_queue(queue)
        remaining = self.plan.budget - self.outcome.iterations[self.active]
        if self.queue.shape[1] > 2 * remaining.max() + self.plan.pops:
            self._trim(remaining)

    def _set_queue(self, queue: Ints) -> None:
        """Take sorted rows, less the columns that are empty in all."""
        low, high = self.plan.pops, queue.shape[1]
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if queue[:, middle].min() == _EMPTY else (middle + 1, high)
        self.queue = queue[:, :low]

    def _trim(self, remaining: Ints) -> None:
        """Keep one more node than the budget can pop, so that a trimmed queue never runs empty."""
        queue = self._without_repeats(self.active, self.queue)
        last = queue[np.arange(len(queue)), remaining]
        self.cutoff[self.active] = np.minimum(self.cutoff[self.active], last)
        self.complete[self.active[last != _EMPTY]] = False
        queue[queue > last[:, None]] = _EMPTY
        self._set_queue(queue)

    def _clean_heads(self) -> None:
        """Bring each row's `pops` cheapest unvisited nodes to its front."""
        rows: Ints = np.arange(len(self.active))
        width = 3 * self.plan.pops + 5
        while len(rows):
            head = self.queue[rows, :width]
            continues = (head[:, -1] != _EMPTY) & (width < self.queue.shape[1])
            self.queue[rows, :width] = head = self._without_repeats(self.active[rows], head)
            rows = rows[continues & (head[:, self.plan.pops - 1] == _EMPTY)]
            width *= 4

    def _without_repeats(self, owners: Ints, keys: Ints) -> Ints:
        """Sorted rows of keys, less the nodes that were visited or that stand earlier in their row."""
        present = keys != _EMPTY
        parents, moves = self._origins(np.where(present, keys, 0))
        hashes = self.visited.neighbour_hashes(owners[:, None], parents, moves)
        order = np.argsort(np.where(present, hashes, ~np.uint64(0)), kind="stable")
        rows, positions = np.nonzero(np.take_along_axis(present, order, axis=1))
        columns = order[rows, positions]
        blocks, hashes = owners[rows], hashes[rows, columns]
        parents, moves = parents[rows, columns], moves[rows, columns]

        pops = self.visited.find(blocks, hashes)
        repeated = pops >= 0
        repeated[1:] |= (hashes[1:] == hashes[:-1]) & (rows[1:] == rows[:-1])
        self._confirm(repeated, blocks, parents, moves, pops)
        remaining = keys.copy()
        remaining[rows[repeated], columns[repeated]] = _EMPTY
        return np.sort(remaining)

    def _confirm(self, repeated: Flags, blocks: Ints, parents: Ints, moves: Ints, pops: Ints) -> None:
        """Compare each repeat with its original: the pop given, or else the entry before it.

        A mismatch is a hash collision, which loses a node.
        """
        doubtful = np.flatnonzero(repeated & self.complete[blocks])
        for first in range(0, len(doubtful), _COMPARED_AT_ONCE):
            at = doubtful[first : first + _COMPARED_AT_ONCE]
            originals = self.visited.neighbours(blocks[at - 1], parents[at - 1], moves[at - 1])
            popped = pops[at] >= 0
            originals[popped] = self.visited.offsets[blocks[at[popped]], pops[at[popped]]]
            differs = (self.visited.neighbours(blocks[at], parents[at], moves[at]) != originals).any(axis=1)
            self.complete[blocks[at[differs]]] = False

    def _retire(self) -> None:
        active, plan = self.active, self.plan
        used = self.outcome.iterations[active]
        solved, empty = self.outcome.costs[active] == 0, self.queue[:, 0] == _EMPTY
        self.outcome.status[active[empty & self.complete[active]]] = INCOMPATIBLE
        self.outcome.status[active[solved]] = COMPATIBLE
        done = solved | empty | (used >= plan.budget) | (used - self.improved_at[active] >= plan.patience)
        if done.any():
            self.active, self.queue = active[~done], self.queue[~done]

    def _pop(self) -> tuple[Ints, Ints]:
        """Visit the head of each queue. Returns each new node's row, and its rank within the row."""
        used = self.outcome.iterations[self.active]
        affordable = used[:, None] + np.arange(self.plan.pops) < self.plan.budget
        rows, ranks = np.nonzero((self.queue[:, : self.plan.pops] != _EMPTY) & affordable)
        self.visited.add(self.active[rows], used[rows] + ranks, *self._origins(self.queue[rows, ranks]))
        self.queue[rows, ranks] = _EMPTY
        return rows, ranks


def cheapest(costs: Ints, inside: Flags, keep: int) -> Expansion:
    """An Expansion from the (n, 2 * size) costs of all moves, and which of them stay in the sphere."""
    ranked = np.where(inside, costs.astype(np.int64), NO_COST)
    moves = np.argsort(ranked, kind="stable")[:, :keep]
    valid = np.take_along_axis(inside, moves, axis=1)
    return Expansion(
        np.where(valid, moves, -1), np.take_along_axis(ranked, moves, axis=1), inside.sum(axis=1)
    )


def moved(nodes: Ints, moves: Ints) -> Ints:
    """(n, size) nodes after one move each."""
    result = nodes.copy()
    result[np.arange(len(moves)), moves >> 1] += 1 - 2 * (moves & 1)
    return result
