"""Solves a chain of compressions by peeling them off, last first.

Each link of the chain is a Problem whose observation is the antecedent found for the link after it. That
antecedent need not be the only one, so failing on it proves nothing by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends import calls
from gpucompat.backends.bounds import radii_squared, shows_no_clipping
from gpucompat.backends.plan import UNIT, Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.backends.target import coefficient_box, excess, load_target, recompress
from gpucompat.jpeg.compression import Compression
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, UNSOLVED
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import declip_from_candidates, persist, solve
from gpucompat.search.solution import Solution

_RECONCILING_ROUNDS = 3
# A block further than this from the inner lattice is not one whose outer antecedent was merely the wrong one.
_WORTH_RECONCILING = 6.0
_ALWAYS_RECONCILED = 192
_OTHER_MULTIPLES = 2
_BLOCKS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Peeled:
    """One link of a chain: a compression's blocks to solve, and what the search made of them."""

    problem: Problem
    solution: Solution


def pairs_of(
    compressions: Sequence[Compression], decoded: bool
) -> list[tuple[Compression, Compression | None]]:
    """Each compression to solve for, with the one that followed it (None for pixels), last first."""
    followers = [*compressions[1:], None] if decoded else compressions[1:]
    return list(zip(compressions, followers, strict=False))[::-1]


def peel_blocks(
    backend: Backend, observed: Ints, compressions: Sequence[Compression], decoded: bool, budget: Budget
) -> list[Peeled]:
    """For (n, channels, 64) blocks with no subsampling."""
    link = Link.JOINT if observed.shape[1] == 3 else Link.GREY
    chain: list[Peeled] = []
    for first, last in pairs_of(compressions, decoded):
        problem = Problem(Plan(first, last, link), chain[-1].solution.points if chain else observed)
        chain.append(Peeled(problem, solve(backend, problem, budget)))
    return chain


def conclude(backend: Backend, chain: list[Peeled], budget: Budget) -> Solution:
    """One solution for the whole chain, whose candidates are the first compression's coefficients.

    A block is compatible if every link is. It is refuted if the outermost link is, or in case F by
    `joint_bound`. Its cost is that of its worst link.
    """
    outer, inner = chain[0].solution, chain[-1].solution
    if len(chain) == 1:
        return inner
    refuted = outer.status == INCOMPATIBLE
    if len(chain) == 2 and chain[0].problem.plan.sees_pixels:
        suspects = np.flatnonzero(inner.status == INCOMPATIBLE)
        for first in range(0, len(suspects), _BLOCKS_AT_ONCE):
            part = suspects[first : first + _BLOCKS_AT_ONCE]
            refuted[part] |= _fails_for_every_antecedent(*(peeled.problem.take(part) for peeled in chain))
    peeled_exactly = np.all([peeled.solution.status == COMPATIBLE for peeled in chain[:-1]], axis=0)
    result = Solution(
        inner.points,
        np.where(refuted, INCOMPATIBLE, UNSOLVED).astype(np.uint8),
        np.max([peeled.solution.costs for peeled in chain], axis=0),
        inner.unclipped & peeled_exactly,
        np.any([peeled.solution.skipped for peeled in chain], axis=0),
    )
    result.status[peeled_exactly & (inner.status == COMPATIBLE)] = COMPATIBLE
    if not budget.as_paper:
        blocks = result.unsolved()
        blocks = blocks[~result.exceeds(_WORTH_RECONCILING)[blocks]]
        # The farthest first: a near miss speaks for the history as it is.
        most = int(2 * budget.declipping[-1].share * len(result.status)) + _ALWAYS_RECONCILED
        blocks = np.sort(blocks[np.argsort(-result.costs[blocks], kind="stable")[:most]])
        _reconcile(backend, [peeled.problem for peeled in chain], result, blocks, budget)
    return result


