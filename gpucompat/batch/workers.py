"""Where a file gets scanned: in a process of its own, or in one that drives a GPU for several files."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gpucompat.batch.early_start import new_process
from gpucompat.batch.job import Job, Outcome, Result, failure
from gpucompat.batch.process import WorkerLostError, WorkerProcess
from gpucompat.batch.steps import Engine, Steps
from gpucompat.batch.task import hash_file, scan_and_warn
from gpucompat.errors import GpucompatError, ImageError
from gpucompat.options import Options

if TYPE_CHECKING:
    from gpucompat.io.readers import ReadResult

_START_ATTEMPTS = 3
# Ten times what compiling the CUDA kernels takes.
_START_SECONDS = 300

Tell = Callable[[str], None]


class Worker:
    """A worker process that is started on demand and replaced when it is lost.

    `warn` hears of its back end's fallbacks. With `say`, it announces a slow start.
    """

    def __init__(
        self,
        steps: Steps,
        options: Options,
        warn: Tell,
        threads: int = 1,
        environment: Mapping[str, str] | None = None,
        say: Tell | None = None,
    ) -> None:
        self._steps, self._options, self._warn, self._say = steps, options, warn, say
        self._spawn = partial(new_process, threads, environment, _START_SECONDS)
        self._process: WorkerProcess | None = None
        self._engine: Engine | None = None
        self._starting = threading.Lock()
        self._closed = False

    def start(self) -> tuple[WorkerProcess, Engine]:
        """The running process. Raises GpucompatError if none can be had, which is no file's fault."""
        with self._starting:
            if not (self._process and self._process.is_alive and self._engine):
                self._engine = None
                self._engine = self._launch(_START_ATTEMPTS)
                for message in self._engine.warnings:
                    self._warn(message)
            assert self._process is not None
            return self._process, self._engine

    def _launch(self, attempts: int) -> Engine:
        try:
            self._process = self._spawn()
            if self._closed:
                self._process.stop()
                raise GpucompatError("The scan has ended.")
            announce = partial(self._steps.announce, self._options)
            if self._say and (notice := self._process.call(announce, _START_SECONDS)):
                self._say(notice)
            return self._process.call(partial(self._steps.start, self._options), _START_SECONDS)
        except WorkerLostError as error:
            if error.reason == "timeout":
                raise GpucompatError(f"No worker was ready within {_START_SECONDS:g} s.") from error
            if attempts > 1 and not self._closed:
                return self._launch(attempts - 1)
            raise GpucompatError(f"No worker could be started. {error}") from error
        except GpucompatError:
            raise
        except Exception as error:
            raise GpucompatError(f"No worker could be started: {type(error).__name__}: {error}") from error

    def attempt(self, job: Job, steps: Steps, timeout: float | None) -> Outcome:
        """Raises WorkerLostError."""
        process, engine = self.start()
        outcome, warnings = process.call(partial(scan_and_warn, job, steps), timeout)
        for message in warnings:
            self._warn(message)
        if isinstance(outcome, Result):
            outcome.record["backend"] = outcome.record["backend"] or engine.backend
        # After such a failure, nothing in that process can be trusted.
        if _failed_in_process(outcome):
            process.stop()
        return outcome

    def run(self, job: Job) -> Outcome:
        try:
            return self.attempt(job, self._steps, job.timeout)
        except WorkerLostError as error:
            result = failure(job, error.reason, error.message)
        process, engine = self.start()
        result.record["backend"] = engine.backend
        if not job.container:
            with suppress(ImageError, OSError):
                result.record["sha256"] = process.call(partial(hash_file, job.source), job.timeout)
                result.record["size"] = Path(job.source).stat().st_size
        return result

    def close(self) -> None:
        self._closed = True
        if self._process:
            self._process.stop()


class SharedGpuWorker:
    """One process analyses several files at once, so that the back end can merge their launches.

    Each of its threads has a reader process, so a file that breaks a decoder never touches the device. If the
    shared process is lost, nobody knows which file did it: each is tried again alone, in a second process.
    """

    def __init__(
        self, steps: Steps, options: Options, warn: Tell, threads: int, environment: Mapping[str, str]
    ) -> None:
        self._steps = steps
        self._shared = Worker(steps, options, warn, threads, environment)
        self._alone = Worker(steps, options, warn, 1, environment)
        self._alone_lock = threading.Lock()

    def run(self, job: Job) -> Outcome:
        steps = replace(self._steps, read=partial(_read_apart, self._steps.read, job.timeout))
        with suppress(WorkerLostError):
            # The reader's own limit must run out first.
            outcome = self._shared.attempt(job, steps, job.timeout and 2 * job.timeout)
            if not _failed_in_process(outcome):
                return outcome
        with self._alone_lock:
            return self._alone.run(job)

    def close(self) -> None:
        self._shared.close()
        self._alone.close()


def _failed_in_process(outcome: Outcome) -> bool:
    return isinstance(outcome, Result) and outcome.record["reason"] in ("internal_error", "out_of_memory")


_thread = threading.local()


def _read_apart(
    read: Callable[[str, int], ReadResult], timeout: float | None, path: str, max_pixels: int
) -> ReadResult:
    """Runs in a thread of the device's process, and reads in that thread's own child."""
    reader: WorkerProcess | None = getattr(_thread, "reader", None)
    if reader is None or not reader.is_alive:
        reader = _thread.reader = WorkerProcess()
        reader.call(partial(_load_reader, read), _START_SECONDS)
    return reader.call(partial(read, path, max_pixels), timeout)


def _load_reader(_read: object) -> None:
    """Imports the readers and, by unpickling it, `_read`, so that no file's time limit pays for them."""
    importlib.import_module("gpucompat.io.readers")
