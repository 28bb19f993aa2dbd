"""The earlier revisions of a PDF. Updates are appended, so each is a prefix (ISO 32000-1, 7.5.6)."""

import io
import re
from typing import Any, BinaryIO

from gpucompat.io.containers.span import Span

_ENDING = re.compile(rb"startxref\s{1,64}(\d{1,20})\s{0,64}%%EOF")
_CROSS_REFERENCES = re.compile(rb"\s*(?:xref|\d+\s+\d+\s+obj.*?/XRef\b)", re.DOTALL)
_PEEKED_BYTES = 2048


def earlier_revision_ends(file: BinaryIO) -> list[int]:
    """The length of each revision but the last, oldest first."""
    whole = Span.whole(file)
    head = whole.head(_PEEKED_BYTES)
    endings = [(int(match[1]), end) for _, end, match in whole.search(_ENDING)]
    # A linearised file has an ending of its own after its first page's table.
    first = int(b"/Linearized" in head and bool(endings) and endings[0][0] < _PEEKED_BYTES)
    # An attached PDF's endings point to no table of this file. Places may count from the header.
    return [
        end
        for table, end in endings[first:-1]
        if table
        and any(
            _CROSS_REFERENCES.match(whole.between(min(table + shift, end), end).head(_PEEKED_BYTES))
            for shift in {0, max(0, head.find(b"%PDF-"))}
        )
    ]


def cut_at(file: BinaryIO, end: int) -> BinaryIO:
    return io.BufferedReader(_Start(file, end))


class _Start(io.RawIOBase):
    """The first bytes of a file, with a position of their own."""

    def __init__(self, file: BinaryIO, end: int) -> None:
        self._span, self._position = Span(file, 0, end), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._span.end)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._span.between(self._position, self._span.end).head(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
