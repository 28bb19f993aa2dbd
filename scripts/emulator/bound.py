"""Times a scan with a device that takes no time, which bounds what any GPU can gain."""

import hashlib
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from emulator.device import Device
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.protocol import Backend
from gpucompat.io.readers import read_image
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse


class Bound(NamedTuple):
    """Times are medians, in seconds of this process's CPU time."""

    native_seconds: float
    # What is left to the host when kernels, copies and allocations on the device are free.
    host_seconds: float
    # The part of both that goes to reading the file.
    read_seconds: float
    # The median of the runs' own ratios, which a changing load on the machine affects least.
    gain: float
    launches: int
    round_trips: int
    bytes_moved: int


def measure_bound(path: Path, options: Options, runs: int) -> Bound:
    """Scan a file by turns on `native` and on the real CUDA back end, which drives the stand-in for CuPy."""
    native, timings = NativeBackend(), []
    with Device().installed() as device:
        backend = CudaBackend(native)
        for _ in range(runs):
            reading, native_seconds, expected = _scan(path, options, native)
            before = device.seconds
            _, seconds, found = _scan(path, options, backend)
            if found != expected:
                raise RuntimeError(f"{path.name} has another result on cuda than on native.")
            host_seconds = seconds - (device.seconds - before)
            timings.append((native_seconds, host_seconds, reading, native_seconds / host_seconds))
    native_seconds, host_seconds, reading, gain = map(median, zip(*timings, strict=True))
    traffic = backend.traffic.launches, backend.traffic.round_trips, backend.traffic.bytes_moved
    return Bound(native_seconds, host_seconds, reading, gain, *(each // runs for each in traffic))


def _scan(path: Path, options: Options, backend: Backend) -> tuple[float, float, bytes]:
    """The seconds of reading, those of the whole scan, and a digest of every block's status and score."""
    start = time.process_time()
    observation = read_image(path)
    reading = time.process_time() - start
    maps = analyse(observation, options, backend).maps
    seconds = time.process_time() - start
    content = b"" if maps is None else maps.status.tobytes() + maps.score.tobytes()
    return reading, seconds, hashlib.sha256(content).digest()
