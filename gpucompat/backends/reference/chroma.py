"""Subsampled chroma between its coefficients and full resolution."""

import numpy as np

from gpucompat.arrays import Bytes, Flags, Ints
from gpucompat.backends.layout import PLANE_MARGIN, Layout, Source
from gpucompat.backends.plan import Plan
from gpucompat.backends.target import decode, encode, reread
from gpucompat.jpeg import colour, sampling
from gpucompat.jpeg.blocks import join


def decode_chroma(plan: Plan, layout: Layout, mcus: Ints, coefficients: Ints, planes: Bytes) -> None:
    """Decode (n, 2, 64) coefficients into the squares of these MCUs in the planes."""
    samples = np.clip(decode(coefficients, plan.step[1:], plan.first.idct), 0, 255)
    squares = planes.reshape(2, layout.mcus[0], 8, -1, 8)
    rows, columns = np.divmod(mcus, layout.mcus[1])
    squares[:, rows, :, columns + PLANE_MARGIN // 8] = samples.reshape(-1, 2, 8, 8)


def encode_chroma(plan: Plan, samples: Bytes, coefficients: Ints) -> None:
    coefficients[...] = encode(samples.astype(np.int32), plan.last_step[1:], plan.fdct)


def upsample(layout: Layout, planes: Bytes, blocks: Ints, side: Ints) -> None:
    """Fill `side` with the (n, 2, 64) full-resolution chroma that the decoder puts under these blocks.

    Past the picture's edge chroma repeats, as an encoder would pad it.
    """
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
    layout: Layout,
    planes: Bytes,
    blocks: Ints,
    given: Ints,
    samples: Bytes,
    clipped: Flags,
) -> None:
    """Downsample chroma as libjpeg's encoder does, into (n, 2, 64) `samples`, and mark the MCUs that clip.

    `blocks` lists each MCU's luma blocks in turn. `given` holds their RGB pixels or luma coefficients, as the
    `source` says.
    """
    chroma: Ints = np.empty((len(blocks), 2, 64), np.int32)
    if source != Source.RGB_PIXELS:
        upsample(layout, planes, blocks, chroma)
    if source == Source.FULL_CHROMA:
        clipped[...] = False
    else:
        pixels: Ints = given.astype(np.int32)
        if source == Source.REREAD:
            luma = np.clip(decode(given, plan.step[:1], plan.first.idct), 0, 255)
            pixels = colour.ycc_to_rgb(np.concatenate([luma, chroma], axis=1), plan.first.colour, axis=1)
        chroma = reread(plan, pixels)[:, 1:]
        clipped[...] = ((pixels == 0) | (pixels == 255)).reshape(len(clipped), -1).any(axis=1)
    mcus = np.moveaxis(chroma.reshape(-1, vertical, horizontal, 2, 8, 8), 3, 1)
    samples[...] = sampling.downsample(join(mcus), (vertical, horizontal)).reshape(samples.shape)
