"""The size that a resized picture once had, and the filter that resized it.

The period of its blocking artefacts suggests sizes. Each is undone on a sample, and the one that shows the
clearest lattice is refined by hill climbing.
"""

from functools import cache

import numpy as np

from gpucompat.arrays import Floats, Ints, median
from gpucompat.backends.host_calls import BlockingArtefacts
from gpucompat.history import basis
from gpucompat.history.alignment.resizing import FILTERS, Axis, axes_of, noise_after
from gpucompat.history.alignment.shifted_grid import own_errors
from gpucompat.history.decoding import luma_at
from gpucompat.history.model import Resizing
from gpucompat.history.tables.estimation import TableFit, find_standard, strongest_trace
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.luma import table_of
from gpucompat.observation import Observation

# A stronger reduction loses the lattice with the detail.
_LEAST_SCALE, _MOST_SCALE = 0.7, 3.0
# In standard deviations, of both directions together, and of each.
_LEAST_PERIOD_Z_SCORE, _LEAST_AXIS_Z_SCORE = 7.5, 2.5
# What may be left after a resizing is undone: by the right filter, by a like one, or of lost detail.
_MISFITS = (0.4, 0.8, 1.4)
_SMOOTHNESSES = (0.01, 0.002, 0.0004)
# In nats: a trace that is worth a search for the best filter.
_PROMISING = 8.0
# Another size samples other blocks, so a smaller gain may be chance: as a factor, and in nats.
_LEAST_TRACE_FACTOR, _LEAST_TRACE_GAIN = 1.03, 3.0
# If this share of the blocks follows a standard table, free steps would only fit the restoration's errors.
_FOLLOWING = 0.8
# In blocks: the sides of the sample that compares candidates, and of the one that gives the table.
SMALL_SIDE, _LARGE_SIDE = 24, 48


def find_resizing(
    observation: Observation, sizes: list[tuple[int, int]], given: Ints | None
) -> tuple[Resizing, TableFit] | None:
    candidates = _Candidates(observation)
    best = max((Resizing(*size, "bicubic", _MISFITS[1]) for size in sizes), key=candidates.trace)
    best = max(best, best._replace(filter="lanczos"), key=candidates.trace)
    if candidates.trace(best) < _PROMISING:
        return None
    best = max((best._replace(filter=name) for name in FILTERS), key=candidates.trace)
    # A crop afterwards leaves part of a sample at the far edges.
    for step in (1, 0.5, 0.25):
        while True:
            alternative = max(_neighbours(best, step), key=candidates.trace)
            trace = candidates.trace(best)
            if candidates.trace(alternative) <= max(_LEAST_TRACE_FACTOR * trace, trace + _LEAST_TRACE_GAIN):
                break
            best = alternative
    best = max((best._replace(smoothness=each) for each in _SMOOTHNESSES), key=candidates.trace)
    best = max((best._replace(misfit=misfit) for misfit in _MISFITS), key=candidates.trace)
    histograms, blocks = candidates.histograms(best, _LARGE_SIDE)
    found = None if given is not None else find_standard(histograms)
    if found is None or found.fit.share < _FOLLOWING:
        found = table_of(histograms, given)
    return (best, found) if found and _holds_at_every_edge(found.fit.weights, 8 * blocks / best[:2]) else None


class _Candidates:
    """A grid of sampled blocks, restored in one way after another. Nothing else of the picture is decoded."""

    def __init__(self, observation: Observation) -> None:
        self._observation, self._traces = observation, dict[Resizing, float]()
        # Most candidates share an axis with an earlier one, and often its samples.
        self._axis, self._errors = cache(Axis), own_errors(observation)
        self._last_luma: dict[tuple[float, float, int], Floats] = {}

    def trace(self, resizing: Resizing) -> float:
        if resizing not in self._traces:
            self._traces[resizing] = strongest_trace(self.histograms(resizing, SMALL_SIDE)[0])
        return self._traces[resizing]

    def histograms(self, resizing: Resizing, side: int) -> tuple[DctHistograms, Ints]:
        """Of the textured ones of `side` by `side` blocks, and their rows and columns."""
        down, across = axes_of(self._observation, resizing, side, self._axis)
        if (key := (resizing.height, resizing.width, side)) not in self._last_luma:
            self._last_luma = {key: luma_at(self._observation, down.windows.ravel(), across.windows.ravel())}
        luma = self._last_luma[key]
        lines = (down.maps @ luma.reshape(*down.windows.shape, -1)).reshape(-1, *across.windows.shape)
        blocks = (lines.swapaxes(0, 1) @ across.maps.swapaxes(1, 2)).reshape(-1, 8, 8)
        coefficients = basis.forward(blocks)
        noise = noise_after(self._errors, down, across, resizing.misfit)
        kept, textured = np.isfinite(noise), (np.abs(coefficients) > 3 * noise)[:, 1:].any(axis=1)
        histograms = DctHistograms(coefficients[textured] * kept, noise=np.where(kept, noise, 1))
        return histograms, np.stack(np.meshgrid(down.blocks, across.blocks), axis=-1).reshape(-1, 2)[textured]


