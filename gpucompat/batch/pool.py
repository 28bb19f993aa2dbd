"""The workers of one machine."""

import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Protocol

from gpucompat.batch.job import Job, Outcome
from gpucompat.batch.process import WAKE_SECONDS
from gpucompat.batch.stations import DeviceStation, Station, Tell
from gpucompat.batch.steps import Engine, Steps
from gpucompat.errors import GpucompatError
from gpucompat.options import Options

# Gives up to that many jobs. An outcome may lead to further ones.
TakeJobs = Callable[[int], list[Job]]
Place = Station | DeviceStation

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
    """Scans `size` files at once. Under `auto` it starts on the CPU, and GPUs join once they are ready."""

    def __init__(self, steps: Steps, options: Options, size: int, say: Tell = lambda message: None) -> None:
        self._steps, self._options, self._size, self._say = steps, options, size, say
        self.warnings: tuple[str, ...] = ()
        self._lock = threading.Lock()
        self._opened: list[Place] = []
        self._closed = threading.Event()
        # Workers on a GPU, for the next free ones on the CPU to give way to.
        self._successors: list[Station] = []
        is_auto = options.backend == "auto"
        environment = _NO_GPU if is_auto else None
        # The first worker checks the back end, so that this process need not import NumPy too.
        first = self._station(environment, announces=options.backend == "cuda")
        try:
            _, engine = first.start()
        except BaseException:
            first.close()
            raise
        self._on_cpu: list[Place] = []
        if engine.gpus:
            first.close()
        else:
            self._on_cpu = [first, *(self._station(environment) for _ in range(size - 1))]
        # Last in, first out: a worker that is already running is used before another is started.
        self._free: queue.LifoQueue[Place] = queue.LifoQueue()
        for place in reversed(self._on_cpu or self._gpu_places(engine)):
            self._free.put(place)
        self._threads = ThreadPoolExecutor(size)
        if is_auto and engine.has_driver and self._on_cpu:
            threading.Thread(target=self._recruit_gpus, daemon=True).start()

    def run(self, job: Job) -> Outcome:
        """Scan one file, waiting for a free worker. May be called from any thread."""
        place = self._or_successor(self._free.get())
        try:
            return place.run(job)
        finally:
            self._free.put(place)

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        pending: dict[Future[Outcome], Job] = {}
        while True:
            for job in take(2 * self._size - len(pending)):
                pending[self._threads.submit(self.run, job)] = job
            if not pending:
                return
            done = wait(pending, WAKE_SECONDS, FIRST_COMPLETED).done
            # `done` is a set: keep the files' order instead.
            for future in [each for each in pending if each in done]:
                yield pending.pop(future), future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed.set()
        for place in self._opened:
            place.close()

    def _station(self, environment: dict[str, str] | None, announces: bool = False) -> Station:
        station = Station(
            self._steps, self._options, self._warn, 1, environment, self._say if announces else None
        )
        with self._lock:
            self._opened.append(station)
            if self._closed.is_set():
                station.close()
        return station

    def _gpu_places(self, engine: Engine) -> list[Place]:
        """One for every job. A process that has several appears as often."""
        seats = _seats(engine.gpus, _PROCESSES_PER_GPU)[: self._size]
        processes: list[Place] = []
        for number, environment in enumerate(seats):
            threads = len(range(number, self._size, len(seats)))
            if threads == 1:
                processes.append(self._station(environment))
            else:
                processes.append(DeviceStation(self._steps, self._options, self._warn, threads, environment))
                self._opened.append(processes[-1])
        return [processes[job % len(processes)] for job in range(self._size)]

    def _recruit_gpus(self) -> None:
        """Each job keeps a process of its own, so that its host work is no slower than before."""
        if self._closed.wait(_GPU_AFTER_SECONDS):
            return
        try:
            with closing(self._station(None, announces=True)) as probe:
                _, engine = probe.start()
            for environment in _seats(engine.gpus, min(engine.jobs_per_gpu or 0, _PROCESSES_PER_GPU))[
                : self._size
            ]:
                station = self._station(environment)
                if station.start()[1].gpus:
                    self._successors.append(station)
                else:
                    station.close()
        except GpucompatError as error:
            if not self._closed.is_set():
                self._warn(f"Not using the GPU. {error}")

    def _or_successor(self, place: Place) -> Place:
        with self._lock:
            if not (self._successors and place in self._on_cpu):
                return place
            successor = self._successors.pop()
        place.close()
        return successor

    def _warn(self, message: str) -> None:
        with self._lock:
            self.warnings = tuple(dict.fromkeys((*self.warnings, message)))


def usable_cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _seats(gpus: int, processes_each: int) -> list[dict[str, str]]:
    """The environments of processes, which take turns among the GPUs."""
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = chosen.split(",")[:gpus] if chosen else [str(index) for index in range(gpus)]
    return [{"CUDA_VISIBLE_DEVICES": device} for device in devices] * processes_each
