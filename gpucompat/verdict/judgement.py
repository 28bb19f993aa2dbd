"""From the trial of a history to a finding."""

from dataclasses import replace

import numpy as np

from gpucompat.arrays import Flags, Floats
from gpucompat.backends.protocol import Backend
from gpucompat.history.tables.naming import name_of
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.verdict.decision import LEAST_SIGHT, MOST, SCATTERED, Tally, Thresholds, faint_area, rule
from gpucompat.verdict.finding import BlockMaps, Box, Finding
from gpucompat.verdict.inset import find_inset
from gpucompat.verdict.objections import DEPENDENT_BLOCKS
from gpucompat.verdict.regions import find_regions
from gpucompat.verdict.scatter import beyond_classes, beyond_tones
from gpucompat.verdict.segmentation import segment_reversed
from gpucompat.verdict.trial import ChromaRegions, Trial

_LUMA, _COLOUR = ("Y",), ("Y", "Cb", "Cr")
# Of the picture. A larger part with a history is the picture itself, before a new background.
_LARGEST_PATCH = 1 / 8
# With less of the picture in sight, its smooth part gets a second look before it is cleared.
_FULL_POWER = 0.9
# In nats. Scattered edits teach the picture's own tables to excuse them, so this much is taken back.
_UNEXCUSED = 2.0


def judge(
    backend: Backend, observation: Observation, trial: Trial, options: Options, nearly_exact: bool
) -> Finding:
    picture = None
    if inset := find_inset(trial):
        picture, trial = _stored_box(observation, trial, inset.rectangle), trial.within(inset.blocks)
    history, framed, field, thresholds = trial.history, trial.frame, trial.field, trial.thresholds
    chroma, strengths, patch = trial.chroma_regions, trial.strengths, _patch(trial)
    if patch is not None:
        history, strengths = replace(history, changes=("patch",), is_searched=False), patch
    elif "patch" in history.changes:
        if not history.is_off_grid:
            # The estimate has rejected this table for the whole picture, so it cannot accuse the rest.
            strengths = np.minimum(strengths, thresholds.finding)
        history = replace(history, changes=("cropped",) if history.is_off_grid else ())
    luma_only = history.compressions[0].channels > 1 and not framed.picture.joint and not chroma
    if patch is None and (strengths > thresholds.finding).any():
        strengths = trial.unexplained
    mask, sight = strengths > thresholds.review, trial.sight
    detailed = framed.as_map(field.readings.has_detail) & field.counted
    proved = trial.status == Status.INCOMPATIBLE
    tally = Tally(
        history.exact and patch is None,
        thresholds,
        luma=trial.regions.strength if trial.history.is_searched else float(strengths.max()),
        is_patch=patch is not None,
        chroma=float(chroma.strengths.max()) if chroma else 0.0,
        detailed=int(detailed.sum()),
        outside=int((detailed & (trial.regions.labels == 0)).sum()),
        confirming=int(trial.regions.confirming(field).sum()),
        in_sight=int((detailed & (sight >= LEAST_SIGHT)).sum()),
        flagged=int(mask.sum()),
        proved=int((proved & mask).sum()),
        stray_proofs=int((proved & ~mask).sum()),
        scattered=_scattered(trial),
        unsolved=int((detailed & (trial.status == Status.UNSOLVED)).sum()),
        power=float((sight >= LEAST_SIGHT).sum() / max(field.testable.sum(), 1)),
        luma_only=luma_only,
        nearly_exact=nearly_exact,
        since=f"its compression with {name_of(history.compressions[0].tables[0])}",
    )
    ruling = rule(tally)
    if ruling.verdict == "consistent" and tally.power < _FULL_POWER and trial.shows_in_larger_squares():
        ruling = faint_area(tally)
    maps = _maps(trial, mask & (ruling.verdict == "tampered"), sight, chroma, thresholds)
    if ruling.reason == "history_mismatch" or patch is not None:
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
        evidence="exact" if tally.exact else "tolerant",
        channels=_COLOUR if framed.picture.joint or chroma else _LUMA,
        exact_channels=() if not history.exact else _COLOUR if framed.picture.joint else _LUMA,
        power=round(tally.power, 3),
        backend=backend.name,
        notes=_notes(luma_only, chroma),
        strength=round(max(tally.luma, tally.chroma), 1),
        review=ruling.review,
        picture=picture,
    )


def _scattered(trial: Trial) -> float:
    """In nats: that a few blocks here and there were edited, as against none."""
    if not trial.history.is_searched:
        return 0.0
    evidence = np.minimum(trial.regions.prior_evidence, trial.regions.evidence + _UNEXCUSED)
    lightly_clipped = trial.frame.as_map(trial.field.readings.clipping <= 1)
    return float(np.log1p(SCATTERED * np.expm1(evidence[lightly_clipped])).sum())


def _patch(trial: Trial) -> Floats | None:
    """Where only a small part follows the history, that part is what was added. Gives its strengths."""
    host = trial.regions.unexplained() >= trial.thresholds.finding
    if (
        not {"resaved", "adjusted", "resized"}.isdisjoint(trial.history.changes)
        or host.sum() <= MOST * trial.luma.readings.has_detail[trial.luma.counted.ravel()].sum()
    ):
        return None
    patches = segment_reversed(trial.field, trial.regions)
    if patches.strength <= trial.thresholds.finding:
        return None
    # A wrong table fits the smoothest blocks and a tone curve spares some shades. They lie together too.
    apart = np.minimum(beyond_classes(patches, trial.field), beyond_tones(patches, trial.field, trial.frame))
    area = (apart > DEPENDENT_BLOCKS * trial.thresholds.finding)[patches.labels].sum()
    return (
        patches.strengths[patches.labels] * trial.luma.testable
        if 0 < area < _LARGEST_PATCH * trial.luma.testable.sum()
        else None
    )


def _maps(
    trial: Trial, mask: Flags, sight: Floats, chroma: ChromaRegions | None, thresholds: Thresholds
) -> BlockMaps:
    status, score = trial.status.copy(), trial.frame.as_map(trial.solved.solution.score) * trial.luma.testable
    if chroma:
        misfit = chroma.strengths > thresholds.review
        status[misfit & (status == Status.COMPATIBLE)] = Status.UNSOLVED
        score = np.maximum(score, misfit * chroma.score)
    cropped = trial.frame.cropped
    return BlockMaps(cropped(status), cropped(score), cropped(mask), sight=cropped(sight))


def _stored_box(observation: Observation, trial: Trial, rectangle: tuple[int, ...]) -> Box:
    framed, stored = (np.repeat((each.height, each.width), 2) for each in (trial.frame.picture, observation))
    edges = rectangle * stored // framed if trial.history.resizing else rectangle - (framed - stored)
    top, bottom, left, right = np.maximum(edges, 0).tolist()
    return Box(left, top, right - left, bottom - top)


def _where(picture: Box | None) -> str:
    if picture is None:
        return ""
    x, y, width, height = picture
    return (
        f" This is of the {width} x {height} picture at x {x}, y {y}; the graphics around it were not tested."
    )


def _notes(luma_only: bool, chroma: ChromaRegions | None) -> tuple[str, ...]:
    if luma_only:
        return ("Only luma was tested, so an edit that changes only colour would not show.",)
    if chroma:
        return ("Luma was tested exactly; subsampled chroma was tested by its distance from the history.",)
    return ()
