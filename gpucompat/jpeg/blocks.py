"""Between planes and their 8x8 blocks."""

import numpy as np
from numpy.typing import ArrayLike

from gpucompat.arrays import Array, Ints
from gpucompat.errors import UsageError


def pad(plane: Array, rows: int = 8, columns: int = 8) -> Array:
    """Extend (..., height, width) to multiples of `rows` and `columns` by repeating the edge."""
    below, right = -plane.shape[-2] % rows, -plane.shape[-1] % columns
    if not below and not right:
        return plane
    return np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(0, below), (0, right)], mode="edge")


def split(plane: Array) -> Array:
    """(..., height, width) to (..., rows, columns, 8, 8), padded as libjpeg pads. May be a view."""
    padded = pad(plane)
    *batch, height, width = padded.shape
    return padded.reshape(*batch, height // 8, 8, width // 8, 8).swapaxes(-3, -2)


def join(blocks: Array) -> Array:
    """(..., rows, columns, 8, 8) to (..., height, width)."""
    *batch, rows, columns, _, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*batch, rows * 8, columns * 8)


def require_blocks(blocks: Array) -> None:
    """Refuse an array that does not end in 8x8."""
    if blocks.shape[-2:] != (8, 8):
        raise UsageError(f"Blocks must have the shape (..., 8, 8), not {blocks.shape}.")


def as_integer_blocks(blocks: ArrayLike) -> Ints:
    """A caller's (..., 8, 8) blocks as int32, refusing values that no JPEG stage can hold."""
    given = np.asarray(blocks)
    require_blocks(given)
    if given.dtype.kind not in "iu":
        raise UsageError(f"Blocks must hold integers, not {given.dtype}.")
    if given.size and not -(1 << 15) <= int(given.min()) <= int(given.max()) < 1 << 15:
        raise UsageError("Blocks must hold values that fit in 16 bits.")
    return given.astype(np.int32)
