"""A JPEG's pixels by a plain floating-point decoder, for tests that need no exact ones."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history import basis
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import join
from gpucompat.observation import Observation, PixelObservation

_BLOCK_ROWS_AT_ONCE = 16


def luma_at(observation: Observation, rows: Ints, columns: Ints) -> Floats:
    """(rows, columns) samples, not rounded. Only the blocks that hold them are decoded."""
    if isinstance(observation, PixelObservation):
        pixels = observation.pixels.take(rows, axis=0).take(columns, axis=1)
        return pixels.astype(np.float32) @ np.array(
            colour.IDEAL_TO_YCC[0] if pixels.shape[2] == 3 else [1], np.float32
        )
    (block_rows, down), (block_columns, across) = (
        np.unique(each // 8, return_inverse=True) for each in (rows, columns)
    )
    blocks = observation.planes[0].take(block_rows, axis=0).take(block_columns, axis=1)
    samples = _samples(blocks, observation.compression.tables[0]) + 128
    return samples.take(8 * down + rows % 8, axis=0).take(8 * across + columns % 8, axis=1)


def as_pixels(observation: Observation) -> PixelObservation:
    """Chroma only shows where colours clip, so it is enlarged in the plainest way."""
    if isinstance(observation, PixelObservation):
        return observation
    compression, width = observation.compression, observation.width
    pixels = np.empty((observation.height, width, compression.channels), np.uint8)
    for first in range(0, len(observation.planes[0]), _BLOCK_ROWS_AT_ONCE):
        strip, planes = pixels[8 * first : 8 * (first + _BLOCK_ROWS_AT_ONCE)], []
        for channel, plane in enumerate(observation.planes):
            down, across = compression.factors if channel else (1, 1)
            blocks = plane[first // down : (first + _BLOCK_ROWS_AT_ONCE) // down]
            samples = _samples(blocks, compression.tables[channel])
            planes.append(samples.repeat(across, axis=1).repeat(down, axis=0)[: len(strip), :width])
        mixing = colour.IDEAL_TO_RGB[: len(planes), : len(planes)].astype(np.float32)
        for channel, mixed in enumerate(np.tensordot(mixing, planes, 1)):
            mixed += 128.5
            strip[..., channel] = mixed.clip(0, 255, out=mixed).astype(np.uint8)
    return PixelObservation(pixels, observation.transparent)


def _samples(blocks: Ints, table: Ints) -> Floats:
    return join(basis.inverse(blocks * table.astype(np.float32)).reshape(blocks.shape))
