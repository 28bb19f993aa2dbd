"""Fits an estimate of subsampled chroma to the observation, by a Jacobi iteration over the MCUs.

In each round, every active MCU is run through the exact pipeline beside its neighbours' current samples. The
difference between the result's spectrum and the observed one, in steps of the table, is the *pull* on each
coefficient, and whole steps of it are added. Clipping weakens the pull on a wrong coefficient to less than
half a step, so the fractions that are left over carry on to the next round, like momentum.

Coefficients and samples are (MCUs, 2, 64). Costs are squared distances from the observation, in UNITs.
"""

import numpy as np

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.backends.chroma_calls import ACTIVE, CHANGED, CLIPPED, HARMLESS_COST, MOVED, RESTORED
from gpucompat.backends.layout import Layout, Source
from gpucompat.backends.plan import Plan
from gpucompat.backends.reference.chroma import decode_chroma, shrink
from gpucompat.backends.target import coefficient_box, excess, measure, nearest

PULL_KEPT = np.float32(0.625)
# Flat chroma rounds as one, which can leave its mean up to half a step off. A second such pull moves it.
STALLED_PULL = np.float32(0.32)
_MCUS_AT_ONCE = 4096


def guess_chroma(
    plan: Plan, steps_per_error: Floats, observed: Ints, coefficients: Ints, layout: Layout, planes: Bytes
) -> None:
    """The first estimate of every MCU: one move from neutral chroma."""
    for mcus in _in_parts(np.arange(len(observed))):
        coefficients[mcus] = _whole_steps(_pulls(plan, steps_per_error, observed[mcus], 0)[0])
        decode_chroma(plan, layout, mcus, coefficients[mcus], planes)


def refine_chroma(
    plan: Plan,
    steps_per_error: Floats,
    observed: Ints,
    coefficients: Ints,
    reader: Plan,
    layout: Layout,
    mcus: Ints,
    luma: Ints,
    planes: Bytes,
    number: int,
    last_number: int,
    states: Ints,
    kept: Ints,
    left_over: Floats,
) -> None:
    """Round `number`: cost each active MCU, then move its coefficients or settle on the best that it has had.

    `states` is (n, 2): that best cost, and flags. `kept` is (n, 2, 2, 64): the start, and the best.
    """
    for items in _in_parts(np.flatnonzero(states[:, 1] & ACTIVE)):
        own = mcus[items]
        spectra, clipped = _predicted(reader, layout, planes, luma, own)
        clipped |= states[items, 1] & CLIPPED != 0
        pulls, costs = _pulls(plan, steps_per_error, observed[own], spectra)
        if number:
            pulls = left_over[items] * PULL_KEPT + pulls
        goes_on = _is_worth_moving(plan, pulls, costs, clipped) & (number < last_number)
        current, changes = coefficients[own], _whole_steps(pulls)
        if number == 0:
            kept[items, 0] = current
        is_best = (costs <= states[items, 0]) | (number == 0)
        states[items[is_best], 0], kept[items[is_best], 1] = costs[is_best], current[is_best]
        start, best = kept[items].swapaxes(0, 1)
        coefficients[own] = np.where(goes_on[:, None, None], current + changes, best)
        left_over[items] = np.where(changes == 0, pulls, 0)
        settled = RESTORED * _channel_bits(current != best) | CHANGED * (best != start).any(axis=(1, 2))
        moved = ACTIVE | MOVED * _channel_bits(changes != 0)
        states[items, 1] = CLIPPED * clipped | np.where(goes_on, moved, settled)


def repaint_chroma(
    plan: Plan, layout: Layout, mcus: Ints, coefficients: Ints, states: Ints, flag: int, planes: Bytes
) -> None:
    """Decode into the planes the MCUs of which a channel has the `flag`: MOVED or RESTORED."""
    for own in _in_parts(mcus[states[:, 1] & 3 * flag != 0]):
        decode_chroma(plan, layout, own, coefficients[own], planes)


def _predicted(reader: Plan, layout: Layout, planes: Bytes, luma: Ints, mcus: Ints) -> tuple[Ints, Flags]:
    """The spectra of the chroma that the next encoder stores, and the MCUs in which a pixel clips."""
    samples, clipped = np.empty((len(mcus), 2, 64), np.uint8), np.empty(len(mcus), np.bool_)
    blocks, factors = layout.blocks_of_mcus[mcus].ravel(), layout.compression.factors
    shrink(reader, Source.REREAD, *factors, layout, planes, blocks, luma[blocks], samples, clipped)
    return measure(samples.astype(np.int32)), clipped


def _pulls(plan: Plan, steps_per_error: Floats, observed: Ints, spectra: Ints | int) -> tuple[Floats, Ints]:
    """How far each coefficient should move, in steps, and each MCU's cost."""
    seen = observed.astype(np.int32)
    if plan.sees_pixels:
        centre, half = measure(seen), plan.half_width[1:]
    else:
        centre, half = coefficient_box(seen, plan.last_step[1:], plan.half_width[1:])
    gaps = centre - spectra
    pulls = (gaps * (np.abs(gaps) > half)).astype(np.float32) * steps_per_error
    return pulls, (excess(gaps, half) ** 2).sum(axis=(1, 2))


def _is_worth_moving(plan: Plan, pulls: Floats, costs: Ints, clipped: Flags) -> Flags:
    """Luma depends on the chroma only where a pixel clips, so elsewhere a cost counts for less."""
    felt = np.where(clipped, costs, costs * nearest(pulls).any(axis=(1, 2)) // 3)
    if plan.sees_pixels:
        return felt > 0
    return (felt > HARMLESS_COST) | (np.abs(pulls[:, :, 0]) > STALLED_PULL).any(axis=1)


def _whole_steps(pulls: Floats) -> Ints:
    return np.clip(nearest(pulls), -32768, 32767).astype(np.int16)


def _channel_bits(marked: Flags) -> Ints:
    """1 for an MCU with a marked coefficient of Cb, plus 2 for one of Cr."""
    return marked.any(axis=2) @ np.array([1, 2])


def _in_parts(numbers: Ints) -> list[Ints]:
    return [numbers[first : first + _MCUS_AT_ONCE] for first in range(0, len(numbers), _MCUS_AT_ONCE)]
