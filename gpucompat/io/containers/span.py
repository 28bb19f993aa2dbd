"""A stretch of a file, searched piece by piece so that memory does not grow with it."""

import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from gpucompat.io.containers.member import require_room

_PIECE_BYTES = 1 << 20
# No match, with what it looks ahead at, may be longer.
_OVERLAP_BYTES = 8192


class Span(NamedTuple):
    file: BinaryIO
    start: int
    end: int

    @classmethod
    def whole(cls, file: BinaryIO) -> "Span":
        return cls(file, 0, file.seek(0, 2))

    @property
    def size(self) -> int:
        return self.end - self.start

    def between(self, start: int, end: int) -> "Span":
        """Places count from the start of the file, here and in `search`."""
        return Span(self.file, start, max(start, end))

    def head(self, count: int) -> bytes:
        self.file.seek(self.start)
        return self.file.read(min(count, self.size))

    def read(self) -> bytes:
        require_room(self.size)
        return self.head(self.size)

    def search(self, pattern: re.Pattern[bytes]) -> Iterator[tuple[int, int, re.Match[bytes]]]:
        """The start and the end of each match, and the match. The file may be used in between."""
        position = self.start
        while position < self.end:
            piece = self.between(position, self.end).head(_PIECE_BYTES + _OVERLAP_BYTES)
            advance = _PIECE_BYTES
            for match in pattern.finditer(piece):
                if match.start() >= _PIECE_BYTES:
                    break
                advance = max(advance, match.end())
                yield position + match.start(), position + match.end(), match
            position += advance
