"""One typed function per host kernel that reads blocks. Shapes are settled here, since kernels trust them."""

from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends import host
from gpucompat.backends.plan import SCALED_TYPES
from gpucompat.backends.resident import checked_numbers, shaped
from gpucompat.jpeg import dct
from gpucompat.names import Dct, Idct
from gpucompat.observation import JpegObservation, Observation

# These mirror kernels/samples.h.
PARTS_OF_A_LEVEL, TILE, _STEP_SIZES = 8, 32, 1024
# Whole numbers stand for this part of a log.
_PER_LOG = 64
_SIZES = np.rint(_PER_LOG * np.log1p(np.arange(_STEP_SIZES) / PARTS_OF_A_LEVEL)).astype(np.int32)
_NUMBERS = {name: number for number, name in enumerate(get_args(Idct))}
# Any odd numbers that look random would do. DC has no part in texture.
_TEXTURE_HASH = np.array([0, *(pow(0x9E3779B1, k, 2**32) for k in range(1, 64))], np.uint32).view(np.int32)
_NO_STAGE = -1, *np.ones((2, 8, 8), np.int32)


def transcode(blocks: Ints, decoding: tuple[Ints, Idct] | None, encoding: tuple[Ints, Dct] | None) -> Ints:
    """`dct.decode`, then `dct.encode`, of (..., 8, 8) blocks, each by a table and a DCT, or None."""
    blocks = shaped(blocks, np.int32, (*blocks.shape[:-2], 8, 8))
    results = np.empty_like(blocks)
    first = _stage(*decoding, dct.inverse_multipliers) if decoding else _NO_STAGE
    last = _stage(*encoding, dct.forward_divisors) if encoding else _NO_STAGE
    host.fastest()("transcode", 1, blocks.size // 64, blocks, *first, *last, results)
    return results


def _stage(table: Ints, name: Idct, scale: Callable[..., Array]) -> tuple[int, Ints, Array]:
    table = shaped(table, np.int32, (8, 8))
    scaled = shaped(scale(table, name), SCALED_TYPES[name], (8, 8)) if name in SCALED_TYPES else table
    return _NUMBERS[name], table, scaled


def find_distinct(coefficients: Floats) -> Flags:
    """Of (n, 64) coefficients: the blocks with texture, less those whose texture an earlier one has.

    Texture is the rounded magnitudes of the AC coefficients of 2 or more, which are compared by a hash.
    """
    count = len(coefficients)
    distinct, seen = np.empty(count, np.bool_), np.zeros(2 << count.bit_length(), np.int32)
    coefficients = shaped(coefficients, np.float32, (count, 64))
    host.fastest()("find_distinct", 1, count, coefficients, _TEXTURE_HASH, len(seen), seen, distinct)
    return distinct


def first_occurrences(hashes: Array) -> Ints:
    """For each of these uint64 hashes, the place of the first that equals it."""
    count = len(hashes)
    firsts, slots = np.empty(count, np.int32), np.zeros(2 << count.bit_length(), np.int32)
    host.fastest()("first_occurrences", count, shaped(hashes, np.uint64, (count,)), len(slots), slots, firsts)
    return firsts


def count_magnitudes(blocks: Ints, bins: int, stride: int = 1) -> Ints:
    """(64, `bins`) histograms of every `stride`th of the (n, 64) blocks. Zeros are not counted.

    The last bin holds all larger magnitudes too.
    """
    blocks, counts = shaped(blocks, np.int16, (len(blocks), 64)), np.zeros((64, bins), np.int32)
    host.fastest()("count_magnitudes", len(blocks[::stride]), blocks, stride, bins, counts)
    return counts


class MagnitudesByActivity:
    """The magnitudes of (n, 64) blocks at some frequencies. The last of the `bins` holds all larger ones too.

    A block's activity is the entry of `activities` for the sum of its AC magnitudes, each at most `bins`.
    """

    def __init__(self, blocks: Ints, activities: Ints, frequencies: Ints, bins: int) -> None:
        self._shape = int(activities.max()) + 1, len(frequencies), bins
        self._count, self._inputs = (
            len(blocks),
            (
                shaped(blocks, np.int16, (len(blocks), 64)),
                checked_numbers(shaped(activities, np.int32, (63 * bins + 1,)), self._shape[0]),
                len(frequencies),
                checked_numbers(frequencies, 64),
                bins,
            ),
        )

    def counts(self) -> Ints:
        """(activities, frequencies, bins)"""
        counts = np.zeros(self._shape, np.int32)
        host.fastest()("count_by_activity", self._count, *self._inputs, counts)
        return counts

    def weigh(self, table: Ints) -> Ints:
        """The sum of each block's entries in an int16 table that is shaped like the `counts`."""
        sums, table = np.empty(self._count, np.int32), shaped(table, np.int16, self._shape)
        host.fastest()("weigh_by_activity", self._count, *self._inputs, table, sums)
        return sums


def slide(windows: Floats, floor: float = 1, zero: float = 0) -> tuple[Floats, Ints]:
    """For (n, 16, 16) samples, two (n, 8, 8) arrays by the offset of a block within them.

    The first sums the logs of its coefficients' sizes plus `floor`, but for a constant. The second counts
    those under `zero`.
    """
    # In half levels. More would overflow the DCT, which gives eight times the coefficients.
    samples = np.rint(2 * (windows - 128)).clip(-320, 320)
    logs, zeros = np.empty((2, len(windows), 8, 8), np.int32)
    limits = (round(16 * each) for each in (floor, zero))
    host.fastest()(
        "slide", len(windows), shaped(samples, np.int32, (len(windows), 16, 16)), *limits, logs, zeros
    )
    return (logs - logs[:, :1, :1]).astype(np.float32) * np.float32(np.log(2) / 1024), zeros


class BlockingArtefacts(NamedTuple):
    """Logs of third differences, which smooth content leaves near zero. Entry i is of the edge before i."""

    # (direction, tile row, tile column, line modulo 8)
    tiles: Floats
    # Per row and per column of the whole tiles.
    rows: Floats
    columns: Floats


def sum_blocking(observation: Observation) -> BlockingArtefacts:
    """The picture must hold a whole tile."""
    rows, columns, step = observation.height // TILE, observation.width // TILE, None
    if isinstance(observation, JpegObservation):
        source, step = (
            whole_plane(observation.planes[0]),
            shaped(PARTS_OF_A_LEVEL * observation.compression.tables[0], np.int32, (8, 8)),
        )
    else:
        source = np.ascontiguousarray(observation.pixels, np.uint8)
    if not (rows and columns) or np.any(
        np.multiply(source.shape[:2], 1 if step is None else 8) < (TILE * rows, TILE * columns)
    ):
        raise ValueError("The picture holds no whole tile, or less than its size.")
    sums = [np.zeros(shape, np.int32) for shape in ((2, rows, columns, 8), TILE * rows, TILE * columns)]
    host.fastest()(
        "sum_blocking",
        1,
        source,
        source.strides[0],
        source.shape[2],
        step,
        rows,
        columns,
        np.zeros(11 * TILE * columns, np.int32),
        _SIZES,
        *sums,
    )
    return BlockingArtefacts(*(each.astype(np.float32) / _PER_LOG for each in sums))


def whole_plane(blocks: Ints) -> Ints:
    """(rows, columns, 8, 8) coefficients as kernels take them."""
    return shaped(blocks, np.int16, (*blocks.shape[:2], 8, 8))
