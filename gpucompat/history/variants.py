"""Which DCTs and colour constants made the blocks, and whether any modelled codec did."""

from collections.abc import Sequence
from itertools import product
from typing import get_args

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.history.lattice import Lattice, Variant
from gpucompat.jpeg import colour
from gpucompat.names import Colour, Dct

_FAILURES_TRIED = 32
_RIVALS = 3
# "Exact" needs this many reproduced blocks, and about the share that a simulation reproduces.
_LEAST_REPRODUCED = 6
_SHORTFALL = 0.02
# Photoshop matches the ideal DCT on nine blocks in ten, so only nearly every block shows that it was used.
IMITATED: tuple[Dct, ...] = ("float", "exact")
_BEYOND_IMITATION = 0.99
_INTEGER: tuple[Dct, ...] = ("islow", "ifast")
_TILES = 3


def match_dcts(
    lattice: Lattice, blocks: Ints, corners: Ints, given: Sequence[Dct | None]
) -> tuple[Variant, bool]:
    """The variant that made (n, 8, 8) unclipped blocks, and whether it did so exactly."""
    variants: list[Variant] = list(product(*([name] if name else get_args(Dct) for name in given)))
    best, reproduced = _best_variant(lattice, blocks, variants)
    if reproduced.sum() < _LEAST_REPRODUCED or reproduced.all():
        return best, bool(reproduced.sum() >= _LEAST_REPRODUCED)
    seen, count = _without_worst_third(reproduced, corners)
    if any(name in IMITATED and not pinned for name, pinned in zip(best, given, strict=True)):
        return best, seen >= _BEYOND_IMITATION
    due = _without_worst_third(_simulate(lattice, blocks, best), corners)[0]
    allowance = 3 * np.sqrt((due * (1 - due) + seen * (1 - seen)) / count)
    # With too wide an allowance the comparison could not fail.
    return best, bool(allowance < 0.6 * due and seen >= due - _SHORTFALL - allowance)


def shows_trellis(lattice: Lattice, blocks: Ints, variant: Variant) -> bool:
    """Whether the encoder saved bits by rounding towards zero, where plain rounding errs both ways."""
    shrunk = (np.abs(lattice.run(lattice.nearest(blocks, variant), variant)) - np.abs(blocks)).reshape(-1, 64)
    # One wrong coefficient is the encoder's doing; many mean a wrong start or an edit.
    lone = shrunk[np.count_nonzero(shrunk, axis=1) == 1, 1:]
    down, up = (lone > 0).sum(), (lone < 0).sum()
    return bool(down - up > 3 * np.sqrt(down + up) and down > 3 * up)


def shows_ifast(coefficients: Floats, table: Ints, last: Ints | None) -> bool:
    """Whether the coarse arithmetic of ifast explains why blocks stray from a table of 64 steps."""
    lattice = Lattice(table.reshape(8, 8), None if last is None else last.reshape(8, 8))
    variants: list[Variant] = list(product(*[_INTEGER] * (1 if last is None else 2)))
    best, reproduced = _best_variant(lattice, lattice.blocks(coefficients[:192]), variants)
    return "ifast" in best and reproduced.sum() >= _LEAST_REPRODUCED


def match_colour(pixels: Ints, given: Colour | None) -> tuple[Colour, bool]:
    """For (n, 3, 8, 8) unclipped blocks: the constants that can give most, and whether that is enough."""
    counts: dict[Colour, int] = {}
    for name in (given,) if given else get_args(Colour):
        counts[name] = int(colour.is_decodable(pixels, name, axis=1).all(axis=(1, 2)).sum())
        if counts[name] == len(pixels):
            break
    best = max(counts, key=lambda name: counts[name])
    # An edit of colour alone leaves luma on its lattice, and may cover a third of the picture.
    return best, counts[best] >= 0.6 * len(pixels)


def _best_variant(lattice: Lattice, blocks: Ints, variants: list[Variant]) -> tuple[Variant, Flags]:
    """The first variant wins unless another reproduces clearly more blocks."""
    best, *rivals = variants
    reproduced = usual = lattice.reproduces(blocks, best)
    for variant in _promising(lattice, blocks[~usual][:_FAILURES_TRIED], rivals, usual):
        same = lattice.reproduces(blocks, variant)
        gained, lost = (same & ~usual).sum(), (usual & ~same).sum()
        if gained - lost > 2 * np.sqrt(gained + lost) and same.sum() > reproduced.sum():
            best, reproduced = variant, same
    return best, reproduced


def _promising(lattice: Lattice, failures: Ints, rivals: list[Variant], usual: Flags) -> list[Variant]:
    """The few rivals that mend enough of the usual variant's failures to have a chance."""
    if len(failures) <= 4:
        return []
    if len(rivals) <= _RIVALS:
        return rivals
    # The ideal DCT differs from float only in ties, which a sample this small does not show.
    rivals = [variant for variant in rivals if "exact" not in variant or len(set(variant)) == 1]
    mended = {variant: lattice.reproduces(failures, variant).mean() for variant in rivals}
    leading = sorted(rivals, key=lambda variant: -mended[variant])[:_RIVALS]
    return [variant for variant in rivals if variant in leading and mended[variant] > 0.7 * usual.mean()]


def _simulate(lattice: Lattice, blocks: Ints, variant: Variant) -> Flags:
    """Which of like blocks, made by the variant itself with fresh rounding errors, it reproduces."""
    points = lattice.nearest(blocks, variant)
    points[:, 0, 1] += 1
    points[:, 1, 0] -= 1
    return lattice.reproduces(lattice.run(points, variant), variant)


def _without_worst_third(successes: Flags, corners: Ints) -> tuple[float, int]:
    """The rate of success and the number of blocks, leaving out the tiles where a faint edit may lie."""
    tiles = (corners * _TILES // (corners.max(axis=0) + 1)) @ (_TILES, 1)
    rates = np.bincount(tiles, successes) / np.maximum(np.bincount(tiles), 1)
    kept = np.sort(rates[tiles])[len(tiles) // 3 :]
    return float(kept.mean()), len(kept)
