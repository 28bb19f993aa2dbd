"""From a JPEG file to its coefficients."""

import re
import sys
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import ImageError, UnreadableError, UntestableError
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.images.jpeg_stream import Component, Stream, parse, segments
from gpucompat.io.images.libjpeg import failure
from gpucompat.jpeg.compression import Compression
from gpucompat.names import SAMPLING_FACTORS, Subsampling
from gpucompat.observation import JpegObservation

if sys.platform == "win32":
    from gpucompat.io.images.libjpeg_portable import read_coefficients
else:
    from gpucompat.io.images.libjpeg import read_coefficients

_APP1, _APP11 = 0xE1, 0xEB
_EXIF, _XMP = b"Exif\0", b"http://ns.adobe.com/xap/1.0/"
# A JUMBF box whose description has the type of a C2PA manifest store.
_C2PA_BOX = re.compile(rb"JP.{10}jumb.{4,12}jumdc2pa", re.DOTALL)
_LEFT_OVER = re.compile(r"Corrupt JPEG data: (\d+) extraneous bytes before marker 0x(..)")
# libjpeg reads this many bytes ahead, and does not count them as left over.
_READ_AHEAD = 8


def read_jpeg(file: BinaryIO, header: Header, max_pixels: int) -> JpegObservation:
    data = file.read()
    _read_metadata(data, header)
    stream = parse(data, header, max_pixels)
    if not data.startswith(b"\xff\xd8"):
        header.notes.append("Other bytes come before the JPEG's start marker; they were passed over.")
    header.require_a_block()
    return decode_stream(stream, header)


def decode_stream(stream: Stream, header: Header) -> JpegObservation:
    _require_luma_and_chroma(stream)
    components = list(stream.components.values())
    subsampling = _subsampling(components)
    vertical, horizontal = SAMPLING_FACTORS[subsampling]
    units = [(8, 8)] + [(8 * vertical, 8 * horizontal)] * (len(components) - 1)
    shapes = [(-(-stream.height // high), -(-stream.width // wide)) for high, wide in units]
    planes = _decode(stream, shapes, header)
    tables = np.array([component.table for component in components], np.int32).reshape(-1, 8, 8)
    return JpegObservation(
        planes, Compression(tables, subsampling), stream.height, stream.width, "JPEG", header.orientation
    )


def _decode(stream: Stream, shapes: list[tuple[int, int]], header: Header) -> tuple[Ints, ...]:
    planes, complaints = read_coefficients(stream.to_bytes(), shapes)
    left_over = _LEFT_OVER.fullmatch(complaints[0]) if complaints else None
    try:
        if left_over and stream.has_end_marker and _ends_in_zeros(stream, left_over):
            complaints = []
        elif left_over and not stream.arithmetic:
            from gpucompat.io.images.jpeg_padding import without_padding

            planes, complaints = read_coefficients(without_padding(stream).to_bytes(), shapes)
        if complaints:
            raise failure(complaints[0])
    except UnreadableError as error:
        if stream.has_end_marker:
            raise
        raise truncated("it ends before its picture does") from error
    if not stream.has_end_marker:
        header.notes.append("The JPEG has no end marker, but every block of its picture is there.")
    if left_over:
        header.has_doubtful_end = not stream.has_end_marker
        header.notes.append(
            "The JPEG holds bytes that belong to no block (padding or a trailer); they were ignored."
        )
    return planes


def _ends_in_zeros(stream: Stream, left_over: re.Match[str]) -> bool:
    """Whether the warning is about zeros after the last block, none of which was decoded as picture."""
    scan = bytes(stream.segments[-1].coded).rstrip(b"\xff")
    zeros = len(scan) - len(scan.rstrip(b"\0"))
    return left_over[2] == "d9" and 0 <= zeros - int(left_over[1]) <= _READ_AHEAD


def _read_metadata(data: bytes, header: Header) -> None:
    """Before the picture, so that a file which is refused still says where it comes from."""
    blocks: list[tuple[int, bytes]] = []
    with suppress(ImageError):
        for marker, body, _ in segments(data, until_scan=True):
            if marker in (_APP1, _APP11):
                blocks.append((marker, body))
    for prefix in (_EXIF, _XMP):
        body = next((body for marker, body in blocks if marker == _APP1 and body.startswith(prefix)), b"")
        if body and prefix == _EXIF:
            header.set_orientation(header.metadata.add_exif(body[6:]))
        elif body:
            header.metadata.add_xmp(body)
    if any(marker == _APP11 and _C2PA_BOX.match(body) for marker, body in blocks):
        header.metadata.add_content_credentials()


def _require_luma_and_chroma(stream: Stream) -> None:
    count = len(stream.components)
    if count > 4:
        raise damaged(f"its JPEG frame header claims {count} channels")
    if count in (2, 4) or stream.is_rgb:
        kind = {2: "a two-channel", 3: "an RGB-coded", 4: "a CMYK"}[count]
        raise UntestableError("colour_space", f"This is {kind} JPEG; the test models grey and YCbCr only.")


def _subsampling(components: list[Component]) -> Subsampling:
    luma, *chroma = components
    for name, (vertical, horizontal) in SAMPLING_FACTORS.items():
        scaled = {(each.vertical * vertical, each.horizontal * horizontal) for each in chroma}
        if scaled <= {(luma.vertical, luma.horizontal)}:
            return name
    factors = ", ".join(f"{each.horizontal}x{each.vertical}" for each in components)
    raise UntestableError(
        "unsupported_jpeg", f"The test does not model this JPEG's sampling factors ({factors})."
    )
