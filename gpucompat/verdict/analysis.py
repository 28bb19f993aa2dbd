"""From an observation to a finding."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.history.hearing import find_history
from gpucompat.history.model import History
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, neighbours
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.picture import PictureSolution, solve_picture
from gpucompat.search.solution import Solution
from gpucompat.search.tolerant import solve_tolerantly
from gpucompat.verdict.finding import Finding
from gpucompat.verdict.framing import Frame, frame
from gpucompat.verdict.judgement import judge
from gpucompat.verdict.suspicion import weigh
from gpucompat.verdict.verdict import OTHER_CODEC

# Near failing blocks, one with more neighbours than this that are not compatible lies inside an edit,
# where a long search is wasted.
_MOST_OPEN_NEIGHBOURS = 3
# A clipped block with a score this low is likely untouched.
_NEAR_MISS = 3.0
# With no more failing neighbours than this, a block may lie just outside an edit.
_RIM_NEIGHBOURS = 4


class Examination(NamedTuple):
    finding: Finding
    frame: Frame
    solved: PictureSolution


def analyse(observation: Observation, options: Options, backend: Backend | None = None) -> Finding:
    backend = backend or select_backend(options.backend)
    try:
        return examine(backend, observation, options).finding
    except UntestableError as error:
        size = observation.height, observation.width
        return Finding("inconclusive", error.reason, error.message, *size, backend=backend.name)


def examine(backend: Backend, observation: Observation, options: Options) -> Examination:
    """Where the failures look like another codec's, an edit may still show under the tolerant test."""
    history = find_history(backend, observation, options)
    first = _under(backend, observation, history, options)
    if not history.exact or first.finding.reason != OTHER_CODEC:
        return first
    second = _under(backend, observation, replace(history, exact=False), options)
    return second if second.finding.verdict == "tampered" else first


def _under(backend: Backend, observation: Observation, history: History, options: Options) -> Examination:
    framed = frame(observation, history)
    solved = solve_frame(backend, framed, history, options)
    return Examination(judge(backend, observation, history, framed, solved, options), framed, solved)


def solve_frame(backend: Backend, framed: Frame, history: History, options: Options) -> PictureSolution:
    budget = budget_for(options.search, options.max_iter, options.thorough)
    if not history.exact:
        return PictureSolution(solve_tolerantly(backend, framed.picture, budget))
    return solve_picture(
        backend, framed.picture, budget, partial(_deserving, framed, history, options.thorough)
    )


def _deserving(framed: Frame, history: History, thorough: bool, solution: Solution) -> Ints:
    unsolved = framed.testable & (framed.as_map(solution.status) == Status.UNSOLVED)
    if thorough:
        return np.flatnonzero(unsolved)
    suspicion = weigh(solution, history, framed.testable)
    crowded = neighbours(suspicion.proved | suspicion.doubtful) > _MOST_OPEN_NEIGHBOURS
    near_failure = grown(suspicion.failing, 3)
    if framed.is_whole:
        # The mask would take in an untouched block that stays unsolved at its rim.
        at_rim = ~suspicion.unclipped & (neighbours(suspicion.failing) <= _RIM_NEIGHBOURS)
        return np.flatnonzero(unsolved & (at_rim | ~(crowded & near_failure)))
    # Beside estimated chroma most near misses are the estimate's fault: only those at a mask's rim matter.
    near_miss = ~suspicion.unclipped & (suspicion.score <= _NEAR_MISS)
    at_rim = near_failure & (neighbours(suspicion.failing) <= _MOST_OPEN_NEIGHBOURS)
    return np.flatnonzero(unsolved & np.where(near_miss, at_rim, ~(crowded & near_failure)))
