"""A TIFF's directories, and what their tags say of each page."""

import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, BinaryIO

from PIL.TiffImagePlugin import ImageFileDirectory_v2

from gpucompat.errors import UntestableError
from gpucompat.io.containers.member import MAX_MEMBERS, require_room, too_many_members
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.metadata import C2PA_TAG, EXIF_DIRECTORY_TAG, ORIENTATION_TAG, XMP_TAG

_SUBFILE_TYPE, WIDTH, HEIGHT, COMPRESSION, PHOTOMETRIC, _DNG_VERSION = 254, 256, 257, 259, 262, 50706
_STRIPS, _TILES = (273, 279), (324, 325)
BIG_ENDIAN_BIGTIFF = b"MM\0+"
YCBCR = 6

Tags = Mapping[int, Any]


def directories(file: BinaryIO) -> Iterator[tuple[int, Tags]]:
    """The place and the tags of each picture. One that is lost has no tags."""
    head = head_of(file)
    seen: set[int] = set()
    try:
        offset = new_directory(head).next
    except (SyntaxError, struct.error) as error:
        raise damaged("its TIFF header is malformed or cut short") from error
    while offset and offset not in seen:
        seen.add(offset)
        if len(seen) > MAX_MEMBERS:
            raise too_many_members()
        directory, tags = _load(file, offset), {}
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            tags = {tag: directory[tag] for tag in directory if tag < 600 or tag == _DNG_VERSION}
        yield offset, tags
        offset = directory.next


def new_directory(head: bytes) -> ImageFileDirectory_v2:
    if head.startswith(BIG_ENDIAN_BIGTIFF):
        # Pillow knows a BigTIFF by its third byte, as it is in little-endian files only.
        return ImageFileDirectory_v2(b"II+\0" + head[4:], prefix=b"MM")
    return ImageFileDirectory_v2(head)


def _load(file: BinaryIO, offset: int) -> ImageFileDirectory_v2:
    directory = new_directory(head_of(file))
    directory.next = 0
    # Pillow raises many types for malformed tags.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        file.seek(min(offset, file.seek(0, 2)))
        directory.load(file)
    return directory


def read_metadata(file: BinaryIO, offset: int, header: Header) -> None:
    """From the directory at that place."""
    tags = _load(file, offset)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        header.set_orientation(tags.get(ORIENTATION_TAG))
        if C2PA_TAG in tags:
            header.metadata.add_content_credentials()
        details = tags.get(EXIF_DIRECTORY_TAG)
        header.metadata.add_tags(tags, _load(file, details) if isinstance(details, int) else {})
        xmp = tags.get(XMP_TAG, b"")
        header.metadata.add_xmp(xmp[0] if isinstance(xmp, tuple) else xmp)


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


def head_of(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(16)
    return head if b"+" in head[2:4] else head[:8]


def check_page(tags: Tags, header: Header, max_pixels: int) -> None:
    if not area_of(tags):
        raise damaged("its TIFF header is malformed or cut short")
    header.set_size(tags[HEIGHT], tags[WIDTH], max_pixels)
    if _DNG_VERSION in tags or is_preview(tags):
        raise UntestableError(
            "unsupported_format", "This picture of the TIFF is only a preview, as in a camera raw file."
        )


def area_of(tags: Tags) -> int:
    sides = [tags.get(HEIGHT), tags.get(WIDTH)]
    return tags[HEIGHT] * tags[WIDTH] if all(isinstance(side, int) and side > 0 for side in sides) else 0


def is_preview(tags: Tags) -> bool:
    kind = tags.get(_SUBFILE_TYPE)
    return isinstance(kind, int) and kind % 2 == 1
