"""Writes the report: a fixed page, and data files that it loads only when they are looked at."""

import heapq
import json
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from gpucompat.errors import UsageError
from gpucompat.evidence.results import load_records
from gpucompat.evidence.sources import Sources
from gpucompat.report.account import account_of, is_decided
from gpucompat.report.pictures import has_views, load_views, source_picture
from gpucompat.report.table import COLUMNS, SKIPPED_COLUMNS, csv_row, csv_writer, skipped_row
from gpucompat.report.text import printable, printable_json
from gpucompat.report.words import (
    GROUP_WORDS,
    SKIP_WORDS,
    SOURCE_WARNINGS,
    coverage_words,
    evidence_words,
    reason_words,
)
from gpucompat.results.journal import Line, read_scans, read_skipped, unfinished_scans
from gpucompat.results.layout import REPORT_TABLE, is_report
from gpucompat.results.ranking import GROUPS, group_of
from gpucompat.results.record import Record
from gpucompat.results.replacing import replace_patiently

Pictures = Literal["auto", "all", "tampered", "none"]

CHUNK = 500  # records per data file
SMALL_SCAN = 200  # up to this many files, "auto" pictures them all
MOST_BLIND = 500  # above that, it also pictures so many of those that were cleared with blind spots
_SKIPPED_SHOWN = 2000
_THREADS = 4
# The metadata that the list can be filtered by.
_SEARCHED = ("camera", "software", "document_software")
# What the page takes from a record as it stands.
_PASSED_ON = (
    "path",
    "source",
    "message",
    "notes",
    "width",
    "height",
    "orientation",
    "regions",
    "picture",
    "overlays",
)


def write_report(
    folder: Path, out: Path, pictures: Pictures = "auto", images: Path | None = None
) -> Counter[str]:
    """Write `out`/index.html and `out`/results.csv. Returns how many source files are in each state."""
    sources = Sources(images)
    if pictures == "auto" and len(list(islice(load_records(folder), SMALL_SCAN + 1))) <= SMALL_SCAN:
        pictures = "all"
    with_blind_spots = _least_covered(load_records(folder)) if pictures == "auto" else set()
    records = load_records(folder)
    try:
        _claim(out)
        # An earlier report stays whole until this one is.
        with closing(sources), tempfile.TemporaryDirectory(dir=out, prefix=".draft-") as draft:
            scans = {scan["scan"]: scan for scan in read_scans(folder)}
            states = _Draft(folder, Path(draft), pictures, with_blind_spots, sources, scans).write(records)
            _publish(Path(draft), out)
    except OSError as error:
        raise UsageError(f"Cannot write the report to {str(out)!r}: {error.strerror or error}.") from error
    return states


def unfinished_warnings(scans: Iterable[Line]) -> list[str]:
    return [
        f"Scan {scan['scan']}, started {scan['started']}, did not finish: it was stopped, or still runs. "
        "Files that it did not reach are missing here. Run its command again to complete it."
        for scan in unfinished_scans(list(scans))
    ]


def _least_covered(records: Iterable[Record]) -> set[str]:
    """Of the pictures that were cleared with blind spots, those that have the most."""
    cleared = (
        (record["power"], record["source"])
        for record in records
        if record["verdict"] == "consistent" and record.get("sight") and (record.get("power") or 1) < 1
    )
    return {source for _, source in heapq.nsmallest(MOST_BLIND, cleared)}


