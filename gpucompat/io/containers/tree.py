"""Files that hold several pictures, perhaps inside one another. Members are unpacked into memory only.

A member's path is its container's path, a slash, and its name. No file can have that path, since the
container is no folder.
"""

import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from gpucompat.errors import ImageError, UnreadableError
from gpucompat.io.containers import member as limits
from gpucompat.io.containers.member import Member, over_limit, too_many_members
from gpucompat.io.formats import format_of, is_named_like_an_image
from gpucompat.io.text import as_file_name

CONTAINER_FORMATS = ("ZIP", "PDF", "TIFF")
_UNSAFE = re.compile("[\x00-\x1f\ud800-\udfff]")

# The members of a file of one of those formats, or None if it is a single picture after all.
ListMembers = Callable[[BinaryIO, str], list[Member] | None]


@dataclass(frozen=True)
class Listing:
    """The members of a file at every depth: those that get a record, and those that are no pictures."""

    pictures: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


class Container:
    """Keeps the inner container that it used last, since members are mostly asked for in order."""

    def __init__(self, members: list[Member], list_members: ListMembers, depth: int = 1) -> None:
        if len(members) > limits.MAX_MEMBERS:
            raise too_many_members()
        self._members = dict(zip(_distinct_names(members), members, strict=True))
        self._list_members, self._depth = list_members, depth
        self._last: tuple[str, Container | None] | None = None

    def listing(self, file_size: int) -> Listing:
        """Raises UnreadableError if the whole is over a limit. One member's fault shows when it is read."""
        listing, room = Listing(), limits.SPARE_BYTES + limits.MAX_GROWTH * file_size
        unpacked = 0
        for count, (name, size, names) in enumerate(self._walk("", listing), 1):
            # What is over the limit for one member is never unpacked.
            unpacked += size if size <= limits.MAX_MEMBER_BYTES else 0
            if count > limits.MAX_MEMBERS:
                raise too_many_members()
            if unpacked > room:
                raise over_limit(f"it unpacks to over {room:,} bytes, the limit for a file of its size")
            if names is not None:
                names.append(name)
        return listing

    def _walk(self, prefix: str, listing: Listing) -> Iterator[tuple[str, int, list[str] | None]]:
        """Each member's path, the bytes that reading it will unpack, and the list that it belongs on."""
        for name, member in self._members.items():
            path = prefix + name
            try:
                kind = format_of(member.head()) if member.head else "picture"
                if kind in CONTAINER_FORMATS:
                    # Counted before it is unpacked.
                    yield path, member.size, None
                    if inner := self._inner(name):
                        yield from inner._walk(f"{path}/", listing)
                        if not inner._members:
                            yield path, 0, listing.others
                    else:
                        yield path, 0, listing.pictures
                elif kind or is_named_like_an_image(name):
                    yield path, member.size if kind else 0, listing.pictures
                else:
                    yield path, 0, None if member.is_structure else listing.others
            except ImageError:
                yield path, 0, listing.pictures

    def find(self, path: str) -> "Member | Container":
        """Raises ImageError."""
        if member := self._members.get(path):
            is_container = member.head and format_of(member.head()) in CONTAINER_FORMATS
            return (is_container and self._inner(path)) or member
        for slash in re.finditer("/", path):
            name = path[: slash.start()]
            if name in self._members and (inner := self._inner(name)):
                return inner.find(path[slash.end() :])
        raise UnreadableError("missing", "The file has no member of that name.")

    def _inner(self, name: str) -> "Container | None":
        if self._last is None or self._last[0] != name:
            self._last = None
            self._last = name, self._open(self._members[name])
        return self._last[1]

    def _open(self, member: Member) -> "Container | None":
        kind = member.head and format_of(member.head())
        if kind is None or kind not in CONTAINER_FORMATS:
            return None
        members = self._list_members(io.BytesIO(member.unpack()), kind)
        if members is None:
            return None
        if self._depth == limits.MAX_DEPTH:
            raise over_limit(f"it lies inside {limits.MAX_DEPTH} containers already")
        return Container(members, self._list_members, self._depth + 1)


def _distinct_names(members: list[Member]) -> list[str]:
    """Names that stay below their container when read as paths, and of which none is a folder of another."""
    names = [_plain(member.name) for member in members]
    taken = {name[: slash.start()] for name in names for slash in re.finditer("/", name)}
    repeats: dict[str, int] = {}
    for index, name in enumerate(names):
        while names[index] in taken:
            repeats[name] = repeats.get(name, 1) + 1
            names[index] = f"{name}~{repeats[name]}"
        taken.add(names[index])
    return names


def _plain(name: str) -> str:
    parts = [part for part in re.split(r"[/\\]", _UNSAFE.sub("_", name[-1024:])) if part not in ("", ".")]
    return as_file_name("/".join("__" if part == ".." else part for part in parts) or "_")


def split_member(path: str) -> tuple[str, str | None]:
    """The file that a path leads to or through, and the member that the rest of it names."""
    file = path
    while not os.path.lexists(file) and (parent := os.path.split(file)[0]) != file:
        file = parent
    if file == path or not os.path.isfile(file):  # noqa: PTH113 (Path raises for some names)
        return path, None
    return file, path[len(file) + 1 :].replace(os.sep, "/")
