"""Merges the calls of several threads into few launches."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gpucompat.backends.launch_buffer import Call

# Runs launches one after another, and waits for the last. Each is some calls of one kernel.
Stream = Callable[[Sequence[Sequence[Call]]], None]

# A stream takes in further threads' calls until it has this many items, which fill any device.
_ENOUGH_ITEMS = 1 << 18


@dataclass(eq=False)
class _Request:
    calls: Sequence[Call]
    # Held until the calls have run.
    running: threading.Lock = field(default_factory=threading.Lock)
    error: BaseException | None = None

    @property
    def items(self) -> int:
        return sum(call.items for call in self.calls)


class SharedStreams:
    """Requests pile up while every stream is busy. The thread that gets a stream runs the others' too."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._free: queue.LifoQueue[Stream] = queue.LifoQueue()
        for stream in streams:
            self._free.put(stream)
        self._lock = threading.Lock()
        self._waiting: list[_Request] = []

    def run(self, calls: Sequence[Call]) -> None:
        """Run one thread's calls in order, and wait for them."""
        own = _Request(calls)
        own.running.acquire()
        with self._lock:
            self._waiting.append(own)
        stream = self._free.get()
        taken = self._take(own)
        try:
            if taken:
                stream(merged([request.calls for request in taken]))
        except BaseException as error:
            for request in taken:
                request.error = error
        finally:
            self._free.put(stream)
            for request in taken:
                request.running.release()
        with own.running:
            if own.error:
                raise own.error

    def _take(self, own: _Request) -> list[_Request]:
        """Nothing, if another thread has taken this request along."""
        with self._lock:
            if own not in self._waiting:
                return []
            self._waiting.remove(own)
            taken = [own]
            while self._waiting and sum(request.items for request in taken) < _ENOUGH_ITEMS:
                taken.append(self._waiting.pop(0))
            return taken


def merged(sequences: Sequence[Sequence[Call]]) -> list[list[Call]]:
    """Launches that keep each sequence's order. Calls of one kernel that are due together share a launch."""
    if len(sequences) == 1:
        return [[call] for call in sequences[0]]
    launches, left = [], [deque(calls) for calls in sequences]
    while left := [calls for calls in left if calls]:
        kernel = max(left, key=len)[0].kernel
        launches.append([calls.popleft() for calls in left if calls[0].kernel == kernel])
    return launches
