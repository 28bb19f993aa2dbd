"""The results folder: `results.jsonl` and the files that its records name.

Records are only ever appended, each after its files. A later record of the same source replaces an earlier
one, which is dropped when the scan ends. So a scan may stop anywhere and lose at most one unfinished line.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, get_args

from gpucompat.errors import GpucompatError
from gpucompat.io.lock import exclusive_lock
from gpucompat.names import Verdict
from gpucompat.record import SCHEMA, UNLISTED_FOLDER, Record, to_line

RESULTS = "results.jsonl"
# The record fields that name a file, with its subfolder and suffix.
ATTACHMENTS = {
    "mask": ("masks", ".png"),
    "status": ("status", ".png"),
    "score": ("scores", ".png"),
    "sight": ("sight", ".png"),
    "certificate": ("certificates", ".npz"),
}
_LOCK, _SCRATCH = ".gpucompat.lock", ".gpucompat.tmp"
_LINE_START = b'{"schema": '
_TEXT_FIELDS = ("path", "source", "verdict", "reason", "message")


class StoreError(GpucompatError):
    """The results folder cannot be read or written."""


def read_records(folder: str | Path) -> Iterator[Record]:
    """One record per file, in the order they were written. Safe while a scan is running."""
    path = Path(folder, RESULTS)
    with _reporting(f"Cannot read {path}"), path.open("rb") as file:
        for offset in sorted(_Index(file, path).offsets.values()):
            yield _record_at(file, offset)


@contextmanager
def open_store(folder: str | Path) -> Iterator["Store"]:
    """Hold the folder for writing, creating it if need be."""
    folder = Path(folder)
    with ExitStack() as stack:
        with _reporting(f"Cannot write to {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(exclusive_lock(folder / _LOCK)):
                raise StoreError(
                    f"Another scan is writing to {folder}; wait for it, or choose another --out."
                )
            store = Store(folder)
        try:
            yield store
        except BaseException:
            # The first fault is the one to report; the next scan tidies up.
            with suppress(StoreError):
                store.close()
            raise
        store.close()


class Store:
    """The one writer of a results folder. Use `open_store`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / RESULTS
        with ExitStack() as on_failure:
            self._writer = on_failure.enter_context(self._path.open("ab", buffering=0))
            with self._path.open("rb") as file:
                self._index = _Index(file, self._path)
                file.seek(max(0, self._index.end - 1))
                ends_a_line = file.read(1) in (b"", b"\n")
            self._writer.truncate(self._index.end)
            if not ends_a_line:
                self._append(b"\n")
            on_failure.pop_all()

    def find(self, source: str) -> Record | None:
        offset = self._index.offsets.get(_key(source))
        if offset is None:
            return None
        with _reporting(f"Cannot read {self._path}"), self._path.open("rb") as file:
            return _record_at(file, offset)

    def is_whole(self, record: Record) -> bool:
        """Whether the files that a record names are still there."""
        try:
            return all(
                (self._folder / record[field]).stat().st_size for field in ATTACHMENTS if record.get(field)
            )
        except OSError:
            return False

    def add(self, record: Record, attachments: dict[str, bytes]) -> Record:
        """Store a record with its files, keyed by field. Returns the record with their paths filled in."""
        record = record | {field: _attachment_name(record, field) for field in attachments}
        with _reporting(
            f"Cannot write to {self._folder}", " The records so far are safe; run again to resume."
        ):
            for field, content in attachments.items():
                with self._replacing(self._folder / record[field]) as file:
                    file.write(content)
            offset = self._index.end
            self._append(to_line(record).encode())
        self._index.add(record, offset)
        return record

    def close(self) -> None:
        with _reporting(f"Cannot write to {self._folder}"):
            with self._writer:
                os.fsync(self._writer.fileno())
            if self._index.has_replaced:
                self._compact()

    def _append(self, line: bytes) -> None:
        try:
            written = 0
            while written < len(line):
                written += self._writer.write(line[written:])
        except BaseException:
            self._writer.truncate(self._index.end)
            raise
        self._index.end += len(line)

    @contextmanager
    def _replacing(self, path: Path) -> Iterator[BinaryIO]:
        """Write a file whole or not at all."""
        scratch = self._folder / _SCRATCH
        try:
            with scratch.open("wb") as file:
                yield file
            path.parent.mkdir(exist_ok=True)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)

    def _compact(self) -> None:
        """Drop replaced records, then the files that only they named."""
        obsolete: set[str] = set()
        with self._replacing(self._path) as new, self._path.open("rb") as old:
            # An interrupt may have come between a write and its entry in the index.
            current = set(_Index(old, self._path).offsets.values())
            for offset, line, record in _lines(old, self._path):
                names = {_attachment_name(record, field) for field in ATTACHMENTS if record.get(field)}
                if offset in current:
                    new.write(line)
                    obsolete -= names
                else:
                    obsolete |= names
            new.flush()
            os.fsync(new.fileno())
        for name in obsolete:
            (self._folder / name).unlink(missing_ok=True)


