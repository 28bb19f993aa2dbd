"""Parts of a picture as samples, for the estimate of a history."""

import numpy as np

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.backends.reference.samples import PARTS_OF_A_LEVEL, decode_stored, inspect
from gpucompat.jpeg import colour, dct
from gpucompat.jpeg.blocks import join


def decode_windows(
    _: int, __: int, rows: Ints, columns: Ints, plane: Ints, ___: int, step: Ints, samples: Floats
) -> None:
    blocks = dct.decode(plane[rows[:, :, None], columns[:, None]], step, clip=False)
    samples[...] = join(blocks - dct.LEVEL_SHIFT).astype(np.float32) / PARTS_OF_A_LEVEL


def decode_pixels(
    luma: Ints, cb: Ints, cr: Ints, channels: int, columns: int, _: int, down: int, across: int, steps: Ints,
    pixels: Bytes,
) -> None:  # fmt: skip
    for row, strip in enumerate(pixels.reshape(len(luma), 8, columns, 8, channels)):
        places = np.stack([np.full(columns, row), np.arange(columns)], axis=1)
        ycc = decode_stored(places, (luma, cb, cr), down, across, steps).clip(0, 255)
        strip[...] = (colour.ycc_to_rgb(ycc, axis=1) if channels == 3 else ycc).transpose(2, 0, 3, 1)


def convert_windows(
    down: int, across: int, corners: Ints, pixels: Bytes, _: int, __: int, ___: int, wants_chroma: int,
    samples: Floats,
) -> None:  # fmt: skip
    ycc = colour.rgb_to_ycc(_read(pixels, corners, down, across), axis=1)
    samples[...] = (ycc[:, 1:] if wants_chroma else ycc[:, :1]) - dct.LEVEL_SHIFT


def inspect_lossless(
    count: int, corners: Ints, pixels: Bytes, _: int, __: int, luma: Floats, findings: Ints
) -> None:
    rgb = _read(pixels, corners, 1, 1)
    ycc = colour.rgb_to_ycc(rgb, axis=1)
    luma[...], findings[...] = ycc[:, 0].reshape(-1, 64) - dct.LEVEL_SHIFT, inspect(rgb, ycc)


def _read(pixels: Bytes, corners: Ints, down: int, across: int) -> Ints:
    """(n, 3, rows, columns) RGB. Beyond the picture's edges, the nearest pixel is repeated."""
    rows = (corners[:, :1] + np.arange(8 * down)).clip(0, pixels.shape[0] - 1)
    columns = (corners[:, 1:] + np.arange(8 * across)).clip(0, pixels.shape[1] - 1)
    windows = np.moveaxis(pixels[rows[:, :, None], columns[:, None]], 3, 1).astype(np.int32)
    return windows.repeat(3 // pixels.shape[2], axis=1)
