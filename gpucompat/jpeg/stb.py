"""stb_image's inverse DCT: islow with 12-bit constants."""

from gpucompat.arrays import Array
from gpucompat.jpeg import islow
from gpucompat.jpeg.lanes import Line

DTYPE = islow.DTYPE
multipliers = islow.multipliers

# Doubled, so that islow's shifts apply. Those that stb_image stores as negative are rounded towards zero.
_CONSTANTS = islow.Constants(
    *(2 * each for each in (2217, 3135, 7567, 4816, 1597, 8034, 3685, 10497, 6149, 12586, 8410, 1223))
)


def inverse(lanes: Array) -> Array:
    return islow.inverse(lanes, _CONSTANTS)


def inverse_pass(y: Line) -> Line:
    """2^13 sqrt(8) times the one-dimensional inverse DCT."""
    return islow.inverse_pass(y, _CONSTANTS)
