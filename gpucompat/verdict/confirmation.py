"""The histories to test. The estimate reads only a sample, so the search of every block may correct it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags, count
from gpucompat.backends.protocol import Backend
from gpucompat.history.alternatives import (
    alternatives_to,
    has_guessed_steps,
    middle_band,
    mirrored,
    tolerant,
    with_other_ties,
)
from gpucompat.history.estimate import estimate_history
from gpucompat.history.model import History
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED
from gpucompat.neighbourhood import dilate, subsample
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import near_miss, solve
from gpucompat.search.picture import solve_picture
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.block_test import BlockTest, run_block_test
from gpucompat.verdict.framing import frame

# An alternative must give this much more of the picture an antecedent, so none is tried where less is left.
_LEAST_COMPATIBLE_GAIN = 0.1
# The right codec refutes no untouched block. Up to this many may be tiny edits; more mean a wrong codec.
_MOST_ISOLATED_PROOFS = 3
# In blocks: refutations this near an edit are ignored, since its soft edge fails only here and there.
_FADING = 8
# To save time: a picture over this many bands high may be tried on one first; the most failures retried.
_BANDS_IN_LARGE, _FAILURES_RETRIED = 5, 256

# Gives the blocks that are taken to be edited: the model's findings in a scan, and the truth in training.
Locator = Callable[[BlockTest], Flags]


def block_tests(
    backend: Backend, observation: Observation, options: Options, locate: Locator
) -> Iterator[BlockTest]:
    """One for each history that shows, the main one first. Raises UntestableError."""
    main = estimate_history(observation, options)
    for history in (main, *main.others):
        test = _best_codec(backend, observation, history, options)
        if rounded_otherwise := _with_other_rounding(backend, test, options):
            test = run_block_test(backend, observation, rounded_otherwise, options)
        if test.history.exact and (
            not (near := _mostly_reproduced(test)) or _refutes_at_random(test, locate)
        ):
            if history is not main:
                # A secondary history is useful only if exact: the main one covers the same period.
                continue
            test = replace(
                run_block_test(backend, observation, tolerant(test.history), options), nearly_exact=near
            )
        yield test


def _best_codec(backend: Backend, observation: Observation, history: History, options: Options) -> BlockTest:
    """Tests `history`, or an alternative that gives clearly more blocks of the middle band an antecedent.

    The estimate reads unclipped blocks only, whereas the search can solve clipped ones too.
    """
    band = middle_band(observation)
    if has_guessed_steps(history) and observation.height > _BANDS_IN_LARGE * band.height:
        # Such a search is slow, and often fails. A band that lies in an edit says nothing of the codec.
        test = run_block_test(backend, band, history, options)
        if count(test.on_lattice) > count(test.off_lattice) and not _mostly_reproduced(test):
            return run_block_test(backend, observation, replace(history, exact=False), options)
    test = run_block_test(backend, observation, history, options)
    unexplained = ~test.unclipped
    if history.exact:
        solution = test.solved.solution
        far = (solution.status == UNSOLVED) & solution.exceeds(near_miss(test.solved.links[-1].problem.plan))
        unexplained = (unexplained | test.on_lattice) & test.frame.as_map(
            far | (solution.status == INCOMPATIBLE)
        )
    if count(test.has_detail & unexplained) <= (_LEAST_COMPATIBLE_GAIN if history.exact else 0.5) * count(
        test.has_detail
    ):
        return test
    alternatives = alternatives_to(history, options)
    to_beat = (
        _compatible_share(backend, band, history) + _LEAST_COMPATIBLE_GAIN
        if alternatives and history.exact
        else 0.5 - _LEAST_COMPATIBLE_GAIN
    )
    for alternative in alternatives:
        if _compatible_share(backend, band, alternative) >= to_beat:
            return run_block_test(backend, observation, alternative, options)
    return test


def _with_other_rounding(backend: Backend, test: BlockTest, options: Options) -> History | None:
    """The history with a decoder that rounds ties otherwise, if that mends failed blocks; else None.

    Mirroring changes one block in a thousand, and the ideal DCT differs from `float` only in flat areas. The
    estimate's sample shows neither.
    """
    history, link = test.history, test.solved.links[-1]
    first, solution = history.compressions[0], link.solution
    mirror = mirrored(first)
    other = mirror or with_other_ties(first)
    if other is None or not history.exact or options.dct_of("idct", 1):
        return None
    if mirror:
        failed = (solution.status == INCOMPATIBLE) & ~solution.exceeds(near_miss(link.problem.plan))
    else:
        failed = (solution.status != COMPATIBLE) & solution.unclipped
    blocks = subsample(np.flatnonzero(failed & test.frame.testable.ravel()), _FAILURES_RETRIED)
    if not len(blocks):
        return None
    problem = link.problem.take(blocks)
    mended = solve(backend, replace(problem, plan=replace(problem.plan, first=other)), Budget()).status
    # A refuted block is mended only by the rarest chance, but an unsolved one by the luck of a second search.
    is_better = np.count_nonzero(mended == COMPATIBLE) > (0 if mirror else len(blocks) / 2)
    return replace(history, compressions=(other, *history.compressions[1:])) if is_better else None


def _mostly_reproduced(test: BlockTest) -> bool:
    """Whether half of the unclipped blocks that lie on the lattice have an antecedent."""
    near = (test.on_lattice & test.unclipped & test.frame.testable).ravel()
    return 2 * count(near & (test.solved.solution.status == COMPATIBLE)) + 1 >= count(near)


def _refutes_at_random(test: BlockTest, locate: Locator) -> bool:
    """Whether rounding or clipping could explain most of the blocks that are refuted far from any edit."""
    outliers = test.refuted
    # A copy of its neighbour adds nothing to what that one says.
    outliers[1:] &= ~test.equal_to_next[0]
    outliers[:, 1:] &= ~test.equal_to_next[1]
    # Any block of a grey picture may have clipped while it still had colour.
    slight = ~test.unclipped | test.frame.as_map(~test.solved.solution.exceeds(ALLOWANCE))
    slight |= test.history.compressions[0].channels == 1
    if count(slight & outliers) <= _MOST_ISOLATED_PROOFS:
        return False
    outliers &= ~dilate(locate(test), _FADING)
    return count(slight & outliers) > max(_MOST_ISOLATED_PROOFS, count(outliers) / 2)


def _compatible_share(backend: Backend, observation: Observation, history: History) -> float:
    framed, no_proofs = frame(observation, history), Budget(enclosed_blocks=0, exhausted_blocks=0)
    solution = solve_picture(backend, framed.picture, no_proofs, lambda _: np.arange(0)).solution
    counted = framed.testable.ravel() & solution.candidates[:, 0, 1:].any(axis=1)
    return float(np.sum(solution.status[counted] == COMPATIBLE) / max(counted.sum(), 1))
