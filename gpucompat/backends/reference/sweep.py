"""Lattice enumeration: tries the points around each channel's box, nearest first, as if nothing clipped.

Points come in shells of growing distance, and within a shell in lexicographic order of ranks. A coefficient's
rank 0 is its nearest value, and further ranks alternate between the two sides, as in Schnorr and Euchner's
enumeration.
"""

from itertools import count

import numpy as np

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.backends.bounds import nearest_point, radii_squared
from gpucompat.backends.calls import CHROMA_BUDGETS
from gpucompat.backends.plan import UNIT, Plan
from gpucompat.backends.target import (
    Target,
    box_costs,
    decode,
    encode,
    evaluate,
    excess,
    load_target,
)
from gpucompat.names import Status

# Each shell reaches twice as far as the last, plus this.
SHELL_GROWTH = 24
# How far the shells go where there is no bound to say so.
UNBOUNDED_REACH = 36 * UNIT * UNIT
_POINTS_AT_ONCE = 1 << 17


def sweep(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    budget: int,
    per_launch: int,
    resumes: int,
    paused: Ints | None,
    candidates: Ints,
    status: Bytes,
) -> None:
    """Visit up to `budget` points of luma, and several times as many of each chroma channel.

    Fills the (n, channels, 64) `candidates` and the (n,) `status`, where INCOMPATIBLE means that the bound
    around some channel holds no match. Only a device needs short launches, so this never pauses.
    """
    target = load_target(plan, observed, side)
    points = nearest_point(target)
    limits = radii_squared(target) if plan.radius > 0 else UNBOUNDED_REACH
    slack = limits - box_costs(target, points * plan.pitch)
    status[...] = Status.COMPATIBLE
    for channel in reversed(range(plan.channels)):
        visits = CHROMA_BUDGETS * budget if channel else budget
        group = max(1, _POINTS_AT_ONCE // (visits + 2))
        blocks = np.flatnonzero(status != Status.INCOMPATIBLE)
        blocks = blocks[~_matches(target, channel, blocks, points[blocks, channel])]
        for first in range(0, len(blocks), group):
            part = blocks[first : first + group]
            outcome, points[part, channel] = _sweep_channel(
                target.take(part), channel, points[part, channel], slack[part, channel], visits
            )
            status[part] = np.where(outcome == Status.COMPATIBLE, status[part], outcome)
    candidates[...] = points
    found = np.flatnonzero(status == Status.COMPATIBLE)
    status[found[evaluate(target.take(found), points[found]).costs > 0]] = Status.UNSOLVED


def _sweep_channel(target: Target, channel: int, points: Ints, slack: Ints, budget: int) -> tuple[Ints, Ints]:
    """Each block's outcome as a status, and its first match or else its nearest point."""
    pitch = target.plan.pitch[channel]
    gaps, half = target.centre[:, channel] - points * pitch, target.half[:, channel]
    outcome = np.full(len(points), Status.INCOMPATIBLE)
    left = np.full(len(points), budget)
    blocks, covered, shell = np.flatnonzero(slack >= 0), -1, 0
    while len(blocks):
        reach = np.minimum(shell, slack[blocks])
        owners, offsets, spent = _shell(gaps[blocks], half[blocks], pitch, reach, left[blocks] + 2)
        ranks = _ranks(owners)
        new = np.flatnonzero((ranks > 0) & (ranks <= left[blocks][owners]) & (spent > covered))
        tried = points[blocks[owners[new]]] + offsets[new]
        hits = np.flatnonzero(_matches(target, channel, blocks[owners[new]], tried))
        winners, firsts = np.unique(blocks[owners[new[hits]]], return_index=True)
        left[blocks] -= np.bincount(owners) - 1
        outcome[blocks[left[blocks] < 0]] = Status.UNSOLVED
        outcome[winners], points[winners] = Status.COMPATIBLE, tried[hits[firsts]]
        blocks = blocks[(outcome[blocks] == Status.INCOMPATIBLE) & (shell < slack[blocks])]
        covered, shell = shell, 2 * shell + SHELL_GROWTH
    return outcome, points


def _shell(gaps: Ints, half: Ints, pitch: Ints, reach: Ints, most: Ints) -> tuple[Ints, Ints, Ints]:
    """The first `most` points of each block within `reach`: their block, offsets, and added cost."""
    nearest_costs = excess(gaps, half) ** 2
    way: Ints = np.where(gaps >= 0, 1, -1)
    owners: Ints = np.arange(len(gaps))
    offsets, spent = np.zeros((len(gaps), 64), np.int16), np.zeros(len(gaps), np.int64)
    for k in np.flatnonzero(
        (excess(gaps - way * pitch, half) ** 2 - nearest_costs <= reach[:, None]).any(axis=0)
    ):
        steps, extras = [], []
        for rank in count():
            step = way[:, k] * (rank + 1 >> 1) * (1 if rank % 2 else -1)
            extra = np.maximum(excess(gaps[:, k] - step * pitch[k], half[:, k]) ** 2 - nearest_costs[:, k], 0)
            if rank >= most.max() or (extra > reach).all():
                break
            steps.append(step)
            extras.append(extra)
        totals = spent[:, None] + np.stack(extras, axis=1)[owners]
        parents, chosen = np.nonzero(np.logical_and.accumulate(totals <= reach[owners, None], axis=1))
        kept = _ranks(owners[parents]) < most[owners[parents]]
        parents, chosen = parents[kept], chosen[kept]
        owners, offsets, spent = owners[parents], offsets[parents], totals[parents, chosen]
        offsets[:, k] = np.stack(steps, axis=1)[owners, chosen]
    return owners, offsets, spent


def _ranks(owners: Ints) -> Ints:
    """Each entry's place among those of its owner. `owners` is sorted."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def _matches(target: Target, channel: int, blocks: Ints, points: Ints) -> Flags:
    plan = target.plan
    output = np.clip(decode(points, plan.step[channel], plan.first.idct), 0, 255)
    if not plan.sees_pixels:
        output = encode(output, plan.last_step[channel], plan.fdct)
    return (output == target.seen[blocks, channel]).all(axis=1)
