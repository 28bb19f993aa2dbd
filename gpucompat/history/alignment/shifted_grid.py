"""Non-aligned double JPEG: a compression on another grid than the later ones, as after a crop.

Off their own grid, the later compressions act as additive noise with a known variance at each frequency.
"""

from functools import cache

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints, median
from gpucompat.backends.host_calls import slide
from gpucompat.history import basis
from gpucompat.history.decoding import luma_windows
from gpucompat.history.tables.histograms import ROUNDING_NOISE, DctHistograms
from gpucompat.observation import JpegObservation, Observation

Pair = tuple[int, int]

_WINDOWS_RANKED = 256
# In standard deviations: of 63 offsets, one in four pictures has one that stands out so far by chance.
_LEAST_OFFSET_Z_SCORE = 2.6
# What the file's own grid may add to an offset on one of its axes.
_AXIS_BIAS = 1.5
# The error of a coefficient stored as zero is the coefficient itself, which is mostly less than half a step.
_VARIANCE_OF_ZEROS = 0.6
_BLOCKS_SAMPLED = 512


def quantisation_errors(table: Ints, non_zero: Flags) -> Floats:
    """(8, 8): the variances that a table leaves, given which coefficients of some blocks are not zero."""
    shares = non_zero.sum(axis=0) / max(non_zero[:, 1:].any(axis=1).sum(), 1)
    return table**2 / 12 * np.minimum(_VARIANCE_OF_ZEROS + shares.reshape(8, 8), 1)


def own_errors(observation: Observation) -> Floats | None:
    """Those of the file's own compression, if it has one."""
    if not isinstance(observation, JpegObservation):
        return None
    plane = observation.planes[0]
    stride = int(np.sqrt(plane.size / 64 / _BLOCKS_SAMPLED)) + 1
    non_zero = plane[::stride, ::stride].reshape(-1, 64) != 0
    return quantisation_errors(observation.compression.tables[0], non_zero)


def carried_noise(errors: Floats | None, offset: Pair) -> Floats:
    """(64,): the deviation that later compressions add to each coefficient so far off their grid."""
    if errors is None:
        return np.full(64, ROUNDING_NOISE)
    down, across = (_shares(each) for each in offset)
    # In quarters, so that the likelihoods of one picture serve the next.
    return np.maximum(np.rint(4 * np.sqrt(down @ errors @ across.T + ROUNDING_NOISE**2)), 2).ravel() / 4


def likely_offsets(observation: Observation, corners: Ints, errors: Floats | None) -> list[Pair]:
    """Up to two (row, column) offsets from the sampled blocks at which an earlier grid may lie.

    On the grid of a compression, coefficients are sparse. So the sum of their logs is taken at all 64 offsets
    in a 16 by 16 window at each of the (n, 2) `corners`, and an offset must stand out by a t-test over the
    windows. `errors` are the (8, 8) variances that the later compressions leave, or None if there are none.
    """
    corners = _with_room(observation, corners)[:_WINDOWS_RANKED]
    if not len(corners):
        return []
    floor = median(carried_noise(errors, (4, 4)).reshape(8, 8)[:4, :4].ravel()).item()
    sparsity = -slide(luma_windows(observation, corners), floor)[0]
    # A grid also raises the offsets that share only its row or its column.
    own_grid = int(errors is not None)
    contrast, inner = np.zeros_like(sparsity), sparsity[:, own_grid:, own_grid:]
    inner = inner - inner.mean(axis=1, keepdims=True)
    contrast[:, own_grid:, own_grid:] = inner - inner.mean(axis=2, keepdims=True)
    # The file's own grid raises those on its axes too, but alike on both sides.
    for own, line in ((contrast[:, 0], sparsity[:, 0]), (contrast[:, :, 0], sparsity[:, :, 0])) * own_grid:
        own[:, 1:] = line[:, 1:] - line[:, :0:-1]
        own[:, 4] = line[:, 4] - line[:, 2:7].mean(axis=1)
    if own_grid:
        # Half a block has no other side, so the two axes are held against each other.
        contrast[:, 0, 4], contrast[:, 4, 0] = np.multiply.outer(
            (1, -1), contrast[:, 0, 4] - contrast[:, 4, 0]
        )
    contrast = contrast.reshape(-1, 64) / (contrast.std(axis=(1, 2))[:, None] + 0.3)
    scores = contrast.sum(axis=0) / (np.linalg.norm(contrast, axis=0) + 1e-6)
    if own_grid:
        scores[:8] -= _AXIS_BIAS
        scores[8::8] -= _AXIS_BIAS
    return [
        divmod(each, 8)
        for each in np.argsort(-scores, kind="stable")[:2].tolist()
        if scores[each] > _LEAST_OFFSET_Z_SCORE
    ]


def shifted_histograms(observation: Observation, corners: Ints, offset: Pair, noise: Floats) -> DctHistograms:
    """Of the blocks that start so far within those at `corners`, which lie on the later grid."""
    windows = luma_windows(observation, _with_room(observation, corners))
    coefficients = basis.forward(windows[:, offset[0] : offset[0] + 8, offset[1] : offset[1] + 8])
    return DctHistograms(coefficients[(np.abs(coefficients) > 3 * noise)[:, 1:].any(axis=1)], noise=noise)


def _with_room(observation: Observation, corners: Ints) -> Ints:
    return corners[(corners + 16 <= (observation.height, observation.width)).all(axis=1)]


@cache
def _shares(offset: int) -> Floats:
    """(8, 8): the part of each stored frequency's variance that reaches each shifted one."""
    shifted = basis.line_dct() @ basis.line_dct(2).T[offset : offset + 8]
    return np.square(shifted).reshape(8, 2, 8).sum(axis=1)
