"""libjpeg's inverse DCT as it appears once the decoded picture is mirrored or turned by a quarter.

A turn exchanges its two passes. A mirror negates the odd columns, whose ties between the passes then round
the other way. Turning it upside down changes nothing, since the first pass is exactly symmetric.
"""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Array, Ints
from gpucompat.jpeg import islow

_ODD_COLUMNS = np.array([1, -1] * 4, np.int32)[:, None]


@dataclass(frozen=True)
class Oriented:
    """Mirrored from left to right first, then transposed."""

    mirrored: bool
    turned: bool
    DTYPE = islow.DTYPE

    def multipliers(self, table: Ints) -> Array:
        return islow.multipliers(table)

    def inverse(self, lanes: Array) -> Array:
        lanes = lanes.swapaxes(0, 1) if self.turned else lanes
        samples = islow.inverse(lanes * _ODD_COLUMNS)[:, ::-1] if self.mirrored else islow.inverse(lanes)
        return samples.swapaxes(0, 1) if self.turned else samples
