"""Write a file whole or not at all."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gpucompat.results.layout import SCRATCH

_PAUSES = (0.01, 0.05, 0.25, 1.0)


@contextmanager
def replacing(path: Path, folder: Path) -> Iterator[BinaryIO]:
    """The draft lies in `folder`, which must have one writer at a time."""
    scratch = folder / SCRATCH
    try:
        with scratch.open("wb") as file:
            yield file
        path.parent.mkdir(exist_ok=True)
        replace_patiently(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def replace_patiently(draft: Path, path: Path) -> None:
    """Windows refuses while either is open, as a new file is to a virus scanner for a moment."""
    for pause in _PAUSES:
        try:
            draft.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    draft.replace(path)
