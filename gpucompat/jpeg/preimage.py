"""What an observed pixel says about the samples that were decoded to it, when it may have clipped."""

from itertools import combinations, product

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.jpeg import colour
from gpucompat.names import Colour

# No YCC triple converts to a colour beyond this.
_FAR = 1000
_TOLERANCE = 1e-6
# Six linear forms of YCC less its neutral point: R, G, B, then Y, Cb, Cr themselves.
_FORMS = np.concatenate([colour.IDEAL_TO_RGB, np.eye(3)])
_NEUTRAL = np.array([0, 128, 128])


def sample_ranges(pixels: Ints, variant: Colour = "libjpeg") -> tuple[Ints, Ints]:
    """The least and greatest samples, after their own clipping, behind (n, 1 or 3, 64) grey or RGB pixels.

    A clipped colour confines YCC to a polyhedron, whose corners give the ranges.
    """
    if pixels.shape[1] == 1:
        return pixels, pixels
    low = colour.undo(pixels, variant, axis=1)
    high = low.copy()
    blocks, places = np.nonzero(((pixels == 0) | (pixels == 255)).any(axis=1))
    codes = pixels[blocks, :, places].astype(np.int32) @ [1 << 16, 1 << 8, 1]
    distinct, copies = np.unique(codes, return_inverse=True)
    least, greatest = _extent(distinct[:, None] >> [16, 8, 0] & 255, colour.decoding_error(variant))
    low[blocks, :, places], high[blocks, :, places] = least[copies], greatest[copies]
    return low, high


def _extent(colours: Ints, rounding: float) -> tuple[Ints, Ints]:
    """Of (n, 3) colours. One that nothing decodes to gets the whole range."""
    limits = np.empty((2, 6, len(colours)))
    limits[0, :3] = np.where(colours == 0, -_FAR, colours - rounding).T
    limits[1, :3] = np.where(colours == 255, _FAR, colours + rounding).T
    limits[:, 3:] = (np.array([[0], [255]]) - _NEUTRAL)[..., None]
    least, greatest = np.full((2, 3, len(colours)), [[[np.inf]], [[-np.inf]]])
    sides = np.array(list(product((0, 1), repeat=3)))
    for forms in map(list, combinations(range(6), 3)):
        if np.linalg.matrix_rank(_FORMS[forms]) < 3:
            continue
        values = _FORMS @ np.linalg.inv(_FORMS[forms]) @ limits[sides, forms]
        inside = ((values >= limits[0] - _TOLERANCE) & (values <= limits[1] + _TOLERANCE)).all(axis=1)[
            :, None
        ]
        least = np.minimum(least, np.where(inside, values[:, 3:], np.inf).min(axis=0))
        greatest = np.maximum(greatest, np.where(inside, values[:, 3:], -np.inf).max(axis=0))
    low, high = np.ceil(least.T + _NEUTRAL - _TOLERANCE), np.floor(greatest.T + _NEUTRAL + _TOLERANCE)
    empty = (low > high).any(axis=1, keepdims=True)
    return np.where(empty, 0, low).astype(np.int32), np.where(empty, 255, high).astype(np.int32)
