"""libjpeg's inverse DCT as it appears once the picture is turned by a quarter: its two passes change places.

Mirroring needs no variant, since each pass is exactly symmetric.
"""

from gpucompat.arrays import Array
from gpucompat.jpeg import islow

DTYPE = islow.DTYPE
multipliers = islow.multipliers


def inverse(lanes: Array) -> Array:
    return islow.inverse(lanes.swapaxes(0, 1)).swapaxes(0, 1)
