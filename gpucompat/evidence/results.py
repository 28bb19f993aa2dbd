"""Reading a results folder back: its records and their maps."""

from collections.abc import Iterator
from pathlib import Path
from types import UnionType
from typing import Literal, get_args

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from gpucompat.arrays import Bytes
from gpucompat.errors import UsageError
from gpucompat.names import Verdict
from gpucompat.results.record import Record
from gpucompat.results.store import read_records

_KINDS: dict[str, type | UnionType] = {
    "history": dict,
    "blocks": dict,
    "flagged": dict,
    "regions": list,
    "width": int,
    "height": int,
    "picture": dict,
    "overlays": list,
    "metadata": dict,
    "strength": int | float,
    "power": int | float,
    "scan": int,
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


def read_map(
    folder: Path, record: Record, key: Literal["status", "score", "sight", "suspicion", "mask"]
) -> Bytes:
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
