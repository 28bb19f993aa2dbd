"""A TIFF's pages, and what its tags say of each."""

import io
import struct
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, BinaryIO

from PIL.ImageFile import ImageFile

from gpucompat.errors import UntestableError
from gpucompat.io.containers.member import MAX_MEMBERS, Member, require_room, too_many_members
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.observation import Observation

_SUBFILE_TYPE, WIDTH, HEIGHT, COMPRESSION, PHOTOMETRIC, _DNG_VERSION = 254, 256, 257, 259, 262, 50706
_STRIPS, _TILES = (273, 279), (324, 325)
_LOSSY = {34892: "JPEG", 50001: "WebP"}
YCBCR = 6

Tags = Mapping[int, Any]


def tiff_members(file: BinaryIO, read: Callable[[BinaryIO, Header, int], Observation]) -> list[Member] | None:
    """One member per page, or None if there is only one. `read` reads the first page of a TIFF."""
    pages: list[Member] = []
    first_area = 0
    for offset, tags in directories(file):
        area = _area(tags)
        first_area = first_area or area
        if not (_is_preview(tags) and area < first_area):
            unpack, decode = partial(_stored_data, file, tags), partial(_read_page, read, file, offset)
            pages.append(Member(f"page-{len(pages) + 1}", 0, unpack, decode=decode))
    return pages if len(pages) > 1 else None


def directories(file: BinaryIO) -> Iterator[tuple[int, Tags]]:
    """The place and the tags of each picture. One that is lost has no tags."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    size = file.seek(0, 2)
    head = _head(file)
    seen: set[int] = set()
    try:
        offset = ImageFileDirectory_v2(head).next
    except (SyntaxError, struct.error) as error:
        raise damaged("its TIFF header is malformed or cut short") from error
    while offset and offset not in seen:
        seen.add(offset)
        if len(seen) > MAX_MEMBERS:
            raise too_many_members()
        directory = ImageFileDirectory_v2(head)
        directory.next = 0
        try:
            with warnings.catch_warnings(action="ignore"):
                file.seek(min(offset, size))
                directory.load(file)
                tags = {tag: directory[tag] for tag in directory if tag < 600 or tag == _DNG_VERSION}
        except Exception:  # Pillow raises many types for malformed tags.
            tags = {}
        yield offset, tags
        offset = directory.next


def pieces(file: BinaryIO, tags: Tags) -> Iterator[bytes]:
    """The strips or tiles of a page."""
    starts, lengths = (tags.get(tag, ()) for tag in (_TILES if _TILES[0] in tags else _STRIPS))
    size = file.seek(0, 2)
    try:
        places = [(int(start), int(length)) for start, length in zip(starts, lengths, strict=False)]
    except (TypeError, ValueError, OverflowError) as error:
        raise damaged("its TIFF header is malformed") from error
    if any(min(start, length) < 0 or start + length > size for start, length in places):
        raise truncated("it ends before its last pixel")
    if (total := sum(length for _, length in places)) > size:
        require_room(total)
    for start, length in places:
        file.seek(start)
        yield file.read(length)


def _stored_data(file: BinaryIO, tags: Tags) -> bytes:
    return b"".join(pieces(file, tags))


def _head(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(16)
    return head if b"+" in head[2:4] else head[:8]


def _read_page(
    read: Callable[[BinaryIO, Header, int], Observation],
    file: BinaryIO,
    offset: int,
    _stored: bytes,
    header: Header,
    max_pixels: int,
) -> Observation:
    head = _head(file)
    half = len(head) // 2
    head = head[:half] + offset.to_bytes(half, "little" if head.startswith(b"II") else "big")
    header.format = "TIFF"
    observation = read(io.BufferedReader(_WithHead(file, head)), header, max_pixels)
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


def open_tiff(file: BinaryIO) -> ImageFile:
    """`Image.open` would not tell a sound TIFF of an unknown kind from a broken one."""
    from PIL.TiffImagePlugin import TiffImageFile

    file.seek(0)
    try:
        return TiffImageFile(file)
    except SyntaxError as error:
        if str(error) in ("unknown pixel mode", "unknown data organization") or str(error).isdecimal():
            message = "This TIFF has a sample layout or a compression that Pillow does not decode."
            raise UntestableError("unsupported_format", message) from error
        raise


def check_page(tags: Tags, header: Header, max_pixels: int) -> None:
    if not _area(tags):
        raise damaged("its TIFF header is malformed or cut short")
    header.set_size(tags[HEIGHT], tags[WIDTH], max_pixels)
    if _DNG_VERSION in tags or _is_preview(tags):
        raise UntestableError(
            "unsupported_format", "This picture of the TIFF is only a preview, as in a camera raw file."
        )


def check_tiff(image: Any, header: Header, max_pixels: int) -> None:
    """Refuse what is not stored as lossless grey or RGB."""
    tags = image.tag_v2
    check_page(tags, header, max_pixels)
    if codec := _LOSSY.get(tags.get(COMPRESSION)):
        raise UntestableError(
            "lossy_format", f"This TIFF is compressed with {codec}, which hides its pixels' past."
        )
    if tags.get(PHOTOMETRIC) == YCBCR:
        raise UntestableError("colour_space", "The image is stored as YCbCr; the test needs grey or RGB.")


def _area(tags: Tags) -> int:
    sides = [tags.get(HEIGHT), tags.get(WIDTH)]
    return tags[HEIGHT] * tags[WIDTH] if all(isinstance(side, int) and side > 0 for side in sides) else 0


def _is_preview(tags: Tags) -> bool:
    kind = tags.get(_SUBFILE_TYPE)
    return isinstance(kind, int) and kind % 2 == 1
