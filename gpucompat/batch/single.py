"""One image in whatever form a Python caller has it, examined in the caller's process."""

import hashlib
import os
import sys
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpucompat.batch.examine import examine_content
from gpucompat.batch.steps import STANDARD_STEPS
from gpucompat.batch.task import hash_file
from gpucompat.errors import UnreadableError, UntestableError, UsageError
from gpucompat.io.containers.tree import Listing
from gpucompat.io.formats import HEAD_BYTES, format_of
from gpucompat.io.header import Header, inaccessible
from gpucompat.io.paths import open_regular, source_of, split_member
from gpucompat.io.readers import BytesReader, Reader, ReadResult, picture_of
from gpucompat.io.text import display_path
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.results.finding import Finding, Provenance
from gpucompat.results.ranking import urgency
from gpucompat.results.record import Record, container_fields, file_of
from gpucompat.verdict import finding as analysis


@dataclass(frozen=True)
class _Input:
    """`read` takes a member's name, or None for the file itself."""

    read: Callable[[str | None], ReadResult]
    # The file's format, SHA-256 and size. Not asked of a file that is refused.
    describe: Callable[[], tuple[str | None, str | None, int | None]] = lambda: (None, None, None)
    path: str = ""
    source: str = ""
    # The one that the path names.
    member: str | None = None
    close: Callable[[], None] = lambda: None


def examine_pictures(image: object, options: Options) -> Generator[Finding, None, None]:
    """A wrong argument and an unreadable file raise at once; a member that cannot be read is an `error`."""
    file = _open(image, options.max_pixels)
    try:
        reading = file.read(file.member)
        if isinstance(reading.content, UnreadableError):
            raise reading.content
    except BaseException:
        file.close()
        raise
    return _findings(file, reading, options)


def examine_image(image: object, options: Options) -> Finding:
    """Of several pictures, the one that a scan would list first: no edit hides behind a sound one."""
    best, fault, count = None, None, 0
    for finding in examine_pictures(image, options):
        count += 1
        if finding.verdict == "error":
            fault = fault or UnreadableError(finding.reason, f"{finding.member}: {finding.message}")
        elif best is None or urgency(finding.to_record()) < urgency(best.to_record()):
            best = finding
    if fault and (best is None or best.verdict != "tampered"):
        raise fault
    assert best is not None
    if count == 1:
        return best
    note = f"Of the file's {count:,} pictures, this is the most urgent: {best.member}."
    return replace(best, notes=(*best.notes, note))


def picture_again(image: object, record: Record) -> Observation:
    """The picture of a record, from the image that was scanned. Raises ImageError or UsageError."""
    with closing(_open(image, record["options"]["max_pixels"])) as file:
        if file.describe()[1] != file_of(record)["sha256"]:
            raise UsageError("The image is not the one that this finding is about.")
        picture = picture_of(file.read(record["member"]))
    if (picture.height, picture.width) != (record["height"], record["width"]):
        raise UsageError("The image does not have the size of the one that this finding is about.")
    return picture


def _findings(file: _Input, reading: ReadResult, options: Options) -> Generator[Finding, None, None]:
    with closing(file):
        names = reading.content.pictures if isinstance(reading.content, Listing) else []
        if not names:
            yield _examine(file, file.member, reading, options)
        for member in (_joined(file.member or "", name) for name in names):
            yield _examine(file, member, file.read(member), options)


def _examine(file: _Input, member: str | None, reading: ReadResult, options: Options) -> Finding:
    header = reading.header
    try:
        finding = examine_content(reading, options, STANDARD_STEPS)
    except UnreadableError as error:
        finding = analysis.Finding("error", error.reason, error.message, header.height, header.width)
    kind, sha256, size = file.describe()
    facts: Record = {"sha256": sha256, "size": size}
    if member is not None:
        container = container_fields(file.path, file.source, kind, sha256, size)
        facts = {"sha256": reading.sha256, "size": reading.size, "container": container}
        facts["member"] = display_path(member)
    path, source = _joined(file.path, member), _joined(file.source, member)
    return Finding.of(finding, Provenance(path, source, options, header, facts))


def _open(image: object, max_pixels: int) -> _Input:
    if isinstance(image, str | os.PathLike):
        return _open_path(os.fsdecode(image), max_pixels)
    if isinstance(image, bytes | bytearray | memoryview):
        return _open_bytes(bytes(image), max_pixels)
    # A caller who has a Pillow image has imported Pillow.
    if isinstance(image, (np.ndarray, getattr(sys.modules.get("PIL.Image"), "Image", np.ndarray))):
        reading = _read_in_memory(image, max_pixels)
        return _Input(lambda _: reading)
    if callable(read := getattr(image, "read", None)):
        return _open_bytes(_read_through(read), max_pixels)
    raise UsageError(
        "The image must be a path, bytes, a binary file, a Pillow image or a NumPy array, "
        f"not {type(image).__name__}."
    )


def _open_path(path: str, max_pixels: int) -> _Input:
    if "\0" in path:
        raise UsageError("A path cannot hold a NUL character.")
    (name, member), reader = split_member(path), Reader()

    @cache
    def describe() -> tuple[str | None, str, int]:
        with open_regular(name) as file:
            return _format_name(file.read(HEAD_BYTES)), hash_file(name), file.seek(0, 2)

    def read(member: str | None) -> ReadResult:
        return reader.read(_joined(name, member), max_pixels)

    return _Input(read, describe, name, source_of(name), member, reader.close)


def _open_bytes(data: bytes, max_pixels: int) -> _Input:
    @cache
    def describe() -> tuple[str | None, str, int]:
        return _format_name(data[:HEAD_BYTES]), hashlib.sha256(data).hexdigest(), len(data)

    return _Input(partial(BytesReader(data).read, max_pixels=max_pixels), describe)


def _format_name(head: bytes) -> str | None:
    return kind.name if (kind := format_of(head)) else None


def _read_through(read: Callable[[], object]) -> bytes:
    try:
        data = read()
    except (ValueError, TypeError) as error:
        raise UsageError(f"The file must be open for reading bytes: {error}.") from error
    except OSError as error:
        raise inaccessible(error) from error
    if not isinstance(data, bytes | bytearray):
        raise UsageError('The file must be open for reading bytes, with the mode "rb".')
    return bytes(data)


def _read_in_memory(image: Any, max_pixels: int) -> ReadResult:
    from gpucompat.io.images.pixels import observe, read_pillow_image

    header = Header()
    if not isinstance(image, np.ndarray):
        try:
            return ReadResult(header, read_pillow_image(image, header, max_pixels))
        except UntestableError as error:
            return ReadResult(header, error)
    pixels = image[..., None] if image.ndim == 2 else image
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] not in (1, 3, 4):
        raise UsageError(f"Pixels must be uint8 grey, RGB or RGBA, not {image.dtype} of shape {image.shape}.")
    header.height, header.width = pixels.shape[:2]
    return ReadResult(header, observe(pixels, header))


def _joined(path: str, member: str | None) -> str:
    return "/".join(filter(None, (path, member)))
