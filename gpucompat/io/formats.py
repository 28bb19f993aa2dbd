"""The table of formats: how each is recognised, how its files are named, and which function reads it.

To add a format, write its module under `images/` or `containers/`, and give it a line in `FORMATS`.
"""

import importlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from gpucompat.errors import UnreadableError, UntestableError
from gpucompat.io.header import Header

if TYPE_CHECKING:
    from gpucompat.io.containers.member import Member
    from gpucompat.observation import Observation

HEAD_BYTES = 4096


class Format(NamedTuple):
    """Readers are named as "module:function", so that a library is imported by the first file to need it."""

    name: str
    # A regular expression for the file's first bytes.
    signature: bytes = b""
    # A file with such a suffix gets a record even if it holds something else.
    suffixes: str = ""
    # Under `images/`: takes the file, a Header to fill in and a limit on pixels, and gives an Observation.
    picture: str = ""
    # Under `containers/`: takes the file, and lists its Members, or gives None for a single picture.
    members: str = ""
    # A weaker signature, tried only if no format's proper one fits.
    hint: bytes = b""

    def read_picture(self, file: BinaryIO, header: Header, max_pixels: int) -> "Observation":
        header.format = self.name
        if not self.picture:
            raise UntestableError(
                "unsupported_format", f"The file's format is {self.name}, which gpucompat does not decode."
            )
        file.seek(0)
        return _function(f"images.{self.picture}")(file, header, max_pixels)

    def list_members(self, file: BinaryIO) -> "list[Member] | None":
        file.seek(0)
        return _function(f"containers.{self.members}")(file) if self.members else None


_CAMERA_RAW = rb"II\*\x00.{4}CR\x02|IIR[OS]\x08\x00|MMOR\x00|IIU\x00|FUJIFILMCCD-RAW|.{4}ftypcrx "
_PNM = rb"P[1-6](?:\s|#[^\r\n]*[\r\n])+\d+(?:\s|#[^\r\n]*[\r\n])+\d+\s"
_ZIP = rb"PK(?:\x03\x04|\x05\x06|\x07\x08|00PK)"
_ZIP_SUFFIXES = "zip docx xlsx pptx odt ods odp odg"
# After a stray line, or a MacBinary header, but not as the first part of a message.
_LATE_JPEG = rb"(?:(?!boundary=).){1,128}?\xff\xd8\xff(?:\xe0..JFIF\x00|\xe1..Exif\x00|\xdb\x00[\x43\x84])"
# Readers look for it in the first 1,024 bytes.
_LATE_PDF = rb".{1,1019}?%PDF-\d\.\d.{1,200}?\d\s+obj"
# The oldest kind has no mark, only its octal fields.
_TAR = rb".{257}ustar[\x00 ]|[^\x00].{99}[0-7 \x00]{48}[0-7 ]{5}[0-7][\x00 ]"
# A palette and a type that agree, a size that is not zero, and a depth.
_TGA = (
    rb".(?:\x00[\x02\x03\x0a\x0b]\x00{4}.|\x01[\x01\x09].{4}[\x0f\x10\x18\x20]).{4}"
    rb"(?!\x00\x00)..(?!\x00\x00)..[\x01\x08\x10\x18\x20][\x00-\x3f]"
)
_FIELD_NAME, _FIELD_BODY = rb"[!-9;-~]++:", rb"[^\n]*+\n(?:[ \t][^\n]*+\n)*+"
_MAIL_FIELD = rb"(?i:from|to|subject|received|return-path|delivered-to|message-id|mime-version|content-type):"
# Header fields, one of them a field of mail. Long signatures can push all of those out of the first bytes.
MAIL_HEADER = rb"(?:%b%b)*?(?:%b|(?:X|ARC|DKIM|Authentication)-[\w-]++:)" % (
    _FIELD_NAME,
    _FIELD_BODY,
    _MAIL_FIELD,
)
# What may come before it: a byte order mark, the length that Apple Mail writes, and blank lines.
MAIL_PREAMBLE = rb"(?:\xef\xbb\xbf)?(?:\d++ *+\n)?\s*+"
_MBOX = MAIL_PREAMBLE + rb"From [^\n]*+\n(?:>From [^\n]*+\n)?" + MAIL_HEADER
_PILLOW, _LIBARCHIVE = "pixels:read_pixels", "libarchive:archive_members"

