"""Undoes what was done to the whole picture, so that its blocks lie on the history's lattice again."""

import numpy as np

from gpucompat.history import basis
from gpucompat.history.model import History
from gpucompat.history.tone import inverse_curves, without_curve
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import join
from gpucompat.observation import JpegObservation, Observation, PixelObservation

_ROWS_AT_ONCE = 16


def restored(observation: Observation, history: History) -> Observation:
    if isinstance(observation, JpegObservation):
        return _decoded(observation) if history.is_off_grid else observation
    curves = inverse_curves(observation) if "tone" in history.changes else None
    return observation if curves is None else without_curve(observation, curves)


def _decoded(observation: JpegObservation) -> PixelObservation:
    """Chroma only shows where colours clip, so it is enlarged in the plainest way."""
    compression, width = observation.compression, observation.width
    pixels = np.empty((observation.height, width, compression.channels), np.uint8)
    for first in range(0, len(observation.planes[0]), _ROWS_AT_ONCE):
        strip, planes = pixels[8 * first : 8 * (first + _ROWS_AT_ONCE)], []
        for channel, plane in enumerate(observation.planes):
            down, across = compression.factors if channel else (1, 1)
            blocks = plane[first // down : (first + _ROWS_AT_ONCE) // down]
            samples = join(
                basis.inverse(blocks * compression.tables[channel].astype(np.float32)).reshape(blocks.shape)
            )
            planes.append(samples.repeat(across, axis=1).repeat(down, axis=0)[: len(strip), :width])
        mixing = colour.IDEAL_TO_RGB[: len(planes), : len(planes)].astype(np.float32)
        strip[...] = np.moveaxis(np.clip(np.tensordot(mixing, planes, 1) + 128.5, 0, 255), 0, -1)
    return PixelObservation(pixels)
