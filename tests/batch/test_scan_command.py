import functools
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from datetime import datetime
from pathlib import Path

import pytest
from gpucompat.cli import scan_view
from gpucompat.cli.main import main
from support.files import pdf, zipped
from support.results_folder import run_command
from support.scans import ENVIRONMENT, launch, lines
from support.standin import STEPS, write

from gpucompat.options import Options
from gpucompat.results.journal import read_scans, read_skipped


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `gpucompat scan` with the stand-in steps; returns the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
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
    assert len(rows) < 35 and any("and 22 more" in row for row in rows)
    assert "42 files: 2 tampered (1 on statistical evidence), 40 consistent." in rows
    assert "Skipped as not an image: in/notes.txt" in rows


def test_the_strongest_come_first_and_totals_keep_review_apart(run):
    for name, behaviour, seed in [
        ("a", "edited", 1),
        ("b", "edited", 7),
        ("c", "untestable", 0),
        ("d", "doubtful", 2),
    ]:
        write(f"in/{name}.png", behaviour, seed)
    status, output, _ = run("in", "--fail-on", "review")
    rows = [" ".join(row.split()) for row in output.splitlines()]
    assert status == 1 and [
        re.split(" A stand-in| This picture is neither", row)[0] for row in rows[2:6]
    ] == [
        "in/b.png tampered exact 70.0",
        "in/a.png tampered exact 10.0",
        "in/d.png inconclusive (needs review) exact 20.0",
        "in/c.png inconclusive (not testable) The picture is flat.",
    ]
    assert rows[7:11] == [
        "4 files: 2 tampered, 1 inconclusive (needs review), 1 inconclusive (not testable).",
        "2 tampered: edited",
        "1 inconclusive (needs review): doubtful",
        "1 inconclusive (not testable): too little detail",
    ]
    assert (run("in/c.png", "--fail-on", "review")[0], run("in/d.png", "--fail-on", "inconclusive")[0]) == (
        0,
        1,
    )


def test_at_80_columns_names_and_messages_stay_whole(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "in/seized on the second of March/phone/DCIM/Camera/IMG_20240302_101500.png"
    write(name, "tolerant", 4)
    rows = run("in")[1].splitlines()
    assert rows[:3] == [name, "    tampered, statistical evidence, strength 40.0", "    A stand-in says so."]
    assert max(map(len, rows)) <= 80


def test_a_named_file_gets_a_record_and_others_are_listed(run):
    write("in/a.png"), write("in/thumbs/b.png")
    for name in ("in/notes.txt", "in/named.txt"):
        Path(name).write_text("no image")
    for name in ("in/text.pdf", "in/named.pdf"):
        Path(name).write_bytes(pdf(pages=[b""]))
    run("in/a.png", "--out", "in/earlier")
    assert run_command("report", "in/earlier")[0] == 0
    status, output, _ = run("in", "in/named.txt", "in/named.pdf", "--exclude", "thumbs")
    out = Path("gpucompat-results")
    assert status == 3
    assert {record["path"]: record["reason"] for record in lines(out)} == {
        "in/a.png": "clean",
        "in/named.txt": "not_an_image",
        "in/named.pdf": "no_pictures",
    }
    skipped = {
        "in/notes.txt": "not_an_image",
        "in/text.pdf": "no_pictures",
        "in/earlier": "results_folder",
        "in/thumbs": "excluded",
    }
    assert {line["path"]: line["reason"] for line in read_skipped(out)} == skipped
    assert all(name in output for name in skipped)
    Path("in/notes.txt").unlink()
    run("in/thumbs/b.png", "in/text.pdf")
    assert [json.loads(line)["path"] for line in (out / "skipped.jsonl").read_text().splitlines()] == [
        "in/earlier",
        "in/thumbs",
    ]
    run("in")
    assert "in/thumbs" not in [line["path"] for line in read_skipped(out)]


def test_pictures_in_the_results_folder_are_scanned_with_a_warning(run):
    write("in/a.png", "edited"), write("in/sub/b.png", "edited")
    for _ in range(2):
        _, output, errors = run("in", "--out", "in/sub")
        assert "2 files: 2 tampered." in output and "in/sub holds other pictures" in errors


def test_each_scan_is_kept_with_its_command_and_label(run):
    size = Path(write("in/a.png")).stat().st_size
    out, before = Path("gpucompat-results"), datetime.now().astimezone().replace(microsecond=0)
    run("in")
    write("in/b.png")
    run("in", "--case", "A 17")
    run("in/b.png", "--force")
    scans = read_scans(out)
    assert [(scan["scan"], scan["case"]) for scan in scans] == [(1, None), (2, "A 17"), (3, None)]
    assert scans[1]["command"] == ["gpucompat", "scan", "--jobs", "1", "in", "--case", "A 17"]
    assert (
        before <= datetime.fromisoformat(scans[0]["started"]) <= datetime.fromisoformat(scans[2]["finished"])
    )
    assert [(each["scan"], each["case"], each["size"]) for each in lines(out)] == [
        (1, "A 17", size),
        (3, "A 17", size),
    ]


def test_stale_records_are_named_and_pruned_on_request(run):
    write("in/a.png", "edited"), write("in/b.png", "edited", 1)
    out = Path("gpucompat-results")
    run("in")
    Path("in/a.png").unlink()
    assert "1 earlier record(s)" in run("in")[2] and len(lines(out)) == 2
    assert "Removed 1 record(s)" in run("--prune")[2]
    [record] = lines(out)
    assert record["path"] == "in/b.png" and list(out.glob("masks/*")) == [out / record["mask"]]


def test_names_in_a_list_and_an_archive_under_an_ascii_locale(tmp_path):
    content = write(tmp_path / "café.png").read_bytes()
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.zip").write_bytes(zipped({"été.png": content}))
    (tmp_path / "list").write_text("café.png\nnaïve.png\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with launch(tmp_path, "--files-from", "list", "--jobs", "1", env=ENVIRONMENT | locale) as process:
        assert process.communicate(timeout=120)[1] == ""
    found = {record["path"]: record["reason"] for record in lines(tmp_path / "out")}
    assert found == {"café.png": "clean", "naïve.png": "missing", "in/a.zip/été.png": "clean"}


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
