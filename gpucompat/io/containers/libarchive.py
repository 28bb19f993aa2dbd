"""7z, RAR, CAB and Zstandard tar archives, through libarchive if it is installed."""

import logging
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

from gpucompat.errors import ImageError
from gpucompat.io.containers.member import ARCHIVES_EXTRA, Member, encrypted, unread_container
from gpucompat.io.containers.sequential import Entry, sequential_members
from gpucompat.io.formats import identify
from gpucompat.io.header import damaged, truncated

_PIECE_BYTES = 1 << 16

logging.getLogger("libarchive").addHandler(logging.NullHandler())


def archive_members(file: BinaryIO) -> list[Member]:
    name, size = identify(file).name, file.seek(0, 2)
    try:
        import libarchive
    # Where the C library is missing, its binding fails in another way on each system.
    except (ImportError, OSError, AttributeError, TypeError) as error:
        advice = f"Unpack it and scan its files, or install libarchive and {ARCHIVES_EXTRA}."
        raise unread_container(f"this {name} archive", advice) from error
    return sequential_members(partial(_entries, libarchive, file, name), size)


def _entries(libarchive: Any, file: BinaryIO, name: str) -> Generator[Entry, None, None]:
    file.seek(0)
    # Only what the signature names: libarchive knows many formats, and runs other programs for some.
    formats, filters = ("tar", "zstd") if name == "Zstandard" else ("all", "none")
    with _reporting(name), libarchive.stream_reader(file, formats, filters, _PIECE_BYTES) as archive:
        for entry in archive:
            if entry.isreg:
                path = entry.pathname or ""
                text = path.decode(errors="replace") if isinstance(path, bytes) else path
                yield Entry(text, entry.size or 0, _pieces(entry, name))


def _pieces(entry: Any, name: str) -> Iterator[bytes]:
    with _reporting(name):
        yield from entry.get_blocks(_PIECE_BYTES)


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        cause = str(getattr(error, "msg", None) or error).rstrip(".")
        if "encrypt" in cause.lower():
            raise encrypted("The archive") from error
        if "truncated" in cause.lower():
            raise truncated("the archive ends early") from error
        if any(word in cause.lower() for word in ("support", "unrecognized", "unknown")):
            advice = f'libarchive reports "{cause}". Unpack it and scan its files.'
            raise unread_container(f"this {name} archive", advice) from error
        raise damaged(f'libarchive reports "{cause}"') from error
