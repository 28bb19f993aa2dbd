"""Tell image formats by their first bytes."""

import os
import re
import stat
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from gpucompat.errors import UnreadableError
from gpucompat.io.header import inaccessible

# The first match wins, so raw formats stand before the TIFF that they resemble.
_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "camera raw": rb"II\*\x00.{4}CR\x02|IIR[OS]\x08\x00|MMOR\x00|IIU\x00|FUJIFILMCCD-RAW|.{4}ftypcrx ",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    "PNM": rb"P[1-6](?:\s|#[^\r\n]*[\r\n])+\d+(?:\s|#[^\r\n]*[\r\n])+\d+\s",
    "WebP": rb"RIFF.{4}WEBP",
    "GIF": rb"GIF8[79]a",
    "AVIF": rb".{4}ftyp(?:avi[fs]|m[is]f1.{4}(?:.{4}){0,4}avif)",
    "HEIC": rb".{4}ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
    "JPEG XL": rb"\xff\x0a|\x00\x00\x00\x0cJXL ",
    "JPEG 2000": rb"\xff\x4f\xff\x51|\x00\x00\x00\x0cjP  ",
    "Photoshop": rb"8BPS\x00[\x01\x02]",
    "OpenEXR": rb"v/1\x01",
}
_HEAD_BYTES = 4096
_IMAGE_SUFFIX = re.compile(
    r"\.(jpe?g|jpe|jfif|mpo|png|tiff?|bmp|p[bgpn]m|webp|gif|hei[cf]|avif)", re.IGNORECASE
)


def open_regular(path: str | Path) -> BufferedReader:
    """Open a file for reading. Pipes and devices are refused, because reading them may never end."""
    try:
        mode = Path(path).stat().st_mode
        if stat.S_ISDIR(mode):
            raise UnreadableError("unreadable", "This is a folder, not a file.")
        if not stat.S_ISREG(mode):
            raise UnreadableError("not_an_image", "This is not a regular file.")
        return Path(path).open("rb")
    except OSError as error:
        raise inaccessible(error) from error


def identify(file: BinaryIO) -> str:
    """The name of the file's format. Leaves the file at its start."""
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    cause = "does not start like any known image format" if head else "is empty"
    raise UnreadableError("not_an_image", f"The file {cause}.")


def is_named_like_an_image(path: str) -> bool:
    # macOS keeps the metadata of "a.jpg" in "._a.jpg" on foreign file systems.
    name = path.rpartition(os.sep)[2]
    return not name.startswith("._") and _IMAGE_SUFFIX.fullmatch(Path(name).suffix) is not None
