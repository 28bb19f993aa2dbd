"""The statistical test for codecs that we do not model: is a block's luma near the lattice?

It finds no antecedents and proves nothing. COMPATIBLE here means within the allowance.
"""

from dataclasses import replace

import numpy as np

from gpucompat.backends.plan import UNIT, Blocks, Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.names import COMPATIBLE, UNSOLVED
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import declip_from_candidates
from gpucompat.search.chain import Peeled, pairs_of
from gpucompat.search.picture import Picture, PictureSolution
from gpucompat.search.solution import Solution

# In grey levels. Rounding 64 samples can move a block by 4, and other decoders add a little to that.
ALLOWANCE = 4.5
# What our own decoder's rounding adds to the cost of a candidate that is run through it.
_OWN_ROUNDING = 64 * UNIT * UNIT // 12


def solve_tolerantly(backend: Backend, picture: Picture, budget: Budget) -> PictureSolution:
    """Measure every block's distance from the luma lattice of each compression. The worst one counts."""
    observed: Blocks = picture.blocks
    costs = np.zeros(len(observed), np.int32)
    unclipped, links = np.ones(len(costs), np.bool_), []
    for first, last in pairs_of(picture.compressions, picture.decoded):
        link, side = Link.LIMITS if observed.shape[1] == 3 else Link.GREY, None
        if last is not None and picture.chroma is not None and observed is picture.blocks:
            link = Link.SIDE
            side = picture.stored_chroma(backend).side(np.arange(len(observed)))
        problem = Problem(Plan(first, last, link, proves=False), observed, side)
        solution = measure_distances(backend, problem, budget)
        links.append(Peeled(problem, solution))
        observed, costs = solution.points, np.maximum(costs, solution.costs)
        if last is None:
            pixels = problem.rows.array()
            unclipped &= (pixels.min(axis=(1, 2)) > 0) & (pixels.max(axis=(1, 2)) < 255)
        else:
            unclipped &= solution.unclipped
    return PictureSolution(_thresholded(replace(solution, costs=costs, unclipped=unclipped)), links)


def measure_distances(backend: Backend, problem: Problem, budget: Budget) -> Solution:
    """Each block's squared distance from the lattice, in UNITs, as its cost.

    For a clipped block that is the lesser of two: the distance from the nearest point, and that from the best
    point that declipping finds.
    """
    solution = _thresholded(Solution.screened(backend, problem))
    blocks = np.flatnonzero((solution.status == UNSOLVED) & ~solution.unclipped)
    part = solution.take(blocks)
    declip_from_candidates(backend, problem.take(blocks), part, budget, 0, ALLOWANCE)
    own = _OWN_ROUNDING if problem.plan.sees_pixels else 0
    part.costs[...] = np.minimum(np.maximum(part.costs - own, 0), solution.costs[blocks])
    solution.put(blocks, part)
    return _thresholded(solution)


def _thresholded(solution: Solution) -> Solution:
    solution.status[...] = np.where(solution.exceeds(ALLOWANCE), UNSOLVED, COMPATIBLE)
    return solution
