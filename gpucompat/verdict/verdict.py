"""The verdict, and the sentence that says why. docs/method.md lists the reasons."""

from dataclasses import dataclass
from typing import NamedTuple

from gpucompat.names import Verdict
from gpucompat.verdict.masking import LEAST_SUSPECTED
from gpucompat.verdict.support import Support

OTHER_CODEC = "other_codec"

_LEAST_TEXTURED_BLOCKS = 16
_LEAST_CONFIRMING = 0.25
_LEAST_POWER_TO_ACCUSE = 0.25
_MOST_CLUSTERS = 24
_MOST_AREA = 0.7
_MOST_REMOTE = 3
# To clear a picture, most of it must have been within the test's reach.
_LEAST_POWER_TO_CLEAR = 0.5
_LEAST_TEXTURED_SHARE = 0.05
_LEAST_AGREEING = 0.9
_LEAST_CONFIRMING_TO_CLEAR = 0.8


class Ruling(NamedTuple):
    verdict: Verdict
    reason: str
    message: str


@dataclass(frozen=True)
class Tally:
    """Counts of blocks, unless the name says otherwise."""

    tested: int
    support: Support
    power: float
    exact: bool
    clusters: int
    # Failing blocks in clusters of luma or chroma, and all blocks within two of luma's.
    clustered: int
    footprint: int
    # Of `clustered`, those that no other codec explains.
    corroborated: int
    # Proofs far from those, which another codec would explain.
    remote: int
    strays: int
    proved_strays: int
    huddled: int
    # Looked for only where nothing is flagged.
    odd_chroma: bool
    luma_only: bool
    # The mask, and the part of it that is proved.
    flagged: int
    proved: int
    only_chroma: bool
    # The findings are clipped or marginal blocks, under a history too loosely known to judge those.
    unfirm: bool
    steps_unconfirmed: bool


def rule(tally: Tally) -> Ruling:
    return _cannot_judge(tally) or (_accuse(tally) if tally.flagged else _clear(tally))


def _cannot_judge(tally: Tally) -> Ruling | None:
    support = tally.support
    if len(support.textured) < _LEAST_TEXTURED_BLOCKS:
        return _flat()
    if support.confirming < _LEAST_CONFIRMING:
        return _inconclusive(
            "history_mismatch",
            f"Only {support.confirming:.0%} of the textured blocks fit the history, too few to confirm it.",
        )
    if tally.power < _LEAST_POWER_TO_ACCUSE:
        return _no_power(tally)
    if 2 * tally.corroborated < tally.clustered or tally.remote > _MOST_REMOTE:
        return _inconclusive(
            OTHER_CODEC,
            f"{tally.clustered} blocks do not fit, but many stay near the history's lattice: "
            "a codec that differs from the one assumed, a conversion of the whole image, or a faint edit.",
        )
    if _is_scattered(tally):
        return _inconclusive(
            "scattered_failures",
            f"{tally.clustered + tally.strays} blocks do not fit, but they are scattered over the image, "
            "which points to a wrong history or a change to the whole image rather than to a local edit.",
        )
    return None


def _is_scattered(tally: Tally) -> bool:
    if tally.clusters > _MOST_CLUSTERS or tally.footprint > _MOST_AREA * tally.tested:
        return True
    if not tally.clusters:
        return tally.strays > 3 + tally.tested / 2000
    # Among stray proofs, two may lie together by chance.
    if tally.clustered < LEAST_SUSPECTED:
        return tally.proved_strays > 0 or tally.clusters > 1
    return tally.strays > 3 + tally.clustered / 5


def _accuse(tally: Tally) -> Ruling:
    if tally.steps_unconfirmed:
        return _inconclusive(
            "unconfirmed_table",
            "Some blocks do not fit, but only in table entries that the rest of the image does not confirm.",
        )
    if tally.unfirm:
        return _inconclusive(
            "weak_evidence",
            f"{tally.clustered} blocks do not fit, but the codec or chroma is not known well enough "
            "to tell an edit from clipping or rounding there.",
        )
    fits = "The JPEG history fits the rest of the image, but"
    if not tally.exact:
        message = (
            f"{fits} {tally.flagged} blocks lie too far from it; this evidence is statistical, not proof."
        )
        return Ruling("tampered", "blocks_off_lattice", message)
    if tally.only_chroma:
        message = (
            f"{fits} the colour of {tally.flagged} blocks contradicts it; this is suspected, not proved."
        )
        return Ruling("tampered", "chroma_mismatch", message)
    message = f"{fits} {tally.flagged} blocks contradict it, {tally.proved} of them by proof."
    return Ruling("tampered", "incompatible_blocks" if tally.proved else "suspected_blocks", message)


def _clear(tally: Tally) -> Ruling:
    support = tally.support
    if tally.proved_strays:
        return _inconclusive(
            "isolated_blocks",
            f"{tally.proved_strays} isolated block(s) cannot come from this history: a very small edit, "
            "or a codec that differs slightly from the one assumed.",
        )
    if support.textured_share < _LEAST_TEXTURED_SHARE:
        return _flat()
    if tally.power < _LEAST_POWER_TO_CLEAR:
        return _no_power(tally)
    if support.agreeing < _LEAST_AGREEING or support.confirming < _LEAST_CONFIRMING_TO_CLEAR:
        return _inconclusive(
            "many_unsolved",
            f"No region contradicts the history, but {1 - support.confirming:.0%} of the textured blocks "
            "stayed undecided; --thorough searches longer.",
        )
    if tally.huddled:
        return _inconclusive(
            "unsolved_cluster",
            "Some blocks that lie together stayed undecided, as those of a faint edit would; "
            "--thorough searches longer.",
        )
    if tally.odd_chroma:
        return _inconclusive(
            "chroma_unexplained",
            "Luma fits the history, but colour does not in part of the image: an edit of colour alone, "
            "or chroma from a codec that differs from the one assumed.",
        )
    how = "fits" if tally.exact else "fits within rounding (statistical evidence)"
    reach = f"{tally.power:.0%} of edited blocks would show"
    if tally.luma_only:
        reach += ", but no edit of colour alone"
    message = f"The JPEG history {how} and no region contradicts it; {reach}."
    return Ruling("consistent", "history_confirmed", message)


def _flat() -> Ruling:
    return _inconclusive(
        "flat", "The image has too few blocks with texture, and flat blocks fit every history."
    )


def _no_power(tally: Tally) -> Ruling:
    return _inconclusive(
        "low_power",
        f"Under this history only {tally.power:.0%} of edited blocks would show, too few to rely on.",
    )


def _inconclusive(reason: str, message: str) -> Ruling:
    return Ruling("inconclusive", reason, message)