def solve_chain(
    backend: Backend, observed: Ints, compressions: Sequence[Compression], decoded: bool, budget: Budget
) -> Solution:
    """`peel_blocks` and `conclude`, with the long budgets for whatever stays unsolved."""
    chain = peel_blocks(backend, observed, compressions, decoded, budget)
    inner = chain[-1]
    persist(backend, inner.problem, inner.solution, inner.solution.unsolved(), budget)
    return conclude(backend, chain, budget)


def _reconcile(
    backend: Backend, links: list[Problem], result: Solution, blocks: Ints, budget: Budget
) -> None:
    """Seek antecedents for blocks whose outer link may merely have found the wrong one of several.

    It alternates two steps: run the innermost candidate forward through the chain, and peel the chain again
    starting from what that predicts.
    """
    innermost = result.points.take(blocks).array()
    for remaining in reversed(range(_RECONCILING_ROUNDS + 1)):
        problems = [link.take(blocks) for link in links]
        predicted = [innermost]
        for problem in problems[:0:-1]:
            predicted.insert(0, _recompressed(problem, predicted[0]))
        found = calls.descend(backend, problems[0], Rows.of(predicted[0], np.int16), 0) == 0
        result.accept(blocks[found], Rows.of(innermost[found], np.int16))
        if not remaining or found.all():
            return
        blocks, left = blocks[~found], np.flatnonzero(~found)
        observed = problems[0].rows.take(left)
        for problem, starts in zip(problems, predicted, strict=True):
            problem = Problem(problem.plan, observed, problem.take(left).side_rows)
            part = replace(result.take(blocks), points=Rows.of(starts[left], np.int16), unclipped=found[left])
            declip_from_candidates(backend, problem, part, budget, seed=remaining)
            observed = part.points
        innermost = observed.array()


def _recompressed(problem: Problem, candidates: Ints) -> Ints:
    output = np.empty_like(candidates)
    for first in range(0, len(problem), _BLOCKS_AT_ONCE):
        part = np.arange(first, min(first + _BLOCKS_AT_ONCE, len(problem)))
        some = problem.take(part)
        output[part] = recompress(load_target(some.plan, some.observed, some.side), candidates[part])
    return output


def _fails_for_every_antecedent(outer: Problem, inner: Problem) -> Flags:
    if outer.plan.radius < 0 or inner.plan.radius < 0:
        return np.zeros(len(outer), np.bool_)
    least, allowed = joint_bound(outer, inner)
    return shows_no_clipping(load_target(outer.plan, outer.observed, outer.side)) & (least > allowed).any(
        axis=1
    )


def joint_bound(outer: Problem, inner: Problem) -> tuple[Ints, Ints]:
    """The bound for case F, over every second-stage block that could have decoded to these pixels.

    Such a block lies within one rounding radius of the pixels, and within another of the first lattice, so
    the sum of its two squared distances is bounded too. The least sum is found coefficient by coefficient.
    Gives that sum and its limit, each (n, channels) in squared UNITs.
    """
    pixels = load_target(outer.plan, outer.observed, outer.side)
    stored = load_target(inner.plan, inner.observed, inner.side)
    pitch = outer.plan.pitch
    nearest = np.rint(pixels.centre / pitch).astype(np.int32)
    least = np.broadcast_to(excess(pitch * (2 * _OTHER_MULTIPLES + 1) // 2, pixels.half) ** 2, nearest.shape)
    for offset in range(-_OTHER_MULTIPLES, _OTHER_MULTIPLES + 1):
        centre, half = coefficient_box(nearest + offset, inner.plan.last_step, inner.plan.half_width)
        to_lattice = excess(
            centre - np.rint(centre / inner.plan.pitch).astype(np.int32) * inner.plan.pitch, half
        )
        least = np.minimum(
            least, excess(pixels.centre - (nearest + offset) * pitch, pixels.half) ** 2 + to_lattice**2
        )
    # Another second-stage block may have a little more contrast than the one found.
    return least.sum(axis=-1), radii_squared(pixels) + radii_squared(stored) + UNIT
