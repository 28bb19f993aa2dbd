import re
import subprocess
import sys
from typing import get_args

import pytest
from support.results_folder import run_command

from gpucompat import __version__
from gpucompat.backends import comparison
from gpucompat.backends.selection import device_count
from gpucompat.lab import benchmark
from gpucompat.names import Colour, Dct, Subsampling, Upsampling


def test_help_loads_nothing_heavy():
    code = "import sys, gpucompat.cli.main; print({'numpy', 'PIL', 'jpeglib', 'cupy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "set()"


def test_version():
    assert run_command("--version") == (0, f"gpucompat {__version__}\n")


def test_doctor_names_each_back_end():
    status, output = run_command("doctor")
    assert status == 0
    assert re.search(r"^native +works", output, re.MULTILINE) and re.search(
        r"^numpy +works", output, re.MULTILINE
    )
    assert re.search(r"^cuda +(works|unavailable +CuPy)", output, re.MULTILINE)[1].startswith(
        "works"
    ) == bool(device_count())


def test_doctor_fails_on_wrong_results(monkeypatch):
    monkeypatch.setattr(
        comparison, "first_difference", lambda backend, _: backend.name == "native" and "sweep"
    )
    status, output = run_command("doctor")
    assert status == 2 and "FAULTY" in output


def test_doctor_says_in_its_own_words_that_there_is_no_compiler():
    code = "import sys, gpucompat.cli.main as m; sys.modules['gpucompat.backends._native'] = None; m.main()"
    run = subprocess.run(
        [sys.executable, "-P", "-c", code, "doctor"], capture_output=True, text=True, check=True
    )
    assert "install a C++17 compiler" in run.stdout and run.stderr == ""


@pytest.mark.parametrize("command", ["scan", "history", "explain"])
def test_the_history_flags_offer_every_name(command):
    manual = "".join(run_command(command, "--help")[1].split())
    names = [name for kind in (Dct, Colour, Subsampling, Upsampling) for name in get_args(kind)]
    assert all(word in manual for word in (*names, "--qf1", "--qtables2", "--between", "--grid"))


def test_bench_reports_every_case(monkeypatch):
    monkeypatch.setattr(benchmark, "_LEAST_SECONDS", 0.001)
    status, output = run_command("bench", "--backend", "native", "--megapixels", 0.1)
    assert status == 0
    for row in (
        "untouched +consistent",
        "forged +tampered",
        "saturated noise",
        "wrong history +inconclusive",
    ):
        assert re.search(row, output)
    assert "cuda" not in output and len(re.findall(r"\d (candidates|blocks)$", output, re.MULTILINE)) == 12
    assert run_command("bench", "--megapixels", 0)[0] == 2
