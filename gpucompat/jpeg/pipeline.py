"""Chains of JPEG stages on (n, channels, 8, 8) blocks, exact forwards and in floating point backwards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from gpucompat.arrays import Array, Floats, Ints
from gpucompat.errors import UsageError
from gpucompat.jpeg import colour, dct, rounding
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import require_steps
from gpucompat.names import Colour, Dct, Idct

# Per channel: 64 roundings, each of a value that the 16-bit weights put less than 0.01 off.
_COLOUR_ERROR = 8 * 0.51


class Ball(NamedTuple):
    """The blocks x with `norm(scale * (x - centre)) <= radius` in every channel.

    `centre` is (n, channels, 8, 8) and `radius` is (n, channels), infinite where nothing is known.
    `scale` is 1 for samples and the quantisation tables for coefficients.
    """

    centre: Floats
    radius: Floats
    scale: Array | float = 1.0

    def radius_at(self, scale: Array | float) -> Floats:
        """A radius that holds the same blocks when distances are scaled by `scale`."""
        ratio = np.broadcast_to(scale / self.scale, self.centre.shape[1:])
        return self.radius * ratio.max(axis=(-2, -1))


@runtime_checkable
class Stage(Protocol):
    """One step of a pipeline. It must treat each of the n blocks on its own.

    A stage may also have `enclose(ball) -> Ball`, which returns a ball holding every input whose output
    lies in `ball`. A block can be incompatible only if every stage has it.
    """

    def forward(self, blocks: Ints, /) -> Ints:
        """The exact result, as integers."""

    def backward(self, blocks: Floats, /) -> Floats:
        """An estimate of the input, neither rounded nor clipped."""


@dataclass(frozen=True, eq=False)
class _Transform:
    tables: Ints

    def __post_init__(self) -> None:
        require_steps(self.tables)

    def _fitted(self, blocks: Array) -> Array:
        """Refuse blocks that would broadcast against the wrong number of tables."""
        if self.tables.ndim == 3 and len(self.tables) not in (1, blocks.shape[1]):
            raise UsageError(f"{blocks.shape[1]} channels cannot take {len(self.tables)} tables.")
        return blocks

    def _ideal_samples(self, coefficients: Floats) -> Floats:
        return dct.ideal_idct(self._fitted(coefficients) * self.tables) + dct.LEVEL_SHIFT

    def _ideal_coefficients(self, samples: Floats) -> Floats:
        return dct.ideal_dct(self._fitted(samples) - dct.LEVEL_SHIFT) / self.tables


@dataclass(frozen=True, eq=False)
class Decompress(_Transform):
    """Coefficients to samples, unclipped. `tables` is (channels, 8, 8), or (8, 8) for every channel."""

    dct: Idct = "islow"

    def forward(self, blocks: Ints) -> Ints:
        return dct.decode(self._fitted(blocks), self.tables, self.dct, clip=False)

    def backward(self, blocks: Floats) -> Floats:
        return self._ideal_coefficients(blocks)

    def enclose(self, ball: Ball) -> Ball:
        radius = _widen(ball.radius_at(1), rounding.decode_error(self.dct), ball.centre)
        return Ball(self.backward(ball.centre), radius, self.tables)


@dataclass(frozen=True, eq=False)
class Compress(_Transform):
    """Samples to coefficients. `tables` is (channels, 8, 8), or (8, 8) for every channel."""

    dct: Dct = "islow"

    def forward(self, blocks: Ints) -> Ints:
        return dct.encode(self._fitted(blocks), self.tables, self.dct)

    def backward(self, blocks: Floats) -> Floats:
        return self._ideal_samples(blocks)

    def enclose(self, ball: Ball) -> Ball:
        centre = self.backward(ball.centre)
        radius = ball.radius_at(self.tables) + _norms(rounding.quantiser_reach(self.tables, self.dct))
        return Ball(centre, _widen(radius, rounding.encode_error(self.dct), centre))


@dataclass(frozen=True)
class YccToRgb:
    """The decoder's colour conversion, unclipped."""

    variant: Colour = "libjpeg"

    def forward(self, blocks: Ints) -> Ints:
        return colour.ycc_to_rgb(blocks, self.variant, axis=1, clip=False)

    def backward(self, blocks: Floats) -> Floats:
        return colour.ideal_rgb_to_ycc(blocks, axis=1)

    def enclose(self, ball: Ball) -> Ball:
        radius = ball.radius_at(1) + 8 * colour.decoding_error(self.variant)
        return Ball(self.backward(ball.centre), _mix(colour.IDEAL_TO_YCC, radius))


