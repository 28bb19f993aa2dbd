"""Kernel sources, shipped so that NVRTC can compile them at run time."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent


@cache
def source_digest() -> str:
    """Changes with any header, which exposes a stale extension."""
    text = "".join(path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.h")))
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]


class Geometry(NamedTuple):
    """How a device spreads one kernel's items over its threads."""

    threads_per_item: int
    warps_per_block: int

    @property
    def items_per_block(self) -> int:
        return 32 * self.warps_per_block // self.threads_per_item


def geometries() -> dict[str, Geometry]:
    """Of every kernel that a device has."""
    listing = (FOLDER / "dispatch.h").read_text(encoding="utf-8")
    found = re.findall(r"\bX\((\w+), (\d+), (\d+)\)", listing)
    return {name: Geometry(int(threads), int(warps)) for name, threads, warps in found}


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
