"""Quantisation tables from a reference JPEG or from the text format of `cjpeg -qtables`."""

import re
import sys
from pathlib import Path

from gpucompat.errors import ImageError, UsageError
from gpucompat.io.header import Header
from gpucompat.io.images.jpeg_stream import parse
from gpucompat.io.text import decode_text
from gpucompat.options import Tables

_LARGEST_GIVEN_STEP = 32767
# Three zeros after the point may be a thousand.
_WHOLE_NUMBER = re.compile(r"\+?0*(?P<digits>[1-9][0-9]{0,4})(?:[.,](?!000$)0*)?")


def read_qtables(path: str | Path) -> Tables:
    """One to three tables (Y, Cb, Cr) in natural order. Raises UsageError."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read tables from {path}: {error.strerror}.") from error
    if data.startswith(b"\xff\xd8"):
        return _from_jpeg(data, str(path))
    return _from_text(decode_text(data, str(path)), str(path))


def _from_jpeg(data: bytes, name: str) -> Tables:
    try:
        stream = parse(data, Header(), sys.maxsize)
    except ImageError as error:
        raise UsageError(f"Cannot take tables from {name}. {error}") from error
    if len(stream.components) not in (1, 3) or stream.is_rgb:
        raise UsageError(f"Cannot take tables from {name}: it is neither a grey nor a YCbCr JPEG.")
    return tuple(tuple(component.table or ()) for component in stream.components.values())


def _from_text(text: str, name: str) -> Tables:
    if "\0" in text:
        raise UsageError(f"{name} is neither a JPEG nor text (UTF-16 needs a byte-order mark).")
    steps = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if number == 1 and re.fullmatch(r'"?sep=."?', line):
            continue
        for word in _words(re.sub(r'"?#.*', "", line)):
            whole = _WHOLE_NUMBER.fullmatch(word)
            if not whole or int(whole["digits"]) > _LARGEST_GIVEN_STEP:
                allowed = f"whole number from 1 to {_LARGEST_GIVEN_STEP}"
                raise UsageError(f"{name}, line {number}: {word[:20]!r} is no {allowed}.")
            steps.append(int(whole["digits"]))
    if len(steps) not in (64, 128, 192):
        raise UsageError(f"{name} holds {len(steps)} numbers; one to three tables of 64 are needed.")
    return tuple(tuple(steps[start : start + 64]) for start in range(0, len(steps), 64))


def _words(line: str) -> list[str]:
    """Spreadsheets quote cells, and some write 6,0 for 6. No step is 0, so that comma separates nothing."""
    cells = re.findall(r'"[^"]*"|[^\s,;"]+(?:,0+(?![^\s,;]))?|"', line)
    return [
        word for cell in cells for word in (cell[1:-1].split() if cell[1:] and cell[0] == '"' else [cell])
    ]
