"""Seeded samples of an image's blocks. Nothing outside them is read."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.backends.host_calls import find_distinct
from gpucompat.backends.window_calls import inspect_lossless, inspect_stored
from gpucompat.history import basis
from gpucompat.jpeg import colour
from gpucompat.observation import JpegObservation, Observation, PixelObservation

# The small sample settles most images; the large one is for faint histories and for rare coefficients.
SMALL_SAMPLE = 640
LARGE_SAMPLE = 4096
_ENOUGH = 24
# A block has texture if some AC coefficient stands out of the rounding noise.
_ABOVE_NOISE = 1.5
_VARIED = 4
# The frequencies that chroma has within one block of luma.
_SMOOTH = [0, 1, 2, 3, 8, 9, 10, 16, 17, 24]
# Clipping that leaves the lattice readable: of blue throughout, or of a few pixels.
LIGHT_CLIPPING = 0.13
_LUMA_WEIGHTS = colour.IDEAL_TO_YCC[0].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Sample:
    """Blocks in random order. Every field has one row per block."""

    # (n, 2): row and column of the block's first pixel in the stored image.
    corners: Ints
    # (n, 64): the luma DCT; dequantised, for a JPEG.
    coefficients: Floats
    # As in `Inspection`.
    clipped: Floats
    headroom: Floats
    chroma_variance: Floats

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, chosen: Array | slice) -> "Sample":
        numbers = np.arange(len(self))[chosen]
        return Sample(*[values.take(numbers, axis=0) for values in vars(self).values()])

    @property
    def is_mostly_clipped(self) -> bool:
        """Whether too few blocks are unclipped to rely on."""
        return bool((self.clipped == 0).sum() < min(_ENOUGH, len(self) / 2))

    def varied(self) -> "Sample":
        """The blocks with enough detail for their rounding errors to be independent, if there are many."""
        varied = (np.abs(self.coefficients[:, 1:]) > _ABOVE_NOISE).sum(axis=1) >= _VARIED
        return self[varied] if varied.sum() >= _ENOUGH else self

    def informative(self) -> "Sample":
        """The blocks that can confirm a history: textured, distinct, and as little clipped as possible."""
        # A repeated glyph or tile is one piece of evidence, however often it occurs.
        distinct = np.flatnonzero(find_distinct(self.coefficients))
        ordered = np.sort(self.clipped[distinct])
        # Where most blocks clip, the few that do not may all lie in an edit.
        tolerated = max(
            ordered[:_ENOUGH].max(initial=0), min(ordered[: len(ordered) // 3].max(initial=0), LIGHT_CLIPPING)
        )
        return self[distinct[self.clipped[distinct] <= tolerated]]


def whole_blocks(observation: Observation, grid: tuple[int, int]) -> tuple[int, int]:
    """Rows and columns of blocks that no edge cuts."""
    return max(observation.height - grid[0], 0) // 8, max(observation.width - grid[1], 0) // 8


@lru_cache(maxsize=32)
def random_corners(shape: tuple[int, int], count: int) -> Ints:
    """Corners of up to `count` distinct blocks out of `shape`. The result is shared, so do not change it."""
    total = shape[0] * shape[1]
    chosen = np.random.default_rng(0).choice(total, min(count, total), replace=False)
    return 8 * np.stack(np.divmod(chosen, max(shape[1], 1)), axis=1)


def draw(observation: Observation, grid: tuple[int, int], count: int) -> Sample:
    return blocks_at(observation, random_corners(whole_blocks(observation, grid), count) + grid)


def blocks_at(observation: Observation, corners: Ints) -> Sample:
    """Whole blocks, which for a JPEG lie on its grid. Those with a transparent pixel are left out."""
    if observation.transparent is not None:
        corners = corners[~_windows(observation.transparent, corners, 8).any(axis=(1, 2))]
    if isinstance(observation, JpegObservation):
        coefficients, inspection = inspect_stored(observation, corners // 8)
        return Sample(corners, coefficients, *inspection)
    luma, inspection = inspect_lossless(observation, corners)
    clipped = np.flatnonzero(inspection.clipped)
    if observation.pixels.shape[2] == 3 and 2 * len(clipped) > len(corners):
        pixels = pixel_windows(observation, corners[clipped], 8).reshape(-1, 3, 64)
        touched = np.asarray(((pixels == 0) | (pixels == 255)).any(axis=2))
        for channel in (0, 2):
            alone = touched[:, channel] & (touched.sum(axis=1) == 1)
            luma[clipped[alone]] = _luma_despite(pixels[alone], channel) - 128
    return Sample(corners, basis.forward_centred(luma), *inspection)


def pixel_windows(observation: PixelObservation, corners: Ints, size: int) -> Ints:
    """(n, channels, size, size)"""
    return np.ascontiguousarray(_windows(observation.pixels, corners, size))


def _windows(image: Array, corners: Ints, size: int) -> Array:
    return sliding_window_view(image, (size, size), axis=(0, 1))[corners[:, 0], corners[:, 1]]


def _luma_despite(pixels: Ints, channel: int) -> Floats:
    """(n, 64) luma of (n, 3, 64) pixels in which only `channel` clips.

    That channel would have followed the other two but for chroma, which is smooth. So its difference from
    them is fitted on the unclipped pixels, by ridge regression on the lowest DCT frequencies, and
    extrapolated.
    """
    weight, own = _LUMA_WEIGHTS[channel], pixels[:, channel].astype(np.float32)
    others = (_LUMA_WEIGHTS @ pixels - weight * own) / (1 - weight)
    seen, waves = (own > 0) & (own < 255), basis.inverse(np.eye(64)[_SMOOTH]).reshape(-1, 64)
    products = (waves[:, None] * waves).reshape(-1, 64)
    normal = (seen @ products.T).reshape(-1, len(waves), len(waves)) + 0.002 * np.eye(len(waves))
    usual = (own - others).mean(axis=1, keepdims=True)
    amounts = np.linalg.solve(normal, ((seen * (own - others - usual)) @ waves.T)[..., None])[..., 0]
    return others + weight * np.where(seen, own - others, usual + amounts @ waves)
