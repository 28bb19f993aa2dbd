import functools
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import pytest
from gpucompat.cli import scan_view
from gpucompat.cli.main import main
from support.scans import ENVIRONMENT, launch, lines
from support.standin import STEPS, write

from gpucompat.options import Options


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `gpucompat scan` with the stand-in steps; returns the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scan_view, "watch_scan", functools.partial(scan_view.watch_scan, steps=STEPS))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpucompat", "scan", "--jobs", "1", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


def test_exit_statuses_hold_when_resuming(run):
    write("in/a.png", "edited")
    assert run("in", "--fail-on", "inconclusive")[0] == 0
    assert run("in", "--fail-on", "consistent,tampered")[0] == 1
    Path("in/b.jpg").touch()
    assert run("in")[0] == 3
    assert run("in", "--fail-on", "consistent", "--fail-on", "tampered")[0] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in --backend cuda", "unavailable"),
        ("in --fail-on guilty", "guilty"),
        ("in --qf1 101", "qf1"),
        ("in --timeout -1", "--timeout"),
        ("in --timeout nan", "--timeout"),
        ("in --qf1 80 --between gone.txt", "gone.txt"),
        ("in --scheduler 127.0.0.1:1", "--jobs"),
        ("in --out in/a.png/results", "Cannot write"),
        ("typo", "typo"),
        ("", "at least one"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(arguments, cause, run):
    write("in/a.png")
    status, output, errors = run(*arguments.split())
    assert (status, output, errors.count("\n")) == (2, "", 1) and cause in errors
    assert not Path("gpucompat-results").exists()


def test_every_option_has_a_flag_and_reaches_the_record(run):
    write("a.png")
    Path("steps").write_text("2 " * 64)
    flags = (
        "--qtables1 steps --qf2 95 --between 80 --between steps --subsampling1 4:2:2 --grid 3 5 --dct ifast "
    )
    flags += "--colour libjpeg9 --upsampling plain --backend numpy --search paper --max-iter 0 --thorough "
    status, output, errors = run("a.png", "--json", *flags.split(), "--certificates", "--max-pixels", "999")
    record = json.loads(output)
    assert status == 0 and "1 consistent" in errors and [record] == lines(Path("gpucompat-results"))
    assert record["options"] == {
        **{"qf1": None, "qf2": 95, "qtables1": [[2] * 64], "qtables2": None, "between": [80, [[2] * 64]]},
        **{
            "subsampling1": "4:2:2",
            "grid": [3, 5],
            "dct": "ifast",
            "colour": "libjpeg9",
            "upsampling": "plain",
        },
        **{"backend": "numpy", "search": "paper", "max_iter": 0, "thorough": True, "certificates": True},
        "max_pixels": 999,
    }
    manual = run("--help")[1]
    assert all(f"--{field.name.replace('_', '-')} " in manual for field in fields(Options))


def test_a_list_may_name_missing_files(run):
    write("a.png"), write("folder/b.png")
    Path("list").write_text("a.png\nfolder\ngone.png\n")
    assert run("--files-from", "list")[0] == 3
    found = {record["path"]: record["reason"] for record in lines(Path("gpucompat-results"))}
    assert found == {"a.png": "clean", "folder/b.png": "clean", "gone.png": "missing"}


def test_the_summary_is_short_and_shows_names_as_text(run):
    for number in range(40):
        write(f"in/{number}.png")
    write("in/[bold]:smile:[]\x1b[2J", "edited")
    write(os.fsdecode(b"in/z\xe9"), "tolerant")
    Path("in/notes.txt").touch()
    rows = run("in")[1].splitlines()
    assert rows[2].split()[:3] == [r"in/[bold]:smile:[]\x1b[2J", "tampered", "exact"]
    assert rows[3].split()[:3] == [r"in/z\xe9", "tampered", "statistical"]
    assert len(rows) < 30 and any("and 22 more" in row for row in rows)
    assert "42 files: 2 tampered (1 on statistical evidence), 40 consistent." in rows
    assert "Skipped as not an image: 1 file." in rows


def test_a_terminal_shows_progress_while_records_go_to_a_pipe(tmp_path):
    write(tmp_path / "in/a.png")
    screen, terminal = pty.openpty()
    with launch(tmp_path, "--json", stderr=terminal, env=ENVIRONMENT | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        assert json.loads(process.stdout.read())["verdict"] == "consistent"
    assert b"Scanning" in shown and b"1/1" in shown


def test_a_closed_pipe_is_not_taken_for_a_verdict(tmp_path):
    write(tmp_path / "in/a.png")
    with launch(tmp_path, "--json") as process:
        process.stdout.close()
        assert process.stderr.read() == "gpucompat: Cannot write to standard output: Broken pipe.\n"
    assert process.returncode == 2


def test_the_scans_own_process_needs_no_numpy():
    program = "import sys, gpucompat.cli.main, gpucompat.cli.scan_view; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
