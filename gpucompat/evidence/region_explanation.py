"""Explain a pixel or a region: find its blocks, and show the one that tells most."""

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UsageError
from gpucompat.evidence.explanation import describe_block
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.results.signs import sign_in_words
from gpucompat.verdict.analysis import examine
from gpucompat.verdict.finding import Box, Finding
from gpucompat.verdict.regions import shares_of, sign_maps, signs_of

# The model's map is drawn with so many characters at most, by the log-odds above which each is used.
_MAP_ROWS, _MAP_COLUMNS = 24, 72
_SHADES = {".": -np.inf, "-": -2, "+": 0, "#": 2}


def explain_pixel(observation: Observation, options: Options, x: int, y: int) -> str:
    _require_inside(Box(x, y, 1, 1), observation)
    backend = select_backend(options.backend)
    examination = examine(backend, observation, options)
    row, column = _block_at(examination.finding, x, y)
    text = describe_block(backend, examination, row, column)
    return f"Pixel x {x}, y {y} lies in block {row} {column}.\n\n{text}"


def explain_region(observation: Observation, options: Options, region: int | Box) -> str:
    """`region` is a rectangle, or the number of one of the finding's regions, from 1."""
    if isinstance(region, Box):
        _require_inside(region, observation)
    backend = select_backend(options.backend)
    finding, decision = examination = examine(backend, observation, options)
    box, maps = region if isinstance(region, Box) else _numbered(finding, region), finding.maps
    assert maps is not None and maps.suspicion is not None
    top, left = _block_at(finding, box.x, box.y)
    bottom, right = _block_at(finding, box.x + box.width - 1, box.y + box.height - 1)
    window = np.s_[top : bottom + 1, left : right + 1]
    status, flagged, suspicion = maps.status[window], maps.flagged[window], maps.suspicion[window]
    counts = ", ".join(f"{(status == each).sum():,} {each.name.lower()}" for each in Status if each in status)
    tested, inside = maps.status != Status.UNCHECKED, np.zeros_like(maps.flagged)
    inside[window] = flagged if flagged.any() else tested[window]
    shown = sign_maps(decision, maps)
    signs = signs_of(shares_of(shown, inside), shares_of(shown, tested & ~inside & ~maps.flagged))
    lines = [
        f"The region of {box.width} x {box.height} pixels at x {box.x}, y {box.y} "
        f"covers block rows {top} to {bottom} and columns {left} to {right}.",
        f"Its blocks: {counts}; {flagged.sum():,} in the mask.",
        *(sign_in_words(each.kind, each.inside, each.outside) for each in signs),
        "",
        *_drawn(suspicion),
        "",
    ]
    telling = (suspicion > 0) | (status == Status.INCOMPATIBLE)
    if not telling.any():
        return "\n".join([*lines, "No block in it speaks for an edit."])
    # A proof tells more than anything that the model infers.
    keys = suspicion.ravel(), (status == Status.UNSOLVED).ravel(), (status == Status.INCOMPATIBLE).ravel()
    row, column = divmod(int(np.lexsort((*keys, telling.ravel()))[-1]), status.shape[1])
    block = describe_block(backend, examination, top + row, left + column)
    return "\n".join([*lines, "The block that tells most follows.", "", block])


def _drawn(suspicion: Floats) -> list[str]:
    """Where a character stands for several blocks, it shows the highest."""
    side = int(max(np.ceil(np.divide(suspicion.shape, (_MAP_ROWS, _MAP_COLUMNS)))))
    for axis in (0, 1):
        suspicion = np.maximum.reduceat(suspicion, np.arange(0, suspicion.shape[axis], side), axis=axis)
    shades = np.array([" ", *_SHADES])[np.searchsorted(list(_SHADES.values()), suspicion)]
    scale = "block" if side == 1 else f"square of {side} by {side} blocks"
    heading = f"The model's map, a character to a {scale}: # edited, + probably, - probably not, . untouched."
    return [heading, *("".join(row).rstrip() for row in shades)]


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
