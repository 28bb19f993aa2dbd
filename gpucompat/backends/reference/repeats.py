"""Hashes and compares observed blocks, with the chroma beside them, to find identical ones."""

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.backends.plan import Plan

_FIRST_PRIME, _SECOND_PRIME = np.uint32(2654435761), np.uint32(2246822519)


def hash_blocks(plan: Plan, observed: Ints, side: Ints | None, halves: Ints) -> None:
    """Two multiply-xorshift hashes of each block's bytes, as (n, 2) int32, in eight lanes that are summed."""
    lines = _lines(plan, observed, side).swapaxes(0, 1)
    for half, (inner, outer) in enumerate([(_FIRST_PRIME, _SECOND_PRIME), (_SECOND_PRIME, _FIRST_PRIME)]):
        bits = _stir(np.arange(1, 9, dtype=np.uint32), outer)
        for line in lines:
            bits = _stir(bits + line, inner)
        halves[:, half] = _stir(bits, outer).sum(axis=1, dtype=np.uint32).view(np.int32)


def compare_blocks(
    plan: Plan,
    observed: Ints,
    side: Ints | None,
    other_plan: Plan,
    other_observed: Ints,
    other_side: Ints | None,
    differ: Flags,
) -> None:
    others = _lines(other_plan, other_observed, other_side)
    differ[...] = (_lines(plan, observed, side) != others).any(axis=(1, 2))


def _lines(plan: Plan, observed: Ints, side: Ints | None) -> Array:
    """(n, lines, 8) uint32: the bytes as the compiled kernels find them."""
    parts = [observed.astype(plan.observed_type), *([] if side is None else [side.astype(np.uint8)])]
    return np.concatenate([part.view(np.uint32).reshape(len(part), -1, 8) for part in parts], axis=1)


def _stir(bits: Array, odd: np.uint32) -> Array:
    bits = bits * odd
    return bits ^ bits >> 15
