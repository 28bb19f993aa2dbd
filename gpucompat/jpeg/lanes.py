"""What the DCT variants share. They work on lanes: (8, 8, n) arrays with one block per last index."""

from collections.abc import Callable, Sequence

import numpy as np

from gpucompat.arrays import Array, Ints

# Eight arrays: the inputs or the outputs of many one-dimensional transforms.
Line = Sequence[Array]
Transform = Callable[[Line], Line]

# Blocks transformed at a time, so that the temporaries stay in the cache.
_BLOCKS_AT_ONCE = 1024


def along_columns(transform: Transform, lanes: Array) -> Array:
    """Transform each column of each block."""
    return np.stack(transform(list(lanes)))


def along_rows(transform: Transform, lanes: Array) -> Array:
    """Transform each row of each block."""
    return np.stack(transform(list(lanes.swapaxes(0, 1))), axis=1)


def map_blocks(function: Callable[[Array], Array], blocks: Array) -> Array:
    """Apply a function of lanes, which keeps their type, to (..., 8, 8) blocks."""
    flat = blocks.reshape(-1, 8, 8)
    result = np.empty(flat.shape, flat.dtype)
    for start in range(0, len(flat), _BLOCKS_AT_ONCE):
        lanes = np.ascontiguousarray(flat[start : start + _BLOCKS_AT_ONCE].transpose(1, 2, 0))
        result[start : start + _BLOCKS_AT_ONCE] = function(lanes).transpose(2, 0, 1)
    return result.reshape(blocks.shape)


def descale(values: Array, bits: int) -> Array:
    """Drop low bits, with halves rounded up."""
    return (values + (1 << bits >> 1)) >> bits


def divide_rounding(values: Ints, divisors: Ints) -> Ints:
    """libjpeg's integer quantiser: halves round away from zero."""
    return np.sign(values) * ((np.abs(values) + (divisors >> 1)) // divisors)
