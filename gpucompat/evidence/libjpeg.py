"""Real libjpeg, through jpeglib. Nothing here uses gpucompat's own arithmetic."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import jpeglib
import numpy as np
from PIL import Image

from gpucompat.arrays import Bytes, Ints
from gpucompat.io.capture import ascii_scratch_folder
from gpucompat.jpeg.compression import Compression
from gpucompat.names import Colour, Idct

_VERSIONS: dict[Colour, str] = {"libjpeg": "turbo210", "libjpeg9": "9f"}
_METHODS: dict[Idct, str] = {"islow": "JDCT_ISLOW", "ifast": "JDCT_IFAST", "float": "JDCT_FLOAT"}
_LOCK = threading.Lock()


def lacks_encoder(compression: Compression) -> str | None:
    """What libjpeg would need to run this compression, or None if it can."""
    return None if compression.fdct in _METHODS else f"the {compression.fdct} DCT"


def lacks_decoder(compression: Compression) -> str | None:
    """What libjpeg would need to run this decoding, or None if it can."""
    if compression.idct not in _METHODS:
        return f"the {compression.idct} DCT"
    if compression.upsampling not in ("fancy", "plain"):
        return f"{compression.upsampling} upsampling"
    if (compression.colour, compression.upsampling) == ("libjpeg9", "fancy") and compression.factors != (
        1,
        1,
    ):
        return "libjpeg 9's colours together with libjpeg 6's fancy upsampling"
    return None


def standard_tables(quality: int, channels: int) -> Ints:
    """The (channels, 8, 8) baseline tables that libjpeg derives from a quality."""
    with _library("libjpeg") as path:
        blank = jpeglib.from_spatial(np.zeros((8, 8, 3), np.uint8))
        blank.write_spatial(path, qt=quality, flags=["+FORCE_BASELINE"])
        return jpeglib.read_dct(path).qt[[0, 1, 1][:channels]].astype(np.int32)


def encode(pixels: Bytes, compression: Compression) -> bytes:
    """The JPEG file of (height, width, 1 or 3) pixels."""
    with _library(compression.colour) as path:
        image = jpeglib.from_spatial(_with_channels(pixels, compression.channels))
        image.samp_factor = _sampling(compression)
        image.write_spatial(
            path,
            qt=compression.tables,
            quant_tbl_no=np.arange(compression.channels),
            dct_method=jpeglib.DCTMethod[_METHODS[compression.fdct]],
            # Unless told otherwise, libjpeg 9 subsamples with a scaled DCT instead of averaging.
            flags=["-DO_FANCY_DOWNSAMPLING"],
        )
        return Path(path).read_bytes()


def decode(jpeg: bytes, compression: Compression) -> Bytes:
    """The (height, width, 1 or 3) pixels of a JPEG file."""
    sign = "+" if compression.upsampling == "fancy" else "-"
    with _library(compression.colour) as path:
        Path(path).write_bytes(jpeg)
        method = jpeglib.DCTMethod[_METHODS[compression.idct]]
        return jpeglib.read_spatial(path, dct_method=method, flags=[f"{sign}DO_FANCY_UPSAMPLING"]).spatial


def pack(planes: Sequence[Ints], compression: Compression, height: int, width: int) -> bytes:
    """The JPEG file that holds these (block rows, block columns, 8, 8) planes."""
    with _library("libjpeg") as path:
        image = jpeglib.from_dct(
            *(np.ascontiguousarray(plane) for plane in planes),
            qt=compression.tables.astype(np.uint16),
            quant_tbl_no=list(range(compression.channels)),
        )
        image.height, image.width, image.samp_factor = height, width, _sampling(compression)
        # The default Huffman tables have no codes for the largest coefficients.
        image.write_dct(path, flags=["+OPTIMIZE_CODING"])
        return Path(path).read_bytes()


def unpack(jpeg: bytes) -> tuple[Ints, ...]:
    """The coefficient planes of a JPEG file."""
    with _library("libjpeg") as path:
        Path(path).write_bytes(jpeg)
        image = jpeglib.read_dct(path)
        return (image.Y, image.Cb, image.Cr) if image.has_chrominance else (image.Y,)


def luma(pixels: Bytes) -> Bytes:
    """(height, width, 1). Pillow's grey has the constants and rounding of libjpeg's RGB to Y."""
    if pixels.shape[2] == 1:
        return pixels
    return np.asarray(Image.fromarray(pixels).convert("L"))[..., None]


def _with_channels(pixels: Bytes, channels: int) -> Bytes:
    return luma(pixels) if channels == 1 else np.broadcast_to(pixels, (*pixels.shape[:2], 3))


def _sampling(compression: Compression) -> Ints:
    return np.array([compression.factors, (1, 1), (1, 1)] if compression.channels == 3 else [(1, 1)])


@contextmanager
def _library(colour: Colour) -> Iterator[str]:
    """Hold jpeglib, whose version and buffers are global, and lend a file name: it works on files only."""
    with _LOCK, jpeglib.version(_VERSIONS[colour]), ascii_scratch_folder() as folder:
        # jpeglib makes scratch files of its own too, and hands their names to C as UTF-8.
        usual = tempfile.gettempdir()
        if not usual.isascii():
            tempfile.tempdir = str(Path(folder).parent)
        try:
            yield str(Path(folder, "image.jpg"))
        finally:
            tempfile.tempdir = usual
