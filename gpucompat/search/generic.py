"""The paper's search for any pipeline, users' stages included, in NumPy."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg.blocks import as_integer_blocks
from gpucompat.jpeg.pipeline import Ball, Pipeline
from gpucompat.names import COMPATIBLE
from gpucompat.search.frontier import Expansion, best_first, cheapest, moved

# Neighbours sent through the pipeline in one call, which bounds the memory that its stages use.
_NEIGHBOURS_AT_ONCE = 4096
# Keeps a node on the very surface of the ball inside it, whatever float64 makes of the sums.
_SURFACE = 1 + 1e-9


class Antecedents(NamedTuple):
    """A Status per block, and the blocks found: an antecedent if compatible, otherwise the nearest miss."""

    status: Ints
    antecedents: Ints


def solve_pipeline(blocks: Ints, pipeline: Pipeline, max_iter: int = 100) -> Antecedents:
    """Search for inputs that `pipeline` maps to (n, channels, 8, 8) `blocks`, with `max_iter` pops each.

    A block is incompatible only if the stages enclose its antecedents in a ball, and that was exhausted.
    """
    observed = as_integer_blocks(blocks)
    if observed.ndim != 4:
        raise UsageError(f"Blocks must have the shape (n, channels, 8, 8), not {observed.shape}.")
    problem = _Problem(pipeline, observed)
    nodes = problem.starts()
    costs = problem.costs(np.arange(len(nodes)), nodes)
    missed = np.flatnonzero(costs)
    outcome = best_first(
        nodes[missed],
        lambda blocks, nodes, keep: problem.expand(missed[blocks], nodes, keep),
        max_iter=max_iter,
        start_costs=costs[missed],
    )
    status = np.full(len(nodes), COMPATIBLE, np.uint8)
    status[missed], nodes[missed] = outcome.status, outcome.nodes
    return Antecedents(status, nodes.reshape(problem.ball.centre.shape))


class _Problem:
    """The observed blocks and their balls. A node is an input block, flattened."""

    def __init__(self, pipeline: Pipeline, observed: Ints) -> None:
        self.pipeline, self.observed = pipeline, observed
        self.ball = pipeline.enclose(Ball(observed.astype(np.float64), np.zeros(observed.shape[:2])))
        if not np.isfinite(self.ball.centre).all() or not (self.ball.radius >= 0).all():
            raise UsageError("A stage's `backward` or `enclose` gave a value that is not a usable number.")
        self.shape = self.ball.centre.shape[1:]
        self.size = int(np.prod(self.shape))
        self.low, self.high = pipeline.limits or (-(1 << 30), 1 << 30)

    def starts(self) -> Ints:
        """The valid inputs nearest to the centres: every other in a ball is reached by steps inside it."""
        nearest = np.clip(np.rint(self.ball.centre), self.low, self.high)
        return nearest.astype(np.int32).reshape(-1, self.size)

    def costs(self, blocks: Ints, nodes: Ints) -> Ints:
        """The L1 distance from each node's output to its block."""
        costs = np.empty(len(nodes), np.int64)
        for first in range(0, len(nodes), _NEIGHBOURS_AT_ONCE):
            part = slice(first, first + _NEIGHBOURS_AT_ONCE)
            wanted = self.observed[blocks[part]]
            # A copy, since a user's stage may write into its argument.
            output = self.pipeline.forward(nodes[part].reshape(-1, *self.shape).copy())
            if output.shape != wanted.shape or output.dtype.kind not in "iu":
                raise UsageError(
                    f"The pipeline must give integers of shape {wanted.shape}, "
                    f"not {output.dtype} of shape {output.shape}."
                )
            costs[part] = np.abs(output - wanted).sum(axis=(1, 2, 3))
        return costs

    def expand(self, blocks: Ints, nodes: Ints, keep: int) -> Expansion:
        inside = self._inside(blocks, nodes)
        costs = np.zeros(inside.shape, np.int64)
        parents, moves = np.nonzero(inside)
        for first in range(0, len(moves), _NEIGHBOURS_AT_ONCE):
            parent, move = (each[first : first + _NEIGHBOURS_AT_ONCE] for each in (parents, moves))
            costs[parent, move] = self.costs(blocks[parent], moved(nodes[parent], move))
        return cheapest(costs, inside, keep)

    def _inside(self, blocks: Ints, nodes: Ints) -> Flags:
        """(n, 2 * size): the moves that stay within the ball and the limits."""
        steps = np.array([1, -1])
        scale = np.broadcast_to(self.ball.scale, self.shape).astype(np.float64)
        values = nodes.reshape(-1, *self.shape)
        gaps = (values - self.ball.centre[blocks]) * scale
        spare = (self.ball.radius[blocks] * _SURFACE) ** 2 - (gaps**2).sum(axis=(2, 3))
        growth = (gaps[..., None] + scale[..., None] * steps) ** 2 - gaps[..., None] ** 2
        after = values[..., None] + steps
        inside = (growth <= spare[..., None, None, None]) & (after >= self.low) & (after <= self.high)
        return inside.reshape(len(nodes), -1) & (spare >= 0).all(axis=1, keepdims=True)
