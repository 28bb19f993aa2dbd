"""One typed function per kernel of the search.

Shapes are settled here, because compiled kernels trust them. So is the length of a launch: a device that
drives a display ends any launch that takes two seconds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Floats, Ints
from gpucompat.backends.plan import UNIT, Problem
from gpucompat.backends.protocol import Backend, Output, Updated, Workspace, Written
from gpucompat.backends.resident import Rows, checked_numbers, require_rows, shaped

# These mirror kernels/sweep.h and kernels/declip.h.
PAUSED, PROGRESS_WORDS, CHROMA_BUDGETS, ROUNDS_PER_RETURN = 255, 592, 6, 3
# The most that one block does in a launch. A round of declipping costs its draws and its active coefficients.
VISITS_PER_LAUNCH, DRAWS_PER_LAUNCH = 1 << 14, 2304
# All the blocks of a launch together do at most this many times as much.
_FULL_BLOCKS_PER_LAUNCH = 2048
# Their factors fill the 48 KB of shared memory that every device gives a thread block.
MOST_ACTIVE = 96
_WORKSPACE_BYTES = 128 << 20
_NODES_PER_LAUNCH = 16384
# Above every cost, as in kernels/target.h.
OUTSIDE = (1 << 31) - 1


class Screening(NamedTuple):
    """`costs` are squared distances from the box. They and `unclipped` are 0 for compatible blocks."""

    candidates: Rows
    status: Bytes
    costs: Ints
    unclipped: Flags


class Declipping(NamedTuple):
    """How many coefficients move (a multiple of 8), how often to linearise, and the draws each time."""

    active: int
    rounds: int
    draws: int
    seed: int = 0


class Survey(NamedTuple):
    """One row per block."""

    # (n, 8): the entries of the table that its luma coefficients select, summed.
    sums: Rows
    # Of each pixel's luma, the 256ths that lie in clipped channels: their squares, summed.
    clipping: Rows
    # Equal for blocks with equal luma.
    digests: Rows
    # (n, 2): summed over its pixels, luma and the difference between the highest and the lowest channel.
    tones: Rows


def survey(backend: Backend, problem: Problem, margin: int, bin_widths: Floats, ratios: Ints) -> Survey:
    """`ratios` is (256, 64, 8), by magnitude and frequency. Channels clip within `margin` of a limit."""
    count = len(problem)
    result = Survey(
        Rows.empty((count, 8), np.int16),
        Rows.empty((count,), np.int32),
        Rows.empty((count,), np.int32),
        Rows.empty((count, 2), np.int16),
    )
    tables = shaped(1 / (UNIT * bin_widths), np.float32, (64,)), shaped(ratios, np.int16, (256, 64, 8))
    backend.launch("survey", count, problem, margin, *tables, *map(Written, result))
    return result


def screen(backend: Backend, problem: Problem, candidates: Rows | None = None) -> Screening:
    """Check the lattice point nearest to each block, which goes to `candidates`, and apply the bounds."""
    count = len(problem)
    candidates = _new_candidates(problem) if candidates is None else candidates
    result = Screening(
        candidates, np.empty(count, np.uint8), np.empty(count, np.int32), np.empty(count, np.bool_)
    )
    backend.launch("screen", count, problem, _written(candidates, problem), *map(Output, result[1:]))
    return result


def sweep(
    backend: Backend, problem: Problem, budget: int, per_launch: int = VISITS_PER_LAUNCH
) -> tuple[Rows, Bytes]:
    """Visit up to `budget` lattice points per channel. INCOMPATIBLE here means only: no match in the ball."""
    candidates, status = _new_candidates(problem), np.empty(len(problem), np.uint8)
    longest = (budget + 1) * (1 + CHROMA_BUDGETS * (problem.plan.channels - 1))
    most = _FULL_BLOCKS_PER_LAUNCH * VISITS_PER_LAUNCH // min(longest, per_launch)
    for blocks in _parts(len(problem), most):
        progress = Rows.empty((len(blocks), PROGRESS_WORDS), np.int32) if longest > per_launch else None
        resumes = False
        while len(blocks):
            found = np.empty(len(blocks), np.uint8)
            kept = None if progress is None else Written(progress)
            backend.launch(
                "sweep", len(blocks), problem.take(blocks), budget, per_launch, resumes,
                kept, Written(candidates.take(blocks)), Output(found),
            )  # fmt: skip
            status[blocks] = found
            if progress is None:
                break
            paused = np.flatnonzero(found == PAUSED)
            blocks, progress, resumes = blocks[paused], progress.take(paused), True
    return candidates, status


def descend(backend: Backend, problem: Problem, candidates: Rows, steps: int) -> Ints:
    """Replace candidates by the best ones met in so many steps. Gives their costs, 0 for an antecedent."""
    costs = np.empty(len(problem), np.int32)
    written = _written(candidates, problem)
    backend.launch("descend", len(problem), problem, steps, written if steps else candidates, Output(costs))
    return costs


def declip(
    backend: Backend,
    problem: Problem,
    candidates: Rows,
    effort: Declipping,
    per_launch: int = DRAWS_PER_LAUNCH,
) -> Ints:
    """As `descend`, by lattice decoding through the clipping."""
    _written(candidates, problem)
    active = min(effort.active, 64 * problem.plan.channels) // 8 * 8
    if not 0 < active <= MOST_ACTIVE:
        raise ValueError(f"Declipping moves 8 to {MOST_ACTIVE} coefficients, not {effort.active}.")
    workspace = declipping_workspace(problem.plan.channels, active)
    per_round = effort.draws + active
    rounds = ROUNDS_PER_RETURN * max(1, per_launch // (ROUNDS_PER_RETURN * per_round))
    longest = max(min(rounds, effort.rounds), 1) * per_round
    most = min(_FULL_BLOCKS_PER_LAUNCH * DRAWS_PER_LAUNCH // longest, _WORKSPACE_BYTES // workspace.size)
    costs = np.full(len(problem), np.iinfo(np.int32).max, np.int32)
    for blocks in _parts(len(problem), most):
        for first in range(0, effort.rounds, rounds):
            best = costs[blocks]
            backend.launch(
                "declip", len(blocks), workspace, problem.take(blocks), active,
                first, min(first + rounds, effort.rounds), effort.draws, effort.seed,
                Written(candidates.take(blocks)), Updated(best),
            )  # fmt: skip
            costs[blocks] = best
            blocks = blocks[best > 0]
    return costs


def declipping_workspace(channels: int, active: int) -> Workspace:
    """For struct Model in kernels/declip.h: the responses in global memory, and the factors in shared."""
    return Workspace(128 * channels * active, 4 * active * (active + 16))


def expand(
    backend: Backend, problem: Problem, radii: Rows, as_paper: bool, requests: Ints, nodes: Ints, keep: int
) -> Ints:
    """Each node's cheapest moves inside the sphere of its block's squared `radii`, one for each channel.

    `requests` is (n, 2): the node's block, and how many of its cheapest moves to pass over. A row of the
    result has the next `keep` moves in order of cost and then of number, their costs, and the number of all
    moves inside. Move 2k adds one to coefficient k, 2k + 1 subtracts one, and -1 pads at a cost of OUTSIDE.
    """
    channels, count = problem.plan.channels, len(requests)
    require_rows(radii, np.int32, (len(problem), channels))
    requests = shaped(requests, np.int32, (count, 2))
    checked_numbers(requests[:, 0], len(problem))
    nodes = np.ascontiguousarray(nodes.reshape(count, channels, 64), np.int16)
    best = np.empty((count, 2 * keep + 1), np.int32)
    for first in range(0, count, _NODES_PER_LAUNCH):
        part = slice(first, min(first + _NODES_PER_LAUNCH, count))
        backend.launch(
            "expand", part.stop - first, problem, radii, requests[part], nodes[part], as_paper, keep,
            Output(best[part]),
        )  # fmt: skip
    return best


def hash_blocks(backend: Backend, problem: Problem) -> Array:
    """One uint64 each."""
    halves = np.empty((len(problem), 2), np.int32)
    backend.launch("hash_blocks", len(problem), problem, Output(halves))
    return halves.view(np.uint64)[:, 0]


def compare_blocks(backend: Backend, problem: Problem, left: Ints, right: Ints) -> Flags:
    """Which of these pairs of blocks differ."""
    differ, right = np.empty(len(left), np.bool_), shaped(right, np.int32, left.shape)
    backend.launch("compare_blocks", len(left), problem.take(left), problem.take(right), Output(differ))
    return differ


def _parts(count: int, most: int) -> Iterator[Ints]:
    """Block numbers, in as few even parts as hold `most` each."""
    parts = -(-count // max(most, 1))
    for part in range(parts):
        yield np.arange(count * part // parts, count * (part + 1) // parts, dtype=np.int32)


def _new_candidates(problem: Problem) -> Rows:
    return Rows.empty((len(problem), problem.plan.channels, 64), np.int16)


def _written(candidates: Rows, problem: Problem) -> Written:
    return Written(require_rows(candidates, np.int16, (len(problem), problem.plan.channels, 64)))
