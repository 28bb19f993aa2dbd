"""TIFF and WebP hold lossless pictures or other things. Tell which from their headers."""

from typing import Any, BinaryIO

from PIL.ImageFile import ImageFile

from gpucompat.errors import UntestableError
from gpucompat.io.header import Header, damaged, truncated

_SUBFILE_TYPE, _WIDTH, _HEIGHT, _COMPRESSION, _PHOTOMETRIC, _DNG_VERSION = 254, 256, 257, 259, 262, 50706
_LOSSY_TIFF = {6: "JPEG", 7: "JPEG", 34892: "JPEG", 50001: "WebP"}
_YCBCR = 6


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


def check_tiff(image: Any, header: Header, max_pixels: int) -> None:
    tags = image.tag_v2
    header.set_size(tags[_HEIGHT], tags[_WIDTH], max_pixels)
    if _DNG_VERSION in tags or tags.get(_SUBFILE_TYPE, 0) & 1:
        raise UntestableError(
            "unsupported_format", "The first picture in this TIFF is only a preview, as in a camera raw file."
        )
    if codec := _LOSSY_TIFF.get(tags.get(_COMPRESSION)):
        raise UntestableError(
            "lossy_format", f"This TIFF is compressed with {codec}, which hides its pixels' past."
        )
    if tags.get(_PHOTOMETRIC) == _YCBCR:
        raise UntestableError("colour_space", "The image is stored as YCbCr; the test needs grey or RGB.")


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
