"""A first compression no coarser than the one after it: the later bins hold unequal numbers of its points.

How often each magnitude comes is so uncertain beside this faint ripple that it is taken from the picture.
"""

from functools import lru_cache

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history.tables.histograms import ROUNDING_NOISE
from gpucompat.history.tables.likelihood import normal_below

# Higher frequencies and larger magnitudes are too rare to show a ripple.
FREQUENCIES = np.flatnonzero((np.add.outer(np.arange(8), np.arange(8)) <= 5).ravel())[1:]
_BINS = 24
_STRAYS = 0.03
# Magnitudes grow rarer by about this power. An error here costs power, and accuses nobody.
_FALL = 1.5


def step_evidence(stored: Ints, later: Ints) -> Floats:
    """(64, 256), in nats: what (n, 64) quantised coefficients say for each first step from 0.

    Under each step the histogram is a smooth curve times its ripple: a parabola in log against log.
    """
    counts = _histograms(np.zeros(len(stored), np.intp), _bins(stored), 1)[0, :, 1:-1]
    curve = np.log(np.arange(1.0, _BINS - 1))[:, None] ** np.arange(3)

    def smooth(values: Floats, weights: Floats) -> Floats:
        weighted = curve.T * weights[:, None]
        return curve @ np.linalg.solve(weighted @ curve + 1e-3 * np.eye(3), weighted @ values)

    expected = counts + 0.5
    for _ in range(3):
        logs = smooth((np.log(expected) + (counts - expected) / expected)[..., None], expected)[..., 0]
        expected = np.exp(np.clip(logs, -9, 12))
    tried = min(2 * int(later[FREQUENCIES].max()), 256)
    ripples = np.stack([_artefacts(int(width))[1:-1, :tried] for width in later[FREQUENCIES]])
    ripples = np.clip(ripples - smooth(ripples, expected), -4, 4)
    shares = expected / expected.sum(axis=1, keepdims=True)
    evidence = np.zeros((64, 256))
    evidence[FREQUENCIES, :tried] = (
        counts[:, None] @ ripples
        - counts.sum(axis=1)[:, None, None] * np.log(shares[:, None] @ np.exp(ripples))
    )[:, 0]
    return evidence


class DoubleQuantisation:
    """Log likelihood ratios, fitted to a picture, for first `steps` finer than the `later` ones."""

    def __init__(self, stored: Ints, steps: Ints, later: Ints) -> None:
        pairs = zip(steps[FREQUENCIES].tolist(), later[FREQUENCIES].tolist(), strict=True)
        logs = np.array([_artefacts(width)[:, min(step, 255)] * (1 < step < width) for step, width in pairs])
        bins = _bins(stored)
        counts = _histograms(_activity(bins), bins, _ACTIVITIES)[..., 1:] + 1e-3
        # Without the first compression, the same blocks would have these counts divided by the ripple.
        scales = np.log((counts * np.exp(-logs[:, 1:])).sum(axis=2) / counts.sum(axis=2))
        self._table = np.pad(logs[:, 1:] + scales[..., None], ((0, 0), (0, 0), (1, 0))).astype(np.float32)

    def log_ratios(self, stored: Ints) -> Floats:
        """For the lattice, of each of (n, 64) quantised blocks."""
        bins = _bins(stored)
        return self._table[_activity(bins)[:, None], np.arange(len(FREQUENCIES)), bins].sum(axis=1)


_ACTIVITIES = 16


def _bins(stored: Ints) -> Ints:
    return np.minimum(np.abs(stored[:, FREQUENCIES]), _BINS - 1).astype(np.intp)


def _activity(bins: Ints) -> Ints:
    """Half octaves of a block's summed magnitudes."""
    return np.minimum(2 * np.log2(1.5 + bins.sum(axis=1)), _ACTIVITIES - 1).astype(np.intp)


def _histograms(groups: Ints, bins: Ints, count: int) -> Floats:
    cells = (groups[:, None] * len(FREQUENCIES) + np.arange(len(FREQUENCIES))) * _BINS + bins
    return (
        np.bincount(cells.ravel(), minlength=count * len(FREQUENCIES) * _BINS)
        .reshape(count, -1, _BINS)
        .astype(float)
    )


@lru_cache(maxsize=64)
def _artefacts(width: int) -> Floats:
    """(bins, steps from 0): the log of each bin's share under a step, over its share under none."""
    points = np.arange(1, width * (_BINS + 2))
    edges = (np.arange(1, _BINS) - 0.5) * width
    reach = (
        np.diff(normal_below((edges[:, None] - points) / ROUNDING_NOISE), axis=0) * (points + 1.0) ** -_FALL
    )
    steps = np.arange(1, min(2 * width, 256))
    shares = reach @ (steps * (points[:, None] % steps == 0))
    logs = np.zeros((_BINS, 256))
    logs[1:-1, steps] = np.log(_STRAYS + (1 - _STRAYS) * shares / shares[:, :1])
    # A coarser step leaves gaps, which are found without this.
    logs[1:-1, 2 * width :] = 0
    return logs
