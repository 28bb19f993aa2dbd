"""The kernels built for the CPU."""

import importlib
from typing import Any

import numpy as np

from gpucompat.backends.layout import Layout
from gpucompat.backends.plan import Plan
from gpucompat.backends.protocol import Argument, Output, Scratch, Updated, Workspace
from gpucompat.errors import BackendUnavailableError
from gpucompat.kernels import source_digest


class NativeBackend:
    """Uses AVX2 where the processor has it, unless `portable`."""

    name = "native"
    batch = 2048

    def __init__(self, *, portable: bool = False) -> None:
        self._extension = load_extension()
        self._avx2 = self._extension.HAS_AVX2 and not portable

    @property
    def detail(self) -> str:
        return "AVX2" if self._avx2 else "portable code"

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        self._extension.launch(kernel, self._avx2, count, *map(_word, arguments))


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


def _word(argument: Argument) -> Any:
    match argument:
        case Output() | Updated():
            return argument.array
        case Plan() | Layout():
            return argument.packed
        case Scratch():
            return argument.array(np.empty)
        case Workspace():
            return np.empty(argument.size, np.uint8)
        case None:
            return 0
    return argument
