"""Solves the luma blocks of a subsampled picture, given an estimate of its chroma.

Where no pixel clips, luma passes through RGB unchanged, whatever the chroma. Where one does, each depends on
the other, so they are improved alternately (block coordinate descent).
"""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends import calls
from gpucompat.backends.layout import SAMPLE_STRIDE, Layout
from gpucompat.backends.plan import Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Planar, Rows
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import declip_from_candidates, near_miss
from gpucompat.search.chain import Peeled
from gpucompat.search.chroma import LEAST_MISFIT, ChromaEstimate, ChromaPlanes
from gpucompat.search.solution import Solution
from gpucompat.search.sparse import solve_with_unknown_steps

# How often luma and chroma alternate where pixels clip, and the moves that each makes in its turn.
_ALTERNATIONS, _CHROMA_PASSES, _LUMA_STEPS = 2, 3, 4
# In grey levels: a block with no higher score is never suspected.
_UNSUSPECTED_SCORE = 1.5


def solve_beside(
    backend: Backend,
    plan: Plan,
    observed: Rows | Planar,
    estimate: ChromaEstimate,
    budget: Budget,
    unknown: Flags | None,
    whole: bool,
) -> Peeled:
    """Solve every `observed` block's luma, and refine the chroma `estimate` in place.

    Unless the `whole` estimate is needed, chroma is refined only where luma fails or a sampled MCU misfits,
    and near misses get no second search. `unknown` marks the steps that stand for any of their multiples.
    """
    planes, layout = estimate.planes, estimate.planes.layout
    side = planes.side(np.arange(len(observed), dtype=np.int32))
    problem = Problem(plan, observed, side)
    solution = Solution.screened(backend, problem)
    luma = solution.points

    def solve_again(blocks: Ints, budget: Budget) -> None:
        part = problem.take(blocks)
        solution.put(
            blocks, solve_with_unknown_steps(backend, part, budget, unknown, len(problem), luma.take(blocks))
        )

    again = (solution.status != COMPATIBLE) | (unknown is not None and unknown[0].any())
    wanted = layout.mcus_holding((solution.status == UNSOLVED) & ~solution.unclipped)
    blocks = layout.blocks_touched_by(_refine_by_turns(backend, problem, estimate, luma, wanted | whole))
    planes.side(blocks, into=side.take(blocks))
    again[blocks] = True
    solve_again(np.flatnonzero(again), replace(budget, declipping=budget.declipping[:1], enclosed_blocks=0))

    unsettled = (solution.status == UNSOLVED) & ~solution.unclipped
    edited = np.zeros_like(unsettled) if plan.sees_pixels else _in_edits(layout, solution, budget)
    if not whole:
        unsettled &= solution.exceeds(_UNSUSPECTED_SCORE) | solution.skipped
    mcus = np.flatnonzero(layout.mcus_holding(unsettled & ~edited))
    blocks = layout.blocks_touched_by(estimate.refine(luma, mcus, _CHROMA_PASSES))
    planes.side(blocks, into=side.take(blocks))
    blocks = blocks[solution.status[blocks] != INCOMPATIBLE]
    fits = calls.descend(backend, problem.take(blocks), luma.take(blocks), 0) == 0
    lost = ~fits & (solution.status[blocks] == COMPATIBLE)
    solution.accept(blocks[fits])
    unsettled[blocks] = ~fits & (unsettled[blocks] | lost | whole)
    solve_again(np.flatnonzero(unsettled & ~edited), budget)
    return Peeled(problem, solution)


def _refine_by_turns(
    backend: Backend, problem: Problem, estimate: ChromaEstimate, luma: Rows, wanted: Flags
) -> Ints:
    """Refines the `wanted` MCUs, a sample, and those around a misfit. Gives the MCUs that changed."""
    layout = estimate.planes.layout
    wanted = wanted | layout.sampled_mcus
    changed = [estimate.refine(luma, np.flatnonzero(wanted), _CHROMA_PASSES - 1)]
    around = layout.mcus_around(~estimate.clipped & (estimate.score > LEAST_MISFIT), 2 * SAMPLE_STRIDE)
    changed.append(estimate.refine(luma, np.flatnonzero(around & ~wanted), _CHROMA_PASSES - 1))
    guesses = []
    for _ in range(_ALTERNATIONS):
        misfits = estimate.clipped_misfits
        if not misfits.any():
            break
        blocks = np.flatnonzero(layout.per_block(misfits))
        own = luma.take(blocks)
        guesses.append((own, own.copy()))
        part = Problem(problem.plan, problem.rows.take(blocks), estimate.planes.side(blocks))
        calls.descend(backend, part, own, _LUMA_STEPS)
        changed.append(estimate.refine(luma, np.flatnonzero(misfits), _CHROMA_PASSES))
    # The caller's statuses belong to the luma that it gave. A copy of it all would cost more.
    for own, guess in reversed(guesses):
        own.assign(guess)
    return np.concatenate(changed)


def _in_edits(layout: Layout, solution: Solution, budget: Budget) -> Flags:
    """Blocks that lie beside a proof and far from any antecedent: more search would be wasted on them."""
    refuted = layout.mcus_holding(solution.status == INCOMPATIBLE)
    found = np.zeros(len(solution.status), np.bool_)
    found[layout.blocks_touched_by(np.flatnonzero(refuted))] = True
    return found & solution.exceeds(budget.hopeless_beside_proof)


def excuse_wrong_chroma(backend: Backend, peeled: Peeled, budget: Budget) -> None:
    """Lower the scores of clipped blocks of pixels to what their luma alone allows.

    Beside an edit, or under an unknown upsampler, the chroma estimate is wrong for untouched blocks too. So
    they are searched again with no chroma, and with every clipped pixel free to overshoot.
    """
    solution = peeled.solution
    enough = near_miss(peeled.problem.plan)
    blocks = np.flatnonzero((solution.status == UNSOLVED) & solution.exceeds(enough) & ~solution.unclipped)
    plan = replace(peeled.problem.plan, link=Link.LIMITS, proves=False)
    relaxed = solution.take(blocks)
    relaxed = replace(relaxed, points=relaxed.points.copy())
    declip_from_candidates(
        backend, Problem(plan, peeled.problem.rows.take(blocks)), relaxed, budget, 0, enough
    )
    solution.costs[blocks] = np.minimum(solution.costs[blocks], relaxed.costs)


def follow_first_chroma(backend: Backend, chain: list[Peeled], planes: ChromaPlanes) -> None:
    """Check the antecedents of a chain with the chroma that the first compression leads to.

    Each link was solved beside its own estimate. A block that fails with the true succession becomes
    unsolved.
    """
    for inner, outer in zip(chain[::-1], chain[-2::-1], strict=False):
        planes = planes.recompressed(inner.solution.points, outer.problem.plan.first)
        assert outer.problem.side_rows is not None
        planes.side(np.arange(len(outer.problem)), into=outer.problem.side_rows)
        fails = calls.descend(backend, outer.problem, outer.solution.points, 0) > 0
        outer.solution.status[fails & (outer.solution.status == COMPATIBLE)] = UNSOLVED
