"""Writes the report: a fixed page, and data files that it loads only when they are looked at."""

import csv
import json
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from gpucompat.errors import GpucompatError, UsageError
from gpucompat.evidence.results import check_images_folder, find_source, load_records, source_state
from gpucompat.record import Record
from gpucompat.report.pictures import block_maps, preview
from gpucompat.report.table import COLUMNS, csv_row
from gpucompat.report.text import printable, printable_json

Pictures = Literal["auto", "all", "tampered", "none"]

CHUNK = 500  # records per data file
SMALL_SCAN = 200  # up to this many files, "auto" pictures them all
_MARK = b'<meta name="generator" content="gpucompat report">'
_THREADS = 4


def write_report(
    folder: Path, out: Path, pictures: Pictures = "auto", images: Path | None = None
) -> Counter[str]:
    """Write `out`/index.html and `out`/results.csv. Returns how many source files are in each state."""
    check_images_folder(images)
    if pictures == "auto":
        pictures = (
            "all" if len(list(islice(load_records(folder), SMALL_SCAN + 1))) <= SMALL_SCAN else "tampered"
        )
    records = load_records(folder)
    try:
        _claim(out)
        # An earlier report stays whole until this one is.
        with tempfile.TemporaryDirectory(dir=out, prefix=".draft-") as draft:
            states = _Draft(folder, Path(draft), pictures, images).write(records)
            shutil.rmtree(out / "data", ignore_errors=True)
            for part in Path(draft).iterdir():
                part.replace(out / part.name)
    except OSError as error:
        raise UsageError(f"Cannot write the report to {str(out)!r}: {error.strerror or error}.") from error
    return states


def _claim(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    page = out / "index.html"
    is_report = page.is_file() and _MARK in page.read_bytes()
    if not is_report and any(not part.name.startswith(".draft-") for part in out.iterdir()):
        raise UsageError(f"{str(out)!r} holds files that are no report; give --out a new or empty folder.")


@dataclass(frozen=True)
class _Draft:
    folder: Path
    out: Path
    pictures: Pictures
    images: Path | None

    def write(self, records: Iterable[Record]) -> Counter[str]:
        for name in ("records", "maps", "pictures"):
            (self.out / "data" / name).mkdir(parents=True)
        for asset in (resources.files("gpucompat.report") / "assets").iterdir():
            (self.out / asset.name).write_bytes(asset.read_bytes())
        rows: list[list[Any]] = []
        states: Counter[str] = Counter()
        remaining = iter(records)
        # The byte order mark makes spreadsheets read UTF-8.
        with (self.out / "results.csv").open("w", encoding="utf-8-sig", newline="") as file:
            table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            table.writerow(COLUMNS)
            while chunk := list(islice(remaining, CHUNK)):
                self._write_chunk(chunk, first=len(rows))
                table.writerows(csv_row(record, record["report"]["source"]) for record in chunk)
                states.update(record["report"]["source"] for record in chunk)
                rows += map(_list_row, chunk)
        self._write_data(
            "index", {"folder": printable(self.folder.resolve().name), "chunk": CHUNK, "rows": rows}
        )
        return states

    def _write_chunk(self, chunk: list[Record], first: int) -> None:
        # Hashing and decoding release the GIL.
        with ThreadPoolExecutor(_THREADS) as pool:
            for record, facts in zip(
                chunk, pool.map(self._inspect, chunk, range(first, first + CHUNK)), strict=True
            ):
                record["report"] = facts
        # The tables are most of a record, and most files share theirs with others.
        histories: dict[str, int] = {}
        records = []
        for record in chunk:
            history = histories.setdefault(json.dumps(record.get("history")), len(histories))
            records.append(printable_json({**record, "history": history, "options": None}))
        self._write_data(
            f"records/{first // CHUNK}", {"records": records, "histories": list(map(json.loads, histories))}
        )

    def _inspect(self, record: Record, index: int) -> dict[str, Any]:
        """What the page needs besides the record: the source's state, and which pictures there are."""
        source = find_source(record, self.images)
        facts: dict[str, Any] = {"source": source_state(record, source), "problems": []}
        if record["verdict"] == "error" or not record.get("width"):
            return facts
        if self.pictures not in ("all", record["verdict"]):
            return {**facts, "skipped": True}
        if facts["source"] == "unchanged":
            try:
                picture = preview(source, record)
            except (GpucompatError, OSError, SyntaxError, ValueError) as error:
                facts["problems"].append(f"The picture cannot be shown: {error}")
            else:
                picture.save(self.out / "data" / "pictures" / f"{index}.jpg", quality=88)
                facts["picture"] = True
        if record.get("status"):
            try:
                self._write_data(f"maps/{index}", block_maps(self.folder, record))
                facts["maps"] = True
            except UsageError as error:
                facts["problems"].append(f"The overlay cannot be shown. {error}")
        return facts

    def _write_data(self, name: str, data: object) -> None:
        text = json.dumps(data, separators=(",", ":"))
        (self.out / "data" / f"{name}.js").write_text(f"deliver({text});\n", encoding="ascii")


def _list_row(record: Record) -> list[Any]:
    compressions = (record.get("history") or {}).get("compressions") or ()
    return [
        printable(record["path"]),
        record["verdict"],
        record.get("reason"),
        " \u2192 ".join(str(compression["quality"] or "custom") for compression in compressions),
        sum((record.get("flagged") or {}).values()),
        record["report"]["source"],
        record.get("evidence"),
    ]
