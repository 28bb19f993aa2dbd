"""A colour profile that was converted, as when a phone's Display P3 photograph is exported as sRGB."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Floats, Ints, median
from gpucompat.backends.window_calls import convert_windows
from gpucompat.history import basis
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.colour_spaces import CONVERSIONS, convert
from gpucompat.history.hypotheses.base import Estimation, Hypothesis, Restored, statistical_history
from gpucompat.history.model import History
from gpucompat.history.sample import pixel_windows
from gpucompat.history.tables.estimation import find_table
from gpucompat.history.tables.histograms import DctHistograms, lattice_errors
from gpucompat.observation import Observation, PixelObservation

# In grey levels: rounding in the conversion, and again in undoing it.
_CONVERSION_NOISE = 0.45
# The conversion is near the identity on greys, so it is sought in so many of the most colourful blocks.
_COLOURFUL_BLOCKS = 96
# Undoing it must leave no more than this share of their distance from the lattice.
_MOST_ERROR_LEFT = 0.85
_PIXEL_ROWS_AT_ONCE = 64


class Converted(Hypothesis):
    """Undoes each common conversion on a sample, and takes one that brings luma nearer to a lattice.

    If a JPEG compression followed, undoing it would cost more than it gains. The plain history then gets the
    tolerant test.
    """

    name = "converted"

    def find(self, estimation: Estimation) -> History | None:
        observation, plain = estimation.observation, estimation.plain
        if not isinstance(observation, PixelObservation) or observation.pixels.shape[2] != 3:
            return None
        if plain is None or plain.exact:
            return None
        blocks = np.moveaxis(pixel_windows(observation, estimation.sampled.sample.corners, 8), 1, -1)
        colourful = blocks[
            np.argsort(-np.ptp(blocks[:, 3, 3], axis=1).astype(int), kind="stable")[:_COLOURFUL_BLOCKS]
        ]
        table = plain.compressions[-1].tables[0].ravel()
        errors = {name: _error(convert(colourful, each.inverse), table) for name, each in CONVERSIONS.items()}
        best = min(errors, key=lambda name: errors[name])
        if errors[best] >= _MOST_ERROR_LEFT * _error(colourful, table):
            return None
        found = (
            find_table(
                DctHistograms(_luma_dct(convert(blocks, CONVERSIONS[best].inverse)), noise=_CONVERSION_NOISE)
            )
            if estimation.table is None
            else None
        )
        table, unknown = (found.table, found.undetermined) if found else (table, None)
        return replace(
            statistical_history(observation, table, unknown, plain.grid, self.name), conversion=best
        )

    def undo(self, observation: Observation, history: History) -> Restored:
        assert isinstance(observation, PixelObservation) and history.conversion
        pixels = np.empty_like(observation.pixels)
        for top in range(0, len(pixels), _PIXEL_ROWS_AT_ONCE):
            rows = slice(top, top + _PIXEL_ROWS_AT_ONCE)
            pixels[rows] = convert(observation.pixels[rows], CONVERSIONS[history.conversion].inverse)
        return Restored(replace(observation, pixels=pixels))

    def noise_model(self, observation: Observation, history: History) -> LatticeTest:
        return LatticeTest(history.compressions[0].tables[0].ravel(), None, _CONVERSION_NOISE)

    def sentence(self, history: History) -> str:
        return f"Its colours were then converted, as from {history.conversion}; the test undid that."


def _error(blocks: Ints, table: Ints) -> float:
    """In grey levels: the median distance of the blocks' brightness from its lattice, and of their detail."""
    errors = lattice_errors(_luma_dct(blocks), table)
    return float(median(errors[:, 0])[0] + median(np.linalg.norm(errors[:, 1:], axis=1))[0])


def _luma_dct(blocks: Ints) -> Floats:
    """(n, 64), of (n, 8, 8, 3) pixels."""
    column = PixelObservation(blocks.astype(np.uint8, copy=False).reshape(-1, 8, 3))
    return basis.forward_centred(
        convert_windows(column, np.zeros((1, 2), int), (len(blocks), 1)).reshape(-1, 64)
    )
