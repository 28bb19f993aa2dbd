"""Run scans with the stand-in steps: in this process, or as a program that a test can signal."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
from support.standin import STEPS

from gpucompat.batch.scan import Plan, run_scan
from gpucompat.options import Options

TESTS = Path(__file__).parents[1]
ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": os.pathsep.join([str(TESTS), os.environ.get("PYTHONPATH", str(TESTS))]),
}

# The real command, with the stand-in steps.
_PROGRAM = """
import functools, signal
from gpucompat.cli import main, scan_view
from support.standin import STEPS
signal.signal(signal.SIGINT, signal.default_int_handler)
scan_view.watch_scan = functools.partial(scan_view.watch_scan, steps=STEPS)
main.main()
"""


def plan_for(folder, **settings):
    """Scans `folder`/in into `folder`/out."""
    return Plan(
        **{"paths": [str(folder / "in")], "out": folder / "out", "options": Options(), "jobs": 1} | settings
    )


def scan(folder, steps=STEPS, **settings):
    return list(run_scan(plan_for(folder, **settings), steps))


def launch(folder, *arguments, **settings):
    settings = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
        "env": ENVIRONMENT,
    } | settings
    command = [sys.executable, "-c", _PROGRAM, "scan", "in", "--out", "out", *arguments]
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **settings)


def lines(out):
    """The records as an outside program reads them."""
    return [json.loads(line) for line in (out / "results.jsonl").read_text(encoding="utf-8").splitlines()]


def reasons(out):
    records = lines(out)
    by_name = {Path(record["path"]).stem: record["reason"] for record in records}
    assert len(by_name) == len(records)
    return by_name


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for_records(out, count):
    results = out / "results.jsonl"
    wait_until(lambda: results.exists() and results.read_bytes().count(b"\n") >= count)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
