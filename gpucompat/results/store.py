"""The results folder: `results.jsonl` and the files that its records name.

Records are only ever appended, each after its files. A later record of the same source replaces an earlier
one, which is dropped when the scan ends. So a scan may stop anywhere and lose at most one unfinished line.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO, get_args

from gpucompat.errors import GpucompatError
from gpucompat.names import Verdict
from gpucompat.results.journal import Journal, Skip
from gpucompat.results.layout import ATTACHMENTS, LOCK, RECORD_START, RESULTS
from gpucompat.results.lock import exclusive_lock
from gpucompat.results.record import SCHEMA, UNLISTED_FOLDER, Record, file_of, to_line
from gpucompat.results.replacing import replacing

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
def open_store(
    folder: str | Path, command: Sequence[str] = (), case: str | None = None, paths: Sequence[str] = ()
) -> Iterator["Store"]:
    """Hold the folder for one scan's writing, creating it if need be."""
    folder = Path(folder)
    with ExitStack() as stack:
        with _reporting(f"Cannot write to {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(exclusive_lock(folder / LOCK)):
                raise StoreError(
                    f"Another scan is writing to {folder}; wait for it, or choose another --out."
                )
            store = Store(folder, command, case, paths)
        try:
            yield store
        except BaseException:
            # The first fault is the one to report; the next scan tidies up.
            with suppress(StoreError):
                store.close(is_finished=False)
            raise
        store.close(is_finished=True)


class Store:
    """The one writer of a results folder. Use `open_store`."""

    def __init__(self, folder: Path, command: Sequence[str], case: str | None, paths: Sequence[str]) -> None:
        self._folder, self._path = folder, folder / RESULTS
        self._gone = _Gone()
        self._pruned: set[bytes] = set()
        with ExitStack() as on_failure:
            self._writer = on_failure.enter_context(self._path.open("ab", buffering=0))
            with self._path.open("rb") as file:
                self._index = _Index(file, self._path, self._gone)
                file.seek(max(0, self._index.end - 1))
                ends_a_line = file.read(1) in (b"", b"\n")
            self._writer.truncate(self._index.end)
            if not ends_a_line:
                self._append(b"\n")
            self._journal = Journal(folder, command, case, paths)
            on_failure.pop_all()
        self.scan_number = self._journal.number

    def find(self, source: str) -> Record | None:
        offset = self._index.offsets.get(_key(source))
        return None if offset is None else self._read(offset)

    def knows(self, source: str) -> bool:
        """Whether a file, or a member of it, has a record."""
        return _key(source) in self._index.offsets or _key(source) in self._index.members

    def gone_contents(self, source: str) -> set[str]:
        """The SHA-256 of each file that is gone, and may have become this one."""
        if self._gone.by_size:
            with suppress(OSError):
                return set(self._gone.by_size.get(Path(source).stat().st_size, ()))
        return set()

    def find_gone(self, record: Record) -> Record | None:
        """A record of the same content whose file is gone. One of the same name goes first."""
        file = file_of(record)
        if not self._gone.by_content or not (file.get("sha256") or file.get("size")):
            return None
        by_name = self._gone.by_content.get(_content_key(record), {})
        for places in chain([by_name.get(_name_of(record), [])], by_name.values()):
            while places:
                key, offset = places[-1]
                if self._index.offsets.get(key) == offset:
                    return self._read(offset)
                places.pop()
        return None

    @property
    def stale(self) -> int:
        """How many records are of files that were gone when the scan began, and have not turned up."""
        return len(self._stale_keys())

    def prune(self) -> int:
        """Have the stale records removed when the store is closed. Returns their number."""
        self._pruned = self._stale_keys()
        return len(self._pruned)

    def _stale_keys(self) -> set[bytes]:
        groups = (places for by_name in self._gone.by_content.values() for places in by_name.values())
        return {key for key, offset in chain.from_iterable(groups) if self._index.offsets.get(key) == offset}

    def _read(self, offset: int) -> Record:
        with _reporting(f"Cannot read {self._path}"), self._path.open("rb") as file:
            return _record_at(file, offset)

    def attachments(self, record: Record) -> dict[str, bytes] | None:
        """The content of a record's files, if they are where this store would have put them."""
        try:
            return {
                field: (self._folder / _attachment_name(record, field)).read_bytes()
                for field in ATTACHMENTS
                if record.get(field)
            }
        except OSError:
            return None

    def enter(self, folder: str) -> None:
        """Note that the scan has listed this folder."""
        self._journal.enter(folder)

    def skip(self, skip: Skip) -> None:
        with _reporting(f"Cannot write to {self._folder}"):
            self._journal.skip(skip)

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
                with replacing(self._folder / record[field], self._folder) as file:
                    file.write(content)
            offset = self._index.end
            self._append(to_line(record).encode())
        self._index.add(record, offset)
        return record

    def close(self, is_finished: bool) -> None:
        with _reporting(f"Cannot write to {self._folder}"):
            with self._writer:
                os.fsync(self._writer.fileno())
            self._journal.close(is_finished, self.knows)
            if self._pruned:
                self._compact()
            elif self._index.has_replaced:
                # Windows refuses while another program reads the file; the next scan tidies up.
                with suppress(PermissionError):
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

    def _compact(self) -> None:
        """Drop replaced records, then the files that only they named."""
        obsolete: set[str] = set()
        with replacing(self._path, self._folder) as new, self._path.open("rb") as old:
            # An interrupt may have come between a write and its entry in the index.
            current = {at for key, at in _Index(old, self._path).offsets.items() if key not in self._pruned}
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


class _Gone:
    """The records whose file no longer exists. It may turn up again under another name."""

    def __init__(self) -> None:
        # By content and then by name: each record's key and offset.
        self.by_content: dict[bytes, dict[str, list[tuple[bytes, int]]]] = {}
        self.by_size: dict[int, set[str]] = {}

    def consider(self, record: Record, offset: int) -> None:
        try:
            os.lstat(file_of(record)["source"])
        except (FileNotFoundError, NotADirectoryError):
            by_name = self.by_content.setdefault(_content_key(record), {})
            by_name.setdefault(_name_of(record), []).append((_key(record["source"]), offset))
            if not record.get("container") and isinstance(record.get("size"), int) and record.get("sha256"):
                self.by_size.setdefault(record["size"], set()).add(str(record["sha256"]))
        except (OSError, ValueError):
            # A file that cannot be looked at may well be there.
            pass


def _content_key(record: Record) -> bytes:
    """A file that was not hashed goes by its name and size."""
    file = file_of(record)
    return _key(file.get("sha256") or [_name_of(record), file.get("size")], record.get("member"))


def _name_of(record: Record) -> str:
    return os.path.split(file_of(record)["source"])[1]


class _Index:
    """Where each picture's current record starts."""

    def __init__(self, file: BinaryIO, path: Path, gone: _Gone | None = None) -> None:
        self.offsets: dict[bytes, int] = {}
        # For each container, its SHA-256 and the keys of its members.
        self.members: dict[bytes, tuple[object, list[bytes]]] = {}
        self.has_replaced = False
        self.end = 0
        # Folders that could not be listed. A later record of a file inside shows that this is over.
        self._unlisted: set[str] = set()
        for offset, line, record in _lines(file, path):
            self.add(record, offset)
            if gone:
                gone.consider(record, offset)
            self.end = offset + len(line)

    def add(self, record: Record, offset: int) -> None:
        key = _key(record["source"])
        replaced = [key, *self._replaced_members(record, key)]
        if record.get("moved_from"):
            replaced.append(_key(record["moved_from"]))
        opened = {folder for folder in self._unlisted if record["source"].startswith(folder + os.sep)}
        self._unlisted -= opened
        if record["reason"] == UNLISTED_FOLDER:
            self._unlisted.add(record["source"])
        for each in (*replaced, *map(_key, opened)):
            self.has_replaced |= self.offsets.pop(each, None) is not None
        self.offsets[key] = offset

    def _replaced_members(self, record: Record, key: bytes) -> list[bytes]:
        """A record of a file's new content ends all those of its earlier content."""
        container = record.get("container")
        if not container:
            return self.members.pop(key, (None, []))[1]
        file = _key(container["source"])
        sha256, earlier = self.members.get(file, (None, []))
        if sha256 == container.get("sha256"):
            earlier.append(key)
            return []
        self.members[file] = container.get("sha256"), [key]
        return [file, *earlier]


def _lines(file: BinaryIO, path: Path) -> Iterator[tuple[int, bytes, Record]]:
    """Each record with its offset and line. Only a last line that a scan left half written is passed over."""
    offset = file.seek(0)
    for number, line in enumerate(file, 1):
        if line.strip():
            try:
                record = json.loads(line)
            except (ValueError, RecursionError):
                start = line.rstrip(b"\0")[: len(RECORD_START)]
                if not line.endswith(b"\n") and RECORD_START.startswith(start):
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
    if (container := fields.get("container")) is not None:
        has_its_text &= isinstance(container, dict) and isinstance(container.get("source"), str)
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
