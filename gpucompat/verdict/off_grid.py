"""What edited blocks look like under a history: the picture's own blocks, taken off the grid or blurred."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.host_calls import transcode
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.history.model import History
from gpucompat.jpeg import blocks
from gpucompat.neighbourhood import spread_out
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import solve
from gpucompat.search.tolerant import measure_distances
from gpucompat.verdict.chances import Chances
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.readings import CLASSES, Readings, read_luma
from gpucompat.verdict.surveyor import Surveyor

_WINDOWS_IF_UNCLIPPED, _WINDOWS_IF_CLIPPED = 96, 12
_SHIFT = (3, 5)
_BLUR = np.array([np.convolve(np.pad(line, 1, mode="edge"), (0.2, 0.6, 0.2), "valid") for line in np.eye(8)])
_BUDGET = replace(
    Budget(),
    crowded_sweep=Budget().sweep,
    declipping=Budget().declipping[:1],
    enclosed_blocks=0,
    exhausted_blocks=0,
)


class OffGrid(NamedTuple):
    """Shifted blocks, and the class of the block that each starts in."""

    readings: Readings
    sources: Ints
    problem: Problem

    def sight(self, chances: Chances) -> Floats:
        """Per class, in nats: the mean evidence that an edit of such a block leaves."""
        totals, counts = (
            np.bincount(self.sources, each, CLASSES) for each in (chances.evidence(self.readings), None)
        )
        return np.maximum(totals / np.maximum(counts, 1), 0).astype(np.float32)


def sample_off_grid(
    backend: Backend, history: History, framed: Frame, surveyor: Surveyor, readings: Readings
) -> OffGrid:
    usable = framed.testable.copy()
    usable[-1] = usable[:, -1] = False
    numbers, columns = np.flatnonzero(usable), usable.shape[1]
    classes, unclipped = readings.classes[numbers], readings.unclipped[numbers]
    members = (np.flatnonzero(classes == each) for each in range(CLASSES))
    numbers = numbers[
        np.concatenate(
            [
                spread_out(each, _WINDOWS_IF_UNCLIPPED if unclipped[each[:1]].all() else _WINDOWS_IF_CLIPPED)
                for each in members
            ]
        )
    ]
    squares = blocks.join(framed.luma(numbers[:, None, None] + np.array([[0, 1], [columns, columns + 1]])))
    windows = squares[:, _SHIFT[0] : _SHIFT[0] + 8, _SHIFT[1] : _SHIFT[1] + 8].copy()
    # An exact test also sees a retouch, which leaves a block near its lattice: one in three stands for that.
    retouched = (np.arange(len(windows)) % 3 == 2) & history.exact
    windows[retouched] = np.rint(_BLUR @ squares[retouched, :8, :8] @ _BLUR.T)
    first, *later = framed.picture.compressions
    second = later[0] if later else None
    if second is not None:
        windows = transcode(windows, None, (second.tables[0], second.fdct))
    problem = Problem(
        Plan(first, second, Link.GREY, history.exact), windows.reshape(-1, 1, 64).astype(np.int16)
    )
    solution = (solve if history.exact else measure_distances)(backend, problem, _BUDGET)
    sources = readings[numbers]
    return OffGrid(
        read_luma(history, surveyor.survey(problem), solution).clipping_as(sources),
        sources.classes,
        problem.take(np.flatnonzero(~retouched)),
    )
