"""Randomised Babai rounding (nearest-plane decoding) through the clipping.

Near a candidate the pipeline is nearly linear: a clipped sample does not follow its input, and the others
do. So the best change of the finest ("active") coefficients is a least-squares problem, stiffened where
clipping hides them. Its L D L' factors let the coefficients be rounded one at a time, each given the ones
before. Dithered and forced roundings explore the neighbourhood, and the exact pipeline costs each.

Every float32 operation has the same operands and order as in the kernel, so that the results are equal.
"""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.backends.bounds import nearest_point
from gpucompat.backends.calls import ROUNDS_PER_RETURN
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.target import (
    Evaluation,
    Target,
    evaluate,
    load_target,
    measure,
    nearest,
    to_pixels,
)

# Of 16 draws, how many force one coefficient, and how many of those leave the rest alone.
FORCED_DRAWS, LONE_DRAWS = 6, 2
# Only the finest coefficients are forced.
FORCIBLE = 56
# How often the walk goes back to the nearest point. It returns to the best one more often.
ROUNDS_PER_RESTART = 4
STIFFENING = np.float32(6)

_HIGHEST_COST = np.iinfo(np.int32).max
_BLOCKS_AT_ONCE = 256
# 2^10 times the orthonormal one-dimensional basis.
_COSINES = np.rint(512 * np.cos(np.outer(np.arange(8), np.arange(1, 16, 2)) * np.pi / 16)).astype(np.int32)
_COSINES[0] = 362
# 2^7 times how YCC channel [in] reaches YCC channel [out] by way of colour [via]: [out, in, via].
_THROUGH = np.array(
    [
        [[38, 75, 15], [0, -26, 26], [54, -54, 0]],
        [[-22, -42, 64], [0, 15, 113], [-30, 30, 0]],
        [[64, -54, -10], [0, 18, -18], [90, 38, 0]],
    ],
    np.int32,
)


class Model(NamedTuple):
    """The linearised pipeline of each block."""

    # (n, active, 64 * channels): the weighted response to each coefficient, times 2^13.
    columns: Floats
    # (n, active, active): L transposed, without its diagonal.
    upper: Floats
    inverse_diagonal: Floats
    stiffness: np.float32


def declip(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    active: int,
    first_round: int,
    end_round: int,
    draws: int,
    seed: int,
    candidates: Ints,
    costs: Ints,
) -> None:
    """Run these rounds, each of which linearises once and makes `draws` roundings of `active` coefficients.

    Replaces the (n, channels, 64) `candidates` and their (n,) `costs`, in squared UNITs, by the best ones
    met.
    """
    for first in range(0, len(observed), _BLOCKS_AT_ONCE):
        part = slice(first, first + _BLOCKS_AT_ONCE)
        target = load_target(plan, observed[part], None if side is None else side[part])
        walk = _Walk(target, plan.order[:active], candidates[part], costs[part])
        for number in range(first_round, end_round):
            if walk.costs.any():
                walk.run_round(number, range(seed + number * draws, seed + (number + 1) * draws))


class _Walk:
    """Keeps each block's best point in `best` and `costs`."""

    def __init__(self, target: Target, active: Ints, best: Ints, costs: Ints) -> None:
        self.target, self.active, self.best, self.costs = target, active, best, costs
        self.base: Ints = best.astype(np.int32)

    def run_round(self, number: int, draws: range) -> None:
        if number % ROUNDS_PER_RETURN == 0:
            self.base = self.best.astype(np.int32)
        if number and number % ROUNDS_PER_RESTART == 0:
            self.base = nearest_point(self.target)
        blocks = np.flatnonzero(self.costs)
        target, base = self.target.take(blocks), self.base[blocks]
        tried = self._try(blocks, target, base)
        stiffness = target.plan.stiffness * (STIFFENING if number % ROUNDS_PER_RETURN == 1 else 1)
        model = _linearise(target, tried.decoded, self.active, stiffness)
        means = _means(model, np.arange(len(blocks)), target, base, tried.spectrum, self.active)
        current = np.full(len(blocks), _HIGHEST_COST)
        for draw in draws:
            changes = _draw(target.plan, model, means, self.active, draw, plain=draw == draws[0])
            moving = np.flatnonzero(changes.any(axis=1) & (self.costs[blocks] > 0))
            if not len(moving):
                continue
            points = base[moving]
            points.reshape(len(moving), -1)[:, self.active] += changes[moving]
            tried = self._try(blocks[moving], target.take(moving), points)
            # The walk also takes steps that are up to twice as bad, to get out of local minima.
            taken = tried.costs // 2 <= current[moving]
            moving, points = moving[taken], points[taken]
            current[moving], base[moving] = tried.costs[taken], points
            if len(moving):
                means[moving] = _means(
                    model, moving, target.take(moving), points, tried.spectrum[taken], self.active
                )
        self.base[blocks] = base

    def _try(self, blocks: Ints, target: Target, points: Ints) -> Evaluation:
        tried = evaluate(target, points)
        better = tried.costs < self.costs[blocks]
        self.costs[blocks[better]] = tried.costs[better]
        self.best[blocks[better]] = np.clip(points[better], -32768, 32767)
        return tried


def _slope(value: Ints, low: Ints | int = 0, high: Ints | int = 255) -> Ints:
    """Twice the slope of a clamp: 2 inside, 1 on a limit, 0 beyond."""
    return np.clip(np.minimum(value - low, high - value) + 1, 0, 2)


