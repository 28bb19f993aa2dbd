"""The connected parts of a mask, and the kinds of evidence that set each apart."""

from collections.abc import Mapping

import numpy as np

from gpucompat.arrays import Flags, Ints, count
from gpucompat.history.model import History
from gpucompat.history.origin import explain_region
from gpucompat.names import INCOMPATIBLE, UNCHECKED, UNSOLVED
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
    places = np.flatnonzero(maps.flagged)
    labels = label(dilate(maps.flagged))[0].ravel()[places]
    sizes = np.bincount(labels)
    top, left = (-offset % 8 for offset in history.grid)
    strengths, signs = decision.test.frame.as_stored(decision.region_strengths), sign_maps(decision, maps)
    usual, regions = shares_of(signs, ~maps.flagged & (maps.status != UNCHECKED)), list[Region]()
    for number in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        blocks = places[labels == number]
        rows, columns = np.divmod(blocks, maps.flagged.shape[1])
        y, x = int(rows[0]), int(columns.min())
        shown = {kind: each.take(blocks) for kind, each in signs.items()}
        proved = count(shown["proof"])
        regions.append(
            Region(
                x=8 * x - left,
                y=8 * y - top,
                width=8 * (int(columns.max()) + 1 - x),
                height=8 * (int(rows[-1]) + 1 - y),
                proved=proved,
                suspected=int(sizes[number]) - proved,
                origin=explain_region(observation, history, _map_of(blocks, maps.flagged))
                if len(regions) < _REGIONS_EXPLAINED
                else None,
                strength=round(float(strengths.take(blocks).max()), 2),
                signs=signs_of(shares_of(shown, np.ones(len(blocks), np.bool_)), usual),
            )
        )
    return tuple(regions)


def sign_maps(decision: Decision, maps: BlockMaps) -> dict[SignKind, Flags]:
    """Where each kind of evidence shows, as the file's own blocks lie."""
    test, stored = decision.test, decision.test.frame.as_stored
    return {
        "proof": maps.status == INCOMPATIBLE,
        "no_antecedent": stored((test.status == UNSOLVED) & test.history.is_searched),
        "off_lattice": stored(test.off_lattice),
        "colour": stored(test.colour_misfits),
        "on_lattice": stored(test.on_lattice),
    }


def shares_of(signs: Mapping[SignKind, Flags], blocks: Flags) -> dict[SignKind, float]:
    return {kind: round(count(shown & blocks) / max(count(blocks), 1), 2) for kind, shown in signs.items()}


def signs_of(inside: Mapping[SignKind, float], outside: Mapping[SignKind, float]) -> tuple[Sign, ...]:
    """Those that are more common `inside` than `outside`, the greatest difference first."""
    found = (Sign(kind, share, outside[kind]) for kind, share in inside.items())
    return tuple(
        sorted((each for each in found if each.inside > each.outside), key=lambda s: s.outside - s.inside)
    )


def _map_of(blocks: Ints, like: Flags) -> Flags:
    marked = np.zeros(like.shape, np.bool_)
    marked.put(blocks, True)
    return marked
