"""A slight change to the whole picture, such as noise or sharpening, which blurs the lattice."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.history.block_fit import LatticeTest
from gpucompat.history.hypotheses.base import WORTH_A_TEST, Estimation, Hypothesis, statistical_history
from gpucompat.history.model import History
from gpucompat.history.tables.estimation import has_trace
from gpucompat.history.tables.histograms import DctHistograms, lattice_errors
from gpucompat.history.tables.luma import GridSample, table_of
from gpucompat.observation import JpegObservation, Observation

# In grey levels: the least deviation that such a change is taken to add to a coefficient.
_LEAST_NOISE = 0.9
# Only later steps up to this one leave such noise to be told from a wrong table.
_LARGEST_LATER_STEP = 4
# How much the slope of a gentle curve varies, as a share.
_SLOPE_VARIATION = 0.03


class Adjusted(Hypothesis):
    """Estimates the table as for a plain history, but with wider noise around each lattice point."""

    name = "adjusted"

    def find(self, estimation: Estimation) -> History | None:
        stored = isinstance(estimation.observation, JpegObservation)
        if estimation.nothing_shows if stored else estimation.refusal == "never_compressed":
            return self._through_noise(estimation.sampled, estimation.table)
        return None

    def _through_noise(self, sampled: GridSample, given: Ints | None) -> History | None:
        last = sampled.histograms.last
        fine = np.ones(64, np.bool_) if last is None else last <= _LARGEST_LATER_STEP
        histograms = DctHistograms(sampled.sample.coefficients * fine, last, _LEAST_NOISE)
        if not has_trace(histograms, WORTH_A_TEST):
            return None
        if not sampled.is_largest:
            return self._through_noise(sampled.larger, given)
        if (found := table_of(histograms, given)) is None:
            return None
        history = statistical_history(
            sampled.observation, found.table, found.undetermined, sampled.grid, self.name
        )
        # Coarse steps show the noise itself. Too low an estimate would make detail of it.
        errors = lattice_errors(histograms.coefficients, found.table)[found.fit.weights > 0.5]
        errors = errors[:, fine & (found.table >= 2 * _LARGEST_LATER_STEP)]
        measured = np.sqrt(np.square(errors).sum() / max(errors.size, 1))
        return replace(history, noise=max(float(np.ceil(4 * measured) / 4), _LEAST_NOISE))

    def noise_model(self, observation: Observation, history: History) -> LatticeTest:
        first, *later = (each.tables[0].ravel() for each in history.compressions)
        first = np.where(later[0] <= _LARGEST_LATER_STEP, first, 1) if later else first
        return LatticeTest(first, later[0] if later else None, history.noise, _SLOPE_VARIATION)

    def sentence(self, history: History) -> str:
        return "The whole picture was changed a little afterwards, which has blurred the trace of that."
