"""One typed function per kernel. Shapes are settled here, because compiled kernels trust them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpucompat.arrays import Array, Bytes, Flags, Floats, Ints
from gpucompat.backends.layout import Layout, Source
from gpucompat.backends.plan import UNIT, Link, Plan, Problem
from gpucompat.backends.protocol import Backend, Output, Scratch, Updated, Workspace

# Bounds the table of move costs at 48 MB.
_NODES_PER_LAUNCH = 32768


class Screening(NamedTuple):
    """`costs` are squared distances from the box. They and `unclipped` are 0 for compatible blocks."""

    candidates: Ints
    status: Bytes
    costs: Ints
    unclipped: Flags


class Declipping(NamedTuple):
    """How many coefficients move (a multiple of 8), how often to linearise, and the draws each time."""

    active: int
    rounds: int
    draws: int
    seed: int = 0


class Refinement(NamedTuple):
    """`pulls` are fractions of a step that carry over to the next pass. `costs` are before the changes."""

    pulls: Floats
    changes: Ints
    costs: Ints
    moved: Flags


class Survey(NamedTuple):
    """One entry per block."""

    # (n, 4): the entries of the table that its luma coefficients select, summed.
    sums: Ints
    # Of each pixel's luma, the 256ths that lie in clipped channels: their squares, summed.
    clipping: Ints
    # Equal for blocks with equal luma.
    digests: Ints


def survey(backend: Backend, problem: Problem, margin: int, bin_widths: Floats, ratios: Ints) -> Survey:
    """`ratios` is (64, 256, 4), by frequency and bin of magnitude. Channels clip within `margin` of a limit."""
    count = len(problem)
    result = Survey(np.empty((count, 4), np.int16), np.empty(count, np.int32), np.empty(count, np.int32))
    tables = _shaped(1 / (UNIT * bin_widths), np.float32, (64,)), _shaped(ratios, np.int16, (64, 256, 4))
    backend.launch("survey", count, *_inputs(problem), margin, *tables, *map(Output, result))
    return result


def screen(backend: Backend, problem: Problem) -> Screening:
    """Check the lattice point nearest to each block, and apply the bounds."""
    count = len(problem)
    result = Screening(
        _new_candidates(problem),
        np.empty(count, np.uint8),
        np.empty(count, np.int32),
        np.empty(count, np.bool_),
    )
    backend.launch("screen", count, *_inputs(problem), *map(Output, result))
    return result


def sweep(backend: Backend, problem: Problem, budget: int) -> tuple[Ints, Bytes]:
    """Visit up to `budget` lattice points per channel. INCOMPATIBLE here means only: no match in the ball."""
    candidates, status = _new_candidates(problem), np.empty(len(problem), np.uint8)
    backend.launch("sweep", len(problem), *_inputs(problem), budget, Output(candidates), Output(status))
    return candidates, status


def descend(backend: Backend, problem: Problem, starts: Ints, steps: int) -> tuple[Ints, Ints]:
    """The best candidates met and their costs, 0 for an antecedent. With no steps, it only evaluates."""
    candidates, costs = _own_candidates(problem, starts), np.empty(len(problem), np.int32)
    backend.launch("descend", len(problem), *_inputs(problem), steps, Updated(candidates), Output(costs))
    return candidates, costs


def declip(backend: Backend, problem: Problem, starts: Ints, effort: Declipping) -> tuple[Ints, Ints]:
    """As `descend`, by lattice decoding through the clipping."""
    candidates, costs = _own_candidates(problem, starts), np.empty(len(problem), np.int32)
    active = min(effort.active, 64 * problem.plan.channels) // 8 * 8
    # Mirrors struct Workspace in kernels/declip.h.
    workspace = Workspace(4 * active * (2 * active + 4) + 2 * 192 * (active + 1))
    effort = effort._replace(active=active)
    backend.launch(
        "declip", len(problem), workspace, *_inputs(problem), *effort, Updated(candidates), Output(costs)
    )
    return candidates, costs


def expand(
    backend: Backend, problem: Problem, radii: Ints, as_paper: bool, blocks: Ints, nodes: Ints, keep: int
) -> tuple[Ints, Ints, Ints]:
    """Each node's `keep` best moves, their costs, and how many moves stay within `radii`.

    `radii` is (len(problem), channels), squared. Node i is a candidate of block `blocks[i]`.
    """
    channels, count = problem.plan.channels, len(blocks)
    blocks = _indices(blocks, len(problem))
    nodes = _shaped(nodes.reshape(count, channels, 64), np.int16, (count, channels, 64))
    radii = _shaped(radii, np.int32, (len(problem), channels))
    moves, costs = np.empty((2, count, keep), np.int32)
    inside = np.empty(count, np.int32)
    for first in range(0, count, _NODES_PER_LAUNCH):
        part = slice(first, first + _NODES_PER_LAUNCH)
        table = Scratch((len(blocks[part]), 128 * channels))
        backend.launch(
            "cost_moves", len(blocks[part]) * 8 * channels, *_inputs(problem),
            blocks[part], nodes[part], radii, int(as_paper), table,
        )  # fmt: skip
        outputs = (Output(array[part]) for array in (moves, costs, inside))
        backend.launch("keep_best", len(blocks[part]), table, 128 * channels, keep, *outputs)
    return moves, costs, inside


def decode_chroma(backend: Backend, plan: Plan, coefficients: Ints) -> Bytes:
    """(units, 2, 64) coefficients to as many samples. `plan` has three channels."""
    samples = np.empty((len(coefficients), 2, 64), np.uint8)
    coefficients = _shaped(coefficients, np.int16, samples.shape)
    backend.launch("decode_chroma", len(samples), plan, coefficients, Output(samples))
    return samples


def upsample(backend: Backend, layout: Layout, planes: Bytes, blocks: Ints) -> Ints:
    """The (len(blocks), 2, 64) chroma under these luma blocks."""
    side = np.empty((len(blocks), 2, 64), np.int16)
    planes = _shaped(planes, np.uint8, layout.plane_shape)
    blocks = _indices(blocks, layout.blocks[0] * layout.blocks[1])
    backend.launch("upsample", len(blocks), layout, planes, blocks, Output(side))
    return side


def shrink(
    backend: Backend, plan: Plan, factors: tuple[int, int], blocks: Ints | None, side: Ints | None
) -> tuple[Ints, Flags]:
    """Downsampled chroma, (units, 2, 64), of luma blocks listed unit by unit, and which units clip.

    Give RGB `blocks` alone, full-resolution chroma `side` alone, or luma coefficients with their `side`.
    """
    source = Source.RGB_PIXELS if side is None else Source.FULL_CHROMA if blocks is None else Source.REREAD
    count = max(len(given) for given in (blocks, side) if given is not None)
    if blocks is not None:
        blocks = _shaped(blocks, np.int16, (count, 3 if side is None else 1, 64))
    if side is not None:
        side = _shaped(side, np.int16, (count, 2, 64))
    samples = np.empty((count // (factors[0] * factors[1]), 2, 64), np.int16)
    clipped = np.empty(len(samples), np.bool_)
    outputs = Output(samples), Output(clipped)
    backend.launch("shrink", len(samples), plan, int(source), *factors, blocks, side, *outputs)
    return samples, clipped


def refine_chroma(
    backend: Backend, plan: Plan, reach: Floats, observed: Ints, samples: Ints, pulls: Floats | None
) -> Refinement:
    """How (units, 2, 64) coefficients should change, given the samples that they lead to."""
    shape = (len(observed), 2, 64)
    pulls = np.zeros(shape, np.float32) if pulls is None else _shaped(pulls, np.float32, shape).copy()
    result = Refinement(
        pulls, np.empty(shape, np.int16), np.empty(shape[0], np.int32), np.empty(shape[0], np.bool_)
    )
    inputs = _shaped(reach, np.float32, (2, 64)), *(_shaped(a, np.int16, shape) for a in (observed, samples))
    backend.launch("refine_chroma", shape[0], plan, *inputs, Updated(pulls), *map(Output, result[1:]))
    return result


def _inputs(problem: Problem) -> tuple[Plan, Array, Array | None]:
    plan, count = problem.plan, len(problem)
    observed = _shaped(problem.observed, np.int16, (count, plan.observed_channels, 64))
    return plan, observed, _shaped(problem.side, np.int16, (count, 2, 64)) if plan.link == Link.SIDE else None


def _new_candidates(problem: Problem) -> Ints:
    return np.empty((len(problem), problem.plan.channels, 64), np.int16)


def _own_candidates(problem: Problem, starts: Ints) -> Ints:
    return _shaped(starts, np.int16, (len(problem), problem.plan.channels, 64)).copy()


def _shaped(array: Array | None, dtype: DTypeLike, shape: tuple[int, ...]) -> Array:
    if array is None or array.shape != shape:
        raise ValueError(f"A kernel needs the shape {shape}, not {getattr(array, 'shape', None)}.")
    return np.ascontiguousarray(array, dtype)


def _indices(numbers: Ints, limit: int) -> Ints:
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < limit:
        raise ValueError(f"Block numbers must lie below {limit}.")
    return np.ascontiguousarray(numbers, np.int32)
