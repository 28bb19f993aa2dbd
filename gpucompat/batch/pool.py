"""The workers of one machine."""

import os
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

from gpucompat.batch.job import Job, Outcome
from gpucompat.batch.process import WAKE_SECONDS
from gpucompat.batch.stations import DeviceStation, Station
from gpucompat.batch.steps import Steps
from gpucompat.options import Options

# Gives up to that many jobs. An outcome may lead to further ones.
TakeJobs = Callable[[int], list[Job]]


class Runner(Protocol):
    """Something that scans files. Creating one checks the back end."""

    warnings: tuple[str, ...]

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        """Outcomes as they come, until no job is in hand and none is given. Takes only a few jobs ahead."""

    def close(self) -> None:
        """Stop at once, abandoning the files in hand."""


class Pool:
    """Scans `size` files at once."""

    def __init__(self, steps: Steps, options: Options, size: int) -> None:
        # The first worker checks the back end, so that this process need not import NumPy too.
        first = Station(steps, options)
        try:
            _, engine = first.start()
        except BaseException:
            first.close()
            raise
        self.warnings = engine.warnings
        self._places: list[Station | DeviceStation]
        if engine.gpus:
            first.close()
            devices = _visible_devices(engine.gpus)[:size]
            shared = [DeviceStation(steps, options, -(-size // len(devices)), device) for device in devices]
            self._places = [shared[place % len(shared)] for place in range(size)]
        else:
            self._places = [first, *(Station(steps, options) for _ in range(size - 1))]
        # Last in, first out: a worker that is already running is used before another is started.
        self._free: queue.LifoQueue[Station | DeviceStation] = queue.LifoQueue()
        for place in reversed(self._places):
            self._free.put(place)
        self._threads = ThreadPoolExecutor(size)

    def run(self, job: Job) -> Outcome:
        """Scan one file, waiting for a free worker. May be called from any thread."""
        place = self._free.get()
        try:
            return place.run(job)
        finally:
            self._free.put(place)

    def map(self, take: TakeJobs) -> Iterator[tuple[Job, Outcome]]:
        pending: dict[Future[Outcome], Job] = {}
        while True:
            for job in take(2 * len(self._places) - len(pending)):
                pending[self._threads.submit(self.run, job)] = job
            if not pending:
                return
            done = wait(pending, WAKE_SECONDS, FIRST_COMPLETED).done
            # `done` is a set: keep the files' order instead.
            for future in [each for each in pending if each in done]:
                yield pending.pop(future), future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for place in self._places:
            place.close()


def usable_cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _visible_devices(count: int) -> list[str]:
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    return chosen.split(",")[:count] if chosen else [str(index) for index in range(count)]
