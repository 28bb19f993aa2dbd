"""A child process that runs functions, and whose crash or hang is an exception in the caller.

The standard pools lose every pending task with one worker and cannot stop a task, and a Dask worker may not
start `multiprocessing` children at all.
"""

import itertools
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from gpucompat.errors import UnreadableError

T = TypeVar("T")

# Windows delivers Ctrl-C only between waits, so none may be long.
WAKE_SECONDS = 0.5

# Keep freed arrays for the next ones, on huge pages: faulting them in anew costs most of a decode.
_MALLOC = ("hugetlb=1", "mmap_max=0", "arena_max=1", f"trim_threshold={256 << 20}")
# The user's own values win.
WORKER_ENVIRONMENT = {
    "GLIBC_TUNABLES": ":".join(f"glibc.malloc.{setting}" for setting in _MALLOC),
    # The scan brings its own parallelism; idle BLAS threads would only spin.
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
}


class WorkerLostError(UnreadableError):
    """The process died or was stopped before it answered."""


class WorkerProcess:
    """Runs up to `threads` calls at once. `call` and `stop` may be used from any thread."""

    def __init__(self, threads: int = 1, environment: Mapping[str, str] | None = None) -> None:
        # -P keeps the current folder, which may be the archive under test, off the module path.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from gpucompat.batch.child import serve; serve({threads})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**WORKER_ENVIRONMENT, **os.environ, "PYTHONPATH": _module_path(), **(environment or {})},
        )
        self._numbers = itertools.count()
        self._pending: dict[int, Future[Any]] = {}
        self._lock = threading.Lock()
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, function: Callable[[], T], timeout: float | None = None) -> T:
        """Raises what the function raises, or WorkerLostError. A call over its time ends the process."""
        future: Future[T] = Future()
        call = pickle.dumps(function)
        assert self._process.stdin is not None
        with self._lock:
            if self._process.stdin.closed:
                raise self._crash()
            number = next(self._numbers)
            self._pending[number] = future
            # The receiver reports a death.
            with suppress(OSError):
                pickle.dump((number, call), self._process.stdin)
                self._process.stdin.flush()
        deadline = time.monotonic() + (timeout or math.inf)
        while wait([future], min(WAKE_SECONDS, max(0, deadline - time.monotonic()))).not_done:
            if time.monotonic() >= deadline:
                self.stop()
                raise WorkerLostError(
                    "timeout", f"The file took longer than the time limit of {timeout:g} s."
                )
        return future.result()

    def stop(self) -> None:
        self._process.kill()
        # A process stuck in a dead network mount cannot be reaped; do not share its fate.
        self._receiver.join(2)

    def _receive(self) -> None:
        assert self._process.stdin is not None and self._process.stdout is not None
        with suppress(Exception), self._process.stdout:
            while True:
                self._deliver(*pickle.load(self._process.stdout))
        self._process.kill()
        self._process.wait()
        with self._lock, suppress(OSError):
            self._process.stdin.close()
        for future in self._pending.values():
            future.set_exception(self._crash())

    def _deliver(self, number: int, succeeded: bool, value: Any) -> None:
        future = self._pending.pop(number)
        if succeeded:
            future.set_result(value)
        else:
            future.set_exception(value)

    def _crash(self) -> WorkerLostError:
        code = self._process.returncode
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
        return WorkerLostError("crashed", f"The worker process died ({cause}).")


def _module_path() -> str:
    return os.pathsep.join(entry for entry in sys.path if entry)
