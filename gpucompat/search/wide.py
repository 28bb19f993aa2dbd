"""The best-first search over a block's coefficients, in the paper's form and in a wider one.

A node is a candidate, and its neighbours differ by one step in one coefficient. The host keeps each block's
frontier and pops its cheapest nodes. The back end runs their neighbours through the exact pipeline, and
leaves out those beyond a sphere that must hold every antecedent.
"""

from functools import partial

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends import calls
from gpucompat.backends.bounds import nearest_point, radii_squared, shows_no_clipping
from gpucompat.backends.native import has_extension
from gpucompat.backends.plan import UNIT, Link, Plan, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.backends.target import Target, load_target
from gpucompat.jpeg import colour
from gpucompat.names import COMPATIBLE, INCOMPATIBLE
from gpucompat.search import compiled_frontier
from gpucompat.search.frontier import Expansion, Outcome, best_first
from gpucompat.search.solution import Solution

_NO_SPHERE = 1 << 30
# The nodes that the wide search pops per block and round, and the neighbours that it keeps of each.
_POPS, _KEEP = 8, 16
# The paper's bound on the rounding of one stage: 64 errors of a half.
_ROUNDING_RADIUS = 4.0


def search_wide(backend: Backend, problem: Problem, solution: Solution, iterations: int) -> None:
    """Search on from the solution's points for `iterations` pops a block, and update it in place.

    Unlike the paper's, it costs a node by its squared distance from the observed box, uses the proved bound
    as the sphere, and pops several nodes a round.
    """
    plan = problem.plan
    target = load_target(plan, problem.observed, problem.side)
    bounded = solution.unclipped & (plan.radius > 0)
    radii = np.where(bounded[:, None], radii_squared(target), _NO_SPHERE)
    outcome = _best_first(backend, problem, solution, radii, False, iterations)
    found = np.flatnonzero(outcome.status == COMPATIBLE)
    clipped = np.flatnonzero(~bounded & (outcome.costs < solution.costs))
    solution.points.take(clipped).assign(Rows.of(outcome.nodes[clipped], np.int16))
    solution.improve(clipped, outcome.costs[clipped])
    solution.accept(found, Rows.of(outcome.nodes[found], np.int16))
    # Observed colours also depend on constants that are only estimated. The sweep's proof does not.
    if _exhaustion_proves(plan) and not (plan.sees_pixels and plan.link == Link.JOINT):
        solution.status[bounded & (outcome.status == INCOMPATIBLE)] = INCOMPATIBLE


def search_as_paper(backend: Backend, problem: Problem, solution: Solution, iterations: int) -> None:
    """Algorithms 1 and 2: L1 cost, one pop at a time, and no sphere for blocks that look clipped.

    An emptied queue refutes a block only where the sphere holds the one that we can prove.
    """
    plan = problem.plan
    target = load_target(plan, problem.observed, problem.side)
    solution.points.assign(Rows.of(nearest_point(target), np.int16))
    unclipped = shows_no_clipping(target) if plan.sees_pixels else solution.unclipped
    proved = np.sqrt(radii_squared(target)) + np.linalg.norm(plan.half_width, axis=1)
    radii = np.maximum(UNIT * _paper_radius(plan), proved) ** 2
    radii = np.where(unclipped[:, None], np.minimum(np.ceil(radii), _NO_SPHERE), _NO_SPHERE)
    outcome = _best_first(backend, problem, solution, radii, True, iterations)
    found = np.flatnonzero(outcome.status == COMPATIBLE)
    solution.accept(found, Rows.of(outcome.nodes[found], np.int16))
    if plan.sees_pixels and plan.link == Link.JOINT:
        unclipped = unclipped & ~_tell_constants_apart(target)
    if _exhaustion_proves(plan):
        solution.status[unclipped & (outcome.status == INCOMPATIBLE)] = INCOMPATIBLE


def _tell_constants_apart(target: Target) -> Flags:
    """Blocks with a colour that libjpeg 9 decodes differently: the constants are only estimated."""
    older, newer = (colour.ycc_to_rgb(target.seen, variant, axis=1) for variant in colour.WEIGHTS)
    return np.logical_or.reduce(older != newer, axis=(1, 2))


def _exhaustion_proves(plan: Plan) -> bool:
    """Beside estimated chroma, the true antecedent may fail too."""
    return plan.exhaustion_proves and plan.link != Link.SIDE


def _paper_radius(plan: Plan) -> Ints:
    """Per channel: the decompression, the colour conversion, and half the last table's norm."""
    roundings = 1 if plan.link == Link.GREY else 2
    return roundings * _ROUNDING_RADIUS + np.linalg.norm(plan.last_step / 2, axis=1)


def _best_first(
    backend: Backend, problem: Problem, solution: Solution, radii: Ints, as_paper: bool, iterations: int
) -> Outcome:
    """From the solution's candidates. The NumPy back end keeps to the NumPy frontier."""
    shape = solution.points.shape
    starts = solution.candidates.reshape(shape[0], 64 * shape[1])
    pops, keep = (1, 2 * starts.shape[1]) if as_paper else (_POPS, _KEEP)
    # With its blocks on both sides, a round sends no list of rows, and a small one on the CPU fetches none.
    problem = Problem(problem.plan, problem.observed, problem.side)
    expand = partial(calls.expand, backend, problem, Rows.of(radii, np.int32), as_paper)

    def for_numpy(blocks: Ints, nodes: Ints, keep: int) -> Expansion:
        best = expand(np.column_stack([blocks, np.zeros_like(blocks)]), nodes, keep)
        return Expansion(best[:, :keep], best[:, keep:-1].astype(np.int64), best[:, -1])

    if backend.name != "numpy" and has_extension():
        outcome = compiled_frontier.best_first(starts, expand, max_iter=iterations, pops=pops, keep=keep)
    else:
        outcome = best_first(starts, for_numpy, max_iter=iterations, pops=pops, keep=keep)
    return outcome._replace(nodes=outcome.nodes.reshape(shape))
