"""The verdict, and the sentence that says why. docs/method.md lists the reasons."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpucompat.names import Verdict

# Untouched pictures accused by chance, where the history is modelled. docs/accuracy.md has the measured rate.
FALSE_ALARM_RATE = 1e-4
# In nats per block: with less, an edit of six by six blocks does not pay for its boundary and the threshold.
LEAST_SIGHT = 1.5
# Shares of the blocks with detail: those that confirm a history, and those in sight if it is to clear.
LEAST_SUPPORT = 0.1
MOST = 0.5
# The share of single blocks that scattered edits are taken to touch.
SCATTERED = 0.01
_LEAST_BLOCKS = 16
# The sum of e^-length over the outlines that start at one block: one of length 4, two of 6, seven of 8, ...
_OUTLINES = 0.03


class Thresholds(NamedTuple):
    """A region of strength s arises by chance about `tests` * _OUTLINES / e^s times in a picture."""

    review: float
    finding: float

    @classmethod
    def after(cls, tests: int) -> "Thresholds":
        review = math.log(max(tests * _OUTLINES, 1))
        return cls(review, review - math.log(FALSE_ALARM_RATE))


class Ruling(NamedTuple):
    verdict: Verdict
    reason: str
    message: str
    review: bool = False


@dataclass(frozen=True)
class Tally:
    """Counts of blocks, unless a comment says otherwise."""

    exact: bool
    thresholds: Thresholds
    # The strongest region of each kind, in nats.
    luma: float
    is_patch: bool
    chroma: float
    # Those with detail; of them, those outside the regions, those that confirm the history, those in sight.
    detailed: int
    outside: int
    confirming: int
    in_sight: int
    # In regions, and proved there.
    flagged: int
    proved: int
    # Outside the regions.
    stray_proofs: int
    # In nats, for edits of single blocks anywhere.
    scattered: float
    unsolved: int
    # The share of the picture in sight.
    power: float
    luma_only: bool
    # Whether a modelled codec came near, and failed on some blocks.
    nearly_exact: bool
    # The oldest compression that was tested, in words.
    since: str


def rule(tally: Tally) -> Ruling:
    if tally.detailed < _LEAST_BLOCKS:
        return _untested(
            "flat", "The image has too few blocks with texture, and flat blocks fit every history."
        )
    if tally.confirming < max(LEAST_SUPPORT * tally.outside, _LEAST_BLOCKS):
        if not tally.flagged and not tally.stray_proofs:
            return _no_power(tally)
        share = tally.confirming / tally.detailed
        return _untested(
            "history_mismatch",
            f"Only {share:.0%} of the textured blocks bear out the history, too few to confirm it.",
        )
    if max(tally.luma, tally.chroma) > tally.thresholds.finding:
        return _accuse(tally)
    return _doubt(tally) or (_clear(tally) if tally.in_sight >= MOST * tally.detailed else _no_power(tally))


def faint_area(tally: Tally) -> Ruling:
    return _for_review(
        "unsolved_cluster" if tally.exact else "weak_evidence",
        "A smooth area fits badly as a whole, though each of its blocks says too little for a finding.",
    )


def _accuse(tally: Tally) -> Ruling:
    fits = "The JPEG history fits the rest of the image, but"
    if tally.is_patch:
        message = (
            f"{tally.flagged} blocks come from a JPEG, and the rest of the image does not; "
            "this evidence is statistical, not proof."
        )
        return Ruling("tampered", "pasted_patch", message)
    if not tally.exact:
        message = (
            f"{fits} {tally.flagged} blocks lie too far from it; this evidence is statistical, not proof."
        )
        return Ruling("tampered", "blocks_off_lattice", message)
    if tally.luma <= tally.thresholds.finding:
        message = (
            f"{fits} the colour of {tally.flagged} blocks contradicts it; this is suspected, not proved."
        )
        return Ruling("tampered", "chroma_mismatch", message)
    message = f"{fits} {tally.flagged} blocks contradict it, {tally.proved} of them by proof."
    return Ruling("tampered", "incompatible_blocks" if tally.proved else "suspected_blocks", message)


def _doubt(tally: Tally) -> Ruling | None:
    if tally.nearly_exact:
        return _for_review(
            "other_codec",
            "Some blocks do not fit exactly, but stay near the history: "
            "a codec that differs from the one assumed, a conversion of the whole image, or a faint edit.",
        )
    if tally.scattered > tally.thresholds.finding:
        return _for_review(
            "scattered_failures",
            "Some blocks do not fit, but they are scattered over the image, "
            "as after many small edits, a change to the whole image, or under a wrong history.",
        )
    if proofs := tally.proved + tally.stray_proofs:
        return _for_review(
            "isolated_blocks",
            f"{proofs} isolated block(s) cannot come from this history: a very small edit, "
            "or a codec that differs slightly from the one assumed.",
        )
    if tally.luma > tally.thresholds.review:
        return _for_review(
            "unsolved_cluster" if tally.exact else "weak_evidence",
            f"{tally.flagged} blocks that lie together fit badly, as those of a small or faint edit would, "
            "but chance, clipping or another codec could explain them.",
        )
    if tally.chroma > tally.thresholds.review:
        return _for_review(
            "chroma_unexplained",
            "Brightness fits the history, but colour does not in part of the image: an edit of colour alone, "
            "or a codec that differs from the one assumed.",
        )
    return None


def _clear(tally: Tally) -> Ruling:
    how = "fits" if tally.exact else "fits within rounding (statistical evidence)"
    message = (
        f"The JPEG history {how} and no region contradicts it. An edit made since {tally.since} "
        f"would show on {tally.power:.0%} of the picture{', but no edit of colour alone' * tally.luma_only}."
    )
    if round(100 * tally.power) < 100:
        message += " The rest is too flat or too clipped to be sure of."
    return Ruling("consistent", "history_confirmed", message)


def _no_power(tally: Tally) -> Ruling:
    if tally.exact and tally.unsolved > MOST * (tally.detailed - tally.in_sight):
        return _untested(
            "many_unsolved",
            f"No region contradicts the history, but {tally.unsolved / tally.detailed:.0%} of the textured "
            "blocks stayed undecided; --thorough searches longer.",
        )
    return _untested(
        "low_power",
        f"Under this history an edit would show on only {tally.power:.0%} of the picture, "
        "too little to rely on.",
    )


def _untested(reason: str, message: str) -> Ruling:
    return Ruling("inconclusive", reason, message)


def _for_review(reason: str, message: str) -> Ruling:
    return Ruling("inconclusive", reason, message, review=True)
