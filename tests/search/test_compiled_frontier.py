"""The compiled frontier, against the NumPy one."""

import numpy as np
import pytest
from support.landscapes import Landscape

from gpucompat.backends.calls import OUTSIDE
from gpucompat.backends.reference.expand import keep_best
from gpucompat.names import Status
from gpucompat.search import compiled_frontier, frontier


def compiled(landscape, keep, **limits):
    """With `keep` of None, it keeps every move. The landscape records each node's first expansion."""

    def expand(requests, nodes, width):
        blocks, passed_over = requests.T
        landscape.record(blocks[passed_over == 0], nodes[passed_over == 0])
        landscape.rounds += 1
        landscape.expanded_again += np.count_nonzero(passed_over)
        costs, inside = landscape.evaluate(blocks, nodes)
        return keep_best(np.where(inside, costs, OUTSIDE), passed_over, width)

    keep = keep or 2 * landscape.starts.shape[1]
    return compiled_frontier.best_first(landscape.starts, expand, keep=keep, **limits)


@pytest.mark.parametrize("max_iter", [0, 1, 7, 40, 400])
@pytest.mark.parametrize(("pops", "keep"), [(1, None), (8, 16), (1, 3), (8, 6)])
@pytest.mark.parametrize(("size", "radius"), [(3, 2.6), (5, 3.2), (20, 1.8), (40, 4)])
def test_it_pops_the_same_nodes_and_ends_the_same(size, radius, pops, keep, max_iter):
    ours, theirs = (Landscape(12, size, seed=max_iter, radius=radius) for _ in range(2))
    found = compiled(ours, keep, max_iter=max_iter, pops=pops)
    expected = frontier.best_first(theirs.starts, theirs.recording, max_iter=max_iter, pops=pops, keep=keep)
    assert all(map(np.array_equal, found, expected))
    if pops > 1:
        assert ours.popped == theirs.popped
    for expanded, popped in zip(ours.popped, theirs.popped, strict=True):
        assert set(popped) <= set(expanded) and len(set(expanded)) == len(expanded) <= 1.25 * len(popped) + 1


@pytest.mark.parametrize("seed", range(6))
def test_speculation_changes_no_outcome_wherever_the_budget_ends(seed):
    for max_iter in range(20 + seed, 260, 17):
        land = Landscape(10, 9, seed, radius=5, spread=3 - seed % 3)
        expected = frontier.best_first(land.starts, land.expand, max_iter=max_iter)
        assert all(map(np.array_equal, compiled(land, None, max_iter=max_iter, pops=1), expected))


def test_speculation_spares_most_rounds():
    land = Landscape(4, 40, seed=3, radius=4)
    land.radii[:] = 4
    assert set(compiled(land, None, max_iter=600, pops=1).iterations) == {600}
    assert land.rounds < 300


@pytest.mark.parametrize(("max_iter", "status"), [(40, Status.UNSOLVED), (41, Status.INCOMPATIBLE)])
def test_a_sphere_with_more_neighbours_than_one_answer_holds_is_exhausted_by_its_last_pop(max_iter, status):
    land = Landscape(5, 20, seed=0)
    land.radii[:] = 1
    assert set(compiled(land, None, max_iter=max_iter, pops=1).status) == {status}
    assert land.expanded_again == 2 * 5


def test_searching_fewer_blocks_at_once_changes_nothing():
    whole, grouped = (
        compiled(Landscape(60, 4, seed=1), None, max_iter=150, pops=2, memory=memory)
        for memory in (1 << 28, 1 << 16)
    )
    assert all(map(np.array_equal, whole, grouped))
    assert {Status.COMPATIBLE, Status.INCOMPATIBLE} <= set(whole.status)


def test_a_hash_collision_refutes_nothing(monkeypatch):
    def statuses():
        return compiled(Landscape(200, 4, seed=2), None, max_iter=400, pops=1).status

    sound = statuses()
    monkeypatch.setattr(frontier, "hash_weights", lambda size: np.full(size, 1 << 58, np.uint64))
    colliding = statuses()
    assert (colliding == Status.UNSOLVED).sum() > (sound == Status.UNSOLVED).sum() + 20
    assert (sound[colliding == Status.INCOMPATIBLE] == Status.INCOMPATIBLE).all()


def test_a_wrong_shape_never_reaches_the_compiled_code():
    with pytest.raises(ValueError, match="shape"):
        compiled_frontier.best_first(
            np.zeros((2, 4), np.int16), lambda *_: np.ones((2, 7), np.int32), max_iter=3, pops=1, keep=8
        )
