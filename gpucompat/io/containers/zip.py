"""The members of a ZIP archive, which is also what Office and OpenDocument files are."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import IO, BinaryIO

from gpucompat.errors import ImageError, UnreadableError
from gpucompat.io.containers.member import (
    ARCHIVES_EXTRA,
    MAX_LZMA_MEMORY,
    MAX_MEMBERS,
    Member,
    encrypted,
    require_room,
    too_many_members,
)
from gpucompat.io.containers.office import MAX_PART_BYTES, may_draw_over_pictures, note_drawing
from gpucompat.io.containers.zip_names import name_of
from gpucompat.io.formats import HEAD_BYTES, Format, format_of
from gpucompat.io.header import Header, damaged

# An entry takes 46 bytes and its name. `zipfile` builds an object for each before we can count them.
_MAX_DIRECTORY_BYTES = 256 * MAX_MEMBERS
# The end record, its longest comment, and the ZIP64 records before it.
_TAIL_BYTES = 22 + 0xFFFF + 76
_MANIFEST = "META-INF/manifest.xml"
_STRUCTURE = re.compile(r"mimetype|.*\.(xml|rels|rdf|vml)")
_THUMBNAIL = re.compile("docProps/|Thumbnails/")
_DEFLATE64 = 9
_PIECE_BYTES = 1 << 16


def zip_members(file: BinaryIO) -> list[Member]:
    if _directory_bytes(file) > _MAX_DIRECTORY_BYTES:
        raise too_many_members()
    with _reporting():
        archive = zipfile.ZipFile(file)
    entries = {entry.filename: entry for entry in archive.infolist()}
    if _MANIFEST in entries and b"encryption-data" in _read(archive, entries[_MANIFEST], 1 << 20):
        raise encrypted("The document")
    is_document = _MANIFEST in entries or "[Content_Types].xml" in entries

    @cache
    def has_drawings() -> bool:
        try:
            return may_draw_over_pictures(entries, lambda name: _read(archive, entries[name], MAX_PART_BYTES))
        except ImageError:
            return True

    def annotate(header: Header) -> None:
        if has_drawings():
            note_drawing(header)

    return [
        Member(
            name := name_of(entry),
            entry.file_size,
            partial(_unpack, archive, entry),
            partial(_identify, archive, entry),
            is_structure=is_document and _STRUCTURE.fullmatch(name) is not None,
            annotate=annotate if is_document and not _THUMBNAIL.match(name) else None,
            former_name=entry.filename if entry.filename != name else None,
        )
        for entry in archive.infolist()
        if entry.file_size or not entry.filename.endswith("/")
    ]


def _identify(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Format | None:
    return format_of(_read(archive, entry, HEAD_BYTES))


def _directory_bytes(file: BinaryIO) -> int:
    file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
    tail = file.read()
    end = tail.rfind(b"PK\5\6")
    if end >= 76 and tail.startswith(b"PK\6\6", end - 76):
        return int.from_bytes(tail[end - 36 : end - 28], "little")
    return int.from_bytes(tail[end + 12 : end + 16], "little") if end >= 0 else 0


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    require_room(entry.file_size)
    data = _read(archive, entry, entry.file_size)
    if zlib.crc32(data) != entry.CRC:
        raise damaged("its checksum in the archive is wrong")
    return data


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
    """The first `count` bytes at most, whatever the data would unpack to."""
    if entry.flag_bits & 1:
        raise encrypted("This member of the archive")
    with _reporting():
        if entry.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            return _read_within_bounds(archive, entry, count)
        if entry.compress_type == _DEFLATE64:
            return _read_deflate64(archive, entry, count)
        with archive.open(entry) as member:
            return member.read(count)


def _open_packed(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC
    return archive.open(packed)


def _read_deflate64(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
    """The method that Windows Explorer uses for large archives."""
    try:
        from stream_inflate import stream_inflate64
    except ImportError as error:
        raise UnreadableError(
            "unreadable",
            f"This member is packed with Deflate64. Unpack the archive first, or install {ARCHIVES_EXTRA}.",
        ) from error
    data, count = bytearray(), min(count, entry.file_size)
    with _open_packed(archive, entry) as member:
        inflate = stream_inflate64(min(_PIECE_BYTES, count + 1))[0]
        for piece in inflate(iter(partial(member.read, _PIECE_BYTES), b"")):
            data += piece[: count - len(data)]
            if len(data) == count:
                break
    return bytes(data)


def _read_within_bounds(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
    """`zipfile` sets no bound on these two methods, so it is asked for the packed bytes only."""
    import bz2
    import lzma

    unpacker: bz2.BZ2Decompressor | lzma.LZMADecompressor = bz2.BZ2Decompressor()
    data = bytearray()
    with _open_packed(archive, entry) as member:
        if entry.compress_type == zipfile.ZIP_LZMA:
            unpacker = lzma.LZMADecompressor(lzma.FORMAT_ALONE, MAX_LZMA_MEMORY)
            # A version and a length precede the properties, and the size that should follow is left out.
            unpacker.decompress(member.read(9)[4:] + b"\xff" * 8)
        count = min(count, entry.file_size)
        while len(data) < count and not unpacker.eof and (piece := member.read(_PIECE_BYTES)):
            data += unpacker.decompress(piece, count - len(data))
    return bytes(data)


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except NotImplementedError as error:
        raise UnreadableError(
            "unreadable", f"The archive is packed in a way that is not read ({error}); unpack it first."
        ) from error
    except Exception as error:  # Each method of compression has its own.
        raise damaged(f"its ZIP structure is broken or cut short ({error})") from error
