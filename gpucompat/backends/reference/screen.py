"""The first stage: the nearest lattice point, its exact check, and the bounds."""

import numpy as np

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.backends.bounds import (
    impossible_pixels,
    keeps_margin,
    nearest_point,
    radii_squared,
    shows_no_clipping,
)
from gpucompat.backends.plan import Link, Plan
from gpucompat.backends.target import box_costs, evaluate, load_target
from gpucompat.names import Status


def screen(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    candidates: Ints,
    status: Bytes,
    costs: Ints,
    unclipped: Flags,
) -> None:
    """Try each block's nearest lattice point (Babai rounding), and refute the blocks that no point can give.

    Fills the (n, channels, 64) `candidates` and the (n,) others. `costs` are squared distances in UNITs from
    the nearest point to the box. They and `unclipped` are 0 for compatible blocks.
    """
    target = load_target(plan, observed, side)
    candidates[...] = point = nearest_point(target)
    tried = evaluate(target, point)
    status[...], costs[...], unclipped[...] = Status.COMPATIBLE, 0, False

    failed = np.flatnonzero(tried.costs)
    target = target.take(failed)
    distances = box_costs(target, point[failed] * plan.pitch)
    costs[failed] = distances.sum(axis=1)
    unclipped[failed] = (
        shows_no_clipping(target) if plan.sees_pixels else keeps_margin(target, tried.decoded[failed])
    )
    refuted = unclipped[failed] & (plan.radius > 0) & (distances > radii_squared(target)).any(axis=1)
    if plan.checks_colours and plan.link != Link.GREY:
        refuted |= impossible_pixels(target).any(axis=1)
    status[failed] = np.where(refuted, Status.INCOMPATIBLE, Status.UNSOLVED)
