"""libjpeg's float DCT, as libjpeg-turbo's SSE2 code runs it: the AAN factorisation in float32.

Every sum and product is rounded on its own, so a twin must not fuse them. Halves round to even.
"""

from functools import partial

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg import aan
from gpucompat.jpeg.lanes import along_columns, along_rows

DTYPE = np.float32


def multipliers(table: Ints) -> Array:
    return _scaled(table).astype(DTYPE)


def divisors(table: Ints) -> Array:
    """Reciprocals: `quantise` multiplies by them."""
    return (1.0 / (_scaled(table) * 8.0)).astype(DTYPE)


def gains() -> Array:
    return _scaled(np.full((8, 8), 8))


def quantise(values: Array, reciprocals: Array) -> Ints:
    return np.rint(values * reciprocals).astype(np.int32)


def forward(lanes: Array) -> Array:
    transform = partial(aan.forward_pass, _times)
    return along_columns(transform, along_rows(transform, lanes))


def inverse(lanes: Array) -> Array:
    transform = partial(aan.inverse_pass, _times)
    return np.rint(along_rows(transform, along_columns(transform, lanes)) * DTYPE(0.125))


def _times(values: Array, constant: float) -> Array:
    return values * DTYPE(constant)


def _scaled(table: Ints) -> Array:
    return table * aan.SCALES[:, None] * aan.SCALES
