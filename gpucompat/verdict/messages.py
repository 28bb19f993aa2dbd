"""The sentence that says why a picture has its verdict."""

from gpucompat.arrays import count
from gpucompat.history.tables.naming import name_of
from gpucompat.verdict.decision import Decision
from gpucompat.verdict.finding import Box

_FITS = "The JPEG history fits the rest of the image, but"
_STATISTICAL = "this evidence is statistical, not proof."
_FIT_BADLY = (
    "An area of {suspect} fits badly, as a small or faint edit would, "
    "but chance, clipping or another codec could explain it."
)
_BY_REASON = {
    "incompatible_blocks": _FITS + " an area of {suspect} contradicts it, {proved} by proof.",
    "suspected_blocks": _FITS + " an area of {suspect} contradicts it; this is suspected, not proved.",
    "chroma_mismatch": _FITS + " the colour of {suspect} contradicts it; this is suspected, not proved.",
    "blocks_off_lattice": _FITS + " an area of {suspect} lies too far from it; " + _STATISTICAL,
    "pasted_patch": "An area of {suspect} comes from a JPEG, and the rest of the image does not; "
    + _STATISTICAL,
    "history_confirmed": (
        "The JPEG history {fits} and no region contradicts it. An edit made since its compression with "
        "{quality} would show on {power:.0%} of the picture{colour}. "
        "Edits made before that compression cannot be seen."
    ),
    "other_codec": (
        "Some blocks do not fit exactly, but stay near the history: "
        "a codec that differs from the one assumed, a conversion of the whole image, or a faint edit."
    ),
    "scattered_failures": (
        "Some blocks do not fit, but they are scattered over the image, "
        "as after many small edits, a change to the whole image, or under a wrong history."
    ),
    "isolated_blocks": (
        "This history cannot have made {refuted}. That is not enough for a finding: it may be a small edit, "
        "a filter over the whole image, or a codec that differs slightly from the one assumed."
    ),
    "unsolved_cluster": _FIT_BADLY,
    "weak_evidence": _FIT_BADLY,
    "chroma_unexplained": (
        "Brightness fits the history, but colour does not in part of the image: an edit of colour alone, "
        "or a codec that differs from the one assumed."
    ),
    "flat": "The image has too few blocks with texture, and flat blocks fit every history.",
    "history_mismatch": (
        "Only {support:.0%} of the textured blocks bear out the history, too few to confirm it."
    ),
    "many_unsolved": (
        "No region contradicts the history, but most of the textured blocks stayed undecided; "
        "--thorough searches longer."
    ),
    "low_power": (
        "Under this history an edit would show on only {power:.0%} of the picture, too little to rely on."
    ),
}


def message_of(decision: Decision, luma_only: bool, picture: Box | None) -> str:
    test, stored = decision.test, decision.test.frame.as_stored
    refuted = test.refuted
    message = _BY_REASON[decision.outcome.reason].format(
        suspect=_blocks(count(stored(decision.suspect))),
        proved=_blocks(count(refuted & decision.suspect)),
        refuted=_blocks(count(refuted)),
        fits="fits" if test.history.exact else "fits within rounding (statistical evidence)",
        quality=name_of(test.history.compressions[0].tables[0]),
        power=decision.power,
        colour=", but no edit of colour alone" * luma_only,
        support=count(test.confirming) / max(count(test.has_detail & test.tested), 1),
    )
    if picture is None:
        return message
    x, y, width, height = picture
    return (
        f"{message} This is of the {width} x {height} picture at x {x}, y {y}; "
        "the graphics around it were not tested."
    )


def _blocks(number: int) -> str:
    return f"{number:,} block{'s' * (number != 1)}"
