"""An estimate of one compression's chroma, for pictures whose channels cannot be solved block by block.

Fancy upsampling ties each coding unit to its neighbours, so all units are refined together: run the
estimate through the exact pipeline, compare, and move the coefficients that miss.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends import chroma_calls
from gpucompat.backends.chroma_calls import HARMLESS_COST, ChromaFit, Planes
from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.protocol import Backend
from gpucompat.backends.resident import Rows
from gpucompat.jpeg.compression import Compression

# In grey levels: no unit with a lower score is taken to misfit.
LEAST_MISFIT = 2.5


class ChromaPlanes:
    """Coefficients, (units, 2, 64), and the samples that they decode to. Both stay in the back end."""

    def __init__(
        self, backend: Backend, layout: Layout, coefficients: Ints | Rows, decoded: Planes | None = None
    ) -> None:
        self.backend, self.layout, self._decoded = backend, layout, decoded
        self.rows = coefficients if isinstance(coefficients, Rows) else Rows.of(coefficients, np.int16)

    @property
    def coefficients(self) -> Ints:
        """On the host, for reading only."""
        return self.rows.array()

    @property
    def decoded(self) -> Planes:
        """Made on demand: a file's own chroma is mostly wanted as coefficients alone."""
        if self._decoded is None:
            self._decoded = Planes.empty(self.layout)
            chroma_calls.decode_chroma(
                self.backend, self._plan, self.rows, _all_units(self.layout), self._decoded
            )
        return self._decoded

    def side(self, blocks: Ints, into: Rows | None = None) -> Rows:
        """The upsampled chroma under these luma blocks."""
        side = Rows.empty((len(blocks), 2, 64), np.uint8) if into is None else into
        chroma_calls.upsample(self.backend, self.decoded, blocks, side)
        return side

    def recompressed(self, luma: Rows, last: Compression) -> "ChromaPlanes":
        """The chroma that `last` stores after this one is decoded with the (blocks, 1, 64) `luma`."""
        layout, plan = replace(self.layout, compression=last), replace(self._plan, last=last)
        samples, _ = _shrunk(self.backend, plan, layout, luma, self.decoded)
        return ChromaPlanes(self.backend, layout, chroma_calls.encode_chroma(self.backend, plan, samples))

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.layout.compression, None, Link.JOINT)


class ChromaEstimate:
    """`source` is the picture's (blocks, 3, 64) RGB, or the chroma of the compression that followed."""

    def __init__(self, backend: Backend, layout: Layout, source: Rows | ChromaPlanes) -> None:
        self._backend, self._layout = backend, layout
        first = layout.compression
        last = source.layout.compression if isinstance(source, ChromaPlanes) else None
        # A coarser subsampling afterwards has lost part of this chroma for good.
        self.recoverable = last is None or bool(np.all(np.greater_equal(first.factors, last.factors)))
        direct = last is not None and last.factors == first.factors
        # An encoder does not read the colours of every decoder back as they were.
        reader = Plan(first, last, Link.JOINT)
        self._plan = reader if direct or last is None else Plan(first, None, Link.JOINT)
        if isinstance(source, ChromaPlanes) and direct:
            observed, self.clipped = source.rows, np.zeros(len(source.rows), np.bool_)
        else:
            observed, self.clipped = self._observed_samples(source)
        self._tolerance = 0 if self._plan.sees_pixels else HARMLESS_COST
        self._costs = np.full(len(observed), -1, np.int32)
        self.planes = ChromaPlanes(
            backend, layout, Rows.empty(observed.shape, np.int16), Planes.empty(layout)
        )
        steps_per_error = (self._plan.inverse_pitch[1:] / _resampling_gains(layout)).astype(np.float32)
        self._fit = ChromaFit(
            self._plan, reader, steps_per_error, observed, self.planes.rows, self.planes.decoded
        )
        chroma_calls.guess_chroma(backend, self._fit)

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

    def refine(self, luma: Rows, units: Ints, passes: int) -> Ints:
        """Improve these ascending units, given (blocks, 1, 64) luma. Gives those that changed."""
        refined = chroma_calls.refine_chroma(
            self._backend, self._fit, luma, units, self.clipped[units], passes
        )
        self._costs[units], self.clipped[units] = refined.costs, refined.clipped
        return units[refined.changed]

    def _observed_samples(self, source: Rows | ChromaPlanes) -> tuple[Rows, Flags]:
        """The observed chroma at this compression's resolution, and which units are seen to clip."""
        if isinstance(source, Rows):
            return _shrunk(self._backend, self._plan, self._layout, source, None)
        if self.recoverable:
            # Repeating samples adds no blur of its own.
            plain = replace(source.layout.compression, upsampling="plain")
            source = ChromaPlanes(self._backend, replace(source.layout, compression=plain), source.rows)
        return _shrunk(self._backend, self._plan, self._layout, None, source.decoded)


def _all_units(layout: Layout) -> Ints:
    return np.arange(layout.units[0] * layout.units[1], dtype=np.int32)


def _shrunk(
    backend: Backend, plan: Plan, layout: Layout, picture: Rows | None, planes: Planes | None
) -> tuple[Rows, Flags]:
    """Every unit's downsampled chroma, and which units clip."""
    units = _all_units(layout)
    samples = Rows.empty((len(units), 2, 64), np.uint8)
    return samples, chroma_calls.shrink(backend, plan, layout, units, picture, planes, samples)


def _resampling_gains(layout: Layout) -> Floats:
    """(64,): fancy upsampling, then averaging, is the filter (1, 6, 1) / 8, which the DCT diagonalises."""
    blurred = 0.75 + 0.25 * np.cos(np.pi * np.arange(8) / 8)
    return np.outer(*(blurred if fancy else np.ones(8) for fancy in layout.fancy)).ravel()
