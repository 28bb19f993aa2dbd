"""The back end's half of the best-first search: cost every neighbour, return the best few."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends import target as pipeline
from gpucompat.backends.calls import OUTSIDE
from gpucompat.backends.plan import Link, Plan
from gpucompat.backends.target import Target, box_costs, evaluate, excess, load_target

_NEIGHBOURS_AT_ONCE = 8192


def expand(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    radii: Ints,
    requests: Ints,
    nodes: Ints,
    as_paper: int,
    keep: int,
    best: Ints,
) -> None:
    """Fill `best` as `calls.expand` gives it, for (n, channels, 64) `nodes`."""
    blocks, passed_over = requests.T
    target = load_target(plan, observed[blocks], None if side is None else side[blocks])
    best[...] = keep_best(_cost_moves(target, nodes, radii[blocks], bool(as_paper)), passed_over, keep)


def keep_best(costs: Ints, passed_over: Ints, keep: int) -> Ints:
    """From the (n, moves) costs of all moves. Ties go to the earlier move."""
    padded = np.pad(costs, ((0, 0), (0, keep)), constant_values=OUTSIDE)
    ranks = passed_over[:, None] + np.arange(keep)
    moves = np.take_along_axis(np.argsort(padded, kind="stable"), ranks, axis=1)
    kept = np.take_along_axis(padded, moves, axis=1)
    return np.column_stack([np.where(kept == OUTSIDE, -1, moves), kept, (costs != OUTSIDE).sum(axis=1)])


def _cost_moves(target: Target, nodes: Ints, radii: Ints, as_paper: bool) -> Ints:
    """(n, 128 * channels): the cost of every neighbour of the nodes.

    A move that leaves the sphere of the (n, channels) squared `radii` costs OUTSIDE. The paper's sphere is
    about the box's centre, and ours about the whole box.
    """
    plan = target.plan
    sphere = replace(target, half=np.zeros_like(target.half)) if as_paper else target
    points = nodes * plan.pitch
    room = radii - box_costs(sphere, points)
    gaps = (sphere.centre - points)[..., None]
    half, steps = sphere.half[..., None], plan.pitch[..., None] * np.array([1, -1])
    inside = excess(gaps - steps, half) ** 2 - excess(gaps, half) ** 2 <= room[..., None, None]
    costs = np.full((len(nodes), 128 * plan.channels), OUTSIDE, np.int32)
    owners, moves = np.nonzero(inside.reshape(costs.shape))
    for first in range(0, len(moves), _NEIGHBOURS_AT_ONCE):
        owner, move = owners[first : first + _NEIGHBOURS_AT_ONCE], moves[first : first + _NEIGHBOURS_AT_ONCE]
        neighbours = nodes[owner]
        neighbours[np.arange(len(move)), move >> 7, move >> 1 & 63] += 1 - 2 * (move & 1)
        part = target.take(owner)
        costs[owner, move] = _paper_costs(part, neighbours) if as_paper else evaluate(part, neighbours).costs
    return costs


def _paper_costs(target: Target, coefficients: Ints) -> Ints:
    """The L1 distance between the pipeline's output and the observation."""
    plan = target.plan
    if not plan.sees_pixels:
        return np.abs(pipeline.recompress(target, coefficients) - target.seen).sum(axis=(1, 2))
    decoded = pipeline.decode(coefficients, plan.step, plan.first.idct)
    if plan.link == Link.JOINT:
        return np.abs(pipeline.to_pixels(target, decoded) - target.rgb).sum(axis=(1, 2))
    return np.abs(pipeline.render(target, decoded)[0] - target.seen[:, :1]).sum(axis=(1, 2))
