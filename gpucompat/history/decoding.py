"""Samples of a picture that is stored as coefficients or as pixels, for tests that need no exact ones."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.window_calls import convert_windows, decode_pixels, decode_windows
from gpucompat.jpeg import colour
from gpucompat.observation import JpegObservation, Observation, PixelObservation


def luma_at(observation: Observation, rows: Ints, columns: Ints) -> Floats:
    """(rows, columns) samples, not rounded. Only the blocks that hold them are decoded."""
    if isinstance(observation, PixelObservation):
        pixels = observation.pixels.take(rows, axis=0).take(columns, axis=1)
        weights = np.array(colour.IDEAL_TO_YCC[0] if pixels.shape[2] == 3 else [1], np.float32)
        return pixels.astype(np.float32) @ weights
    (block_rows, down), (block_columns, across) = (
        np.unique(each // 8, return_inverse=True) for each in (rows, columns)
    )
    samples = decode_windows(observation, 0, block_rows[None], block_columns[None])[0]
    chosen = samples.take(8 * down + rows % 8, axis=0).take(8 * across + columns % 8, axis=1)
    return np.add(chosen, 128, out=chosen)


def luma_windows(observation: Observation, corners: Ints) -> Floats:
    """(n, 16, 16) luma samples. For a JPEG, `corners` lie on its grid."""
    if isinstance(observation, JpegObservation):
        return stored_samples(observation, 0, corners // 8, (2, 2)) + 128
    return convert_windows(observation, corners, (2, 2))[:, 0] + 128


def stored_samples(
    observation: JpegObservation, channel: int, blocks: Ints, shape: tuple[int, int]
) -> Floats:
    """(n, height, width) samples less 128 of the `shape` blocks that start at each of the (n, 2) `blocks`."""
    rows, columns = blocks[:, :1] + np.arange(shape[0]), blocks[:, 1:] + np.arange(shape[1])
    return decode_windows(observation, channel, rows, columns)


def as_pixels(observation: Observation) -> PixelObservation:
    """Chroma only shows where colours clip, so it is enlarged in the plainest way."""
    if isinstance(observation, PixelObservation):
        return observation
    return PixelObservation(decode_pixels(observation), observation.transparent)
