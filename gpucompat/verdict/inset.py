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
# A margin up to this wide may be a frame of many shades.
_FRAME = 24
# A block of graphics has this share of plain pixels.
_PLAIN_IN_GRAPHICS = 0.25

# Top, bottom, left and right, in pixels of the frame; the ends are exclusive.
Rectangle = tuple[int, int, int, int]


def find_inset(trial: Trial) -> tuple[Rectangle, Flags] | None:
    """The picture, and the blocks left to test: its own, and photographic ones outside it."""
    failing, framed = trial.strengths > trial.thresholds.review, trial.frame
    if not failing.any():
        return None
    confirmed = trial.regions.confirming(trial.luma) & framed.as_map(trial.luma.readings.on_lattice)
    confirmed &= neighbours(confirmed) > 1
    if not confirmed.any():
        return None
    rows, columns = (np.add(np.flatnonzero(confirmed.any(axis=axis))[[0, -1]], (0, 1)) for axis in (1, 0))
    # Misfitting chroma reaches a coding unit into the picture.
    if failing[rows[0] + 2 : rows[1] - 2, columns[0] + 2 : columns[1] - 2].sum() == failing.sum():
        return None
    luma = join(framed.luma(np.arange(failing.size).reshape(failing.shape)).astype(np.int16))
    luma = luma[: framed.picture.height, : framed.picture.width]
    contradicting = trial.regions.stronger_than(trial.thresholds.review)
    sides, whole, backgrounds = [], [], []
    for lines, blocks, (start, end) in (
        (luma[:, slice(*8 * columns)], contradicting[:, slice(*columns)], rows),
        (luma[slice(*8 * rows)].T, contradicting[slice(*rows)].T, columns),
    ):
        before, after = _edge(lines[8 * start :: -1]), _edge(lines[8 * end - 1 :])
        first, last = (
            int(8 * start - before[0]) if before else 0,
            int(8 * end + after[0]) if after else len(lines),
        )
        inner = -(-first // 8), last // 8
        frames = _frame_depth(blocks[inner[0] :]), _frame_depth(blocks[: inner[1]][::-1])
        # Where a deep band of failures lies inside the edge, the picture with the history does not reach it.
        sides += [0 if frames[0] is None else first, len(lines) if frames[1] is None else last]
        whole.append(
            slice(
                0 if frames[0] is None else inner[0] + frames[0],
                None if frames[1] is None else inner[1] - frames[1],
            )
        )
        backgrounds += [
            edge[1] for edge, depth in zip((before, after), frames, strict=True) if edge and depth is not None
        ]
    if not backgrounds:
        return None
    top, bottom, left, right = sides
    inside = np.zeros_like(failing)
    inside[tuple(whole)] = True
    return (top, bottom, left, right), inside | _photographic(split(luma), backgrounds, ~grown(inside))


def _frame_depth(failing: Flags) -> int | None:
    """Given lines of blocks from an edge inwards: how many belong to the inner lines of a frame."""
    clear = np.flatnonzero(failing[: _FRAME // 8].mean(axis=1) < _EDGE)
    return int(clear[0]) if len(clear) else None


def _edge(lines: Ints) -> tuple[int, int] | None:
    """Given lines from the picture outwards: how many after the first are its own, and the background."""
    if len(lines) < 2:
        return None
    usual = np.median(lines[1:], axis=1, keepdims=True)
    outside, inside = ((np.abs(each - usual) <= _PLAIN).mean(axis=1) for each in (lines[1:], lines[:-1]))
    for edge in np.flatnonzero((outside >= _PLAIN_OUTSIDE) & (outside - inside >= _EDGE))[:3].tolist():
        # A sky above a horizon is plain too, but has many shades.
        margin = lines[edge + 1 :]
        if len(margin) <= _FRAME or np.sort(np.bincount(margin.ravel()))[-2:].sum() >= _EDGE * margin.size:
            return edge, int(usual[edge, 0])
    return None


def _photographic(blocks: Ints, backgrounds: list[int], candidates: Flags) -> Flags:
    """Squares of three by three blocks in which none is plain, be it around text or in any one colour."""
    corner = blocks[..., :-1, :-1]
    plain = ((corner == blocks[..., 1:, :-1]) & (corner == blocks[..., :-1, 1:])).mean(axis=(2, 3))
    has_ink = np.ptp(blocks, axis=(2, 3)) > 8 * _PLAIN
    for level in set(backgrounds):
        plain = np.maximum(plain, has_ink * (np.abs(blocks - level) <= _PLAIN).mean(axis=(2, 3)))
    return grown(~grown(~candidates | (plain >= _PLAIN_IN_GRAPHICS)))
