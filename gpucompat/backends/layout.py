"""The geometry of subsampled chroma. An MCU (minimum coded unit) is the luma blocks under a chroma block."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from gpucompat.arrays import Array, Flags, Ints
from gpucompat.jpeg.compression import Compression
from gpucompat.neighbourhood import dilate

# Rows of a chroma plane have this much padding at each end, so that kernels can load any eight samples.
PLANE_MARGIN = 8
SAMPLE_STRIDE = 3


class Source(IntEnum):
    """Where the `shrink` kernel gets full-resolution chroma."""

    RGB_PIXELS = 0
    FULL_CHROMA = 1
    # Decoded luma and given chroma, taken through RGB and back.
    REREAD = 2


@dataclass(frozen=True, eq=False)
class Layout:
    """A picture's luma blocks, numbered row by row, and the MCUs of one compression."""

    compression: Compression
    height: int
    width: int

    @cached_property
    def blocks(self) -> tuple[int, int]:
        return -(-self.height // 8), -(-self.width // 8)

    @cached_property
    def mcus(self) -> tuple[int, int]:
        vertical, horizontal = self.compression.factors
        return -(-self.blocks[0] // vertical), -(-self.blocks[1] // horizontal)

    @cached_property
    def plane_shape(self) -> tuple[int, int, int]:
        return 2, 8 * self.mcus[0], 8 * self.mcus[1] + 2 * PLANE_MARGIN

    @property
    def fancy(self) -> tuple[bool, bool]:
        """Per axis, whether the decoder weighs in the next nearest sample."""
        vertical, horizontal = self.compression.factors
        method = self.compression.upsampling
        supported = horizontal == 1 or (horizontal == 2 and (self.width > 4 or method == "stb"))
        used = method != "plain" and supported
        return used and vertical == 2, used and horizontal == 2

    @cached_property
    def blocks_of_mcus(self) -> Ints:
        """(MCUs, blocks per MCU). An MCU that overhangs the picture repeats its last block."""
        vertical, horizontal = self.compression.factors
        rows, columns = self.mcus
        row = np.minimum(np.arange(rows * vertical, dtype=np.int32), self.blocks[0] - 1)
        column = np.minimum(np.arange(columns * horizontal, dtype=np.int32), self.blocks[1] - 1)
        numbers = row.reshape(rows, 1, vertical, 1) * self.blocks[1] + column.reshape(columns, 1, horizontal)
        return numbers.reshape(rows * columns, -1)

    def blocks_touched_by(self, mcus: Ints) -> Ints:
        """The luma blocks whose upsampled chroma depends on these MCUs."""
        marked = np.zeros(self.mcus[0] * self.mcus[1], np.bool_)
        marked[mcus] = True
        return np.flatnonzero(dilate(self.per_block(marked).reshape(self.blocks)))

    @cached_property
    def sampled_mcus(self) -> Flags:
        """An even grid, as a flat array."""
        sampled = np.zeros(self.mcus, np.bool_)
        sampled[1::SAMPLE_STRIDE, 1::SAMPLE_STRIDE] = True
        return sampled.ravel()

    def mcus_holding(self, blocks: Flags) -> Flags:
        """The MCUs with any of these luma blocks, as a flat array."""
        (vertical, horizontal), marked = self.compression.factors, blocks.reshape(self.blocks)
        mcus = np.zeros(self.mcus, np.bool_)
        for row, column in np.ndindex(vertical, horizontal):
            part = marked[row::vertical, column::horizontal]
            mcus[: len(part), : part.shape[1]] |= part
        return mcus.ravel()

    def mcus_around(self, marked: Flags, reach: int) -> Flags:
        """The MCUs within `reach` of a marked one. Both are flat."""
        return dilate(marked.reshape(self.mcus), reach).ravel()

    def per_block(self, per_mcu: Array) -> Array:
        """Spread one value per MCU over the luma blocks, as a flat array."""
        vertical, horizontal = self.compression.factors
        spread = np.stack([per_mcu.reshape(self.mcus)] * horizontal, -1).reshape(self.mcus[0], -1)
        spread = spread.repeat(vertical, 0)
        return spread[: self.blocks[0], : self.blocks[1]].ravel()

    @cached_property
    def packed(self) -> Array:
        """The bytes of struct Layout in kernels/chroma.h."""
        method = self.compression.upsampling
        rounding = method == "stb", "mirrored" in method, "turned" in method
        fields = (*self.compression.factors, *self.fancy, *rounding, self.height, self.width, self.blocks[1])
        return np.array([*fields, *self.plane_shape[1:]], np.int32)
