"""An over-relaxed fixed-point iteration, which undoes mild clipping in a few evaluations."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.plan import Plan
from gpucompat.backends.target import evaluate, load_target, nearest

# Clipping hides part of each move, so the residual understates it.
OVER_RELAXATION = np.float32(1.2)


def descend(plan: Plan, observed: Ints, side: Ints | None, steps: int, candidates: Ints, costs: Ints) -> None:
    """Add the residual between box and spectrum to each candidate, in whole steps, up to `steps` times.

    Replaces the (n, channels, 64) `candidates` by the best ones met, and fills their (n,) `costs`.
    """
    target = load_target(plan, observed, side)
    blocks, current = np.arange(len(observed)), candidates.astype(np.int32)
    tried = evaluate(target, current)
    costs[...] = tried.costs
    for _ in range(steps):
        gaps = target.centre - tried.spectrum
        changes = nearest(gaps.astype(np.float32) * plan.inverse_pitch * OVER_RELAXATION) * (
            np.abs(gaps) > target.half
        )
        going = (costs[blocks] > 0) & changes.any(axis=(1, 2))
        blocks, target, current = blocks[going], target.take(going), (current + changes)[going]
        tried = evaluate(target, current)
        better = tried.costs < costs[blocks]
        costs[blocks[better]], candidates[blocks[better]] = tried.costs[better], current[better]
