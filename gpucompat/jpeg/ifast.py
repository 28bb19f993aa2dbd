"""libjpeg's fast integer DCT: the AAN factorisation with 8-bit constants, truncating every product."""

from functools import partial

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg import aan
from gpucompat.jpeg.lanes import along_columns, along_rows, divide_rounding

DTYPE = np.int32
CONSTANT_BITS = 8
# Fractional bits that the multipliers put into the inverse transform.
PASS_BITS = 2
_SCALE_BITS = 14
_SCALES = np.rint(np.outer(aan.SCALES, aan.SCALES) * (1 << _SCALE_BITS)).astype(np.int64)

quantise = divide_rounding


def multipliers(table: Ints) -> Array:
    return _scaled(table, PASS_BITS)


def divisors(table: Ints) -> Array:
    return _scaled(table, 3)


def gains() -> Array:
    return 8 * np.outer(aan.SCALES, aan.SCALES)


def forward(lanes: Array) -> Array:
    transform = partial(aan.forward_pass, _times)
    return along_columns(transform, along_rows(transform, lanes))


def inverse(lanes: Array) -> Array:
    transform = partial(aan.inverse_pass, _times)
    return along_rows(transform, along_columns(transform, lanes)) >> (PASS_BITS + 3)


def _times(values: Array, constant: float) -> Array:
    return (values * round(constant * (1 << CONSTANT_BITS))) >> CONSTANT_BITS


def _scaled(table: Ints, fraction_bits: int) -> Array:
    shift = _SCALE_BITS - fraction_bits
    return ((table * _SCALES + (1 << (shift - 1))) >> shift).astype(DTYPE)
