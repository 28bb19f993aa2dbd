"""Lists of paths, as `--files-from` takes them."""

import os
import re
import sys
from pathlib import Path

from gpucompat.errors import UsageError
from gpucompat.io.text import as_file_name, decode_text


def read_path_list(path: str | Path) -> list[str]:
    """Paths on lines, or between NULs as `find -print0` writes them. "-" is standard input."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read the list {path}: {error.strerror}.") from error
    text = as_file_name(decode_text(data, str(path)))
    if "\0" not in text:
        lines = enumerate(re.split(r"\r\n?|\n", text), 1)
        return [_as_meant(line, f"{path}, line {number}") for number, line in lines if line.strip()]
    names = [name for name in text.split("\0") if name]
    # In UTF-16 without a mark, nearly every character stands between NULs.
    if "\0\0\0" in text or sum(len(name) == 1 for name in names) > max(4, len(names) // 2):
        raise UsageError(f"{path} is no list of paths (UTF-16 needs a byte-order mark).")
    return names


def _as_meant(line: str, place: str) -> str:
    """A name may hold spaces and quotes at its ends, so they are dropped only if no file has that name."""
    if os.path.lexists(line):
        return line
    line = line.strip()
    if len(line) > 2 and line[0] == line[-1] == '"':
        line = line[1:-1]
    as_western = os.fsencode(line).decode("cp1252", "replace")
    if not os.path.lexists(line) and os.path.lexists(as_file_name(as_western)):
        raise UsageError(f"{place}: {as_western!r} is written in a legacy code page; save the list as UTF-8.")
    return line
