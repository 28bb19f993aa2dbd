"""Small image files in many forms."""

import io
import re
import struct
import subprocess
import sys
import zipfile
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


def zipped(members, method=zipfile.ZIP_DEFLATED):
    """`members` maps names to contents, or lists such pairs."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items() if isinstance(members, dict) else members:
            archive.writestr(name, content)
    return buffer.getvalue()


def pdf_stream(entries, data):
    return b"<<%s/Length %d>>\nstream\n%s\nendstream" % (entries.encode(), len(data), data)


def pdf_image(data, entries="/Filter/DCTDecode", size=(61, 43), colours="/DeviceRGB", depth=8):
    shape = f"/Width {size[0]}/Height {size[1]}/ColorSpace {colours}/BitsPerComponent {depth}"
    return pdf_stream(f"/Subtype/Image{shape}{entries}", data)


def pdf(*objects, pages=(b"/X10 Do",), catalogue="", page="", resources=""):
    """The objects are numbered from 10, and every page may draw object N as /XN. `pages` holds contents."""
    numbers, first = range(10, 10 + len(objects)), 10 + len(objects)
    names = "".join(f"/X{number} {number} 0 R" for number in numbers)
    resources += f"/XObject<<{names}>>"
    kids = " ".join(f"{first + 2 * index} 0 R" for index in range(len(pages)))
    bodies = [
        f"<</Type/Catalog/Pages 2 0 R{catalogue}>>".encode(),
        f"<</Type/Pages/Kids[{kids}]/Count {len(pages)}/Resources<<{resources}>>>>".encode(),
        *[b"null"] * 7,
        *objects,
    ]
    for content in pages:
        bodies += [
            f"<</Type/Page/Parent 2 0 R/Contents {len(bodies) + 2} 0 R{page}>>".encode(),
            pdf_stream("", content),
        ]
    data, table = b"%PDF-1.5\n", b"xref\n0 %d\n0000000000 65535 f \n" % (len(bodies) + 1)
    for number, body in enumerate(bodies, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    return (
        data
        + table
        + b"trailer<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (len(bodies) + 1, len(data))
    )


def jpeg_tiff(pieces, size, tags, compression=7):
    """A YCbCr TIFF of one page around JPEG strips, or tiles if `tags` gives their size."""
    starts = np.cumsum([8, *map(len, pieces)]).tolist()
    places = (324, 325) if 322 in tags else (273, 279)
    body = b"".join(pieces)
    values = {256: size[0], 257: size[1], 258: [8] * 3, 259: compression, 262: 6, 277: 3} | tags
    values |= dict(zip(places, (starts[:-1], list(map(len, pieces))), strict=True))
    entries = b""
    for tag, value in sorted(values.items()):
        data = np.array(value, "<u4").tobytes()
        entries += struct.pack("<HHI", tag, 4, len(data) // 4) + (
            data if len(data) == 4 else struct.pack("<I", 8 + len(body))
        )
        body += data
    return (
        b"II*\0"
        + struct.pack("<I", 8 + len(body))
        + body
        + struct.pack("<H", len(values))
        + entries
        + bytes(4)
    )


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


def hashes(readings):
    return {name: reading.sha256 for name, reading in readings.items()}


def reasons(readings):
    return {name: getattr(reading.content, "reason", None) for name, reading in readings.items()}


def deflated_zeros(head, mebibytes):
    """Raw deflate data. After a full flush the same piece may be repeated."""
    packer = zlib.compressobj(wbits=-15)
    start, piece = (
        packer.compress(each) + packer.flush(zlib.Z_FULL_FLUSH) for each in (head, bytes(1 << 20))
    )
    return start + piece * mebibytes + packer.flush()


_UNDER_A_CAP = """
import resource, sys
import gpucompat.io.containers.pdf.members, gpucompat.io.containers.zip
from gpucompat.io.readers import read_file
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
for path in sys.argv[1:]:
    content = read_file(path, 10**9).content
    for name in getattr(content, "pictures", ()):
        content = read_file(f"{path}/{name}", 10**9).content
    print(getattr(content, "reason", "read"))
"""


def reasons_under_a_cap(files, folder):
    """How reading each file, or its last picture, ends in a process with 400 MiB to spare."""
    paths = [folder / str(number) for number in range(len(files))]
    for path, data in zip(paths, files, strict=True):
        path.write_bytes(data)
    return subprocess.check_output([sys.executable, "-c", _UNDER_A_CAP, *paths], text=True).split()


def pdf_update(data, objects):
    """Append a revision that gives these objects, by number, new bodies."""
    previous, size = (int(re.findall(each, data)[-1]) for each in (rb"startxref\s+(\d+)", rb"/Size (\d+)"))
    table = b"xref\n"
    for number, body in objects.items():
        table += b"%d 1\n%010d 00000 n \n" % (number, len(data))
        data += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    trailer = b"trailer<</Size %d/Root 1 0 R/Prev %d>>\n" % (max(size, max(objects) + 1), previous)
    return data + table + trailer + b"startxref\n%d\n%%%%EOF\n" % len(data)
