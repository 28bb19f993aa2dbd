"""Entropy decoding by the libjpeg-turbo that jpeglib ships, through libjpeg's own interface.

jpeglib's Python layer decodes each file twice and keeps its choice of library in a global, and its C layer
spends as long copying coefficients as decoding them. Here the planes are views of libjpeg's memory.

After a fatal error libjpeg must not be returned to, and Python cannot `longjmp`. So each call that may fail
is the whole life of a C thread, and the error handler is `pthread_exit`.
"""

import ctypes
import functools
import importlib.util
import weakref
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_uint, c_ulong, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.errors import GpucompatError
from gpucompat.io.header import damaged

# The newest build in jpeglib; its default, 6b, cannot read arithmetic coding.
_BUILD = "turbo210"
_BLOCK_BYTES = 128
_MESSAGE_BYTES = 200
# More than any version of libjpeg needs for the fields that we do not declare.
_SPARE = ctypes.c_char * 2048
_Handler = CFUNCTYPE(None, c_void_p)


class _ErrorManager(ctypes.Structure):
    _fields_ = (
        ("error_exit", _Handler),
        ("emit_message", c_void_p),
        ("output_message", _Handler),
        ("format_message", CFUNCTYPE(None, c_void_p, c_char_p)),
        ("rest", _SPARE),
    )


class _MemoryManager(ctypes.Structure):
    _fields_ = (
        ("earlier_methods", c_void_p * 8),
        ("access_virt_barray", CFUNCTYPE(POINTER(c_void_p), c_void_p, c_void_p, c_uint, c_uint, c_int)),
    )


class _Decompressor(ctypes.Structure):
    _fields_ = (("err", POINTER(_ErrorManager)), ("mem", POINTER(_MemoryManager)), ("rest", _SPARE))


@functools.cache
def library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("jpeglib")
    for folder in (spec and spec.submodule_search_locations) or ():
        for path in Path(folder, "cjpeglib").glob(f"cjpeglib_{_BUILD}.*"):
            # The Windows wheel has the linker's .exp and .lib files beside the library.
            if path.suffix in (".so", ".pyd", ".dll"):
                return ctypes.CDLL(str(path))
    raise GpucompatError(f"jpeglib's {_BUILD} library is missing; reinstall jpeglib.")


@functools.cache
def _c_runtime() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def failure(message: str) -> Exception:
    return (
        MemoryError()
        if message.startswith("Insufficient memory")
        else damaged(f'libjpeg reports "{message}"')
    )


def read_coefficients(data: bytes, shapes: list[tuple[int, int]]) -> tuple[tuple[Ints, ...], list[str]]:
    """One (rows, columns, 8, 8) int16 plane per component, and libjpeg's first warning if it gave one.

    `shapes` must be those that the frame header implies.
    """
    decoder = _Decoder(data)
    decoder.run(library().jpeg_consume_input)
    arrays = ctypes.cast(decoder.run(library().jpeg_read_coefficients), POINTER(c_void_p))
    return tuple(decoder.plane(arrays[index], *shape) for index, shape in enumerate(shapes)), decoder.warnings


class _Decoder:
    """Owns libjpeg's memory, which lives as long as any plane that views it."""

    def __init__(self, data: bytes) -> None:
        errors = _ErrorManager()
        library().jpeg_std_error(ctypes.byref(errors))
        state = _Decompressor(ctypes.pointer(errors))
        warnings: list[str] = []
        self._data, self._state, self.warnings = data, state, warnings
        format_message = errors.format_message
        errors.output_message = _Handler(lambda address: warnings.append(_message(format_message, address)))
        # Creation objects to a version and size other than its own, then carries on with its own.
        errors.error_exit = _Handler(lambda _: None)
        library().jpeg_CreateDecompress(ctypes.byref(state), 0, c_size_t(0))
        weakref.finalize(self, library().jpeg_destroy, ctypes.byref(state)).atexit = False
        library().jpeg_mem_src_tj(ctypes.byref(state), data, c_ulong(len(data)))
        errors.error_exit = ctypes.cast(_c_runtime().pthread_exit, _Handler)

    def run(self, function: Any) -> c_void_p:
        """Call `function(state)` in a C thread. The error handler makes `state` that thread's result."""
        thread, result, address = c_void_p(), c_void_p(), ctypes.addressof(self._state)
        try:
            if _c_runtime().pthread_create(ctypes.byref(thread), None, function, c_void_p(address)):
                thread = c_void_p()
                raise MemoryError
        finally:
            # Even on Ctrl-C: the thread must end before its memory is freed.
            if thread:
                _c_runtime().pthread_join(thread, ctypes.byref(result))
        if result.value == address:
            raise failure(_message(self._state.err[0].format_message, address))
        return result

    def plane(self, array: int, rows: int, columns: int) -> Ints:
        access, state = self._state.mem[0].access_virt_barray, ctypes.addressof(self._state)
        # libjpeg-turbo has no backing store, so the first row's pointer is followed by all the others.
        starts = access(state, array, 0, 1, False)[:rows]
        length = columns * _BLOCK_BYTES
        if starts == list(range(starts[0], starts[0] + rows * length, length)):
            memory: Any = (ctypes.c_char * (rows * length)).from_address(starts[0])
            memory.owner = self
            return np.frombuffer(memory, np.int16).reshape(rows, columns, 8, 8)
        # Rows are padded to whole MCUs, or lie in several allocations.
        plane = np.empty((rows, columns, 8, 8), np.int16)
        for row, start in zip(plane, starts, strict=True):
            ctypes.memmove(row.ctypes.data, start, length)
        return plane


def _message(format_message: Any, state: int) -> str:
    buffer = ctypes.create_string_buffer(_MESSAGE_BYTES)
    format_message(state, buffer)
    return buffer.value.decode(errors="replace")
