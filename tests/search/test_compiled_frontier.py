"""The compiled frontier, against the NumPy one."""

import numpy as np
import pytest
from support.landscapes import Landscape

from gpucompat.backends.calls import OUTSIDE, Moves
from gpucompat.names import Status
from gpucompat.search import compiled_frontier, frontier


def compiled(landscape, keep, **limits):
    """With `keep` of None, it gets every move's cost, unsorted."""

    def expand(blocks, nodes):
        moves, costs, inside = landscape.recording(blocks, nodes, keep)
        if keep is not None:
            return Moves(moves, np.minimum(costs, OUTSIDE), inside)
        costs, inside = landscape.evaluate(blocks, nodes)
        return np.where(inside, costs, OUTSIDE)

    width = keep or 2 * landscape.starts.shape[1]
    return compiled_frontier.best_first(landscape.starts, expand, width=width, **limits)


@pytest.mark.parametrize("max_iter", [0, 1, 7, 40, 400])
@pytest.mark.parametrize(("pops", "keep"), [(1, None), (8, None), (1, 3), (8, 6)])
@pytest.mark.parametrize(("size", "radius"), [(3, 2.6), (5, 3.2), (40, 4)])
def test_it_pops_the_same_nodes_and_ends_the_same(size, radius, pops, keep, max_iter):
    ours, theirs = (Landscape(12, size, seed=max_iter, radius=radius) for _ in range(2))
    found = compiled(ours, keep, max_iter=max_iter, pops=pops)
    expected = frontier.best_first(theirs.starts, theirs.recording, max_iter=max_iter, pops=pops, keep=keep)
    assert ours.popped == theirs.popped
    assert all(map(np.array_equal, found, expected))


def test_groups_change_nothing():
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
            np.zeros((2, 4), np.int16), lambda *_: np.ones((2, 7), np.int32), max_iter=3, pops=1, width=8
        )
