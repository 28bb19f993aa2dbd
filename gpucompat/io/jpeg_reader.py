"""From a JPEG file to its coefficients."""

import re
import sys
import warnings
from typing import BinaryIO

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import UntestableError
from gpucompat.io.header import Header, damaged
from gpucompat.io.jpeg_stream import Component, Stream, parse
from gpucompat.io.libjpeg import failure
from gpucompat.jpeg.compression import Compression
from gpucompat.names import SAMPLING_FACTORS, Subsampling
from gpucompat.observation import JpegObservation

if sys.platform == "win32":
    from gpucompat.io.libjpeg_portable import read_coefficients
else:
    from gpucompat.io.libjpeg import read_coefficients

ORIENTATION_TAG = 274
_LEFT_OVER = re.compile(r"Corrupt JPEG data: (\d+) extraneous bytes before marker 0xd9")
# libjpeg reads this many bytes ahead, and does not count them as left over.
_READ_AHEAD = 8


def read_jpeg(file: BinaryIO, header: Header, max_pixels: int) -> JpegObservation:
    stream = parse(file.read(), header, max_pixels)
    header.set_orientation(exif_orientation(stream.exif))
    _require_luma_and_chroma(stream)
    header.require_a_block()
    components = list(stream.components.values())
    subsampling = _subsampling(components)
    vertical, horizontal = SAMPLING_FACTORS[subsampling]
    units = [(8, 8)] + [(8 * vertical, 8 * horizontal)] * (len(components) - 1)
    planes = _decode(stream, [(-(-header.height // high), -(-header.width // wide)) for high, wide in units])
    tables = np.array([component.table for component in components], np.int32).reshape(-1, 8, 8)
    return JpegObservation(
        planes, Compression(tables, subsampling), header.height, header.width, "JPEG", header.orientation
    )


def _decode(stream: Stream, shapes: list[tuple[int, int]]) -> tuple[Ints, ...]:
    planes, complaints = read_coefficients(b"".join(stream.pieces), shapes)
    for complaint in complaints:
        if not _is_padding(complaint, stream):
            raise failure(complaint)
    return planes


def _is_padding(complaint: str, stream: Stream) -> bool:
    """Whether the warning is about zeros after the last block, none of which was decoded as picture."""
    left_over = _LEFT_OVER.fullmatch(complaint)
    if not left_over:
        return False
    scan = bytes(stream.last_scan).rstrip(b"\xff")
    zeros = len(scan) - len(scan.rstrip(b"\0"))
    return 0 <= zeros - int(left_over[1]) <= _READ_AHEAD


def exif_orientation(exif: bytes | None) -> object:
    if not exif:
        return None
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):
            tags = Image.Exif()
            tags.load(exif)
            return tags.get(ORIENTATION_TAG)
    except Exception:  # Broken metadata says nothing against the picture.
        return None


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
