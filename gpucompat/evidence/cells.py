"""From flags per pixel to flags per block or MCU."""

import numpy as np

from gpucompat.arrays import Flags

# (rows, columns) of pixels.
Cell = tuple[int, int]


def any_in_blocks(flags: Flags, grid: tuple[int, int] = (0, 0)) -> Flags:
    """One flag per block of a status map whose first whole block starts at `grid`."""
    return _any_in_cells(np.pad(flags, [(-offset % 8, 0) for offset in grid]))


def _any_in_cells(flags: Flags, cell: Cell = (8, 8)) -> Flags:
    """One flag per cell, those cut by the bottom and right edges included."""
    padded = np.pad(flags, [(0, -size % step) for size, step in zip(flags.shape, cell, strict=True)])
    return np.asarray(padded.reshape(-1, cell[0], padded.shape[1] // cell[1], cell[1]).any((1, 3)))


def whole_cells(flags: Flags, cell: Cell = (8, 8)) -> Flags:
    """Grow the flagged pixels to the cells that hold them."""
    return (
        _any_in_cells(flags, cell).repeat(cell[0], 0).repeat(cell[1], 1)[: flags.shape[0], : flags.shape[1]]
    )
