"""A predicted mask against the true one, by the paper's block metrics and the usual pixel metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from statistics import fmean

from gpucompat.arrays import Flags
from gpucompat.evidence.cells import any_in_blocks


@dataclass(frozen=True)
class Scores:
    """Percentages. The permuted ones take the prediction or its inverse, whichever is more accurate."""

    accuracy: float
    fpr: float
    permuted_accuracy: float
    permuted_fpr: float
    f1: float
    iou: float


def score_mask(predicted: Flags, truth: Flags, grid: tuple[int, int] = (0, 0)) -> Scores | None:
    """None unless the truth has both edited and untouched blocks, as balanced accuracy requires."""
    flagged, edited = any_in_blocks(predicted, grid), any_in_blocks(truth, grid)
    if edited.all() or not edited.any():
        return None
    fpr = 100 * float(flagged[~edited].mean())
    accuracy = (100 * float(flagged[edited].mean()) + 100 - fpr) / 2
    both, either = int((predicted & truth).sum()), int((predicted | truth).sum())
    return Scores(
        accuracy=accuracy,
        fpr=fpr,
        permuted_accuracy=max(accuracy, 100 - accuracy),
        permuted_fpr=fpr if accuracy >= 50 else 100 - fpr,
        f1=200 * both / (both + either),
        iou=100 * both / either,
    )


def mean_scores(scores: Sequence[Scores]) -> Scores | None:
    """The mean over images, as in the paper's tables."""
    if not scores:
        return None
    return Scores(*(fmean(getattr(one, field.name) for one in scores) for field in fields(Scores)))
