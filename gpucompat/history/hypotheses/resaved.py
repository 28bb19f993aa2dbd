"""Two or more saves after the edit, so that the compression that matters lies behind the first one found."""

from dataclasses import replace

from gpucompat.history.hypotheses.base import Estimation, Hypothesis, from_luma, undetermined_beside
from gpucompat.history.model import History
from gpucompat.history.tables.estimation import MAJORITY, find_table, has_trace
from gpucompat.history.tables.histograms import DctHistograms

# So many steps must be coarser than those of the next compression.
_LEAST_STEPS = 6


class Resaved(Hypothesis):
    """Rounds the coefficients back to the oldest known table, and estimates another table behind it."""

    name = "resaved"

    def find_older(self, estimation: Estimation) -> History | None:
        history, luma = estimation.plain, estimation.luma
        if history is None or luma is None or len(history.compressions) < 2:
            return None
        # Free steps that no codec bears out may be wrong, and their errors would pass for an older table.
        if not history.exact and luma.first.quality is None:
            return None
        compressions = history.compressions
        coefficients = luma.sample.coefficients[luma.first.fit.weights > 0.5]
        while True:
            oldest, next_oldest = (each.tables[0].ravel() for each in compressions[:2])
            # Only where the later step is clearly the finer can its rounding be undone.
            readable = oldest > next_oldest + 1
            histograms = DctHistograms.before(coefficients * readable, oldest)
            found = find_table(histograms) if has_trace(histograms) else None
            if found is None or found.fit.share < MAJORITY or (found.table > oldest).sum() < _LEAST_STEPS:
                break
            unknown = ~readable if found.undetermined is None else ~readable | found.undetermined
            older = from_luma(found.table, compressions[0].channels)
            compressions, coefficients = (older, *compressions), histograms.coefficients
        if compressions is history.compressions:
            return None
        return replace(
            history,
            compressions=compressions,
            exact=False,
            undetermined=undetermined_beside(unknown, compressions[0].channels),
            changes=(self.name,),
            is_searched=False,
            notes=(),
        )

    def sentence(self, history: History) -> str:
        return "The oldest compression was read through the later ones."
