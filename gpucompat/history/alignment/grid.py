"""Where a block grid might lie: on it, quantisation has left many coefficients at zero."""

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.backends.host_calls import slide


def rank_offsets(windows: Floats, zero: float = 0.6) -> list[tuple[int, int]]:
    """All 64 offsets within the windows, the likeliest first. Coefficients under `zero` count as zero."""
    zeros = slide(windows, zero=zero)[1].sum(axis=0)
    # A grid also raises the offsets that share only its row or its column.
    contrast = zeros - np.median(zeros, axis=0) - np.median(zeros, axis=1, keepdims=True)
    by_count, by_contrast = (np.argsort(-score, axis=None, kind="stable") for score in (zeros, contrast))
    merged = dict.fromkeys(np.stack([by_count, by_contrast], axis=1).ravel().tolist())
    return [divmod(index, 8) for index in merged]
