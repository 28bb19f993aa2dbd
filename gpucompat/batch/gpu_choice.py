"""Which pictures `auto` gives to a GPU: those large enough for it to be quicker at their kind of search.

Whole scans of a small and a large picture are timed once on each side. Between the two sizes, both times are
taken to be linear in the number of pixels.
"""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

from gpucompat.backends import selection
from gpucompat.errors import BackendUnavailableError, DeviceError
from gpucompat.names import BackendName
from gpucompat.options import Options

# A GPU must be so many times as fast as a core, since timings vary.
LEAST_GAIN = 1.25


class TimedSearch(NamedTuple):
    options: Options
    # In pixels, of the small and the large picture. No smaller picture goes to a GPU.
    sides: tuple[int, int]


# The long searches are cut short, so that timing them takes seconds.
TIMED_SEARCHES = {
    "default": TimedSearch(Options(qf1=90), (1008, 2512)),
    "thorough": TimedSearch(Options(qf1=90, thorough=True, max_iter=200), (128, 320)),
    "paper": TimedSearch(Options(qf1=90, search="paper", max_iter=200), (128, 320)),
}


class ScanTimes(NamedTuple):
    """Of one picture, in seconds."""

    pixels: int
    on_cpu: float
    on_gpu: float
    # The part of `on_gpu` in which the host waited for the device.
    device_busy: float

    @property
    def lead(self) -> float:
        """By how much the GPU beats the time that it must."""
        return self.on_cpu / LEAST_GAIN - self.on_gpu


class GpuWorth(NamedTuple):
    """The smallest picture that a GPU should get, and how many jobs can share it before it falls behind."""

    least_pixels: float = math.inf
    jobs: int = 0

    @property
    def pictures(self) -> str:
        return f"pictures of {self.least_pixels / 1e6:.1f} megapixels or more" if self.jobs else "no picture"


_timing = threading.Lock()


def backend_for(options: Options, pixels: int) -> BackendName:
    """The back end for one picture. `auto` comes back where the CPU is to be used."""
    if options.backend != "auto" or pixels < TIMED_SEARCHES[_search_of(options)].sides[0] ** 2:
        return options.backend
    return "cuda" if pixels >= gpu_worth(options).least_pixels and selection.gpu_works() else "auto"


def gpu_worth(options: Options) -> GpuWorth:
    """Of the first GPU, for these options' search. It is timed now, unless the cache knows."""
    if not selection.may_have_gpu():
        return GpuWorth()
    search = _search_of(options)
    with _timing:
        if search not in selection.remembered:
            try:
                selection.remembered[search] = worth_from(_cached_times(search) or _measured_times(search))
            except (BackendUnavailableError, DeviceError) as error:
                selection.warn_once(f"Not using the GPU. {error}")
                selection.remembered[search] = GpuWorth()
        return selection.remembered[search]


def worth_from(times: Sequence[ScanTimes]) -> GpuWorth:
    """A GPU that loses on the large picture gets none, however large."""
    small, large = times
    if large.lead < 0:
        return GpuWorth()
    between = 0 if small.lead >= 0 else small.lead / (small.lead - large.lead)
    jobs = large.on_cpu / LEAST_GAIN / max(large.device_busy, 1e-6)
    return GpuWorth(small.pixels + between * (large.pixels - small.pixels), max(int(jobs), 1))


def preparation_notice(options: Options) -> str | None:
    """What to tell a person before a first use of a GPU, which is slow."""
    if notice := selection.compilation_notice():
        return notice
    try:
        if options.backend != "auto" or not selection.may_have_gpu() or _cached_times(_search_of(options)):
            return None
    except BackendUnavailableError:
        return None
    return "Timing this GPU against the CPU. It takes up to a minute, and is done once."


def _search_of(options: Options) -> str:
    return "paper" if options.search == "paper" else "thorough" if options.thorough else "default"


def _cached_times(search: str) -> list[ScanTimes] | None:
    try:
        small, large = selection.device_record().entries()[search]
        return [ScanTimes(int(pixels), *map(float, seconds)) for pixels, *seconds in (small, large)]
    except (KeyError, TypeError, ValueError):
        return None


def _measured_times(search: str) -> list[ScanTimes]:
    from gpucompat.batch.timed_scans import time_scans

    options, sides = TIMED_SEARCHES[search]
    gpu, cpu = selection.checked_cuda(), selection.cpu_backend(quietly=True)
    times = [time_scans(gpu, cpu, options, side) for side in sides]
    selection.device_record().keep(**{search: times})
    return times
