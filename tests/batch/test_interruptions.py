"""Faults that strike a running scan from outside."""

import os
import resource
import signal

import psutil
import pytest
from support.scans import ENVIRONMENT, has_ended, launch, lines, reasons, scan, wait_for_records, wait_until
from support.standin import write

from gpucompat.results.store import StoreError


@pytest.fixture
def stuck_scan(tmp_path):
    """A scan that has stored two records and hangs on the third of four files, with its workers."""
    for name, behaviour in zip("abcd", ("edited", "clean", "hang", "clean"), strict=True):
        write(tmp_path / f"in/{name}.png", behaviour)
    hanging = tmp_path / "hanging"
    with launch(tmp_path, "--jobs", "1", env=ENVIRONMENT | {"STANDIN_HANGING": str(hanging)}) as process:
        try:
            wait_until(hanging.exists)
            wait_for_records(tmp_path / "out", 2)
            yield process, psutil.Process(process.pid).children()
        finally:
            process.kill()


def assert_resumes(folder):
    write(folder / "in/c.png")
    assert [each.reused for each in scan(folder)].count(True) == 2
    assert reasons(folder / "out") == {"a": "edited", "b": "clean", "c": "clean", "d": "clean"}


def test_kill_9_leaves_no_worker_and_no_lock(stuck_scan, tmp_path):
    process, [worker] = stuck_scan
    process.kill()
    process.wait()
    wait_until(lambda: has_ended(worker))
    assert_resumes(tmp_path)


def test_ctrl_c_stops_a_scan_that_hangs(stuck_scan, tmp_path):
    process, [worker] = stuck_scan
    os.killpg(process.pid, signal.SIGINT)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (130, "")
    assert errors.startswith("Interrupted after") and errors.count("\n") == 1
    assert has_ended(worker)
    assert_resumes(tmp_path)


def test_a_second_scan_is_turned_away(stuck_scan, tmp_path):
    before = lines(tmp_path / "out")
    with pytest.raises(StoreError, match="Another scan"):
        scan(tmp_path, force=True)
    assert lines(tmp_path / "out") == before


def test_a_worker_killed_from_outside_costs_one_file(stuck_scan, tmp_path):
    process, [worker] = stuck_scan
    worker.kill()
    process.communicate(timeout=60)
    assert process.returncode == 3
    assert reasons(tmp_path / "out") == {"a": "edited", "b": "clean", "c": "crashed", "d": "clean"}


def test_a_full_disk_ends_the_scan_with_whole_records(tmp_path):
    for name in "abcdefgh":
        write(tmp_path / f"in/{name}.png")

    def leave_little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    with launch(tmp_path, "--jobs", "1", preexec_fn=leave_little_room) as process:
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 2 and errors.count("\n") == 1 and "run again to resume" in errors
    stored = len(lines(tmp_path / "out"))
    assert 0 < stored < 8
    assert [each.reused for each in scan(tmp_path)].count(True) == stored
    assert list(reasons(tmp_path / "out")) == list("abcdefgh")
