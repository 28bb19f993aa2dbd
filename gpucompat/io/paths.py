"""From a path to the file that it names or leads through."""

import os
import stat
from io import BufferedReader
from pathlib import Path

from gpucompat.errors import UnreadableError
from gpucompat.io.header import inaccessible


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


def split_member(path: str) -> tuple[str, str | None]:
    """The file that a path leads to or through, and the member that the rest of it names."""
    file = path
    while not os.path.lexists(file) and (parent := os.path.split(file)[0]) != file:
        file = parent
    if file == path or not os.path.isfile(file):  # noqa: PTH113 (Path raises for some names)
        return path, None
    return file, path[len(file) + 1 :].replace(os.sep, "/")


def source_of(path: str) -> str:
    """A link to a file keeps its own name."""
    head, name = os.path.split(path)
    return os.path.realpath(head).rstrip(os.sep) + os.sep + name
