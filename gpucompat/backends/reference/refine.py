"""Holds an estimate of subsampled chroma against the observation, and moves the coefficients that miss."""

import numpy as np

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Plan
from gpucompat.backends.reference.chroma import decode_chroma
from gpucompat.backends.target import coefficient_box, excess, measure, nearest

PULL_KEPT = np.float32(0.625)
# Flat chroma rounds as one, which can leave its mean up to half a step off. A second such pull moves it.
STALLED_PULL = np.float32(0.32)


def weigh_chroma(
    plan: Plan,
    reach: Floats,
    observed: Ints,
    samples: Bytes | None,
    earlier: Floats | None,
    costs: Ints,
    moves: Flags,
    stalled: Flags,
) -> None:
    pulls, costs[...] = _pulls(plan, reach, observed, samples, earlier)
    moves[...] = nearest(pulls).any(axis=(1, 2))
    stalled[...] = (np.abs(pulls[:, :, 0]) > STALLED_PULL).any(axis=1)


def move_chroma(
    plan: Plan,
    reach: Floats,
    observed: Ints,
    samples: Bytes | None,
    earlier: Floats | None,
    layout: Layout,
    units: Ints,
    coefficients: Ints,
    planes: Bytes,
    left_over: Floats | None,
) -> None:
    pulls, _ = _pulls(plan, reach, observed, samples, earlier)
    changes = np.clip(nearest(pulls), -32768, 32767).astype(np.int16)
    if left_over is not None:
        left_over[...] = np.where(changes == 0, pulls, 0)
    coefficients[...] = changes if samples is None else coefficients + changes
    decode_chroma(plan, layout, units, coefficients, planes)


def _pulls(
    plan: Plan, reach: Floats, observed: Ints, samples: Bytes | None, earlier: Floats | None
) -> tuple[Floats, Ints]:
    """How far each coefficient should move, in steps, and each unit's cost.

    Clipping weakens the pull on a wrong coefficient to less than half a step, so pulls add up over passes.
    """
    seen = observed.astype(np.int32)
    if plan.sees_pixels:
        centre, half = measure(seen), plan.half_width[1:]
    else:
        centre, half = coefficient_box(seen, plan.last_step[1:], plan.half_width[1:])
    gaps = centre if samples is None else centre - measure(samples.astype(np.int32))
    pulls = (gaps * (np.abs(gaps) > half)).astype(np.float32) * reach
    return pulls if earlier is None else earlier * PULL_KEPT + pulls, (excess(gaps, half) ** 2).sum(
        axis=(1, 2)
    )
