"""A whole picture that was enlarged or slightly reduced after its compression."""

from dataclasses import replace

import numpy as np

from gpucompat.history.alignment.former_size import SMALL_SIDE, find_resizing
from gpucompat.history.alignment.resizing import axes_of, nearest_indices, noise_after
from gpucompat.history.alignment.shifted_grid import own_errors
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.decoding import as_pixels
from gpucompat.history.hypotheses.base import Estimation, Hypothesis, Restored, statistical_history
from gpucompat.history.model import History
from gpucompat.observation import Observation, PixelObservation

# How far the gain of a filter that is only guessed may be off, as a share.
_FILTER_GAIN_ERROR = 0.03
# What browsers and viewers offer.
_ZOOMS = (1.1, 1.25, 1.5, 1.75, 2, 2.5, 3)


class Resized(Hypothesis):
    """Takes the former size from the period of the blocking artefacts, and undoes the filter."""

    name = "resized"

    def find(self, estimation: Estimation) -> History | None:
        if not estimation.nothing_shows:
            return None
        observation, sizes = estimation.observation, estimation.former_sizes
        if isinstance(observation, PixelObservation) and (sizes or estimation.is_nested):
            # At these the filter's own pattern repeats with the blocks, and hides their period.
            sizes = sizes + [
                (round(observation.height / zoom), round(observation.width / zoom)) for zoom in _ZOOMS
            ]
        if not sizes or (found := find_resizing(observation, sizes, estimation.table)) is None:
            return None
        resizing, luma = found
        history = statistical_history(
            estimation.observation, luma.table, luma.undetermined, (0, 0), self.name
        )
        return replace(history, resizing=resizing, is_off_grid=not history.decoded)

    def undo(self, observation: Observation, history: History) -> Restored:
        assert history.resizing is not None
        down, across = axes_of(observation, history.resizing)
        resized = as_pixels(observation)
        height, width = history.resizing.size
        former = np.empty((height, width, resized.pixels.shape[2]), np.uint8)
        for channel in range(former.shape[2]):
            plane = across.restore(down.restore(resized.pixels[..., channel]).T)[:width, :height]
            former[..., channel] = np.clip(plane + 0.5, 0, 255, out=plane).astype(np.uint8).T
        unchecked = np.zeros((height, width), np.bool_)
        if resized.transparent is not None:
            unchecked = resized.transparent[
                np.ix_(*map(nearest_indices, former.shape, resized.transparent.shape))
            ]
        # Programs resize the edges in their own ways.
        unchecked[[0, -1]] = unchecked[:, [0, -1]] = True
        places = nearest_indices(resized.height, height), nearest_indices(resized.width, width)
        return Restored(PixelObservation(former, unchecked), places)

    def noise_model(self, observation: Observation, history: History) -> LatticeTest:
        assert history.resizing is not None
        axes = axes_of(observation, history.resizing, SMALL_SIDE)
        noise = noise_after(own_errors(observation), *axes, history.resizing.misfit)
        kept, steps = np.isfinite(noise), history.compressions[0].tables[0].ravel()
        return LatticeTest(
            np.where(kept, steps, 1),
            None,
            np.where(kept, noise, 1),
            _FILTER_GAIN_ERROR,
            observation.width / history.resizing.width,
        )

    def sentence(self, history: History) -> str:
        assert history.resizing is not None
        height, width = history.resizing.size
        return f"It was {width} x {height} pixels then, and was resized since; that was undone for the test."
