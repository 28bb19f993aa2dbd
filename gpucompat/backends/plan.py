"""What a kernel launch knows about the pipeline, and the blocks that it works on.

The *lattice* is the set of spectra that the first compression can store: every coefficient a multiple of its
step. The *box* is the set of unquantised spectra that give an observed block. An *antecedent* is a lattice
point that the exact pipeline maps to that block.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import get_args

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.backends.resident import Planar, Rows, require_rows
from gpucompat.jpeg import colour, dct, rounding
from gpucompat.jpeg.compression import Compression
from gpucompat.names import Dct, Idct

# Coefficients are compared in sixteenths of a grey level, so costs are in 256ths of its square.
UNIT = 16
_ROUNDING_VARIANCE = 1 / 12


class Link(IntEnum):
    """How the decoded samples reach the observation."""

    # One channel, clipped to 0..255.
    GREY = 0
    # The luma of observed RGB pixels with chroma unknown: a clipped pixel limits it on one side only.
    LIMITS = 1
    # Luma, through RGB and back, beside chroma that is given.
    SIDE = 2
    # All three channels, through RGB and back.
    JOINT = 3


_SHAPE_OF_TABLES = (3, 64)
# The members of union ScaledTable in kernels/plan.h. The other DCTs use the steps themselves.
SCALED_TYPES = {"ifast": np.int32, "float": np.float32, "exact": np.float64}
# Mirrors struct Plan in kernels/plan.h.
PLAN_DTYPE = np.dtype(
    [(name, np.float64, _SHAPE_OF_TABLES) for name in ("multipliers", "divisors")]
    + [(name, np.int32, _SHAPE_OF_TABLES) for name in ("step", "last_step", "pitch")]
    + [("inverse_pitch", np.float32, _SHAPE_OF_TABLES)]
    + [(name, np.int32, _SHAPE_OF_TABLES) for name in ("half_width", "weight", "order")]
    + [(name, np.int32, ()) for name in ("link", "channels", "sees_pixels", "idct", "fdct")]
    + [("decoding", np.int32, (len(colour.Decoding._fields),))]
    + [(name, np.int32, ()) for name in ("other_colours", "checks_colours", "side_variance")]
    + [(name, np.float32, ()) for name in ("radius", "radius_slope", "noise", "stiffness")],
    align=True,
)
_PLANS_KEPT = 256
_packed: dict[object, Array] = {}


@dataclass(frozen=True, eq=False)
class Plan:
    """Coefficients of `first` are sought, given their decoded pixels or those compressed again by `last`.

    The tables that the properties give are (channels, 64).
    """

    first: Compression
    last: Compression | None
    link: Link
    # False when the codecs are not known exactly, so that nothing may be refuted.
    proves: bool = True

    @property
    def channels(self) -> int:
        """How many channels are sought."""
        return 3 if self.link == Link.JOINT else 1

    @property
    def sees_pixels(self) -> bool:
        return self.last is None

    @property
    def observed_channels(self) -> int:
        return 3 if self.sees_pixels and self.link != Link.GREY else self.channels

    @property
    def observed_type(self) -> type[np.integer]:
        return np.uint8 if self.sees_pixels else np.int16

    @property
    def checks_colours(self) -> bool:
        return self.proves and self.sees_pixels

    @property
    def other_colours(self) -> bool:
        """Whether the decoder's colour conversion is none of libjpeg's."""
        return self.first.colour not in colour.WEIGHTS

    @property
    def drift(self) -> int:
        """The most that the way through RGB to the next encoder changes an unclipped sample by."""
        return 0 if self.sees_pixels or self.link == Link.GREY else colour.drift(self.first.colour)

    @property
    def is_inexact(self) -> bool:
        """Whether a DCT or the colours stray so far that an unclipped antecedent need not be near the box."""
        return "ifast" in (self.first.idct, self.fdct) or self.drift > 0

    @property
    def exhaustion_proves(self) -> bool:
        """Builds of the float DCT break ties differently, so only its bound holds for all of them.

        The sweep takes each channel by itself, which a drift does not allow.
        """
        return bool(self.radius > 0) and "float" not in (self.first.idct, self.fdct) and not self.drift

    @cached_property
    def step(self) -> Ints:
        return self._flat(self.first.tables)

    @cached_property
    def last_step(self) -> Ints:
        return np.zeros_like(self.step) if self.last is None else self._flat(self.last.tables)

    @cached_property
    def pitch(self) -> Ints:
        """What one step moves a coefficient by, in UNITs."""
        return np.rint(self._true_pitch).astype(np.int32)

    @cached_property
    def inverse_pitch(self) -> Floats:
        return (1 / self._true_pitch).astype(np.float32)

    @cached_property
    def half_width(self) -> Ints:
        """Of the box of unquantised values that give an observed coefficient, in UNITs."""
        if self.last is None:
            return np.ones_like(self.step)
        if self.last.fdct == "islow":
            return self.last_step * (UNIT // 2)
        # The kernels move every box one unit towards zero, which is exact only for islow.
        reach = rounding.quantiser_reach(self.last_step, self.last.fdct)
        return np.ceil(UNIT * reach).astype(np.int32) + 1

    @cached_property
    def noise(self) -> np.float32:
        """The standard deviation of the best-observed coefficient, in grey levels."""
        return np.float32(self._deviations.min())

    @cached_property
    def weight(self) -> Ints:
        return np.rint(256 * self._deviations.min() / self._deviations).astype(np.int32)

    @cached_property
    def stiffness(self) -> np.float32:
        """How firmly a coefficient stays put where clipping hides it. Overshoot scales with the steps."""
        overshoot = max(1.0, float(self.step[0].mean()) / 4)
        return np.float32(max((float(self.noise) / overshoot) ** 2, 1e-4))

    @cached_property
    def order(self) -> Ints:
        """Flat coefficient numbers, finest step first."""
        return np.argsort(self.step.ravel(), kind="stable")

    @cached_property
    def side_variance(self) -> int:
        """768 times the variance of given chroma that looks flat."""
        steps = np.maximum(self.first.tables[-1], (self.last or self.first).tables[-1])
        return int((np.minimum(steps[:2, :2], 255) ** 2).sum())

    @cached_property
    def radius(self) -> np.float32:
        """In UNITs, how far an unclipped antecedent can lie from the box, at no contrast; else negative."""
        if self._allowance is None:
            return np.float32(-1)
        # The kernels take the contrast from the box's centre, truncated to whole levels.
        misread = np.linalg.norm(self.half_width / UNIT + 1, axis=1).max() + self._allowance.worst
        return np.float32(UNIT * self._allowance.at(min(misread, rounding.MAX_AC_NORM)) + 0.01)

    @cached_property
    def radius_slope(self) -> np.float32:
        return np.float32(0 if self._allowance is None else UNIT * self._allowance.slope)

    @cached_property
    def packed(self) -> Array:
        """The bytes of struct Plan. An archive has few histories, so they are kept."""
        stages = (
            each and (each.tables.astype(np.int32).tobytes(), each.idct, each.fdct, each.colour)
            for each in (self.first, self.last)
        )
        key = *stages, self.link, self.proves
        if (packed := _packed.get(key)) is None:
            if len(_packed) >= _PLANS_KEPT:
                _packed.clear()
            packed = _packed[key] = self._pack()
        return packed

    def _pack(self) -> Array:
        struct = np.zeros(1, PLAN_DTYPE)
        steps, last_steps = (each.reshape(-1, 8, 8) for each in (self.step, np.maximum(self.last_step, 1)))
        for name, variant, scaled in (
            ("multipliers", self.first.idct, dct.inverse_multipliers(steps, self.first.idct)),
            ("divisors", self.fdct, dct.forward_divisors(last_steps, self.fdct)),
        ):
            if variant in SCALED_TYPES:
                struct[name][0].view(SCALED_TYPES[variant])[: self.channels, :64] = scaled.reshape(-1, 64)
        for name in ("step", "last_step", "pitch", "inverse_pitch", "half_width", "weight", "order"):
            struct[name][0, : self.channels] = getattr(self, name).reshape(self.channels, 64)
        for name in ("link", "channels", "sees_pixels", "other_colours", "checks_colours", "side_variance"):
            struct[name] = getattr(self, name)
        for name in ("radius", "radius_slope", "noise", "stiffness"):
            struct[name] = getattr(self, name)
        struct["idct"], struct["fdct"] = map(get_args(Idct).index, (self.first.idct, self.fdct))
        struct["decoding"] = colour.DECODINGS[self.first.colour]
        return struct.view(np.uint8)

    @property
    def fdct(self) -> Dct:
        """Observed pixels are measured with islow."""
        return "islow" if self.last is None else self.last.fdct

    @cached_property
    def _allowance(self) -> rounding.Allowance | None:
        decoding, encoding = rounding.decode_error(self.first.idct), rounding.encode_error(self.fdct)
        if not self.proves or decoding is None or encoding is None:
            return None
        slope = decoding.slope + encoding.slope
        # A drift moves the block, and changes its contrast by no more.
        return rounding.Allowance(decoding.constant + encoding.constant + 8 * self.drift * (1 + slope), slope)

    @cached_property
    def _true_pitch(self) -> Floats:
        """ifast rounds its multipliers so coarsely that its steps are not the table's."""
        if self.first.idct != "ifast":
            return UNIT * self.step.astype(np.float64)
        multipliers = dct.inverse_multipliers(self.step.reshape(-1, 8, 8), "ifast")
        return np.maximum(2 * UNIT * multipliers / dct.forward_gains("ifast"), UNIT / 2).reshape(-1, 64)

    @cached_property
    def _deviations(self) -> Floats:
        return np.sqrt(_ROUNDING_VARIANCE * (1 + self.last_step.astype(np.float64) ** 2))

    def _flat(self, tables: Ints) -> Ints:
        return tables[: self.channels].reshape(self.channels, 64).astype(np.int32)


