"""A real Dask scheduler and two workers, all on loopback."""

import json
import subprocess
import sys
from contextlib import ExitStack, closing

import psutil
import pytest
from support.files import zipped
from support.scans import ENVIRONMENT, launch, lines, plan_for, scan, wait_until
from support.standin import STEPS, write

from gpucompat.batch.scan import run_scan
from gpucompat.errors import GpucompatError
from gpucompat.options import Options

distributed = pytest.importorskip("distributed")

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, its process, and the workers' processes."""
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *_LOCAL]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, **quiet))
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", card)
        settings = ("--scheduler-file", card, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        workers = [start("worker", *settings) for _ in range(2)]
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("\n}"))
        address = json.loads(card.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        for process in (scheduler, *workers):
            assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
        yield address, scheduler, workers


def findings(out):
    return {
        record["path"]: (
            record["verdict"],
            record["reason"],
            record["mask"] and (out / record["mask"]).read_bytes(),
        )
        for record in lines(out)
    }


def test_a_cluster_gives_local_results_and_outlives_its_workers(cluster, tmp_path):
    address, scheduler, workers = cluster
    for seed, behaviour in enumerate(["slow"] * 16 + ["clean", "untestable", "crash"]):
        write(tmp_path / f"in/{seed:02}.png", behaviour, seed)
    members = {name: (tmp_path / f"in/{name}.png").read_bytes() for name in ("00", "16", "18")}
    (tmp_path / "in/all.zip").write_bytes(zipped(members))
    remote = {"jobs": None, "scheduler": address, "out": tmp_path / "remote"}

    with pytest.raises(GpucompatError, match="cannot scan: The cuda back end"):
        scan(tmp_path, **remote, options=Options(backend="cuda"))

    processes = set()
    for scanned in run_scan(plan_for(tmp_path, **remote), STEPS):
        processes.update(scanned.record["notes"][:1])
        if len(processes) == 2 and workers[0].poll() is None:
            workers[0].kill()
            workers[0].wait()
            done_before_the_kill = len(lines(tmp_path / "remote"))
    scan(tmp_path, jobs=2)
    assert done_before_the_kill < 16 and len(lines(tmp_path / "remote")) == 22
    assert findings(tmp_path / "remote") == findings(tmp_path / "out")

    with closing(run_scan(plan_for(tmp_path, **remote, force=True), STEPS)) as running:
        next(running)
        scheduler.kill()
        with pytest.raises(GpucompatError, match="scheduler was lost"):
            list(running)
    assert findings(tmp_path / "remote") == findings(tmp_path / "out")


def test_a_scan_says_that_it_waits_for_workers_though_redirected(tmp_path):
    write(tmp_path / "in/a.png")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings
        ) as cluster,
        launch(tmp_path, "--scheduler", cluster.scheduler_address) as process,
    ):
        assert "Waiting for a Dask worker" in process.stderr.readline()
        cluster.scale(1)
        assert "1 consistent" in process.communicate(timeout=120)[0]


def test_a_malformed_address_is_a_clear_error(tmp_path):
    with pytest.raises(GpucompatError, match="Cannot reach a Dask scheduler"):
        scan(tmp_path, jobs=None, scheduler="nonsense://127.0.0.1")
