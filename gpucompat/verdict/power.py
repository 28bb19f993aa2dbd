"""How often an edit would have shown: the test, run on the picture's own blocks taken off the grid."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.history.model import History
from gpucompat.jpeg import blocks, dct
from gpucompat.names import Status
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import solve
from gpucompat.search.tolerant import measure_distances
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.support import has_texture, spread_out

_WINDOWS = 160
_SHIFT = (3, 5)


def measure_power(backend: Backend, frame: Frame, history: History, textured: Ints) -> float:
    """The share of shifted luma blocks, taken beside the `textured` ones, that do not fit the history."""
    rows, columns = frame.testable.shape
    corners = spread_out(
        textured[(textured // columns < rows - 1) & (textured % columns < columns - 1)], _WINDOWS
    )
    squares = blocks.join(frame.luma(corners[:, None, None] + np.array([[0, 1], [columns, columns + 1]])))
    windows = squares[:, _SHIFT[0] : _SHIFT[0] + 8, _SHIFT[1] : _SHIFT[1] + 8]
    first, *later = history.compressions
    second = later[0] if later else None
    if second is not None:
        windows = dct.encode(windows, second.tables[0], second.fdct)
    problem = Problem(
        Plan(first, second, Link.GREY, history.exact), windows.reshape(-1, 1, 64).astype(np.int16)
    )
    solution = (solve if history.exact else measure_distances)(
        backend, problem, replace(Budget(), declipping=())
    )
    rejected = solution.status != Status.COMPATIBLE
    # Clipped windows fail for want of a search, and flat ones were never meant to count.
    counted = has_texture(solution.candidates) & (solution.unclipped | ~rejected)
    if not counted.any():
        counted = has_texture(solution.candidates)
    return float(rejected[counted].mean()) if counted.any() else 0.0
