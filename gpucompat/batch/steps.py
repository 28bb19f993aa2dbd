"""The heavy steps of a scan, behind functions that import them only in the process that runs them."""

from __future__ import annotations

import gc
import importlib
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpucompat.options import Options

if TYPE_CHECKING:
    from gpucompat.io.readers import Reading
    from gpucompat.observation import Observation
    from gpucompat.verdict.finding import Finding


@dataclass(frozen=True)
class Engine:
    """The back end that a worker got, the GPUs it can use, and what it warned of on the way."""

    backend: str
    gpus: int = 0
    warnings: tuple[str, ...] = ()


def _start(options: Options) -> Engine:
    gc.disable()
    from gpucompat.backends.selection import device_count, select_backend

    with warnings.catch_warnings(record=True) as caught:
        name = select_backend(options.backend).name
    # Imported now, so that no file's time limit pays for it.
    for module in ("gpucompat.io.readers", "gpucompat.verdict.analysis"):
        importlib.import_module(module)
    # The collector need not walk the modules again and again.
    gc.freeze()
    gc.enable()
    return Engine(name, device_count() if name == "cuda" else 0, tuple(str(each.message) for each in caught))


_thread = threading.local()


def _read(path: str, max_pixels: int) -> Reading:
    from gpucompat.io.readers import Reader

    if not hasattr(_thread, "reader"):
        _thread.reader = Reader()
    return _thread.reader.read(path, max_pixels)


def _analyse(observation: Observation, options: Options) -> Finding:
    from gpucompat.verdict.analysis import analyse

    return analyse(observation, options)


@dataclass(frozen=True)
class Steps:
    """`start` runs once in each worker, the others once per file. Workers import them by name."""

    start: Callable[[Options], Engine] = _start
    read: Callable[[str, int], Reading] = _read
    analyse: Callable[[Observation, Options], Finding] = _analyse


STANDARD_STEPS = Steps()
