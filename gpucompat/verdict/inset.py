"""The picture inside a file that has graphics around it: a border, a caption or a page."""

from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Array, Flags, Ints, median
from gpucompat.neighbourhood import grown, neighbours
from gpucompat.verdict.trial import Trial

# In grey levels: how far compression moves a plain background.
_PLAIN = 8
# Along a side of the picture, this much is plain outside, and this much less of it just inside.
_PLAIN_OUTSIDE, _EDGE = 0.5, 0.35
# In blocks: a margin up to this wide may be a frame of many shades.
_FRAME = 3
# A block of graphics has this share of plain pixels.
_PLAIN_IN_GRAPHICS = 0.25
_BLOCKS_ALONG_A_SIDE = 64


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


def find_inset(trial: Trial) -> Inset | None:
    failing, framed, readings = trial.strengths > trial.thresholds.review, trial.frame, trial.luma.readings
    detail = framed.as_map(readings.has_detail) & trial.luma.testable
    detail = detail[np.ix_(*(trial.luma.testable.any(axis=axis) for axis in (1, 0)))]
    if not detail.any():
        return None
    has_border = not any(line.any() for line in (detail[0], detail[-1], detail[:, 0], detail[:, -1]))
    if not (failing.any() or has_border):
        return None
    confirmed = trial.regions.confirming(trial.luma) & framed.as_map(readings.on_lattice | readings.unclipped)
    confirmed &= neighbours(confirmed) > 1
    if not confirmed.any():
        return None
    rows, columns = (np.flatnonzero(confirmed.any(axis=axis)) for axis in (1, 0))
    # Misfitting chroma reaches a coding unit into the picture.
    well_inside = failing[rows[0] + 2 : rows[-1] - 1, columns[0] + 2 : columns[-1] - 1]
    if not has_border and well_inside.sum() == failing.sum():
        return None
    sides = [_side(trial, confirmed, across, last) for across in (False, True) for last in (False, True)]
    backgrounds = {side.background for side in sides if side.background is not None}
    if not backgrounds:
        return None
    (height, width), (top, bottom, left, right) = failing.shape, sides
    inside = np.zeros_like(failing)
    inside[top.blocks : height - bottom.blocks, left.blocks : width - right.blocks] = True
    outside = ~grown(inside)
    plain = np.ones_like(inside)
    plain[outside] = _is_plain(framed.luma(np.flatnonzero(outside)), backgrounds)
    bottom_edge = min(8 * height - bottom.pixels, framed.picture.height)
    right_edge = min(8 * width - right.pixels, framed.picture.width)
    # Three by three blocks with no plain one among them are photographic.
    return Inset((top.pixels, bottom_edge, left.pixels, right_edge), inside | grown(~grown(plain)))


def _side(trial: Trial, confirmed: Flags, across: bool, last: bool) -> _Side:
    def inwards(lines: Array) -> Array:
        return (lines.swapaxes(0, 1) if across else lines)[:: -1 if last else 1]

    depth, along = (np.flatnonzero(inwards(confirmed).any(axis=axis)) for axis in (1, 0))
    along = np.arange(along[0], along[-1] + 1, (along[-1] - along[0]) // _BLOCKS_ALONG_A_SIDE + 1)
    numbers = inwards(np.arange(confirmed.size).reshape(confirmed.shape))[: depth[0] + 1, along]
    # (line of blocks, line in it, block, pixel, channel)
    samples = _samples(trial, numbers).transpose(0, 4 if across else 3, 1, 3 if across else 4, 2)
    lines = samples[:, :: -1 if last else 1].reshape(8 * len(numbers), -1, samples.shape[-1])
    width, background = _margin(lines[: 8 * depth[0] + 1])
    whole = -(-width // 8)
    failing = inwards(trial.regions.stronger_than(trial.thresholds.review))[whole : whole + _FRAME, along]
    # The first lines may be a frame's inner ones. Behind a deeper band of failures, no picture ends here.
    clear = np.flatnonzero(failing.mean(axis=1) < _EDGE)
    return _Side(width, whole + int(clear[0]), background) if len(clear) else _Side(0, 0, None)


def _samples(trial: Trial, numbers: Ints) -> Ints:
    """(..., channels, 8, 8): luma, and what there is of colour."""
    luma, problem = (
        trial.frame.luma(numbers)[..., None, :, :],
        trial.solved.links[0].problem.take(numbers.ravel()),
    )
    colour = problem.observed if problem.plan.sees_pixels else problem.side
    if colour is None:
        return luma
    return np.concatenate([luma, colour.reshape(*numbers.shape, -1, 8, 8)], axis=-3)


def _margin(lines: Ints) -> tuple[int, int | None]:
    """Of (line, pixel, channel) from the edge inwards: how many lines are graphics, and their luma."""
    # A line's background is its own usual colour, or that of the whole margin where text is dense.
    lines = np.ascontiguousarray(lines.transpose(2, 0, 1), np.int16)
    own = median(lines[:, :-1])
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
