"""The nearest lattice point, and the bounds on how far an antecedent can lie from a block.

The box bound holds only where nothing clipped. Observed pixels show that. Observed coefficients do not, so
a block is taken as unclipped when both its reconstruction and its nearest lattice point stay a margin away
from 0 and 255: a floor, plus some standard deviations of the noise that the last quantisation adds.
"""

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.plan import Link
from gpucompat.backends.target import Target, decode, nearest
from gpucompat.jpeg import colour

MARGIN_FLOOR = 2
MARGIN_SIGMAS_SQUARED = 12
_WIDEST_STEP = 255


def nearest_point(target: Target) -> Ints:
    return nearest(target.centre.astype(np.float32) * target.plan.inverse_pitch)


def radii_squared(target: Target) -> Ints:
    """(n, channels): the bound. The error of the DCT's constants grows with the block's contrast."""
    levels = np.clip(target.centre[..., 1:] >> 4, -1024, 1024)
    contrast = np.minimum(np.sqrt((levels**2).sum(axis=-1).astype(np.float32)), 1020)
    radius = target.plan.radius + target.plan.radius_slope * contrast
    return (radius * radius).astype(np.int32) + 1


def shows_no_clipping(target: Target) -> Flags:
    """For observed pixels."""
    return _depth(np.concatenate([target.rgb, target.seen], axis=1)).min(axis=(1, 2)) > 0


def impossible_pixels(target: Target) -> Flags:
    """(n, 64): unclipped colours that no YCC triple decodes to.

    libjpeg's two releases both count, since they differ in too few colours for a sample to tell them apart.
    """
    impossible = _depth(target.rgb).min(axis=1) > 0
    for variant in [target.plan.first.colour] if target.plan.other_colours else colour.WEIGHTS:
        impossible &= (colour.ycc_to_rgb(target.seen, variant, axis=1, clip=False) != target.rgb).any(axis=1)
    return impossible


def margins(target: Target, decoded: Ints) -> tuple[Ints, Ints]:
    """(n, 4) each, for R, G, B and the YCC samples: the room to a limit, and 768 times the variance."""
    reconstruction = decode(target.seen, target.plan.last_step, "islow")
    depths = np.minimum(_depths(target, decoded), _depths(target, reconstruction))
    luma, cb, cr = _quantisation_noise(target).T
    # Each chroma channel counts by the square of its weight in the colour.
    variances = [luma + 2 * cr, luma + cb // 8 + cr // 2, luma + 3 * cb, np.maximum(luma, np.maximum(cb, cr))]
    return depths, np.stack(variances, axis=1)


def keeps_margin(target: Target, decoded: Ints) -> Flags:
    depths, variances = margins(target, decoded)
    room = depths.astype(np.int64) - MARGIN_FLOOR
    return np.logical_and.reduce((room > 0) & (768 * room**2 >= MARGIN_SIGMAS_SQUARED * variances), axis=1)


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
    """(n, 3). A zero under a finer table was zero before too, so it adds nothing."""
    plan = target.plan
    last = np.minimum(plan.last_step, _WIDEST_STEP)
    noise = np.zeros((len(target.seen), 3), np.int64)
    noise[:, : plan.channels] = np.where((target.seen == 0) & (last < plan.step), 0, last**2).sum(axis=-1)
    if plan.link == Link.SIDE:
        # Given chroma is an estimate, and errs most where it varies most.
        noise[:, 1:] = plan.side_variance + 12 * np.ptp(target.side, axis=-1) ** 2
    return noise
