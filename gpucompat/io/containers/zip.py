"""The members of a ZIP archive, which is also what Office and OpenDocument files are."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

from gpucompat.errors import ImageError, UnreadableError
from gpucompat.io.containers.member import MAX_MEMBERS, Member, encrypted, require_room, too_many_members
from gpucompat.io.formats import HEAD_BYTES
from gpucompat.io.header import damaged

# An entry takes 46 bytes and its name. `zipfile` builds an object for each before we can count them.
_MAX_DIRECTORY_BYTES = 256 * MAX_MEMBERS
# The end record, its longest comment, and the ZIP64 records before it.
_TAIL_BYTES = 22 + 0xFFFF + 76
_MANIFEST = "META-INF/manifest.xml"
_STRUCTURE = re.compile(r"mimetype|.*\.(xml|rels|rdf|vml)")
_MAX_LZMA_MEMORY = 256 << 20


def zip_members(file: BinaryIO) -> list[Member]:
    if _directory_bytes(file) > _MAX_DIRECTORY_BYTES:
        raise too_many_members()
    with _reporting():
        archive = zipfile.ZipFile(file)
    entries = {entry.filename: entry for entry in archive.infolist()}
    if _MANIFEST in entries and b"encryption-data" in _read(archive, entries[_MANIFEST], 1 << 20):
        raise encrypted("The document")
    is_document = _MANIFEST in entries or "[Content_Types].xml" in entries
    return [
        Member(
            entry.filename,
            entry.file_size,
            partial(_unpack, archive, entry),
            partial(_read, archive, entry, HEAD_BYTES),
            is_structure=is_document and _STRUCTURE.fullmatch(entry.filename) is not None,
        )
        for entry in archive.infolist()
        if entry.file_size or not entry.filename.endswith("/")
    ]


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
        with archive.open(entry) as member:
            return member.read(count)


def _read_within_bounds(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, count: int) -> bytes:
    """`zipfile` sets no bound on these two methods, so it is asked for the packed bytes only."""
    import bz2
    import lzma

    packed = copy.copy(entry)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
    del packed.CRC
    unpacker: bz2.BZ2Decompressor | lzma.LZMADecompressor = bz2.BZ2Decompressor()
    data = bytearray()
    with archive.open(packed) as member:
        if entry.compress_type == zipfile.ZIP_LZMA:
            unpacker = lzma.LZMADecompressor(lzma.FORMAT_ALONE, _MAX_LZMA_MEMORY)
            # A version and a length precede the properties, and the size that should follow is left out.
            unpacker.decompress(member.read(9)[4:] + b"\xff" * 8)
        count = min(count, entry.file_size)
        while len(data) < count and not unpacker.eof and (piece := member.read(1 << 16)):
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
