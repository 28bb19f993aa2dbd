import tracemalloc

import numpy as np
import pytest
from support.landscapes import Landscape

from gpucompat.errors import UsageError
from gpucompat.names import Status
from gpucompat.search import frontier
from gpucompat.search.frontier import best_first, cheapest


@pytest.mark.parametrize("size", [1, 3, 5])
@pytest.mark.parametrize("max_iter", [1, 7, 19, 130, 400])
def test_one_pop_at_a_time_is_algorithm_1(size, max_iter):
    land = Landscape(30, size, seed=max_iter)
    outcome = best_first(land.starts, land.recording, max_iter=max_iter)
    for block in range(30):
        status, popped = land.algorithm_1(block, max_iter)
        assert land.popped[block] == popped
        assert (outcome.status[block], outcome.iterations[block]) == (status, len(popped))


@pytest.mark.parametrize("pops", [1, 4, 32])
def test_an_ample_budget_decides_every_block_and_visits_no_node_twice(pops):
    land = Landscape(60, 4, seed=pops, spread=1)
    outcome = best_first(land.starts, land.recording, max_iter=1000, pops=pops)
    assert 0 < land.reachable.sum() < 60
    assert np.array_equal(outcome.status, np.where(land.reachable, Status.COMPATIBLE, Status.INCOMPATIBLE))
    assert np.array_equal(outcome.nodes[land.reachable], land.goals[land.reachable])
    assert all(len(set(popped)) == len(popped) for popped in land.popped)


@pytest.mark.parametrize("limits", [{"keep": 1}, {"max_iter": 9}, {"patience": 3}, {"memory": 3000}])
@pytest.mark.parametrize("pops", [1, 3])
def test_lost_nodes_never_become_exhaustion(limits, pops):
    land = Landscape(150, 4, seed=1, spread=1)
    outcome = best_first(land.starts, land.expand, pops=pops, **{"max_iter": 1000, **limits})
    assert set(outcome.status[land.reachable]) == {Status.COMPATIBLE, Status.UNSOLVED}


@pytest.mark.parametrize("weights", [[0, 0, 0, 0], [1, 1, 5, 25], [1, 3, 9, 27]])
def test_hash_collisions_never_become_exhaustion(monkeypatch, weights):
    monkeypatch.setattr(frontier, "hash_weights", lambda size: np.array(weights, np.uint64) << np.uint64(50))
    land = Landscape(300, 4, seed=2, radius=3.5)
    outcome = best_first(land.starts, land.expand, max_iter=1000, pops=2)
    assert Status.UNSOLVED in outcome.status[land.reachable]
    assert Status.INCOMPATIBLE not in outcome.status[land.reachable]


@pytest.mark.parametrize("keep", [3, 10])
def test_a_block_does_not_depend_on_its_company(keep):
    land = Landscape(40, 5, seed=3)
    together = best_first(land.starts, land.expand, max_iter=60, pops=4, keep=keep)
    apart = best_first(land.starts, land.expand, max_iter=60, pops=4, keep=keep, memory=20_000)
    assert all(np.array_equal(a, b) for a, b in zip(together, apart, strict=True))


def test_patience_counts_pops_since_the_last_improvement():
    def expand(blocks, nodes, keep):
        return cheapest(np.maximum(1, 10 - (nodes + np.array([1, -1]))), np.ones((len(nodes), 2), bool), keep)

    outcome = best_first(np.zeros((1, 1), int), expand, max_iter=100, patience=5)
    assert [field.item() for field in outcome] == [Status.UNSOLVED, 9, 1, 14]


def test_a_cheap_start_stays_the_best_node():
    land = Landscape(5, 6, seed=4, spread=9)
    outcome = best_first(land.starts, land.expand, max_iter=5, start_costs=np.ones(5, int))
    assert np.array_equal(outcome.nodes, land.starts)


def test_huge_costs_still_exhaust():
    def expand(blocks, nodes, keep):
        neighbours = nodes + np.array([1, -1])
        return cheapest((1 << 62) + neighbours, np.abs(neighbours) <= 200, keep)

    outcome = best_first(np.zeros((1, 1), int), expand, max_iter=401)
    assert [field.item() for field in outcome] == [Status.INCOMPATIBLE, -200, (1 << 62) - 200, 401]


@pytest.mark.parametrize(("count", "max_iter"), [(300, 100), (1, 10**12)])
def test_memory_is_bounded(count, max_iter):
    land = Landscape(count, 8, seed=5, spread=10**4)
    land.radii[:] = 100
    tracemalloc.start()
    best_first(land.starts, land.expand, max_iter=max_iter, pops=8, memory=1 << 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (1 << 20)


def test_nothing_to_do():
    land = Landscape(2, 3, seed=6)
    assert len(best_first(land.starts[:0], land.expand, max_iter=5).status) == 0
    assert set(best_first(land.starts, land.expand, max_iter=0).status) == {Status.UNSOLVED}
    with pytest.raises(UsageError, match="pops"):
        best_first(land.starts, land.expand, max_iter=5, pops=0)
