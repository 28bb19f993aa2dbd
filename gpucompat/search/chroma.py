"""An estimate of one compression's chroma, for pictures whose channels cannot be solved block by block.

Fancy upsampling ties each coding unit to its neighbours, so all units are refined together: run the
estimate through the exact pipeline, compare, and move the coefficients that miss.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Floats, Ints
from gpucompat.backends import calls
from gpucompat.backends.layout import PLANE_MARGIN, Layout
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.protocol import Backend
from gpucompat.backends.target import encode
from gpucompat.jpeg.compression import Compression

# In grey levels: no unit with a lower score is taken to misfit.
LEAST_MISFIT = 2.5
# Between two compressions, a unit that costs no more than this is off by little more than rounding.
_HARMLESS = UNIT * UNIT * 3 // 4
# Flat chroma rounds as one, which can leave its mean up to half a step off. A second such pull moves it.
_STALLED_PULL = 0.32


class ChromaPlanes:
    """Coefficients, (units, 2, 64), and the samples that they decode to."""

    def __init__(self, backend: Backend, layout: Layout, coefficients: Ints) -> None:
        self.backend, self.layout, self.coefficients = backend, layout, coefficients
        self._plan = Plan(layout.compression, None, Link.JOINT)

    @cached_property
    def _samples(self) -> Bytes:
        """Decoded on demand: a file's own chroma is mostly wanted as coefficients alone."""
        samples = np.zeros(self.layout.plane_shape, np.uint8)
        self._lines(samples)[...] = self._decode(self.coefficients).reshape(*self.layout.units, 2, 8)
        return samples

    def update(self, units: Ints, coefficients: Ints) -> None:
        self.coefficients[units] = coefficients
        self._lines(self._samples)[np.divmod(units, self.layout.units[1])] = self._decode(coefficients)

    def move(self, units: Ints, changes: Ints) -> None:
        moved = np.flatnonzero(changes.view(np.uint64).any(axis=(1, 2)))
        self.update(units[moved], self.coefficients.take(units[moved], axis=0) + changes.take(moved, axis=0))

    def side(self, blocks: Ints) -> Ints:
        """The upsampled chroma under these luma blocks."""
        return calls.upsample(self.backend, self.layout, self._samples, blocks)

    def recompressed(self, luma: Ints, last: Compression) -> "ChromaPlanes":
        """The chroma that `last` stores after this one is decoded with the (blocks, 1, 64) `luma`."""
        layout, plan = replace(self.layout, compression=last), replace(self._plan, last=last)
        coefficients = [
            encode(
                self.reread(plan, luma, blocks, last.factors)[0], last.tables[1:].reshape(2, 64), last.fdct
            )
            for _, blocks in _batches(self.backend, layout)
        ]
        return ChromaPlanes(self.backend, layout, np.concatenate(coefficients, dtype=np.int16))

    def reread(self, plan: Plan, luma: Ints, blocks: Ints, factors: tuple[int, int]) -> tuple[Ints, Flags]:
        """The chroma samples that the plan reads from blocks listed unit by unit, and which units clip."""
        return calls.shrink(self.backend, plan, factors, luma.take(blocks, axis=0), self.side(blocks))

    def _decode(self, coefficients: Ints) -> Array:
        return calls.decode_chroma(self.backend, self._plan, coefficients).view(np.uint64)

    def _lines(self, samples: Bytes) -> Array:
        """The samples as (unit rows, unit columns, 2, 8) words of eight."""
        words = samples.view(np.uint64)[..., PLANE_MARGIN // 8 : -PLANE_MARGIN // 8]
        return words.reshape(2, self.layout.units[0], 8, -1).transpose(1, 3, 0, 2)


class ChromaEstimate:
    """`source` is the picture's (blocks, 3, 64) RGB, or the chroma of the compression that followed."""

    def __init__(self, backend: Backend, layout: Layout, source: Ints | ChromaPlanes) -> None:
        self._backend, self._layout = backend, layout
        first = layout.compression
        last = source.layout.compression if isinstance(source, ChromaPlanes) else None
        # A coarser subsampling afterwards has lost part of this chroma for good.
        self.recoverable = last is None or bool(np.all(np.greater_equal(first.factors, last.factors)))
        direct = last is not None and last.factors == first.factors
        self._plan = Plan(first, last if direct else None, Link.JOINT)
        # An encoder does not read the colours of every decoder back as they were.
        self._reader = Plan(first, last, Link.JOINT)
        if isinstance(source, ChromaPlanes) and direct:
            self._observed, self.clipped = source.coefficients, np.zeros(len(source.coefficients), np.bool_)
        else:
            self._observed, self.clipped = self._samples(source)
        self._reach = (self._plan.inverse_pitch[1:] / _resampling_gains(layout)).astype(np.float32)
        self._tolerance = 0 if self._plan.sees_pixels else _HARMLESS
        self._costs = np.full(len(self._observed), -1, np.int32)
        self.planes = ChromaPlanes(backend, layout, self._first_guess())

    @property
    def score(self) -> Floats:
        """Per unit, in grey levels: how far the observed chroma is from what the estimate leads to.

        NaN for units that were never refined.
        """
        return np.sqrt(np.where(self._costs < 0, np.nan, self._costs), dtype=np.float32) / UNIT

    @property
    def hidden(self) -> Flags:
        """The units that clip, and whose estimate is not yet near the observation."""
        return self.clipped & (self._costs > self._tolerance)

    def refine(self, luma: Ints, units: Ints, passes: int) -> Ints:
        """Improve these ascending units, given (blocks, 1, 64) luma. Gives those that changed."""
        moving, pulls, changes = self._pass(luma, units, None)
        units = moving
        start = self.planes.coefficients.take(units, axis=0)
        best, least = start.copy(), self._costs[units]
        for _ in range(passes):
            if not len(moving):
                break
            self.planes.move(moving, changes)
            places = np.searchsorted(units, moving)
            moving, pulls, changes = self._pass(luma, moving, pulls)
            better = places[self._costs[units[places]] <= least[places]]
            best[better], least[better] = self.planes.coefficients[units[better]], self._costs[units[better]]
        worse = self._costs[units] > least
        self.planes.update(units[worse], best[worse])
        self._costs[units] = least
        return units[(best != start).any(axis=(1, 2))]

    def _pass(self, luma: Ints, units: Ints, pulls: Floats | None) -> tuple[Ints, Floats, Ints]:
        """Cost these units. Gives those that are still on the move, with their pulls and changes."""
        going: list[tuple[Ints, Floats, Ints]] = [
            (units[:0], np.empty((0, 2, 64), np.float32), np.empty((0, 2, 64), np.int16))
        ]
        first = 0
        for part, blocks in _batches(self._backend, self._layout, units):
            samples, clipped = self.planes.reread(
                self._reader, luma, blocks, self._layout.compression.factors
            )
            self.clipped[part] |= clipped
            given = None if pulls is None else pulls[first : first + len(part)]
            observed = self._observed.take(part, axis=0)
            step = calls.refine_chroma(self._backend, self._plan, self._reach, observed, samples, given)
            self._costs[part], first = step.costs, first + len(part)
            # Luma feels the chroma only where a pixel clips.
            on = np.where(self.clipped[part], step.costs, step.costs * step.moved // 3) > self._tolerance
            if not self._plan.sees_pixels:
                on |= (np.abs(step.pulls[:, :, 0] + step.changes[:, :, 0]) > _STALLED_PULL).any(axis=1)
            going.append((part[on], step.pulls[on], step.changes[on]))
        units, pulls, changes = (np.concatenate(each) for each in zip(*going, strict=True))
        return units, pulls, changes

    def _first_guess(self) -> Ints:
        """One step from neutral chroma."""
        guess = np.empty_like(self._observed)
        for units, _ in _batches(self._backend, self._layout):
            observed = self._observed.take(units, axis=0)
            neutral = np.full_like(observed, 128)
            guess[units] = calls.refine_chroma(
                self._backend, self._plan, self._reach, observed, neutral, None
            ).changes
        return guess

    def _samples(self, source: Ints | ChromaPlanes) -> tuple[Ints, Flags]:
        """The observed chroma at this compression's resolution, and which units are seen to clip."""
        if isinstance(source, ChromaPlanes) and self.recoverable:
            # Repeating samples adds no blur of its own.
            plain = replace(source.layout.compression, upsampling="plain")
            source = ChromaPlanes(
                self._backend, replace(source.layout, compression=plain), source.coefficients
            )
        parts = []
        for _, blocks in _batches(self._backend, self._layout):
            given = (
                (None, source.side(blocks)) if isinstance(source, ChromaPlanes) else (source[blocks], None)
            )
            parts.append(calls.shrink(self._backend, self._plan, self._layout.compression.factors, *given))
        samples, clipped = (np.concatenate(part) for part in zip(*parts, strict=True))
        return samples, clipped


def _batches(backend: Backend, layout: Layout, units: Ints | None = None) -> Iterator[tuple[Ints, Ints]]:
    """Units, and their luma blocks in a row."""
    table = layout.blocks_of_units
    units = np.arange(len(table)) if units is None else units
    size = backend.batch // table.shape[1]
    for first in range(0, len(units), size):
        part = units[first : first + size]
        yield part, table[part].ravel()


def _resampling_gains(layout: Layout) -> Floats:
    """(64,): fancy upsampling, then averaging, is the filter (1, 6, 1) / 8, which the DCT diagonalises."""
    blurred = 0.75 + 0.25 * np.cos(np.pi * np.arange(8) / 8)
    return np.outer(*(blurred if fancy else np.ones(8) for fancy in layout.fancy)).ravel()
