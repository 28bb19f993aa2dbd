"""Subsampled chroma between its coefficients and full resolution."""

import numpy as np

from gpucompat.arrays import Bytes, Flags, Floats, Ints
from gpucompat.backends.layout import PLANE_MARGIN, Layout, Source
from gpucompat.backends.plan import Plan
from gpucompat.backends.target import coefficient_box, decode, excess, measure, nearest, reread
from gpucompat.jpeg import colour, sampling
from gpucompat.jpeg.blocks import join

PULL_KEPT = np.float32(0.625)


def decode_chroma(plan: Plan, coefficients: Ints, samples: Bytes) -> None:
    samples[...] = np.clip(decode(coefficients, plan.step[1:], plan.first.idct), 0, 255)


def upsample(layout: Layout, planes: Bytes, blocks: Ints, side: Ints) -> None:
    """Past the picture's edge chroma repeats, as an encoder would pad it."""
    vertical, horizontal = factors = layout.compression.factors
    rows, columns = np.divmod(blocks, layout.blocks[1])
    y = np.minimum(8 * rows[:, None, None] + np.arange(8)[:, None], layout.height - 1)
    x = np.minimum(8 * columns[:, None, None] + np.arange(8), layout.width - 1)
    # Only the rows that these blocks need, and one more each way for the filter.
    top = max(y.min() // vertical - 1, 0)
    bottom = min(y.max() // vertical + 2, -(-layout.height // vertical))
    visible = planes[:, top:bottom, PLANE_MARGIN : PLANE_MARGIN + -(-layout.width // horizontal)]
    enlarged = sampling.upsample(visible, factors, layout.compression.upsampling)
    side[...] = enlarged[:, y - top * vertical, x].swapaxes(0, 1).reshape(side.shape)


def shrink(
    plan: Plan,
    source: int,
    vertical: int,
    horizontal: int,
    first: Ints,
    side: Ints,
    samples: Ints,
    clipped: Flags,
) -> None:
    if source == Source.FULL_CHROMA:
        chroma, clipped[...] = side, False
    else:
        if source == Source.REREAD:
            luma = np.clip(decode(first, plan.step[:1], plan.first.idct), 0, 255)
            first = colour.ycc_to_rgb(np.concatenate([luma, side], axis=1), plan.first.colour, axis=1)
        chroma = reread(plan, first)[:, 1:]
        clipped[...] = ((first == 0) | (first == 255)).reshape(len(clipped), -1).any(axis=1)
    units = np.moveaxis(chroma.reshape(-1, vertical, horizontal, 2, 8, 8), 3, 1)
    samples[...] = sampling.downsample(join(units), (vertical, horizontal)).reshape(samples.shape)


def refine_chroma(
    plan: Plan,
    reach: Floats,
    observed: Ints,
    samples: Ints,
    pulls: Floats,
    changes: Ints,
    costs: Ints,
    moved: Flags,
) -> None:
    """`reach` is the steps per UNIT of error, allowing for the blur of resampling.

    Clipping weakens the pull on a wrong coefficient to less than half a step, so pulls add up over passes.
    """
    if plan.sees_pixels:
        centre, half = measure(observed), plan.half_width[1:]
    else:
        centre, half = coefficient_box(observed.astype(np.int32), plan.last_step[1:], plan.half_width[1:])
    gaps = centre - measure(samples)
    total = pulls * PULL_KEPT + (gaps * (np.abs(gaps) > half)).astype(np.float32) * reach
    changes[...] = np.clip(nearest(total), -32768, 32767)
    pulls[...] = np.where(changes == 0, total, 0)
    costs[...] = (excess(gaps, half) ** 2).sum(axis=(1, 2))
    moved[...] = changes.any(axis=(1, 2))
