"""Undoes a resizing, one axis at a time, by Tikhonov-regularised least squares."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.history import basis
from gpucompat.history.alignment.shifted_grid import carried_noise
from gpucompat.history.model import Filter, Resizing
from gpucompat.neighbourhood import subsample
from gpucompat.observation import Observation

# Samples beside a block that are solved with it.
_SAMPLES_BESIDE = 6
# Of the frequencies that the smaller size can hold, those that a filter lets through.
_PASSED = 0.85


def _cubic(sharpness: float, distance: Floats) -> Floats:
    """The cubic convolution kernel, whose usual parameter `a` is minus `sharpness`."""
    near = ((2 - sharpness) * distance + sharpness - 3) * distance**2 + 1
    return np.where(distance < 1, near, -sharpness * (distance - 1) * np.minimum(distance - 2, 0) ** 2)


FILTERS: dict[Filter, Callable[[Floats], Floats]] = {
    "bicubic": partial(_cubic, 0.5),
    "sharp bicubic": partial(_cubic, 0.75),
    "lanczos": lambda distance: np.sinc(distance) * np.sinc(distance / 3) * (distance < 3),
    "bilinear": lambda distance: np.maximum(1 - distance, 0),
}


class Axis:
    """Along one side: for each former block, the map from a window of the picture to its eight samples.

    It is the regularised least-squares inverse of the filter. With `count`, only so many blocks are mapped.
    """

    def __init__(
        self, size: int, former: float, name: Filter, smoothness: float, count: int | None = None
    ) -> None:
        scale = size / former
        self.blocks: Ints = np.arange(math.ceil(former / 8))
        if count:
            self.blocks = subsample(self.blocks[: int(former // 8)], count)
        sought = 8 * self.blocks[:, None] + np.arange(-_SAMPLES_BESIDE, 8 + _SAMPLES_BESIDE)
        length = int((8 + _SAMPLES_BESIDE) * scale)
        starts = np.rint((sought[:, sought.shape[1] // 2]) * scale - length / 2).astype(np.intp)
        self.windows = np.clip(starts[:, None] + np.arange(length), 0, size - 1)
        places = (self.windows + 0.5) / scale - 0.5 - sought[:, :1]
        weights = FILTERS[name](
            np.abs(places[..., None] - np.arange(sought.shape[1])).astype(np.float32) * min(scale, 1)
        )
        weights *= ((sought >= 0) & (sought < former))[:, None]
        weights /= weights.sum(axis=2, keepdims=True)
        steps = np.diff(np.eye(sought.shape[1]), axis=0)
        normal = weights.swapaxes(1, 2) @ weights + smoothness * scale * steps.T @ steps
        # The matrix is symmetric, so eight columns of its inverse are the rows for the block's own samples.
        own = np.eye(sought.shape[1])[None, :, _SAMPLES_BESIDE:-_SAMPLES_BESIDE]
        self.maps = (weights @ np.linalg.solve(normal, own)).swapaxes(1, 2).astype(np.float32, order="C")
        self._scale = scale

    def restore(self, lines: Array) -> Floats:
        """(size, n) lines as they were, in whole blocks."""
        return (self.maps @ lines[self.windows].astype(np.float32, copy=False)).reshape(-1, lines.shape[1])

    @cached_property
    def gains(self) -> Floats:
        """(8,): how much each frequency magnifies noise; infinite if it was lost."""
        gains = np.linalg.norm(basis.line_dct() @ self.maps, axis=2).mean(axis=0)
        return np.where(np.arange(8) < 8 * _PASSED * self._scale, gains, np.inf)

    @property
    def frequencies(self) -> Ints:
        """(8,): what each frequency has become."""
        return np.minimum(np.rint(np.arange(8) / self._scale), 7).astype(np.intp)


def nearest_indices(count: int, among: int) -> Ints:
    """For each of `count` samples, the nearest of `among` that span the same length."""
    return (2 * np.arange(count) + 1) * among // (2 * count)


def axes_of(
    observation: Observation, resizing: Resizing, count: int | None = None, make: Callable[..., Axis] = Axis
) -> tuple[Axis, Axis]:
    return (
        make(observation.height, resizing.height, resizing.filter, resizing.smoothness, count),
        make(observation.width, resizing.width, resizing.filter, resizing.smoothness, count),
    )


def noise_after(errors: Floats | None, down: Axis, across: Axis, misfit: float) -> Floats:
    """(64,), in quarters: the deviation of each restored coefficient; infinite if it was lost.

    `errors` are the picture's `own_errors`.
    """
    carried = carried_noise(errors, (4, 4)).reshape(8, 8)
    carried = carried[np.ix_(down.frequencies, across.frequencies)]
    return np.rint(4 * np.hypot(carried * np.outer(down.gains, across.gains), misfit)).ravel() / 4
