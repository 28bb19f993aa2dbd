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
    return np.sort(values, axis).take([values.shape[axis] // 2], axis)
