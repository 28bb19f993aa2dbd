"""From an observation to a finding: the likeliest history is tried, and the next if the search rejects it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.history.alternatives import alternatives_to, middle_band, mirrored
from gpucompat.history.estimate import estimate_history
from gpucompat.history.model import History
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, spread_out
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import near_miss, solve
from gpucompat.search.picture import solve_picture
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.decision import MOST
from gpucompat.verdict.finding import Finding
from gpucompat.verdict.framing import frame
from gpucompat.verdict.judgement import judge
from gpucompat.verdict.readings import kind_of
from gpucompat.verdict.trial import Trial, run_trial

# A rival must give this much more of the picture an antecedent, so none is tried where less is left.
_LEAD = 0.1
# An exact model refutes no untouched block. So few may be tiny edits; more mean that it is not exact.
_MOST_STRAY_PROOFS = 3
# In blocks: a retouch fades out over so many, and fails only here and there.
_FAINT_PART = 8
_BANDS_IN_LARGE = 5
_FAILURES_TRIED = 256
_NO_PROOFS = Budget(enclosed_blocks=0, exhausted_blocks=0)


class Examination(NamedTuple):
    finding: Finding
    trial: Trial


def analyse(observation: Observation, options: Options, backend: Backend | None = None) -> Finding:
    backend = backend or select_backend(options.backend)
    try:
        return examine(backend, observation, options).finding
    except UntestableError as error:
        size = observation.height, observation.width
        return Finding("inconclusive", error.reason, error.message, *size, backend=backend.name)


def examine(backend: Backend, observation: Observation, options: Options) -> Examination:
    """Raises UntestableError."""
    trial = first_trial(backend, observation, options)
    if mirror := _in_a_mirror(backend, trial, options):
        trial = run_trial(backend, observation, mirror, options, trial.number + 1)
    history, nearly_exact = trial.history, False
    if history.exact and ((share := _reproduced(trial)) < MOST or _refutes_at_random(trial)):
        nearly_exact = share >= MOST
        history = replace(
            history, exact=False, changes=("grey",) if history.compressions[0].channels == 1 else ()
        )
        trial = run_trial(backend, observation, history, options, trial.number + 1)
    finding = judge(backend, observation, trial, options, nearly_exact)
    if history.older and finding.verdict != "tampered":
        # The newer compression shows later edits best, and only the older one shows earlier edits.
        older = run_trial(backend, observation, history.older, options, trial.number + 1)
        behind = judge(backend, observation, older, options, nearly_exact=False)
        if behind.verdict == "tampered" or (
            not finding.review and (behind.review or behind.verdict == "consistent")
        ):
            return Examination(behind, older)
    return Examination(finding, trial)


def first_trial(backend: Backend, observation: Observation, options: Options) -> Trial:
    """The estimate reads unclipped blocks only, whereas the search can solve clipped ones too."""
    history = estimate_history(observation, options)
    if _fails_on_a_band(backend, observation, history, options):
        return run_trial(backend, observation, replace(history, exact=False), options, 2)
    trial = run_trial(backend, observation, history, options)
    readings = trial.luma.readings
    detailed = readings.has_detail & trial.luma.counted.ravel()
    unexplained = trial.status.ravel() != Status.COMPATIBLE if history.exact else ~readings.unclipped
    if history.exact:
        solution = trial.solved.solution
        unexplained &= readings.on_lattice | ~readings.unclipped
        unexplained &= (solution.status == Status.INCOMPATIBLE) | (
            solution.score > near_miss(trial.solved.links[-1].problem.plan)
        )
    if (detailed & unexplained).sum() <= (_LEAD if history.exact else MOST) * detailed.sum():
        return trial
    rivals, band = alternatives_to(history, options), middle_band(observation)
    to_beat = _compatible_share(backend, band, history) + _LEAD if rivals and history.exact else MOST - _LEAD
    for rival in rivals:
        if _compatible_share(backend, band, rival) >= to_beat:
            return run_trial(backend, observation, rival, options, 2)
    return trial


def _fails_on_a_band(backend: Backend, observation: Observation, history: History, options: Options) -> bool:
    """Between two compressions a search under guessed steps is slow, and often fails."""
    band = middle_band(observation)
    if kind_of(history) != "guessed coefficients" or observation.height <= _BANDS_IN_LARGE * band.height:
        return False
    trial = run_trial(backend, band, history, options)
    readings = trial.luma.readings
    # A band that lies in an edit says nothing of the codec.
    return bool(readings.on_lattice.sum() > readings.off_lattice.sum()) and _reproduced(trial) < MOST


def find_history(backend: Backend, observation: Observation, options: Options) -> History:
    """The history that a scan ends with. Raises UntestableError."""
    return examine(backend, observation, options).trial.history


def _in_a_mirror(backend: Backend, trial: Trial, options: Options) -> History | None:
    """A mirror changes the rounding of one block in a thousand, which no sample shows: only their failure."""
    history, link = trial.history, trial.solved.links[-1]
    first = mirrored(history.compressions[0])
    if first is None or not history.exact or options.dct_of("idct", 1):
        return None
    failed = (link.solution.status == Status.INCOMPATIBLE) & (
        link.solution.score <= near_miss(link.problem.plan)
    )
    problem = link.problem.take(
        spread_out(np.flatnonzero(failed & trial.luma.testable.ravel()), _FAILURES_TRIED)
    )
    if not len(problem):
        return None
    solution = solve(backend, replace(problem, plan=replace(problem.plan, first=first)), Budget())
    # An edited block is not mended so, and another codec's only by the rarest chance.
    mended = (solution.status == Status.COMPATIBLE).any()
    return replace(history, compressions=(first, *history.compressions[1:])) if mended else None


def _reproduced(trial: Trial) -> float:
    """Of the unclipped blocks that lie on the lattice, the share with an antecedent."""
    readings = trial.luma.readings
    near = readings.on_lattice & readings.unclipped & trial.luma.counted.ravel()
    return float(((trial.status.ravel()[near] == Status.COMPATIBLE).sum() + 1) / (near.sum() + 1))


def _refutes_at_random(trial: Trial) -> bool:
    """Whether blocks away from every region are refuted where other rounding or clipping may be why."""
    readings, strays = trial.luma.readings, (trial.status == Status.INCOMPATIBLE) & trial.luma.counted
    if strays.sum() <= _MOST_STRAY_PROOFS:
        return False
    if trial.strengths.max() > trial.thresholds.finding:
        strays &= ~grown(trial.unexplained >= trial.thresholds.finding, _FAINT_PART)
    slight = readings.is_grey | ~readings.unclipped | (trial.solved.solution.score <= ALLOWANCE)
    return bool(slight[strays.ravel()].sum() > max(_MOST_STRAY_PROOFS, strays.sum() / 2))


def _compatible_share(backend: Backend, observation: Observation, history: History) -> float:
    framed = frame(observation, history)
    solution = solve_picture(backend, framed.picture, _NO_PROOFS, lambda _: np.arange(0)).solution
    counted = framed.testable.ravel() & solution.candidates[:, 0, 1:].any(axis=1)
    return float(np.sum(solution.status[counted] == Status.COMPATIBLE) / max(counted.sum(), 1))
