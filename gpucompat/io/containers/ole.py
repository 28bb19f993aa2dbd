"""Microsoft's compound files: Office before 2007, Outlook messages, and any Office file with a password."""

from typing import BinaryIO

from gpucompat.errors import ImageError, UnreadableError, UntestableError
from gpucompat.io.containers.member import encrypted

_ENCRYPTED = "EncryptedPackage"
_DOCUMENTS = ("WordDocument", "Workbook", "PowerPoint Document", "__properties_version1.0")


def refuse_ole(file: BinaryIO) -> ImageError:
    """Why no picture is taken from this file, judged by the names of its streams."""
    # A directory entry starts at a multiple of 128 bytes, so no name spans two pieces.
    while piece := file.read(1 << 20):
        if _names(piece, _ENCRYPTED):
            return encrypted("The document")
        if any(_names(piece, name) for name in _DOCUMENTS):
            return UntestableError(
                "unsupported_format",
                "Pictures are not read from Outlook messages or Office files of before 2007; "
                "save it as .docx, .xlsx or .pptx, or save its attachments.",
            )
    return UnreadableError("not_an_image", "The file does not start like any known image format.")


def _names(piece: bytes, stream: str) -> bool:
    return f"{stream}\0".encode("utf-16-le") in piece
