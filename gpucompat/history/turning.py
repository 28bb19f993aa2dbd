"""Whether a picture was turned on its side, which transposes its first table."""

from gpucompat.history.model import History
from gpucompat.history.restoring import restore
from gpucompat.history.sample import LARGE_SAMPLE
from gpucompat.history.tables.estimation import CONVINCING_LATTICE_STEP, TIE
from gpucompat.history.tables.histograms import DctHistograms
from gpucompat.history.tables.luma import GridSample
from gpucompat.jpeg.tables import is_turned
from gpucompat.observation import Observation

# So many steps must tell the table from the upright one, and this share of those that show must be its own.
_LEAST_TELLING_STEPS, _LEAST_AGREEMENT = 4, 0.85


def shows_turn(observation: Observation, history: History) -> bool:
    """Reads each step on its own, since a camera's table may fit a transposed standard one best by chance."""
    table = history.compressions[0].tables[0]
    if not is_turned(table):
        return False
    restored, test = restore(observation, history)
    coefficients = GridSample(restored.observation, history.grid, LARGE_SAMPLE).sample.coefficients
    if test.later is None:
        histograms = DctHistograms(coefficients, noise=test.noise)
    else:
        histograms = DctHistograms.before(coefficients, test.later)
    evidence, frequencies = histograms.lenient_evidence[1:], range(63)
    best = evidence.max(axis=1)
    own, upright = (evidence[frequencies, each.ravel()[1:].clip(max=255)] for each in (table, table.T))
    shown = (best > CONVINCING_LATTICE_STEP) & (test.steps[1:] > 1)
    agrees = shown & (own > 0.9 * best - TIE)
    telling = agrees & (own > upright + TIE)
    return bool(telling.sum() >= _LEAST_TELLING_STEPS and agrees.sum() >= _LEAST_AGREEMENT * shown.sum())
