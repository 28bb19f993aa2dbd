"""How much work each stage of the search may do."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from gpucompat.backends.calls import Declipping
from gpucompat.names import SearchName

PAPER_ITERATIONS = 5000


class Pass(NamedTuple):
    """One pass over the clipped blocks."""

    effort: Declipping
    # Blocks with a higher score drop out.
    hopeless: float
    # The most that it takes of a large picture's blocks, and the share up to which near misses may fill it.
    share: float
    spare: float
    # It ends when it brings a smaller share of its blocks nearer.
    least_yield: float = 0.04


class Persistence(NamedTuple):
    """The lattice points per channel for unclipped blocks, and passes over the others."""

    sweep: int
    # Each with the most blocks that it takes.
    passes: tuple[tuple[Declipping, int], ...]
    # Whether the best-first search follows.
    searches: bool = True


_PERSISTENCE = Persistence(
    4096, ((Declipping(56, 4, 48, seed=1 << 12), 96), (Declipping(56, 9, 64, seed=1 << 13), 24))
)
_PERSISTENCE_BESIDE = Persistence(1024, ((Declipping(32, 4, 16, seed=1 << 12), 96),), searches=False)


@dataclass(frozen=True)
class Budget:
    """Work is counted in evaluations, never in time, so results do not depend on the machine."""

    as_paper: bool = False
    # Lattice points per channel, for every block, and where steps of 1 multiply them.
    sweep: int = 96
    crowded_sweep: int = 1536
    declipping: tuple[Pass, ...] = (
        Pass(Declipping(24, 1, 8), hopeless=float("inf"), share=0.5, spare=0.08),
        Pass(Declipping(32, 2, 24, seed=1 << 10), hopeless=14.0, share=0.06, spare=0.005),
    )
    # In grey levels: beside a refuted block, one with a higher score is searched no further.
    hopeless_beside_proof: float = 5.0
    # Up to this size, subsampled chroma is refined everywhere, even where nothing depends on it.
    whole_chroma_blocks: int = 1 << 15
    # For clipped pixels: the most blocks that are tried for a proof, and the branches that each may keep.
    enclosed_blocks: int = 192
    branches: int = 512
    encloses_near_misses: bool = False
    # The same for unclipped pixels, which get the long sweep.
    exhausted_blocks: int = 128
    # For blocks that may well be untouched, in a picture of so many blocks or more.
    full_picture: int = 1 << 13
    persistence: Persistence = _PERSISTENCE
    # The same where chroma is an estimate, whose errors no search can make up for.
    persistence_beside: Persistence = _PERSISTENCE_BESIDE
    # Passes to finish off the last few near misses, and how many count as few.
    finishing: tuple[Declipping, ...] = (Declipping(96, 24, 256, seed=1 << 14),)
    finished_blocks: int = 2
    # In grey levels: the highest score that those passes take.
    finished_score: float = 3.5
    # Nodes that the best-first search pops per block, and the most blocks that it takes.
    iterations: int = 16
    searched_blocks: int = 8


def budget_for(search: SearchName = "cascade", max_iter: int | None = None, thorough: bool = False) -> Budget:
    budget = Budget()
    if search == "paper":
        budget = Budget(as_paper=True, iterations=PAPER_ITERATIONS)
    elif thorough:
        every = 1 << 31
        budget = Budget(
            sweep=4096,
            crowded_sweep=65536,
            declipping=tuple(Pass(each.effort, float("inf"), 1.0, 1.0, 0) for each in budget.declipping),
            hopeless_beside_proof=float("inf"),
            whole_chroma_blocks=every,
            enclosed_blocks=every,
            branches=4096,
            encloses_near_misses=True,
            exhausted_blocks=every,
            persistence=Persistence(1 << 17, tuple((each, every) for each, _ in _PERSISTENCE.passes)),
            persistence_beside=Persistence(1 << 17, ((budget.finishing[0], every),)),
            finishing=(*budget.finishing, Declipping(96, 240, 256, seed=1 << 16)),
            finished_blocks=every,
            finished_score=float("inf"),
            iterations=500,
            searched_blocks=every,
        )
    if max_iter is None:
        return budget
    return replace(
        budget, iterations=max_iter, persistence_beside=budget.persistence_beside._replace(searches=True)
    )
