"""The arrangement for GPUs, with a stand-in that claims to have some."""

from contextlib import closing
from dataclasses import replace

import psutil
import pytest
from support import standin
from support.scans import has_ended, lines, plan_for, reasons, scan, wait_until
from support.standin import STEPS, write

from gpucompat.batch import pool
from gpucompat.batch.job import Job
from gpucompat.batch.scan import run_scan
from gpucompat.options import Options

ONE_GPU = replace(STEPS, start=standin.start_with_one_gpu)


@pytest.fixture
def one_process(monkeypatch):
    monkeypatch.setattr(pool, "_PROCESSES_PER_GPU", 1)


@pytest.mark.usefixtures("one_process")
def test_one_process_analyses_files_at_once_and_readers_feed_it(tmp_path):
    for name in "abcd":
        write(tmp_path / f"in/{name}.png", "meet")
    others = set(psutil.Process().children(recursive=True))
    for _ in run_scan(plan_for(tmp_path, jobs=2), ONE_GPU):
        family = set(psutil.Process().children(recursive=True)) - others
    assert set(reasons(tmp_path / "out").values()) == {"meet"}
    assert len({record["notes"][0] for record in lines(tmp_path / "out")}) == 1
    assert len(family) == 3
    wait_until(lambda: all(map(has_ended, family)))


def test_each_gpu_gets_a_process(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,3")
    for name in "abcd":
        write(tmp_path / f"in/{name}.png", "slow")
    scan(tmp_path, replace(STEPS, start=standin.start_with_two_gpus), jobs=2)
    places = {tuple(record["notes"]) for record in lines(tmp_path / "out")}
    assert sorted(device for _, device in places) == ["device 3", "device 5"]


def test_a_gpu_gets_several_processes(tmp_path):
    for name in "abcdef":
        write(tmp_path / f"in/{name}.png", "slow")
    scan(tmp_path, ONE_GPU, jobs=3)
    places = {tuple(record["notes"]) for record in lines(tmp_path / "out")}
    assert [device for _, device in places] == ["device 0"] * 3


def test_every_workers_warning_is_shown_once(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,3")
    for name in "abcdefgh":
        write(tmp_path / f"in/{name}.png", "slow")
    with pytest.warns(RuntimeWarning) as caught:
        scan(tmp_path, replace(STEPS, start=standin.start_with_gpus_that_warn), jobs=4)
    assert sorted(str(each.message) for each in caught) == ["Device 3 is odd.", "Device 5 is odd."]


def test_auto_starts_on_the_cpu_and_hands_a_gpu_the_jobs_that_it_is_worth(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_GPU_AFTER_SECONDS", 0)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    steps, said = replace(STEPS, start=standin.start_as_auto, announce=standin.announce), []
    path = str(write(tmp_path / "a.png", "slow"))
    with closing(pool.Pool(steps, Options(), 3, said.append)) as workers:
        wait_until(lambda: workers._successors)
        jobs = [Job(path, path, Options())] * 9
        outcomes = workers.map(lambda count: [jobs.pop() for _ in jobs[:count]])
        places = {(outcome.record["backend"], *outcome.record["notes"]) for _, outcome in outcomes}
    assert sorted((name, device) for name, _, device in places) == [
        ("cuda", "device 0"),
        *[("native", "device -1")] * 2,
    ]
    assert said == ["Compiling."]


def test_a_scan_that_ends_during_the_first_compilation_lets_it_finish(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_GPU_AFTER_SECONDS", 0)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    for name in ("MAY_FINISH", "COMPILED"):
        monkeypatch.setenv(name, str(tmp_path / name))
    steps, said = replace(STEPS, start=standin.start_and_compile_slowly, announce=standin.announce), []

    def say(line):
        said.append(line)
        if line.startswith("Waiting"):
            (tmp_path / "MAY_FINISH").touch()

    with closing(pool.Pool(steps, Options(), 1, say)) as workers:
        wait_until(lambda: said)
        assert list(workers.map(lambda count: [])) == []
    assert (tmp_path / "COMPILED").exists() and len(said) == 2


def test_even_a_short_scan_warns_of_an_old_driver(tmp_path, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(pool.driver, "driver_version", lambda: 12020)
    monkeypatch.setattr(pool.driver, "installed_cuda", lambda: 13)
    write(tmp_path / "in/a.png")
    with pytest.warns(RuntimeWarning, match="Not using the GPU. The NVIDIA driver runs CUDA 12.2 at most"):
        scan(tmp_path, replace(STEPS, start=standin.start_as_auto))


@pytest.mark.usefixtures("one_process")
def test_a_reader_that_hangs_does_not_take_the_device_down(tmp_path):
    for name in ("a", "reader-hang", "z"):
        write(tmp_path / f"in/{name}.png")
    scan(tmp_path, ONE_GPU, jobs=2, timeout=3)
    assert reasons(tmp_path / "out") == {"a": "clean", "reader-hang": "timeout", "z": "clean"}
    first, last = (record for record in lines(tmp_path / "out") if record["reason"] == "clean")
    assert first["notes"] == last["notes"]


@pytest.mark.usefixtures("one_process")
def test_a_fault_still_costs_one_file(tmp_path):
    names = {
        "a": "slow",
        "b": "crash",
        "c": "slow",
        "d": "raise",
        "e": "hang",
        "f": "slow",
        "reader-crash": "clean",
    }
    for name, behaviour in names.items():
        write(tmp_path / f"in/{name}.png", behaviour)
    scan(tmp_path, ONE_GPU, jobs=2, timeout=2)
    expected = names | {"b": "crashed", "d": "internal_error", "e": "timeout", "reader-crash": "crashed"}
    assert reasons(tmp_path / "out") == expected