# The first match wins, so raw formats stand before the TIFF that they resemble.
FORMATS = (
    Format("JPEG", rb"\xff\xd8\xff", "jpg jpeg jpe jfif mpo", "jpeg:read_jpeg", hint=_LATE_JPEG),
    Format("PNG", rb"\x89PNG", "png", "png:read_png"),
    Format("camera raw", _CAMERA_RAW),
    Format("TIFF", rb"II[*+]\x00|MM\x00[*+]", "tif tiff", "tiff:read_tiff", "tiff_pages:tiff_members"),
    Format("BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00", "bmp", _PILLOW),
    Format("PNM", _PNM, "pbm pgm ppm pnm", _PILLOW),
    Format("WebP", rb"RIFF.{4}WEBP", "webp", "webp:read_webp"),
    Format("GIF", rb"GIF8[79]a", "gif", _PILLOW),
    Format("QOI", rb"qoif.{8}[\x03\x04][\x00\x01]", "qoi", _PILLOW),
    Format("PCX", rb"\x0a[\x00\x02-\x05]\x01[\x01\x02\x04\x08].{61}[\x01-\x04]", "pcx", _PILLOW),
    Format("SGI", rb"\x01\xda[\x00\x01]\x01\x00[\x01-\x03]", "", _PILLOW),
    Format("AVIF", rb".{4}ftyp(?:avi[fs]|m[is]f1.{4}(?:.{4}){0,4}avif)", "avif"),
    Format("HEIC", rb".{4}ftyp(?:hei[cxms]|hev[cx]|m[is]f1)", "heic heif"),
    Format("JPEG XL", rb"\xff\x0a|\x00\x00\x00\x0cJXL "),
    Format("JPEG 2000", rb"\xff\x4f\xff\x51|\x00\x00\x00\x0cjP  "),
    Format("Photoshop", rb"8BPS\x00[\x01\x02]"),
    Format("OpenEXR", rb"v/1\x01"),
    Format("ZIP", _ZIP, _ZIP_SUFFIXES, members="zip:zip_members"),
    Format("tar", suffixes="tar", members="tar:tar_members", hint=_TAR),
    Format("gzip", rb"\x1f\x8b\x08", "tgz", members="compressed:gzip_members"),
    Format("bzip2", rb"BZh[1-9]1AY&SY", "tbz tbz2", members="compressed:bzip2_members"),
    Format("xz", rb"\xfd7zXZ\x00", "txz", members="compressed:xz_members"),
    Format("Zstandard", rb"\x28\xb5\x2f\xfd", "tzst", members=_LIBARCHIVE),
    Format("7z", rb"7z\xbc\xaf\x27\x1c", "7z", members=_LIBARCHIVE),
    Format("RAR", rb"Rar!\x1a\x07", "rar", members=_LIBARCHIVE),
    Format("CAB", rb"MSCF\x00{4}", members=_LIBARCHIVE),
    Format("mbox", suffixes="mbox", members="mbox:mbox_members", hint=_MBOX),
    Format("mail", b"", "eml mht mhtml", members="mail:mail_members", hint=MAIL_PREAMBLE + MAIL_HEADER),
    Format("PDF", rb"%PDF-", "pdf", members="pdf.members:pdf_members", hint=_LATE_PDF),
    Format("RTF", rb"\{\\rtf", "rtf", members="rtf:rtf_members"),
    Format("OLE", rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", members="ole:refuse_ole"),
    Format("TNEF", rb"\x78\x9f\x3e\x22", members="outlook:refuse_tnef"),
    Format("PST", rb"!BDN.{4}S[MO]", "pst", members="outlook:refuse_pst"),
    Format("TGA", suffixes="tga", picture=_PILLOW, hint=_TGA),
)
_SUFFIXES = {f".{suffix}" for each in FORMATS for suffix in each.suffixes.split()}
_PATTERNS = [(each.signature, each) for each in FORMATS if each.signature]
_PATTERNS += [(each.hint, each) for each in FORMATS if each.hint]


def identify(file: BinaryIO) -> Format:
    """Leaves the file at its start."""
    head = file.read(HEAD_BYTES)
    file.seek(0)
    if found := format_of(head):
        return found
    raise not_an_image(is_empty=not head)


def not_an_image(is_empty: bool = False) -> UnreadableError:
    cause = "is empty" if is_empty else "does not start like any known image format"
    return UnreadableError("not_an_image", f"The file {cause}.")


def format_of(head: bytes) -> Format | None:
    """By a file's first HEAD_BYTES."""
    return next((each for pattern, each in _PATTERNS if re.match(pattern, head, re.DOTALL)), None)


def is_named_like_an_image(path: str) -> bool:
    """Or like a file that holds images."""
    # macOS keeps the metadata of "a.jpg" in "._a.jpg", and Word marks "a.docx" as open with "~$a.docx".
    name = path.rpartition(os.sep)[2].rpartition("/")[2]
    return not name.startswith(("._", "~$")) and Path(name).suffix.lower() in _SUFFIXES


@cache
def _function(name: str) -> Callable[..., Any]:
    module, function = name.split(":")
    return getattr(importlib.import_module(f"gpucompat.io.{module}"), function)
