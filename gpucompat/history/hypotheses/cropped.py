"""A crop between two compressions, which puts them on different grids: non-aligned double JPEG."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.history.alignment.shifted_grid import (
    carried_noise,
    likely_offsets,
    own_errors,
    quantisation_errors,
    shifted_histograms,
)
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.hypotheses.base import WORTH_A_TEST, Estimation, Hypothesis, Pair, statistical_history
from gpucompat.history.model import History
from gpucompat.history.tables.estimation import has_trace
from gpucompat.history.tables.luma import GridSample, table_of
from gpucompat.jpeg.tables import quality_of
from gpucompat.observation import JpegObservation, Observation


class Cropped(Hypothesis):
    """Seeks the offset at which coefficients are smallest. The later compressions then count as noise."""

    name = "cropped"

    def find(self, estimation: Estimation) -> History | None:
        if not isinstance(estimation.observation, JpegObservation):
            return None
        if estimation.refusal == "shifted_grid" or (estimation.nothing_shows and estimation.grid is None):
            return self._off_grid(
                estimation.sampled, own_errors(estimation.observation), estimation.table, estimation.grid
            )
        return None

    def find_older(self, estimation: Estimation) -> History | None:
        if estimation.plain is None or estimation.grid is not None:
            return None
        sizes = np.abs(estimation.sampled.sample.coefficients)
        tables = [each.tables[0] for each in estimation.plain.compressions]
        errors = np.sum([quantisation_errors(table, 2 * sizes > table.ravel()) for table in tables], axis=0)
        found = self._off_grid(estimation.sampled, errors, None, None)
        # Free steps may only be those between the flat blocks of the later compressions.
        if found is None or quality_of(found.compressions[0].tables[0]) is None:
            return None
        return replace(found, compressions=(found.compressions[0], *estimation.plain.compressions))

    def _off_grid(
        self, sampled: GridSample, errors: Floats | None, given: Ints | None, pinned: Pair | None
    ) -> History | None:
        observation = sampled.observation
        for offset in [pinned] if pinned else likely_offsets(observation, sampled.sample.corners, errors):
            noise = carried_noise(errors, offset)
            histograms = shifted_histograms(observation, sampled.sample.corners, offset, noise)
            if not has_trace(histograms, WORTH_A_TEST):
                continue
            found = table_of(histograms, given) or table_of(
                shifted_histograms(observation, sampled.larger.sample.corners, offset, noise), given
            )
            if found:
                grid = (sampled.grid[0] + offset[0]) % 8, (sampled.grid[1] + offset[1]) % 8
                history = statistical_history(observation, found.table, found.undetermined, grid, self.name)
                return replace(history, noise=noise, is_off_grid=True)
        return None

    def noise_model(self, observation: Observation, history: History) -> LatticeTest:
        return LatticeTest(history.compressions[0].tables[0].ravel(), None, history.noise)

    def sentence(self, history: History) -> str:
        row, column = history.grid
        return (
            "After the first it was cropped or moved, "
            f"so that one's blocks now start at row {row}, column {column}."
        )
