"""The files of a tar archive. Links are passed over, since what they point to is a member itself."""

import io
import tarfile
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, BinaryIO, Self

from gpucompat.errors import ImageError
from gpucompat.io.containers.member import Member, over_limit, require_total_room
from gpucompat.io.containers.sequential import Entry, sequential_members
from gpucompat.io.header import damaged, truncated

PIECE_BYTES = 1 << 16
# `tarfile` reads a long name or an extended header whole, whatever size it claims.
_MAX_EXTENDED_HEADER_BYTES = 16 << 20

# Takes the file at its start, and gives the archive's own bytes.
Unwrap = Callable[[BinaryIO], Any]


def tar_members(file: BinaryIO, unwrap: Unwrap = lambda file: file) -> list[Member]:
    size = file.seek(0, 2)
    return sequential_members(partial(_entries, file, unwrap, size), size)


def _entries(file: BinaryIO, unwrap: Unwrap, file_size: int) -> Generator[Entry, None, None]:
    file.seek(0)
    with reporting():
        stream: Any = _Bounded(unwrap(file), file_size)
        # Zeros end an archive, but another may have been joined on behind them.
        archive: Any = tarfile.TarFile(
            fileobj=stream, tarinfo=_StrictInfo, ignore_zeros=True, encoding="utf-8"
        )
        while info := archive.next():
            archive.members.clear()
            if info.isreg():
                yield Entry(info.name, info.size, _pieces(archive.extractfile(info)))


def _pieces(content: IO[bytes]) -> Iterator[bytes]:
    with reporting():
        while piece := content.read(PIECE_BYTES):
            yield piece


class _StrictInfo(tarfile.TarInfo):
    """`tarfile` would pass over a broken header in silence, and over its picture with it."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ in ("EOFHeaderError", "EmptyHeaderError"):
                raise
            raise damaged(f"a header of the tar archive is broken ({error})") from error


class _Bounded:
    """A stream that refuses one large read, and any place beyond the limit for the whole file."""

    def __init__(self, stream: io.BufferedIOBase, file_size: int) -> None:
        self._stream, self._file_size = stream, file_size
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable

    def read(self, count: int) -> bytes:
        if not 0 <= count <= _MAX_EXTENDED_HEADER_BYTES:
            raise over_limit(f"a header of the archive claims {count:,} bytes")
        require_total_room(self.tell(), self._file_size)
        return self._stream.read(count)


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:  # Each method of compression has its own.
        if isinstance(error, EOFError) or "unexpected end" in str(error):
            raise truncated("the archive ends early") from error
        raise damaged(f"the archive's structure is broken ({error})") from error
