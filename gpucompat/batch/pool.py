"""The workers of one machine."""

import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Protocol

from gpucompat.backends import driver
from gpucompat.batch.job import Job, Outcome
from gpucompat.batch.process import WAKE_SECONDS
from gpucompat.batch.steps import Engine, Steps
from gpucompat.batch.workers import SharedGpuWorker, Tell, Worker
from gpucompat.errors import GpucompatError
from gpucompat.options import Options

# Gives up to that many jobs. An outcome may lead to further ones.
TakeJobs = Callable[[int], list[Job]]
AnyWorker = Worker | SharedGpuWorker

# Each costs device memory. Further jobs become threads of these, and share their launches.
_PROCESSES_PER_GPU = 4
# Under `auto`, a scan that ends sooner never pays for starting CUDA.
_GPU_AFTER_SECONDS = 3.0
_NO_GPU = {"CUDA_VISIBLE_DEVICES": "-1"}


class Runner(Protocol):
    """Something that scans files. Creating one checks the back end."""

    # Of every worker, each once. More may come while files are scanned.
    warnings: tuple[str, ...]

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        """Outcomes as they come, until no job is in hand and none is given. Takes only a few jobs ahead."""

    def close(self) -> None:
        """Stop at once, abandoning the files in hand."""


class Pool:
    """Scans `size` files at once.

    Under `auto` it starts on the CPU. Workers that have a GPU take over once they are ready, and use it for
    the pictures that gain by it.
    """

    def __init__(self, steps: Steps, options: Options, size: int, say: Tell = lambda message: None) -> None:
        self._steps, self._options, self._size, self._say = steps, options, size, say
        self.warnings: tuple[str, ...] = ()
        self._lock = threading.Lock()
        self._opened: list[AnyWorker] = []
        self._closed = threading.Event()
        # Cleared during a GPU's first compilation and timing, which would be lost if it were cut short.
        self._prepared = threading.Event()
        self._prepared.set()
        # Workers on a GPU, for the next free ones on the CPU to give way to.
        self._successors: list[Worker] = []
        is_auto = options.backend == "auto"
        environment = _NO_GPU if is_auto else None
        # The first worker checks the back end, so that this process need not import NumPy too.
        first = self._new_worker(environment, say if options.backend == "cuda" else None)
        try:
            _, engine = first.start()
        except BaseException:
            first.close()
            raise
        self._on_cpu: list[AnyWorker] = []
        if engine.gpus:
            first.close()
        else:
            self._on_cpu = [first, *(self._new_worker(environment) for _ in range(size - 1))]
        # Last in, first out: a worker that is already running is used before another is started.
        self._free: queue.LifoQueue[AnyWorker] = queue.LifoQueue()
        for worker in reversed(self._on_cpu or self._gpu_workers(engine)):
            self._free.put(worker)
        self._threads = ThreadPoolExecutor(size)
        if is_auto and engine.has_driver and self._on_cpu and not driver.gpus_are_hidden():
            if message := driver.old_driver_message():
                self._warn(f"Not using the GPU. {message}")
            else:
                threading.Thread(target=self._recruit_gpus, daemon=True).start()

    def run(self, job: Job) -> Outcome:
        """Scan one file, waiting for a free worker. May be called from any thread."""
        worker = self._or_successor(self._free.get())
        try:
            return worker.run(job)
        finally:
            self._free.put(worker)

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        pending: dict[Future[Outcome], Job] = {}
        while True:
            for job in take(2 * self._size - len(pending)):
                pending[self._threads.submit(self.run, job)] = job
            if not pending:
                self._wait_for_preparation()
                return
            done = wait(pending, WAKE_SECONDS, FIRST_COMPLETED).done
            # `done` is a set: keep the files' order instead.
            for future in [each for each in pending if each in done]:
                yield pending.pop(future), future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed.set()
        for worker in self._opened:
            worker.close()

    def _new_worker(self, environment: dict[str, str] | None, say: Tell | None = None) -> Worker:
        worker = Worker(self._steps, self._options, self._warn, 1, environment, say)
        with self._lock:
            self._opened.append(worker)
            if self._closed.is_set():
                worker.close()
        return worker

    def _gpu_workers(self, engine: Engine) -> list[AnyWorker]:
        """One for every job. A process that has several appears as often."""
        environments = _gpu_environments(engine.gpus, _PROCESSES_PER_GPU)[: self._size]
        processes: list[AnyWorker] = []
        for number, environment in enumerate(environments):
            threads = len(range(number, self._size, len(environments)))
            if threads == 1:
                processes.append(self._new_worker(environment))
            else:
                processes.append(
                    SharedGpuWorker(self._steps, self._options, self._warn, threads, environment)
                )
                self._opened.append(processes[-1])
        return [processes[job % len(processes)] for job in range(self._size)]

    def _recruit_gpus(self) -> None:
        """Each job keeps a process of its own, so that its host work is no slower than before."""
        if self._closed.wait(_GPU_AFTER_SECONDS):
            return
        try:
            engine = self._probe()
            for environment in _gpu_environments(
                engine.gpus, min(engine.jobs_per_gpu or 0, _PROCESSES_PER_GPU)
            )[: self._size]:
                worker = self._new_worker(environment)
                if worker.start()[1].gpus:
                    self._successors.append(worker)
                else:
                    worker.close()
        except GpucompatError as error:
            if not self._closed.is_set():
                self._warn(f"Not using the GPU. {error}")

    def _probe(self) -> Engine:
        """Start a worker that sees every GPU, to learn how many there are and what they are worth."""

        def announce(notice: str) -> None:
            self._prepared.clear()
            self._say(notice)

        try:
            with closing(self._new_worker(None, announce)) as probe:
                return probe.start()[1]
        finally:
            self._prepared.set()

    def _wait_for_preparation(self) -> None:
        if not self._prepared.is_set():
            self._say("Waiting until the GPU is prepared, so that the next scan has it.")
        while not self._prepared.wait(WAKE_SECONDS):
            pass

    def _or_successor(self, worker: AnyWorker) -> AnyWorker:
        with self._lock:
            if not (self._successors and worker in self._on_cpu):
                return worker
            successor = self._successors.pop()
        worker.close()
        return successor

    def _warn(self, message: str) -> None:
        with self._lock:
            self.warnings = tuple(dict.fromkeys((*self.warnings, message)))


def usable_cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _gpu_environments(gpus: int, processes_each: int) -> list[dict[str, str]]:
    """The environments of processes, which take turns among the GPUs."""
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = chosen.split(",")[:gpus] if chosen else [str(index) for index in range(gpus)]
    return [{"CUDA_VISIBLE_DEVICES": device} for device in devices] * processes_each
