"""The words for a record's codes. The terminal, the report and an exported finding all use these."""

from gpucompat.results.ranking import Group
from gpucompat.results.record import Record

GROUP_WORDS: dict[Group, str] = {
    "tampered": "tampered",
    "review": "inconclusive (needs review)",
    "error": "error",
    "inconclusive": "inconclusive (not testable)",
    "consistent": "consistent",
}
EVIDENCE_WORDS = {"exact": "exact", "tolerant": "statistical"}
SKIP_WORDS = {
    "not_an_image": "not an image",
    "no_pictures": "holding no picture",
    "excluded": "excluded",
    "results_folder": "gpucompat's own results",
}
SOURCE_WARNINGS = {
    "missing": "The source file is missing: it was moved or deleted after the scan.",
    "changed": "The source file has changed since the scan. This finding is about its earlier content.",
    "unreadable": "The source file cannot be read now, so it could not be compared with the one scanned.",
}
_REASON_WORDS = {
    "incompatible_blocks": "a region is proved not to fit",
    "suspected_blocks": "a region seems not to fit",
    "chroma_mismatch": "a region's colour does not fit",
    "blocks_off_lattice": "a region does not fit, statistically",
    "pasted_patch": "a piece of a JPEG was pasted in",
    "history_confirmed": "no region stands out",
    "other_codec": "a faint edit, or unknown software",
    "scattered_failures": "misfits all over the picture",
    "unconfirmed_table": "misfits under unconfirmed settings",
    "weak_evidence": "misfits too weak to decide on",
    "isolated_blocks": "a few isolated misfits",
    "chroma_unexplained": "a patch of unexplained colour",
    "unsolved_cluster": "a patch that stayed undecided",
    "doubtful_end": "an edit at the very end, or a lost end",
    "drawn_over": "the PDF draws something over it",
    "replaced_picture": "a later revision of the PDF put it in",
    "earlier_picture": "only in an earlier revision of the PDF",
    "unread_page": "its page of the PDF could not be checked",
    "masked": "hidden by the document's mask",
    "unread_container": "a container that was not read",
    "many_unsolved": "too much stayed undecided",
    "history_mismatch": "no compression history fits",
    "low_power": "an edit would not have shown",
    "compressed_once": "no sign of an earlier compression",
    "never_compressed": "no sign of JPEG compression",
    "wrong_qf1": "the given first quality does not fit",
    "wrong_qf2": "the given last quality does not fit",
    "second_not_finer": "the last compression hides the first",
    "shifted_grid": "the given grid cannot be tested in this JPEG",
    "flat": "too little detail",
    "clipped": "too much pure black, white or colour",
    "colour_space": "colours stored in another way",
    "bit_depth": "not 8 bits per colour",
    "lossy_format": "a format that erases the traces",
    "unsupported_format": "a format that is not read",
    "unsupported_jpeg": "a rare kind of JPEG",
    "too_small": "too small",
    "no_pictures": "holds no picture",
    "truncated": "cut short",
    "not_an_image": "not an image",
    "too_large": "too many pixels",
    "over_limit": "too large to unpack",
    "bad_options": "the flags do not suit it",
    "unlisted_folder": "a folder that could not be opened",
    "changed": "changed while it was read",
    "timeout": "took too long",
    "internal_error": "a bug in gpucompat",
}


def reason_words(reason: str) -> str:
    """A code that speaks for itself, or that a later release made, is spelt out."""
    return _REASON_WORDS.get(reason, reason.replace("_", " "))


def evidence_words(record: Record) -> str:
    """A finding is called exact only if it holds a proof."""
    if (
        record["verdict"] == "tampered"
        and record.get("evidence")
        and not (record.get("flagged") or {}).get("proved")
    ):
        return EVIDENCE_WORDS["tolerant"]
    return EVIDENCE_WORDS.get(record.get("evidence") or "", "")


def coverage_words(record: Record) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(100 * record['power'] + 1e-6)}%" if record.get("power") is not None else ""


def strength_words(strength: float | None) -> str:
    return "" if strength is None else f"{strength:,.1f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
