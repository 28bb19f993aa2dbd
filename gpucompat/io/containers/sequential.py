"""Members of an archive that can only be read from its start onwards, such as a compressed tar."""

import io
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

from gpucompat.errors import ImageError
from gpucompat.io.containers.member import (
    MAX_MEMBERS,
    Member,
    faulty_member,
    known_format,
    require_room,
    require_total_room,
    too_many_members,
)
from gpucompat.io.formats import HEAD_BYTES, format_of
from gpucompat.io.header import truncated

# What is kept of the members that were passed last, once they have been asked for out of order.
_RECENT_BYTES = 128 << 20


class Entry(NamedTuple):
    """`pieces` gives the content, and holds only until the next entry is taken."""

    name: str
    size: int
    pieces: Iterator[bytes]


# Each call starts at the archive's first entry. Faults are raised as ImageError.
ReadEntries = Callable[[], Generator[Entry, None, None]]


def sequential_members(read_entries: ReadEntries, file_size: int) -> list[Member]:
    """Lists the archive in one pass. Reading its members in order then takes one more."""
    members: list[Member] = []
    cursor, total = _Cursor(read_entries), 0
    try:
        with closing(read_entries()) as entries:
            for index, entry in enumerate(entries):
                # Passing over a member means unpacking it, so all of them count.
                total += entry.size
                require_total_room(total, file_size)
                if index == MAX_MEMBERS:
                    raise too_many_members()
                kind = format_of(_first_bytes(entry.pieces, HEAD_BYTES))
                unpack = partial(cursor.read, index, entry.size)
                members.append(Member(entry.name, entry.size, unpack, known_format(kind)))
    except ImageError as fault:
        if not members or fault.reason == "over_limit":
            raise
        members.append(faulty_member("rest-of-archive", fault))
    return members


def _first_bytes(pieces: Iterator[bytes], count: int) -> bytes:
    taken = io.BytesIO()
    while taken.tell() < count and (piece := next(pieces, b"")):
        taken.write(piece[: count - taken.tell()])
    return taken.getvalue()


class _Cursor:
    """Goes on from the member that was read last. Going back means starting again."""

    def __init__(self, read_entries: ReadEntries) -> None:
        self._read_entries = read_entries
        self._entries: Generator[Entry, None, None] | None = None
        self._next = 0
        self._recent: dict[int, bytes] = {}
        self._recent_bytes = self._room = self._restarts = 0

    def read(self, index: int, size: int) -> bytes:
        require_room(size)
        if index not in self._recent:
            try:
                self._advance_to(index)
            except BaseException:
                self._entries = None
                raise
        if len(self._recent[index]) < size:
            raise truncated("the archive ends before this member does")
        return self._recent[index]

    def _advance_to(self, index: int) -> None:
        if self._entries is None or index < self._next:
            self._entries, self._next = self._read_entries(), 0
            self._restarts += 1
            # A report asks in the order in which workers finished, which is only nearly the archive's.
            self._room = _RECENT_BYTES if self._restarts > 1 else 0
        while self._next <= index:
            entry = next(self._entries, None)
            if entry is None:
                raise truncated("the archive ends before this member")
            if self._next == index or entry.size < self._room // 4:
                self._keep(self._next, entry)
            self._next += 1

    def _keep(self, index: int, entry: Entry) -> None:
        self._recent_bytes += entry.size - len(self._recent.pop(index, b""))
        while self._recent and self._recent_bytes > self._room:
            self._recent_bytes -= len(self._recent.pop(next(iter(self._recent))))
        self._recent[index] = _first_bytes(entry.pieces, entry.size)
