"""Starts a scan's first worker before the command line is parsed, so that both processes import at once."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

from gpucompat.batch.process import WorkerProcess

_waiting: list[WorkerProcess] = []


@contextmanager
def worker_started_early() -> Iterator[None]:
    """Within this, the first `new_process` is one that has been running since. Unused, it is stopped."""
    # If no process can be started, the scan will try again and say why.
    with suppress(OSError):
        _waiting.append(WorkerProcess())
        threading.Thread(target=_preload, args=(_waiting[-1],), daemon=True).start()
    try:
        yield
    finally:
        while _waiting:
            _waiting.pop().stop()


def new_process(threads: int, environment: Mapping[str, str] | None, timeout: float) -> WorkerProcess:
    """`environment` may hold only variables that are read after start-up. Raises WorkerLostError."""
    from gpucompat.batch.steps import set_environment

    if threads == 1:
        with suppress(IndexError):
            process = _waiting.pop()
            process.call(partial(set_environment, dict(environment or {})), timeout)
            return process
    return WorkerProcess(threads, environment)


def _preload(process: WorkerProcess) -> None:
    # Imported only now, so that the process does not have to wait for it.
    from gpucompat.batch.steps import import_scanning_modules

    # Whatever fails here fails again in the worker's proper start, which reports it.
    with suppress(Exception):
        process.call(import_scanning_modules)
