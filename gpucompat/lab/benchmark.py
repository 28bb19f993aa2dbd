"""Times the kernels and whole scans, on pictures made here."""

import hashlib
import io
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from gpucompat.arrays import Bytes, Floats
from gpucompat.backends import calls
from gpucompat.backends.comparison import made_up_problem, plan_of
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.plan import Link, Problem
from gpucompat.backends.protocol import Argument, Backend
from gpucompat.backends.resident import Rows
from gpucompat.batch.timed_scans import clouds
from gpucompat.io.readers import read_image
from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe
from gpucompat.names import Subsampling
from gpucompat.options import Options
from gpucompat.search.solution import Solution
from gpucompat.search.wide import search_wide
from gpucompat.verdict.analysis import analyse

_LEAST_SECONDS = 0.3
_FRONTIER_NODES = 24
# What fits a cache, and what fills a device.
_BLOCKS_ON_CPU, _BLOCKS_ON_GPU = 2048, 1 << 16
_STAGES = {
    "screen": "screen",
    "sweep": "sweep",
    "descend": "descend",
    "declip": "declip",
    "expand": "best-first",
    "survey": "survey",
    **dict.fromkeys(("copy_rows", "join_rows", "scale_rows", "hash_blocks", "compare_blocks"), "rows"),
    **dict.fromkeys(
        ("count_detail", "describe_blocks", "interleave", "convolve", "halve", "sum_groups"), "network"
    ),
}


class KernelRate(NamedTuple):
    kernel: str
    channels: int
    unit: str
    per_second: float


class Case(NamedTuple):
    name: str
    jpeg: bytes
    options: Options


class ScanTiming(NamedTuple):
    """`blocks` is what each stage took in, per block of the image; a block may come several times."""

    case: str
    verdict: str
    megapixels: float
    seconds: float
    decode_seconds: float
    stage_seconds: dict[str, float]
    blocks: dict[str, float]
    launches: int
    # Between host and device.
    bytes_moved: int
    # Of every block's status and score.
    digest: str


class Stopwatch:
    """A back end that keeps accounts of another."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self.name, self.detail = backend, backend.name, backend.detail
        self.seconds: dict[str, float] = {}
        self.items: Counter[str] = Counter()
        self.launches = 0

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        if not count:
            return
        start, stage = time.perf_counter(), _STAGES.get(kernel, "chroma")
        self._backend.launch(kernel, count, *arguments)
        self.seconds[stage] = self.seconds.get(stage, 0) + time.perf_counter() - start
        # The network's items are cells of its layers, not blocks.
        if stage != "network":
            self.items[stage] += count
        self.launches += 1


def best_time(run: Callable[[], object], seconds: float = _LEAST_SECONDS) -> float:
    """The quickest of as many runs as fill `seconds`."""
    times: list[float] = []
    while not times or sum(times) < seconds:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def kernel_rates(backend: Backend) -> Iterator[KernelRate]:
    """For case E at 90/95, on edited blocks, so that no search ends early. They are uploaded only once."""
    for link in (Link.GREY, Link.JOINT):
        plan, count = plan_of(link, 90, 95), _BLOCKS_ON_GPU if backend.name == "cuda" else _BLOCKS_ON_CPU
        problem = made_up_problem(plan, count, seed=0, edited_share=1)
        starts = calls.screen(backend, problem).candidates
        few = np.arange(count // 8)
        part, radii = problem.take(few), Rows.of(np.full((len(few), plan.channels), 1 << 30), np.int32)
        requests = np.column_stack([few, np.zeros_like(few)])
        expand = partial(calls.expand, backend, part, radii, False, requests, starts.take(few).array(), 16)
        work = (
            ("screen", "candidates", count, partial(calls.screen, backend, problem)),
            ("descend", "candidates", count, partial(calls.descend, backend, problem, starts, 0)),
            ("best-first", "candidates", 128 * plan.channels * len(few), expand),
            ("sweep", "blocks", len(few), partial(calls.sweep, backend, part, 96)),
            (
                "declip",
                "blocks",
                len(few),
                partial(_declip_afresh, backend, part, starts.take(few)),
            ),
        )
        for kernel, unit, items, run in work:
            yield KernelRate(kernel, plan.channels, unit, items / best_time(run))
        yield KernelRate("(frontier)", plan.channels, "candidates", _frontier_rate(backend, part))


def _declip_afresh(backend: Backend, problem: Problem, starts: Rows) -> None:
    calls.declip(backend, problem, starts.copy(), calls.Declipping(24, 1, 8))


def _frontier_rate(backend: Backend, problem: Problem) -> float:
    """What the host's half of the best-first search could feed to kernels that took no time."""
    solution = Solution.screened(backend, problem)
    solution.unclipped[...] = False
    watch, start = Stopwatch(backend), time.perf_counter()
    search_wide(watch, problem, solution, _FRONTIER_NODES)
    host_seconds = time.perf_counter() - start - watch.seconds["best-first"]
    return 128 * problem.plan.channels * watch.items["best-first"] / host_seconds


