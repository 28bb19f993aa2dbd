"""Collect what C libraries print about a damaged file."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

_STDERR = 2
# The descriptor belongs to the whole process.
_lock = threading.Lock()


@contextmanager
def memory_file() -> Iterator[tuple[IO[bytes], str]]:
    """A scratch file and a name that C code can open it by. On Linux it needs no room on a disk."""
    if hasattr(os, "memfd_create") and os.access("/proc/self/fd", os.R_OK):
        with os.fdopen(os.memfd_create("gpucompat"), "w+b") as file:
            yield file, f"/proc/self/fd/{file.fileno()}"
    else:
        with (
            tempfile.TemporaryDirectory() as folder,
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
