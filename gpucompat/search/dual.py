"""The dual direction: blocks of samples that an encoder turns into given coefficients.

Such samples are the integer points of a rotated box, one quantisation step wide, inside the cube 0..255.
At quality 100 the box has volume 1, so a box that was not put around such a point often holds none.
"""

from functools import cache

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg import rounding
from gpucompat.jpeg.blocks import as_integer_blocks
from gpucompat.jpeg.dct import LEVEL_SHIFT, encode, forward_divisors, forward_gains, ideal_dct
from gpucompat.jpeg.tables import require_steps
from gpucompat.names import COMPATIBLE, INCOMPATIBLE, Dct
from gpucompat.search.frontier import NO_COST, Expansion, best_first, moved
from gpucompat.search.generic import Antecedents

DEFAULT_MAX_ITER = 5000

_POPS = 8
# Of a node's 128 moves, only those down the steepest slopes are evaluated.
_MOVES_TRIED = 12
# One wrong sample shifts a coefficient by about 1/8, so the cost starts that far inside the box.
_INSET = 0.125
# The weight of a pull to the centre, which ranks nodes that the box alone cannot tell apart.
_PULL = 0.005
# The real encoder is run on nodes this close to the box: four standard deviations of islow's error.
_NEAR_THE_BOX = 0.1
_COST_UNIT = 1 << 16
_PROJECTIONS = 40
_BLOCKS_AT_ONCE = 1024


def find_pixels(
    coefficients: Ints, table: Ints, dct: Dct = "islow", max_iter: int = DEFAULT_MAX_ITER
) -> Antecedents:
    """Search for samples that encode to (..., 8, 8) `coefficients` under one (8, 8) `table`.

    A block is incompatible only if it is proved that no samples in 0..255 come near its box.
    """
    blocks = as_integer_blocks(coefficients)
    require_steps(table)
    if table.size != 64:
        raise UsageError("Give one channel and its (8, 8) table at a time.")
    distinct, positions = np.unique(blocks.reshape(-1, 64), axis=0, return_inverse=True)
    status, samples = np.empty(len(distinct), np.uint8), np.empty(distinct.shape, np.uint8)
    for first in range(0, len(distinct), _BLOCKS_AT_ONCE):
        part = slice(first, first + _BLOCKS_AT_ONCE)
        status[part], samples[part] = _Boxes(distinct[part], table.reshape(8, 8), dct).solve(max_iter)
    return Antecedents(status[positions].reshape(blocks.shape[:-2]), samples[positions].reshape(blocks.shape))


@cache
def _basis() -> Floats:
    """(64, 64): row i is the DCT of sample i alone."""
    return ideal_dct(np.eye(64).reshape(64, 8, 8)).reshape(64, 64)


