"""Files that hold several pictures, perhaps inside one another. Members are unpacked into memory only.

A member's path is its container's path, a slash, and its name. No file can have that path, since the
container is no folder.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from gpucompat.errors import ImageError, UnreadableError
from gpucompat.io.containers import member as limits
from gpucompat.io.containers.member import Member, over_limit, require_total_room, too_many_members
from gpucompat.io.formats import is_named_like_an_image
from gpucompat.io.text import as_file_name

_UNSAFE = re.compile("[\x00-\x1f\ud800-\udfff]")


@dataclass(frozen=True)
class Listing:
    """The members of a file at every depth: those that get a record, and those that are no pictures."""

    pictures: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    # For the pictures that earlier releases named otherwise: that name.
    former_names: dict[str, str] = field(default_factory=dict)


class Container:
    """Keeps the inner container that it used last, since members are mostly asked for in order."""

    def __init__(self, members: list[Member], depth: int = 1) -> None:
        if len(members) > limits.MAX_MEMBERS:
            raise too_many_members()
        names = _distinct_names([member.name for member in members])
        self._members = dict(zip(names, members, strict=True))
        self._former_names: dict[str, str] = {}
        if any(member.former_name for member in members):
            former = _distinct_names([member.former_name or member.name for member in members])
            self._former_names = dict(zip(names, former, strict=True))
        self._renamed = {old: new for new, old in self._former_names.items() if old not in self._members}
        self._depth = depth
        self._last: tuple[str, Container | None] | None = None

    def listing(self, file_size: int) -> Listing:
        """Raises UnreadableError if the whole is over a limit. One member's fault shows when it is read."""
        listing, unpacked = Listing(), 0
        for count, (path, former, size, names) in enumerate(self._walk("", "", listing), 1):
            # What is over the limit for one member is never unpacked.
            unpacked += size if size <= limits.MAX_MEMBER_BYTES else 0
            if count > limits.MAX_MEMBERS:
                raise too_many_members()
            require_total_room(unpacked, file_size)
            if names is not None:
                names.append(path)
            if names is listing.pictures and former != path:
                listing.former_names[path] = former
        return listing

    def _walk(
        self, prefix: str, former_prefix: str, listing: Listing
    ) -> Iterator[tuple[str, str, int, list[str] | None]]:
        """Each member's path and former path, the bytes that reading it unpacks, and the list it goes on."""
        for name, member in self._members.items():
            path, former = prefix + name, former_prefix + self._former_names.get(name, name)
            others = None if member.is_structure else listing.others
            try:
                kind = member.identify() if member.identify else None
                if kind and kind.members:
                    # Counted before it is unpacked.
                    yield path, former, member.size, None
                    if (inner := self._inner(name)) is None:
                        yield path, former, 0, listing.pictures
                    elif inner._members:
                        yield from inner._walk(f"{path}/", f"{former}/", listing)
                    elif others is not None:
                        yield path, former, 0, others
                elif kind or not member.identify:
                    yield path, former, member.size, listing.pictures
                else:
                    yield path, former, 0, listing.pictures if is_named_like_an_image(name) else others
            except ImageError as fault:
                is_other = fault.reason == "not_an_image" and not is_named_like_an_image(name)
                yield path, former, 0, others if is_other else listing.pictures

    def find(self, path: str) -> "Member | Container":
        """Raises ImageError."""
        if (name := self._renamed.get(path, path)) in self._members:
            return self._inner(name) or self._members[name]
        for slash in re.finditer("/", path):
            name = self._renamed.get(start := path[: slash.start()], start)
            if name in self._members and (inner := self._inner(name)):
                return inner.find(path[slash.end() :])
        raise UnreadableError("missing", "The file has no member of that name.")

    def _inner(self, name: str) -> "Container | None":
        if self._last is None or self._last[0] != name:
            self._last = None
            self._last = name, self._open(self._members[name])
        return self._last[1]

    def _open(self, member: Member) -> "Container | None":
        kind = member.identify() if member.identify else None
        if kind is None or not kind.members:
            return None
        members = kind.list_members(io.BytesIO(member.unpack()))
        if members is None:
            return None
        if self._depth == limits.MAX_DEPTH:
            raise over_limit(f"it lies inside {limits.MAX_DEPTH} containers already")
        return Container(members, self._depth + 1)


def _distinct_names(given: list[str]) -> list[str]:
    """Names that stay below their container when read as paths, and of which none is a folder of another."""
    names = list(map(_plain, given))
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
