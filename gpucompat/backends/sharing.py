"""Merges the calls of several threads into few launches."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field

from gpucompat.backends.parcel import Call

Stream = Callable[[str, Sequence[Call]], None]

# A launch takes in further calls until it has this many items, which fill any device.
_ENOUGH_ITEMS = 1 << 18


@dataclass(eq=False)
class _Request:
    kernel: str
    call: Call
    done: Future[None] = field(default_factory=Future)


class SharedStreams:
    """Calls pile up while every stream is busy. Whoever gets one runs all that wait for the same kernel."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._free: queue.LifoQueue[Stream] = queue.LifoQueue()
        for stream in streams:
            self._free.put(stream)
        self._lock = threading.Lock()
        self._waiting: list[_Request] = []

    def run(self, kernel: str, call: Call) -> None:
        own = _Request(kernel, call)
        with self._lock:
            self._waiting.append(own)
        stream = self._free.get()
        taken = self._take(own)
        try:
            if taken:
                stream(kernel, [request.call for request in taken])
        except BaseException as error:
            for request in taken:
                request.done.set_exception(error)
        else:
            for request in taken:
                request.done.set_result(None)
        finally:
            self._free.put(stream)
        own.done.result()

    def _take(self, own: _Request) -> list[_Request]:
        """Nothing, if another thread has taken this request along."""
        with self._lock:
            if own not in self._waiting:
                return []
            taken, items = [own], own.call.items
            for other in self._waiting:
                if other is not own and other.kernel == own.kernel and items < _ENOUGH_ITEMS:
                    taken.append(other)
                    items += other.call.items
            self._waiting = [request for request in self._waiting if request not in taken]
            return taken
