"""Writes one finding to a file of its own."""

import os
import tempfile
import uuid
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from gpucompat.errors import ImageError, UsageError
from gpucompat.evidence.results import load_records
from gpucompat.evidence.sources import Sources
from gpucompat.io.paths import source_of
from gpucompat.io.text import display_path
from gpucompat.observation import Observation
from gpucompat.report.finding_page import finding_page
from gpucompat.report.pictures import Views, as_image, has_views, load_views, source_picture
from gpucompat.report.words import SOURCE_WARNINGS
from gpucompat.results.journal import read_scans
from gpucompat.results.record import Record, file_of
from gpucompat.results.replacing import replace_patiently

_MARK = b'<meta name="generator" content="gpucompat export">'
_NAMES_SHOWN = 5
# Close-ups are cut from a picture of up to this many pixels along its longer side.
_LONGEST_EXPORTED_SIDE = 8192


def export_stored(folder: Path, name: str, out: Path, images: Path | None = None) -> tuple[Record, list[str]]:
    """Write the finding on the picture of that name. Returns its record, and the warnings on the page."""
    with closing(Sources(images)) as sources:
        record = _choose(load_records(folder), name)
        views = _views_from_source(folder, record, sources)
    try:
        scan = next((each for each in read_scans(folder) if each["scan"] == record.get("scan")), None)
    except OSError as error:
        raise UsageError(f"Cannot read {display_path(str(folder))}: {error.strerror or error}.") from error
    _write(out, finding_page(record, scan, views))
    return record, views.problems


def export_unstored(
    record: Record, attachments: dict[str, bytes], out: Path, read_picture: Callable[[], Observation] | None
) -> list[str]:
    """The same for a record that no results folder holds, with its maps by field. Returns the warnings."""
    record = record | {name: name for name in attachments}
    with tempfile.TemporaryDirectory(prefix="gpucompat-") as scratch:
        folder = Path(scratch)
        for name, content in attachments.items():
            (folder / name).write_bytes(content)
        if read_picture is None:
            with closing(Sources()) as sources:
                views = _views_from_source(folder, record, sources)
        else:
            views = load_views(folder, record, None)
            try:
                views.picture = as_image(read_picture())
            except ImageError as error:
                views.problems.append(f"The picture cannot be shown: {error}")
    _write(out, finding_page(record, None, views))
    return views.problems


def _views_from_source(folder: Path, record: Record, sources: Sources) -> Views:
    source, views = sources.find(record), Views()
    if has_views(record):
        views = load_views(
            folder, record, source_picture(sources.reader, source, record), _LONGEST_EXPORTED_SIDE
        )
    if source.state in SOURCE_WARNINGS:
        views.problems.insert(0, SOURCE_WARNINGS[source.state])
    return views


def _write(out: Path, page: str) -> None:
    """Whole or not at all."""
    target = Path(os.path.realpath(out))
    draft = target.parent / f".gpucompat-{uuid.uuid4().hex}.tmp"
    try:
        if out.exists() and not _is_export(out):
            raise UsageError(
                f"{display_path(str(out))} exists and is no exported finding; give another --out."
            )
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(page)
                file.flush()
                os.fsync(file.fileno())
            replace_patiently(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot write {display_path(str(out))}: {error.strerror or error}.") from error


def _is_export(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(1024)
    return not head or _MARK in head


def _choose(records: Iterable[Record], name: str) -> Record:
    """The record of that path, or else the one whose path, or whose container's, ends so."""
    source, ending = source_of(name), "/" + display_path(name).replace(os.sep, "/")
    near: list[Record] = []
    for record in records:
        if record["source"] == source:
            return record
        paths = {record["path"], record["source"], *map(file_of(record).get, ("path", "source"))}
        ends_so = any(f"/{path}".replace("\\", "/").endswith(ending.replace("\\", "/")) for path in paths)
        if (ends_so or source in paths) and len(near) <= _NAMES_SHOWN:
            near.append(record)
    if not near:
        raise UsageError(f"The results hold no record of {display_path(name)}.")
    if len(near) > 1:
        shown = ", ".join(record["path"] for record in near[:_NAMES_SHOWN]) + ", ..." * (
            len(near) > _NAMES_SHOWN
        )
        raise UsageError(f"Several records match {display_path(name)}; name one: {shown}")
    return near[0]
