"""What every kind of container offers: named members, within limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpucompat.errors import UnreadableError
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


@dataclass(frozen=True)
class Member:
    """A file or a picture inside another file. The functions raise ImageError."""

    name: str
    # Bytes that unpacking it gives, as far as that is known beforehand.
    size: int
    # Its stored data: a whole file, unless it has `decode`.
    unpack: Callable[[], bytes]
    # The first bytes of a file, which may be of any kind. None for what is known to be a picture.
    head: Callable[[], bytes] | None = None
    # From the stored data, a header to fill in and a limit on pixels, to the picture.
    decode: "Callable[[bytes, Header, int], Observation] | None" = None
    # Part of a document's own structure, which is not worth naming if it is no picture.
    is_structure: bool = False


def over_limit(cause: str) -> UnreadableError:
    return UnreadableError("over_limit", f"Refused as too large to unpack safely: {cause}.")


def too_many_members() -> UnreadableError:
    return over_limit(f"it has over {MAX_MEMBERS:,} members")


def require_room(size: int) -> None:
    if size > MAX_MEMBER_BYTES:
        raise over_limit(f"it unpacks to {size:,} bytes, and the limit is {MAX_MEMBER_BYTES >> 20} MiB")


def encrypted(what: str) -> UnreadableError:
    return UnreadableError("encrypted", f"{what} is encrypted; scan a copy that was saved with no password.")
