"""Array type aliases. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]


def median(values: Array, axis: int = -1) -> Array:
    """The upper one, with the axis kept. NumPy's own takes several times as long on small arrays."""
    middle = values.shape[axis] // 2
    return np.partition(values, middle, axis).take([middle], axis)


def count(flags: Flags) -> int:
    """Of those that are set. `sum` takes ten times as long."""
    return int(np.count_nonzero(flags))


def exact_log2(values: Array) -> Floats:
    """Of positive values, and straight between powers of two. Unlike np.log2, the same on every machine."""
    bits = values.astype(np.float32, copy=False).view(np.int32)
    return np.multiply(bits - (127 << 23), np.float32(2**-23), dtype=np.float32)