def _slopes(target: Target, decoded: Ints) -> Ints:
    """(n, in, out, 64): 2^8 times how each re-read sample follows each decoded one."""
    plan = target.plan
    if plan.link == Link.GREY:
        return _slope(decoded)[:, None] << 7
    if plan.link == Link.LIMITS:
        return _slope(decoded, target.side[:, :1], target.side[:, 1:])[:, None] << 7
    colours = _slope(to_pixels(target, decoded, clip=False))
    through = np.einsum("oiv,nvp->niop", _THROUGH[: plan.channels, : plan.channels], colours)
    return through * _slope(decoded)[:, :, None] >> 1


def _linearise(target: Target, decoded: Ints, active: Ints, stiffness: np.float32) -> Model:
    """The responses to the `active` coefficients at the `decoded` samples, and their Gram matrix factored."""
    basis = (_COSINES[active >> 3 & 7, :, None] * _COSINES[active & 7, None, :]).reshape(-1, 1, 64)
    responses = basis * _slopes(target, decoded)[:, active >> 6] + (1 << 17) >> 18
    weighted = (measure(responses + 128) >> 1) * target.plan.weight + 128 >> 8
    # These sums of products are exact in float64.
    columns = weighted.reshape(len(decoded), len(active), -1).astype(np.float64)
    upper = (columns @ columns.swapaxes(1, 2)).astype(np.float32) / np.float32(1 << 26)
    upper += stiffness * np.eye(len(active), dtype=np.float32)
    inverse_diagonal = np.empty(upper.shape[:2], np.float32)
    for k in range(len(active)):
        inverse_diagonal[:, k] = 1 / np.maximum(upper[:, k, k], stiffness)
        row = upper[:, k, k + 1 :]
        scaled = row * inverse_diagonal[:, k, None]
        upper[:, k + 1 :, k + 1 :] -= scaled[:, :, None] * row[:, None, :]
        upper[:, k, : k + 1], row[...] = 0, scaled
    return Model(columns, upper, inverse_diagonal, stiffness)


def _means(model: Model, blocks: Ints, target: Target, points: Ints, spectrum: Ints, active: Ints) -> Floats:
    """The least-squares change of each active coefficient, given no change in the later ones."""
    plan = target.plan
    gaps = target.centre - spectrum
    # Inside the box a quarter of the pull is let go.
    felt = np.clip(gaps - (np.clip(gaps, -target.half, target.half) >> 2), -1023, 1023)
    residual = (felt * plan.weight + 32 >> 6).reshape(len(blocks), -1, 1).astype(np.float64)
    overshoot = (points * plan.pitch - spectrum).reshape(len(blocks), -1)[:, active].astype(np.float32)
    means = (model.columns[blocks] @ residual)[..., 0].astype(np.float32) / np.float32(1 << 19)
    means -= model.stiffness * np.float32(0.5 / UNIT) * overshoot
    upper = model.upper[blocks]
    for k in range(len(active) - 1):
        means -= upper[:, k] * means[:, k, None]
    return means * model.inverse_diagonal[blocks]


def _scramble(draw: int, positions: Array) -> Array:
    """Fixed random bits, the same on every back end."""
    bits = (positions.astype(np.uint32) + np.uint32((draw * 193 + 1) & 0xFFFFFFFF)) * np.uint32(2654435761)
    bits = (bits ^ bits >> 15) * np.uint32(2246822519)
    return (bits ^ bits >> 13) * np.uint32(3266489917)


def _dither(draw: int, count: int) -> Floats:
    """Bell-shaped, of about unit variance."""
    bits = _scramble(draw, np.arange(count))
    return (((bits >> 24) + (bits >> 16 & 255) + (bits >> 8 & 255)).astype(np.float32) - 382) / 128


def _draw(plan: Plan, model: Model, means: Floats, active: Ints, draw: int, plain: bool) -> Ints:
    """(n, active) changes, rounded coarsest first."""
    bits = int(_scramble(draw, np.array([192]))[0])
    kind, way = bits >> 28, 1 if bits & 2048 else -1
    favoured = (bits >> 20 & 255) * (bits >> 12 & 255) * min(len(active), FORCIBLE) >> 16
    forces = not plain and kind < FORCED_DRAWS
    changes = np.zeros(means.shape, np.int32)
    if forces and kind < LONE_DRAWS:
        changes[:, favoured] = way
        return changes
    noise = np.zeros_like(means)
    if not plain and not forces:
        noise = plan.noise * np.sqrt(model.inverse_diagonal) * _dither(draw, len(active))
    pitch, steps_per_level = plan.pitch.ravel()[active], UNIT * plan.inverse_pitch.ravel()[active]
    # Most coefficients stay, so each pass jumps to every block's next one that changes.
    blocks, values, limits = np.arange(len(means)), means.copy(), np.full(len(means), len(active))
    while len(blocks):
        wanted = nearest(np.clip((values + noise[blocks]) * steps_per_level, -16, 16))
        if forces:
            wanted[:, favoured] = way
        pending = (wanted != 0) & (np.arange(len(active)) < limits[:, None])
        going = pending.any(axis=1)
        blocks, limits = blocks[going], len(active) - 1 - pending[going, ::-1].argmax(axis=1)
        changes[blocks, limits] = chosen = wanted[going, limits]
        levels = (chosen * pitch[limits]).astype(np.float32) / UNIT
        values = values[going] - model.upper[blocks, :, limits] * levels[:, None]
    return changes
