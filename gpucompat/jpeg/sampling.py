"""Chroma down- and upsampling as libjpeg-turbo and stb_image do them. Factors are (vertical, horizontal)."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.jpeg.blocks import pad
from gpucompat.names import Upsampling

# The rounding terms of even and odd output columns alternate, so that halves do not all round one way.
_DOWNSAMPLING_BIAS = {(1, 2): (0, 1), (2, 2): (1, 2)}


def downsample(plane: Ints, factors: tuple[int, int]) -> Ints:
    """Average (..., height, width) over cells, as int32. Cells cut by the edge repeat it."""
    vertical, horizontal = factors
    cell = vertical * horizontal
    padded = pad(plane, vertical, horizontal).astype(np.int32)
    total = sum(padded[..., y::vertical, x::horizontal] for y, x in np.ndindex(factors))
    bias = np.array(_DOWNSAMPLING_BIAS.get(factors, (cell // 2,)), np.int32)
    return (total + np.resize(bias, padded.shape[-1] // horizontal)) // cell


def upsample(plane: Ints, factors: tuple[int, int], method: Upsampling = "fancy") -> Ints:
    """Enlarge (..., height, width), as int32. Crop the block padding off first: the edge matters.

    "plain" repeats samples. "fancy" weighs the two nearest 3:1; libjpeg has it only for factors of two,
    and not across planes of one or two columns. "stb" has the same weights, and rounds every half up.
    Fancy rounding alternates from column to column: "mirrored" starts with the other, "turned" goes by rows.
    """
    samples = np.asarray(plane, np.int32)
    if method == "stb" and max(factors) == 2:
        return _as_stb(samples, factors)
    order = -1 if "mirrored" in method else 1
    if method != "plain" and factors == (2, 1):
        return _triangle(samples, -2, (1, 2)[::order]) >> 2
    if method != "plain" and samples.shape[-1] > 2:
        if factors == (1, 2):
            return _triangle(samples, -1, (1, 2)[::order]) >> 2
        if factors == (2, 2):
            first, second = (-1, -2) if "turned" in method else (-2, -1)
            return _triangle(_triangle(samples, first, (0, 0)), second, (8, 7)[::order]) >> 4
    return samples.repeat(factors[0], axis=-2).repeat(factors[1], axis=-1)


def _as_stb(samples: Ints, factors: tuple[int, int]) -> Ints:
    if factors == (2, 2):
        return _triangle(_triangle(samples, -2, (0, 0)), -1, (8, 8)) >> 4
    doubled = _triangle(samples, -2 if factors == (2, 1) else -1, (2, 2)) >> 2
    if factors == (1, 2) and samples.shape[-1] > 1:
        # stb_image swaps the two weights in the last column but one.
        doubled[..., -2] = doubled[..., -3]
    return doubled


def _triangle(samples: Ints, axis: int, bias: tuple[int, ...]) -> Ints:
    """Double `axis`: three times the nearest sample, plus the next nearest, plus the even or odd bias."""
    shape = list(samples.shape)
    shape[axis] *= 2
    doubled = np.empty(shape, np.int32)
    source, target = np.moveaxis(samples, axis, 0), np.moveaxis(doubled, axis, 0)
    even, odd = target[0::2], target[1::2]
    even[...] = 3 * source + bias[0]
    even[1:] += source[:-1]
    even[:1] += source[:1]
    odd[...] = 3 * source + bias[1]
    odd[:-1] += source[1:]
    odd[-1:] += source[-1:]
    return doubled
