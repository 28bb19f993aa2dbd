"""From the results of the blocks to a finding."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gpucompat.arrays import Flags
from gpucompat.backends.protocol import Backend
from gpucompat.history.model import History
from gpucompat.history.variants import IMITATED
from gpucompat.names import Status
from gpucompat.neighbourhood import grown
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.picture import PictureSolution
from gpucompat.verdict.corroboration import corroborated, count_remote
from gpucompat.verdict.finding import BlockMaps, Finding
from gpucompat.verdict.framing import Frame, has_known_chroma
from gpucompat.verdict.hue import HueEvidence, has_odd_patch, miscoloured, weigh_chroma, whole_units
from gpucompat.verdict.masking import (
    Clusters,
    above_usual,
    count_huddled,
    find_clusters,
    grow_mask,
    neighbours_to_enclose,
)
from gpucompat.verdict.power import measure_power
from gpucompat.verdict.regions import find_regions
from gpucompat.verdict.support import is_unfirm, measure_support, rests_on_unconfirmed_steps
from gpucompat.verdict.suspicion import Suspicion, accusable, weigh
from gpucompat.verdict.verdict import Tally, rule

_DIRECTIONS: tuple[Literal["fdct", "idct"], ...] = ("fdct", "idct")
_LUMA, _COLOUR = ("Y",), ("Y", "Cb", "Cr")


def judge(
    backend: Backend,
    observation: Observation,
    history: History,
    framed: Frame,
    solved: PictureSolution,
    options: Options,
) -> Finding:
    mask, hue, tally = _weigh(backend, framed, history, solved, _is_imitable(history, options))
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


def _masks(
    framed: Frame, history: History, solved: PictureSolution, suspicion: Suspicion, clusters: Clusters
) -> tuple[Flags, HueEvidence | None]:
    mask, recompressed = clusters.members, len(history.compressions) > 1
    if clusters.count:
        hinted = None
        if not recompressed:
            hinted = miscoloured(framed, solved, mask) if history.exact else above_usual(suspicion)
        mask = grow_mask(suspicion, clusters, hinted, neighbours_to_enclose(history, framed.is_whole))
    hue = weigh_chroma(solved, framed.testable, mask) if has_known_chroma(history) else None
    if not (hue and solved.chroma):
        return mask, None
    if recompressed:
        # The later compression has mixed the edit into all the chroma of its units.
        mask = mask | (hue.misfit & whole_units(solved.chroma.layout, mask))
    return mask | hue.edited, hue


def _is_luma_only(framed: Frame, history: History, hue: HueEvidence | None) -> bool:
    """Whether there is colour that was not tested."""
    return history.compressions[0].channels > 1 and not framed.picture.joint and not hue


def _is_imitable(history: History, options: Options) -> bool:
    """Whether the exact test rests on a guess that other codecs come very close to."""
    return history.exact and any(
        getattr(compression, direction) in IMITATED and not options.dct_of(direction, number)
        for number, compression in enumerate(history.compressions, 1)
        for direction in _DIRECTIONS
    )


def _weigh(
    backend: Backend, framed: Frame, history: History, solved: PictureSolution, imitable: bool
) -> tuple[Flags, HueEvidence | None, Tally]:
    candidates = solved.solution.candidates
    inner = solved.links[-1].solution if history.exact and history.case == "F" else None
    weighed = weigh(solved.solution, history, framed.testable, inner)
    suspicion = accusable(weighed, history)
    clusters = find_clusters(suspicion)
    mask, hue = _masks(framed, history, solved, suspicion, clusters)
    strays = clusters.strays & ~grown(hue.edited, 2) if hue else clusters.strays
    support = measure_support(framed, candidates, suspicion)
    found = clusters.members | hue.edited if hue else clusters.members
    firm = corroborated(framed, candidates, suspicion, clusters.members, imitable)
    if hue and not imitable:
        # Chroma is an independent witness.
        firm |= hue.edited | (clusters.members & grown(hue.misfit, 2))
    tally = Tally(
        tested=int(framed.testable.sum()),
        support=support,
        power=measure_power(backend, framed, history, support.textured),
        exact=history.exact,
        clusters=clusters.count,
        clustered=int(found.sum()),
        corroborated=int(firm.sum()),
        remote=count_remote(suspicion, firm),
        footprint=int(grown(clusters.members, 2).sum()),
        strays=int(strays.sum()),
        proved_strays=int((strays & suspicion.proved).sum()),
        huddled=count_huddled(weighed),
        odd_chroma=not mask.any()
        and has_known_chroma(history)
        and has_odd_patch(solved, framed.testable, history),
        luma_only=_is_luma_only(framed, history, hue),
        flagged=int(mask.sum()),
        proved=int((mask & suspicion.proved).sum()),
        only_chroma=not clusters.count,
        unfirm=bool(clusters.count)
        and not (framed.is_whole or hue)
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
