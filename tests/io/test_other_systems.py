"""What Windows does differently, simulated as far as any system can."""

import ctypes
import importlib.util
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jpeglib
import numpy as np
import pytest
from gpucompat.cli.main import keep_patterns
from support.files import encode, observation_of, picture
from support.results_folder import add_result, compression, run_command, true_case

from gpucompat.batch.process import WorkerProcess
from gpucompat.evidence import libjpeg as reference
from gpucompat.io.images import jpeg as jpeg_reader
from gpucompat.io.images import libjpeg, libjpeg_portable
from gpucompat.results import lock, replacing
from gpucompat.results.store import open_store, read_records

JPEG = encode(picture(), "JPEG")
CONTENT, FINDING = true_case(compression(75))


def test_the_library_is_chosen_among_the_linkers_files(tmp_path, monkeypatch):
    (tmp_path / "cjpeglib").mkdir()
    files = [tmp_path / f"cjpeglib/cjpeglib_turbo210.{suffix}" for suffix in ("exp", "lib", "pyd")]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "glob", lambda *_: files)
        patch.setattr(
            importlib.util, "find_spec", lambda _: SimpleNamespace(submodule_search_locations=[tmp_path])
        )
        patch.setattr(ctypes, "CDLL", str)
        assert libjpeg.library.__wrapped__() == str(files[2])


def test_c_is_given_ascii_names_only_and_no_posix_runtime(tmp_path, monkeypatch):
    expected = observation_of(JPEG, tmp_path).planes
    (tmp_path / "José").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "José"))
    monkeypatch.delattr(os, "memfd_create", raising=False)
    monkeypatch.setattr(libjpeg, "_c_runtime", None)
    monkeypatch.setattr(jpeg_reader, "read_coefficients", libjpeg_portable.read_coefficients)

    def as_windows_reads(name):
        return name.decode("cp1252").encode()

    read = libjpeg.library().read_jpeg_dct
    ansi = SimpleNamespace(read_jpeg_dct=lambda name, *rest: read(as_windows_reads(name), *rest))
    monkeypatch.setattr(libjpeg_portable, "library", lambda: ansi)
    monkeypatch.setattr(
        jpeglib._bind.CJpegLib,
        "cstr",
        staticmethod(lambda name: name and ctypes.c_char_p(as_windows_reads(name.encode()))),
    )
    np.testing.assert_equal(observation_of(JPEG, tmp_path).planes, expected)
    np.testing.assert_equal(reference.unpack(JPEG), expected)
    assert tempfile.gettempdir() == str(tmp_path / "José")


def test_no_thread_of_a_worker_reads_standard_input():
    worker = WorkerProcess()
    with closing(SimpleNamespace(close=worker.stop)):
        assert worker.call(partial(os.read, 0, 1), timeout=60) == b""


def test_the_windows_lock_is_taken_without_waiting(tmp_path, monkeypatch):
    held = []

    def locking(descriptor, mode, length):
        if held:
            raise PermissionError
        held.append((mode, length))

    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="no wait"))
    with lock.exclusive_lock(tmp_path / "lock") as first, lock.exclusive_lock(tmp_path / "lock") as second:
        assert (first, second, held) == (True, False, [("no wait", 1)])


@pytest.fixture
def open_elsewhere(monkeypatch):
    """For each name, how many more times a file of that name cannot be replaced."""
    refusals, replace = {}, Path.replace

    def refusing(draft, path):
        if refusals.get(path.name):
            refusals[path.name] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(replacing, "time", SimpleNamespace(sleep=lambda _: None))
    return refusals


def test_results_that_another_program_has_open_are_tidied_later(tmp_path, open_elsewhere):
    open_elsewhere.update({"results.jsonl": 99, "skipped.jsonl": 99, "scans.jsonl": 2})
    for message in ("first", "second"):
        add_result(tmp_path / "out", tmp_path / "a.png", CONTENT, FINDING, message=message)
    assert [record["message"] for record in read_records(tmp_path / "out")] == ["second"]
    open_elsewhere.clear()
    with open_store(tmp_path / "out"):
        pass
    assert (tmp_path / "out/results.jsonl").read_text().count("\n") == 1


def test_a_table_that_is_open_in_a_spreadsheet_keeps_its_report_whole(tmp_path, open_elsewhere):
    add_result(tmp_path / "out", tmp_path / "a.png", CONTENT, FINDING)
    run_command("report", tmp_path / "out")
    open_elsewhere["results.csv"] = 99
    status, output = run_command("report", tmp_path / "out", "--pictures", "none")
    assert status == 2 and "open in another program" in output
    assert (tmp_path / "out/report/data/pictures/0.jpg").exists()


def test_results_from_windows_find_their_images(tmp_path):
    add_result(tmp_path / "out", tmp_path / "sub/a.png", CONTENT, FINDING, source="D:\\case\\sub\\a.png")
    assert run_command("verify", tmp_path / "out", "--images", tmp_path)[0] == 0


def test_output_in_a_code_page_survives_any_name(tmp_path):
    add_result(tmp_path / "out", tmp_path / "a.png", CONTENT, FINDING, path="\u5199\u771f.png")
    command = [
        sys.executable,
        "-P",
        "-c",
        "from gpucompat.cli.main import main; main()",
        "verify",
        tmp_path / "out",
    ]
    assert rb"\u5199\u771f.png" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )


def test_a_pattern_to_exclude_is_kept_from_expansion():
    assert keep_patterns(["scan", "*.jpg", "--exclude", "*.png", "b"]) == [
        "scan",
        "*.jpg",
        "--exclude=*.png",
        "b",
    ]
