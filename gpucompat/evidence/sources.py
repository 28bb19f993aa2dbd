"""Find the images that stored records are about, and tell whether they are still the same."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Literal

from gpucompat.errors import UsageError
from gpucompat.io.readers import Reader
from gpucompat.io.text import as_file_name
from gpucompat.results.record import Record, file_of

SourceState = Literal["unchanged", "changed", "missing", "unreadable", "unknown"]


@dataclass(frozen=True)
class Source:
    """`path` is what `Reader` takes. A member's state is that of its container."""

    path: str
    state: SourceState


class Sources:
    """Looks where each file was scanned, or under `images` if they were moved. Close it after use."""

    def __init__(self, images: Path | None = None) -> None:
        if images is not None and not images.is_dir():
            raise UsageError(f"--images must name a folder, but {str(images)!r} is none.")
        self._images = images
        self.reader = Reader()
        # The records of one container lie close together.
        self._state = lru_cache(64)(_state)

    def find(self, record: Record) -> Source:
        file = file_of(record)
        path = self._locate(as_file_name(file["source"]))
        member = as_file_name(record["source"][len(file["source"]) :])
        return Source(f"{path}{member}", self._state(path, str(file.get("sha256") or "")))

    def close(self) -> None:
        self.reader.close()

    def _locate(self, source: str) -> Path:
        """The longest ending of the path that exists under `images`."""
        if self._images is None:
            return Path(source)
        # The scan may have run on another system.
        scanned = PureWindowsPath(source) if PureWindowsPath(source).drive else PurePosixPath(source)
        parts = scanned.parts[bool(scanned.anchor) :]
        endings = (self._images.joinpath(*parts[start:]) for start in range(len(parts)))
        return next((path for path in endings if path.is_file()), self._images / scanned.name)


def _state(path: Path, sha256: str) -> SourceState:
    try:
        if not path.is_file():
            return "missing"
        if not sha256:
            return "unknown"
        with path.open("rb") as file:
            return "unchanged" if hashlib.file_digest(file, "sha256").hexdigest() == sha256 else "changed"
    except OSError:
        return "unreadable"
