"""Find the files of a scan."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from gpucompat.errors import UsageError
from gpucompat.io.lists import read_path_list
from gpucompat.io.paths import source_of
from gpucompat.io.text import display_path
from gpucompat.results.journal import SkipReason
from gpucompat.results.layout import is_own_file, is_report, is_results_folder


@dataclass(frozen=True)
class Entry:
    """A file, or a folder that could not be listed. `source` is absolute, with links to folders resolved."""

    path: str
    source: str
    is_folder: bool = False
    # Why it is passed over, be it a file or a folder.
    skip: SkipReason | None = None


def gather_paths(paths: list[str], files_from: str | None, out: Path) -> list[str]:
    """A mistyped argument is refused before any work; a missing file in a list costs only its own record."""
    for path in paths:
        if not os.path.lexists(path):
            raise UsageError(f"No such file or folder: {display_path(path)}")
        real, output = os.path.realpath(path), os.path.realpath(out)
        if real == output or is_own_file(real, output):
            raise UsageError(f"{display_path(path)} is where the results go; choose another --out.")
    return paths if files_from is None else paths + read_path_list(files_from)


def is_excluded(path: str, patterns: Sequence[str], above: bool = False) -> bool:
    """Whether a pattern matches the end of the path, name for name, or with `above` of a folder in it."""
    if not patterns:
        return False
    names = _names(path)
    for pattern in patterns:
        wanted = _names(pattern.removeprefix("**/"))
        ends = range(len(wanted), len(names) + 1)
        if any(
            all(map(fnmatch, names[end - len(wanted) :], wanted)) for end in (ends if above else ends[-1:])
        ):
            return True
    return False


def discover(
    paths: Iterable[str],
    out: Path,
    exclude: Sequence[str] = (),
    enter: Callable[[str], None] = lambda folder: None,
) -> Iterator[Entry]:
    """Each file once, in name order. Links are followed, but no folder is entered twice."""
    walk = _Walk(os.path.realpath(out), exclude, enter)
    # Only files that were named are remembered; a folder stands for all that it holds.
    named: set[str] = set()
    for path in paths:
        if _is_folder(path):
            yield from (entry for entry in walk.entries(path) if entry.source not in named)
            continue
        source = source_of(path)
        if source not in named and os.path.split(source)[0] not in walk.folders:
            named.add(source)
            if is_own_file(source, walk.output):
                yield Entry(path, source, skip="results_folder")
            else:
                yield Entry(path, source, skip="excluded" if is_excluded(path, exclude, above=True) else None)


class _Walk:
    def __init__(self, output: str, exclude: Sequence[str], enter: Callable[[str], None]) -> None:
        self.output, self._exclude, self._enter = output, exclude, enter
        self.folders: set[str] = set()
        self._results = {output}

    def entries(self, root: str) -> Iterator[Entry]:
        # Links go last, so that a folder is known by its own name if that is in the tree.
        stack = [root]
        links: list[str] = []
        while stack or links:
            folder = (stack or links).pop()
            real = os.path.realpath(folder)
            if real in self.folders:
                continue
            if folder != root and is_excluded(folder, self._exclude):
                yield Entry(folder, real, skip="excluded")
                continue
            try:
                with os.scandir(folder) as listing:
                    names = sorted((entry.name, _is_folder(entry), entry.is_symlink()) for entry in listing)
            except OSError:
                yield Entry(folder, real, is_folder=True)
                continue
            self.folders.add(real)
            self._enter(real)
            for name, is_folder, is_link in reversed(names):
                if is_folder:
                    (links if is_link else stack).append(_join(folder, name))
            yield from self._files(folder, real, [name for name, is_folder, _ in names if not is_folder])

    def _files(self, folder: str, real: str, names: list[str]) -> Iterator[Entry]:
        """Of a results folder or a report only gpucompat's own files are left out, so it hides no others."""
        # A report's previews lie two folders down.
        above = [real, parent := os.path.split(real)[0], os.path.split(parent)[0]]
        if is_results_folder(real, names) or is_report(real, names):
            self._results.add(real)
            if parent not in self._results:
                yield Entry(folder, real, skip="results_folder")
        owners = self._results.intersection(above)
        for name in names:
            path, source = _join(folder, name), _join(real, name)
            if not (owners and any(is_own_file(source, owner) for owner in owners)):
                yield Entry(path, source, skip="excluded" if is_excluded(path, self._exclude) else None)


def _names(path: str) -> list[str]:
    return [name for name in path.replace(os.sep, "/").split("/") if name not in ("", ".")] or ["."]


def _is_folder(path: str | os.DirEntry[str]) -> bool:
    try:
        return (Path(path) if isinstance(path, str) else path).is_dir()
    except OSError:
        return False


def _join(folder: str, name: str) -> str:
    # Strings, because Path would intern every name of an archive.
    return folder.rstrip(os.sep) + os.sep + name
