"""From the trial of a history to a finding."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.protocol import Backend
from gpucompat.history.description import name_of
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.verdict.decision import LEAST_SIGHT, LEAST_SUPPORT, MOST, OUTLIER, Tally, Thresholds, rule
from gpucompat.verdict.finding import BlockMaps, Box, Finding
from gpucompat.verdict.inset import Rectangle, find_inset
from gpucompat.verdict.regions import find_regions
from gpucompat.verdict.segmentation import segment
from gpucompat.verdict.sight import measure_sight
from gpucompat.verdict.trial import Trial

_LUMA, _COLOUR = ("Y",), ("Y", "Cb", "Cr")


class _Chroma(NamedTuple):
    """Per luma block: the strength of its coding unit's region, and the unit's score."""

    strengths: Floats
    score: Floats


def thresholds_of(trial: Trial) -> Thresholds:
    """Each block could start a region, in luma and in chroma."""
    return Thresholds.after(2 * int(trial.luma.testable.sum()))


def judge(
    backend: Backend, observation: Observation, trial: Trial, options: Options, nearly_exact: bool
) -> Finding:
    thresholds, picture = thresholds_of(trial), None
    if inset := find_inset(trial, trial.regions.stronger_than(thresholds.review)):
        picture, trial = _stored_box(observation, trial, inset[0]), trial.within(inset[1])
    history, framed, field = trial.history, trial.frame, trial.luma
    strengths = trial.regions.strengths[trial.regions.labels]
    chroma = _weigh_chroma(trial, strengths > thresholds.review, thresholds)
    luma_only = history.compressions[0].channels > 1 and not framed.picture.joint and not chroma
    if chroma:
        strengths = np.maximum(strengths, chroma.strengths)
    mask, sight = strengths > thresholds.review, measure_sight(backend, trial)
    detailed = framed.as_map(field.readings.has_detail) & field.counted
    proved = trial.status == Status.INCOMPATIBLE
    tally = Tally(
        history.exact,
        thresholds,
        luma=trial.regions.strength,
        chroma=float(chroma.strengths.max()) if chroma else 0.0,
        detailed=int(detailed.sum()),
        confirming=int(trial.regions.confirming(field).sum()),
        in_sight=int((detailed & (sight >= LEAST_SIGHT)).sum()),
        flagged=int(mask.sum()),
        proved=int((proved & mask).sum()),
        stray_proofs=int((proved & ~mask).sum()),
        outliers=int((~mask & (trial.regions.prior_evidence > OUTLIER)).sum()),
        unsolved=int((detailed & (trial.status == Status.UNSOLVED)).sum()),
        power=float((sight >= LEAST_SIGHT).sum() / max(field.testable.sum(), 1)),
        luma_only=luma_only,
        nearly_exact=nearly_exact,
        since=f"its compression with {name_of(history.compressions[0].tables[0])}",
    )
    ruling = rule(tally)
    maps = _maps(trial, mask & (ruling.verdict == "tampered"), sight, chroma, thresholds)
    if ruling.reason == "history_mismatch":
        maps.status[maps.status == Status.INCOMPATIBLE] = Status.UNSOLVED
    if options.certificates and history.exact:
        maps = replace(maps, antecedents=framed.antecedents(trial.solved))
    return Finding(
        ruling.verdict,
        ruling.reason,
        ruling.message + _where(picture),
        observation.height,
        observation.width,
        history,
        maps,
        regions=find_regions(observation, history, maps, framed.cropped(strengths)),
        evidence="exact" if history.exact else "tolerant",
        channels=_COLOUR if framed.picture.joint or chroma else _LUMA,
        exact_channels=() if not history.exact else _COLOUR if framed.picture.joint else _LUMA,
        power=round(tally.power, 3),
        backend=backend.name,
        notes=_notes(luma_only, chroma),
        strength=round(max(tally.luma, tally.chroma), 1),
        review=ruling.review,
        picture=picture,
    )


def _weigh_chroma(trial: Trial, luma_mask: Flags, thresholds: Thresholds) -> _Chroma | None:
    """An edit of colour alone leaves luma compatible, so it is a hypothesis of its own."""
    field, planes = trial.chroma(apart_from=luma_mask), trial.solved.chroma
    if field is None or planes is None or trial.solved.chroma_score is None:
        return None
    regions = segment(field)
    detailed = (field.readings.has_detail & field.readings.unclipped).reshape(
        field.testable.shape
    ) & field.counted
    support = ((regions.confirming(field) & detailed).sum() + 1) / (detailed.sum() + 1)
    if support < LEAST_SUPPORT:
        return None
    # Upsamplers differ far more than DCTs do, so only a model that most of the picture bears out may accuse.
    strengths = np.minimum(regions.strengths, np.inf if support >= MOST else thresholds.finding)[
        regions.labels
    ]
    maps = (strengths, np.nan_to_num(trial.solved.chroma_score))
    return _Chroma(*(planes.layout.per_block(each).reshape(luma_mask.shape) for each in maps))


def _maps(
    trial: Trial, mask: Flags, sight: Floats, chroma: _Chroma | None, thresholds: Thresholds
) -> BlockMaps:
    status, score = trial.status.copy(), trial.frame.as_map(trial.solved.solution.score) * trial.luma.testable
    if chroma:
        misfit = chroma.strengths > thresholds.review
        status[misfit & (status == Status.COMPATIBLE)] = Status.UNSOLVED
        score = np.maximum(score, misfit * chroma.score)
    cropped = trial.frame.cropped
    return BlockMaps(cropped(status), cropped(score), cropped(mask), sight=cropped(sight))


def _stored_box(observation: Observation, trial: Trial, rectangle: Rectangle) -> Box:
    padding = trial.frame.picture.height - observation.height, trial.frame.picture.width - observation.width
    top, bottom, left, right = np.maximum(np.subtract(rectangle, np.repeat(padding, 2)), 0).tolist()
    return Box(left, top, right - left, bottom - top)


def _where(picture: Box | None) -> str:
    if picture is None:
        return ""
    x, y, width, height = picture
    return (
        f" This is of the {width} x {height} picture at x {x}, y {y}; the graphics around it were not tested."
    )


def _notes(luma_only: bool, chroma: _Chroma | None) -> tuple[str, ...]:
    if luma_only:
        return ("Only luma was tested, so an edit that changes only colour would not show.",)
    if chroma:
        return ("Luma was tested exactly; subsampled chroma was tested by its distance from the history.",)
    return ()
