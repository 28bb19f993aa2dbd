"""Undoes a history's changes to the whole picture, and gives the noise model for testing its blocks."""

import numpy as np

from gpucompat.history.alignment.shifted_grid import carried_noise, own_errors
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.decoding import as_pixels
from gpucompat.history.hypotheses import hypotheses_of
from gpucompat.history.hypotheses.base import Restored
from gpucompat.history.model import History
from gpucompat.history.tables.histograms import ROUNDING_NOISE
from gpucompat.observation import JpegObservation, Observation


def restore(observation: Observation, history: History) -> tuple[Restored, LatticeTest]:
    """Undo the changes, the last one first. The earliest change that has a noise model gives it."""
    test, places, share = _plain_noise_model(observation, history), None, 1.0
    for hypothesis in reversed(hypotheses_of(history)):
        test = hypothesis.noise_model(observation, history) or test
        size = observation.height, observation.width
        observation, moved, kept = hypothesis.undo(observation, history)
        if moved is None and size != (observation.height, observation.width):
            raise ValueError(
                f"Undoing {hypothesis.name} changes the picture's size, so it must give `places`."
            )
        if moved and places:
            rows, columns = (np.where(old < 0, -1, new[old]) for old, new in zip(places, moved, strict=True))
            moved = rows, columns
        places, share = moved or places, share * kept
    return Restored(as_pixels(observation) if history.is_off_grid else observation, places, share), test


def _plain_noise_model(observation: Observation, history: History) -> LatticeTest:
    first, *later = (each.tables[0].ravel() for each in history.compressions)
    if history.is_off_grid or not later:
        return LatticeTest(first, None, carried_noise(own_errors(observation), history.grid))
    if isinstance(observation, JpegObservation) and len(later) == 1:
        return LatticeTest(first, later[0])
    if len(later) > 1:
        first = np.where(later[0] > later[1] + 1, first, 1)
    # Steps of 1 are not recovered reliably, which adds a second rounding error.
    return LatticeTest(first, later[0], np.where(later[0] == 1, 1.5, 1) * ROUNDING_NOISE)
