"""Refutes clipped blocks of pixels, by showing that an ellipsoid round all their antecedents is empty.

In one channel, an antecedent's ideal samples are `middle + e + w`. The rounding `e` has a norm of at most r,
and `w` is what clipping hides: at most h in each of m pixels. For any k > 0, the least value of |e|^2 + k |w
/ h|^2 is then at most r^2 + k m. That value is a sum of one square per coefficient, each given the ones
before as in a Kalman filter. So the lattice can be enumerated breadth first, one coefficient at a time, until
no branch is left (sphere decoding). Distances are in grey levels.

It runs on the host for every back end, since only the few blocks that nothing else settles come here.
"""

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.plan import Plan
from gpucompat.jpeg import dct, rounding
from gpucompat.jpeg.preimage import sample_ranges

# Further beyond 0 or 255 than this, builds of libjpeg disagree: C code wraps where SIMD code saturates.
LEAST_OVERSHOOT = 384
# The widest pixels get a dimension each, and the others lengthen the radius.
_DIMENSIONS = 24
# Far above the error of the float64 arithmetic.
_SAFETY_FACTOR = 1.001
_BLOCKS_AT_ONCE = 128
# (pixel, coefficient)
_BASIS = dct.ideal_dct(np.eye(64).reshape(64, 8, 8)).reshape(64, 64)


def refuting_channels(plan: Plan, pixels: Ints, branches: int) -> Ints:
    """For each of the (n, 1 or 3, 64) blocks, a channel that has no antecedent, or -1.

    A channel is given up when more than `branches` are alive.
    """
    channels = np.full(len(pixels), -1)
    allowance = rounding.decode_error(plan.first.idct)
    if allowance is None or not plan.proves or not len(pixels):
        return channels
    low, high = sample_ranges(pixels, plan.first.colour)
    # Chroma first: its lattice is coarser, and its samples seldom clip.
    for channel in reversed(range(plan.channels)):
        steps = plan.step[channel]
        # An encoder that rounds cannot overshoot by more than half the table's norm.
        overshoot = max(LEAST_OVERSHOOT, np.linalg.norm(steps) / 2 + 16)
        least = np.where(low[:, channel] == 0, -overshoot, low[:, channel])
        greatest = np.where(high[:, channel] == 255, 255 + overshoot, high[:, channel])
        middles, halves = (least + greatest) / 2, (greatest - least) / 2
        contrast = np.linalg.norm(np.abs(middles - middles.mean(axis=1, keepdims=True)) + halves, axis=1)
        radii = allowance.at(contrast)
        blocks = np.flatnonzero(channels < 0)
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            part = blocks[first : first + _BLOCKS_AT_ONCE]
            channels[part[_is_empty(steps, middles[part], halves[part], radii[part], branches)]] = channel
    return channels


def _is_empty(steps: Ints, middles: Floats, halves: Floats, radii: Floats, branches: int) -> Flags:
    """Whether each block's ellipsoid holds no point of the lattice with these (64,) `steps`.

    `middles` and `halves` are (n, 64): the centre and half-width of each sample's range. `radii` are (n,).
    """
    count = len(middles)
    widest = np.argsort(-halves, axis=1, kind="stable")
    halves = np.take_along_axis(halves, widest, axis=1)
    radii = radii + np.linalg.norm(halves[:, _DIMENSIONS:], axis=1)
    hidden = np.count_nonzero(halves[:, :_DIMENSIONS], axis=1)
    # This k gives the ellipsoid of least volume.
    weights = radii**2 / (64 - hidden)
    dimensions = max(hidden.max(), 1)
    # (blocks, coefficient, dimension): the response to each hidden pixel, and that times its covariance.
    responses = _BASIS[widest[:, :dimensions]].swapaxes(1, 2)
    responses = responses * (halves[:, :dimensions] / np.sqrt(weights)[:, None])[:, None]
    spreads = responses.copy()
    centres = (middles - 128) @ _BASIS
    waiting = np.ones((count, 64), np.bool_)

    empty, blocks = np.ones(count, np.bool_), np.arange(count)
    # One entry per branch: its place in `blocks`, what is left of the bound, and its estimate of the hidden.
    owners, room, estimates = (
        blocks,
        _SAFETY_FACTOR * (radii**2 + weights * hidden),
        np.zeros((count, dimensions)),
    )
    for _ in range(64):
        rows = np.arange(len(blocks))
        variances = 1 + np.einsum("bkd,bkd->bk", spreads, responses)
        chosen = np.where(waiting, variances / steps**2, np.inf).argmin(axis=1)
        waiting[rows, chosen] = False
        response, spread, variance = responses[rows, chosen], spreads[rows, chosen], variances[rows, chosen]
        gain = spread / variance[:, None]
        spreads -= (responses @ spread[..., None]) * gain[:, None]

        step = steps[chosen][owners]
        expected = centres[rows, chosen][owners] + np.einsum("nd,nd->n", response[owners], estimates)
        reach = np.sqrt(np.maximum(room, 0) * variance[owners])
        lowest = np.ceil((expected - reach) / step)
        children = (np.floor((expected + reach) / step) - lowest + 1).astype(np.intp)
        totals = np.bincount(owners, children, len(blocks))
        empty[blocks[totals > branches]] = False
        alive = (totals > 0) & (totals <= branches)
        if not alive.any():
            return empty
        parents = np.repeat(np.arange(len(owners)), children * alive[owners])
        ranks = np.arange(len(parents)) - np.searchsorted(parents, parents)
        surprises = (lowest[parents] + ranks) * step[parents] - expected[parents]
        owners = owners[parents]
        room = room[parents] - surprises**2 / variance[owners]
        estimates = estimates[parents] + gain[owners] * surprises[:, None]
        if not alive.all():
            owners = (np.cumsum(alive) - 1)[owners]
            blocks, responses, spreads = blocks[alive], responses[alive], spreads[alive]
            centres, waiting = centres[alive], waiting[alive]
    empty[blocks] = False
    return empty
