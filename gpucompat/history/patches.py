"""Where a piece of a JPEG might lie in a picture with no history: its blocks meet in small steps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Ints, median
from gpucompat.backends.host_calls import TILE, Seams
from gpucompat.observation import JpegObservation, Observation

# A patch is looked for in squares of this many tiles a side.
_TILES = 3
# In standard deviations, of both directions together. A place beyond this is worth a test of its lattice.
_STANDS_OUT = 8.5
# No tile counts for more, since one sharp edge is no grid.
_MOST_PER_TILE = 3


def likeliest_patch(observation: Observation, seams: Seams) -> Ints | None:
    """The corners of the file's own blocks where some grid stands out most, if any does."""
    steps = seams.tiles - seams.tiles.mean(axis=-1, keepdims=True)
    steps -= median(steps.reshape(2, -1, 8), axis=1)[:, None]
    # The median deviation of a normal variable is 0.675 of its standard one.
    scores = np.clip(
        steps * (0.675 / (median(np.abs(steps).ravel()) + 1e-6)), -_MOST_PER_TILE, _MOST_PER_TILE
    )
    for axis in (1, 2):
        scores = sum(np.moveaxis(sliding_window_view(scores, _TILES, axis), -1, 0)) / np.sqrt(_TILES)
    if isinstance(observation, JpegObservation):
        scores[..., 0] = -np.inf
    totals = scores.max(axis=-1).sum(axis=0)
    row, column = divmod(int(totals.argmax()), totals.shape[1])
    if totals[row, column] < _STANDS_OUT:
        return None
    return 8 * np.indices((_TILES * TILE // 8,) * 2).reshape(2, -1).T + (TILE * row, TILE * column)
