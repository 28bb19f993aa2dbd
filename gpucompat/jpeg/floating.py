"""libjpeg's float DCT, as its C code runs it since version 8a: the AAN factorisation in float32.

Every sum and product is rounded on its own, so a kernel must not fuse them.
"""

from functools import partial

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg import aan
from gpucompat.jpeg.lanes import along_columns, along_rows

DTYPE = np.float32
# libjpeg rounds by adding a half and truncating, after an offset that makes the value positive.
# The offset costs low bits, so it is part of the result.
QUANTISER_OFFSET = 16384
SAMPLE_OFFSET = 128


def multipliers(table: Ints) -> Array:
    return (_scaled(table) * 0.125).astype(DTYPE)


def divisors(table: Ints) -> Array:
    """Reciprocals: `quantise` multiplies by them."""
    return (1.0 / (_scaled(table) * 8.0)).astype(DTYPE)


def gains() -> Array:
    return _scaled(np.full((8, 8), 8))


def quantise(values: Array, reciprocals: Array) -> Ints:
    return (values * reciprocals + DTYPE(QUANTISER_OFFSET + 0.5)).astype(np.int32) - QUANTISER_OFFSET


def forward(lanes: Array) -> Array:
    transform = partial(aan.forward_pass, _times)
    return along_columns(transform, along_rows(transform, lanes))


def inverse(lanes: Array) -> Array:
    transform = partial(aan.inverse_pass, _times)
    columns = along_columns(transform, lanes)
    columns[:, 0] += DTYPE(SAMPLE_OFFSET + 0.5)
    return np.floor(along_rows(transform, columns)) - SAMPLE_OFFSET


def _times(values: Array, constant: float) -> Array:
    return values * DTYPE(constant)


def _scaled(table: Ints) -> Array:
    return table * aan.SCALES[:, None] * aan.SCALES
