"""What may have been done to the whole picture after a compression: one module each, and one table."""

from gpucompat.history.hypotheses.adjusted import Adjusted
from gpucompat.history.hypotheses.base import Hypothesis
from gpucompat.history.hypotheses.coarser import Coarser
from gpucompat.history.hypotheses.converted import Converted
from gpucompat.history.hypotheses.cropped import Cropped
from gpucompat.history.hypotheses.grey import MadeGrey
from gpucompat.history.hypotheses.page import OnAPage
from gpucompat.history.hypotheses.patch import Patch
from gpucompat.history.hypotheses.resaved import Resaved
from gpucompat.history.hypotheses.resized import Resized
from gpucompat.history.hypotheses.tone import ToneCurve
from gpucompat.history.model import History

# In the order in which they are tried. The first that finds a history ends the loop.
HYPOTHESES: list[Hypothesis] = [
    Converted(),
    ToneCurve(),
    Coarser(),
    Adjusted(),
    Resaved(),
    Cropped(),
    OnAPage(),
    Resized(),
    Patch(),
    MadeGrey(),
]


def hypotheses_of(history: History) -> list[Hypothesis]:
    """Those of its changes, in the order in which they happened."""
    by_name = {hypothesis.name: hypothesis for hypothesis in HYPOTHESES}
    return [by_name[change] for change in history.changes]
