"""One typed function per kernel of the estimate. Shapes are settled here, since kernels trust them."""

import math
from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.backends import host
from gpucompat.backends.host import Tables
from gpucompat.backends.plan import SCALED_TYPES
from gpucompat.backends.resident import checked_numbers, shaped
from gpucompat.jpeg import dct
from gpucompat.names import Dct, Idct
from gpucompat.observation import JpegObservation, Observation

# These mirror kernels/samples.h and kernels/cells.h.
PARTS_OF_A_LEVEL, TILE, _STEP_SIZES, STEPS, QUALITIES = 8, 32, 1024, 256, 104
# These mirror kernels/ratios.h. Larger magnitudes are rare and share a last bin, which says nothing. Log
# ratios are whole numbers of this part of a nat, so that their sums are the same on every machine.
LARGEST_MAGNITUDE, RATIO_UNITS_PER_NAT = 640, 256
# Whole numbers stand for this part of a log, and of a block's weight.
_PER_LOG, _PER_BLOCK = 64, 64
# With more, the sums could overflow.
_MOST_SUMMED_BLOCKS = 8192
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


def tabulate(width: float, bins: int, firsts: Ints, masses: Floats, outliers: float, falling: bool) -> Ints:
    """(bins, STEPS) log ratios. Noise spreads each whole value over the bins from `firsts` by `masses`."""
    # A step no coarser than a bin leaves no gaps. The bin of zero and the last say nothing either.
    table, finest, values = (
        np.zeros((bins, STEPS), np.int16),
        int(width) + 1,
        LARGEST_MAGNITUDE + 2 * STEPS - 1,
    )
    if finest < STEPS and bins > 2:
        table[1:-1, finest:] = round(RATIO_UNITS_PER_NAT * math.log(outliers) - 0.49)
        spread = shaped(firsts, np.int32, (values,)), shaped(masses, np.float64, (values, masses.shape[1]))
        host.fastest()(
            "tabulate", STEPS - finest, finest, bins, falling, np.array([width, outliers], np.float64),
            masses.shape[1], *spread, np.zeros(3 * bins), table,
        )  # fmt: skip
    return table


class Cells:
    """The occupied bins of (n, 64) coefficients; backends/reference/cells.py says how they are kept.

    The `tables` that weigh them have int16 log ratios for each frequency, by bin up to the last and by step.
    """

    def __init__(self, coefficients: Floats, widths: Floats, last_bins: Ints) -> None:
        count, size = len(coefficients), int(last_bins.max()) + 1
        if count > _MOST_SUMMED_BLOCKS or not np.isfinite(coefficients.sum()):
            raise ValueError(f"A sample has at most {_MOST_SUMMED_BLOCKS} blocks, of finite coefficients.")
        self._count, self._widths = count, shaped(widths, np.float32, (64,))
        starts, entries = np.empty(count + 1, np.int32), np.empty(64 * count + 1, np.int32)
        self.edges, (bins, counts) = np.empty(65, np.int32), np.empty((2, 64 * min(count, size)), np.int32)
        host.fastest()(
            "find_cells", 1, count, shaped(coefficients, np.float32, (count, 64)), self._widths,
            shaped(last_bins, np.int32, (64,)), size, np.zeros(64 * size, np.int32), starts, entries,
            self.edges, bins, counts,
        )  # fmt: skip
        self._blocks = count, starts, entries[: starts[-1]]
        self.bins, self._counts = bins[: self.edges[-1]], counts[: self.edges[-1]]

    def counts(self, weights: Floats | None) -> Floats:
        """Of each cell, with blocks weighted from 0 to 1."""
        if weights is None:
            return self._counts.astype(np.float32)
        counts, whole = np.zeros_like(self._counts), np.rint(_PER_BLOCK * weights)
        host.fastest()("count_cells", 1, *self._blocks, shaped(whole, np.int32, (self._count,)), counts)
        return counts.astype(np.float32) / _PER_BLOCK

    def weigh_steps(self, tables: Tables, counts: Floats) -> Floats:
        """(64, STEPS): the sum of each frequency's rows, by these counts of its cells."""
        whole, evidence = (
            shaped(np.rint(_PER_BLOCK * counts), np.int32, self.bins.shape),
            np.empty((64, STEPS), np.int32),
        )
        host.fastest()("weigh_steps", 64, self.edges, self.bins, whole, tables, evidence)
        return evidence.astype(np.float32) / _PER_BLOCK

    def weigh_blocks(self, tables: Tables, steps: Ints) -> Ints:
        """The sum of each block's entries for these 64 steps."""
        steps, evidence = shaped(np.maximum(steps, 1), np.int32, (64,)), np.empty(self._count, np.int32)
        host.fastest()(
            "weigh_blocks",
            1,
            *self._blocks,
            self.edges,
            self.bins,
            self._counts,
            tables,
            self._widths,
            steps,
            np.zeros_like(self.bins),
            evidence,
        )
        return evidence


def sum_support(evidence: Floats, places: Ints) -> Floats:
    """The sum of the positive entries of (64, STEPS) evidence at each column of (63, tables) `places`."""
    totals = np.empty(places.shape[1] // 8 * 8, np.float32)
    places = checked_numbers(shaped(places, np.int32, (63, len(totals))), 64 * STEPS)
    evidence = shaped(evidence, np.float32, (64, STEPS))
    host.fastest()("sum_support", len(totals) // 8, len(totals), evidence, places, totals)
    return totals


def weigh_qualities(bins: Ints, tables: Tables, mixtures: Floats, lowest: int) -> Floats:
    """(QUALITIES,): over the blocks, the sum of the entry of `mixtures` for each one's summed log ratios.

    `bins` is (blocks, frequencies), and each frequency has a (bins, QUALITIES) int16 table. A bin beyond it
    counts as its last. `mixtures` starts at the sum `lowest`, and its ends stand for all beyond them.
    """
    if any(table.shape[1:] != (QUALITIES,) or table.dtype != np.int16 for table in tables.arrays):
        raise ValueError(f"Each table needs {QUALITIES} int16 log ratios a bin.")
    last_bins, totals = [len(table) - 1 for table in tables.arrays], np.zeros(QUALITIES, np.float32)
    bins = shaped(np.minimum(np.abs(bins), last_bins), np.int32, (len(bins), len(last_bins)))
    host.fastest()(
        "weigh_qualities", len(bins), len(last_bins), bins, tables, lowest, lowest + len(mixtures) - 1,
        np.ascontiguousarray(mixtures, np.float32), totals,
    )  # fmt: skip
    return totals


def whole_plane(blocks: Ints) -> Ints:
    """(rows, columns, 8, 8) coefficients as kernels take them."""
    return shaped(blocks, np.int16, (*blocks.shape[:2], 8, 8))
