"""Read the small text files that people write by hand or with Windows tools."""

import codecs
import os

from gpucompat.errors import UsageError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_text(data: bytes, name: str) -> str:
    """Follow a byte-order mark; without one take UTF-8, and keep other bytes as file names keep them."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    try:
        # Old Windows tools end a file with Ctrl-Z, and joined files keep their marks.
        return data.decode(encoding, "surrogateescape").removesuffix("\x1a").replace("\n\ufeff", "\n")
    except UnicodeDecodeError as error:
        raise UsageError(f"{name} is marked as {encoding.upper()}, but is not.") from error


def as_file_name(text: str) -> str:
    """A name that the locale cannot spell stands for its UTF-8 bytes."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode("utf-8", "surrogateescape"))
    return text


def display_path(path: str) -> str:
    """A path as valid Unicode: bytes that are not UTF-8 are spelt like \\xe9."""
    return os.fsencode(as_file_name(path)).decode("utf-8", "backslashreplace")
