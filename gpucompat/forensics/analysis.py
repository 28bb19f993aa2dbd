"""From an observation to a finding."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import select_backend
from gpucompat.errors import UntestableError
from gpucompat.forensics.finding import BlockMaps, Finding
from gpucompat.forensics.framing import Frame, frame, has_known_chroma
from gpucompat.forensics.hearing import find_history
from gpucompat.forensics.history import History
from gpucompat.forensics.hue import HueEvidence, has_odd_patch, miscoloured, weigh_chroma, whole_units
from gpucompat.forensics.masking import (
    Clusters,
    above_usual,
    count_huddled,
    find_clusters,
    grow_mask,
    neighbours_to_enclose,
)
from gpucompat.forensics.neighbourhood import grown, neighbours
from gpucompat.forensics.power import measure_power
from gpucompat.forensics.regions import find_regions
from gpucompat.forensics.support import is_unfirm, measure_support, rests_on_unconfirmed_steps
from gpucompat.forensics.suspicion import Suspicion, weigh
from gpucompat.forensics.verdict import Tally, rule
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.budget import budget_for
from gpucompat.search.picture import PictureSolution, solve_picture
from gpucompat.search.solution import Solution
from gpucompat.search.tolerant import solve_tolerantly

_LUMA, _COLOUR = ("Y",), ("Y", "Cb", "Cr")
# Near failing blocks, one with more neighbours than this that are not compatible lies inside an edit,
# where a long search is wasted.
_MOST_OPEN_NEIGHBOURS = 3
# A clipped block with a score this low is likely untouched.
_NEAR_MISS = 3.0
# With no more failing neighbours than this, a block may lie just outside an edit.
_RIM_NEIGHBOURS = 4


def analyse(observation: Observation, options: Options, backend: Backend | None = None) -> Finding:
    backend = backend or select_backend(options.backend)
    try:
        history = find_history(backend, observation, options)
    except UntestableError as error:
        size = observation.height, observation.width
        return Finding("inconclusive", error.reason, error.message, *size, backend=backend.name)
    framed = frame(observation, history)
    return judge(
        backend, observation, history, framed, solve_frame(backend, framed, history, options), options
    )


def judge(
    backend: Backend,
    observation: Observation,
    history: History,
    framed: Frame,
    solved: PictureSolution,
    options: Options,
) -> Finding:
    mask, hue, tally = _weigh(backend, framed, history, solved)
    ruling = rule(tally)
    if ruling.verdict != "tampered":
        mask = np.zeros_like(mask)
    maps = _maps(framed, solved, mask, hue)
    if options.certificates and history.exact:
        maps = replace(maps, antecedents=framed.antecedents(solved))
    return Finding(
        *ruling,
        observation.height,
        observation.width,
        history,
        maps,
        regions=find_regions(observation, history, maps) if mask.any() else (),
        evidence="exact" if history.exact else "tolerant",
        channels=_COLOUR if framed.picture.joint or hue else _LUMA,
        exact_channels=() if not history.exact else _COLOUR if framed.picture.joint else _LUMA,
        power=round(tally.power, 3),
        backend=backend.name,
        notes=_notes(framed, history, hue),
    )


def solve_frame(backend: Backend, framed: Frame, history: History, options: Options) -> PictureSolution:
    budget = budget_for(options.search, options.max_iter, options.thorough)
    if not history.exact:
        return PictureSolution(solve_tolerantly(backend, framed.picture, budget))
    return solve_picture(
        backend, framed.picture, budget, partial(_deserving, framed, history, options.thorough)
    )


def _deserving(framed: Frame, history: History, thorough: bool, solution: Solution) -> Ints:
    unsolved = framed.testable & (framed.as_map(solution.status) == Status.UNSOLVED)
    if thorough:
        return np.flatnonzero(unsolved)
    suspicion = weigh(solution, history, framed.testable)
    crowded = neighbours(suspicion.proved | suspicion.doubtful) > _MOST_OPEN_NEIGHBOURS
    near_failure = grown(suspicion.failing, 3)
    if _is_whole(framed, history):
        # The mask would take in an untouched block that stays unsolved at its rim.
        at_rim = ~suspicion.unclipped & (neighbours(suspicion.failing) <= _RIM_NEIGHBOURS)
        return np.flatnonzero(unsolved & (at_rim | ~(crowded & near_failure)))
    # Beside estimated chroma most near misses are the estimate's fault: only those at a mask's rim matter.
    near_miss = ~suspicion.unclipped & (suspicion.score <= _NEAR_MISS)
    at_rim = near_failure & (neighbours(suspicion.failing) <= _MOST_OPEN_NEIGHBOURS)
    return np.flatnonzero(unsolved & np.where(near_miss, at_rim, ~(crowded & near_failure)))


def _masks(
    framed: Frame, history: History, solved: PictureSolution, suspicion: Suspicion, clusters: Clusters
) -> tuple[Flags, HueEvidence | None]:
    mask, recompressed = clusters.members, len(history.compressions) > 1
    if clusters.count:
        hinted = None
        if not recompressed:
            hinted = miscoloured(framed, solved, mask) if history.exact else above_usual(suspicion)
        mask = grow_mask(
            suspicion, clusters, hinted, neighbours_to_enclose(history, _is_whole(framed, history))
        )
    hue = weigh_chroma(solved, framed.testable, mask) if has_known_chroma(history) else None
    if not (hue and solved.chroma):
        return mask, None
    if recompressed:
        # The later compression has mixed the edit into all the chroma of its units.
        mask = mask | (hue.misfit & whole_units(solved.chroma.layout, mask))
    return mask | hue.edited, hue


def _is_whole(framed: Frame, history: History) -> bool:
    """Whether every channel is tested exactly."""
    return history.exact and (framed.picture.joint or history.compressions[0].channels == 1)


def _is_luma_only(framed: Frame, history: History, hue: HueEvidence | None) -> bool:
    """Whether there is colour that was not tested."""
    return history.compressions[0].channels > 1 and not framed.picture.joint and not hue


def _weigh(
    backend: Backend, framed: Frame, history: History, solved: PictureSolution
) -> tuple[Flags, HueEvidence | None, Tally]:
    candidates = solved.solution.candidates
    inner = solved.links[-1].solution if history.exact and history.case == "F" else None
    suspicion = weigh(solved.solution, history, framed.testable, inner)
    clusters = find_clusters(suspicion)
    mask, hue = _masks(framed, history, solved, suspicion, clusters)
    strays = clusters.strays & ~grown(hue.edited, 2) if hue else clusters.strays
    support = measure_support(framed, candidates, suspicion)
    tally = Tally(
        tested=int(framed.testable.sum()),
        support=support,
        power=measure_power(backend, framed, history, support.textured),
        exact=history.exact,
        clusters=clusters.count,
        clustered=int((clusters.members | hue.edited if hue else clusters.members).sum()),
        footprint=int(grown(clusters.members, 2).sum()),
        strays=int(strays.sum()),
        proved_strays=int((strays & suspicion.proved).sum()),
        huddled=count_huddled(suspicion),
        odd_chroma=has_known_chroma(history) and has_odd_patch(solved, framed.testable, history),
        luma_only=_is_luma_only(framed, history, hue),
        flagged=int(mask.sum()),
        proved=int((mask & suspicion.proved).sum()),
        only_chroma=not clusters.count,
        unfirm=bool(clusters.count)
        and not (_is_whole(framed, history) or hue)
        and is_unfirm(framed, suspicion, clusters),
        steps_unconfirmed=bool(clusters.count)
        and rests_on_unconfirmed_steps(framed, history, candidates, suspicion),
    )
    return mask, hue, tally


def _maps(framed: Frame, solved: PictureSolution, mask: Flags, hue: HueEvidence | None) -> BlockMaps:
    status, score = framed.as_map(solved.solution.status).copy(), framed.as_map(solved.solution.score)
    if hue:
        status[hue.edited & (status == Status.COMPATIBLE)] = Status.UNSOLVED
        score = np.where(hue.edited, np.maximum(score, hue.score), score)
    status[~framed.testable], score[~framed.testable] = Status.UNCHECKED, 0
    return BlockMaps(framed.cropped(status), framed.cropped(score), framed.cropped(mask))


def _notes(framed: Frame, history: History, hue: HueEvidence | None) -> tuple[str, ...]:
    if _is_luma_only(framed, history, hue):
        return ("Only luma was tested, so an edit that changes only colour would not show.",)
    if hue:
        return ("Luma was tested exactly; subsampled chroma was tested by its distance from the history.",)
    return ()
