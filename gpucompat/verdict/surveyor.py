"""How well blocks keep to a history's first lattice, whatever has happened to them since."""

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.backends import calls
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend
from gpucompat.history.block_fit import BINS, PER_NAT, LatticeTest
from gpucompat.history.model import History
from gpucompat.history.tables.double_quantisation import FREQUENCIES, DoubleQuantisation
from gpucompat.observation import JpegObservation, Observation

# A later compression moves a clipped sample up to about this far from 0 or 255.
_MARGIN = 3
# A colour that clipped has a grey value this near them, unless it was vivid.
_MARGIN_IF_GREY = 24
# Levels that a tone curve piled up cannot be told apart again: an error of one in part of the pixels.
_NOISE_OF_CURVE = 0.75
# How much the slope of a gentle curve varies, or the gain of a filter that is only guessed.
_STRETCH = 0.03
# In grey levels: more of the highest frequencies is not restored after an enlargement, and after a reduction.
_FINE_DETAIL, _PERCENT = (45, 15), 100
_FINE = np.maximum(*np.divmod(np.arange(64), 8)) >= 5


class Surveyor:
    def __init__(
        self, backend: Backend, observation: Observation, history: History, test: LatticeTest
    ) -> None:
        self._backend, self._artefacts = backend, None
        self._fine_detail = 0
        first, *later = (each.tables[0].ravel() for each in history.compressions)
        self._margin = _MARGIN_IF_GREY if history.compressions[0].channels == 1 else _MARGIN * bool(later)
        self.test = test
        if history.resizing:
            self._fine_detail = _FINE_DETAIL[history.resizing.width > observation.width]
            self._margin = max(self._margin, _MARGIN)
        direct = isinstance(observation, JpegObservation) and len(later) == 1 and not history.is_off_grid
        if (
            direct
            and "adjusted" not in history.changes
            and ((first > 1) & (first < later[0]))[FREQUENCIES].any()
        ):
            self._artefacts = DoubleQuantisation(observation.planes[0].reshape(-1, 64), first, later[0])

    def survey(self, problem: Problem) -> calls.Survey:
        found = calls.survey(self._backend, problem, self._margin, self.test.bin_widths, self.test.table)
        if self._fine_detail:
            # It spoils the other coefficients, as light clipping does.
            shares = self.test.bin_widths[:, None] * np.arange(BINS) * _FINE[:, None] / self._fine_detail
            table = np.rint(_PERCENT * np.square(shares).clip(0, 1))[..., None].repeat(4, axis=2)
            detail = calls.survey(self._backend, problem, 0, self.test.bin_widths, table).sums[:, 0]
            found.clipping[detail >= _PERCENT] += 1
        if self._artefacts:
            # Any disturbance blurs so faint a ripple.
            logs = PER_NAT * self._artefacts.log_ratios(problem.observed[:, 0])
            found.sums[:, :2] += np.rint(logs[:, None] * (1, 0.5)).astype(np.int16)
        return found

    def fit_when_shrunk(self, problem: Problem) -> Floats:
        """(n, 4): the log ratios of LatticeTest.shrunk, in nats."""
        found = calls.survey(self._backend, problem, 0, self.test.bin_widths, self.test.shrunk)
        return found.sums / PER_NAT
