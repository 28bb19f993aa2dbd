"""The rows of results.csv and skipped.csv."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

from gpucompat.io.metadata import Metadata
from gpucompat.report.text import printable
from gpucompat.results.journal import Line
from gpucompat.results.ranking import group_of
from gpucompat.results.record import Record

_FIRST_COLUMNS = ("path", "verdict", "reason", "message", "evidence")
_HISTORY_COLUMNS = ("case", "qf1", "qf2")
_BLOCK_COLUMNS = ("compatible", "incompatible", "unsolved", "unchecked")
_FLAGGED = ("proved", "suspected")
_FILE = ("width", "height", "format", "sha256", "source")
# New columns go last, so that the others keep their places.
_LAST = ("strength", "review", "power", "size", "container", "member", "case_label", "scanned")
_METADATA_COLUMNS = tuple(each.name for each in fields(Metadata))
COLUMNS = (
    *_FIRST_COLUMNS,
    *_HISTORY_COLUMNS,
    *_BLOCK_COLUMNS,
    *_FLAGGED,
    "regions",
    *_FILE,
    "source_state",
    *_LAST,
    "overlays",
    *_METADATA_COLUMNS,
)
SKIPPED_COLUMNS = ("path", "reason", "source")

# A spreadsheet takes a cell that starts with one of these, or its full-width twin, for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@contextmanager
def csv_writer(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Iterable[object]], object]]:
    # The byte order mark makes spreadsheets read UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(columns)
        yield lambda row: table.writerow(map(_cell, row))


def csv_row(record: Record, state: str, scan: Line | None) -> list[object]:
    return [
        *map(record.get, _FIRST_COLUMNS),
        *map((record.get("history") or {}).get, _HISTORY_COLUMNS),
        *map((record.get("blocks") or {}).get, _BLOCK_COLUMNS),
        *map((record.get("flagged") or {}).get, _FLAGGED),
        len(record.get("regions") or ()),
        *map(record.get, _FILE),
        state,
        record.get("strength"),
        group_of(record) == "review",
        record.get("power"),
        record.get("size"),
        (record.get("container") or {}).get("path"),
        record.get("member"),
        record.get("case"),
        scan and scan["started"],
        len(record.get("overlays") or ()),
        *map((record.get("metadata") or {}).get, _METADATA_COLUMNS),
    ]


def skipped_row(line: Line) -> list[object]:
    return [line[name] for name in SKIPPED_COLUMNS]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    value = printable(str(value))
    return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
