"""The CUDA back end's own code, on a stand-in device that runs the CPU's build of the kernels."""

import itertools
import json
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from emulator import bound
from emulator import device as device_module
from emulator.device import Device, Launch, OutOfMemoryError
from support import devices
from support.devices import edited_file, miscalculate, own_cache  # noqa: F401
from support.histories import observed
from support.needs import needs
from support.results_folder import run_command
from support.scans import lines, scan

from gpucompat import Options, scan_image
from gpucompat.backends import calls, comparison, cuda
from gpucompat.backends.comparison import made_up_problem, plan_of
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.plan import Link
from gpucompat.backends.resident import Rows
from gpucompat.backends.row_calls import copy_rows
from gpucompat.backends.selection import select_backend
from gpucompat.batch import gpu_choice
from gpucompat.batch.steps import STANDARD_STEPS
from gpucompat.lab import bench_report, benchmark
from gpucompat.verdict.analysis import analyse


@pytest.fixture
def device():
    with Device().installed() as installed:
        yield installed


def outcome(finding):
    return finding.verdict, finding.maps.status.tolist(), finding.maps.score.tolist()


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
@pytest.mark.parametrize("case", "DEF")
def test_scans_equal_native_wherever_small_calls_run(device, case, subsampling):
    observation, options = observed(edited_file(case, subsampling)), Options(certificates=True)
    expected, launches = analyse(observation, options, NativeBackend()), []
    for host in (None, NativeBackend()):
        launches.append(kernels := [])
        device.run = lambda launch, kernels=kernels: (kernels.append(launch.kernel), launch.natively())
        found = analyse(observation, options, CudaBackend(host))
        assert outcome(found) == outcome(expected) and found.verdict == "tampered"
        assert all(map(np.array_equal, found.maps.antecedents, expected.maps.antecedents))
    # A call that runs on the host may need its rows copied there and back.
    alone, helped = (len(kernels) - kernels.count("copy_rows") for kernels in launches)
    assert alone > helped > 0


@pytest.mark.parametrize("case", "DE")
def test_a_picture_crosses_to_the_device_once(device, case):
    """It is 3 bytes a pixel at 4:2:0. The verdict asks for the chroma, which is 1, and the rest is maps."""
    pixels = np.tile(devices.photo(), (3, 3, 1))
    content = devices.saved_as(case, devices.round_trip(pixels, 85), "4:2:0")
    analyse(observed(content), Options(qf1=85), backend := CudaBackend(NativeBackend()))
    assert 4 < backend.traffic.bytes_moved / pixels[..., 0].size < 8


def test_a_few_long_searches_run_on_the_host_and_move_only_their_rows(device):
    problem, few = (
        made_up_problem(plan_of(Link.JOINT, 90, 95), 2048, seed=0),
        np.arange(cuda.FEWEST_SEARCHES - 1),
    )
    results, kernels = [], []
    for backend in (NativeBackend(), CudaBackend(NativeBackend())):
        points = calls.screen(backend, problem).candidates
        before = backend.traffic.bytes_moved if backend.name == "cuda" else 0
        device.run = lambda launch: (kernels.append(launch.kernel), launch.natively())
        costs = calls.declip(backend, problem.take(few), points.take(few), calls.Declipping(24, 2, 8))
        results.append((costs, points))
    points.storage.device.finish()
    assert kernels == ["screen", "copy_rows", "copy_rows"]
    assert backend.traffic.bytes_moved - before < 3 * len(few) * 384
    assert np.array_equal(results[0][0], results[1][0]) and np.array_equal(
        results[0][1].array(), points.array()
    )


def test_concurrent_scans_share_launches_and_equal_native(device):
    observations = [
        observed(edited_file("E", each, (96 + 16 * n, 128))) for n in range(3) for each in ("4:4:4", "4:2:0")
    ]
    backend, merged, waited = CudaBackend(), [], threading.Event()

    def run(launch):
        # The first launches last until the other scans have piled up behind them.
        while not waited.wait(0.001):
            if len(backend.streams._waiting) >= len(observations) - 2:
                waited.set()
        merged.append(launch.grid[1])
        launch.natively()

    device.run = run
    with ThreadPoolExecutor(len(observations)) as threads:
        found = list(threads.map(lambda each: analyse(each, Options(qf1=85), backend), observations))
    assert list(map(outcome, found)) == [
        outcome(analyse(each, Options(qf1=85), NativeBackend())) for each in observations
    ]
    assert max(merged) > 1


@pytest.mark.parametrize("case", "DE")
def test_the_rounds_of_chroma_need_few_launches_and_no_answers(device, case):
    launches = []
    device.run = lambda launch: (launches.append(launch), launch.natively())
    analyse(observed(edited_file(case, "4:2:0")), Options(qf1=85), CudaBackend())
    chroma = [each for each in launches if each.kernel.endswith("_chroma") or each.kernel == "shrink"]
    assert 20 < len(chroma) < 40
    assert len({id(each.layout) for each in chroma}) <= 7


def test_queued_calls_see_their_rows_as_they_were(device):
    backend, source = CudaBackend(), Rows.of(np.arange(64).reshape(8, 8), np.int32)
    copies = [Rows.empty(source.shape, np.int32) for _ in range(2)]
    copy_rows(backend, source, copies[0])
    assert backend.traffic.round_trips == 0
    source.storage.for_writing()[...] = 7
    copy_rows(backend, source, copies[1])
    with ThreadPoolExecutor(1) as other:
        first, second = other.map(Rows.array, copies)
    assert first.ravel().tolist() == list(range(64)) and (second == 7).all()


