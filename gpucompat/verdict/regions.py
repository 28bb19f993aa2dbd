"""The connected parts of a mask."""

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.history.model import History
from gpucompat.history.origin import explain_region
from gpucompat.names import Status
from gpucompat.neighbourhood import grown, label
from gpucompat.observation import Observation
from gpucompat.verdict.finding import BlockMaps, Region

_REGIONS_EXPLAINED = 4


def find_regions(
    observation: Observation, history: History, maps: BlockMaps, strengths: Floats
) -> tuple[Region, ...]:
    """Largest first. Parts up to three blocks apart make one region."""
    if not maps.flagged.any():
        return ()
    labels = label(grown(maps.flagged))[0] * maps.flagged
    sizes = np.bincount(labels[maps.flagged])
    top, left = (-offset % 8 for offset in history.grid)
    regions: list[Region] = []
    for number in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        blocks = labels == number
        rows, columns = (np.flatnonzero(blocks.any(axis=axis)).tolist() for axis in (1, 0))
        proved = int((maps.status[blocks] == Status.INCOMPATIBLE).sum())
        regions.append(
            Region(
                x=8 * columns[0] - left,
                y=8 * rows[0] - top,
                width=8 * (columns[-1] + 1 - columns[0]),
                height=8 * (rows[-1] + 1 - rows[0]),
                proved=proved,
                suspected=int(sizes[number]) - proved,
                origin=explain_region(observation, history, blocks)
                if len(regions) < _REGIONS_EXPLAINED
                else None,
                strength=round(float(strengths[blocks].max()), 1),
            )
        )
    return tuple(regions)
