"""Scratch files for C libraries, and what those print about a damaged file."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from gpucompat.errors import GpucompatError

_STDERR = 2
# The descriptor belongs to the whole process.
_lock = threading.Lock()


def ascii_scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A scratch folder that C code can open by name.

    On Windows `fopen` reads a name in the system's code page, which agrees with UTF-8 on ASCII only, and
    the usual place for scratch files has the user's name in it.
    """
    usual = tempfile.gettempdir()
    for parent in (usual, _short_name(usual), *map(os.environ.get, ("PROGRAMDATA", "PUBLIC")), "/tmp"):
        if parent and parent.isascii():
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="gpucompat-", dir=parent)
    raise GpucompatError("libjpeg needs a scratch folder with an ASCII name: set TMPDIR to one.")


def _short_name(folder: str) -> str | None:
    if sys.platform == "win32":
        import ctypes

        name = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(folder, name, len(name)):
            return name.value
    return None


@contextmanager
def memory_file() -> Iterator[tuple[IO[bytes], str]]:
    """A scratch file and a name that C code can open it by. On Linux it needs no room on a disk."""
    if hasattr(os, "memfd_create") and os.access("/proc/self/fd", os.R_OK):
        with os.fdopen(os.memfd_create("gpucompat"), "w+b") as file:
            yield file, f"/proc/self/fd/{file.fileno()}"
    else:
        with (
            ascii_scratch_folder() as folder,
            tempfile.NamedTemporaryFile(dir=folder, delete=False) as named,
        ):
            yield named, named.name


@contextmanager
def captured_stderr() -> Iterator[list[str]]:
    """Divert the process's standard error. The list holds its lines once the block has ended."""
    lines: list[str] = []
    with _lock, memory_file() as (file, _):
        original = os.dup(_STDERR)
        try:
            os.dup2(file.fileno(), _STDERR)
            yield lines
        finally:
            os.dup2(original, _STDERR)
            os.close(original)
            file.seek(0)
            lines += file.read().decode(errors="replace").splitlines()
