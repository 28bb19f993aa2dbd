"""From failing blocks to a mask. docs/method.md states the rule."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.history.model import History
from gpucompat.neighbourhood import between, grown, label, neighbours, totals, window_counts
from gpucompat.verdict.suspicion import Suspicion

# A cluster is a finding with this many proved blocks, or with this many failing ones round a dense core.
LEAST_PROVED = 2
LEAST_SUSPECTED = 8
_CORE_NEIGHBOURS = 4
# Of the 25 blocks around one; half as many if they are suspected.
_HUDDLE = 10
# Shares of the background, and the masked neighbours that take in a block whose score is that rare.
_RARE, _BESIDE = 0.0008, 1
_UNCOMMON, _AMONG = 0.015, 4
# The same for blocks that pass the tolerant test.
_HIGH, _AMID = 0.02, 3
# The same for any unsolved block.
_SURROUNDED = 5
# A clipped block this near an antecedent is never rare.
_SLIGHT = 0.25
# Doubtful blocks up to this far from a cluster may be part of the edit, so they are not background.
_MARGIN = 24
# With more doubtful blocks than this share, well away from the clusters, a clipped one says nothing.
_NOISY, _WELL_AWAY = 0.05, 6
# How far masked blocks may lie on each side of one that is between them.
_ACROSS = 12
_GROSS = 12.0
_USUAL = 0.75


@dataclass(frozen=True, eq=False)
class Clusters:
    """Failing blocks, split into those that lie together and the strays."""

    members: Flags
    strays: Flags
    count: int


def find_clusters(suspicion: Suspicion) -> Clusters:
    """Failing blocks belong together if up to three apart, or joined by doubtful unclipped ones."""
    failing = suspicion.failing
    if not failing.any():
        return Clusters(failing, failing, 0)
    joining = failing | (suspicion.doubtful & suspicion.unclipped)
    labels, count = label(grown(failing) | joining)
    core = failing & (neighbours(joining) >= _CORE_NEIGHBOURS)
    proved, sizes, cores = (totals(labels, count, part) for part in (suspicion.proved, failing, core))
    qualifies = (proved >= LEAST_PROVED) | ((sizes >= LEAST_SUSPECTED) & (cores > 0))
    members = failing & qualifies[labels]
    return Clusters(members, failing & ~members, int(qualifies.sum()))


def count_huddled(suspicion: Suspicion) -> int:
    """The unclipped or suspected blocks that lie among their like: too weak to accuse, too odd to clear."""
    odd = suspicion.doubtful & suspicion.unclipped & (suspicion.score > 0)
    kinds = (odd, _HUDDLE), (suspicion.suspected, _HUDDLE // 2)
    return sum(int((kind & (window_counts(kind, 2) >= least)).sum()) for kind, least in kinds)


def grow_mask(suspicion: Suspicion, clusters: Clusters, hinted: Flags | None, enclosed: int) -> Flags:
    """Add the blocks whose weaker evidence their neighbours bear out.

    `hinted` blocks count as unsolved; it is given where statuses leave some evidence out. Last, even a
    compatible block is taken in if it has `enclosed` masked neighbours.
    """
    mask = clusters.members & (
        suspicion.proved | (neighbours(clusters.members | (suspicion.doubtful & suspicion.unclipped)) > 0)
    )
    telling, open_blocks = _telling(suspicion, mask), suspicion.unsolved & (suspicion.score > 0)
    if hinted is not None:
        # A gross edit spoils the chroma estimate around it, and with that the scores of clipped blocks.
        telling &= suspicion.unclipped | ~grown(suspicion.failing & (suspicion.score > _GROSS), 2)
        open_blocks |= hinted
    background = (suspicion.compatible | suspicion.doubtful) & ~_spread(
        mask, [(suspicion.doubtful, 1)], _MARGIN
    )
    rules = [
        (telling & _rarer_than(_RARE, suspicion, background), _BESIDE),
        (telling & _rarer_than(_UNCOMMON, suspicion, background), _AMONG),
        (open_blocks, _SURROUNDED),
        (_high_within_allowance(suspicion, mask), _AMID),
    ]
    mask = _spread(mask, rules, max(mask.shape))
    inner = between(mask, _ACROSS)
    mask = _spread(mask | (open_blocks & inner), rules, max(mask.shape))
    return mask | (inner & (suspicion.compatible | suspicion.unsolved) & (neighbours(mask) >= enclosed))


def neighbours_to_enclose(history: History, every_channel: bool) -> int:
    """The likelier an edited block is to have an antecedent, the fewer. Nine is never."""
    if history.case == "D" and history.exact:
        return 9
    return 7 if every_channel else 6


def above_usual(suspicion: Suspicion) -> Flags:
    """For the tolerant test: the blocks within its allowance that have the highest scores."""
    usual = suspicion.score[suspicion.compatible]
    return suspicion.compatible & (suspicion.score > (np.quantile(usual, _USUAL) if len(usual) else 0))


def _high_within_allowance(suspicion: Suspicion, mask: Flags) -> Flags:
    """Under a fine table, an edit takes many blocks no further. Exactly compatible ones all score 0."""
    usual = suspicion.score[suspicion.compatible & ~grown(mask, 3)]
    return suspicion.compatible & (
        suspicion.score > (np.quantile(usual, 1 - _HIGH) if usual.any() else np.inf)
    )


def _telling(suspicion: Suspicion, mask: Flags) -> Flags:
    """The doubtful blocks whose score is evidence by itself."""
    away = (suspicion.compatible | suspicion.doubtful) & ~grown(mask, _WELL_AWAY)
    noisy = (suspicion.doubtful & away).sum() > _NOISY * away.sum()
    return suspicion.doubtful & (
        suspicion.score > np.where(suspicion.unclipped, 0, np.inf if noisy else _SLIGHT)
    )


def _rarer_than(share: float, suspicion: Suspicion, background: Flags) -> Flags:
    """Doubtful blocks whose score at most this share of the background reaches, among their own kind."""
    rare = np.zeros_like(background)
    allowed = int(share * background.sum())
    for kind in (suspicion.doubtful & suspicion.unclipped, suspicion.doubtful & ~suspicion.unclipped):
        usual = np.sort(suspicion.score[background & kind])[::-1]
        rare |= kind & (suspicion.score > (usual[allowed] if allowed < len(usual) else -1))
    return rare


def _spread(mask: Flags, rules: list[tuple[Flags, int]], rounds: int) -> Flags:
    """Each rule names blocks, and how many masked neighbours take one of them in."""
    needed = np.full(mask.shape, 9, np.uint8)
    for blocks, least in rules:
        needed[blocks & (needed > least)] = least
    for _ in range(rounds):
        joining = ~mask & (neighbours(mask) >= needed)
        if not joining.any():
            break
        mask = mask | joining
    return mask
