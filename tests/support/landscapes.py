"""Made-up problems for the best-first search."""

import heapq

import numpy as np

from gpucompat.names import Status
from gpucompat.search.frontier import cheapest


class Landscape:
    """Rugged costs with many ties, inside a ball; each block has one goal, which may lie outside."""

    def __init__(self, count, size, seed, radius=2.6, spread=2):
        rng = np.random.default_rng(seed)
        self.starts = rng.integers(-300, 300, (count, size)).astype(np.int16)
        self.goals = self.starts + rng.integers(-spread, spread + 1, (count, size))
        self.goals[:, 0] += (self.goals == self.starts).all(axis=1)
        self.radii = rng.uniform(0.5, radius, count)
        self.mixer = rng.integers(1, 1000, size)
        self.steps = np.kron(np.eye(size, dtype=int), [[1], [-1]])
        self.reachable = np.linalg.norm(self.goals - self.starts, axis=1) <= self.radii
        self.popped = [[] for _ in range(count)]
        self.rounds = self.expanded_again = 0

    def evaluate(self, blocks, nodes):
        neighbours = nodes[:, None] + self.steps
        distance = np.abs(neighbours - self.goals[blocks, None]).sum(axis=2)
        costs = np.where(distance == 0, 0, distance + (neighbours @ self.mixer) ** 2 % 11)
        inside = np.linalg.norm(neighbours - self.starts[blocks, None], axis=2) <= self.radii[blocks, None]
        return costs, inside

    def expand(self, blocks, nodes, keep):
        return cheapest(*self.evaluate(blocks, nodes), keep)

    def record(self, blocks, nodes):
        for block, node in zip(blocks, nodes.tolist(), strict=True):
            self.popped[block].append(tuple(node))

    def recording(self, blocks, nodes, keep):
        self.record(blocks, nodes)
        return self.expand(blocks, nodes, keep)

    def algorithm_1(self, block, max_iter):
        start = tuple(self.starts[block].tolist())
        queue, seen, popped = [(0, 0, start)], {start}, []
        while queue and len(popped) < max_iter:
            node = heapq.heappop(queue)[2]
            popped.append(node)
            costs, inside = self.evaluate(np.array([block]), np.array([node]))
            for move in np.flatnonzero(inside[0]):
                neighbour = tuple((node + self.steps[move]).tolist())
                if costs[0, move] == 0:
                    return Status.COMPATIBLE, popped
                if neighbour not in seen:
                    seen.add(neighbour)
                    heapq.heappush(queue, (costs[0, move], len(seen), neighbour))
        return Status.UNSOLVED if queue else Status.INCOMPATIBLE, popped
