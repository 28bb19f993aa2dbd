"""PNG at the level of chunks: a check of a file's integrity, and a quick writer for maps."""

import struct
import zlib
from typing import BinaryIO

import numpy as np

from gpucompat.arrays import Bytes, Flags
from gpucompat.io.header import Header, damaged, truncated

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_NEEDED = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"eXIf"}
GREY, RGB, PALETTE = 0, 2, 3
_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
# Adam7's passes, as first row, row step, first column and column step.
_PASSES = ((0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2), (0, 2, 1, 2), (1, 2, 0, 1))


def checked_png(file: BinaryIO, header: Header, max_pixels: int) -> bytes:
    """The file without the chunks that do not shape its pixels.

    Pillow does not check the picture data's checksums, and refuses sound files for their large metadata.
    """
    size = file.seek(0, 2)
    file.seek(0)
    kept = [file.read(8)]
    if kept[0] != _SIGNATURE:
        raise damaged("its PNG signature is altered or cut short")
    kind = b""
    while kind != b"IEND":
        start = file.read(8)
        length, kind = int.from_bytes(start[:4]), start[4:]
        if file.tell() + length + 4 > size:
            raise truncated("it ends before the PNG end chunk")
        body, checksum = file.read(length), file.read(4)
        if kind == b"acTL":
            header.has_more_pictures = int.from_bytes(body[:4]) > 1
        if kind not in _NEEDED:
            continue
        if zlib.crc32(body, zlib.crc32(kind)) != int.from_bytes(checksum):
            raise damaged(f"the checksum of its {kind.decode()} chunk is wrong")
        if kind == b"IHDR":
            header.set_size(int.from_bytes(body[4:8]), int.from_bytes(body[:4]), max_pixels)
        kept += [start, body, checksum]
    return b"".join(kept)


def require_every_row(data: bytes) -> None:
    """Inflate the result of `checked_png` to count its rows. Pillow leaves missing ones black, in silence."""
    width, height, depth, colour_type, interlaced = struct.unpack_from(">IIBB2xB", data, 16)
    missing = 0
    for top, down, left, across in _PASSES if interlaced else ((0, 1, 0, 1),):
        if bits := len(range(left, width, across)) * depth * _CHANNELS[colour_type]:
            missing += len(range(top, height, down)) * (1 + -(-bits // 8))
    inflater, position = zlib.decompressobj(), len(_SIGNATURE)
    while missing > 0 and position < len(data):
        length, kind = struct.unpack_from(">I4s", data, position)
        if kind == b"IDAT":
            missing -= len(inflater.decompress(data[position + 8 : position + 8 + length], missing))
        position += length + 12
    if missing > 0:
        raise truncated("it holds fewer rows than its header says")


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
    head = _chunk(b"IHDR", struct.pack(">IIBB3x", width, height, depth, colour_type))
    colours = _chunk(b"PLTE", palette) if palette else b""
    return _SIGNATURE + head + colours + _chunk(b"IDAT", deflated) + _chunk(b"IEND", b"")


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
