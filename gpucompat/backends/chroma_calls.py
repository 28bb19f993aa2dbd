"""One typed function per kernel of subsampled chroma. Samples are uint8, and MCUs are (n, 2, 64)."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.backends.layout import Layout, Source
from gpucompat.backends.plan import UNIT, Plan
from gpucompat.backends.protocol import Argument, Backend, Output, Written
from gpucompat.backends.resident import Rows, checked_numbers, require_rows, shaped

# An MCU's flags during refinement, as in kernels/refine.h. Of MOVED and RESTORED, the next bit is Cr's.
MOVED, RESTORED, ACTIVE, CLIPPED, CHANGED = 1, 4, 16, 32, 64
# Between two compressions, an MCU that costs no more than this is off by little more than rounding.
HARMLESS_COST = UNIT * UNIT * 3 // 4


class Planes(NamedTuple):
    """Decoded chroma, in the layout's `plane_shape`."""

    layout: Layout
    samples: Rows

    @classmethod
    def empty(cls, layout: Layout) -> "Planes":
        return cls(layout, Rows.empty(layout.plane_shape, np.uint8))


class ChromaFit(NamedTuple):
    """An estimate of every MCU's chroma, beside the observation that it is fitted to."""

    # Its first tables are the estimate's, and its last compression, if any, is the observation's.
    plan: Plan
    # The plan by which the next encoder reads decoded pixels.
    reader: Plan
    # (2, 64): the steps that a coefficient moves per UNIT of error, allowing for the blur of resampling.
    steps_per_error: Floats
    # Samples if the plan sees pixels, else coefficients.
    observed: Rows
    coefficients: Rows
    planes: Planes


class Refined(NamedTuple):
    """One entry per MCU."""

    # The squared distance from the observation, in UNITs.
    costs: Ints
    clipped: Flags
    changed: Flags


def decode_chroma(backend: Backend, plan: Plan, coefficients: Rows, mcus: Ints, planes: Planes) -> None:
    """Into these MCUs of the planes. `plan` has three channels."""
    _require_mcus(coefficients, np.int16, len(mcus))
    where = planes.layout, _mcu_numbers(mcus, planes)
    backend.launch("decode_chroma", len(mcus), plan, *where, coefficients, Written(_samples(planes)))


def encode_chroma(backend: Backend, plan: Plan, samples: Rows) -> Rows:
    """The coefficients that the plan's last compression stores."""
    coefficients = Rows.empty(_require_mcus(samples, np.uint8, len(samples)).shape, np.int16)
    backend.launch("encode_chroma", len(samples), plan, samples, Written(coefficients))
    return coefficients


def upsample(backend: Backend, planes: Planes, blocks: Ints, side: Rows) -> None:
    """Fills `side` with the chroma under these luma blocks."""
    _require_mcus(side, np.uint8, len(blocks))
    blocks = _block_numbers(blocks, planes.layout)
    backend.launch("upsample", len(blocks), planes.layout, _samples(planes), blocks, Written(side))


def shrink(
    backend: Backend,
    plan: Plan,
    layout: Layout,
    mcus: Ints,
    picture: Rows | None,
    planes: Planes | None,
    samples: Rows,
) -> Flags:
    """Fills `samples` with what an encoder makes of these MCUs of `layout`. Gives the MCUs that clip.

    Give the `picture`'s RGB blocks alone, chroma `planes` alone, or its luma coefficients with their planes.
    """
    source = Source.RGB_PIXELS if planes is None else Source.FULL_CHROMA if picture is None else Source.REREAD
    decoded = layout if planes is None else planes.layout
    blocks = _block_numbers(layout.blocks_of_mcus.take(mcus, axis=0).ravel(), decoded)
    if picture is not None:
        dtype, channels = (np.uint8, 3) if planes is None else (np.int16, 1)
        picture = require_rows(picture.take(blocks), dtype, (len(blocks), channels, 64))
    elif planes is None:
        raise ValueError("Chroma must come from pixels or from planes.")
    _require_mcus(samples, np.uint8, len(mcus))
    clipped = np.empty(len(mcus), np.bool_)
    backend.launch(
        "shrink", len(mcus), plan, int(source), *layout.compression.factors, decoded,
        planes and _samples(planes), blocks, picture, Written(samples), Output(clipped),
    )  # fmt: skip
    return clipped


def guess_chroma(backend: Backend, fit: ChromaFit) -> None:
    """Fills the fit's coefficients and planes with a first estimate."""
    planes = fit.planes.layout, Written(_samples(fit.planes))
    backend.launch("guess_chroma", len(fit.observed), *_checked(fit), *planes)


def refine_chroma(
    backend: Backend, fit: ChromaFit, luma: Rows, mcus: Ints, clipped: Flags, moves: int
) -> Refined:
    """Move these ascending MCUs up to `moves` times, and leave each at the best point that it met.

    `luma` is the whole picture's (blocks, 1, 64) coefficients. `clipped` marks the MCUs known to clip.
    The host decides nothing between the rounds, so a device gets them all at once.
    """
    layout, count = fit.planes.layout, len(mcus)
    mcus, planes = _mcu_numbers(mcus, fit.planes), _samples(fit.planes)
    if (mcus[1:] <= mcus[:-1]).any():
        raise ValueError("The MCUs to refine must ascend.")
    require_rows(luma, np.int16, (layout.blocks[0] * layout.blocks[1], 1, 64))
    initial = np.zeros((count, 2), np.int32)
    initial[:, 1] = ACTIVE | CLIPPED * clipped
    states = Rows.of(initial, np.int32)
    kept, left_over = Rows.empty((count, 2, 2, 64), np.int16), Rows.empty((count, 2, 64), np.float32)
    inputs = *_checked(fit), fit.reader, layout, mcus, luma, planes
    for number in range(moves + 1):
        backend.launch(
            "refine_chroma", count, *inputs, number, moves, Written(states), Written(kept), Written(left_over)
        )
        flag = MOVED if number < moves else RESTORED
        backend.launch(
            "repaint_chroma", count, fit.plan, layout, mcus, fit.coefficients, states, flag, Written(planes)
        )
    costs, flags = states.array().T
    return Refined(costs, flags & CLIPPED != 0, flags & CHANGED != 0)


def _checked(fit: ChromaFit) -> tuple[Argument, ...]:
    """The members of struct ChromaFit in kernels/refine.h."""
    count = fit.planes.layout.mcus[0] * fit.planes.layout.mcus[1]
    return (
        fit.plan,
        shaped(fit.steps_per_error, np.float32, (2, 64)),
        _require_mcus(fit.observed, np.uint8 if fit.plan.sees_pixels else np.int16, count),
        Written(_require_mcus(fit.coefficients, np.int16, count)),
    )


def _require_mcus(rows: Rows, dtype: type[np.generic], count: int) -> Rows:
    return require_rows(rows, dtype, (count, 2, 64))


def _samples(planes: Planes) -> Rows:
    return require_rows(planes.samples, np.uint8, planes.layout.plane_shape)


def _mcu_numbers(mcus: Ints, planes: Planes) -> Ints:
    return checked_numbers(mcus, planes.layout.mcus[0] * planes.layout.mcus[1])


def _block_numbers(blocks: Ints, layout: Layout) -> Ints:
    return checked_numbers(blocks, layout.blocks[0] * layout.blocks[1])
