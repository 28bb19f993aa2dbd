"""Whole images through libjpeg's arithmetic, without the lossless entropy coding."""

from collections.abc import Sequence

import numpy as np

from gpucompat.arrays import Bytes, Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg import blocks, colour, dct, sampling
from gpucompat.jpeg.compression import Compression


def compress(pixels: Ints, compression: Compression) -> tuple[Ints, ...]:
    """(..., height, width, channels) pixels to one (..., rows, columns, 8, 8) int16 array per channel.

    A single grey image may also be (height, width).
    """
    if pixels.ndim == 2:
        pixels = pixels[..., None]
    if pixels.shape[-1] != compression.channels:
        raise UsageError(f"{pixels.shape[-1]} channels cannot take {compression.channels} tables.")
    planes = np.moveaxis(pixels, -1, 0)
    if compression.channels == 3:
        planes = colour.rgb_to_ycc(planes, compression.colour, axis=0)
    samples = [planes[0], *(_shrink(chroma, compression.factors) for chroma in planes[1:])]
    return tuple(
        dct.encode(blocks.split(plane), table, compression.fdct).astype(np.int16)
        for plane, table in zip(samples, compression.tables, strict=True)
    )


def decompress(planes: Sequence[Ints], compression: Compression, height: int, width: int) -> Bytes:
    """One array of coefficient blocks per channel to (..., height, width, channels) pixels."""
    if len(planes) != compression.channels:
        raise UsageError(f"{len(planes)} channels cannot take {compression.channels} tables.")
    luma, *chroma = (
        blocks.join(dct.decode(plane, table, compression.idct))
        for plane, table in zip(planes, compression.tables, strict=True)
    )
    luma = luma[..., :height, :width]
    if not chroma:
        return luma[..., None].astype(np.uint8)
    ycc = np.stack([luma, *(_enlarge(plane, compression, height, width) for plane in chroma)])
    rgb = colour.ycc_to_rgb(ycc, compression.colour, axis=0)
    return np.moveaxis(rgb, 0, -1).astype(np.uint8, order="C")


def _shrink(chroma: Ints, factors: tuple[int, int]) -> Ints:
    # libjpeg fills the last blocks to the right before downsampling, and those below after it.
    return sampling.downsample(blocks.pad(chroma, 1, 8 * factors[1]), factors)


def _enlarge(chroma: Ints, compression: Compression, height: int, width: int) -> Ints:
    vertical, horizontal = compression.factors
    visible = chroma[..., : -(-height // vertical), : -(-width // horizontal)]
    return sampling.upsample(visible, compression.factors, compression.upsampling)[..., :height, :width]
