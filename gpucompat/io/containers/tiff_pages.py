"""The pages of a TIFF that has several."""

import io
from functools import partial
from typing import Any, BinaryIO

from gpucompat.io.containers.member import Member
from gpucompat.io.header import Header
from gpucompat.io.images.tiff import read_tiff
from gpucompat.io.images.tiff_tags import Tags, area_of, directories, head_of, is_preview, pieces
from gpucompat.observation import Observation


def tiff_members(file: BinaryIO) -> list[Member] | None:
    """One member per page, or None if there is only one."""
    pages: list[Member] = []
    first_area = 0
    for offset, tags in directories(file):
        area = area_of(tags)
        first_area = first_area or area
        if not (is_preview(tags) and area < first_area):
            unpack, decode = partial(_stored_data, file, tags), partial(_read_page, file, offset)
            pages.append(Member(f"page-{len(pages) + 1}", 0, unpack, decode=decode))
    return pages if len(pages) > 1 else None


def _stored_data(file: BinaryIO, tags: Tags) -> bytes:
    return b"".join(pieces(file, tags))


def _read_page(file: BinaryIO, offset: int, _stored: bytes, header: Header, max_pixels: int) -> Observation:
    head = head_of(file)
    half = len(head) // 2
    head = head[:half] + offset.to_bytes(half, "little" if head.startswith(b"II") else "big")
    header.format = "TIFF"
    observation = read_tiff(io.BufferedReader(_WithHead(file, head)), header, max_pixels)
    header.has_more_pictures = False
    return observation


class _WithHead(io.RawIOBase):
    """A file with other first bytes, which make another page the first."""

    def __init__(self, file: BinaryIO, head: bytes) -> None:
        self._file, self._head = file, head

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        data = self._file.read(len(buffer))
        head = self._head[start : start + len(data)]
        buffer[: len(data)] = data
        buffer[: len(head)] = head
        return len(data)

    def fileno(self) -> int:
        # libtiff is told the page's offset, and would otherwise be handed a copy of the whole file.
        return self._file.fileno()
