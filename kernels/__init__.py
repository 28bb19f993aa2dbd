"""Kernel sources, shipped so that NVRTC can compile them at run time."""

import hashlib
import re
from pathlib import Path

FOLDER = Path(__file__).parent


def source_digest() -> str:
    """Changes with any header, which exposes a stale extension."""
    text = "".join(path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.h")))
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]


def threads_per_item() -> dict[str, int]:
    """Every kernel, with the threads that a device gives each of its items."""
    listing = (FOLDER / "dispatch.h").read_text(encoding="utf-8")
    return {name: int(threads) for name, threads in re.findall(r"\bX\((\w+), (\d+)\)", listing)}


def cuda_source() -> str:
    """The entry points with their headers pasted in, since CuPy's cache misses changes in included files."""
    pasted: set[str] = set()

    def paste(name: str) -> str:
        if name in pasted:
            return ""
        pasted.add(name)
        text = (FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda found: paste(found[1]), text, flags=re.MULTILINE)

    return paste("cuda_entry.cu")
