"""Read a lossless WebP, and refuse a lossy one."""

from typing import BinaryIO

from gpucompat.errors import UntestableError
from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.images.pixels import read_pixels
from gpucompat.io.metadata import MAX_XMP_BYTES
from gpucompat.observation import PixelObservation


def read_webp(file: BinaryIO, header: Header, max_pixels: int) -> PixelObservation:
    codec = _walk_chunks(file, header, max_pixels)
    if codec is None:
        raise damaged("it holds no WebP picture")
    if codec == b"VP8 ":
        raise UntestableError("lossy_format", "This is a lossy WebP, whose compression erases JPEG traces.")
    return read_pixels(file, header, max_pixels)


def _walk_chunks(file: BinaryIO, header: Header, max_pixels: int) -> bytes | None:
    """Fill in the header from the RIFF chunks, and return the kind of the first picture's chunk."""
    declared = 8 + int.from_bytes(file.read(12)[4:8], "little")
    if file.seek(0, 2) < declared:
        raise truncated("it is shorter than its WebP header says")
    position, codec = 12, None
    while position + 8 <= declared:
        file.seek(position)
        kind, length = file.read(4), int.from_bytes(file.read(4), "little")
        body = file.read(min(length, MAX_XMP_BYTES) if kind in (b"EXIF", b"XMP ") else 10)
        if kind == b"VP8X":
            header.set_size(1 + _bits(body[7:], 0, 24), 1 + _bits(body[4:], 0, 24), max_pixels)
        elif kind in (b"VP8L", b"VP8 ") and codec is None:
            codec = kind
            lossless = 1 + _bits(body[1:], 14, 14), 1 + _bits(body[1:], 0, 14)
            size = lossless if kind == b"VP8L" else (_bits(body[8:], 0, 14), _bits(body[6:], 0, 14))
            # The frames of an animation may be smaller than its canvas.
            header.set_size(max(size[0], header.height), max(size[1], header.width), max_pixels)
        elif kind == b"EXIF":
            header.set_orientation(header.metadata.add_exif(body))
        elif kind == b"XMP ":
            header.metadata.add_xmp(body)
        elif kind == b"C2PA":
            header.metadata.add_content_credentials()
        # An animation frame holds its picture's chunks after 16 bytes of its own.
        position += 8 + (16 if kind == b"ANMF" else length + length % 2)
    return codec


def _bits(data: bytes, start: int, count: int) -> int:
    return int.from_bytes(data, "little") >> start & ((1 << count) - 1)
