"""The heavy steps of a scan, behind functions that import them only in the process that runs them."""

from __future__ import annotations

import gc
import importlib
import os
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from gpucompat.errors import BackendWarning
from gpucompat.options import Options

if TYPE_CHECKING:
    from gpucompat.io.readers import ReadResult
    from gpucompat.observation import Observation
    from gpucompat.verdict.finding import Finding


@dataclass(frozen=True)
class Engine:
    """The back end that a worker got, the GPUs it can use, and what it warned of on the way."""

    backend: str
    gpus: int = 0
    warnings: tuple[str, ...] = ()
    # The most jobs that each GPU is worth, or None if all were asked to use one.
    jobs_per_gpu: int | None = None
    # Whether the machine has NVIDIA's driver, even if this worker sees no GPU.
    has_driver: bool = False


_SCANNING_MODULES = (
    "backends.native", "backends.selection", "batch.attachments", "batch.examine", "batch.gpu_choice",
    "batch.task", "io.readers", "verdict.analysis",
)  # fmt: skip
# What the back end has warned of in this process, and nobody has been told yet.
_warnings: list[str] = []


def take_warnings() -> tuple[str, ...]:
    taken = []
    with suppress(IndexError):
        while True:
            taken.append(_warnings.pop(0))
    return tuple(taken)


def _keep_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    if issubclass(category, BackendWarning):
        _warnings.append(str(message))


def _announce(options: Options) -> str | None:
    from gpucompat.batch.gpu_choice import preparation_notice

    return preparation_notice(options)


def import_scanning_modules() -> None:
    """Done at a worker's start, so that no file's time limit pays for it."""
    gc.disable()
    for module in _SCANNING_MODULES:
        importlib.import_module(f"gpucompat.{module}")
    # The collector need not walk the modules again and again.
    gc.freeze()
    gc.enable()


def set_environment(variables: dict[str, str]) -> None:
    os.environ.update(variables)


def _start(options: Options) -> Engine:
    import_scanning_modules()
    from gpucompat.backends import driver, selection
    from gpucompat.batch.gpu_choice import gpu_worth

    # A worker's standard error leads nowhere.
    warnings.showwarning = _keep_warning
    worth = gpu_worth(options).jobs if options.backend == "auto" else None
    name = selection.select_backend("cuda" if worth and selection.gpu_works() else options.backend).name
    if name != "cuda":
        return Engine(name, 0, take_warnings(), has_driver=driver.has_driver())
    return Engine(name, selection.device_count(), take_warnings(), worth, has_driver=True)


_thread = threading.local()


def _read(path: str, max_pixels: int) -> ReadResult:
    from gpucompat.io.readers import Reader

    if not hasattr(_thread, "reader"):
        _thread.reader = Reader()
    return _thread.reader.read(path, max_pixels)


def _analyse(observation: Observation, options: Options) -> Finding:
    from gpucompat.backends.selection import run_with_fallback
    from gpucompat.batch.gpu_choice import backend_for
    from gpucompat.verdict.analysis import analyse

    name = backend_for(options, observation.height * observation.width)
    return run_with_fallback(name, partial(analyse, observation, options))


@dataclass(frozen=True)
class Steps:
    """`start` runs once in each worker, the others once per file. Workers import them by name.

    `announce` comes before `start` in the first worker that may use a GPU, and gives a line for a person.
    """

    start: Callable[[Options], Engine] = _start
    read: Callable[[str, int], ReadResult] = _read
    analyse: Callable[[Observation, Options], Finding] = _analyse
    announce: Callable[[Options], str | None] = _announce


STANDARD_STEPS = Steps()
