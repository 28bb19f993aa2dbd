"""A WebP is lossless or lossy. Tell which from its header."""

from typing import BinaryIO

from gpucompat.errors import UntestableError
from gpucompat.io.header import Header, damaged, truncated


def check_webp(file: BinaryIO, header: Header, max_pixels: int) -> None:
    """Walk the RIFF chunks to the first picture, and refuse it if it is lossy."""
    declared = 8 + int.from_bytes(file.read(12)[4:8], "little")
    if file.seek(0, 2) < declared:
        raise truncated("it is shorter than its WebP header says")
    position = 12
    while position + 8 <= declared:
        file.seek(position)
        chunk = file.read(18)
        kind, length = chunk[:4], int.from_bytes(chunk[4:8], "little")
        if kind == b"VP8X":
            header.set_size(1 + _bits(chunk[15:], 0, 24), 1 + _bits(chunk[12:], 0, 24), max_pixels)
        elif kind == b"VP8L":
            header.set_size(1 + _bits(chunk[9:], 14, 14), 1 + _bits(chunk[9:], 0, 14), max_pixels)
            return
        elif kind == b"VP8 ":
            header.set_size(_bits(chunk[16:], 0, 14), _bits(chunk[14:], 0, 14), max_pixels)
            raise UntestableError(
                "lossy_format", "This is a lossy WebP, whose compression erases JPEG traces."
            )
        # An animation frame holds its picture's chunks after 16 bytes of its own.
        position += 8 + (16 if kind == b"ANMF" else length + length % 2)
    raise damaged("it holds no WebP picture")


def _bits(data: bytes, start: int, count: int) -> int:
    return int.from_bytes(data, "little") >> start & ((1 << count) - 1)
