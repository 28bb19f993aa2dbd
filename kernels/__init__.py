"""Kernel sources, shipped so that NVRTC can compile them at run time."""

import hashlib
from pathlib import Path

FOLDER = Path(__file__).parent


def source_digest() -> str:
    """Changes with any header: it exposes a stale extension, and defeats CuPy's cache of old kernels."""
    text = "".join(path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.h")))
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]
