"""A last compression that is coarser than the first, or whose table crosses the first one's."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.history.hypotheses.base import WORTH_A_TEST, Clues, Hypothesis, statistical_history
from gpucompat.history.model import History
from gpucompat.history.tables.double_quantisation import step_evidence
from gpucompat.history.tables.luma import GridSample
from gpucompat.jpeg.tables import standard_luma
from gpucompat.observation import JpegObservation

# In nats: for the artefacts of a whole table, and of one step alone.
_CONVINCING_TABLE, _CONVINCING_STEP = 40.0, 10.0


class Coarser(Hypothesis):
    """Reads the first table from the double-quantisation artefacts in the file's histograms."""

    name = "coarser"

    def find(self, clues: Clues) -> History | None:
        if not (clues.nothing_shows and isinstance(clues.observation, JpegObservation)):
            return None
        table = _first_table(clues.sampled, clues.table)
        return (
            None if table is None else statistical_history(clues.observation, table, None, (0, 0), self.name)
        )

    def sentence(self, history: History) -> str:
        return "The second compression is the stronger, and has left only a faint trace of the first."


def _first_table(sampled: GridSample, given: Ints | None) -> Ints | None:
    later = sampled.histograms.last
    assert later is not None
    evidence = step_evidence(np.rint(sampled.sample.coefficients / later).astype(np.int32), later)
    # Where the tables cross, the first one's coarser steps leave gaps as well.
    gaps = (np.arange(256) > later[:, None]) & (np.arange(64) > 0)[:, None]
    evidence = np.where(gaps, sampled.histograms.lenient_evidence, evidence)
    tables = standard_luma() if given is None else given[None]
    totals = evidence[np.arange(64), np.minimum(tables, 255)].sum(axis=1)
    best = evidence.max(axis=1)
    clear = best > _CONVINCING_STEP
    if not sampled.is_largest and (clear.sum() > 1 or totals.max() > WORTH_A_TEST):
        return _first_table(sampled.larger, given)
    # Where other steps explain much more, the table is not this one.
    if totals.max() > max(_CONVINCING_TABLE, 0.7 * best[clear].sum()):
        return tables[totals.argmax()]
    return None