class _Boxes:
    """For (n, 64) coefficients, the boxes of orthonormal DCTs that quantise to them."""

    def __init__(self, coefficients: Ints, table: Ints, dct: Dct) -> None:
        self.coefficients, self.table, self.dct = coefficients, table, dct
        steps = table.reshape(64).astype(np.float64)
        if dct == "ifast":
            steps = (forward_divisors(table, dct) / forward_gains(dct)).reshape(64)
        # islow rounds to eighths and then rounds halves away from zero, which draws each edge inwards.
        shift = 1 / 16 if dct == "islow" else 0
        self.centres = (coefficients * steps - shift * np.sign(coefficients)).astype(np.float32)
        self.reaches = (steps / 2 - shift * (coefficients == 0)).astype(np.float32)
        self.pulls = (_PULL / (steps / 2) ** 2).astype(np.float32)
        self.basis = _basis().astype(np.float32)
        self.shifts = np.stack([self.basis, -self.basis], axis=1).reshape(128, 64)

    def solve(self, max_iter: int) -> Antecedents:
        # Aim far enough inside the box that rounding the samples seldom leaves it.
        inner = np.maximum(self.reaches - 0.75, 0)
        samples = np.rint(_approach(self.centres, inner) + LEVEL_SHIFT).astype(np.int16)
        status = np.full(len(samples), COMPATIBLE, np.uint8)
        missed = np.flatnonzero(~self._encodes(np.arange(len(samples)), samples))
        refuted = self._refuted(missed)
        status[missed[refuted]] = INCOMPATIBLE
        searched = missed[~refuted]
        outcome = best_first(
            samples[searched],
            lambda blocks, nodes, keep: self._expand(searched[blocks], nodes, keep),
            max_iter=max_iter,
            pops=_POPS,
            keep=_MOVES_TRIED,
        )
        status[searched], samples[searched] = outcome.status, outcome.nodes
        return Antecedents(status, samples)

    def _encodes(self, blocks: Ints, nodes: Ints) -> Flags:
        encoded = encode(nodes.reshape(-1, 8, 8), self.table, self.dct)
        return (encoded.reshape(-1, 64) == self.coefficients[blocks]).all(axis=1)

    def _refuted(self, blocks: Ints) -> Flags:
        """Whether a separating hyperplane parts the box from the cube by more than the encoder's error."""
        error = rounding.encode_error(self.dct)
        if error is None:
            return np.zeros(len(blocks), np.bool_)
        centres = self.coefficients[blocks].astype(np.float64) * self.table.reshape(64)
        reaches = rounding.quantiser_reach(self.table, self.dct).reshape(64)
        residuals = _approach(centres, reaches) @ _basis() - centres
        normals = residuals - np.clip(residuals, -reaches, reaches)
        across = normals @ _basis().T
        cube_begins = np.minimum(-LEVEL_SHIFT * across, (255 - LEVEL_SHIFT) * across).sum(axis=1)
        box_ends = (normals * centres + np.abs(normals) * reaches).sum(axis=1)
        return cube_begins - box_ends > error.worst * np.linalg.norm(normals, axis=1)

    def _expand(self, blocks: Ints, nodes: Ints, keep: int) -> Expansion:
        residuals = (nodes - LEVEL_SHIFT).astype(np.float32) @ self.basis - self.centres[blocks]
        walls = self.reaches[blocks] - _INSET
        moves = self._steepest(nodes, residuals, walls, keep)

        after = residuals[:, None] + self.shifts[moves]
        excess = np.maximum(np.abs(after) - walls[:, None], 0)
        penalty = np.einsum("nmk,nmk->nm", excess, excess) + (after * after) @ self.pulls
        costs = np.minimum(penalty * _COST_UNIT, NO_COST >> 2).astype(np.int64) + 1
        # ifast strays too far from the ideal DCT for nearness to rule anything out.
        near = np.nonzero((excess.max(axis=2) < _INSET + _NEAR_THE_BOX) | (self.dct == "ifast"))
        costs[near] *= ~self._encodes(blocks[near[0]], moved(nodes[near[0]], moves[near]))

        order = np.lexsort((moves, costs))
        moves, costs = (np.take_along_axis(each, order, axis=1) for each in (moves, costs))
        # Most moves were not tried, so the frontier must never count as exhausted.
        return Expansion(moves, costs, np.full(len(nodes), len(self.shifts)))

    def _steepest(self, nodes: Ints, residuals: Floats, walls: Floats, count: int) -> Ints:
        """The moves within 0..255 that lower the cost most, by its gradient over the length of a move."""
        within = np.maximum(walls - _INSET, 0)
        gradient = residuals - np.clip(residuals, -within, within) + self.pulls * residuals
        slopes = gradient @ self.shifts.T
        slopes[:, 0::2][nodes == 255] = np.inf
        slopes[:, 1::2][nodes == 0] = np.inf
        return np.argpartition(slopes, count)[:, :count]


def _approach(centres: Floats, reaches: Floats) -> Floats:
    """Level-shifted samples in the cube that lie in each box or near it, by alternating projections."""
    low, high = -LEVEL_SHIFT, 255 - LEVEL_SHIFT
    samples = centres @ _basis().T
    outside = ((samples < low) | (samples > high)).any(axis=1)
    floor, ceiling = (centres - reaches)[outside], (centres + reaches)[outside]
    points = np.clip(samples[outside], low, high)
    for _ in range(_PROJECTIONS):
        points = np.clip(np.clip(points @ _basis(), floor, ceiling) @ _basis().T, low, high)
    samples[outside] = points
    return samples
