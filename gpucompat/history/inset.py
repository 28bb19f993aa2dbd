"""The picture inside a file that has graphics around it: a border, a caption or a page."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Ints, count, median
from gpucompat.neighbourhood import dilate, neighbours, subsample

# In grey levels: how far compression moves a plain background.
_PLAIN = 8
# Along a side of the picture, this much is plain outside, and this much less of it just inside.
_PLAIN_OUTSIDE, _EDGE = 0.5, 0.35
# In blocks: a margin up to this wide may be a frame of many shades.
_FRAME = 3
# A block of graphics has this share of plain pixels.
_PLAIN_IN_GRAPHICS = 0.25
# In the blocks of a document that have detail, more than this is still paper.
_PLAIN_IN_DOCUMENTS = 0.3
_BLOCKS_ALONG_A_SIDE = 64

# Gives the (..., channels, 8, 8) samples of blocks by their numbers. The first channel is luma.
Samples = Callable[[Ints], Ints]


class Inset(NamedTuple):
    # Top, bottom, left and right, in pixels of the frame; the ends are exclusive.
    rectangle: tuple[int, ...]
    # What is left to test: the picture's blocks, and photographic ones outside it.
    blocks: Flags


class _Side(NamedTuple):
    """Counted from the frame's edge: the lines of graphics, and the lines of blocks that they touch."""

    pixels: int
    blocks: int
    background: int | None


def find_inset(fits: Flags, fails: Flags, samples: Samples) -> Inset | None:
    """From the maps of the blocks that clearly follow a history, and of those that clearly do not.

    Each side of the picture is the line, outside those that fit, at which a plain background ends.
    """
    if not (fits := fits & (neighbours(fits) > 1)).any():
        return None
    rows, columns = (np.flatnonzero(fits.any(axis=axis)) for axis in (1, 0))
    has_border = 0 < rows[0] <= rows[-1] < len(fits) - 2 and 0 < columns[0] <= columns[-1] < fits.shape[1] - 2
    if not has_border and count(fails[rows[0] + 1 : rows[-1], columns[0] + 1 : columns[-1]]) == count(fails):
        return None
    sides = [_side(fits, fails, samples, across, last) for across in (False, True) for last in (False, True)]
    backgrounds = {side.background for side in sides if side.background is not None}
    if not backgrounds:
        return None
    # Where the same background fills the picture too, as on a document, what lies around is part of it.
    own = samples(subsample(np.flatnonzero(fits), _BLOCKS_ALONG_A_SIDE))[:, 0]
    if any((np.abs(own - level) <= _PLAIN).mean() > _PLAIN_IN_DOCUMENTS for level in backgrounds):
        return None
    (height, width), (top, bottom, left, right) = fits.shape, sides
    inside = np.zeros_like(fits)
    inside[top.blocks : height - bottom.blocks, left.blocks : width - right.blocks] = True
    outside = ~dilate(inside)
    plain = np.ones_like(inside)
    if outside.any():
        plain[outside] = _is_plain(samples(np.flatnonzero(outside))[:, 0], backgrounds)
    rectangle = top.pixels, 8 * height - bottom.pixels, left.pixels, 8 * width - right.pixels
    # Three by three blocks with no plain one among them are photographic.
    return Inset(rectangle, inside | dilate(~dilate(plain)))


def _side(fits: Flags, fails: Flags, samples: Samples, across: bool, last: bool) -> _Side:
    def inwards(lines: Array) -> Array:
        return (lines.swapaxes(0, 1) if across else lines)[:: -1 if last else 1]

    depth, along = (np.flatnonzero(inwards(fits).any(axis=axis)) for axis in (1, 0))
    along = np.arange(along[0], along[-1] + 1, (along[-1] - along[0]) // _BLOCKS_ALONG_A_SIDE + 1)
    rows, columns = (
        inwards(each)[: depth[0] + 1, along]
        for each in np.broadcast_arrays(*np.indices(fits.shape, sparse=True))
    )
    numbers = rows * fits.shape[1] + columns
    # (line of blocks, line in it, block, pixel, channel)
    pixels = samples(numbers).transpose(0, 4 if across else 3, 1, 3 if across else 4, 2)
    lines = pixels[:, :: -1 if last else 1].reshape(8 * len(numbers), -1, pixels.shape[-1])
    width, background = _margin(lines[: 8 * depth[0] + 1])
    whole = -(-width // 8)
    # Up to _FRAME - 1 failing lines of blocks may still be a border. More mean this is no picture's edge.
    clear = np.flatnonzero(inwards(fails)[whole : whole + _FRAME, along].mean(axis=1) < _EDGE)
    if background is None or not len(clear):
        return _Side(0, 0, None)
    return _Side(width, whole + int(clear[0]), background)


def _margin(lines: Ints) -> tuple[int, int | None]:
    """Of (line, pixel, channel) from the edge inwards: how many lines are graphics, and their luma."""
    # A line's background is its own usual colour, or that of the whole margin where text is dense.
    lines = np.ascontiguousarray(lines.transpose(2, 0, 1), np.int16)
    # NumPy's vectorised selection needs 32 bits.
    own = median(lines[:, :-1].astype(np.int32)).astype(np.int16)
    usual = np.stack([own, np.broadcast_to(median(own, axis=1) if own.size else own, own.shape)])
    outside, inside = (
        (np.abs(each - usual).max(axis=1) <= _PLAIN).mean(axis=2) for each in (lines[:, :-1], lines[:, 1:])
    )
    edges = (outside >= np.array([[_PLAIN_OUTSIDE], [_EDGE]])) & (outside - inside >= _EDGE)
    for last in np.flatnonzero(edges.any(axis=0))[:-4:-1].tolist():
        # A sky above a horizon is plain too, but has many shades.
        shades = np.sort(np.bincount(lines[0, : last + 1].ravel()))
        if last < 8 * _FRAME or shades[-2:].sum() >= _EDGE * shades.sum():
            return last + 1, int(usual[edges[:, last].argmax(), 0, last, 0])
    return 0, None


def _is_plain(blocks: Ints, backgrounds: set[int]) -> Flags:
    """Whether enough of each (8, 8) block is one colour, or the background around ink."""
    corner = blocks[:, :-1, :-1]
    plain = ((corner == blocks[:, 1:, :-1]) & (corner == blocks[:, :-1, 1:])).mean(axis=(1, 2))
    has_ink = np.ptp(blocks, axis=(1, 2)) > 5 * _PLAIN
    for level in backgrounds:
        plain = np.maximum(plain, has_ink * (np.abs(blocks - level) <= _PLAIN).mean(axis=(1, 2)))
    return plain >= _PLAIN_IN_GRAPHICS
