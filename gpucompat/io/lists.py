"""Lists of paths, as `--files-from` takes them."""

import os
import re
import sys
from pathlib import Path

from gpucompat.errors import UsageError
from gpucompat.io.text import decode_text


def read_path_list(path: str | Path) -> list[str]:
    """Paths on lines, or between NULs as `find -print0` writes them. "-" is standard input."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read the list {path}: {error.strerror}.") from error
    text = decode_text(data, str(path))
    if "\0" not in text:
        return [_as_meant(line) for line in re.split(r"\r\n?|\n", text) if line.strip()]
    names = [name for name in text.split("\0") if name]
    # In UTF-16 without a mark, nearly every character stands between NULs.
    if "\0\0\0" in text or sum(len(name) == 1 for name in names) > max(4, len(names) // 2):
        raise UsageError(f"{path} is no list of paths (UTF-16 needs a byte-order mark).")
    return names


def _as_meant(line: str) -> str:
    """A name may hold spaces and quotes at its ends, so they are dropped only if no file has that name."""
    if os.path.lexists(line):
        return line
    line = line.strip()
    return line[1:-1] if len(line) > 2 and line[0] == line[-1] == '"' else line
