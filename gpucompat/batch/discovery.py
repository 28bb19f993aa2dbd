"""Find the files of a scan."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gpucompat.errors import UsageError
from gpucompat.io.lists import read_path_list
from gpucompat.io.store import ATTACHMENTS
from gpucompat.record import display_path


@dataclass(frozen=True)
class Entry:
    """A file, or a folder that could not be listed. `source` is absolute, with links to folders resolved."""

    path: str
    source: str
    is_folder: bool = False


def gather_paths(paths: list[str], files_from: str | None, out: Path) -> list[str]:
    """A mistyped argument is refused before any work; a missing file in a list costs only its own record."""
    if not paths and files_from is None:
        raise UsageError("Name at least one file or folder to scan, or give --files-from.")
    for path in paths:
        if not os.path.lexists(path):
            raise UsageError(f"No such file or folder: {display_path(path)}")
        if _is_output(os.path.realpath(path), os.path.realpath(out)):
            raise UsageError(f"{display_path(path)} is where the results go; choose another --out.")
    return paths if files_from is None else paths + read_path_list(files_from)


def discover(paths: Iterable[str], out: Path) -> Iterator[Entry]:
    """Each file once, in name order. Links are followed, but no folder is entered twice."""
    output = os.path.realpath(out)
    folders: set[str] = set()
    # Only files that were named are remembered; a folder stands for all that it holds.
    named: set[str] = set()
    for path in paths:
        if _is_folder(path):
            yield from (entry for entry in _walk(path, folders, output) if entry.source not in named)
            continue
        head, name = os.path.split(path)
        parent = os.path.realpath(head)
        source = _join(parent, name)
        if source not in named and parent not in folders and not _is_output(source, output):
            named.add(source)
            yield Entry(path, source)


def _walk(root: str, folders: set[str], output: str) -> Iterator[Entry]:
    # Links go last, so that a folder is known by its own name if that is in the tree.
    stack = [root]
    links: list[str] = []
    while stack or links:
        folder = (stack or links).pop()
        real = os.path.realpath(folder)
        if real in folders or _is_output(real, output):
            continue
        try:
            with os.scandir(folder) as listing:
                names = sorted((entry.name, _is_folder(entry), entry.is_symlink()) for entry in listing)
        except OSError:
            yield Entry(folder, real, is_folder=True)
            continue
        folders.add(real)
        for name, is_folder, is_link in reversed(names):
            if is_folder:
                (links if is_link else stack).append(_join(folder, name))
        yield from (
            Entry(_join(folder, name), _join(real, name)) for name, is_folder, _ in names if not is_folder
        )


def _is_folder(path: str | os.DirEntry[str]) -> bool:
    try:
        return (Path(path) if isinstance(path, str) else path).is_dir()
    except OSError:
        return False


def _join(folder: str, name: str) -> str:
    # Strings, because Path would intern every name of an archive.
    return folder.rstrip(os.sep) + os.sep + name


def _is_output(real: str, output: str) -> bool:
    """Pictures may lie below the results folder, as with `--out .`, but not in it or among its maps."""
    ours = (_join(output, subfolder) + os.sep for subfolder, _ in ATTACHMENTS.values())
    return real == output or (real + os.sep).startswith(tuple(ours))
