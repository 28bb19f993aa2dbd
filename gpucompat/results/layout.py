"""The names of the files that gpucompat writes, by which a scan knows them when it meets them."""

import os
import re
from collections.abc import Collection
from pathlib import Path

RESULTS, SCANS, SKIPPED, LOCK, SCRATCH = (
    "results.jsonl",
    "scans.jsonl",
    "skipped.jsonl",
    ".gpucompat.lock",
    ".gpucompat.tmp",
)
# The record fields that name a file, with its subfolder and suffix.
ATTACHMENTS = {
    "mask": ("masks", ".png"),
    "status": ("status", ".png"),
    "score": ("scores", ".png"),
    "sight": ("sight", ".png"),
    "suspicion": ("suspicion", ".png"),
    "certificate": ("certificates", ".npz"),
}
RECORD_START = b'{"schema": '
REPORT_PAGE, REPORT_TABLE = "index.html", "results.csv"
_REPORT_MARK = b'<meta name="generator" content="gpucompat report">'

_OWN = re.compile(
    "|".join(
        [
            *map(re.escape, (RESULTS, SCANS, SKIPPED, LOCK, SCRATCH, REPORT_PAGE, REPORT_TABLE)),
            *(rf"{folder}/\w*-[0-9a-f]{{24}}\{suffix}" for folder, suffix in ATTACHMENTS.values()),
            r"(report/)?(\w+\.(js|css|html|csv)|data/(\w+/)?\w+\.js|data/pictures/\d+\.jpg)",
        ]
    )
)


def is_own_file(path: str, folder: str) -> bool:
    """Whether this is a file that a scan or a report would write to that folder. Both are absolute."""
    start = folder.rstrip(os.sep) + os.sep
    return path.startswith(start) and _OWN.fullmatch(path[len(start) :].replace(os.sep, "/")) is not None


def is_results_folder(folder: str, names: Collection[str]) -> bool:
    return RESULTS in names and (LOCK in names or _head(folder, RESULTS).startswith(RECORD_START))


def is_report(folder: str, names: Collection[str]) -> bool:
    return REPORT_PAGE in names and _REPORT_MARK in _head(folder, REPORT_PAGE)


def _head(folder: str, name: str) -> bytes:
    try:
        path = Path(folder, name)
        if path.is_file():
            with path.open("rb") as file:
                return file.read(1024)
    except OSError:
        pass
    return b""