def _neighbours(resizing: Resizing, step: float) -> list[Resizing]:
    moves = (-step, 0), (step, 0), (0, -step), (0, step)
    return [
        resizing._replace(height=resizing.height + down, width=resizing.width + across)
        for down, across in moves
    ]


def _holds_at_every_edge(weights: Floats, places: Floats) -> bool:
    """Whether blocks follow the table in the outer quarter on each side at least half as well as on average.

    A size that is a little off, as after a crop, fits at one side, and the rest would pass for an edit.
    """
    quarters = np.concatenate([places < 0.25, places > 0.75], axis=1)
    return bool(np.all(weights @ quarters >= 0.5 * weights.mean() * quarters.sum(axis=0)))


def likely_sizes(observation: Observation, blocking: BlockingArtefacts) -> list[tuple[int, int]]:
    """Former (height, width) pairs, of the same proportions, whose blocks would leave these artefacts.

    The profiles of the artefacts along both axes are searched for peaks at the first three harmonics of each
    candidate's block period, in their Fourier transforms.
    """
    height, width = observation.height, observation.width
    (longer, long_profile), (shorter, short_profile) = sorted(
        ((height, blocking.rows), (width, blocking.columns)), key=lambda side: -side[0]
    )
    sizes = np.arange(int(longer / _MOST_SCALE), int(longer / _LEAST_SCALE))
    others = np.rint(sizes * shorter / longer).astype(np.intp) + np.arange(-1, 2)[:, None]
    along, across = (
        _support(long_profile, longer)[:, None, sizes],
        _support(short_profile, shorter)[:, others],
    )
    usable = (np.minimum(along[0] + along[1], across[0] + across[1]) > _LEAST_AXIS_Z_SCORE * np.sqrt(2)) & (
        sizes != longer
    )
    waves = along + across
    totals = usable * (waves[0] + waves[1]) / 2
    if totals.max() < _LEAST_PERIOD_Z_SCORE:
        return []
    # A filter's own pattern beats with the file's grid. That makes one strong wave, but no harmonics.
    even = (totals >= _LEAST_PERIOD_Z_SCORE) * np.arcsinh(waves / _LEAST_AXIS_Z_SCORE).sum(axis=0)
    places = dict.fromkeys(divmod(int(each.argmax()), len(sizes)) for each in (even, totals))
    found = [(int(sizes[best]), int(others[near, best])) for near, best in places]
    return found if height >= width else [(short, long) for long, short in found]


def _support(profile: Floats, size: int) -> Floats:
    """(3 harmonics, former size from 0): z-scores of the profile's Fourier transform at each block period.

    The real part is used, so a peak counts only if its phase puts the grid at the start of the picture.
    """
    # The file's own grid and slow changes of content are taken out, and one sharp edge is no grid.
    profile = np.convolve(profile, (-1 / 4, -1 / 4, 1, -1 / 4, -1 / 4), "same").reshape(-1, 8)
    profile = (profile - median(profile, axis=0)).ravel()
    limit = 4 * median(np.abs(profile))
    waves = np.fft.rfft(profile.clip(-limit, limit), 8 * size)[: 4 * size // 16 * 16].reshape(16, -1)
    # The median size of a complex normal variable is 1.18 times the deviation of its real part.
    scores = (waves.real * (1.18 / (median(np.abs(waves)) + 1e-6))).ravel()
    scores = np.pad(scores, (0, 2 * size))
    return np.stack([scores[::harmonic][: 2 * size - 8] for harmonic in (1, 2, 3)])
