"""What the estimate of a history reads off a picture."""

from typing import Any, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpucompat.arrays import Array, Flags, Floats, Ints
from gpucompat.jpeg import colour, dct
from gpucompat.jpeg.blocks import join
from gpucompat.names import Idct

PARTS_OF_A_LEVEL, TILE = 8, 32
# Of red, green and blue in luma, in 256ths.
_LUMA_256THS = np.array([77, 150, 29], np.int32)[:, None, None]
_BLOCK_ROWS_AT_ONCE = 32


def transcode(
    _: int, blocks: Ints, idct: int, step: Ints, __: Array, fdct: int, last: Ints, ___: Array, results: Ints
) -> None:
    names: tuple[Any, ...] = get_args(Idct)
    samples = blocks if idct < 0 else dct.decode(blocks, step, names[idct])
    results[...] = samples if fdct < 0 else dct.encode(samples, last, names[fdct])


def decode_stored(places: Ints, planes: tuple[Ints, ...], down: int, across: int, steps: Ints) -> Ints:
    """(n, channels, 8, 8) Y, Cb and Cr, with chroma enlarged by repetition. Luma is not clipped."""
    rows, columns = places.T
    decoded = [dct.decode(planes[0][rows, columns], steps[0], clip=False)]
    ys, xs = ((8 * (each[:, None] % n) + np.arange(8)) // n for each, n in ((rows, down), (columns, across)))
    for plane, step in zip(planes[1:], steps[1:], strict=False):
        units = dct.decode(plane[rows // down, columns // across], step)
        decoded.append(units[np.arange(len(units))[:, None, None], ys[:, :, None], xs[:, None]])
    return np.stack(decoded, axis=1)


def inspect(pixels: Ints, ycc: Ints) -> Ints:
    """(n, 3): each block's clipping, its headroom and the spread of its chroma."""
    room, chroma = np.minimum(pixels, 255 - pixels), ycc[:, 1:]
    clipping = np.square(((room < 1) * _LUMA_256THS).sum(axis=1)).sum(axis=(1, 2))
    spread = 64 * np.square(chroma).sum(axis=(2, 3)) - chroma.sum(axis=(2, 3)) ** 2
    return np.stack([clipping, room.min(axis=(1, 2, 3)), spread.sum(axis=1)], axis=1)


def inspect_stored(count: int,
    places: Ints, luma: Ints, cb: Ints, cr: Ints, channels: int, _: int, __: int, down: int, across: int,
    steps: Ints, coefficients: Floats, findings: Ints,
) -> None:  # fmt: skip
    coefficients[...] = (luma[places[:, 0], places[:, 1]] * steps[0]).reshape(-1, 64)
    ycc = decode_stored(places, (luma, cb, cr), down, across, steps)
    findings[...] = inspect(colour.ycc_to_rgb(ycc, axis=1, clip=False) if channels == 3 else ycc, ycc)


def find_distinct(_: int, coefficients: Floats, weights: Ints, __: int, ___: Ints, distinct: Flags) -> None:
    sizes = np.abs(np.rint(coefficients)).astype(np.int32)
    digests, firsts = np.unique((sizes * (sizes > 1) * weights).sum(axis=1, dtype=np.int32), True)
    distinct[...] = False
    distinct[firsts[digests != 0]] = True


def count_magnitudes(blocks: Ints, stride: int, bins: int, counts: Ints) -> None:
    places = np.minimum(np.abs(blocks[::stride].astype(np.int32)), bins - 1) + bins * np.arange(64)
    counts[:, 1:] = np.bincount(places.ravel(), minlength=counts.size).reshape(counts.shape)[:, 1:]


def count_by_activity(
    blocks: Ints, activities: Ints, _: int, frequencies: Ints, bins: int, counts: Ints
) -> None:
    places = _places_by_activity(blocks, activities, frequencies, bins)
    counts += np.bincount(places.ravel(), minlength=counts.size).reshape(counts.shape)


def weigh_by_activity(
    blocks: Ints, activities: Ints, _: int, frequencies: Ints, bins: int, table: Ints, sums: Ints
) -> None:
    sums[...] = table.take(_places_by_activity(blocks, activities, frequencies, bins)).sum(axis=1)


def _places_by_activity(blocks: Ints, activities: Ints, frequencies: Ints, bins: int) -> Ints:
    magnitudes = np.minimum(np.abs(blocks.astype(np.int32)), bins)
    rows = activities[magnitudes[:, 1:].sum(axis=1), None] * len(frequencies) + np.arange(len(frequencies))
    return rows * bins + np.minimum(magnitudes[:, frequencies], bins - 1)


def slide(windows: Ints, floor: int, small: int, logs: Ints, zeros: Ints) -> None:
    """A float's bits are a logarithm that is straight between powers of two."""
    blocks = sliding_window_view(windows, (8, 8), axis=(1, 2))[:, :8, :8]
    magnitudes = np.abs(dct.transform(blocks + dct.LEVEL_SHIFT))
    logs[...] = ((magnitudes + floor).astype(np.float32).view(np.int32) >> 13).sum(axis=(3, 4))
    zeros[...] = (magnitudes < small).sum(axis=(3, 4))


def sum_blocking(
    source: Array,
    _: int,
    pitch: int,
    step: Ints | None,
    rows: int,
    columns: int,
    __: Ints,
    sizes: Ints,
    tiles: Ints,
    by_row: Ints,
    by_column: Ints,
) -> None:
    """Green stands for the luma of pixels. A quarter of the lines are enough: neighbours are alike."""
    if step is None:
        luma = PARTS_OF_A_LEVEL * source[: TILE * rows, : TILE * columns, pitch // 2].astype(np.int32)
    else:
        blocks = source[: TILE // 8 * rows, : TILE // 8 * columns]
        parts = np.array_split(blocks, len(blocks) // _BLOCK_ROWS_AT_ONCE + 1)
        luma = np.concatenate([join(dct.decode(part, step, clip=False)) for part in parts])
    for lines, profile, out in (
        (luma[:, 1::4], by_row, tiles[0]),
        (luma[1::4].T, by_column, tiles[1].swapaxes(0, 1)),
    ):
        found = np.zeros(lines.shape, np.int32)
        found[2:-1] = sizes.take(np.abs(np.diff(lines, 3, axis=0)).view(np.uint32), mode="clip")
        profile[...] = found.sum(axis=1)
        out[...] = found.reshape(len(out), TILE // 8, 8, -1, TILE // 4).sum(axis=(1, 4)).swapaxes(1, 2)
