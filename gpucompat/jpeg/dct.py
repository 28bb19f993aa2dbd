"""Between samples (0..255) and quantised coefficients, with any DCT variant.

Blocks are (..., 8, 8) in natural order. A table is (8, 8), or any shape that broadcasts against them.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast, get_args

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg import exact, ffmpeg, floating, golang, ifast, islow, oriented, stb
from gpucompat.jpeg.blocks import require_blocks
from gpucompat.jpeg.lanes import map_blocks
from gpucompat.names import Dct, Idct, Oriented

LEVEL_SHIFT = 128


class _Inverse(Protocol):
    """A module that implements an inverse DCT, from lanes of coefficients to level-shifted samples."""

    @property
    def DTYPE(self) -> type[np.number[Any]]: ...
    def multipliers(self, table: Ints) -> Array: ...
    def inverse(self, lanes: Array) -> Array: ...


class _Variant(_Inverse, Protocol):
    """One that has the forward DCT too."""

    @property
    def quantise(self) -> Callable[[Array, Array], Ints]: ...
    def divisors(self, table: Ints) -> Array: ...
    def gains(self) -> Array: ...
    def forward(self, lanes: Array) -> Array: ...


_VARIANTS: dict[Dct, _Variant] = {"islow": islow, "ifast": ifast, "float": floating, "exact": exact}
_DECODERS: dict[Idct, _Inverse] = {"stb": stb, "go": golang, "ffmpeg": ffmpeg}
_DECODERS |= {name: oriented.Oriented("mirrored" in name, "turned" in name) for name in get_args(Oriented)}


def decode(coefficients: Ints, table: Ints, dct: Idct = "islow", clip: bool = True) -> Ints:
    """Dequantise and transform to int32 samples, which saturate at 0 and 255 if `clip`."""
    require_blocks(coefficients)
    variant = _inverse(dct)
    dequantised = coefficients.astype(variant.DTYPE, order="C") * variant.multipliers(table)
    samples = map_blocks(variant.inverse, dequantised).astype(np.int32, copy=False)
    samples += LEVEL_SHIFT
    return np.clip(samples, 0, 255, out=samples) if clip else samples


def encode(samples: Ints, table: Ints, dct: Dct = "islow") -> Ints:
    """Transform and quantise to int32 coefficients."""
    return quantise(transform(samples, dct), table, dct)


def transform(samples: Ints, dct: Dct = "islow") -> Array:
    """The encoder's unquantised coefficients: about `forward_gains(dct)` times the orthonormal ones."""
    require_blocks(samples)
    variant = _variant(dct)
    return map_blocks(variant.forward, samples.astype(variant.DTYPE, order="C") - LEVEL_SHIFT)


def quantise(transformed: Array, table: Ints, dct: Dct = "islow") -> Ints:
    """Quantise the result of `transform`."""
    return _variant(dct).quantise(transformed, forward_divisors(table, dct))


def inverse_multipliers(table: Ints, dct: Idct = "islow") -> Array:
    """What the decoder multiplies coefficients by, in the variant's own number type."""
    return _inverse(dct).multipliers(table)


def forward_divisors(table: Ints, dct: Dct = "islow") -> Array:
    """What the encoder divides by (islow, ifast), or the reciprocals it multiplies by (float, exact)."""
    return _variant(dct).divisors(table)


def forward_gains(dct: Dct = "islow") -> Floats:
    """(8, 8): the scale of `transform` against the orthonormal DCT."""
    return _variant(dct).gains()


def ideal_dct(blocks: Array) -> Floats:
    """The orthonormal DCT in float64, with no level shift."""
    require_blocks(blocks)
    return map_blocks(exact.forward, blocks.astype(np.float64, copy=False)) * 0.125


def ideal_idct(blocks: Array) -> Floats:
    """The inverse of `ideal_dct`."""
    require_blocks(blocks)
    return map_blocks(exact.unrounded_inverse, blocks.astype(np.float64, copy=False))


def _inverse(dct: Idct) -> _Inverse:
    return _DECODERS.get(dct) or _variant(cast(Dct, dct))


def _variant(dct: Dct) -> _Variant:
    if dct not in _VARIANTS:
        raise UsageError(f"Unknown DCT {dct!r}: choose from {', '.join(_VARIANTS)}.")
    return _VARIANTS[dct]
