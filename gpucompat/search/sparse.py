"""Solving under a quantisation table of which some steps could not be estimated."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.backends.plan import Problem
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.backends.row_calls import scale_rows
from gpucompat.names import COMPATIBLE
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import solve
from gpucompat.search.solution import Solution

# Coarse enough that rounding noise never moves a coefficient off zero.
_COARSE_STEP = 32


def solve_with_unknown_steps(
    backend: Backend,
    problem: Problem,
    budget: Budget,
    unknown: Flags | None,
    total: int = 0,
    points: Rows | None = None,
) -> Solution:
    """`unknown` marks, (channels, 64), steps that stand for any of their multiples: mostly 1.

    A step is unknown because its coefficient is nearly always zero, so a coarse multiple is tried first.
    Left at 1, each such step would double the lattice points to try.
    """
    plan = problem.plan
    if (
        unknown is None
        or not unknown[: plan.channels].any()
        or plan.first.idct in ("ifast", "float", "exact")
    ):
        return solve(backend, problem, budget, total, points)
    tables = plan.first.tables
    multiples = np.where(unknown.reshape(tables.shape), -(-_COARSE_STEP // tables), 1)
    coarse = replace(plan, first=replace(plan.first, tables=tables * multiples), proves=False)
    solution = solve(backend, replace(problem, plan=coarse), budget, total, points)
    scale_rows(backend, solution.points, multiples[: plan.channels].reshape(-1, 64))
    rest = np.flatnonzero(solution.status != COMPATIBLE)
    # Under so many steps of 1, the long searches would seldom end well.
    brief = replace(budget, crowded_sweep=budget.sweep, declipping=budget.declipping[:1])
    solution.put(
        rest, solve(backend, problem.take(rest), brief, max(total, len(problem)), solution.points.take(rest))
    )
    return solution
