"""One typed function per kernel that works on any rows."""

import numpy as np

from gpucompat.arrays import Bytes, Ints
from gpucompat.backends.protocol import Backend, Output, Written
from gpucompat.backends.resident import Rows, require_rows, shaped


def copy_rows(backend: Backend, source: Rows, target: Rows) -> None:
    require_rows(source, target.dtype, target.shape)
    backend.launch("copy_rows", len(source), _words(source), source, Written(target))


def join_rows(backend: Backend, first: Rows, second: Rows) -> Rows:
    """From two (n, 1, 64) channels to (n, 2, 64)."""
    for each in (first, second):
        require_rows(each, first.dtype, (len(first), 1, 64))
    joined = Rows.empty((len(first), 2, 64), first.dtype)
    backend.launch("join_rows", len(first), _words(first), first, second, Written(joined))
    return joined


def scale_rows(backend: Backend, rows: Rows, factors: Ints) -> None:
    """Multiplies (n, channels, 64) coefficients in place."""
    factors = shaped(factors, np.int16, (rows.shape[1], 64))
    require_rows(rows, np.int16, (len(rows), *factors.shape))
    backend.launch("scale_rows", len(rows), factors.size, factors, Written(rows))


def count_detail(backend: Backend, rows: Rows) -> Bytes:
    """For each row of (n, channels, 64) coefficients, how many AC coefficients are not zero."""
    counts, channels = np.empty(len(rows), np.uint8), min(rows.shape[1], 3)
    require_rows(rows, np.int16, (len(rows), channels, 64))
    backend.launch("count_detail", len(rows), channels, rows, Output(counts))
    return counts


def _words(rows: Rows) -> int:
    """A row's length in int32s."""
    size = rows.storage.array[:1].nbytes
    if size % 32:
        raise ValueError(f"A kernel needs rows of whole lines, not of {size} bytes.")
    return size // 4
