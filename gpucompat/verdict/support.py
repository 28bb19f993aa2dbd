"""How much of a picture confirms its history."""

from dataclasses import dataclass

import numpy as np

from gpucompat.arrays import Flags, Ints
from gpucompat.backends.bounds import nearest_point
from gpucompat.backends.plan import UNIT, Link, Plan
from gpucompat.backends.target import excess, load_target
from gpucompat.history.model import History
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.framing import Frame
from gpucompat.verdict.masking import LEAST_PROVED, LEAST_SUSPECTED, Clusters
from gpucompat.verdict.suspicion import Suspicion

_BLOCKS_SAMPLED = 4096
_FAILURES_SAMPLED = 128
# Fewer non-zero AC coefficients than this fit too many histories to confirm one.
_LEAST_TEXTURE = 2
# An unsolved block within this score is nearer to an antecedent than edited blocks get.
_NEAR = 3.0
_LEAST_WITNESSES = 4
# With no more clipped pixels than this, the search seldom misses an antecedent.
_FEW_CLIPPED = 8
# The tolerant test undoes a second compression only roughly, which doubles what it must allow.
_TWO_ROUNDINGS = 2 * ALLOWANCE
# A coefficient this far off its lattice is not rounding noise.
_OFF_LATTICE = 1.5 * UNIT


@dataclass(frozen=True, eq=False)
class Support:
    """From an even sample of the testable blocks. Shares after the first are of the textured ones."""

    textured: Ints
    textured_share: float
    # Compatible.
    confirming: float
    # Compatible, or unsolved but near an antecedent.
    agreeing: float


def measure_support(frame: Frame, candidates: Ints, suspicion: Suspicion) -> Support:
    sample = spread_out(np.flatnonzero(frame.testable), _BLOCKS_SAMPLED)
    textured = sample[has_texture(candidates[sample])]
    if not len(textured):
        return Support(textured, 0.0, 0.0, 0.0)
    compatible = suspicion.compatible.flat[textured]
    near = suspicion.doubtful.flat[textured] & (suspicion.score.flat[textured] <= _NEAR)
    return Support(
        textured, len(textured) / len(sample), float(compatible.mean()), float((compatible | near).mean())
    )


def rests_on_unconfirmed_steps(
    frame: Frame, history: History, candidates: Ints, suspicion: Suspicion
) -> bool:
    """Whether the failures vanish once we ignore the table entries that no compatible block bears out.

    A table that is wrong only at high frequencies fits smooth areas and fails textured ones, which looks
    like an edit. An edit also moves the low frequencies off their lattice.
    """
    if len(history.compressions) + history.decoded != 2:
        return False
    witnesses = candidates[spread_out(np.flatnonzero(suspicion.compatible), _BLOCKS_SAMPLED)]
    confirmed = np.count_nonzero(witnesses, axis=0) >= _LEAST_WITNESSES
    picture = frame.picture
    link = Link.JOINT if picture.joint else Link.LIMITS if picture.blocks.shape[1] == 3 else Link.GREY
    plan = Plan(history.compressions[0], None if history.decoded else history.compressions[1], link)
    failures = spread_out(np.flatnonzero(suspicion.failing & suspicion.unclipped), _FAILURES_SAMPLED)
    target = load_target(plan, picture.blocks[failures], None)
    off = excess(target.centre - nearest_point(target) * plan.pitch, target.half) > _OFF_LATTICE
    elsewhere, where_confirmed = (
        (off & entries).any(axis=(1, 2)).sum() for entries in (~confirmed, confirmed)
    )
    return bool(elsewhere > len(failures) / 2 and where_confirmed < elsewhere / 10)


def is_unfirm(frame: Frame, suspicion: Suspicion, clusters: Clusters) -> bool:
    """Whether the clusters rest on blocks that an imperfect model could fail by itself."""
    firm = suspicion.unclipped[clusters.members]
    if len(frame.picture.compressions) == 1:
        pixels = frame.picture.blocks[clusters.members.ravel()]
        firm = firm | (((pixels == 0) | (pixels == 255)).any(axis=1).sum(axis=1) <= _FEW_CLIPPED)
    elif frame.picture.decoded and not frame.picture.proves:
        firm = firm & (suspicion.score[clusters.members] > _TWO_ROUNDINGS)
    return bool(suspicion.proved[clusters.members].sum() < LEAST_PROVED and firm.sum() < LEAST_SUSPECTED)


def has_texture(candidates: Ints) -> Flags:
    return np.count_nonzero(candidates[:, 0, 1:], axis=1) >= _LEAST_TEXTURE


def spread_out(numbers: Ints, most: int) -> Ints:
    """At most `most` of these, by golden-ratio steps, which line up with no period of the picture."""
    if len(numbers) <= most:
        return numbers
    return numbers[np.sort((np.arange(most) * 0.6180339887498949 % 1 * len(numbers)).astype(np.intp))]
