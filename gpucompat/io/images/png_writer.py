"""A quick PNG writer, for maps and for samples that a PDF stores as a PNG would."""

import struct
import zlib

import numpy as np

from gpucompat.arrays import Bytes, Flags

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE = 0, 2, 3


def encode_bilevel(flags: Flags) -> bytes:
    """A 1-bit PNG, white where true. Pillow takes several times as long, as it packs the bits one by one."""
    return _encode(np.packbits(flags, axis=1), flags.shape[1], 1, GREY)


def encode_grey(values: Bytes) -> bytes:
    return _encode(values, values.shape[1], 8, GREY)


def encode_indexed(indices: Bytes, palette: bytes) -> bytes:
    return _encode(indices, indices.shape[1], 8, PALETTE, palette)


def _encode(rows: Bytes, width: int, depth: int, colour_type: int, palette: bytes = b"") -> bytes:
    # Each row starts with its filter type, 0 for none.
    lines = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    lines[:, 1:] = rows
    return wrap_rows(zlib.compress(lines.data, 1), len(rows), width, depth, colour_type, palette)


def wrap_rows(
    deflated: bytes, height: int, width: int, depth: int, colour_type: int, palette: bytes
) -> bytes:
    """The PNG of rows that are filtered and deflated already."""
    head = chunk(b"IHDR", struct.pack(">IIBB3x", width, height, depth, colour_type))
    colours = chunk(b"PLTE", palette) if palette else b""
    return SIGNATURE + head + colours + chunk(b"IDAT", deflated) + chunk(b"IEND", b"")


def chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
