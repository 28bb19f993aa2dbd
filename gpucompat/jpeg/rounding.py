"""Proved limits on how far each DCT strays from the ideal one. docs/pipelines.md has the derivation.

Distances are L2 norms over one block, in the units of the orthonormal DCT, which are sample levels.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.jpeg import aan, exact, ffmpeg, floating, golang, islow, stb
from gpucompat.jpeg.lanes import Transform
from gpucompat.names import Dct, Idct

# The AC norm of a block of samples in 0..255 peaks when half are black and half are white.
MAX_AC_NORM = 8 * 127.5
# The bounds hold while a dequantised block's DC and AC norm are within this, so that int32 cannot
# overflow. Quantising at most doubles a value, which keeps an encoder's blocks at about half of it.
# Go's and FFmpeg's integers overflow sooner: their bounds need samples within 511 of mid-grey.
NORM_LIMIT = 4096

# Covers the float64 arithmetic of the exact DCT (under 1e-9 within the limit) and of this module.
_FLOAT64_ALLOWANCE = 1e-6
_FLOAT32_ROUNDOFF = 2.0**-24
# No path through two passes and the table meets 32 roundings, those of the constants included.
_FLOAT32_DRIFT = 32 * _FLOAT32_ROUNDOFF
# The unit of islow's values between its passes.
_PASS_UNIT = 1 / (np.sqrt(8) * (1 << islow.PASS_BITS))


class Allowance(NamedTuple):
    """A distance of at most `constant + slope * norm`, where `norm` is the block's AC norm.

    The AC norm may be that of the samples (less their mean) or that of the coefficients (without DC).
    """

    constant: float
    slope: float

    def at(self, norm: Any) -> Any:
        """The limit for one AC norm, or for an array of them."""
        return self.constant + self.slope * norm

    @property
    def worst(self) -> float:
        """The limit for any block whose samples lie in 0..255."""
        return self.at(MAX_AC_NORM)


@cache
def decode_error(dct: Idct) -> Allowance | None:
    """From the decoded samples, before clipping, to the ideal IDCT of the dequantised block.

    None for ifast, whose rounded multipliers lose up to a whole coefficient.
    """
    if dct == "islow" or "turned" in dct or "mirrored" in dct:
        matrix = _islow_matrix()
        return _for_either_norm(_two_roundings(matrix, _PASS_UNIT), _constants_slope(matrix))
    if dct == "stb":
        matrix = _matrix(stb.inverse_pass).T / (1 << islow.CONSTANT_BITS)
        return _for_either_norm(_two_roundings(matrix, _PASS_UNIT), _constants_slope(matrix))
    if dct == "go":
        return _go_error()
    if dct == "ffmpeg":
        return _ffmpeg_error()
    if dct == "float":
        paths = _path_weights(aan.inverse_pass) * aan.SCALES
        offset = 8 * (floating.SAMPLE_OFFSET + 0.5)
        return _for_either_norm(4 + _FLOAT32_DRIFT * (NORM_LIMIT + offset), _float_slope(paths))
    return _for_either_norm(4, 0) if dct == "exact" else None


@cache
def encode_error(dct: Dct) -> Allowance | None:
    """From the forward transform, before its last rounding, to the ideal DCT of samples in 0..255.

    `quantiser_reach` covers the rest of the way to the stored coefficient. None for ifast.
    """
    if dct == "islow":
        # The first pass gives frequencies 0 and 4 exactly, which leaves 48 roundings.
        roundings = 0.5 * np.sqrt(48) * _PASS_UNIT
        matrix = _islow_matrix()
        return _for_either_norm(np.linalg.norm(matrix, 2) * roundings, _constants_slope(matrix))
    if dct == "float":
        slope = _float_slope(_path_weights(aan.forward_pass) / aan.SCALES[:, None])
        return _for_either_norm(slope * 8 * 128, slope)
    return _for_either_norm(0, 0) if dct == "exact" else None


def quantiser_reach(table: Ints, dct: Dct) -> Floats:
    """Per coefficient, how far `step * coefficient` can lie from the value that `encode_error` bounds."""
    if dct == "float":
        # Next to the offset, float32 keeps nine fractional bits.
        return table * (0.5 + floating.QUANTISER_OFFSET * _FLOAT32_ROUNDOFF)
    # The integer transforms end by rounding to eighths.
    return table * 0.5 + (0 if dct == "exact" else 1 / 16)


def _two_roundings(matrix: Floats, unit: float, last: float = 0.5) -> float:
    """What rounding to `unit` between the passes, and an error of `last` in each sample, add up to."""
    signs = np.array(list(product((-0.5, 0.5), repeat=8)))
    # The error of a line is convex in its first-pass roundings, so it peaks at a corner of their cube.
    return float(np.sqrt(8) * np.linalg.norm(last + np.abs(signs @ matrix) * unit, axis=1).max())


def _go_error() -> Allowance:
    # Inputs of 2^8 leave nothing to round inside a pass.
    matrix = _matrix(golang.inverse_pass, 1 << 8).T / (1 << golang.CONSTANT_BITS)
    # Before its last shift, an output of the first pass has met one rounding. One of the second has met
    # at most two with a weight of 1 and four with a weight of 181 / 256.
    first = 1 + 2.0 ** (golang.PASS_BITS - golang.CONSTANT_BITS)
    last = 0.5 + 0.5 * (2 + 4 * 181 / 256) / (1 << golang.LAST_SHIFT)
    unit = first / (np.sqrt(8) * (1 << golang.PASS_BITS))
    return _for_either_norm(_two_roundings(matrix, unit, last), _constants_slope(matrix))


def _ffmpeg_error() -> Allowance:
    matrix = _matrix(ffmpeg.inverse_pass).T / (1 << ffmpeg.CONSTANT_BITS)
    last = 1 - ffmpeg.ROUNDER * ffmpeg.C4 / (1 << ffmpeg.LAST_SHIFT)
    roundings = _two_roundings(matrix, 1 / (np.sqrt(8) * (1 << ffmpeg.PASS_BITS)), last)
    # Each pass shrinks DC by this share. The short cut spares some rows that, and so moves them by as much.
    shrinkage = 1 - ffmpeg.C4 / (1 << ffmpeg.CONSTANT_BITS)
    short_cut = shrinkage * float(np.linalg.norm(matrix, 2))
    dc = 2 * shrinkage * (NORM_LIMIT + ffmpeg.DC_OFFSET)
    return _for_either_norm(roundings + dc, _constants_slope(matrix) + short_cut)


def _for_either_norm(constant: float | np.floating[Any], slope: float) -> Allowance:
    """The AC norms of the two sides differ by at most the distance itself; solve for that."""
    return Allowance(float(constant + _FLOAT64_ALLOWANCE) / (1 - slope), slope / (1 - slope))


def _matrix(transform: Transform, impulse: int = 1) -> Floats:
    return np.array(transform(list(impulse * np.eye(8, dtype=np.int64)))) / (impulse * np.sqrt(8))


def _islow_matrix() -> Floats:
    return _matrix(islow.forward_pass) / (1 << islow.CONSTANT_BITS)


def _constants_slope(fixed: Floats) -> float:
    """The spectral norm of the constants' error. Flat blocks and DC are in its null space, but for FFmpeg."""
    ideal = _matrix(exact.forward_pass)
    return float(np.linalg.norm(np.kron(fixed, fixed) - np.kron(ideal, ideal), 2))


class _Unsigned(np.ndarray[Any, Any]):
    """Runs a transform with no cancellation, which sums the weights of all paths through it."""

    def __sub__(self, other: Any) -> Any:
        return self + other


def _path_weights(one_pass: Callable[..., Any]) -> Floats:
    def times(values: Array, constant: float) -> Array:
        return values * abs(constant)

    return np.array(one_pass(times, list(np.eye(8).view(_Unsigned)))) / np.sqrt(8)


def _float_slope(paths: Floats) -> float:
    return _FLOAT32_DRIFT * float(np.linalg.norm(paths, 2)) ** 2
