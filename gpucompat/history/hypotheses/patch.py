"""A piece of a JPEG that was pasted into a picture with no history."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Ints, median
from gpucompat.backends.host_calls import TILE, BlockingArtefacts
from gpucompat.history.alignment.shifted_grid import (
    carried_noise,
    likely_offsets,
    own_errors,
    shifted_histograms,
)
from gpucompat.history.hypotheses.base import WORTH_A_TEST, Estimation, Hypothesis, statistical_history
from gpucompat.history.hypotheses.cropped import Cropped
from gpucompat.history.model import History
from gpucompat.history.tables.estimation import find_standard, has_trace
from gpucompat.observation import JpegObservation, Observation

# A patch is looked for in squares of this many tiles a side.
_TILES_PER_SQUARE = 3
# In standard deviations, of both directions together. A place beyond this is worth a test of its lattice.
_LEAST_PATCH_Z_SCORE = 8.5
# No tile counts for more, since one sharp edge is no grid.
_MOST_PER_TILE = 3
# A change of size, as a share.
_SLIGHT_RESIZING = 0.02


class Patch(Hypothesis):
    """Seeks the place with the strongest blocking artefacts, and then a standard table there."""

    name = "patch"

    def find(self, estimation: Estimation) -> History | None:
        observation = estimation.observation
        if not estimation.nothing_shows or estimation.table is not None or estimation.blocking is None:
            return None
        # The slightest resizing leaves whole areas on one grid, which would pass for a patch.
        if any(abs(width / observation.width - 1) < _SLIGHT_RESIZING for _, width in estimation.former_sizes):
            return None
        if (corners := likeliest_patch(observation, estimation.blocking)) is None:
            return None
        errors = own_errors(observation)
        for grid in likely_offsets(observation, corners, errors):
            histograms = shifted_histograms(observation, corners, grid, carried_noise(errors, grid))
            if has_trace(histograms, WORTH_A_TEST) and (found := find_standard(histograms)):
                history = statistical_history(observation, found.table, None, grid, self.name)
                return replace(history, is_off_grid=any(grid) and not history.decoded)
        return None

    def sentence(self, history: History) -> str:
        return "Only a patch shows that first compression: it was cut from a JPEG and pasted in."


def likeliest_patch(observation: Observation, blocking: BlockingArtefacts) -> Ints | None:
    """(n, 2) corners of the file's own blocks where some block grid stands out most, or None.

    The blocking artefacts of each tile become robust z-scores, which are summed over a sliding window.
    """
    steps = blocking.tiles - blocking.tiles.mean(axis=-1, keepdims=True)
    steps -= median(steps.reshape(2, -1, 8), axis=1)[:, None]
    # The median deviation of a normal variable is 0.675 of its standard one.
    scores = np.clip(
        steps * (0.675 / (median(np.abs(steps).ravel()) + 1e-6)), -_MOST_PER_TILE, _MOST_PER_TILE
    )
    for axis in (1, 2):
        scores = sum(np.moveaxis(sliding_window_view(scores, _TILES_PER_SQUARE, axis), -1, 0)) / np.sqrt(
            _TILES_PER_SQUARE
        )
    if isinstance(observation, JpegObservation):
        scores[..., 0] = -np.inf
    totals = scores.max(axis=-1).sum(axis=0)
    row, column = divmod(int(totals.argmax()), totals.shape[1])
    if totals[row, column] < _LEAST_PATCH_Z_SCORE:
        return None
    return 8 * np.indices((_TILES_PER_SQUARE * TILE // 8,) * 2).reshape(2, -1).T + (TILE * row, TILE * column)


def as_patch(history: History, is_patch: bool) -> History:
    """The history as it is stated, once the decision has said whether only a patch follows it."""
    if is_patch:
        return replace(history, changes=(Patch.name,), exact=False, is_searched=False, picture=None)
    if Patch.name in history.changes:
        return replace(history, changes=(Cropped.name,) * history.is_off_grid)
    return history
