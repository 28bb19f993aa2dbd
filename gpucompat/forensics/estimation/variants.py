"""Which DCTs and colour constants made the blocks, and whether any modelled codec did."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.jpeg import colour, dct
from gpucompat.names import Colour, Dct

_DCTS: tuple[Dct, ...] = get_args(Dct)
_FAILURES_TRIED = 32
# A verdict of "exact" needs this many reproduced blocks, and this part of what a simulation reproduces.
_LEAST_REPRODUCED = 6
_LEAST_PART = 0.9
_TILES = 3

# The DCTs of a pipeline, in the order they run.
Variant = tuple[Dct, ...]


@dataclass(frozen=True, eq=False)
class Match:
    variant: Variant
    exact: bool
    # Per block: whether the nearest lattice point gives it back bit for bit.
    reproduced: Flags


@dataclass(frozen=True, eq=False)
class Lattice:
    """A luma table, as (8, 8). Where it is `undetermined`, small coefficients are taken as noise."""

    table: Ints
    undetermined: Flags

    def nearest(self, coefficients: Floats) -> Ints:
        noise = self.undetermined & (np.abs(coefficients) < 1.5)
        return np.rint(np.where(noise & self._silent(coefficients), 0, coefficients) / self.table).astype(
            np.int32
        )

    @staticmethod
    def _silent(coefficients: Floats) -> Flags:
        """The frequencies that are nearly always zero."""
        return (np.abs(coefficients) >= 1.5).sum(axis=0) <= len(coefficients) / 20


def match_decoder(samples: Ints, corners: Ints, lattice: Lattice, idct: Dct | None) -> Match:
    """For (n, 8, 8) unclipped luma `samples` that were decoded from the lattice."""
    return _match(
        samples,
        corners,
        lambda blocks: lattice.nearest(dct.ideal_dct(blocks - dct.LEVEL_SHIFT)),
        lambda points, variants: [dct.decode(points, lattice.table, variant[0]) for variant in variants],
        list(product(_choices(idct))),
    )


def match_recompression(
    stored: Ints, corners: Ints, lattice: Lattice, last: Ints, idct: Dct | None, fdct: Dct | None
) -> Match:
    """For (n, 8, 8) quantised luma that was decoded from the lattice and encoded with the table `last`."""

    def run(points: Ints, variants: list[Variant]) -> list[Ints]:
        decoded = {name: dct.decode(points, lattice.table, name) for name in {v[0] for v in variants}}
        encoded: dict[Variant, Ints] = {}
        for name in {variant[1] for variant in variants}:
            group = [variant for variant in variants if variant[1] == name]
            batch = dct.encode(np.stack([decoded[variant[0]] for variant in group]), last, name)
            encoded.update(zip(group, batch, strict=True))
        return [encoded[variant] for variant in variants]

    variants = list(product(_choices(idct), _choices(fdct)))
    return _match(stored, corners, lambda blocks: lattice.nearest(blocks * last), run, variants)


def match_colour(pixels: Ints, given: Colour | None) -> tuple[Colour, bool]:
    """For (n, 3, 8, 8) unclipped blocks: the constants that decode to most, and whether they decode to enough."""
    counts: dict[Colour, int] = {}
    for name in (given,) if given else get_args(Colour):
        counts[name] = int(colour.is_decodable(pixels, name, axis=1).all(axis=(1, 2)).sum())
        if counts[name] == len(pixels):
            break
    best = max(counts, key=lambda name: counts[name])
    # An edit of colour alone leaves luma on its lattice, and may cover a third of the picture.
    return best, counts[best] >= 0.6 * len(pixels)


def _choices(given: Dct | None) -> tuple[Dct, ...]:
    return (given,) if given else _DCTS


def _match(
    observed: Ints,
    corners: Ints,
    nearest: Callable[[Ints], Ints],
    run: Callable[[Ints, list[Variant]], list[Ints]],
    variants: list[Variant],
) -> Match:
    """Choose the variant that reproduces most blocks; the first wins unless another is clearly better."""
    if not len(observed):
        return Match(variants[0], False, np.zeros(0, np.bool_))
    points = nearest(observed)
    best = variants[0]
    reproduced = default = _same(run(points, [best])[0], observed)
    rivals = _promising(points[~default], observed[~default], run, variants[1:], default.mean())
    for variant, blocks in zip(rivals, run(points, rivals), strict=True):
        same = _same(blocks, observed)
        gained, lost = (same & ~default).sum(), (default & ~same).sum()
        if gained - lost > 2 * np.sqrt(gained + lost) and same.sum() > reproduced.sum():
            best, reproduced = variant, same
    if reproduced.all():
        return Match(best, len(reproduced) >= _LEAST_REPRODUCED, reproduced)
    # Like blocks with fresh rounding errors show how often the nearest point of a true one is its antecedent.
    points[:, 0, 1] += 1
    points[:, 1, 0] -= 1
    simulated = run(points, [best])[0]
    expected = _same(run(nearest(simulated), [best])[0], simulated)
    return Match(best, _as_expected(reproduced, expected, corners), reproduced)


def _promising(
    points: Ints,
    failures: Ints,
    run: Callable[[Ints, list[Variant]], list[Ints]],
    variants: list[Variant],
    default_share: float,
) -> list[Variant]:
    """The few variants that mend most of the default's failures."""
    if len(failures) < 4 or len(variants) <= 3:
        return variants if len(failures) >= 4 else []
    outputs = run(points[:_FAILURES_TRIED], variants)
    mended = [_same(blocks, failures[:_FAILURES_TRIED]).mean() for blocks in outputs]
    order = sorted(range(len(variants)), key=lambda index: -mended[index])[:4]
    return [variants[index] for index in sorted(order) if mended[index] > 0.7 * default_share]


def _same(blocks: Ints, others: Ints) -> Flags:
    return np.asarray((blocks == others).all(axis=(1, 2)))


def _as_expected(reproduced: Flags, expected: Flags, corners: Ints) -> bool:
    tiles = (corners * _TILES // (corners.max(axis=0) + 1)) @ (_TILES, 1)
    (seen, count), (due, _) = _without_worst_third(reproduced, tiles), _without_worst_third(expected, tiles)
    deviation = np.sqrt(2 * due * (1 - due) / count)
    return bool(reproduced.sum() >= _LEAST_REPRODUCED and seen >= _LEAST_PART * due - 2 * deviation)


def _without_worst_third(successes: Flags, tiles: Ints) -> tuple[float, int]:
    """The rate of success and the number of blocks, leaving out the tiles where a faint edit may lie."""
    rates = np.bincount(tiles, successes) / np.maximum(np.bincount(tiles), 1)
    kept = np.sort(rates[tiles])[len(tiles) // 3 :]
    return float(kept.mean()), len(kept)
