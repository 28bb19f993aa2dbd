"""What every kind of container offers: named members, within limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

from gpucompat.errors import ImageError, UnreadableError, UntestableError
from gpucompat.io.formats import Format
from gpucompat.io.header import Header

if TYPE_CHECKING:
    from gpucompat.observation import Observation

# Containers inside one another, the file itself included.
MAX_DEPTH = 4
# In one file, at all depths together.
MAX_MEMBERS = 100_000
MAX_MEMBER_BYTES = 512 << 20
# All that is unpacked from one file may be this many bytes, and this many times the file's size on top.
SPARE_BYTES, MAX_GROWTH = 1 << 30, 20
MAX_LZMA_MEMORY = 256 << 20
ARCHIVES_EXTRA = "gpucompat's `archives` extra"

Identify = Callable[[], Format | None]


@dataclass(frozen=True, slots=True)
class Member:
    """A file or a picture inside another file. The functions raise ImageError."""

    name: str
    # Bytes that unpacking it gives, as far as that is known beforehand.
    size: int
    # Its stored data: a whole file, unless it has `decode`.
    unpack: Callable[[], bytes]
    # For a file, which may be of any kind: its format, if that is known. None for what must be a picture.
    identify: Identify | None = None
    # From the stored data, a header to fill in and a limit on pixels, to the picture.
    decode: "Callable[[bytes, Header, int], Observation] | None" = None
    # Part of a document's own structure, which is not worth naming if it is no picture.
    is_structure: bool = False
    # Adds to the picture's header, once that has its size, what the container knows of it.
    annotate: Callable[[Header], None] | None = None
    # The name that earlier releases gave it, if that was another. Stored results may still use it.
    former_name: str | None = None


@cache
def known_format(kind: Format | None) -> Identify:
    return lambda: kind


def faulty_member(name: str, fault: ImageError) -> Member:
    """A part that cannot be read may hold pictures, so it gets a record."""
    return Member(name, 0, partial(_raise, type(fault), fault.reason, fault.message))


def _raise(kind: type[ImageError], reason: str, message: str) -> bytes:
    raise kind(reason, message)


def over_limit(cause: str) -> UnreadableError:
    return UnreadableError("over_limit", f"Refused as too large to unpack safely: {cause}.")


def too_many_members() -> UnreadableError:
    return over_limit(f"it has over {MAX_MEMBERS:,} members")


def require_room(size: int) -> None:
    if size > MAX_MEMBER_BYTES:
        raise over_limit(f"it unpacks to more than the limit of {MAX_MEMBER_BYTES >> 20} MiB")


def require_total_room(unpacked: int, file_size: int) -> None:
    if unpacked > (room := SPARE_BYTES + MAX_GROWTH * file_size):
        raise over_limit(f"it unpacks to over {room:,} bytes, the limit for a file of its size")


def unread_container(what: str, advice: str) -> UntestableError:
    return UntestableError(
        "unread_container", f"No picture in {what} was tested, as it was not read. {advice}"
    )


def encrypted(what: str) -> UnreadableError:
    return UnreadableError("encrypted", f"{what} is encrypted; scan a copy that was saved with no password.")
