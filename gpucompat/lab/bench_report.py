"""Checks and times the back ends of one machine, and keeps the figures for a report."""

import json
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpucompat.backends import cuda
from gpucompat.backends.comparison import first_difference, self_check_plans
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import device_record, select_backend
from gpucompat.batch.gpu_choice import gpu_worth
from gpucompat.errors import BackendUnavailableError, DeviceError
from gpucompat.kernels import source_digest
from gpucompat.lab.benchmark import ScanTiming, cases, kernel_rates, time_scan
from gpucompat.names import BackendName, Subsampling
from gpucompat.options import Options
from gpucompat.version import VERSION

# Far more than the check at the start of every process has time for.
_CHECKED_ON_GPU, _CHECKED_ON_CPU = 400, 24


class BenchReport:
    """`facts` holds nothing of the user's: no name, no path and no picture."""

    def __init__(self, megapixels: float, subsampling: Subsampling) -> None:
        self._subsampling, self._pictures = subsampling, list(cases(megapixels, subsampling))
        self._timings: dict[str, list[ScanTiming]] = {}
        self.faults: list[str] = []
        self.facts: dict[str, Any] = {
            "gpucompat": VERSION,
            "kernels": source_digest(),
            "system": f"{platform.system()} {platform.release()} {platform.machine()}",
            "python": platform.python_version(),
            "numpy": np.__version__,
            "megapixels": megapixels,
            "subsampling": subsampling,
            "faults": self.faults,
            "unavailable": {},
            "backends": {},
        }

    def working(self, names: Sequence[BackendName]) -> list[Backend]:
        """Notes why the others do not work."""
        backends = []
        for name in names:
            try:
                if name == "cuda":
                    self.facts["device"] = cuda.describe_device()
                backends.append(select_backend(name))
            except BackendUnavailableError as error:
                self.facts["unavailable"][name] = str(error)
                if name == "cuda" and "device" in self.facts:
                    self.faults.append(str(error))
        return backends

    def measure(self, backends: Sequence[Backend]) -> Iterator[str]:
        """Gives lines for a person as it goes."""
        for backend in backends:
            try:
                yield from self._measure(backend)
            except DeviceError as error:
                self.faults.append(str(error))
        if {"cuda", "native"} <= self._timings.keys():
            yield from self._compare()

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(self.facts, indent=1) + "\n", encoding="utf-8")

    def _measure(self, backend: Backend) -> Iterator[str]:
        facts: dict[str, Any] = {"detail": backend.detail, "kernels": [], "scans": []}
        self.facts["backends"][backend.name] = facts
        yield f"{backend.name} ({backend.detail})"
        if backend.name != "numpy":
            # A back end with no host sends even the smallest call to the device.
            checked, count = (
                (cuda.CudaBackend(), _CHECKED_ON_GPU)
                if backend.name == "cuda"
                else (backend, _CHECKED_ON_CPU)
            )
            kernel = first_difference(checked, self_check_plans(), count, seed=1)
            facts["equals_numpy"] = not kernel
            if kernel:
                self.faults.append(f"The {backend.name} kernel {kernel} differs from NumPy.")
                return
            yield "Every kernel equals NumPy."
        yield "\nkernel      channels    millions a second"
        for rate in kernel_rates(backend):
            facts["kernels"].append(rate._asdict())
            yield f"{rate.kernel:<12}{rate.channels:>8}{rate.per_second / 1e6:>10.3f} {rate.unit}"
        yield f"\n{'90/95, ' + self._subsampling:<17}verdict          MP/s  decodes  launches  MB moved"
        timings = []
        for picture in self._pictures:
            timings.append(time_scan(backend, picture))
            facts["scans"].append(timings[-1]._asdict())
            yield from _described(timings[-1])
        self._timings[backend.name] = timings
        yield ""

    def _compare(self) -> Iterator[str]:
        yield "cuda against native, on one core"
        for ours, theirs in zip(self._timings["cuda"], self._timings["native"], strict=True):
            same = (ours.verdict, ours.digest) == (theirs.verdict, theirs.digest)
            ratio, result = theirs.seconds / ours.seconds, "same" if same else "OTHER"
            yield f"{ours.case:<17}{ratio:>6.2f} times as fast, {result} result"
            if not same:
                self.faults.append(f"The {ours.case} picture has another result on cuda than on native.")
        worth = gpu_worth(Options())
        self.facts["auto"] = {"timings": device_record().entries().get("default"), "jobs": worth.jobs}
        yield f"auto gives this GPU {worth.pictures}.\n"


def _described(timing: ScanTiming) -> Iterator[str]:
    yield (
        f"{timing.case:<17}{timing.verdict:<13}{timing.megapixels / timing.seconds:>8.2f}"
        f"{timing.seconds / timing.decode_seconds:>9.1f}{timing.launches:>10}"
        f"{timing.bytes_moved / 1e6:>10.1f}"
    )
    times = (f"{stage} {seconds / timing.seconds:.0%}" for stage, seconds in timing.stage_seconds.items())
    yield f"  time:   {', '.join(times)}"
    shares = (f"{stage} {share:.1%}" for stage, share in timing.blocks.items())
    yield f"  blocks: {', '.join(shares) or 'a sample only'}"
