"""Keeps the MCUs of a JPEG that a document hides out of its finding."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.evidence.cells import any_in_blocks
from gpucompat.names import Status
from gpucompat.verdict.finding import Finding, Region

# Of a sight map: with less, an edit would not show.
_LEAST_SIGHT = 1.5
# A region reaches up to this many pixels beyond what caused it.
_SPILL = 16


def without_hidden_blocks(finding: Finding, hidden: Flags) -> Finding:
    """Blocks with a `hidden` pixel become unchecked, and neither accuse nor clear the picture.

    A finding that has left those blocks out already is returned as it is.
    """
    maps, history = finding.maps, finding.history
    if maps is None or history is None:
        return finding
    grid = (0, 0) if history.resizing else history.grid
    unseen = any_in_blocks(hidden, grid)
    if (maps.status[unseen] == Status.UNCHECKED).all():
        return finding
    status = np.where(unseen, Status.UNCHECKED, maps.status).astype(np.uint8)
    near = any_in_blocks(_dilated(hidden), grid)
    flagged, regions = np.zeros_like(maps.flagged), []
    # A "patch" is all that shows a history, which may be just the part that is not hidden.
    for region in () if "patch" in history.changes else finding.regions:
        box = _blocks_of(region, grid)
        if (maps.flagged[box] & ~near[box]).any():
            flagged[box] = own = maps.flagged[box] & ~unseen[box]
            proved = int((status[box][own] == Status.INCOMPATIBLE).sum()) if region.proved else 0
            regions.append(replace(region, proved=proved, suspected=int(own.sum()) - proved))
    sight = None if maps.sight is None else np.where(unseen, 0, maps.sight)
    in_sight = 0 if sight is None else int((sight >= _LEAST_SIGHT).sum())
    finding = replace(
        finding,
        maps=replace(
            maps, status=status, score=np.where(unseen, 0, maps.score), flagged=flagged, sight=sight
        ),
        regions=tuple(regions),
        power=in_sight / unseen.size,
        notes=(
            *finding.notes,
            f"The document hides {hidden.mean():.0%} of the picture; that part is unchecked.",
        ),
    )
    if finding.verdict == "tampered" and regions:
        message = "A part of the picture that the document shows contradicts the JPEG history of the rest."
        return replace(finding, message=message, strength=max(region.strength for region in regions))
    if finding.verdict == "tampered":
        message = "The picture contradicts its JPEG history only where the document hides it."
    elif finding.verdict == "consistent" and 2 * in_sight < (~unseen).sum():
        message = "An edit would not show on most of what the document shows of the picture."
    else:
        return finding
    return replace(finding, verdict="inconclusive", reason="masked", message=message, strength=None)


def _dilated(hidden: Flags) -> Flags:
    """Exact for areas at least 8 pixels wide, as MCUs are."""
    for _ in range(2):
        padded = np.pad(hidden, ((_SPILL, _SPILL), (0, 0)))
        hidden = np.logical_or.reduce([padded[at : at + len(hidden)] for at in range(0, 2 * _SPILL + 1, 8)]).T
    return hidden


def _blocks_of(region: Region, grid: tuple[int, int]) -> tuple[slice, slice]:
    y, x = region.y + -grid[0] % 8, region.x + -grid[1] % 8
    return slice(y // 8, -(-(y + region.height) // 8)), slice(x // 8, -(-(x + region.width) // 8))
