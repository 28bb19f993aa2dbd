"""What the user's cache knows of a GPU."""

import hashlib
import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpucompat.kernels import source_digest
from gpucompat.version import VERSION


class DeviceRecord:
    """One file for each device, driver, CPU build and version. It exists once the kernels are compiled."""

    def __init__(self, device: Mapping[str, str], host: str) -> None:
        self._facts = {**device, "host": host, "gpucompat": VERSION, "kernels": source_digest()}
        key = hashlib.sha256(json.dumps(self._facts, sort_keys=True).encode()).hexdigest()[:16]
        self._path = _cache_folder() / f"device-{key}.json"

    def exists(self) -> bool:
        return os.path.exists(self._path)  # noqa: PTH110 (Path.exists raises in a folder that may not be read)

    def entries(self) -> dict[str, Any]:
        """Nothing, if the file is missing or damaged."""
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def keep(self, **entries: object) -> None:
        """Add these to the others. A cache that cannot be written only costs another measurement."""
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft = self._path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps(self.entries() | self._facts | entries, indent=1), encoding="utf-8")
            draft.replace(self._path)


def _cache_folder() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    # Unlike Path.home, expanduser does not fail for a user who has no home.
    return Path(chosen or os.path.expanduser("~/.cache"), "gpucompat")  # noqa: PTH111
