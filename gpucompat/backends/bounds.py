"""The nearest lattice point, and the bounds on how far an antecedent can lie from a block.

The box bound holds only where nothing clipped. Observed pixels show whether anything did. Observed
coefficients do not, so their reconstruction must keep a margin from 0 and 255: see `keeps_margin`.
"""

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.plan import UNIT, Link
from gpucompat.backends.target import Target, decode, nearest
from gpucompat.jpeg import colour, dct

MARGIN_FLOOR = 2
MARGIN_SIGMAS_SQUARED = 12
_WIDEST_STEP = 255
# In UNITs: what rounding adds to a sample in the reconstruction, the colour conversion and the forward DCT.
_SAMPLE_ROUNDING = 28
# (frequency, position): the magnitudes of the one-dimensional DCT's basis, in 256ths and rounded up.
_BASIS_MAGNITUDES = np.ceil(
    256 * np.sqrt(8) * np.abs(dct.ideal_dct(np.eye(64).reshape(64, 8, 8))[:8, 0].T)
).astype(np.int64)
# The magnitudes of the weights of Y, Cb and Cr in R, G and B, likewise.
_COLOUR_MAGNITUDES = np.array([[256, 0, 359], [256, 89, 183], [256, 454, 0]])


def nearest_point(target: Target) -> Ints:
    """(n, channels, 64): the box's centre, rounded to whole steps. No lattice point is nearer."""
    return nearest(target.centre.astype(np.float32) * target.plan.inverse_pitch)


def radii_squared(target: Target) -> Ints:
    """(n, channels), in squared UNITs: how far from the box rounding can put an unclipped antecedent.

    The error of the DCT's constants, and so the radius, grows with the block's contrast.
    """
    levels = np.clip(target.centre[..., 1:] >> 4, -1024, 1024)
    contrast = np.minimum(np.sqrt((levels**2).sum(axis=-1).astype(np.float32)), 1020)
    radius = target.plan.radius + target.plan.radius_slope * contrast
    return (radius * radius).astype(np.int32) + 1


def shows_no_clipping(target: Target) -> Flags:
    """For observed pixels: the blocks in which no R, G, B or YCbCr sample is 0 or 255."""
    return _depth(np.concatenate([target.rgb, target.seen], axis=1)).min(axis=(1, 2)) > 0


def impossible_pixels(target: Target) -> Flags:
    """(n, 64): unclipped colours that no YCC triple decodes to.

    libjpeg's two releases both count, since they differ in too few colours for a sample to tell them apart.
    """
    impossible = _depth(target.rgb).min(axis=1) > 0
    for variant in [target.plan.first.colour] if target.plan.other_colours else colour.WEIGHTS:
        impossible &= (colour.ycc_to_rgb(target.seen, variant, axis=1, clip=False) != target.rgb).any(axis=1)
    return impossible


def keeps_margin(target: Target, decoded: Ints) -> Flags:
    """For observed coefficients: whether clipping is ruled out. `decoded` is the nearest point's samples.

    The reconstruction and that point must stay inside 0..255, in R, G, B and every sample, by 3.5 standard
    deviations of the last quantisation's noise. That makes clipping unlikely, which is enough to guide a
    search. Under a plan that can refute, they must also stay inside by the largest error that the
    quantisation can have made. Only estimated chroma has no largest error, and keeps its 3.5 deviations.
    """
    plan = target.plan
    reconstruction = decode(target.seen, plan.last_step, "islow")
    room = np.minimum(_depths(target, decoded), _depths(target, reconstruction)) - MARGIN_FLOOR
    noise = _quantisation_noise(target)
    kept = _exceeds_deviations(room, noise)
    if plan.radius < 0:
        return kept
    errors = np.zeros_like(noise)
    errors[:, : plan.channels], noise[:, : plan.channels] = largest_errors(target), 0
    worst = np.column_stack([errors @ _COLOUR_MAGNITUDES.T, 256 * errors.max(axis=1)])
    return kept & _exceeds_deviations(room - worst // (256 * UNIT), noise)


def largest_errors(target: Target) -> Ints:
    """(n, channels), in UNITs: the most that the last quantisation can have moved any sample.

    This is interval arithmetic through the inverse DCT: every coefficient errs by half its step, and in
    the direction that moves the sample furthest.
    """
    halves = np.where(_lost_nothing(target), 0, target.plan.half_width + 1)
    columns = (_BASIS_MAGNITUDES.T @ halves.reshape(*halves.shape[:2], 8, 8) + 255) >> 8
    samples = (columns @ _BASIS_MAGNITUDES + 255) >> 8
    return np.minimum(samples.max(axis=(2, 3)), 256 * UNIT) + _SAMPLE_ROUNDING


def _exceeds_deviations(room: Ints, noise: Ints) -> Flags:
    """`room` is (n, 4), for R, G, B and any sample. `noise` is 768 times the (n, 3) variances of YCbCr."""
    luma, cb, cr = noise.T
    # Each chroma channel counts by the square of its weight in the colour.
    variances = np.column_stack([luma + 2 * cr, luma + cb // 8 + cr // 2, luma + 3 * cb, noise.max(axis=1)])
    enough = 768 * room.astype(np.int64) ** 2 >= MARGIN_SIGMAS_SQUARED * variances
    return np.logical_and.reduce((room > 0) & enough, axis=1)


def _lost_nothing(target: Target) -> Flags:
    """A zero under a finer table is taken to have been zero before, so that quantising it lost nothing."""
    return (target.seen == 0) & (np.minimum(target.plan.last_step, _WIDEST_STEP) < target.plan.step)


def _depth(samples: Ints) -> Ints:
    return np.minimum(samples, 255 - samples)


def _depths(target: Target, samples: Ints) -> Ints:
    plan = target.plan
    if plan.link != Link.JOINT:
        chroma = target.side if plan.link == Link.SIDE else np.full((len(samples), 2, 64), 128, np.int32)
        samples = np.concatenate([samples, chroma], axis=1)
    rgb = colour.ycc_to_rgb(np.clip(samples, 0, 255), plan.first.colour, axis=1, clip=False)
    return np.column_stack([_depth(rgb).min(axis=2), _depth(samples).min(axis=(1, 2))])


def _quantisation_noise(target: Target) -> Ints:
    """(n, 3): 768 times the variance that the last quantisation adds to a sample of each channel."""
    plan = target.plan
    last = np.minimum(plan.last_step, _WIDEST_STEP)
    noise = np.zeros((len(target.seen), 3), np.int64)
    noise[:, : plan.channels] = np.where(_lost_nothing(target), 0, last**2).sum(axis=-1)
    if plan.link == Link.SIDE:
        # Given chroma is an estimate, and errs most where it varies most.
        noise[:, 1:] = plan.side_variance + 12 * np.ptp(target.side, axis=-1) ** 2
    return noise
