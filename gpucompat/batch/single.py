"""One image in whatever form a Python caller has it, examined in the caller's process."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from gpucompat.batch.discovery import source_of
from gpucompat.batch.examine import examine_reading
from gpucompat.batch.steps import STANDARD_STEPS
from gpucompat.batch.task import hash_file
from gpucompat.errors import UnreadableError, UntestableError, UsageError
from gpucompat.io.containers.tree import Listing, split_member
from gpucompat.io.formats import HEAD_BYTES, format_of, open_regular
from gpucompat.io.header import Header, inaccessible
from gpucompat.io.readers import BytesReader, Reader, Reading
from gpucompat.io.text import display_path
from gpucompat.options import Options
from gpucompat.results.finding import Finding
from gpucompat.results.ranking import urgency
from gpucompat.results.record import Record, container_fields, record_of
from gpucompat.verdict import finding as analysis


@dataclass(frozen=True, eq=False, repr=False)
class _Sourced(Finding):
    """A finding that knows what was scanned, and how."""

    path: str = ""
    source: str = ""
    options: Options = field(default_factory=Options)
    header: Header = field(default_factory=Header)
    facts: Record = field(default_factory=dict)

    def to_record(self) -> Record:
        return record_of(self, self.path, self.source, self.options, self.header) | self.facts


@dataclass(frozen=True)
class _File:
    """`read` takes a member's name, or None for the file itself."""

    path: str
    source: str
    read: Callable[[str | None], Reading]
    # Its format, SHA-256 and size. Not asked of a file that is refused.
    describe: Callable[[], tuple[str | None, str | None, int | None]]


def examine_image(image: object, options: Options) -> Finding:
    if isinstance(image, str | os.PathLike):
        return _examine_path(os.fsdecode(image), options)
    if isinstance(image, bytes | bytearray | memoryview):
        return _examine_bytes(bytes(image), options)
    # A caller who has a Pillow image has imported Pillow.
    if isinstance(image, (np.ndarray, getattr(sys.modules.get("PIL.Image"), "Image", np.ndarray))):
        reading = _read_in_memory(image, options.max_pixels)
        return _examine(_File("", "", lambda _: reading, lambda: (None, None, None)), None, options)
    if callable(read := getattr(image, "read", None)):
        return _examine_bytes(_read_through(read), options)
    raise UsageError(
        "The image must be a path, bytes, a binary file, a Pillow image or a NumPy array, "
        f"not {type(image).__name__}."
    )


def _examine_path(path: str, options: Options) -> Finding:
    name, member = split_member(path)

    def describe() -> tuple[str | None, str, int]:
        with open_regular(name) as file:
            return format_of(file.read(HEAD_BYTES)), hash_file(name), file.seek(0, 2)

    if "\0" in path:
        raise UsageError("A path cannot hold a NUL character.")
    with closing(Reader()) as reader:

        def read(member: str | None) -> Reading:
            return reader.read(_joined(name, member), options.max_pixels)

        return _examine(_File(name, source_of(name), read, describe), member, options)


def _examine_bytes(data: bytes, options: Options) -> Finding:
    def describe() -> tuple[str | None, str, int]:
        return format_of(data[:HEAD_BYTES]), hashlib.sha256(data).hexdigest(), len(data)

    read = partial(BytesReader(data).read, max_pixels=options.max_pixels)
    return _examine(_File("", "", read, describe), None, options)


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


def _read_in_memory(image: Any, max_pixels: int) -> Reading:
    from gpucompat.io.images.pixels import observe, read_pillow_image

    header = Header()
    if not isinstance(image, np.ndarray):
        try:
            return Reading(header, read_pillow_image(image, header, max_pixels))
        except UntestableError as error:
            return Reading(header, error)
    pixels = image[..., None] if image.ndim == 2 else image
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] not in (1, 3):
        raise UsageError(f"Pixels must be uint8 grey or RGB, not {image.dtype} of shape {image.shape}.")
    header.height, header.width = pixels.shape[:2]
    return Reading(header, observe(pixels, header))


def _examine(file: _File, member: str | None, options: Options) -> Finding:
    """Of several pictures, the one that a scan would list first: no edit hides behind a sound one."""
    reading = file.read(member)
    names = reading.content.pictures if isinstance(reading.content, Listing) else []
    if not names:
        return _sourced(examine_reading(reading, options, STANDARD_STEPS), file, member, reading, options)
    best, fault = None, None
    for name in (_joined(member or "", name) for name in names):
        reading = file.read(name)
        try:
            finding = examine_reading(reading, options, STANDARD_STEPS)
        except UnreadableError as error:
            fault = fault or UnreadableError(error.reason, f"{display_path(name)}: {error.message}")
            continue
        rank = urgency(record_of(finding))
        if best is None or rank < best[0]:
            best = rank, finding, name, reading
    if fault and (best is None or best[1].verdict != "tampered"):
        raise fault
    assert best is not None
    _, finding, name, reading = best
    if len(names) > 1:
        note = f"Of the file's {len(names):,} pictures, this is the most urgent: {display_path(name)}."
        finding = replace(finding, notes=(*finding.notes, note))
    return _sourced(finding, file, name, reading, options)


def _sourced(
    finding: analysis.Finding, file: _File, member: str | None, reading: Reading, options: Options
) -> Finding:
    kind, sha256, size = file.describe()
    facts: Record = {"sha256": sha256, "size": size}
    if member is not None:
        container = container_fields(file.path, file.source, kind, sha256, size)
        facts = {"sha256": reading.sha256, "size": reading.size, "container": container}
        facts["member"] = display_path(member)
    return _Sourced(
        **{each.name: getattr(finding, each.name) for each in fields(Finding)},
        path=_joined(file.path, member),
        source=_joined(file.source, member),
        options=options,
        header=reading.header,
        facts=facts,
    )


def _joined(path: str, member: str | None) -> str:
    return "/".join(filter(None, (path, member)))
