"""What `auto` gives a GPU, and what it says of one that it cannot use."""

import math
import warnings

import pytest
from emulator.device import Device
from support.devices import edited_file, miscalculate, own_cache  # noqa: F401

from gpucompat import BackendUnavailableError, Options, scan_image
from gpucompat.backends import comparison, device_record, driver, selection
from gpucompat.backends.comparison import plan_of
from gpucompat.backends.plan import Link
from gpucompat.batch import gpu_choice, timed_scans
from gpucompat.batch.gpu_choice import ScanTimes, backend_for, gpu_worth, preparation_notice, worth_from

LARGE = 12_000_000


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setattr(comparison, "self_check_plans", lambda: [plan_of(Link.GREY, 80, 90)])
    with Device().installed() as installed:
        yield installed


@pytest.fixture
def timings(monkeypatch):
    """A GPU that costs 0.1 s a picture, and half of the CPU's time. Gives the searches that were timed."""
    timed = []

    def time_scans(gpu, cpu, options, side):
        timed.append((gpu.name, cpu.name, options.search, options.thorough))
        seconds = side * side * (1e-4 if options.thorough else 1e-7)
        return ScanTimes(side * side, seconds, 0.1 + seconds / 2, seconds / 4)

    monkeypatch.setattr(timed_scans, "time_scans", time_scans)
    return timed


@pytest.mark.parametrize(
    ("small", "large", "least_pixels", "jobs"),
    [((0.7, 0.2), (2, 1.9), 100, 4), ((1.8, 1), (5, 3), 200, 2), ((0.1, 0.1), (8.1, 1), math.inf, 0)],
)
def test_a_gpu_is_worth_the_sizes_at_which_it_leads(small, large, least_pixels, jobs):
    worth = worth_from([ScanTimes(100, 1, *small), ScanTimes(500, 10, *large)])
    assert worth == (pytest.approx(least_pixels), jobs)


def test_auto_chooses_by_size_and_search_and_times_each_search_once(device, timings):
    assert backend_for(Options(), 768 * 512) == "auto" and not timings
    assert "Compiling" in preparation_notice(Options())
    assert [backend_for(Options(), pixels) for pixels in (3_300_000, 3_400_000)] == ["auto", "cuda"]
    assert preparation_notice(Options()) is None and "Timing" in preparation_notice(Options(thorough=True))
    assert backend_for(Options(thorough=True), 768 * 512) == "cuda"
    selection.forget()
    assert backend_for(Options(), LARGE) == "cuda"
    assert backend_for(Options(backend="native"), LARGE) == "native"
    assert timings == [("cuda", "native", "cascade", thorough) for thorough in (False, False, True, True)]


def test_a_scan_uses_the_back_end_that_its_picture_gains_by(device, monkeypatch):
    monkeypatch.setitem(gpu_choice.TIMED_SEARCHES, "default", gpu_choice.TimedSearch(Options(), (64, 512)))
    selection.device_record().keep(default=[[64**2, 1, 2, 1], [256**2, 9, 6, 1]])
    files = (edited_file("E", "4:2:0", size) for size in ((96, 128), (256, 384)))
    assert [scan_image(each).backend for each in files] == ["native", "cuda"]


def test_whole_scans_are_timed_on_both_sides(device):
    gpu = selection.checked_cuda()
    before = gpu.traffic.round_trips
    times = timed_scans.time_scans(gpu, selection.cpu_backend(), Options(qf1=90), 256)
    assert times.pixels == 256**2 and times.on_cpu > 0 and 0 < times.device_busy < times.on_gpu
    assert gpu.traffic.round_trips > before + 20


def test_another_version_or_a_damaged_record_is_timed_again(device, timings, monkeypatch, tmp_path):
    def times_again():
        selection.forget()
        del timings[:]
        return gpu_worth(Options()).jobs and bool(timings)

    assert times_again() and not times_again()
    for damage in ('{"default": ', '{"default": [[1], [2]]}', "[3]"):
        next(tmp_path.rglob("device-*.json")).write_text(damage)
        assert times_again()
    monkeypatch.setattr(device_record, "VERSION", "99")
    assert times_again()


def test_a_device_that_miscalculates_is_not_used(device):
    device.run = miscalculate
    with pytest.warns(RuntimeWarning, match="Not using the GPU. The CUDA kernel survey differs from NumPy"):
        assert backend_for(Options(), LARGE) == "auto"
    with pytest.raises(BackendUnavailableError):
        selection.select_backend("cuda")


@pytest.mark.parametrize(
    ("version", "advice"),
    [(12040, "12.4 at most.*update the driver, or install the cuda12"), (11080, r"driver\.$")],
)
def test_an_old_driver_is_named(device, monkeypatch, version, advice):
    monkeypatch.setattr(driver, "driver_version", lambda: version)
    monkeypatch.setattr(driver, "installed_cuda", lambda: 13)
    with pytest.warns(RuntimeWarning, match=advice):
        assert backend_for(Options(), LARGE) == "auto"
    with pytest.raises(BackendUnavailableError, match=advice):
        selection.select_backend("cuda")


@pytest.mark.parametrize(
    ("error", "warns"), [("cudaErrorInsufficientDriver", True), ("cudaErrorNoDevice", False)]
)
def test_only_a_missing_gpu_goes_without_a_warning(device, monkeypatch, error, warns):
    def fail():
        raise RuntimeError(error)

    monkeypatch.setattr("cupy.cuda.runtime.getDeviceCount", fail)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert backend_for(Options(), LARGE) == "auto"
    assert [error in str(each.message) for each in caught] == [True] * warns


@pytest.mark.parametrize(
    ("capability", "advice"), [(52, "oldest supported is Pascal"), (70, "the cuda12 extra")]
)
def test_a_gpu_that_cannot_be_compiled_for_is_refused_with_advice(capability, advice):
    with Device().installed(capability):
        assert preparation_notice(Options()) is None
        with pytest.warns(RuntimeWarning, match=advice):
            assert backend_for(Options(), LARGE) == "auto"
    driver.require_supported("P100", 60, cuda_major=12)
