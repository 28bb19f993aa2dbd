"""Read a PNG. Its chunks are checked here, and Pillow decodes the rows."""

import io
import struct
import zlib
from contextlib import suppress
from functools import partial
from typing import BinaryIO

import numpy as np
from PIL import Image

from gpucompat.io.header import Header, damaged, truncated
from gpucompat.io.images.pixels import load_samples, observe, strict_pillow
from gpucompat.io.images.png_writer import SIGNATURE, chunk
from gpucompat.io.metadata import MAX_XMP_BYTES
from gpucompat.observation import PixelObservation

_NEEDED = {b"IHDR", b"PLTE", b"tRNS", b"IDAT"}
_FIELDS_BY_KEYWORD = {b"Software": "software", b"Creation Time": "created", b"Source": "camera"}
_CHANNELS_BY_COLOUR_TYPE = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
# Adam7's passes, as first row, row step, first column and column step.
_PASSES = ((0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2), (0, 2, 1, 2), (1, 2, 0, 1))


def read_png(file: BinaryIO, header: Header, max_pixels: int) -> PixelObservation:
    png, has_end = _checked(file, header, max_pixels)
    with strict_pillow("PNG"):
        if not has_end:
            _require_every_row(png)
            header.notes.append("The PNG has no end chunk, but every row of its picture is there.")
        open_image = partial(Image.open, io.BytesIO(png), formats=["PNG"])
        samples = load_samples(image := open_image(), open_image, header, max_pixels)
        if has_end and _ends_in_a_blank_row(image):
            _require_every_row(png)
    return observe(samples, header)


def _checked(file: BinaryIO, header: Header, max_pixels: int) -> tuple[bytes, bool]:
    """The file without the chunks that do not shape its pixels, and whether it had its end chunk.

    Pillow does not check the picture data's checksums, and refuses sound files for their large metadata.
    """
    size = file.seek(0, 2)
    file.seek(0)
    kept = [file.read(8)]
    if kept[0] != SIGNATURE:
        raise damaged("its PNG signature is altered or cut short")
    has_rows = False
    while True:
        start = file.read(8)
        length, kind = int.from_bytes(start[:4]), start[4:]
        if kind == b"IEND" or file.tell() + length + 4 > size:
            break
        body, checksum = file.read(length), file.read(4)
        if kind not in _NEEDED:
            _read_ancillary(kind, body, header)
            continue
        if zlib.crc32(body, zlib.crc32(kind)) != int.from_bytes(checksum):
            raise damaged(f"the checksum of its {kind.decode()} chunk is wrong")
        if kind == b"IHDR":
            header.set_size(int.from_bytes(body[4:8]), int.from_bytes(body[:4]), max_pixels)
        has_rows |= kind == b"IDAT"
        kept += [start, body, checksum]
    if kind != b"IEND" and (kind == b"IDAT" or not has_rows):
        raise truncated("it ends before its last pixel")
    return b"".join([*kept, chunk(b"IEND", b"")]), kind == b"IEND"


def _read_ancillary(kind: bytes, body: bytes, header: Header) -> None:
    if kind == b"acTL":
        header.has_more_pictures = int.from_bytes(body[:4]) > 1
    elif kind == b"eXIf":
        header.set_orientation(header.metadata.add_exif(body))
    elif kind == b"caBX":
        header.metadata.add_content_credentials()
    elif kind == b"tIME" and len(body) == 7:
        header.metadata.add(
            "modified", "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}Z".format(*struct.unpack(">H5B", body))
        )
    elif kind in (b"tEXt", b"zTXt", b"iTXt"):
        with suppress(zlib.error, ValueError, IndexError):
            _read_text(kind, body, header)


def _read_text(kind: bytes, body: bytes, header: Header) -> None:
    keyword, _, rest = body.partition(b"\0")

    def text() -> bytes:
        if kind == b"tEXt":
            return rest
        # An iTXt chunk has a flag for compression and a method, then a language and a translated keyword.
        is_packed, data = (True, rest[1:]) if kind == b"zTXt" else (rest[0], rest[2:].split(b"\0", 2)[2])
        return zlib.decompressobj().decompress(data, MAX_XMP_BYTES) if is_packed else data

    if keyword in _FIELDS_BY_KEYWORD:
        header.metadata.add(_FIELDS_BY_KEYWORD[keyword], text())
    elif keyword == b"XML:com.adobe.xmp":
        header.metadata.add_xmp(text())
    elif keyword in (b"Raw profile type exif", b"Raw profile type APP1"):
        # ImageMagick's form: a name, a length and hexadecimal lines.
        header.metadata.add_exif(bytes.fromhex(text().split(None, 2)[2].decode()))


def _ends_in_a_blank_row(image: Image.Image) -> bool:
    # The last row that an interlaced file stores may be the one before the last.
    return not all(
        np.asarray(image.crop((0, row, image.width, row + 1))).any() for row in range(image.height)[-2:]
    )


def _require_every_row(data: bytes) -> None:
    """Inflate the result of `_checked` to count its rows. Pillow leaves missing ones black, in silence."""
    width, height, depth, colour_type, interlaced = struct.unpack_from(">IIBB2xB", data, 16)
    missing = 0
    for top, down, left, across in _PASSES if interlaced else ((0, 1, 0, 1),):
        if bits := len(range(left, width, across)) * depth * _CHANNELS_BY_COLOUR_TYPE[colour_type]:
            missing += len(range(top, height, down)) * (1 + -(-bits // 8))
    inflater, position = zlib.decompressobj(), len(SIGNATURE)
    while missing > 0 and position < len(data):
        length, kind = struct.unpack_from(">I4s", data, position)
        if kind == b"IDAT":
            missing -= len(inflater.decompress(data[position + 8 : position + 8 + length], missing))
        position += length + 12
    if missing > 0:
        raise truncated("it holds fewer rows than its header says")
