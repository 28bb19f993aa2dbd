"""The picture inside a file that has graphics around it: a border, a caption or a page."""

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.jpeg.blocks import join, split
from gpucompat.neighbourhood import grown, neighbours
from gpucompat.verdict.trial import Trial

# In grey levels: how far compression moves a plain background.
_PLAIN = 5
# Along a side of the picture, this much is plain outside, and this much less of it just inside.
_PLAIN_OUTSIDE, _EDGE = 0.6, 0.4
# A block of graphics has this share of plain pixels.
_PLAIN_IN_GRAPHICS = 0.25

# Top, bottom, left and right, in pixels of the frame; the ends are exclusive.
Rectangle = tuple[int, int, int, int]


def find_inset(trial: Trial, failing: Flags) -> tuple[Rectangle, Flags] | None:
    """The picture, and the blocks left to test: its own, and photographic ones outside it."""
    confirmed = trial.regions.confirming(trial.luma)
    confirmed &= neighbours(confirmed) > 1
    if not confirmed.any():
        return None
    rows, columns = (np.flatnonzero(confirmed.any(axis=axis))[[0, -1]] + (0, 1) for axis in (1, 0))
    if failing[slice(*rows), slice(*columns)].sum() == failing.sum():
        return None
    framed = trial.frame
    luma = join(framed.luma(np.arange(failing.size).reshape(failing.shape)).astype(np.int16))
    luma = luma[: framed.picture.height, : framed.picture.width]
    sides, backgrounds = [], []
    for lines, (start, end) in (
        (luma[:, slice(*8 * columns)], 8 * rows),
        (luma[slice(*8 * rows)].T, 8 * columns),
    ):
        before, after = _edge(lines[start::-1]), _edge(lines[end - 1 :])
        sides += [int(start - before[0]) if before else 0, int(end + after[0]) if after else len(lines)]
        backgrounds += [each[1] for each in (before, after) if each]
    if not backgrounds:
        return None
    top, bottom, left, right = sides
    inside = np.zeros_like(failing)
    inside[-(-top // 8) : bottom // 8, -(-left // 8) : right // 8] = True
    return (top, bottom, left, right), inside | _photographic(split(luma), backgrounds, ~grown(inside))


def _edge(lines: Ints) -> tuple[int, int] | None:
    """Given lines from the picture outwards: how many after the first are its own, and the background."""
    if len(lines) < 2:
        return None
    usual = np.median(lines[1:], axis=1, keepdims=True)
    outside, inside = ((np.abs(each - usual) <= _PLAIN).mean(axis=1) for each in (lines[1:], lines[:-1]))
    edges = np.flatnonzero((outside >= _PLAIN_OUTSIDE) & (outside - inside >= _EDGE))
    return (int(edges[0]), int(usual[edges[0], 0])) if len(edges) else None


def _photographic(blocks: Ints, backgrounds: list[int], candidates: Flags) -> Flags:
    """Squares of five by five blocks in which none is plain, be it around text or in any one colour."""
    corner = blocks[..., :-1, :-1]
    plain = ((corner == blocks[..., 1:, :-1]) & (corner == blocks[..., :-1, 1:])).mean(axis=(2, 3))
    has_ink = np.ptp(blocks, axis=(2, 3)) > 8 * _PLAIN
    for level in set(backgrounds):
        plain = np.maximum(plain, has_ink * (np.abs(blocks - level) <= _PLAIN).mean(axis=(2, 3)))
    return grown(~grown(~candidates | (plain >= _PLAIN_IN_GRAPHICS), 2), 2)
