"""Whether failing blocks still lean to the lattice: blurred or scaled, it was not erased as by an edit.

A coefficient's lean is the cosine of its place between two lattice points. Unlike a likelihood ratio, it
still shows after a disturbance of a good part of a step.
"""

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.plan import Problem
from gpucompat.history import basis
from gpucompat.history.block_fit import LUMA_LEFT, LatticeTest
from gpucompat.history.sample import to_ycc

# Of a full lean, what edits keep through their rims and their smoothest parts; and what it takes to blame
# a codec that is known exactly, or a tone curve of which nothing else is seen.
_LEAN_OF_EDITS, _LEAN_BEYOND_DOUBT = 0.1, 0.25
# A tone curve scales the lattice by its slope. The first is none.
_SLOPES = (1.04 ** np.array([0, *range(-9, 10)])).astype(np.float32)
# It varies by this much within one block.
_SLOPE_ERROR = 0.03
# A scaled lattice that a later compression blurs more than this is too like that one's own.
_SHARP = 0.4


class Leans:
    """Of the blocks of a problem, beyond what `shifted` blocks show by chance. `owners` are their regions."""

    def __init__(
        self, test: LatticeTest, problem: Problem, shifted: Problem, owners: Ints, count: int, curves: bool
    ) -> None:
        (leans, self._full), (chance, full_by_chance) = (
            _sums(test, each, _SLOPES[: None if curves else 1]) for each in (problem, shifted)
        )
        usual = np.maximum(chance.sum(axis=0), 0) / (full_by_chance.sum(axis=0) + 1)
        self._leans, self._owners, self._count = leans - usual * self._full, owners, count
        self._least = _LEAN_BEYOND_DOUBT if problem.plan.proves else _LEAN_OF_EDITS

    def as_they_are(self) -> Flags:
        """Per region."""
        return self._regions_leaning(np.zeros_like(self._owners), self._least)

    def without_blue(self) -> Flags:
        """Per region of a grey picture: at the slope that is left where one channel had clipped."""
        slope = np.abs(_SLOPES - LUMA_LEFT[0]).argmin()
        return self._regions_leaning(np.full_like(self._owners, slope), _LEAN_OF_EDITS)

    def under_a_curve(self, bands: Ints) -> Flags:
        """Per region, with a slope for each band of brightness. Half of its blocks choose it for the rest."""
        halves = 2 * bands + np.arange(len(bands)) % 2
        members = np.arange(halves.max(initial=0) + 2)[:, None] == halves
        best = ((members @ self._leans) / np.sqrt(members @ self._full + 1)).argmax(axis=1)
        return self._regions_leaning(best[halves ^ 1], _LEAN_BEYOND_DOUBT)

    def _regions_leaning(self, slopes: Ints, least: float) -> Flags:
        lean, full = (
            np.bincount(self._owners, each[np.arange(len(slopes)), slopes], self._count)
            for each in (self._leans, self._full)
        )
        # Each coefficient's lean has a variance of a half.
        spread = np.sqrt(full / 2)
        # Where the regions lean as a whole, it is for each one to show that it does not.
        together = lean.sum() > least * full.sum() + 2 * np.linalg.norm(spread)
        leans = lean >= least * full + (-2 * spread if together else spread + 1e-9)
        return leans & (np.bincount(self._owners, minlength=self._count) > 0)


def _sums(test: LatticeTest, problem: Problem, slopes: Floats) -> tuple[Floats, Floats]:
    """(blocks, slopes): how far each block's coefficients lean, and how far they could."""
    observed, plan = problem.observed, problem.plan
    values = basis.forward(to_ycc(observed)[:, 0]) if plan.sees_pixels else observed[:, 0] * plan.last_step[0]
    turns = (np.abs(values) / test.steps).astype(np.float32)
    steps = test.steps * slopes[:, None]
    blur = (
        np.sinc(np.minimum(test.bin_widths / steps, 1)) * np.exp(-2 * (np.pi * test.noise / steps) ** 2)
    ).T
    blur[0] = 0
    blur[:, 1:] *= blur[:, 1:] > _SHARP
    blocks, frequencies = np.nonzero((turns > 0.5 * slopes.min()) & (blur.max(axis=1) > 0.01))
    turns = turns[blocks, frequencies, None] / slopes
    weights = blur.astype(np.float32)[frequencies] * (turns > 0.5)
    weights[:, 1:] *= np.exp(-2 * (np.float32(np.pi * _SLOPE_ERROR) * turns[:, 1:]) ** 2)
    sums = np.zeros((2, len(values), len(slopes)), np.float32)
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    if len(starts):
        terms = np.stack([weights * np.cos(np.float32(2 * np.pi) * turns), weights**2])
        sums[:, blocks[starts]] = np.add.reduceat(terms, starts, axis=1)
    return sums[0], sums[1]
