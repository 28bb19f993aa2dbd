"""The order in which records deserve attention."""

from typing import Literal, get_args

from gpucompat.results.record import Record

# The verdicts, most urgent first. `review` is the part of `inconclusive` in which something failed.
Group = Literal["tampered", "review", "error", "inconclusive", "consistent"]
GROUPS: tuple[Group, ...] = get_args(Group)

# Records of before the `review` field are judged by their reason.
_REASONS_TO_REVIEW = {
    "other_codec",
    "scattered_failures",
    "unconfirmed_table",
    "weak_evidence",
    "isolated_blocks",
    "chroma_unexplained",
    "unsolved_cluster",
}


def group_of(record: Record) -> Group:
    if record["verdict"] == "inconclusive" and record.get("review", record["reason"] in _REASONS_TO_REVIEW):
        return "review"
    return record["verdict"]


def urgency(record: Record) -> tuple[int, float]:
    """A key that sorts by group, and within it the strongest evidence first."""
    strength = record.get("strength")
    return GROUPS.index(group_of(record)), float("inf") if strength is None else -strength