def cases(megapixels: float, subsampling: Subsampling) -> Iterator[Case]:
    """All were compressed at 90, then at 95."""
    rng, recipe = np.random.default_rng(0), Recipe(qf1=90, qf2=95, subsampling=subsampling)
    scene, told = _scene(megapixels, rng), Options(qf1=90, qf2=95)
    untouched = forge(scene, "none", recipe).file_bytes()
    yield Case("untouched", untouched, told)
    yield Case("forged", forge(scene, "copy-move", recipe).file_bytes(), told)
    yield Case("saturated", forge(_bytes(1.8 * scene - 102), "none", recipe).file_bytes(), told)
    noise = _bytes(rng.normal(128, 160, scene.shape))
    # An unclipped strip shows the history. Without one, the scan would give up at once.
    strip = len(scene) // 64 * 16
    noise[:strip] = scene[:strip]
    yield Case("saturated noise", forge(noise, "none", recipe).file_bytes(), told)
    yield Case("wrong history", untouched, Options(qf1=80, qf2=95))


def forged_case(megapixels: float, subsampling: Subsampling) -> Case:
    """The edited one of the `cases` alone."""
    scene, recipe = (
        _scene(megapixels, np.random.default_rng(0)),
        Recipe(qf1=90, qf2=95, subsampling=subsampling),
    )
    return Case("forged", forge(scene, "copy-move", recipe).file_bytes(), Options(qf1=90, qf2=95))


def time_scan(backend: Backend, case: Case) -> ScanTiming:
    """Reading and analysis in this process; the quickest of several runs."""
    timings = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.jpg")
        path.write_bytes(case.jpeg)

        def scan() -> None:
            before = _bytes_moved(backend)
            watch, start = Stopwatch(backend), time.perf_counter()
            observation = read_image(path)
            reading = time.perf_counter() - start
            finding = analyse(observation, case.options, watch)
            seconds, pixels = time.perf_counter() - start, finding.height * finding.width
            stages = {
                "read": reading,
                "host": seconds - reading - sum(watch.seconds.values()),
                **watch.seconds,
            }
            blocks = {stage: 64 * items / pixels for stage, items in watch.items.items()}
            maps = (
                b"" if finding.maps is None else finding.maps.status.tobytes() + finding.maps.score.tobytes()
            )
            totals = watch.launches, _bytes_moved(backend) - before, hashlib.sha256(maps).hexdigest()[:16]
            timings.append(
                ScanTiming(case.name, finding.verdict, pixels / 1e6, seconds, 0, stages, blocks, *totals)
            )

        best_time(scan, 3 * _LEAST_SECONDS)
    decoding = best_time(lambda: Image.open(io.BytesIO(case.jpeg)).load())
    return min(timings, key=lambda timing: timing.seconds)._replace(decode_seconds=decoding)


def _bytes_moved(backend: Backend) -> int:
    return backend.traffic.bytes_moved if isinstance(backend, CudaBackend) else 0


def _scene(megapixels: float, rng: np.random.Generator) -> Bytes:
    return clouds(max(128, int(1000 * megapixels**0.5) // 16 * 16), rng)


def _bytes(levels: Floats) -> Bytes:
    return np.clip(levels, 0, 255).astype(np.uint8)
