"""Entropy decoding by the libjpeg-turbo that jpeglib ships.

jpeglib's Python layer decodes each file twice, copies it to the temporary folder and keeps its choice of
library in a global. Its C function for coefficients does none of that, so it is called directly.
"""

import ctypes
import functools
import importlib.util
import os
import re
import sys
from pathlib import Path

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import GpucompatError
from gpucompat.io.capture import captured_stderr, memory_file
from gpucompat.io.header import damaged
from gpucompat.io.jpeg_stream import Stream

# The newest build in jpeglib; its default, 6b, cannot read arithmetic coding.
_BUILD = "turbo210"
_WARNING = re.compile(r"Corrupt JPEG data|Premature end|Inconsistent progression|Invalid SOS")
_LEFT_OVER = re.compile(r"Corrupt JPEG data: (\d+) extraneous bytes before marker 0xd9")
# libjpeg reads this far ahead, and does not count those bytes as left over.
_READ_AHEAD = 8


@functools.cache
def _library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("jpeglib")
    for folder in (spec and spec.submodule_search_locations) or ():
        for path in Path(folder, "cjpeglib").glob(f"cjpeglib_{_BUILD}.*"):
            library = ctypes.CDLL(str(path))
            library.read_jpeg_dct.argtypes = [ctypes.c_char_p] + [ctypes.c_void_p] * 6
            return library
    raise GpucompatError(f"jpeglib's {_BUILD} library is missing; reinstall jpeglib.")


def decode_planes(stream: Stream, shapes: list[tuple[int, int]]) -> tuple[Ints, ...]:
    """One (rows, columns, 8, 8) int16 plane per component. `shapes` must be those that the frame implies."""
    planes = tuple(np.empty((*shape, 8, 8), np.int16) for shape in shapes)
    pointers = [plane.ctypes.data for plane in planes] + [None] * (6 - len(planes))
    read = _library().read_jpeg_dct
    with memory_file() as (file, name):
        file.writelines(stream.pieces)
        file.flush()
        with captured_stderr() as lines:
            succeeded = read(os.fsencode(name), *pointers)
    if not succeeded:
        if lines and lines[-1].startswith("Insufficient memory"):
            raise MemoryError
        raise damaged(f'libjpeg reports "{lines[-1] if lines else "an error"}"')
    for line in lines:
        if not _WARNING.search(line):
            print(line, file=sys.stderr)  # Another thread wrote it.
        elif not _is_padding(line, stream):
            raise damaged(f'libjpeg reports "{line}"')
    return planes


def _is_padding(warning: str, stream: Stream) -> bool:
    """Whether the warning is about zeros after the last block, none of which was decoded as picture."""
    left_over = _LEFT_OVER.fullmatch(warning)
    if not left_over:
        return False
    scan = bytes(stream.last_scan).rstrip(b"\xff")
    zeros = len(scan) - len(scan.rstrip(b"\0"))
    return 0 <= zeros - int(left_over[1]) <= _READ_AHEAD
