"""The arrangement for GPUs, with a stand-in that claims to have some."""

from dataclasses import replace

import psutil
from support import standin
from support.scans import has_ended, lines, plan_for, reasons, scan, wait_until
from support.standin import STEPS, write

from gpucompat.batch.scan import run_scan

ONE_GPU = replace(STEPS, start=standin.start_with_one_gpu)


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


def test_a_reader_that_hangs_does_not_take_the_device_down(tmp_path):
    for name in ("a", "reader-hang", "z"):
        write(tmp_path / f"in/{name}.png")
    scan(tmp_path, ONE_GPU, timeout=3)
    assert reasons(tmp_path / "out") == {"a": "clean", "reader-hang": "timeout", "z": "clean"}
    first, _, last = lines(tmp_path / "out")
    assert first["notes"] == last["notes"]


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
