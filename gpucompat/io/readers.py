"""From a file, or a member of one, to an observation. The format goes by content, never by name."""

import hashlib
import io
import os
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from gpucompat.errors import ImageError, UnreadableError, UntestableError, UsageError
from gpucompat.io.containers.member import Member
from gpucompat.io.containers.tree import Container, Listing
from gpucompat.io.formats import identify, not_an_image
from gpucompat.io.header import Header, inaccessible
from gpucompat.io.paths import open_regular, split_member
from gpucompat.io.text import display_path
from gpucompat.observation import Observation
from gpucompat.options import Options

_NAMES_SHOWN = 5


@dataclass(frozen=True)
class ReadResult:
    """A picture, the fault that stands in its place, or a container's members, with what the header said."""

    header: Header
    content: Observation | ImageError | Listing
    # Of a member's stored data.
    sha256: str | None = None
    size: int | None = None


def read_image(path: str | Path, max_pixels: int = Options.max_pixels) -> Observation:
    """Raises UnreadableError or UntestableError, and UsageError if it is not clear which picture is meant."""
    with closing(Reader()) as reader:
        return reader.picture(path, max_pixels)


def picture_of(reading: ReadResult) -> Observation:
    """Raises the reading's fault."""
    if isinstance(reading.content, Listing):
        raise no_pictures()
    if isinstance(reading.content, ImageError):
        raise reading.content
    return reading.content


def no_pictures() -> UntestableError:
    return UntestableError("no_pictures", "The file holds no picture.")


def read_file(path: str | Path, max_pixels: int) -> ReadResult:
    """Like `read_image`, but returns a fault in place of raising it, and lists a container."""
    with closing(Reader()) as reader:
        return reader.read(path, max_pixels)


class Reader:
    """Keeps the last container open, so that reading its members one by one parses it only once."""

    def __init__(self) -> None:
        self._open: tuple[object, BinaryIO, Container] | None = None
        self._lock = threading.Lock()

    def read(self, path: str | Path, max_pixels: int) -> ReadResult:
        def read(header: Header) -> ReadResult:
            name, member = split_member(os.fspath(path))
            if member is None:
                with open_regular(name) as file:
                    return _read(file, header, max_pixels)
            with self._lock:
                container, size = self._container(name)
                return _read_member(container.find(member), size, header, max_pixels)

        return _catching(read)

    def read_one(self, path: str | Path, max_pixels: int) -> ReadResult:
        """One picture, as stored: a file, a member, a container's only picture or a TIFF's first page.

        Its header's notes include any doubts about the document around it.
        """
        reading = self._read_first(path, max_pixels)
        reading.header.notes += [doubt.message for doubt in reading.header.doubts]
        return reading

    def _read_first(self, path: str | Path, max_pixels: int) -> ReadResult:
        reading = self.read(path, max_pixels)
        names = reading.content.pictures if isinstance(reading.content, Listing) else []
        if not names:
            return reading
        shown = ", ".join(display_path(f"{path}/{name}") for name in names[:_NAMES_SHOWN])
        choice = f"The file holds {len(names):,} pictures: {shown}{', ...' * (len(names) > _NAMES_SHOWN)}."
        if len(names) > 1 and reading.header.format != "TIFF":
            raise UsageError(f"{choice} Name one.")
        reading = self.read(f"{path}/{names[0]}", max_pixels)
        reading.header.notes += [f"{choice} This is the first."] * (len(names) > 1)
        return reading

    def picture(self, path: str | Path, max_pixels: int) -> Observation:
        return picture_of(self.read_one(path, max_pixels))

    def stored_data(self, path: str | Path) -> bytes:
        """The bytes of a file, or those that its container holds for a member. Raises ImageError."""
        name, member = split_member(os.fspath(path))
        if member is None:
            with open_regular(name) as file:
                return file.read()
        with self._lock:
            found = self._container(name)[0].find(member)
            if isinstance(found, Container):
                raise no_pictures()
            return found.unpack()

    def close(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None

    def _container(self, name: str) -> tuple[Container, int]:
        status = Path(name).stat()
        stamp = name, status.st_ino, status.st_size, status.st_mtime_ns
        if self._open is None or self._open[0] != stamp:
            self.close()
            file = open_regular(name)
            try:
                self._open = stamp, file, _require_container(file)
            except BaseException:
                file.close()
                raise
        return self._open[2], status.st_size


class BytesReader:
    """Reads a file that is in memory, and its members."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._container: Container | None = None

    def read(self, member: str | None, max_pixels: int) -> ReadResult:
        def read(header: Header) -> ReadResult:
            if member is None:
                return _read(io.BytesIO(self._data), header, max_pixels)
            self._container = self._container or _require_container(io.BytesIO(self._data))
            return _read_member(self._container.find(member), len(self._data), header, max_pixels)

        return _catching(read)


def _catching(read: Callable[[Header], ReadResult]) -> ReadResult:
    header = Header()
    try:
        return read(header)
    except OSError as error:
        return ReadResult(header, inaccessible(error))
    except ImageError as error:
        return ReadResult(header, error)


def _read(file: BinaryIO, header: Header, max_pixels: int) -> ReadResult:
    kind = identify(file)
    header.format = kind.name
    if (members := kind.list_members(file)) is not None:
        return ReadResult(header, Container(members).listing(file.seek(0, 2)))
    return ReadResult(header, kind.read_picture(file, header, max_pixels))


def _read_member(member: Member | Container, file_size: int, header: Header, max_pixels: int) -> ReadResult:
    if isinstance(member, Container):
        return ReadResult(header, member.listing(file_size))
    if member.identify and not member.identify():
        # What is only named like a picture is not worth unpacking.
        raise not_an_image(is_empty=not member.size)
    stored = member.unpack()

    def read(header: Header) -> ReadResult:
        if member.decode:
            return ReadResult(header, member.decode(stored, header, max_pixels))
        file = io.BytesIO(stored)
        return ReadResult(header, identify(file).read_picture(file, header, max_pixels))

    reading = _catching(read)
    if member.annotate:
        member.annotate(reading.header)
    return replace(reading, sha256=hashlib.sha256(stored).hexdigest(), size=len(stored))


def _require_container(file: BinaryIO) -> Container:
    members = identify(file).list_members(file)
    if members is None:
        raise UnreadableError("missing", "The file has no members.")
    return Container(members)