def test_the_bound_leaves_out_the_devices_time(tmp_path, monkeypatch):
    """On a clock that only kernels and reading advance."""
    ticks, launch, read = [0], device_module.Launch.natively, bound.read_image
    clock = SimpleNamespace(process_time=lambda: ticks[0], thread_time=lambda: ticks[0])

    def ticking(function):
        return lambda *arguments: (ticks.append(ticks.pop() + 1), function(*arguments))[1]

    for module in (bound, device_module):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(bound, "read_image", ticking(read))
    monkeypatch.setattr(bound, "Device", lambda: Device(ticking(launch)))
    (tmp_path / "a.jpg").write_bytes(edited_file("E", "4:2:0"))
    found = bound.measure_bound(tmp_path / "a.jpg", Options(qf1=85), runs=1)
    assert (found.read_seconds, found.host_seconds, ticks[0]) == (1, 1, found.launches + 2)
    assert 0 < found.round_trips < found.launches


@pytest.mark.parametrize(
    ("fault", "message", "backends"),
    [
        ("error", "failed: CUDA_ERROR_LAUNCH_FAILED", ["cuda", "native", "native", "native"]),
        ("memory", "ran out of memory", ["cuda", "native", "cuda", "cuda"]),
    ],
)
def test_after_a_fault_in_mid_scan_every_record_equals_the_cpus(
    tmp_path, monkeypatch, fault, message, backends
):
    monkeypatch.setenv("FAULT", fault)
    (tmp_path / "in").mkdir()
    for number, (case, subsampling) in enumerate(
        [("E", "4:4:4"), ("E", "4:2:0"), ("D", "4:2:0"), ("E", "4:2:0")]
    ):
        (tmp_path / f"in/{number}.{'jpg' if case == 'E' else 'png'}").write_bytes(
            edited_file(case, subsampling)
        )
    steps = replace(STANDARD_STEPS, start=devices.start_with_a_failing_gpu)
    with pytest.warns(RuntimeWarning) as caught:
        scan(tmp_path, steps, options=Options(qf1=85, backend="cuda"))
    scan(tmp_path, STANDARD_STEPS, out=tmp_path / "cpu", options=Options(qf1=85, backend="native"))
    assert [str(each.message) for each in caught] == [f"The GPU (Emulator) {message}. The CPU takes over."]
    ours, theirs = lines(tmp_path / "out"), lines(tmp_path / "cpu")
    assert [record["backend"] for record in ours] == backends
    for record, expected in zip(ours, theirs, strict=True):
        assert record["verdict"] == "tampered"
        for key in expected.keys() - {"backend", "options", "scanned_at"}:
            if key in ("mask", "status", "score", "sight", "suspicion"):
                assert (tmp_path / "out" / record[key]).read_bytes() == (
                    tmp_path / "cpu" / expected[key]
                ).read_bytes()
            else:
                assert record[key] == expected[key], key


def test_the_python_interface_leaves_a_full_device_too(device):
    def refuse(size):
        raise OutOfMemoryError

    content = edited_file("E", "4:2:0")
    select_backend("cuda")
    device.allocate = refuse
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = [scan_image(content, Options(qf1=85, backend=name)) for name in ("cuda", "cuda", "native")]
    assert [each.backend for each in found] == ["native"] * 3 and outcome(found[0]) == outcome(found[2])
    assert len(caught) == 1


@pytest.mark.parametrize("run", [Launch.natively, miscalculate])
def test_bench_checks_a_device_times_it_and_writes_a_report(device, monkeypatch, tmp_path, run):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(benchmark, "_LEAST_SECONDS", 0.001)
    for name in ("_BLOCKS_ON_GPU", "_BLOCKS_ON_CPU"):
        monkeypatch.setattr(benchmark, name, 256)
    monkeypatch.setitem(
        gpu_choice.TIMED_SEARCHES, "default", gpu_choice.TimedSearch(Options(qf1=90), (64, 128))
    )
    monkeypatch.setattr(bench_report, "cases", lambda *size: itertools.islice(benchmark.cases(*size), 2))
    for module in (bench_report, comparison):
        monkeypatch.setattr(module, "self_check_plans", lambda: [plan_of(Link.SIDE, 80, 90)])
    monkeypatch.setattr(bench_report, "_CHECKED_ON_GPU", 8)
    device.run = run
    status, output = run_command("bench", "--megapixels", 0.05, "--subsampling", "4:2:0")
    report = json.loads((tmp_path / "gpucompat-bench.json").read_text())
    assert report["device"]["name"] == "Emulator" and report["backends"]["native"]["equals_numpy"]
    if run is miscalculate:
        assert status == 2 and "survey differs" in report["faults"][0]
    else:
        assert (status, report["faults"], output.count("same result")) == (0, [], 2)
        assert (
            len(report["auto"]["timings"]) == 2 and report["backends"]["cuda"]["scans"][0]["bytes_moved"] > 0
        )


def test_real_cupy_has_what_the_stand_in_has():
    needs(module="cupy")
    import cupy
    import cupyx

    runtime = cupy.cuda.runtime
    assert all(
        map(
            callable,
            (
                cupyx.empty_pinned,
                runtime.getDeviceProperties,
                runtime.driverGetVersion,
                runtime.runtimeGetVersion,
            ),
        )
    )
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError) and callable(
        cupy.cuda.MemoryPool.free_all_blocks
    )
    assert "code" in cupy.RawModule.__doc__ and "options" in cupy.RawModule.__doc__
    assert "shared_mem" in cupy.RawKernel.__call__.__doc__
    assert "non_blocking" in cupy.cuda.Stream.__doc__
    assert "set(self, arr, stream=None)" in cupy.ndarray.set.__doc__
    assert "stream=None" in cupy.ndarray.get.__doc__ and "out=None" in cupy.ndarray.get.__doc__
