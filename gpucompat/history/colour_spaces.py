"""Conversions between RGB colour spaces: a matrix in linear light, between two transfer curves."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes, Floats

# The chromaticities (x, y) of red, green and blue. All three spaces have the white point D65.
_PRIMARIES = {
    "sRGB": ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06)),
    "Display P3": ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
    "Adobe RGB": ((0.64, 0.33), (0.21, 0.71), (0.15, 0.06)),
}
_WHITE = 0.3127, 0.3290
_ADOBE_GAMMA = 563 / 256
# Linear light is encoded through a table of its square root with so many entries.
_TABLE_SIZE = 1 << 14


class Conversion(NamedTuple):
    source: str
    target: str

    @property
    def inverse(self) -> "Conversion":
        return Conversion(self.target, self.source)


CONVERSIONS = {
    f"{source} to {target}": Conversion(source, target)
    for wide in ("Display P3", "Adobe RGB")
    for source, target in ((wide, "sRGB"), ("sRGB", wide))
}


def convert(pixels: Array, conversion: Conversion) -> Bytes:
    """(..., 3) levels. Colours outside the target's gamut are clipped."""
    matrix = (
        np.linalg.solve(_to_xyz(conversion.target), _to_xyz(conversion.source)).round(6).astype(np.float32)
    )
    red, green, blue = (_decoding(conversion.source).take(pixels[..., channel]) for channel in range(3))
    converted = np.empty(pixels.shape, np.uint8)
    for channel, weights in enumerate(matrix):
        # Not a matrix product, whose rounding differs between machines.
        light = (weights[0] * red + weights[1] * green + weights[2] * blue).clip(0, 1)
        converted[..., channel] = _encoding(conversion.target).take(
            (np.sqrt(light) * (_TABLE_SIZE - 1) + 0.5).astype(np.intp)
        )
    return converted


def _to_xyz(space: str) -> Floats:
    primaries, white = (
        np.array([(x, y, 1 - x - y) for x, y in points]).T for points in (_PRIMARIES[space], [_WHITE])
    )
    return primaries * np.linalg.solve(primaries, white / _WHITE[1]).T


def _linear(levels: Floats, space: str) -> Floats:
    shares = levels / 255
    if space == "Adobe RGB":
        return shares**_ADOBE_GAMMA
    return np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)


@cache
def _decoding(space: str) -> Floats:
    return _linear(np.arange(256.0), space).astype(np.float32)


@cache
def _encoding(space: str) -> Bytes:
    borders = _linear(np.arange(255) + 0.5, space)
    return np.searchsorted(borders, np.linspace(0, 1, _TABLE_SIZE) ** 2).astype(np.uint8)
