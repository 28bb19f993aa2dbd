"""Scans of containers, and of archives that move."""

import hashlib
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from support import standin
from support.files import zipped
from support.scans import lines, reasons, scan
from support.standin import STEPS, write

from gpucompat.batch import scan as scanning
from gpucompat.options import Options
from gpucompat.results.store import read_records


@pytest.fixture
def archive(tmp_path):
    """Writes in/a.zip, with a member for each behaviour."""

    def archive(*behaviours):
        members = {f"{name}.png": write(tmp_path / "member", name).read_bytes() for name in behaviours}
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / "in/a.zip").write_bytes(zipped(members | {"notes": b"text"}))
        return tmp_path / "in/a.zip"

    return archive


def reuse(results):
    return [each.reused for each in results if each.record]


@pytest.mark.parametrize(
    "steps", [STEPS, replace(STEPS, start=standin.start_with_one_gpu)], ids=["cpu", "gpu"]
)
def test_each_member_has_a_record_and_its_own_faults(archive, tmp_path, steps):
    path = archive("clean", "crash", "edited")
    [skipped] = [each.skip for each in scan(tmp_path, steps) if each.skip]
    assert (skipped.path, skipped.reason) == (f"{path}/notes", "not_an_image")
    assert reasons(tmp_path / "out") == {"clean": "clean", "crash": "crashed", "edited": "edited"}
    record, content = lines(tmp_path / "out")[-1], (tmp_path / "member").read_bytes()
    assert (record["path"], record["member"]) == (f"{path}/edited.png", "edited.png")
    assert (record["sha256"], record["size"]) == (hashlib.sha256(content).hexdigest(), len(content))
    assert record["container"] == {
        "path": str(path),
        "source": str(path),
        "format": "ZIP",
        "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
        "size": path.stat().st_size,
    }


def test_members_resume_and_end_with_their_containers_content(archive, tmp_path):
    out = tmp_path / "out"
    archive("clean", "edited")
    assert reuse(scan(tmp_path, exclude=["a.zip/ed*"])) == [False]
    assert sorted(reuse(scan(tmp_path))) == [False, True]
    assert reuse(scan(tmp_path)) == [True, True]
    path = archive("tolerant")
    scan(tmp_path)
    assert reasons(out) == {"tolerant": "tolerant"} and len(list(out.glob("masks/*"))) == 1
    write(path)
    scan(tmp_path)
    assert reasons(out) == {"a": "clean"}
    archive("edited")
    scan(tmp_path)
    assert reasons(out) == {"edited": "edited"}
    archive()
    scan(tmp_path)
    assert reasons(out) == {"a": "no_pictures"}


def test_results_that_need_no_worker_do_not_end_the_scan(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(scanning._Scan, "_MOST_WAITING", 1)
    archive("clean", "edited")
    for name in "bcd":
        write(tmp_path / f"in/{name}.png")
    assert len(reuse(scan(tmp_path, exclude=["[bc].png"]))) == 3
    assert reuse(scan(tmp_path)).count(True) == 3 and len(lines(tmp_path / "out")) == 5


def test_a_renamed_archive_is_neither_scanned_again_nor_counted_twice(archive, tmp_path):
    out = tmp_path / "out"
    archive("clean", "edited")
    for name in ("one", "twin", "sub/twin"):
        write(tmp_path / f"in/{name}.png", "edited", seed=name == "one")
    scan(tmp_path)
    masks = sorted(path.read_bytes() for path in out.glob("masks/*"))
    shutil.move(tmp_path / "in", tmp_path / "moved")
    assert len(list(read_records(out))) == 5
    (tmp_path / "moved/one.png").rename(tmp_path / "moved/renamed.png")
    (tmp_path / "moved/a.zip").rename(tmp_path / "moved/b.zip")
    assert reuse(scan(tmp_path, paths=[str(tmp_path / "moved")])) == [True] * 5
    names = ["b.zip/clean.png", "b.zip/edited.png", "renamed.png", "sub/twin.png", "twin.png"]
    assert sorted(each["source"] for each in lines(out)) == [f"{tmp_path}/moved/{name}" for name in names]
    assert {out / each["mask"] for each in lines(out) if each["mask"]} == set(out.glob("masks/*"))
    assert sorted(path.read_bytes() for path in out.glob("masks/*")) == masks

    # Other options need a new scan, which still replaces the records. A copy is a file of its own.
    shutil.move(tmp_path / "moved", tmp_path / "in")
    shutil.copy(tmp_path / "in/renamed.png", tmp_path / "in/copy.png")
    assert reuse(scan(tmp_path, options=Options(qf1=60))) == [False] * 6
    assert len(lines(out)) == 6 and all(
        Path(each["source"]).is_relative_to(tmp_path / "in") for each in lines(out)
    )
