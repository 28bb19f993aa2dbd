"""The coefficients of a TIFF page whose strips or tiles are JPEGs."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from gpucompat.errors import UnreadableError, UntestableError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES
from gpucompat.io.header import Header, damaged
from gpucompat.io.images.jpeg import decode_stream
from gpucompat.io.images.jpeg_stream import parse
from gpucompat.io.images.tiff_tags import COMPRESSION, PHOTOMETRIC, YCBCR, Tags, check_page, pieces
from gpucompat.observation import JpegObservation

_ROWS_PER_STRIP, _PLANAR_CONFIGURATION, _TILE_WIDTH, _TILE_HEIGHT = 278, 284, 322, 323
_TABLES, _INTERCHANGE_OFFSET = 347, 513
_OLD_JPEG, _JPEG = 6, 7
_GREYS = (0, 1)


def holds_jpeg(tags: Tags) -> bool:
    return tags.get(COMPRESSION) in (_OLD_JPEG, _JPEG)


def read_tiff_jpeg(file: BinaryIO, tags: Tags, header: Header, max_pixels: int) -> JpegObservation:
    check_page(tags, header, max_pixels)
    header.require_a_block()
    if tags[COMPRESSION] == _OLD_JPEG:
        return _read_old_style(file, tags, header, max_pixels)
    if tags.get(PHOTOMETRIC) not in (*_GREYS, YCBCR):
        raise UntestableError(
            "colour_space", "The JPEG in this TIFF is coded as RGB or CMYK; the test models grey and YCbCr."
        )
    if tags[PHOTOMETRIC] == YCBCR and tags.get(_PLANAR_CONFIGURATION, 1) != 1:
        raise _unsupported("stores each channel apart")
    high, wide = tags.get(_TILE_HEIGHT, tags.get(_ROWS_PER_STRIP, header.height)), tags.get(_TILE_WIDTH)
    tables = tags.get(_TABLES, b"")
    wide = wide or header.width
    if not (
        isinstance(high, int) and isinstance(wide, int) and isinstance(tables, bytes) and high > 0 < wide
    ):
        raise damaged("its TIFF header is malformed")
    # The shared tables are a JPEG with no picture: they go between each piece's start marker and its frame.
    start = tables.removesuffix(b"\xff\xd9") or b"\xff\xd8"
    corners = ((top, left) for top in range(0, header.height, high) for left in range(0, header.width, wide))
    stored, whole = pieces(file, tags), None
    for top, left in corners:
        part = _decode(start + next(stored, b"")[2:], header, max_pixels)
        if part.height < min(high, header.height - top) or part.width < min(wide, header.width - left):
            raise damaged("a JPEG inside it is smaller than its TIFF header says")
        whole = whole or _blank(part, header)
        _paste(whole, part, top, left)
    assert whole is not None
    return whole


def _read_old_style(file: BinaryIO, tags: Tags, header: Header, max_pixels: int) -> JpegObservation:
    """Most such files point to one whole JPEG. The others scatter its parts over their tags."""
    offset = tags.get(_INTERCHANGE_OFFSET)
    if isinstance(offset, int) and 0 < offset < (size := file.seek(0, 2)):
        file.seek(offset)
        try:
            part = _decode(file.read(min(size - offset, MAX_MEMBER_BYTES)), header, max_pixels)
        except UnreadableError as error:
            raise _unsupported("is of the obsolete kind, and no whole stream") from error
        if part.height >= header.height and part.width >= header.width:
            whole = _blank(part, header)
            _paste(whole, part, 0, 0)
            return whole
    raise _unsupported("is of the obsolete kind, and no whole stream")


def _decode(data: bytes, header: Header, max_pixels: int) -> JpegObservation:
    own = Header(notes=header.notes)
    return decode_stream(parse(data, own, max_pixels), own)


def _cells(part: JpegObservation) -> list[tuple[int, int]]:
    """The pixels that one block of each plane spans."""
    vertical, horizontal = part.compression.factors
    return [(8, 8)] + [(8 * vertical, 8 * horizontal)] * (len(part.planes) - 1)


def _blank(part: JpegObservation, header: Header) -> JpegObservation:
    height, width = header.height, header.width
    planes = tuple(
        np.zeros((-(-height // high), -(-width // wide), 8, 8), np.int16) for high, wide in _cells(part)
    )
    return replace(
        part, planes=planes, height=height, width=width, format="TIFF", orientation=header.orientation
    )


def _paste(whole: JpegObservation, part: JpegObservation, top: int, left: int) -> None:
    ours, theirs = whole.compression, part.compression
    if ours.subsampling != theirs.subsampling or not np.array_equal(ours.tables, theirs.tables):
        raise _unsupported("has other tables from piece to piece")
    for plane, piece, (high, wide) in zip(whole.planes, part.planes, _cells(part), strict=True):
        if top % high or left % wide:
            raise _unsupported("is cut into pieces that share no grid")
        place = plane[top // high :, left // wide :][: len(piece), : piece.shape[1]]
        place[...] = piece[: len(place), : place.shape[1]]


def _unsupported(cause: str) -> UntestableError:
    return UntestableError("unsupported_jpeg", f"The JPEG in this TIFF {cause}, which is not read.")
