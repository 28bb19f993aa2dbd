"""The names in a ZIP archive. Unless a flag says UTF-8, they are in whatever encoding their writer used."""

import re
import struct
import zlib
from contextlib import suppress
from zipfile import ZipInfo

_UTF8_FLAG, _UNICODE_PATH = 0x800, 0x7075
# Kana, or two kanji in a row. Western names that decode as Shift-JIS by chance give single odd characters.
_JAPANESE = re.compile("[\u3041-\u30ff]|[\u4e00-\u9fff]{2}")
_HALF_WIDTH_KANA = re.compile("[\uff61-\uff9f]")
_HIGH_BYTE_AND_BACKSLASH = re.compile(rb"(?<=[\x81-\xfe])\\")


def name_of(entry: ZipInfo) -> str:
    if entry.flag_bits & _UTF8_FLAG:
        return entry.filename
    # `zipfile` has read the bytes as code page 437, which loses none.
    stored = entry.orig_filename.encode("cp437")
    with suppress(UnicodeDecodeError):
        return (_unicode_path(entry.extra, stored) or stored).decode()
    with suppress(UnicodeDecodeError):
        name = stored.decode("cp932")
        is_japanese = _JAPANESE.search(name) or name.count("\\") < stored.count(b"\\")
        if is_japanese and not _HALF_WIDTH_KANA.search(name):
            return name
    # In other East Asian encodings too, a backslash's byte can be the second half of a character.
    return _HIGH_BYTE_AND_BACKSLASH.sub(b"_", stored).decode("cp437")


def _unicode_path(extra: bytes, stored: bytes) -> bytes | None:
    """Info-ZIP's extra field, if its checksum shows that the name was not changed since."""
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        if kind == _UNICODE_PATH and extra[5:9] == zlib.crc32(stored).to_bytes(4, "little"):
            return extra[9 : 4 + length]
        extra = extra[4 + length :]
    return None
