"""The kernels built for the CPU."""

import importlib
from typing import Any

import numpy as np

from gpucompat.backends.protocol import Argument, Output, Updated, Workspace, Written, flattened
from gpucompat.backends.resident import Rows
from gpucompat.errors import BackendUnavailableError
from gpucompat.kernels import source_digest


class NativeBackend:
    """Uses the fastest of `instruction_sets()`, unless one is named or `portable` is set."""

    name = "native"

    def __init__(self, instruction_set: str | None = None, *, portable: bool = False) -> None:
        self._launch, available = load_extension().launch, instruction_sets()
        self.detail = instruction_set or available[-1 if portable else 0]
        if self.detail not in available:
            raise BackendUnavailableError(f"This processor or build has no {self.detail}.")

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        if not count:
            return
        words: list[Any] = []
        for argument in flattened(arguments):
            if argument is None:
                words += 0, 0
            elif isinstance(argument, (np.ndarray, int)):
                words.append(argument)
            elif isinstance(argument, Rows):
                words += argument.storage.for_reading(), _numbers(argument)
            elif isinstance(argument, (Output, Updated)):
                words.append(argument.array)
            elif isinstance(argument, Written):
                words += argument.rows.storage.for_writing(), _numbers(argument.rows)
            elif isinstance(argument, Workspace):
                words += np.empty(argument.size + argument.shared, np.uint8), argument.size
            else:
                assert isinstance(argument, np.integer)
                words.append(int(argument))
        self._launch(kernel, self.detail, count, *words)


def instruction_sets() -> list[str]:
    """Those that the extension has and this processor runs, fastest first."""
    return load_extension().instruction_sets()


def has_extension() -> bool:
    try:
        return load_extension() is not None
    except BackendUnavailableError:
        return False


def load_extension() -> Any:
    try:
        extension = importlib.import_module("gpucompat.backends._native")
    except ImportError as error:
        raise BackendUnavailableError(
            "The native extension was not built: install a C++17 compiler, then gpucompat again."
        ) from error
    if source_digest() != extension.SOURCE_DIGEST:
        raise BackendUnavailableError("The native extension is older than its sources: install again.")
    return extension


def _numbers(rows: Rows) -> Any:
    return 0 if rows.numbers is None else rows.numbers
