"""Where a piece of a JPEG might lie in a picture with no history: its blocks meet in small steps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Floats, Ints
from gpucompat.history import basis
from gpucompat.jpeg.blocks import join
from gpucompat.observation import JpegObservation, Observation

# Steps are averaged over tiles of this many pixels a side, and a patch is looked for in three by three tiles.
_TILE, _TILES = 32, 3
# In standard deviations, of both directions together. A place beyond this is worth a test of its lattice.
_STANDS_OUT = 8.5
# No tile counts for more, since one sharp edge is no grid.
_MOST_PER_TILE = 3


def likeliest_patch(observation: Observation) -> Ints | None:
    """The corners of the file's own blocks where some grid stands out most, if any does."""
    rows, columns = observation.height // _TILE, observation.width // _TILE
    if min(rows, columns) <= _TILES:
        return None
    steps = np.concatenate(
        [_steps(_luma(observation, row, min(row + 8, rows), columns)) for row in range(0, rows, 8)], axis=1
    )
    steps -= steps.mean(axis=-1, keepdims=True)
    steps -= np.median(steps, axis=(1, 2), keepdims=True)
    # The median deviation of a normal variable is 0.675 of its standard one.
    scores = np.clip(steps * (0.675 / (np.median(np.abs(steps)) + 1e-6)), -_MOST_PER_TILE, _MOST_PER_TILE)
    scores = sliding_window_view(scores, (_TILES, _TILES), axis=(1, 2)).sum(axis=(-2, -1)) / _TILES
    if isinstance(observation, JpegObservation):
        scores[..., 0] = -np.inf
    totals = scores.max(axis=-1).sum(axis=0)
    row, column = divmod(int(totals.argmax()), totals.shape[1])
    if totals[row, column] < _STANDS_OUT:
        return None
    return 8 * np.indices((_TILES * _TILE // 8,) * 2).reshape(2, -1).T + (_TILE * row, _TILE * column)


def _luma(observation: Observation, top: int, bottom: int, columns: int) -> Floats:
    """Of whole tiles."""
    if isinstance(observation, JpegObservation):
        blocks = observation.planes[0][top * _TILE // 8 : bottom * _TILE // 8, : columns * _TILE // 8]
        return join(
            basis.inverse(blocks * observation.compression.tables[0].astype(np.float32)).reshape(blocks.shape)
        )
    pixels = observation.pixels[top * _TILE : bottom * _TILE, : columns * _TILE]
    # Green is most of luma.
    return pixels[..., pixels.shape[2] // 2].astype(np.float32)


def _steps(luma: Floats) -> Floats:
    """(direction, tile row, tile column, phase): third differences, which smooth content leaves near zero."""
    rows, columns = len(luma) // _TILE, luma.shape[1] // _TILE
    found = []
    # A quarter of the lines tell as much, since neighbours are alike.
    for lines, shape in ((luma[:, 1::4], (rows, columns)), (luma[1::4].T, (columns, rows))):
        lines = np.concatenate([lines[:1], lines[:1], lines, lines[-1:]])
        sizes = np.log1p(np.abs(lines[3:] - lines[:-3] - 3 * (lines[2:-1] - lines[1:-2])))
        by_phase = sizes.reshape(shape[0], _TILE // 8, 8, -1).sum(axis=1)
        found.append(by_phase.reshape(shape[0], 8, shape[1], -1) @ np.ones(_TILE // 4, np.float32))
    return np.stack([found[0].transpose(0, 2, 1), found[1].transpose(2, 0, 1)])
