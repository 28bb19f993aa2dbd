import hashlib
import os
import shutil
from concurrent.futures import wait
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import standin
from support.files import encode, picture
from support.scans import lines, reasons, scan
from support.standin import STEPS, write

from gpucompat.batch import pool, workers
from gpucompat.batch.job import Job
from gpucompat.batch.task import scan_file
from gpucompat.errors import GpucompatError
from gpucompat.options import Options
from gpucompat.results.record import UNLISTED_FOLDER
from gpucompat.version import VERSION


def test_a_record_and_its_maps_follow_the_contract(tmp_path):
    path = write(tmp_path / "in/a.png", "edited", seed=1)
    scan(tmp_path, options=Options(qf1=90, grid=(0, 0)))
    [record] = lines(tmp_path / "out")
    assert record["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert (record["schema"], record["path"], record["verdict"]) == (1, str(path), "tampered")
    assert {"qf1": 90, "qf2": None, "grid": [0, 0]}.items() <= record["history"].items()
    assert record["blocks"] == {"compatible": 5, "incompatible": 1, "unsolved": 0, "unchecked": 6}
    assert record["flagged"] == {"proved": 1, "suspected": 0}
    assert {"x": 8, "y": 8, "width": 8, "height": 8}.items() <= record["regions"][0].items()
    assert (record["version"], record["backend"], record["options"]["qf1"]) == (VERSION, "stand-in", 90)
    mask, status, score = (
        Image.open(tmp_path / "out" / record[field]) for field in ("mask", "status", "score")
    )
    assert (mask.mode, mask.size, mask.getbbox()) == ("1", (30, 21), (8, 8, 16, 16))
    assert (status.mode, np.asarray(status).tolist()) == ("P", [[0, 0, 0, 3], [0, 1, 0, 3], [3, 3, 3, 3]])
    assert (score.mode, score.getpixel((1, 1)), score.getpixel((0, 0))) == ("L", 20, 0)


def test_each_fault_costs_one_file(tmp_path, capfd):
    behaviours = ("clean", "untestable", "raise", "crash", "hang", "noisy")
    for behaviour in behaviours:
        write(tmp_path / f"in/{behaviour}.png", behaviour)
    (tmp_path / "in/cut.jpg").write_bytes(encode(picture(), "JPEG")[:-99])
    (tmp_path / "in/empty.JPG").touch()
    (tmp_path / "in/notes.txt").write_text("no image")
    (tmp_path / "in/._clean.png").write_bytes(b"\0\5\26\7")
    (tmp_path / "in/dangling.png").symlink_to("nowhere")
    os.mkfifo(tmp_path / "in/pipe")
    results = scan(tmp_path, timeout=3, jobs=2)
    assert sum(result.record is None for result in results) == 3
    assert reasons(tmp_path / "out") == {
        "clean": "clean",
        "noisy": "noisy",
        "untestable": "flat",
        "raise": "internal_error",
        "crash": "crashed",
        "hang": "timeout",
        "cut": "truncated",
        "empty": "not_an_image",
        "dangling": "missing",
    }
    for record in lines(tmp_path / "out"):
        assert (record["sha256"] is None) == (record["reason"] == "missing")
        if record["reason"] in ("flat", "internal_error"):
            assert record["blocks"] == {"compatible": 0, "incompatible": 0, "unsolved": 0, "unchecked": 12}
            assert record["status"] is record["mask"] is record["history"] is None
    assert capfd.readouterr() == ("", "")


def test_one_job_keeps_the_order_of_the_files(tmp_path, monkeypatch):
    names = [f"{number:02}" for number in range(60)]
    for name in names:
        write(tmp_path / f"in/{name}.png")
    # As on a busy machine, where several files end before the scan looks.
    monkeypatch.setattr(pool, "wait", lambda pending, *_: wait(pending))
    scan(tmp_path, jobs=1)
    assert list(reasons(tmp_path / "out")) == names


def rescanned(folder, **settings):
    return sorted(Path(each.record["path"]).stem for each in scan(folder, **settings) if not each.reused)


def test_only_what_changed_is_scanned_again(tmp_path):
    out = tmp_path / "out"
    for name in "abc":
        write(tmp_path / f"in/{name}.png", "edited")
    assert rescanned(tmp_path) == ["a", "b", "c"]
    assert rescanned(tmp_path) == []
    write(tmp_path / "in/a.png", "clean")
    (out / lines(out)[1]["mask"]).unlink()
    assert rescanned(tmp_path) == ["a", "b"]
    assert rescanned(tmp_path, force=True) == ["a", "b", "c"]
    assert rescanned(tmp_path, options=Options(qf1=60)) == ["a", "b", "c"]
    assert reasons(out) == {"a": "clean", "b": "edited", "c": "edited"}
    named = {
        out / record[field] for record in lines(out) for field in ("mask", "status", "score") if record[field]
    }
    assert named == set(out.glob("*/*"))


def test_a_passing_fault_and_an_older_release_are_scanned_again(tmp_path):
    write(tmp_path / "in/old.png")
    write(tmp_path / "in/raise.png", "raise")
    scan(tmp_path)
    assert rescanned(tmp_path) == ["raise"]
    results = tmp_path / "out/results.jsonl"
    results.write_text(results.read_text().replace(f'"{VERSION}"', '"0.0.1"'))
    assert rescanned(tmp_path) == ["old", "raise"]


def test_equal_and_hostile_names_keep_their_own_records(tmp_path):
    names = [
        "a/x.png",
        "b/x.png",
        "<b>&.png",
        "[red]x",
        "=1+1.png",
        "two\nlines\u2028.png",
        "é" * 125 + ".png",
    ]
    names += [os.fsdecode(b"caf\xe9.png"), r"caf\xe9.png", "..png"]
    for seed, name in enumerate(names):
        write(tmp_path / "in" / name, "edited", seed)
    scan(tmp_path)
    records = lines(tmp_path / "out")
    assert sorted(record["source"] for record in records) == sorted(
        str(tmp_path / "in" / name) for name in names
    )
    assert (
        len({record["mask"] for record in records}) == len(list(tmp_path.glob("out/masks/*"))) == len(names)
    )
    assert sum(record["path"].encode().endswith(rb"caf\xe9.png") for record in records) == 2
    assert rescanned(tmp_path) == []


def test_a_moved_archive_keeps_one_record_per_file(tmp_path, monkeypatch):
    write(tmp_path / "before/in/a.png")
    monkeypatch.chdir(tmp_path / "before")
    scan(Path())
    shutil.move(tmp_path / "before", tmp_path / "after")
    scan(Path())
    assert [record["source"] for record in lines(Path("out"))] == [str(tmp_path / "after/in/a.png")]


def test_a_back_end_is_checked_before_anything_is_written(tmp_path):
    with pytest.raises(GpucompatError, match="cuda back end"):
        scan(tmp_path, options=Options(backend="cuda"))
    assert not (tmp_path / "out").exists()


def test_a_worker_that_cannot_start_is_no_files_fault(tmp_path):
    with pytest.raises(GpucompatError, match=r"No worker could be started.*exit status 7"):
        scan(tmp_path, replace(STEPS, start=standin.start_and_crash))


def test_a_worker_that_never_gets_ready_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_START_SECONDS", 0.2)
    with pytest.raises(GpucompatError, match="No worker was ready"):
        scan(tmp_path, replace(STEPS, start=standin.start_and_hang))


def test_a_back_ends_warning_is_passed_on(tmp_path):
    (tmp_path / "in").mkdir()
    with pytest.warns(RuntimeWarning, match="Falling back"):
        scan(tmp_path, replace(STEPS, start=standin.start_with_a_warning))


def job_for(path, **settings):
    return Job(str(path), str(path), **{"options": Options()} | settings)


def test_a_file_that_changes_while_it_is_read_is_an_error(tmp_path):
    def read_while_it_grows(path, max_pixels):
        reading = standin.read(path, max_pixels)
        with Path(path).open("ab") as file:
            file.write(b"more")
        return reading

    result = scan_file(job_for(write(tmp_path / "a.png")), replace(STEPS, read=read_while_it_grows))
    assert (result.record["verdict"], result.record["reason"]) == ("error", "changed")


def test_refused_files_and_folders_get_error_records(tmp_path):
    record = scan_file(job_for(write(tmp_path / "a.png"), options=Options(max_pixels=600)), STEPS).record
    assert (record["verdict"], record["reason"], record["width"]) == ("error", "too_large", 30)
    assert scan_file(job_for(tmp_path, is_folder=True), STEPS).record["reason"] == UNLISTED_FOLDER
