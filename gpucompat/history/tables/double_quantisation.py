"""Double-quantisation artefacts of a first step that is finer than the later one.

The later bins then hold unequal numbers of the first lattice's points, so the histogram of a frequency is a
smooth curve times a periodic pattern. The curve is not known, and is fitted to the picture.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Floats, Ints, exact_log2
from gpucompat.backends.host_calls import MagnitudesByActivity, count_magnitudes
from gpucompat.backends.plan import Problem
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.tables.histograms import ROUNDING_NOISE
from gpucompat.history.tables.likelihood import normal_below

# In a small sample, higher frequencies and larger magnitudes are too rare to show an artefact.
LOW_FREQUENCIES = np.flatnonzero((np.add.outer(np.arange(8), np.arange(8)) <= 5).ravel())[1:]
_MAGNITUDES = 24
_OUTLIERS = 0.03
# Magnitudes grow rarer by about this power. An error here costs power, and accuses nobody.
_FALL = 1.5
# Blocks are compared with those of like activity, in so many half octaves.
_ACTIVITIES = 16
_ACTIVITY_BY_SIZE = np.minimum(2 * exact_log2(1.5 + np.arange(63 * _MAGNITUDES + 1)), _ACTIVITIES - 1).astype(
    np.int32
)
# Log ratios are whole numbers of this part of a nat, so that their sums are the same on every machine.
_ARTEFACT_UNITS_PER_NAT = 256


class StepEvidence(NamedTuple):
    """In nats, against a smooth histogram."""

    # (64, 256): for each first step from 0, at each frequency.
    steps: Floats
    # (64,): for the empirical histogram (the saturated model), an upper bound on the evidence of any step.
    ceiling: Floats


def magnitude_histograms(stored: Ints, stride: int = 1) -> Ints:
    """(64, magnitudes), of every `stride`th block of (n, 64) quantised coefficients."""
    return count_magnitudes(stored, _MAGNITUDES, stride)


def step_evidence(histograms: Ints, later: Ints, frequencies: Ints = LOW_FREQUENCIES) -> StepEvidence:
    """The log likelihood ratio of each first step, from `magnitude_histograms` and their table.

    The smooth curve gives the log count as a quadratic in the log magnitude. It is fitted by Poisson
    regression (iteratively reweighted least squares).
    """
    counts = histograms[frequencies, 1:-1].astype(float)
    curve = np.log(np.arange(1.0, _MAGNITUDES - 1))[:, None] ** np.arange(3)

    def smooth(values: Floats, weights: Floats) -> Floats:
        weighted = curve.T * weights[:, None]
        return curve @ np.linalg.solve(weighted @ curve + 1e-3 * np.eye(3), weighted @ values)

    expected = counts + 0.5
    for _ in range(3):
        logs = smooth((np.log(expected) + (counts - expected) / expected)[..., None], expected)[..., 0]
        expected = np.exp(np.clip(logs, -9, 12))
    tried = min(2 * int(later[frequencies].max()), 256)
    patterns = np.stack([_artefacts(int(width))[1:-1, :tried] for width in later[frequencies]])
    patterns = np.clip(patterns - smooth(patterns, expected), -4, 4)
    shares, totals = expected / expected.sum(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True)
    evidence = StepEvidence(np.zeros((64, 256)), np.zeros(64))
    evidence.steps[frequencies, :tried] = (counts[:, None] @ patterns)[:, 0] - totals * np.log(
        shares[:, None] @ np.exp(patterns)
    )[:, 0]
    evidence.ceiling[frequencies] = (counts * np.log((counts + 1e-9) / (totals * shares + 1e-9))).sum(axis=1)
    return evidence


def block_evidence(test: LatticeTest, problem: Problem) -> Floats:
    """Per block, in nats: what the artefacts say for the lattice of `test`, against none."""
    later = test.later
    if (
        later is None
        or problem.plan.sees_pixels
        or not ((test.steps < later) & (later % test.steps > 0))[1:].any()
    ):
        return np.zeros(len(problem), np.float32)
    frequencies, stored = (
        1 + np.flatnonzero(((test.steps < later) & (later % test.steps > 0))[1:]),
        problem.observed[:, 0],
    )
    logs = np.array([_artefacts(int(later[each]))[1:, test.steps[each]] for each in frequencies])
    magnitudes = MagnitudesByActivity(stored, _ACTIVITY_BY_SIZE, frequencies, _MAGNITUDES)
    counts = magnitudes.counts()[..., 1:] + 1e-3
    # Without the first compression, the same blocks would have these counts divided by the pattern.
    scales = np.log((counts * np.exp(-logs)).sum(axis=2) / counts.sum(axis=2))
    table = np.pad(
        np.rint(_ARTEFACT_UNITS_PER_NAT * (logs + scales[..., None])), ((0, 0), (0, 0), (1, 0))
    ).astype(np.int16)
    return magnitudes.weigh(table).astype(np.float32) / _ARTEFACT_UNITS_PER_NAT


@lru_cache(maxsize=64)
def _artefacts(width: int) -> Floats:
    """(bins, steps from 0): the log of each bin's share under a step, over its share under none."""
    points = np.arange(1, width * (_MAGNITUDES + 2))
    edges = (np.arange(1, _MAGNITUDES) - 0.5) * width
    reach = (
        np.diff(normal_below((edges[:, None] - points) / ROUNDING_NOISE), axis=0) * (points + 1.0) ** -_FALL
    )
    steps = np.arange(1, min(2 * width, 256))
    shares = reach @ (steps * (points[:, None] % steps == 0))
    logs = np.zeros((_MAGNITUDES, 256))
    logs[1:-1, steps] = np.log(_OUTLIERS + (1 - _OUTLIERS) * shares / shares[:, :1])
    # A coarser step leaves gaps, which are found without this.
    logs[1:-1, 2 * width :] = 0
    return logs
