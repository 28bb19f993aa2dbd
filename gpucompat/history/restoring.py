"""Undoes what was done to the whole picture, so that its blocks lie on the history's lattice again."""

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history import basis
from gpucompat.history.model import History, Resizing
from gpucompat.history.resizing import axes_of, nearest_places
from gpucompat.history.tone import inverse_curves, without_curve
from gpucompat.jpeg import colour
from gpucompat.jpeg.blocks import join
from gpucompat.observation import JpegObservation, Observation, PixelObservation

_ROWS_AT_ONCE = 16


def restored(observation: Observation, history: History) -> Observation:
    if history.resizing:
        return _at_former_size(observation, history.resizing)
    if isinstance(observation, JpegObservation):
        return _decoded(observation) if history.is_off_grid else observation
    curves = inverse_curves(observation) if "tone" in history.changes else None
    return observation if curves is None else without_curve(observation, curves)


def luma_of(observation: Observation) -> Floats:
    """The whole plane, not rounded."""
    if isinstance(observation, JpegObservation):
        return _samples(observation.planes[0], observation.compression.tables[0]) + 128
    pixels = observation.pixels
    return np.dot(pixels, np.array(colour.IDEAL_TO_YCC[0] if pixels.shape[2] == 3 else [1], np.float32))


def _at_former_size(observation: Observation, resizing: Resizing) -> PixelObservation:
    down, across = axes_of(observation, resizing)
    pixels = (_decoded(observation) if isinstance(observation, JpegObservation) else observation).pixels
    height, width = resizing.size
    former = np.empty((height, width, pixels.shape[2]), np.uint8)
    for channel in range(pixels.shape[2]):
        plane = across.restore(down.restore(pixels[..., channel]).T)[:width, :height]
        former[..., channel] = np.clip(plane + 0.5, 0, 255, out=plane).astype(np.uint8).T
    transparent = None if isinstance(observation, JpegObservation) else observation.transparent
    if transparent is not None:
        transparent = transparent[np.ix_(*map(nearest_places, former.shape, transparent.shape))]
    return PixelObservation(former, transparent)


def _decoded(observation: JpegObservation) -> PixelObservation:
    """Chroma only shows where colours clip, so it is enlarged in the plainest way."""
    compression, width = observation.compression, observation.width
    pixels = np.empty((observation.height, width, compression.channels), np.uint8)
    for first in range(0, len(observation.planes[0]), _ROWS_AT_ONCE):
        strip, planes = pixels[8 * first : 8 * (first + _ROWS_AT_ONCE)], []
        for channel, plane in enumerate(observation.planes):
            down, across = compression.factors if channel else (1, 1)
            blocks = plane[first // down : (first + _ROWS_AT_ONCE) // down]
            samples = _samples(blocks, compression.tables[channel])
            planes.append(samples.repeat(across, axis=1).repeat(down, axis=0)[: len(strip), :width])
        mixing = colour.IDEAL_TO_RGB[: len(planes), : len(planes)].astype(np.float32)
        strip[...] = np.moveaxis(np.clip(np.tensordot(mixing, planes, 1) + 128.5, 0, 255), 0, -1)
    return PixelObservation(pixels)


def _samples(blocks: Ints, table: Ints) -> Floats:
    return join(basis.inverse(blocks * table.astype(np.float32)).reshape(blocks.shape))
