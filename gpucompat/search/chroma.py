"""An estimate of one compression's subsampled chroma.

libjpeg's upsampling filter ties each MCU (minimum coded unit: the luma blocks under one chroma block) to its
neighbours, so chroma cannot be solved block by block. All MCUs are refined together instead: run the estimate
through the exact pipeline, compare, and move the coefficients that miss. backends/reference/refine.py has the
iteration. Coefficients are (MCUs, 2, 64), for Cb and Cr.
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

# In grey levels: no MCU with a lower score is taken to misfit.
LEAST_MISFIT = 2.5


class ChromaPlanes:
    """Coefficients, (MCUs, 2, 64), and the samples that they decode to. Both stay in the back end."""

    def __init__(self, backend: Backend, layout: Layout, rows: Rows, decoded: Planes | None = None) -> None:
        self.backend, self.layout, self.rows, self._decoded = backend, layout, rows, decoded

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
                self.backend, self._plan, self.rows, _all_mcus(self.layout), self._decoded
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
        """Per MCU, in grey levels: how far the observed chroma is from what the estimate leads to.

        NaN for MCUs that were never refined.
        """
        return np.sqrt(np.where(self._costs < 0, np.nan, self._costs), dtype=np.float32) / UNIT

    @property
    def clipped_misfits(self) -> Flags:
        """The MCUs that clip, and whose estimate is not yet near the observation."""
        return self.clipped & (self._costs > self._tolerance)

    def refine(self, luma: Rows, mcus: Ints, passes: int) -> Ints:
        """Move these ascending MCUs up to `passes` times, beside this luma. Gives those that changed."""
        refined = chroma_calls.refine_chroma(self._backend, self._fit, luma, mcus, self.clipped[mcus], passes)
        self._costs[mcus], self.clipped[mcus] = refined.costs, refined.clipped
        return mcus[refined.changed]

    def _observed_samples(self, source: Rows | ChromaPlanes) -> tuple[Rows, Flags]:
        """The observed chroma at this compression's resolution, and which MCUs are seen to clip."""
        if isinstance(source, Rows):
            return _shrunk(self._backend, self._plan, self._layout, source, None)
        if self.recoverable:
            # Repeating samples adds no blur of its own.
            plain = replace(source.layout.compression, upsampling="plain")
            source = ChromaPlanes(self._backend, replace(source.layout, compression=plain), source.rows)
        return _shrunk(self._backend, self._plan, self._layout, None, source.decoded)


def _all_mcus(layout: Layout) -> Ints:
    return np.arange(layout.mcus[0] * layout.mcus[1], dtype=np.int32)


def _shrunk(
    backend: Backend, plan: Plan, layout: Layout, picture: Rows | None, planes: Planes | None
) -> tuple[Rows, Flags]:
    """Every MCU's downsampled chroma, and which MCUs clip."""
    mcus = _all_mcus(layout)
    samples = Rows.empty((len(mcus), 2, 64), np.uint8)
    return samples, chroma_calls.shrink(backend, plan, layout, mcus, picture, planes, samples)


def _resampling_gains(layout: Layout) -> Floats:
    """(64,): fancy upsampling, then averaging, is the filter (1, 6, 1) / 8, which the DCT diagonalises."""
    blurred = 0.75 + 0.25 * np.cos(np.pi * np.arange(8) / 8)
    return np.outer(*(blurred if fancy else np.ones(8) for fancy in layout.fancy)).ravel()
