"""Lines on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gpucompat.report.text import printable


def say(message: object) -> None:
    # A compiler's log may have several lines.
    lines = "\n".join(map(printable, str(message).split("\n")))
    print(f"gpucompat: {lines}", file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show a warning as a sentence, without Python's file name and line of code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(message)
        yield
