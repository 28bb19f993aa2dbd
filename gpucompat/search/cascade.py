"""Seeks an antecedent for every block of one compression, by a cascade of ever dearer searches.

Each stage gets only the blocks that the stages before it left unsolved:

1. screen: try the nearest lattice point (Babai rounding), and refute blocks that lie too far from it;
2. sweep: enumerate the lattice points around the block, nearest first (Schnorr-Euchner enumeration);
3. descend: feed the residual back a few times (a fixed-point iteration);
4. declip: randomised Babai rounding of the pipeline, linearised through its clipping;
5. for pixels, a long sweep and an enclosing ellipsoid, both of which can prove that there is no antecedent.

`solve` runs these on all blocks. `persist` repeats them with long budgets on chosen blocks, and ends with the
paper's best-first search. A *cost* is a squared distance from the observation, in UNITs (sixteenths of a grey
level). A *score* is that distance in grey levels. `blocks` are always numbers into the problem.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends import calls
from gpucompat.backends.plan import UNIT, Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED
from gpucompat.neighbourhood import subsample
from gpucompat.search.budget import Budget, Pass
from gpucompat.search.enclosure import refuting_channels
from gpucompat.search.repeats import find_repeats
from gpucompat.search.solution import Solution

_DESCENT_STEPS = 4
# Blocks near a limit often do not clip at all, so those that cost no more than this get a short sweep.
_HOPEFUL_SWEEP, _HOPEFUL_COST = 16, (5 * UNIT) ** 2
# A table with no more steps of 1 is not crowded.
_FEW_ONES = 12
# Of the long budgets, the part that even the smallest picture gets.
_LEAST_PART = 1 / 8
# Added to each pass's share of a picture, and to the part of it that near misses may have.
_ALWAYS_DECLIPPED, _ALWAYS_SPARE = 512, 32
# A pass is judged by so many blocks, and has helped one whose cost falls below this share.
_FIRST_BATCH, _NEARER = 128, 0.7

Step = Callable[[Problem, Solution], None]


def solve(
    backend: Backend, problem: Problem, budget: Budget, total: int = 0, points: Rows | None = None
) -> Solution:
    """Run the stages that every block gets.

    If the problem is only a part of a picture, `total` is the picture's number of blocks, which sets the
    share that the dearer stages take. The solution keeps its (n, channels, 64) candidates in `points`, if
    they are given.
    """
    solution = Solution.screened(backend, problem, points)
    if budget.as_paper:
        from gpucompat.search.wide import search_as_paper

        solution.status[solution.status == INCOMPATIBLE] = UNSOLVED
        step = partial(search_as_paper, backend, iterations=budget.iterations)
    else:
        step = partial(_settle, backend, budget=budget, total=max(total, len(problem)))
    _once_each(backend, step, problem, solution, solution.unsolved())
    return solution


def persist(backend: Backend, problem: Problem, solution: Solution, blocks: Ints, budget: Budget) -> None:
    """Spend the long budgets on these unsolved blocks. A small picture gets a part of them."""
    if not budget.as_paper:
        part = min(len(problem) / budget.full_picture + _LEAST_PART, 1)
        _once_each(backend, partial(_persist, backend, budget=budget, part=part), problem, solution, blocks)


def declip_from_candidates(
    backend: Backend, problem: Problem, solution: Solution, budget: Budget, seed: int, enough: float = 0
) -> None:
    """Descend and declip from the solution's own points, until a block's score is `enough` or lower.

    Another `seed` gives other random draws.
    """
    blocks = solution.unsolved()
    solution.costs[blocks] = np.iinfo(np.int32).max
    _descend(backend, problem, solution, blocks)
    for each in budget.declipping:
        blocks = np.flatnonzero(
            (solution.status == UNSOLVED) & solution.exceeds(enough) & ~solution.exceeds(each.hopeless)
        )
        effort = each.effort._replace(seed=each.effort.seed + (seed << 20))
        _declip_while_it_helps(backend, problem, solution, blocks, each._replace(effort=effort))


def near_miss(plan: Plan) -> float:
    """The highest score, in grey levels, that rounding alone can explain.

    That is the rounding noise in the coefficients which no later quantisation absorbs, and one level more.
    """
    return 1 + math.sqrt(np.count_nonzero(plan.last_step <= 1) / 12)


def _once_each(backend: Backend, step: Step, problem: Problem, solution: Solution, blocks: Ints) -> None:
    """Run a step on these blocks, identical ones once."""
    if not len(blocks):
        return
    repeats, firsts = find_repeats(backend, problem.take(blocks))
    chosen = np.delete(blocks, repeats) if len(repeats) else blocks
    part = solution.take(chosen)
    step(problem.take(chosen), part)
    solution.put(chosen, part)
    if len(repeats):
        originals = solution.take(blocks[firsts])
        solution.points.take(blocks[repeats]).assign(originals.points)
        solution.put(blocks[repeats], originals)


def _settle(backend: Backend, problem: Problem, solution: Solution, budget: Budget, total: int) -> None:
    points = budget.crowded_sweep if _is_crowded(problem.plan) else budget.sweep
    _sweep(backend, problem, solution, np.flatnonzero(solution.unclipped), points)
    _descend(backend, problem, solution, _maybe_far(problem, solution))
    blocks = _maybe_far(problem, solution)
    _sweep(backend, problem, solution, blocks[solution.costs[blocks] <= _HOPEFUL_COST], _HOPEFUL_SWEEP)
    for each in budget.declipping:
        _declip_while_it_helps(backend, problem, solution, _taken_by(each, problem, solution, total), each)
    if problem.plan.sees_pixels:
        _exhaust(backend, problem, solution, budget)
        _enclose(problem, solution, budget)


def _taken_by(step: Pass, problem: Problem, solution: Solution, total: int) -> Ints:
    """The blocks that one pass of declipping takes. Marks those that it has no room for as skipped.

    Near misses come last: they already speak for the history, so their antecedents change no verdict.
    """
    blocks = _maybe_far(problem, solution)
    blocks = blocks[~solution.exceeds(step.hopeless)[blocks] & ~solution.skipped[blocks]]
    near = ~solution.exceeds(near_miss(problem.plan))[blocks]
    distant = subsample(blocks[~near], int(step.share * total) + _ALWAYS_DECLIPPED)
    # Spread over the picture, so that an edit anywhere still meets blocks that were searched.
    solution.skipped[blocks[~near]] = True
    solution.skipped[distant] = False
    spare = max(int(step.spare * total) + _ALWAYS_SPARE - len(distant), 0)
    # A block may be drawn twice, and must not be searched twice in place.
    taken = np.zeros(len(problem), np.bool_)
    taken[distant] = taken[subsample(blocks[near], spare)] = True
    return np.flatnonzero(taken)


def _declip_while_it_helps(
    backend: Backend, problem: Problem, solution: Solution, blocks: Ints, step: Pass
) -> None:
    """Declip in growing batches, the nearest blocks first.

    Once a batch brings next to no block nearer, clipping is not why the rest fail, and they are left.
    """
    blocks = _cheapest(solution, blocks, len(blocks))
    start, end = 0, int((solution.costs[blocks] <= _HOPEFUL_COST).sum()) + _FIRST_BATCH
    while start < len(blocks):
        before = solution.costs[last := blocks[start:end][-_FIRST_BATCH:]]
        _declip(backend, problem, solution, np.sort(blocks[start:end]), step.effort)
        if (solution.costs[last] < _NEARER * before).mean() < step.least_yield:
            return
        start, end = end, end + max(end // 2, 2 * _FIRST_BATCH)


def _exhaust(backend: Backend, problem: Problem, solution: Solution, budget: Budget) -> None:
    """Pixels leave few lattice points within the bound, so a long sweep often ends in a proof."""
    if problem.plan.exhaustion_proves:
        blocks = np.flatnonzero(solution.unclipped & (solution.status == UNSOLVED))
        _sweep(backend, problem, solution, blocks[: budget.exhausted_blocks], budget.persistence.sweep)


def _enclose(problem: Problem, solution: Solution, budget: Budget) -> None:
    """Try to refute clipped blocks of pixels. Those with the fewest clipped pixels are tried first."""
    blocks = _maybe_far(problem, solution)
    if not budget.encloses_near_misses:
        blocks = blocks[solution.exceeds(near_miss(problem.plan))[blocks]]
    if not (len(blocks) and budget.enclosed_blocks):
        return
    pixels = problem.take(blocks).observed
    clipped = np.count_nonzero((pixels == 0) | (pixels == 255), axis=(1, 2))
    chosen = np.argsort(clipped, kind="stable")[: budget.enclosed_blocks]
    refuted = refuting_channels(problem.plan, pixels[chosen], budget.branches) >= 0
    solution.status[blocks[chosen[refuted]]] = INCOMPATIBLE


def _persist(backend: Backend, problem: Problem, solution: Solution, budget: Budget, part: float) -> None:
    beside = problem.plan.link == Link.SIDE
    sweep, passes, searches = budget.persistence_beside if beside else budget.persistence
    blocks = _cheapest(
        solution, np.flatnonzero(solution.unclipped), math.ceil(part * 8 * budget.searched_blocks)
    )
    _sweep(backend, problem, solution, blocks, sweep)
    for effort, most in passes:
        blocks = _cheapest(solution, _maybe_far(problem, solution), math.ceil(part * most))
        _declip(backend, problem, solution, blocks, effort)
        solution.skipped[blocks] = False
    if not beside:
        _finish(backend, problem, solution, budget)
    blocks = _cheapest(solution, solution.unsolved(), math.ceil(part * budget.searched_blocks))
    if searches and len(blocks):
        # Most scans never come here, and are spared the frontier's import.
        from gpucompat.search.wide import search_wide

        searched = solution.take(blocks)
        search_wide(backend, problem.take(blocks), searched, budget.iterations)
        solution.put(blocks, searched)


def _finish(backend: Backend, problem: Problem, solution: Solution, budget: Budget) -> None:
    """Give the last few near misses the longest declipping.

    The more of them are left, the less a few more antecedents would change, so the fewer are tried.
    """
    for effort in budget.finishing:
        blocks = _maybe_far(problem, solution)
        blocks = blocks[~solution.exceeds(budget.finished_score)[blocks]]
        blocks = _cheapest(solution, blocks, budget.finished_blocks**2 // max(len(blocks), 1))
        _declip(backend, problem, solution, blocks, effort)
        solution.skipped[blocks] = False


def _is_crowded(plan: Plan) -> bool:
    """Whether the lattice has so many steps of 1 that a sweep needs the longer budget.

    Rounding moves one coefficient in twelve past a step of 1, so each such step multiplies the points to try.
    """
    return plan.proves and _FEW_ONES < int((plan.step == 1).sum(axis=1).max()) < 64


def _maybe_far(problem: Problem, solution: Solution) -> Ints:
    """Unsolved blocks whose antecedent may lie far from the box: clipped, or under a DCT with no bound."""
    blocks = solution.unsolved()
    return blocks if problem.plan.is_inexact else blocks[~solution.unclipped[blocks]]


def _cheapest(solution: Solution, blocks: Ints, most: int) -> Ints:
    return blocks[np.argsort(solution.costs[blocks], kind="stable")[:most]]


def _sweep(backend: Backend, problem: Problem, solution: Solution, blocks: Ints, budget: int) -> None:
    if not len(blocks):
        return
    candidates, status = calls.sweep(backend, problem.take(blocks), budget)
    found = np.flatnonzero(status == COMPATIBLE)
    solution.accept(blocks[found], candidates.take(found))
    if problem.plan.exhaustion_proves:
        exhausted = solution.unclipped[blocks] & (status == INCOMPATIBLE)
        solution.status[blocks[exhausted]] = INCOMPATIBLE


def _descend(backend: Backend, problem: Problem, solution: Solution, blocks: Ints) -> None:
    if len(blocks):
        solution.improve(
            blocks, calls.descend(backend, problem.take(blocks), solution.points.take(blocks), _DESCENT_STEPS)
        )


def _declip(
    backend: Backend, problem: Problem, solution: Solution, blocks: Ints, effort: calls.Declipping
) -> None:
    if len(blocks):
        solution.improve(
            blocks, calls.declip(backend, problem.take(blocks), solution.points.take(blocks), effort)
        )
