"""`read_coefficients` through jpeglib's C layer, for Windows, which has no POSIX threads.

It is half as fast, and jpeglib 1.0.2 may crash on a malformed Huffman table, at the cost of that one file.
"""

import os
import re
import sys
from ctypes import c_void_p

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.io.capture import captured_stderr, memory_file
from gpucompat.io.images.libjpeg import failure, library

_WARNING = re.compile(r"Corrupt JPEG data|Premature end|Inconsistent progression|Invalid SOS")


def read_coefficients(data: bytes, shapes: list[tuple[int, int]]) -> tuple[tuple[Ints, ...], list[str]]:
    planes = tuple(np.empty((*shape, 8, 8), np.int16) for shape in shapes)
    # Four planes, the tables and their slots; null skips each.
    outputs = [c_void_p(plane.ctypes.data) for plane in planes] + [c_void_p()] * (6 - len(planes))
    with memory_file() as (file, name):
        file.write(data)
        file.flush()
        with captured_stderr() as lines:
            succeeded = library().read_jpeg_dct(os.fsencode(name), *outputs)
    if not succeeded:
        raise failure(lines[-1] if lines else "an error")
    # Any other line came from another thread.
    sys.stderr.writelines(f"{line}\n" for line in lines if not _WARNING.search(line))
    return planes, [line for line in lines if _WARNING.search(line)]