class _Index:
    """Where each file's current record starts."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.offsets: dict[bytes, int] = {}
        self.has_replaced = False
        self.end = 0
        # By path and content, the records whose source is gone: they may turn up again elsewhere.
        self._gone: dict[bytes, bytes] = {}
        # Folders that could not be listed. A later record of a file inside shows that this is over.
        self._unlisted: set[str] = set()
        for offset, line, record in _lines(file, path):
            self.add(record, offset)
            if not os.path.lexists(record["source"]):
                self._gone[_key(record["path"], record.get("sha256"))] = _key(record["source"])
            self.end = offset + len(line)

    def add(self, record: Record, offset: int) -> None:
        key = _key(record["source"])
        moved_from = self._gone.pop(_key(record["path"], record.get("sha256")), key)
        opened = {folder for folder in self._unlisted if record["source"].startswith(folder + os.sep)}
        self._unlisted -= opened
        if record["reason"] == UNLISTED_FOLDER:
            self._unlisted.add(record["source"])
        for replaced in (key, moved_from, *map(_key, opened)):
            self.has_replaced |= self.offsets.pop(replaced, None) is not None
        self.offsets[key] = offset


def _lines(file: BinaryIO, path: Path) -> Iterator[tuple[int, bytes, Record]]:
    """Each record with its offset and line. Only a last line that a scan left half written is passed over."""
    offset = file.seek(0)
    for number, line in enumerate(file, 1):
        if line.strip():
            try:
                record = json.loads(line)
            except (ValueError, RecursionError):
                start = line.rstrip(b"\0")[: len(_LINE_START)]
                if not line.endswith(b"\n") and _LINE_START.startswith(start):
                    return
                record = None
            _check(record, f"{path}, line {number},")
            yield offset, line, record
        offset += len(line)


def _check(record: object, place: str) -> None:
    fields = record if isinstance(record, dict) else {}
    schema = fields.get("schema")
    if isinstance(schema, int) and schema > SCHEMA:
        raise StoreError(
            f"{place} has schema {schema}, but this release reads up to {SCHEMA}; upgrade gpucompat."
        )
    has_its_text = all(isinstance(fields.get(name), str) for name in _TEXT_FIELDS)
    if schema != SCHEMA or not has_its_text or fields["verdict"] not in get_args(Verdict):
        raise StoreError(
            f"{place} is not a gpucompat record. Nothing was changed: remove it, or use another folder."
        )


def _record_at(file: BinaryIO, offset: int) -> Record:
    file.seek(offset)
    return json.loads(file.readline())


def _key(*parts: object) -> bytes:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:12]


def _attachment_name(record: Record, field: str) -> str:
    """The name depends on all that shapes the content, so new results leave older records' files alone."""
    subfolder, suffix = ATTACHMENTS[field]
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(record["source"]).stem)[:40]
    key = _key(*(record.get(name) for name in ("source", "sha256", "version", "options")))
    return f"{subfolder}/{stem}-{key.hex()}{suffix}"


@contextmanager
def _reporting(action: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"{action}: {error.strerror or error}.{advice}") from error
