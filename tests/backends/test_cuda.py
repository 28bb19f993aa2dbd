"""The CUDA back end's own code, on a stand-in device that runs the CPU's build of the kernels."""

import itertools
import json
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from emulator.device import Device, Launch, OutOfMemoryError
from support import devices
from support.devices import edited_file
from support.histories import observed
from support.needs import needs
from support.results_folder import run_command
from support.scans import lines, scan

from gpucompat import BackendUnavailableError, Options, scan_image
from gpucompat.backends import calls, comparison, cuda, selection, speed
from gpucompat.backends.comparison import made_up_problem, plan_of
from gpucompat.backends.cuda import CudaBackend
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.plan import Link
from gpucompat.backends.selection import compilation_notice, select_backend
from gpucompat.batch.steps import STANDARD_STEPS
from gpucompat.lab import bench_report, benchmark
from gpucompat.verdict.analysis import analyse


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return tmp_path / "cache" / "gpucompat"


@pytest.fixture
def device():
    with Device().installed() as installed:
        yield installed


def outcome(finding):
    return finding.verdict, finding.maps.status.tolist(), finding.maps.score.tolist()


def miscalculate(launch):
    if launch.kernel != "survey":
        launch.natively()


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
@pytest.mark.parametrize("case", "DEF")
def test_scans_equal_native_wherever_small_calls_run(device, case, subsampling):
    observation, options = observed(edited_file(case, subsampling)), Options(certificates=True)
    expected, launches = analyse(observation, options, NativeBackend()), []
    for host in (None, NativeBackend()):
        found = analyse(observation, options, backend := CudaBackend(host))
        assert outcome(found) == outcome(expected) and found.verdict == "tampered"
        assert all(map(np.array_equal, found.maps.antecedents, expected.maps.antecedents))
        launches.append(backend.traffic.launches)
    assert launches[0] > launches[1] > 0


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
            if len(backend._streams._waiting) >= len(observations) - 2:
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


def test_a_device_that_miscalculates_is_not_used(device):
    device.run = miscalculate
    with pytest.warns(
        RuntimeWarning, match="Not using the GPU. The CUDA kernel survey differs from NumPy on Emulator"
    ):
        assert select_backend("auto").name == "native"
    with pytest.raises(BackendUnavailableError):
        select_backend("cuda")


@pytest.mark.parametrize(("gain", "chosen", "jobs"), [(1.2, "native", 0), (5.0, "cuda", 3)])
def test_auto_measures_a_device_once_and_takes_it_only_if_it_is_quicker(
    device, monkeypatch, gain, chosen, jobs
):
    measured, launches = [], []
    monkeypatch.setattr(speed, "measure_gain", lambda *backends: measured.append(backends) or gain)
    assert "Compiling" in compilation_notice()
    assert select_backend().name == chosen
    selection.forget()
    device.run = lambda launch: (launches.append(launch), launch.natively())
    assert (compilation_notice(), select_backend().name, selection.jobs_per_device()) == (None, chosen, jobs)
    assert [[each.name for each in pair] for pair in measured] == [["cuda", "native"]]
    assert bool(launches) == (chosen == "cuda")


def test_another_version_or_a_damaged_record_is_measured_again(device, monkeypatch, cache):
    def record():
        return speed.DeviceRecord(cuda.describe_device(), NativeBackend())

    record().keep(3.0)
    assert record().gain == 3.0
    next(cache.iterdir()).write_text('{"gain": ')
    assert record().gain is None
    record().keep(3.0)
    monkeypatch.setattr(speed, "VERSION", "99")
    assert record().gain is None


def test_the_gain_is_the_hosts_time_over_the_devices(device, monkeypatch):
    ticks = {"cuda": 0.0, "native": 0.0}

    class Clocked(NativeBackend):
        def launch(self, *arguments):
            ticks[self.name] += 4 if self.name == "native" else 1
            super().launch(*arguments)

    quick = Clocked()
    quick.name = "cuda"
    clocks = {"perf_counter": lambda: ticks["cuda"], "thread_time": lambda: ticks["native"]}
    monkeypatch.setattr(speed, "time", type("Clocks", (), clocks))
    assert speed.measure_gain(quick, Clocked()) == 4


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
            if key in ("mask", "status", "score", "sight"):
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
    monkeypatch.setattr(speed, "BLOCKS", 600)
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
        assert report["gain"] > 0 and report["backends"]["cuda"]["scans"][0]["bytes_moved"] > 0


def test_real_cupy_has_what_the_stand_in_has():
    needs(module="cupy")
    import cupy
    import cupyx

    runtime = cupy.cuda.runtime
    assert all(map(callable, (cupyx.empty_pinned, runtime.getDeviceProperties, runtime.driverGetVersion)))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError) and callable(
        cupy.cuda.MemoryPool.free_all_blocks
    )
    assert "code" in cupy.RawModule.__doc__ and "options" in cupy.RawModule.__doc__
    assert "shared_mem" in cupy.RawKernel.__call__.__doc__
    assert "non_blocking" in cupy.cuda.Stream.__doc__
    assert "set(self, arr, stream=None)" in cupy.ndarray.set.__doc__
    assert "stream=None" in cupy.ndarray.get.__doc__ and "out=None" in cupy.ndarray.get.__doc__
