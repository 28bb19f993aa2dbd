"""What makes a short scan start quickly."""

import subprocess
import sys
from dataclasses import replace

import psutil
from support import standin
from support.scans import has_ended, lines, scan, wait_until
from support.standin import STEPS, write

from gpucompat.batch.early_start import worker_started_early


def children():
    return set(psutil.Process().children())


def test_the_early_worker_scans_with_the_environment_of_the_one_that_it_stands_for(tmp_path):
    write(tmp_path / "in/a.png")
    others = children()
    with worker_started_early():
        (early,) = children() - others
        scan(tmp_path, replace(STEPS, start=standin.start_as_auto), jobs=1)
    assert lines(tmp_path / "out")[0]["notes"] == [f"process {early.pid}", "device -1"]


def test_an_early_worker_is_stopped_if_unused_and_replaced_if_dead(tmp_path):
    others = children()
    with worker_started_early():
        (unused,) = children() - others
    wait_until(lambda: has_ended(unused))
    write(tmp_path / "in/a.png")
    with worker_started_early():
        (doomed,) = children() - others
        doomed.kill()
        scan(tmp_path, STEPS, jobs=1)
    assert lines(tmp_path / "out")[0]["reason"] == "clean"


def test_a_command_imports_no_other():
    program = """
import atexit, sys
from gpucompat.cli.main import COMMANDS, main
atexit.register(lambda: print([name for name in COMMANDS if f"gpucompat.cli.{name}" in sys.modules]))
main()
"""
    output = subprocess.check_output([sys.executable, "-c", program, "scan", "--help"], text=True)
    assert output.splitlines()[-1] == "['scan']"
