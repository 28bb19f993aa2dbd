"""Feeds the residual back into the candidate, which undoes mild clipping in a few evaluations."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.plan import Plan
from gpucompat.backends.target import evaluate, load_target, nearest

# Clipping hides part of each move, so the residual understates it.
OVERSHOOT = np.float32(1.2)


def descend(plan: Plan, observed: Ints, side: Ints | None, steps: int, candidates: Ints, costs: Ints) -> None:
    target = load_target(plan, observed, side)
    blocks, current = np.arange(len(observed)), candidates.astype(np.int32)
    trial = evaluate(target, current)
    costs[...] = trial.costs
    for _ in range(steps):
        gaps = target.centre - trial.spectrum
        changes = nearest(gaps.astype(np.float32) * plan.inverse_pitch * OVERSHOOT) * (
            np.abs(gaps) > target.half
        )
        going = (costs[blocks] > 0) & changes.any(axis=(1, 2))
        blocks, target, current = blocks[going], target.take(going), (current + changes)[going]
        trial = evaluate(target, current)
        better = trial.costs < costs[blocks]
        costs[blocks[better]], candidates[blocks[better]] = trial.costs[better], current[better]
