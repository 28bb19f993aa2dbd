"""The same scan on a Dask cluster.

Each Dask worker hands its files to a pool of its own, so crashes, time limits and GPUs are handled as they
are locally. Results travel back to the client, which alone writes to the results folder.
"""

import logging
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from gpucompat.batch.job import Job, Outcome, failure
from gpucompat.batch.pool import Pool, TakeJobs
from gpucompat.batch.steps import Steps
from gpucompat.errors import GpucompatError
from gpucompat.options import Options
from gpucompat.version import VERSION

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
# A worker gives up its pool after this long without a file, in case the client was killed.
_IDLE_SECONDS = 60
_JOBS_AHEAD_PER_THREAD = 4
_WATCH_SECONDS = 1


@dataclass(frozen=True)
class _Scan:
    steps: Steps
    options: Options
    version: str = VERSION
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


class Cluster:
    """A Runner on the workers of a Dask scheduler."""

    def __init__(self, steps: Steps, options: Options, address: str, say: Callable[[str], None]) -> None:
        self._scan = _Scan(steps, options)
        self._client = _connect(address)
        self._closed = threading.Event()
        threading.Thread(target=self._watch, args=(address, say), daemon=True).start()
        try:
            self.warnings = self._check_workers(address)
        except BaseException:
            self.close()
            raise

    def _watch(self, address: str, say: Callable[[str], None]) -> None:
        """Say when the scan waits for workers, which would otherwise look like a hang."""
        is_waiting = False
        # The scan's own thread reports a lost scheduler.
        with suppress(Exception):
            while not self._closed.is_set():
                was_waiting, is_waiting = is_waiting, not self._client.nthreads()
                if is_waiting != was_waiting:
                    say(
                        f"Waiting for a Dask worker to join {address}."
                        if is_waiting
                        else "A worker has joined."
                    )
                self._closed.wait(_WATCH_SECONDS)

    def _check_workers(self, address: str) -> tuple[str, ...]:
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError as error:
            raise GpucompatError(
                f"No worker joined the scheduler at {address} in {_FIRST_WORKER_SECONDS} s."
            ) from error
        checks = {
            worker: self._client.submit(
                _check, self._scan, workers=[worker], allow_other_workers=True, pure=False
            )
            for worker in self._client.nthreads()
        }
        warnings: list[str] = []
        for worker, check in checks.items():
            try:
                warnings += check.result()
            except Exception as error:
                raise GpucompatError(f"The worker at {worker} cannot scan: {error}") from error
        return tuple(dict.fromkeys(warnings))

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        from distributed import KilledWorker, as_completed

        pending: dict[Any, Job] = {}
        finished = as_completed(loop=self._client.loop)
        try:
            while True:
                # Workers may join and leave at any time.
                room = _JOBS_AHEAD_PER_THREAD * max(1, sum(self._client.nthreads().values())) - len(pending)
                for job in take(room):
                    future = self._client.submit(_run, self._scan, job, pure=False)
                    pending[future] = job
                    finished.add(future)
                if not pending:
                    return
                for future in finished.next_batch():
                    job = pending.pop(future)
                    try:
                        outcome, warnings = future.result()
                        self.warnings = tuple(dict.fromkeys(self.warnings + warnings))
                    except KilledWorker:
                        outcome = failure(
                            job, "crashed", "Several cluster workers died while they held this file."
                        )
                    yield job, outcome
        except GpucompatError:
            raise
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise GpucompatError("The Dask scheduler was lost; run again to resume.") from error
            raise GpucompatError(f"The cluster failed with {type(error).__name__}: {error}") from error

    def close(self) -> None:
        self._closed.set()
        # Best effort: a pool that does not hear of the end expires by itself.
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(_release, self._scan.name, on_error="ignore", callback_timeout=3)
        with suppress(Exception):
            self._client.close(timeout=2)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise GpucompatError("--scheduler needs Dask: install gpucompat with its `dask` extra.") from error
    # Dask logs tracebacks for the losses that it recovers from, and for those that we report ourselves.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GpucompatError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


# The rest runs on the Dask workers.


@dataclass
class _Lease:
    pool: Pool
    users: int = 0
    expiry: threading.Timer | None = None


_leases: dict[str, _Lease] = {}
_lock = threading.Lock()


@contextmanager
def _pool(scan: _Scan) -> Iterator[Pool]:
    from distributed import get_worker

    if scan.version != VERSION:
        raise GpucompatError(f"It has gpucompat {VERSION}, and the client has {scan.version}.")
    with _lock:
        if scan.name not in _leases:
            _leases[scan.name] = _Lease(Pool(scan.steps, scan.options, get_worker().state.nthreads))
        lease = _leases[scan.name]
        lease.users += 1
        if lease.expiry:
            lease.expiry.cancel()
    try:
        yield lease.pool
    finally:
        with _lock:
            lease.users -= 1
            if not lease.users:
                lease.expiry = threading.Timer(_IDLE_SECONDS, _release, [scan.name, True])
                lease.expiry.daemon = True
                lease.expiry.start()


def _release(name: str, only_if_idle: bool = False) -> None:
    with _lock:
        if name in _leases and not (only_if_idle and _leases[name].users):
            _leases.pop(name).pool.close()


def _check(scan: _Scan) -> tuple[str, ...]:
    with _pool(scan) as pool:
        return pool.warnings


def _run(scan: _Scan, job: Job) -> tuple[Outcome, tuple[str, ...]]:
    with _pool(scan) as pool:
        return pool.run(job), pool.warnings
