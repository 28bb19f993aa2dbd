"""Tell the formats of images, and of files that hold them, by their first bytes."""

import os
import re
import stat
from io import BufferedReader
from itertools import chain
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
    "QOI": rb"qoif.{8}[\x03\x04][\x00\x01]",
    "PCX": rb"\x0a[\x00\x02-\x05]\x01[\x01\x02\x04\x08].{61}[\x01-\x04]",
    "SGI": rb"\x01\xda[\x00\x01]\x01\x00[\x01-\x03]",
    "ZIP": rb"PK(?:\x03\x04|\x05\x06|\x07\x08|00PK)",
    "OLE": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
}
# Weaker signs, for files that no signature fits.
_HINTS = {
    # Readers look for it in the first 1,024 bytes.
    "PDF": rb"%PDF-|.{1,1019}?%PDF-\d\.\d.{1,200}?\d\s+obj",
    # After a stray line, or a MacBinary header.
    "JPEG": rb".{1,128}?\xff\xd8\xff(?:\xe0..JFIF\x00|\xe1..Exif\x00|\xdb\x00[\x43\x84])",
    # It has no signature: a palette and a type that agree, a size that is not zero, and a depth.
    "TGA": rb".(?:\x00[\x02\x03\x0a\x0b]\x00{4}.|\x01[\x01\x09].{4}[\x0f\x10\x18\x20]).{4}"
    rb"(?!\x00\x00)..(?!\x00\x00)..[\x01\x08\x10\x18\x20][\x00-\x3f]",
}
HEAD_BYTES = 4096
_IMAGE_SUFFIX = re.compile(
    r"\.(jpe?g|jpe|jfif|mpo|png|tiff?|bmp|p[bgpn]m|webp|gif|hei[cf]|avif|tga|pcx|qoi"
    r"|pdf|zip|docx|xlsx|pptx|od[tspg])",
    re.IGNORECASE,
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
    head = file.read(HEAD_BYTES)
    file.seek(0)
    if name := format_of(head):
        return name
    cause = "does not start like any known image format" if head else "is empty"
    raise UnreadableError("not_an_image", f"The file {cause}.")


def format_of(head: bytes) -> str | None:
    signs = chain(_SIGNATURES.items(), _HINTS.items())
    return next((name for name, sign in signs if re.match(sign, head, re.DOTALL)), None)


def is_named_like_an_image(path: str) -> bool:
    """Or like a file that holds images."""
    # macOS keeps the metadata of "a.jpg" in "._a.jpg", and Word marks "a.docx" as open with "~$a.docx".
    name = path.rpartition(os.sep)[2].rpartition("/")[2]
    return not name.startswith(("._", "~$")) and _IMAGE_SUFFIX.fullmatch(Path(name).suffix) is not None
