"""A colour JPEG that was made grey. Luma keeps to its lattice, except where a colour had clipped."""

from gpucompat.history.hypotheses.base import Hypothesis
from gpucompat.history.model import History


class MadeGrey(Hypothesis):
    """No sample shows it. It is assumed when the search rejects the exact history of a grey picture."""

    name = "grey"
    allows_search = True

    def sentence(self, history: History) -> str:
        return "It may have been in colour then, and been made grey since."
