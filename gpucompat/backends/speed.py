"""How a device compares with one core: measured once, and kept for each device and version."""

import hashlib
import json
import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpucompat.backends import calls
from gpucompat.backends.comparison import made_up_problem, plan_of
from gpucompat.backends.plan import Link, Problem
from gpucompat.backends.protocol import Backend
from gpucompat.kernels import source_digest
from gpucompat.names import Status
from gpucompat.version import VERSION

# A 768 x 512 picture's. Small pictures suit a device least, so larger ones gain at least as much.
BLOCKS = 6144
# Of them, this many get a longer search, as in a scan.
_SEARCHED_SHARE = 0.1
_RUNS = 3


def measure_gain(device: Backend, host: Backend) -> float:
    """How many times quicker the device is, copies included."""
    made_up = made_up_problem(plan_of(Link.JOINT, 90, 95), BLOCKS, seed=0, edited_share=0.05)
    plan, observed = made_up.plan, made_up.observed

    def quickest(backend: Backend, clock: Callable[[], float]) -> float:
        times = []
        for _ in range(_RUNS):
            start = clock()
            _search(backend, Problem(plan, observed))
            times.append(clock() - start)
        return min(times)

    # Other work on the machine must not count against the CPU.
    return quickest(host, time.thread_time) / quickest(device, time.perf_counter)


def _search(backend: Backend, problem: Problem) -> None:
    candidates, status, _, unclipped = calls.screen(backend, problem)
    most = int(_SEARCHED_SHARE * len(problem))
    near, clipped = (
        np.flatnonzero((status == Status.UNSOLVED) & each)[:most] for each in (unclipped, ~unclipped)
    )
    calls.sweep(backend, problem.take(near), 96)
    calls.descend(backend, problem.take(clipped), candidates.take(clipped), 4)
    calls.declip(backend, problem.take(clipped), candidates.take(clipped), calls.Declipping(24, 1, 8))


class DeviceRecord:
    """What this user's cache knows of a device. It exists once the kernels have been compiled for it."""

    def __init__(self, device: Mapping[str, str], host: Backend) -> None:
        self._facts = {**device, "host": host.detail, "gpucompat": VERSION, "kernels": source_digest()}
        key = hashlib.sha256(json.dumps(self._facts, sort_keys=True).encode()).hexdigest()[:16]
        self._path = _cache_folder() / f"device-{key}.json"

    def exists(self) -> bool:
        return os.path.exists(self._path)  # noqa: PTH110 (Path.exists raises in a folder that may not be read)

    @property
    def gain(self) -> float | None:
        try:
            return float(json.loads(self._path.read_bytes())["gain"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, gain: float | None) -> None:
        """A cache that cannot be written only costs another measurement."""
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft = self._path.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps({**self._facts, "gain": gain}, indent=1), encoding="utf-8")
            draft.replace(self._path)


def _cache_folder() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    # Unlike Path.home, expanduser does not fail for a user who has no home.
    return Path(chosen or os.path.expanduser("~/.cache"), "gpucompat")  # noqa: PTH111