@dataclass(frozen=True)
class RgbToYcc:
    """The encoder's colour conversion."""

    variant: Colour = "libjpeg"

    def forward(self, blocks: Ints) -> Ints:
        return colour.rgb_to_ycc(blocks, self.variant, axis=1)

    def backward(self, blocks: Floats) -> Floats:
        return colour.ideal_ycc_to_rgb(blocks, axis=1)

    def enclose(self, ball: Ball) -> Ball:
        return Ball(self.backward(ball.centre), _mix(colour.IDEAL_TO_RGB, ball.radius_at(1) + _COLOUR_ERROR))


@dataclass(frozen=True)
class Clip:
    """Saturation at 0 and 255."""

    def forward(self, blocks: Ints) -> Ints:
        return np.clip(blocks, 0, 255)

    def backward(self, blocks: Floats) -> Floats:
        return blocks

    def enclose(self, ball: Ball) -> Ball:
        """A channel keeps its radius only if nothing in the ball touches a limit."""
        radius = ball.radius_at(1)
        room = np.minimum(ball.centre, 255 - ball.centre).min(axis=(-2, -1))
        return Ball(ball.centre, np.where(radius < room, radius, np.inf))


class Pipeline:
    """Stages applied in order. A pipeline is itself a stage.

    `limits` is the range of the values that enter it. The default is (0, 255) if the first stage is a
    built-in one that takes samples, and otherwise none.
    """

    def __init__(self, stages: Iterable[Stage], limits: tuple[int, int] | None = None) -> None:
        self.stages = tuple(stages)
        for stage in self.stages:
            if not isinstance(stage, Stage):
                raise UsageError(f"A stage needs `forward` and `backward` methods; {stage!r} lacks one.")
        self.limits: tuple[int, int] | None = limits or (self._first_limits() if self.stages else None)

    @classmethod
    def of(cls, compressions: Sequence[Compression], *, decoded: bool) -> "Pipeline":
        """From the first compression's coefficients to the last one's, or to its pixels if `decoded`."""
        if len({compression.channels for compression in compressions}) != 1:
            raise UsageError("A pipeline needs at least one compression, and the same channels in all.")
        if any(each.channels > 1 and each.subsampling != "4:4:4" for each in compressions):
            raise UsageError("Subsampled chroma does not split into 8x8 blocks: use the luma tables alone.")
        stages: list[Stage] = []
        for earlier, later in pairwise(compressions):
            stages += _decoder(earlier) + _encoder(later)
        return cls(stages + _decoder(compressions[-1]) if decoded else stages)

    def forward(self, blocks: Ints) -> Ints:
        """The exact result of all stages."""
        for stage in self.stages:
            blocks = stage.forward(blocks)
        return blocks

    def backward(self, blocks: Array) -> Floats:
        """The floating-point estimate of the input."""
        estimate: Floats = blocks.astype(np.float64)
        for stage in reversed(self.stages):
            estimate = stage.backward(estimate)
        return estimate

    def enclose(self, ball: Ball) -> Ball:
        """A ball that holds every input whose output lies in `ball`."""
        for stage in reversed(self.stages):
            if hasattr(stage, "enclose"):
                ball = stage.enclose(ball)
            else:
                centre = stage.backward(ball.centre)
                ball = Ball(centre, np.full(centre.shape[:2], np.inf))
        return ball

    def _first_limits(self) -> tuple[int, int] | None:
        first = self.stages[0]
        if isinstance(first, Pipeline):
            return first.limits
        return (0, 255) if isinstance(first, Compress | RgbToYcc | YccToRgb) else None


def _decoder(compression: Compression) -> list[Stage]:
    grey: list[Stage] = [Decompress(compression.tables, compression.idct), Clip()]
    return grey if compression.channels == 1 else [*grey, YccToRgb(compression.colour), Clip()]


def _encoder(compression: Compression) -> list[Stage]:
    grey = Compress(compression.tables, compression.fdct)
    return [grey] if compression.channels == 1 else [RgbToYcc(compression.colour), grey]


def _norms(blocks: Array) -> Floats:
    return np.linalg.norm(blocks, axis=(-2, -1))


def _widen(radius: Floats, error: rounding.Allowance | None, samples: Floats) -> Floats:
    """Add a DCT's error, for the largest norm within `radius` of the samples."""
    if error is None:
        return np.full_like(radius, np.inf)
    return radius * (1 + error.slope) + error.at(_norms(samples - dct.LEVEL_SHIFT))


def _mix(matrix: Floats, radius: Floats) -> Floats:
    """The triangle inequality across channels. One unbounded channel leaves all three unbounded."""
    bounded = np.isfinite(radius).all(axis=1, keepdims=True)
    return np.where(bounded, np.where(bounded, radius, 0) @ np.abs(matrix).T, np.inf)
