"""Chroma around sampled MCUs, with libjpeg's resampling as linear maps along each axis."""

from functools import cache

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends.window_calls import convert_windows, inspect_lossless
from gpucompat.history.basis import line_dct
from gpucompat.history.codec.layouts import Layout, Pair
from gpucompat.history.decoding import stored_samples
from gpucompat.observation import JpegObservation, Observation


def windows(observation: Observation, anchors: Ints, origin: Pair, unit: Pair) -> tuple[Floats, Flags]:
    """Chroma less 128 of the 3x3 units around each anchor pixel, and whether the middle one is unclipped.

    A unit is `unit` blocks of luma. The result is (n, 2, height, width) at the resolution of the file.
    """
    size = 8 * np.array(unit)
    corners = (anchors - origin) // size * size + origin - size
    inside = ((corners + size >= 0) & (corners + 2 * size <= (observation.height, observation.width))).all(
        axis=1
    )
    if isinstance(observation, JpegObservation):
        down, across = factors = observation.compression.factors
        shape = 3 * unit[0] // down, 3 * unit[1] // across
        planes = [stored_samples(observation, channel, corners // 8 // factors, shape) for channel in (1, 2)]
        return np.stack(planes, axis=1), inside
    rows, columns = (
        (corners[inside, axis, None] + np.arange(size[axis], 2 * size[axis], 8)) for axis in (0, 1)
    )
    blocks = np.stack(np.broadcast_arrays(rows[:, :, None], columns[:, None]), axis=-1).reshape(-1, 2)
    headroom = inspect_lossless(observation, blocks)[1].headroom
    inside[inside] = headroom.reshape(-1, unit[0] * unit[1]).all(axis=1)
    return convert_windows(observation, corners, (3 * unit[0], 3 * unit[1]), chroma=True), inside


def middle(window: Array) -> Array:
    height, width = window.shape[-2] // 3, window.shape[-1] // 3
    return window[..., height : 2 * height, width : 2 * width]


def tiled(tables: Ints, like: Floats) -> Floats:
    """(2, 8, 8) tables repeated over the blocks of a window."""
    down, across = like.shape[-2] // 8, like.shape[-1] // 8
    steps = np.empty((2, down, 8, across, 8), np.float32)
    steps[...] = tables[:, None, :, None]
    return steps.reshape(2, 8 * down, 8 * across)


def block_dct(window: Floats) -> Floats:
    return line_dct(window.shape[-2] // 8) @ window @ line_dct(window.shape[-1] // 8).T


def block_idct(window: Floats) -> Floats:
    return line_dct(window.shape[-2] // 8).T @ window @ line_dct(window.shape[-1] // 8)


class Resampling:
    """Between the coefficients of a `layout` and its samples as decoded, then averaged by `factors`."""

    def __init__(self, layout: Layout, factors: Pair, unit: Pair) -> None:
        fancy = layout.upsampling != "plain"
        self._down, self._across = (
            _axis(24 * unit[axis], layout.factors[axis], factors[axis], fancy) for axis in (0, 1)
        )

    def samples(self, coefficients: Floats) -> Floats:
        """Of the middle unit."""
        return _between(_middle_rows(self._down[0]), _middle_rows(self._across[0]), coefficients)

    def coefficients(self, samples: Floats) -> Floats:
        """The least-squares inverse of `samples`, over the whole window."""
        return _between(self._down[1], self._across[1], samples)

    def middle_coefficients(self, samples: Floats) -> Floats:
        return _between(_middle_rows(self._down[1]), _middle_rows(self._across[1]), samples)


def _middle_rows(matrix: Floats) -> Floats:
    return matrix[len(matrix) // 3 : 2 * len(matrix) // 3]


def _between(down: Floats, across: Floats, windows: Floats) -> Floats:
    """One large product for all rows is far quicker than one for each window."""
    rows = windows.reshape(-1, windows.shape[-1]) @ across.T
    return down @ rows.reshape(*windows.shape[:-1], len(across))


@cache
def _axis(pixels: int, up: int, down: int, fancy: bool) -> tuple[Floats, Floats]:
    """One axis's matrix (inverse DCT, upsampling by `up`, averaging by `down`), and its pseudo-inverse."""
    count = pixels // up
    identity = np.eye(count)
    enlarge = identity.repeat(up, axis=0)
    if fancy and up == 2:
        neighbours = np.clip(np.arange(pixels) // 2 + np.resize([-1, 1], pixels), 0, count - 1)
        enlarge = 0.75 * enlarge + 0.25 * identity[neighbours]
    synthesis = enlarge.reshape(-1, down, count).mean(axis=1) @ line_dct(count // 8).T
    analysis = np.linalg.solve(synthesis.T @ synthesis, synthesis.T)
    return synthesis.astype(np.float32), analysis.astype(np.float32)
