"""Explain a pixel or a region: find its blocks, and show the one that tells most."""

import numpy as np

from gpucompat.backends.selection import select_backend
from gpucompat.errors import UsageError
from gpucompat.evidence.explanation import explain_block
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.verdict.analysis import examine
from gpucompat.verdict.finding import Box, Finding


def explain_pixel(observation: Observation, options: Options, x: int, y: int) -> str:
    _require_inside(Box(x, y, 1, 1), observation)
    row, column = _block_at(_finding(observation, options), x, y)
    text = explain_block(observation, options, row, column)
    return f"Pixel x {x}, y {y} lies in block {row} {column}.\n\n{text}"


def explain_region(observation: Observation, options: Options, region: int | Box) -> str:
    """`region` is a rectangle, or the number of one of the finding's regions, from 1."""
    if isinstance(region, Box):
        _require_inside(region, observation)
    finding = _finding(observation, options)
    box = region if isinstance(region, Box) else _numbered(finding, region)
    assert finding.maps is not None
    top, left = _block_at(finding, box.x, box.y)
    bottom, right = _block_at(finding, box.x + box.width - 1, box.y + box.height - 1)
    window = np.s_[top : bottom + 1, left : right + 1]
    status, score, flagged = (
        finding.maps.status[window],
        finding.maps.score[window],
        finding.maps.flagged[window],
    )
    # A proof tells more than a failed search, and either more than a block that fits.
    telling = np.select(
        [status == Status.INCOMPATIBLE, status == Status.UNSOLVED, status == Status.COMPATIBLE], [3, 2, 1]
    )
    best = np.lexsort((score.ravel(), flagged.ravel(), telling.ravel()))[-1]
    row, column = divmod(int(best), status.shape[1])
    counts = ", ".join(f"{(status == each).sum():,} {each.name.lower()}" for each in Status if each in status)
    return "\n".join(
        [
            f"The region of {box.width} x {box.height} pixels at x {box.x}, y {box.y} "
            f"covers block rows {top} to {bottom} and columns {left} to {right}.",
            f"Its blocks: {counts}; {flagged.sum():,} in the mask. The one that tells most follows.",
            "",
            explain_block(observation, options, top + row, left + column),
        ]
    )


def _finding(observation: Observation, options: Options) -> Finding:
    return examine(select_backend(options.backend), observation, options).finding


def _block_at(finding: Finding, x: int, y: int) -> tuple[int, int]:
    assert finding.history is not None
    top, left = (-int(offset) % 8 for offset in finding.history.grid)
    return (y + top) // 8, (x + left) // 8


def _numbered(finding: Finding, number: int) -> Box:
    if not 1 <= number <= len(finding.regions):
        raise UsageError(
            f"There is no region {number}: the image is {finding.verdict}, and has {len(finding.regions)}."
        )
    region = finding.regions[number - 1]
    x, y = max(0, region.x), max(0, region.y)
    right, bottom = min(finding.width, region.x + region.width), min(finding.height, region.y + region.height)
    return Box(x, y, right - x, bottom - y)


def _require_inside(box: Box, image: Observation) -> None:
    if not (
        0 <= box.x < box.x + box.width <= image.width and 0 <= box.y < box.y + box.height <= image.height
    ):
        raise UsageError(
            f"That place is not inside the image, whose pixels run from x 0 to {image.width - 1} "
            f"and y 0 to {image.height - 1}."
        )