def _claim(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    names = [part.name for part in out.iterdir() if not part.name.startswith(".draft-")]
    if names and not is_report(os.fspath(out), names):
        raise UsageError(f"{str(out)!r} holds files that are no report; give --out a new or empty folder.")


def _publish(draft: Path, out: Path) -> None:
    # The tables go first: Windows will not replace one that is open in a spreadsheet.
    for table in sorted(draft.glob("*.csv")):
        try:
            replace_patiently(table, out / table.name)
        except PermissionError as error:
            raise UsageError(
                f"Cannot replace {str(out / table.name)!r}; is it open in another program?"
            ) from error
    shutil.rmtree(out / "data", ignore_errors=True)
    for part in draft.iterdir():
        replace_patiently(part, out / part.name)


@dataclass(frozen=True)
class _Draft:
    folder: Path
    out: Path
    pictures: Pictures
    # The `source` of the cleared pictures that "auto" shows.
    with_blind_spots: set[str]
    sources: Sources
    scans: dict[int, Line]
    reasons: dict[str, str] = field(default_factory=dict)

    def write(self, records: Iterable[Record]) -> Counter[str]:
        for name in ("records", "maps", "pictures"):
            (self.out / "data" / name).mkdir(parents=True)
        for asset in (resources.files("gpucompat.report") / "assets").iterdir():
            (self.out / asset.name).write_bytes(asset.read_bytes())
        rows: list[list[Any]] = []
        states: Counter[str] = Counter()
        remaining = iter(records)
        with csv_writer(self.out / REPORT_TABLE, COLUMNS) as write_row:
            while chunk := list(islice(remaining, CHUNK)):
                for record, state in zip(chunk, self._write_chunk(chunk, first=len(rows)), strict=True):
                    write_row(csv_row(record, state, self._scan_of(record)))
                    states[state] += 1
                    rows.append(_list_row(record, state))
                    self.reasons[printable(record["reason"])] = reason_words(record["reason"])
        index = {
            "folder": self.folder.resolve().name,
            "chunk": CHUNK,
            "groups": [(group, GROUP_WORDS[group]) for group in GROUPS],
            "reasons": self.reasons,
            "warnings": SOURCE_WARNINGS,
            "scans": list(self.scans.values()),
            "unfinished": unfinished_warnings(self.scans.values()),
            "skipped": self._write_skipped(),
        }
        self._write_data("index", printable_json(index) | {"rows": rows})
        return states

    def _scan_of(self, record: Record) -> Line | None:
        return self.scans.get(record.get("scan") or 0)

    def _write_skipped(self) -> dict[str, Any]:
        """All go to a table of their own. Returns their number and the first ones, for the page."""
        count, shown = 0, []
        with csv_writer(self.out / "skipped.csv", SKIPPED_COLUMNS) as write_row:
            for count, line in enumerate(read_skipped(self.folder), 1):
                write_row(skipped_row(line))
                if count <= _SKIPPED_SHOWN:
                    shown.append([line["path"], SKIP_WORDS.get(line["reason"], line["reason"])])
        return {"count": count, "rows": shown}

    def _write_chunk(self, chunk: list[Record], first: int) -> list[str]:
        """Returns the state of each record's source."""
        # Hashing and decoding release the GIL.
        with ThreadPoolExecutor(_THREADS) as pool:
            entries = list(pool.map(self._entry, chunk, range(first, first + CHUNK)))
        # Most files share their tables and many of their sentences with others.
        shared: dict[str, int] = {}
        for entry in entries:
            for name in ("tables", "history", "not_shown", "statuses", "metadata_caveat"):
                entry[name] = shared.setdefault(json.dumps(entry[name]), len(shared))
        data = {"records": entries, "shared": list(map(json.loads, shared))}
        self._write_data(f"records/{first // CHUNK}", printable_json(data))
        return [entry["state"] for entry in entries]

    def _entry(self, record: Record, index: int) -> dict[str, Any]:
        """All that the page shows of a record."""
        source = self.sources.find(record)
        compressions = (record.get("history") or {}).get("compressions") or ()
        entry = {
            **{name: record.get(name) for name in _PASSED_ON},
            **account_of(record, self._scan_of(record)),
            "group": group_of(record),
            "is_decided": is_decided(record),
            "tables": [compression["tables"] for compression in compressions],
            "state": source.state,
            "problems": [],
        }
        if not has_views(record):
            return entry
        if not self._is_pictured(record):
            return entry | {"left_out": True}
        views = load_views(self.folder, record, source_picture(self.sources.reader, source, record))
        if views.picture:
            views.picture.save(self.out / "data" / "pictures" / f"{index}.jpg", quality=88)
        if views.maps:
            self._write_data(f"maps/{index}", views.maps.to_json())
        return entry | {
            "problems": views.problems,
            "has_picture": bool(views.picture),
            "has_maps": bool(views.maps),
        }

    def _is_pictured(self, record: Record) -> bool:
        if self.pictures == "auto":
            return group_of(record) in ("tampered", "review") or record["source"] in self.with_blind_spots
        return self.pictures in ("all", record["verdict"])

    def _write_data(self, name: str, data: object) -> None:
        text = json.dumps(data, separators=(",", ":"))
        (self.out / "data" / f"{name}.js").write_text(f"deliver({text});\n", encoding="ascii")


def _list_row(record: Record, state: str) -> list[Any]:
    compressions = (record.get("history") or {}).get("compressions") or ()
    return [
        printable(record["path"]),
        group_of(record),
        printable(record["reason"]),
        " \u2192 ".join(str(compression["quality"] or "custom") for compression in compressions),
        sum((record.get("flagged") or {}).values()),
        record.get("strength"),
        state,
        evidence_words(record),
        coverage_words(record),
        " ".join(
            printable(value)
            for value in map((record.get("metadata") or {}).get, _SEARCHED)
            if isinstance(value, str)
        ),
    ]
