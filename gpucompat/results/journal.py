"""What a results folder keeps besides records: its scans, and the files that they skipped.

Skipped files are appended as they come, and tidied when a scan ends.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gpucompat.io.text import display_path
from gpucompat.results.layout import SCANS, SKIPPED
from gpucompat.results.record import to_line
from gpucompat.results.replacing import replacing
from gpucompat.version import VERSION

SkipReason = Literal["not_an_image", "no_pictures", "excluded", "results_folder"]
Line = dict[str, Any]


class Skip(NamedTuple):
    """Something that gets no record. For a member, `container` is the absolute path of its file."""

    path: str
    source: str
    reason: SkipReason
    container: str | None = None


def read_scans(folder: Path) -> list[Line]:
    """Oldest first. Folders of release 0.1.0 have none."""
    return list({line["scan"]: line for line in _lines(folder / SCANS, "started")}.values())


def unfinished_scans(scans: list[Line]) -> list[Line]:
    """Those that were stopped or are still running, unless a later scan went through the same paths."""

    def is_made_up_by(scan: Line, later: Line) -> bool:
        keys = ("inputs",) if scan.get("inputs") else ("command", "folder")
        return all(scan.get(key) == later.get(key) for key in keys)

    return [
        scan
        for index, scan in enumerate(scans, 1)
        if not scan.get("finished") and not any(is_made_up_by(scan, later) for later in scans[index:])
    ]


def read_skipped(folder: Path) -> Iterator[Line]:
    """What the last scan to meet each file skipped of it."""
    fields = ("path", "source", "reason")
    latest = {_file_of(line): line["scan"] for line in _lines(folder / SKIPPED, *fields)}
    return (line for line in _lines(folder / SKIPPED, *fields) if latest.get(_file_of(line)) == line["scan"])


class Journal:
    """One scan's entries. The store's lock must be held. Raises OSError."""

    def __init__(self, folder: Path, command: Sequence[str], case: str | None, paths: Sequence[str]) -> None:
        self._folder, self._scans = folder, read_scans(folder)
        self.number: int = 1 + max((scan["scan"] for scan in self._scans), default=0)
        self._scans.append(
            {
                "scan": self.number,
                "started": _now(),
                "finished": None,
                "command": list(map(display_path, command)),
                "folder": display_path(str(Path.cwd())),
                "inputs": _digest(paths),
                "case": case,
                "version": VERSION,
            }
        )
        self._write_scans()
        # What earlier scans excluded, and the folders among it that this one has entered.
        self._excluded = {line["source"] for line in read_skipped(folder) if line["reason"] == "excluded"}
        self._entered: set[str] = set()
        self._skipped = (folder / SKIPPED).open("ab", buffering=0)
        if self._skipped.tell():
            # A scan that was killed may have left half a line.
            self._skipped.write(b"\n")

    def skip(self, skip: Skip) -> None:
        line = skip._asdict() | {"path": display_path(skip.path), "scan": self.number}
        self._skipped.write(to_line(line).encode())

    def enter(self, folder: str) -> None:
        if folder in self._excluded:
            self._entered.add(folder)

    def close(self, is_finished: bool, has_record: Callable[[str], bool]) -> None:
        self._skipped.close()
        if is_finished:
            self._scans[-1]["finished"] = _now()
            self._write_scans()
        # Windows refuses while another program reads the file; the next scan tidies up.
        with suppress(PermissionError), replacing(self._folder / SKIPPED, self._folder) as file:
            for line in read_skipped(self._folder):
                source = line["source"]
                is_outdated = line["scan"] != self.number and (
                    has_record(source) or source in self._entered or not os.path.lexists(_file_of(line))
                )
                if not is_outdated:
                    file.write(to_line(line).encode())

    def _write_scans(self) -> None:
        with replacing(self._folder / SCANS, self._folder) as file:
            file.writelines(to_line(scan).encode() for scan in self._scans)


def _lines(path: Path, *text_fields: str) -> Iterator[Line]:
    with suppress(FileNotFoundError), path.open("rb") as file:
        for text in file:
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                line = json.loads(text)
                if isinstance(line["scan"], int) and all(isinstance(line[name], str) for name in text_fields):
                    yield line


def _file_of(line: Line) -> str:
    return str(line.get("container") or line["source"])


def _digest(paths: Sequence[str]) -> str:
    """A list of paths may be too long to store."""
    names = sorted({os.path.abspath(path) for path in paths})  # noqa: PTH100 (Path would intern each name)
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
