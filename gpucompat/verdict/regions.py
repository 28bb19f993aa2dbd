"""The connected parts of a mask, and the kinds of evidence that set each apart."""

from collections.abc import Mapping

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.history.model import History
from gpucompat.history.origin import explain_region
from gpucompat.names import Status
from gpucompat.neighbourhood import dilate, label
from gpucompat.observation import Observation
from gpucompat.verdict.decision import Decision
from gpucompat.verdict.finding import BlockMaps, Region, Sign, SignKind

# Reading a region's own history is slow, so only the largest get it.
_REGIONS_EXPLAINED = 4


def find_regions(
    observation: Observation, history: History, maps: BlockMaps, decision: Decision
) -> tuple[Region, ...]:
    """The mask's connected components, largest first. Gaps of up to two blocks are bridged."""
    if not maps.flagged.any():
        return ()
    labels = label(dilate(maps.flagged))[0] * maps.flagged
    sizes = np.bincount(labels[maps.flagged])
    top, left = (-offset % 8 for offset in history.grid)
    strengths, signs = decision.test.frame.as_stored(decision.region_strengths), sign_maps(decision, maps)
    others, regions = ~maps.flagged & (maps.status != Status.UNCHECKED), list[Region]()
    for number in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        blocks = labels == number
        rows, columns = (np.flatnonzero(blocks.any(axis=axis)).tolist() for axis in (1, 0))
        proved = int(np.count_nonzero(blocks & signs["proof"]))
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
                strength=round(float(strengths[blocks].max()), 2),
                signs=signs_of(signs, blocks, others),
            )
        )
    return tuple(regions)


def sign_maps(decision: Decision, maps: BlockMaps) -> dict[SignKind, Flags]:
    """Where each kind of evidence shows, as the file's own blocks lie."""
    test, stored = decision.test, decision.test.frame.as_stored
    return {
        "proof": maps.status == Status.INCOMPATIBLE,
        "no_antecedent": stored((test.status == Status.UNSOLVED) & test.history.is_searched),
        "off_lattice": stored(test.off_lattice),
        "colour": stored(test.colour_misfits),
        "on_lattice": stored(test.on_lattice),
    }


def signs_of(signs: Mapping[SignKind, Flags], inside: Flags, outside: Flags) -> tuple[Sign, ...]:
    """Those that are more common `inside` than `outside`, the greatest difference first."""

    def share(shown: Flags, blocks: Flags) -> float:
        return round(int(np.count_nonzero(shown & blocks)) / max(int(np.count_nonzero(blocks)), 1), 2)

    found = (Sign(kind, share(shown, inside), share(shown, outside)) for kind, shown in signs.items())
    return tuple(
        sorted((each for each in found if each.inside > each.outside), key=lambda s: s.outside - s.inside)
    )
