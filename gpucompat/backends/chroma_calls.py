"""One typed function per kernel of subsampled chroma. Samples are uint8, and units are (n, 2, 64)."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.layout import Layout, Source
from gpucompat.backends.plan import Plan
from gpucompat.backends.protocol import Argument, Backend, Output, Written
from gpucompat.backends.resident import Rows, checked_numbers, require_rows, shaped


class Planes(NamedTuple):
    """Decoded chroma, in the layout's `plane_shape`."""

    layout: Layout
    samples: Rows

    @classmethod
    def empty(cls, layout: Layout) -> "Planes":
        return cls(layout, Rows.empty(layout.plane_shape, np.uint8))


class ChromaFit(NamedTuple):
    """Units of an estimate beside their observation. Mirrors struct ChromaFit in kernels/refine.h."""

    plan: Plan
    # (2, 64): the steps per UNIT of error, allowing for the blur of resampling.
    reach: Floats
    # Samples if the plan sees pixels, else coefficients.
    observed: Rows
    # What the estimate leads to. Without them, it is neutral.
    samples: Rows | None = None
    # The fractions of a step that the last move left over.
    pulls: Rows | None = None


class Weighing(NamedTuple):
    costs: Ints
    # Whether a move would change the unit.
    moves: Flags
    # Whether a mean is pulled so far that a second such pull would move it.
    stalled: Flags


def decode_chroma(backend: Backend, plan: Plan, coefficients: Rows, units: Ints, planes: Planes) -> None:
    """Into these units of the planes. `plan` has three channels."""
    _require_units(coefficients, np.int16, len(units))
    where = planes.layout, _unit_numbers(units, planes)
    backend.launch("decode_chroma", len(units), plan, *where, coefficients, Written(_samples(planes)))


def encode_chroma(backend: Backend, plan: Plan, samples: Rows) -> Rows:
    """The coefficients that the plan's last compression stores."""
    coefficients = Rows.empty(_require_units(samples, np.uint8, len(samples)).shape, np.int16)
    backend.launch("encode_chroma", len(samples), plan, samples, Written(coefficients))
    return coefficients


def upsample(backend: Backend, planes: Planes, blocks: Ints, side: Rows) -> None:
    """Fills `side` with the chroma under these luma blocks."""
    _require_units(side, np.uint8, len(blocks))
    blocks = _block_numbers(blocks, planes.layout)
    backend.launch("upsample", len(blocks), planes.layout, _samples(planes), blocks, Written(side))


def shrink(
    backend: Backend,
    plan: Plan,
    layout: Layout,
    units: Ints,
    picture: Rows | None,
    planes: Planes | None,
    samples: Rows,
) -> Flags:
    """Fills `samples` with what an encoder makes of these units of `layout`. Gives the units that clip.

    Give the `picture`'s RGB blocks alone, chroma `planes` alone, or its luma coefficients with their planes.
    """
    source = Source.RGB_PIXELS if planes is None else Source.FULL_CHROMA if picture is None else Source.REREAD
    decoded = layout if planes is None else planes.layout
    blocks = _block_numbers(layout.blocks_of_units.take(units, axis=0).ravel(), decoded)
    if picture is not None:
        dtype, channels = (np.uint8, 3) if planes is None else (np.int16, 1)
        picture = require_rows(picture.take(blocks), dtype, (len(blocks), channels, 64))
    elif planes is None:
        raise ValueError("Chroma must come from pixels or from planes.")
    _require_units(samples, np.uint8, len(units))
    clipped = np.empty(len(units), np.bool_)
    backend.launch(
        "shrink", len(units), plan, int(source), *layout.compression.factors, decoded,
        planes and _samples(planes), blocks, picture, Written(samples), Output(clipped),
    )  # fmt: skip
    return clipped


def weigh_chroma(backend: Backend, fit: ChromaFit) -> Weighing:
    count = len(fit.observed)
    result = Weighing(np.empty(count, np.int32), np.empty(count, np.bool_), np.empty(count, np.bool_))
    backend.launch("weigh_chroma", count, *_checked(fit), *map(Output, result))
    return result


def move_chroma(
    backend: Backend, fit: ChromaFit, units: Ints, coefficients: Rows, planes: Planes, left_over: Rows | None
) -> None:
    """Moves these units' `coefficients`, and their samples in the planes. A neutral fit starts from 0."""
    _require_units(coefficients, np.int16, len(fit.observed))
    _require_units(coefficients, np.int16, len(units))
    kept = None if left_over is None else Written(_require_units(left_over, np.float32, len(units)))
    backend.launch(
        "move_chroma", len(units), *_checked(fit), planes.layout, _unit_numbers(units, planes),
        Written(coefficients), Written(_samples(planes)), kept,
    )  # fmt: skip


def _checked(fit: ChromaFit) -> tuple[Argument, ...]:
    types = np.uint8 if fit.plan.sees_pixels else np.int16, np.uint8, np.float32
    for rows, dtype in zip((fit.observed, fit.samples, fit.pulls), types, strict=True):
        if rows is not None:
            _require_units(rows, dtype, len(fit.observed))
    return fit.plan, shaped(fit.reach, np.float32, (2, 64)), fit.observed, fit.samples, fit.pulls


def _require_units(rows: Rows, dtype: type[np.generic], count: int) -> Rows:
    return require_rows(rows, dtype, (count, 2, 64))


def _samples(planes: Planes) -> Rows:
    return require_rows(planes.samples, np.uint8, planes.layout.plane_shape)


def _unit_numbers(units: Ints, planes: Planes) -> Ints:
    return checked_numbers(units, planes.layout.units[0] * planes.layout.units[1])


def _block_numbers(blocks: Ints, layout: Layout) -> Ints:
    return checked_numbers(blocks, layout.blocks[0] * layout.blocks[1])
