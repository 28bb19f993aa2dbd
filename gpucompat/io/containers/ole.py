"""Microsoft's compound files: Office before 2007, Outlook messages, and any Office file with a password."""

from typing import BinaryIO, NoReturn

from gpucompat.errors import UntestableError
from gpucompat.io.containers.member import encrypted
from gpucompat.io.formats import not_an_image

_ENCRYPTED = "EncryptedPackage"
_DOCUMENTS = ("WordDocument", "Workbook", "PowerPoint Document", "__properties_version1.0")


def refuse_ole(file: BinaryIO) -> NoReturn:
    """Says why no picture is taken from this file, judged by the names of its streams."""
    # A directory entry starts at a multiple of 128 bytes, so no name spans two pieces.
    while piece := file.read(1 << 20):
        if _names(piece, _ENCRYPTED):
            raise encrypted("The document")
        if any(_names(piece, name) for name in _DOCUMENTS):
            raise UntestableError(
                "unsupported_format",
                "Pictures are not read from Outlook messages or Office files of before 2007; "
                "save it as .docx, .xlsx or .pptx, or save its attachments.",
            )
    raise not_an_image()


def _names(piece: bytes, stream: str) -> bool:
    return f"{stream}\0".encode("utf-16-le") in piece
