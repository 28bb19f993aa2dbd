"""The minimum cut against trying every set, and its two versions against each other."""

import numpy as np
import pytest

from gpucompat.backends.cut import Graph, cut_in_numpy
from gpucompat.backends.native import load_extension


def minimum_cut(gains, across, down, cut):
    return Graph(across, down).minimum_cut(gains, cut)


def random_maps(shape, seed):
    rng = np.random.default_rng(seed)
    gains = rng.integers(-9, 10, shape) * (rng.random(shape) < rng.uniform(0.2, 1))
    return gains, *rng.integers(1, 5, (2, *shape))


@pytest.mark.parametrize("shape", [(3, 4), (1, 9), (6, 2), (1, 1)])
def test_it_is_the_smallest_of_the_best_sets(shape):
    size = shape[0] * shape[1]
    sets = (np.arange(1 << size)[:, None] >> np.arange(size) & 1).reshape(-1, *shape)
    for seed in range(25):
        gains, across, down = random_maps(shape, seed)
        parts = (
            sets * gains,
            -abs(np.diff(sets, axis=2)) * across[:, :-1],
            -abs(np.diff(sets, axis=1)) * down[:-1],
        )
        totals = sum(part.sum(axis=(1, 2)) for part in parts)
        for cut in (None, cut_in_numpy):
            assert np.array_equal(
                minimum_cut(gains, across, down, cut), sets[totals == totals.max()].all(axis=0)
            )


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_cut_equals_numpys(seed):
    maps = random_maps((40, 53), seed)
    assert np.array_equal(minimum_cut(*maps, load_extension().cut), minimum_cut(*maps, cut_in_numpy))


def test_the_outline_is_the_boundary_shared_out():
    _, across, down = random_maps((9, 12), 0)
    marked = np.random.default_rng(0).random((9, 12)) < 0.5
    boundary = (np.diff(marked, axis=1) * across[:, :-1]).sum() + (np.diff(marked, axis=0) * down[:-1]).sum()
    assert Graph(across, down).outline(marked).sum() == boundary