Blocks = Ints | Rows | Planar


@dataclass(eq=False, init=False, slots=True)
class Problem:
    """Blocks to solve under one plan. They go to a device once, however often they are taken from.

    `rows` are (n, plan.observed_channels, 64): pixels or quantised coefficients in natural order.
    `side_rows` are (n, 2, 64) upsampled chroma for the SIDE link, and otherwise None.
    """

    plan: Plan
    rows: Rows | Planar
    side_rows: Rows | None

    def __init__(self, plan: Plan, rows: Blocks, side_rows: Ints | Rows | None = None) -> None:
        self.plan, count = plan, len(rows)
        self.rows = Rows.of(rows, plan.observed_type) if isinstance(rows, np.ndarray) else rows
        self.side_rows = Rows.of(side_rows, np.uint8) if isinstance(side_rows, np.ndarray) else side_rows
        parts = self.rows.channels if isinstance(self.rows, Planar) else [self.rows]
        for part in parts:
            require_rows(part, plan.observed_type, (count, plan.observed_channels // len(parts), 64))
        if (self.side_rows is None) == (plan.link == Link.SIDE):
            raise ValueError("The SIDE link needs chroma beside it, and no other link takes any.")
        if self.side_rows is not None:
            require_rows(self.side_rows, np.uint8, (count, 2, 64))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def observed(self) -> Ints:
        """The rows on the host, as int16. This may copy them all, so `take` those that are wanted first."""
        return self.rows.array().astype(np.int16, copy=False)

    @property
    def side(self) -> Ints | None:
        """Likewise."""
        return None if self.side_rows is None else self.side_rows.array().astype(np.int16)

    @property
    def parts(self) -> tuple[Rows | None, ...]:
        """The rows of struct Problem in kernels/plan.h."""
        observed = self.rows.channels if isinstance(self.rows, Planar) else (self.rows, None, None)
        return *observed, self.side_rows

    def take(self, blocks: Ints) -> "Problem":
        part = object.__new__(Problem)
        part.plan, part.rows = self.plan, self.rows.take(blocks)
        part.side_rows = None if self.side_rows is None else self.side_rows.take(blocks)
        return part
