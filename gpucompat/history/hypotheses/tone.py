"""A tone curve over a decoded picture. It skips levels where it stretches, and merges them elsewhere."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Bytes, Floats, Ints
from gpucompat.errors import UntestableError
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.hypotheses.base import Estimation, Hypothesis, Restored, statistical_history
from gpucompat.history.model import History
from gpucompat.history.sample import blocks_at
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.luma import decoded_history
from gpucompat.observation import Observation, PixelObservation

_PIXELS_SAMPLED = 400_000
# A level is read only where its neighbours hold this many pixels: a pile then stands five deviations out.
_LEAST_COUNT = 50
# Skipped and piled levels that show a curve, and so few as may differ between channels that share it.
_LEAST_MARKS = 4
# In grey levels. Levels that a curve piled up cannot be told apart again: an error of one in some pixels.
_CURVE_NOISE = 0.75


class ToneCurve(Hypothesis):
    """Reads the curve from the gaps and peaks in the histogram of levels, which a later JPEG would fill."""

    name = "tone"

    def find(self, estimation: Estimation) -> History | None:
        observation = estimation.observation
        # A mild curve leaves part of the picture near the lattice, though no codec reproduces it.
        if not isinstance(observation, PixelObservation) or (estimation.plain and estimation.plain.exact):
            return None
        if (curves := inverse_curves(observation)) is None:
            return None
        try:
            luma = decoded_history(
                without_curve(observation, curves), estimation.grid, estimation.table, None
            )
        except UntestableError:
            return None
        found = luma.last or luma.first
        as_stored = DctHistograms(blocks_at(observation, luma.sample.corners).coefficients).fit(found.table)
        if as_stored.evidence >= DctHistograms(luma.sample.coefficients).fit(found.table).evidence:
            return None
        return statistical_history(observation, found.table, found.undetermined, luma.grid, self.name)

    def undo(self, observation: Observation, history: History) -> Restored:
        assert isinstance(observation, PixelObservation)
        curves = inverse_curves(observation)
        return Restored(observation if curves is None else without_curve(observation, curves))

    def noise_model(self, observation: Observation, history: History) -> LatticeTest:
        return LatticeTest(history.compressions[0].tables[0].ravel(), None, _CURVE_NOISE)

    def sentence(self, history: History) -> str:
        return "Its brightness or contrast was then changed as a whole; that was undone for the test."


def inverse_curves(observation: PixelObservation) -> Bytes | None:
    """(channels, 256): the level that each one had before, but for a constant. None if no curve shows."""
    pixels = observation.pixels[:: observation.pixels[..., 0].size // _PIXELS_SAMPLED + 1]
    counts = np.array(
        [_varied_levels(np.ascontiguousarray(pixels[..., c])) for c in range(pixels.shape[2])], float
    )
    pooled = _sources(counts.sum(axis=0))
    own = np.array([_sources(each) for each in counts])
    disagree = ((own == 0) & (pooled > 0)).sum() >= _LEAST_MARKS
    sources = own if disagree else np.broadcast_to(pooled, own.shape)
    if (sources != 1).sum(axis=1).max() < _LEAST_MARKS:
        return None
    levels = np.cumsum(sources, axis=1) - (sources + 1) // 2
    darkest, brightest = int(pixels.min()), int(pixels.max())
    levels += (255 - levels[:, [darkest]] - levels[:, [brightest]]) // 2
    # The ends are taken for what was clipped, and nothing else becomes so.
    curves = np.clip(levels, 1, 254).astype(np.uint8)
    curves[:, : darkest + 1], curves[:, brightest:] = 0, 255
    return curves


def without_curve(observation: PixelObservation, curves: Bytes) -> PixelObservation:
    pixels = np.stack([curve[observation.pixels[..., c]] for c, curve in enumerate(curves)], axis=-1)
    return PixelObservation(pixels, observation.transparent)


def _varied_levels(plane: Bytes) -> Ints:
    """The histogram of the pixels that lie among changes. Smooth areas pile up levels by themselves."""
    varied = np.abs(plane[:, 1:].astype(np.int16) - plane[:, :-1]) > 1
    counted = np.roll(varied, 2, axis=1) & np.roll(varied, -2, axis=1)
    return np.bincount(plane[:, 1:].compress(counted.ravel()), minlength=256)


def _sources(counts: Floats) -> Ints:
    """How many input levels the curve mapped to each level: 0 at a gap in the histogram, 2 at a peak, else 1.

    Each count is compared with the median of the non-empty ones among the seven around it.
    """
    around = np.sort(sliding_window_view(np.pad(counts[1:-1], 3, mode="reflect"), 7), axis=1)
    filled = np.count_nonzero(around, axis=1)
    # The median of the filled neighbours is what a single level holds.
    single = around[np.arange(len(around)), np.minimum(7 - filled + (filled - 1) // 2, 6)]
    readable = (filled > 3) & (single >= _LEAST_COUNT / 5)
    skipped = readable & (counts[1:-1] <= single / 50)
    piled = readable & (single >= _LEAST_COUNT) & (counts[1:-1] > 1.5 * single)
    return np.pad(1 + piled - skipped, 1, constant_values=1)
