"""Small image files in many forms."""

import io
import struct
import zlib

import numpy as np
from PIL import Image

from gpucompat.errors import ImageError
from gpucompat.io.readers import read_file


def picture(height=43, width=61, channels=3, seed=0):
    """Noise on a ramp: every coefficient is in use, and no turn or flip leaves it the same."""
    ramp = np.add.outer(np.arange(height) * 2, np.arange(width))[..., None] % 160
    return (ramp + np.random.default_rng(seed).integers(0, 96, (height, width, channels))).astype(np.uint8)


def encode(pixels, format, **settings):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels.squeeze())
    buffer = io.BytesIO()
    image.save(buffer, format, **settings)
    return buffer.getvalue()


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags


def jpeg_segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png16(samples, extra=b"", size=None):
    """Pillow writes no 16-bit colour."""
    height, width, channels = samples.shape
    head = struct.pack(">IIBB3x", *(size or (width, height)), 16, {1: 0, 2: 4, 3: 2, 4: 6}[channels])
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in samples)
    body = (
        png_chunk(b"IHDR", head) + extra + png_chunk(b"IDAT", zlib.compress(rows)) + png_chunk(b"IEND", b"")
    )
    return b"\x89PNG\r\n\x1a\n" + body


def reading_of(data, folder, max_pixels=10**7):
    """No name helps the reader."""
    path = folder / "file"
    path.write_bytes(data)
    return read_file(path, max_pixels)


def observation_of(data, folder):
    content = reading_of(data, folder).content
    if isinstance(content, ImageError):
        raise content
    return content


def fault_of(data, folder, max_pixels=10**7):
    content = reading_of(data, folder, max_pixels).content
    assert isinstance(content, ImageError)
    return content
