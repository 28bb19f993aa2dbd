"""The evidence that an edit of each block would leave: the test, run on the picture's own blocks off the grid."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Floats, Ints
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.jpeg import blocks, dct
from gpucompat.neighbourhood import spread_out
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import solve
from gpucompat.search.tolerant import measure_distances
from gpucompat.verdict.readings import CLASSES, read_luma
from gpucompat.verdict.trial import Trial

_WINDOWS_PER_CLASS = 24
_SHIFT = (3, 5)
_BUDGET = replace(Budget(), declipping=Budget().declipping[:1], enclosed_blocks=0, exhausted_blocks=0)


def measure_sight(backend: Backend, trial: Trial) -> Floats:
    """In nats: for each block, the mean over shifted blocks of its class."""
    field, classes = trial.luma, trial.luma.readings.classes
    usable = field.testable & (trial.regions.labels == 0)
    usable[-1] = usable[:, -1] = False
    numbers = np.flatnonzero(usable)
    chosen = np.concatenate(
        [spread_out(numbers[classes[numbers] == each], _WINDOWS_PER_CLASS) for each in range(CLASSES)]
    )
    if not len(chosen):
        return np.zeros(usable.shape, np.float32)
    evidence = _evidence_off_grid(backend, trial, chosen)
    totals, counts = (np.bincount(classes[chosen], each, CLASSES) for each in (evidence, None))
    sight = np.maximum(totals / np.maximum(counts, 1), 0).astype(np.float32)
    return trial.frame.as_map(sight[classes]) * field.testable


def _evidence_off_grid(backend: Backend, trial: Trial, numbers: Ints) -> Floats:
    history, columns = trial.history, trial.luma.testable.shape[1]
    squares = blocks.join(
        trial.frame.luma(numbers[:, None, None] + np.array([[0, 1], [columns, columns + 1]]))
    )
    windows = squares[:, _SHIFT[0] : _SHIFT[0] + 8, _SHIFT[1] : _SHIFT[1] + 8]
    first, second, *_ = (*trial.frame.picture.compressions, None)
    assert first is not None
    if second is not None:
        windows = dct.encode(windows, second.tables[0], second.fdct)
    problem = Problem(
        Plan(first, second, Link.GREY, history.exact), windows.reshape(-1, 1, 64).astype(np.int16)
    )
    solution = (solve if history.exact else measure_distances)(backend, problem, _BUDGET)
    shifted = read_luma(history, trial.surveyor.survey(problem), solution)
    return trial.regions.chances.evidence(shifted.clipping_as(trial.luma.readings[numbers]))
