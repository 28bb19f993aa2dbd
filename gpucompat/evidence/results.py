"""Reading a results folder back: its records, their maps, and the images they are about."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from gpucompat.arrays import Bytes
from gpucompat.errors import UsageError
from gpucompat.io.store import read_records
from gpucompat.names import Verdict
from gpucompat.record import Record

SourceState = Literal["unchanged", "changed", "missing", "unreadable", "unknown"]

_KINDS: dict[str, type] = {
    "history": dict,
    "blocks": dict,
    "flagged": dict,
    "regions": list,
    "width": int,
    "height": int,
}


def load_records(folder: Path) -> Iterator[Record]:
    if not (folder / "results.jsonl").is_file():
        raise UsageError(f"{str(folder)!r} has no results.jsonl: name the folder that a scan wrote.")
    return map(_checked, read_records(folder))


def _checked(record: Record) -> Record:
    wrong = [name for name, kind in _KINDS.items() if not isinstance(record.get(name), kind | None)]
    if record["verdict"] not in get_args(Verdict):
        wrong.append("verdict")
    if wrong:
        raise UsageError(
            f"The record of {record['path']!r} has a malformed {wrong[0]}; scan again with --force."
        )
    return record


def stored_file(folder: Path, record: Record, key: str) -> Path:
    """The file that a field names. Results travel, so a record may not point outside its folder."""
    name = record.get(key)
    if not isinstance(name, str) or not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise UsageError(f"The record names no {key} file inside the results folder.")
    if not (folder / name).is_file():
        raise UsageError(f"The {key} file is missing.")
    return folder / name


def read_map(folder: Path, record: Record, key: Literal["status", "score", "mask"]) -> Bytes:
    """The palette indices of the status map, or the grey levels of the others."""
    try:
        # Image.open would refuse the mask of a very large picture.
        with PngImageFile(stored_file(folder, record, key)) as image:
            return np.asarray(image if key == "status" and image.mode == "P" else image.convert("L"))
    except (OSError, SyntaxError) as error:
        raise UsageError(f"The {key} file cannot be read: {error}.") from error


def grid_of(record: Record) -> tuple[int, int]:
    row, column = (record.get("history") or {}).get("grid") or (0, 0)
    return row, column


def find_source(record: Record, images: Path | None = None) -> Path:
    """Where the image was scanned, or the longest ending of that path which exists under `images`."""
    source = Path(record.get("source") or record["path"])
    if images is None:
        return source
    endings = (
        images.joinpath(*source.parts[start:]) for start in range(bool(source.anchor), len(source.parts))
    )
    return next((path for path in endings if path.is_file()), images / source.name)


def source_state(record: Record, source: Path) -> SourceState:
    try:
        if not source.is_file():
            return "missing"
        if not record.get("sha256"):
            return "unknown"
        with source.open("rb") as file:
            return (
                "unchanged"
                if hashlib.file_digest(file, "sha256").hexdigest() == record["sha256"]
                else "changed"
            )
    except OSError:
        return "unreadable"


def check_images_folder(images: Path | None) -> None:
    if images is not None and not images.is_dir():
        raise UsageError(f"--images must name a folder, but {str(images)!r} is none.")
