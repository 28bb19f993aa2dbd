"""One typed function per kernel that works on any rows."""

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.backends.protocol import Backend, Output, Written
from gpucompat.backends.resident import Rows, require_rows, shaped


def copy_rows(backend: Backend, source: Rows, target: Rows) -> None:
    require_rows(source, target.dtype, target.shape)
    backend.launch("copy_rows", len(source), _words(source), source, Written(target))


def compare_rows(backend: Backend, left: Rows, right: Rows) -> Flags:
    """Which pairs differ."""
    require_rows(left, right.dtype, right.shape)
    differ = np.empty(len(left), np.bool_)
    backend.launch("compare_rows", len(left), _words(left), left, right, Output(differ))
    return differ


def hash_rows(backend: Backend, rows: Rows) -> Array:
    """One uint64 each."""
    halves = np.empty((len(rows), 2), np.int32)
    backend.launch("hash_rows", len(rows), _words(rows), rows, Output(halves))
    return halves.view(np.uint64)[:, 0]


def scale_rows(backend: Backend, rows: Rows, factors: Ints) -> None:
    """Multiplies (n, channels, 64) coefficients in place."""
    factors = shaped(factors, np.int16, (rows.shape[1], 64))
    require_rows(rows, np.int16, (len(rows), *factors.shape))
    backend.launch("scale_rows", len(rows), factors.size, factors, Written(rows))


def _words(rows: Rows) -> int:
    """A row's length in int32s."""
    size = rows.storage.array[:1].nbytes
    if size % 32:
        raise ValueError(f"A kernel needs rows of whole lines, not of {size} bytes.")
    return size // 4
