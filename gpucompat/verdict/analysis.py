"""Analyses one picture: tests its blocks under each detected history, and runs the network on each test."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import count
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.history.hypotheses.patch import as_patch
from gpucompat.history.model import History
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNCHECKED, UNSOLVED, Verdict
from gpucompat.neighbourhood import dilate
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.verdict.confirmation import block_tests
from gpucompat.verdict.decision import LEAST_BLOCKS, Decision, Kind
from gpucompat.verdict.finding import EVEN_SIGHT, BlockMaps, Box, Finding
from gpucompat.verdict.inference import Model, shipped_model
from gpucompat.verdict.messages import message_of
from gpucompat.verdict.regions import find_regions

# The most urgent first: of several histories, the one with the most urgent outcome speaks for the picture.
_VERDICTS: dict[Kind, Verdict] = {
    "tampered": "tampered",
    "review": "inconclusive",
    "consistent": "consistent",
    "untested": "inconclusive",
}


class Examination(NamedTuple):
    finding: Finding
    decision: Decision


def analyse(observation: Observation, options: Options, backend: Backend | None = None) -> Finding:
    backend = backend or select_backend(options.backend)
    try:
        return examine(backend, observation, options).finding
    except UntestableError as error:
        size = observation.height, observation.width
        return Finding("inconclusive", error.reason, error.message, *size, backend=backend.name)


def examine(backend: Backend, observation: Observation, options: Options) -> Examination:
    """Raises UntestableError."""
    decision = decide(backend, observation, options, shipped_model())
    return Examination(_finding(backend, observation, options, decision), decision)


def decide(backend: Backend, observation: Observation, options: Options, model: Model) -> Decision:
    """The most urgent decision. Ties go to the most compressions, or for review to the highest strength."""
    # A test may come twice in a row, first to have its edits located. The network then runs only once.
    decision_on = lru_cache(maxsize=1)(partial(Decision, model=model, backend=backend))
    best: Decision | None = None
    for test in block_tests(backend, observation, options, lambda test: decision_on(test).findings):
        best = min(best or decision_on(test), decision_on(test), key=_rank)
        if best.outcome.kind == "tampered":
            break
    assert best is not None
    return best


def find_history(backend: Backend, observation: Observation, options: Options) -> History:
    """The history that a scan ends with. Raises UntestableError."""
    return _stated_history(decide(backend, observation, options, shipped_model()))


def _rank(decision: Decision) -> tuple[int, float]:
    outcome, compressions = decision.outcome.kind, decision.test.history.compressions
    return list(_VERDICTS).index(outcome), -(decision.strength if outcome == "review" else len(compressions))


def _stated_history(decision: Decision) -> History:
    history = as_patch(decision.test.history, decision.outcome.reason == "pasted_patch")
    if len(history.compressions) == 1 and "qf1" not in history.given:
        return replace(
            history, notes=(*history.notes, "An edit made before this compression cannot be seen.")
        )
    return history


def _finding(backend: Backend, observation: Observation, options: Options, decision: Decision) -> Finding:
    test, history, (outcome, reason) = decision.test, _stated_history(decision), decision.outcome
    joint, has_chroma = test.frame.picture.joint, test.mcu_scores is not None
    luma_only = history.compressions[0].channels > 1 and not joint and not has_chroma
    notes = ("Only luma was tested, so an edit that changes only colour would not show.",) * luma_only
    notes += (
        "Luma was tested exactly; subsampled chroma was tested by its distance from the history.",
    ) * has_chroma
    maps, picture = _maps(decision), _picture(observation, decision)
    if options.certificates and history.exact:
        maps = replace(maps, antecedents=test.frame.antecedents(test.solved))
    return Finding(
        _VERDICTS[outcome],
        reason,
        message_of(decision, luma_only, picture),
        observation.height,
        observation.width,
        history,
        maps,
        regions=find_regions(observation, history, maps, decision),
        evidence="exact" if history.exact else "tolerant",
        channels=("Y", "Cb", "Cr") if joint or has_chroma else ("Y",),
        exact_channels=() if not history.exact else ("Y", "Cb", "Cr") if joint else ("Y",),
        power=decision.power,
        backend=backend.name,
        notes=notes,
        strength=decision.strength,
        review=outcome == "review",
        picture=picture,
    )


def _maps(decision: Decision) -> BlockMaps:
    """The maps to store: `status` and `score` come from the block test, but proofs may be withdrawn."""
    test, stored = decision.test, decision.test.frame.as_stored
    status, score = test.status.copy(), test.frame.as_map(test.solved.solution.score) * test.tested
    if count(test.confirming) < LEAST_BLOCKS or decision.outcome.reason in (
        "history_mismatch",
        "pasted_patch",
    ):
        # A proof rests on a history that the picture confirms. A patch's history is not that of its host.
        status[status == INCOMPATIBLE] = UNSOLVED
    # Where pixels clip, a misfit of chroma may only be an estimate that has stalled.
    misfits = test.colour_misfits & ~dilate(~test.unclipped, 2)
    status[misfits & (status == COMPATIBLE)] = UNSOLVED
    np.maximum(score, test.colour_scores, out=score, where=misfits)
    return BlockMaps(
        stored(status, UNCHECKED),
        stored(score),
        stored(decision.suspect & (decision.outcome.kind == "tampered")),
        sight=stored(np.maximum(EVEN_SIGHT + decision.outputs.sight, 0) * test.tested),
        suspicion=stored(np.where(test.tested, decision.outputs.mask, -np.inf), -np.inf),
    )


def _picture(observation: Observation, decision: Decision) -> Box | None:
    test = decision.test
    if test.history.picture or test.inset is None:
        return test.history.picture
    framed, stored = (np.repeat((each.height, each.width), 2) for each in (test.frame.picture, observation))
    edges = np.minimum(test.inset.rectangle, framed)
    top, bottom, left, right = np.maximum(
        edges * stored // framed if test.frame.is_scaled else edges - framed + stored, 0
    ).tolist()
    return Box(left, top, right - left, bottom - top)
