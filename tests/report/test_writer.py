import csv
import os
import shutil
import sys
from pathlib import Path

import pytest
from support.results_folder import add_result, compression, run_command, tampered, true_case, write_records

from gpucompat.report import writer
from gpucompat.report.writer import SMALL_SCAN
from gpucompat.results.store import open_store

CONTENT, CONSISTENT = true_case(compression(90), compression(95), decoded=False)


def csv_rows(folder):
    with (folder / "report" / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_has_the_finding_and_the_state_of_each_source(tmp_path):
    for name in ("kept.jpg", "changed.jpg", "gone.jpg"):
        add_result(tmp_path / "out", tmp_path / name, CONTENT, tampered(CONSISTENT))
    (tmp_path / "changed.jpg").write_bytes(CONTENT + b"x")
    (tmp_path / "gone.jpg").unlink()
    status, output = run_command("report", tmp_path / "out")
    assert status == 0
    assert "1 missing, 1 changed" in output
    rows = csv_rows(tmp_path / "out")
    assert [row["source_state"] for row in rows] == ["unchanged", "changed", "missing"]
    expected = {
        "verdict": "tampered",
        "case": "E",
        "qf1": "90",
        "qf2": "95",
        "compatible": "128",
        "proved": "1",
    }
    assert expected.items() <= rows[0].items()
    assert [path.name for path in (tmp_path / "out" / "report" / "data" / "pictures").iterdir()] == ["0.jpg"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1.jpg", "'=1+1.jpg"),
        (" @x", "' @x"),
        ("-a", "'-a"),
        ("\t+a\r\nb", "\\x09+a\\x0d\\x0ab"),
        ('a,"b";\u00e9', 'a,"b";\u00e9'),
        ("\u202egpj.exe", "\\u202egpj.exe"),
    ],
)
def test_names_stay_text_in_the_csv(tmp_path, name, cell):
    add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, CONSISTENT, path=name, message=name)
    run_command("report", tmp_path / "out")
    (row,) = csv_rows(tmp_path / "out")
    assert row["path"] == row["message"] == cell


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file system that takes any bytes")
def test_a_name_that_is_not_utf8(tmp_path):
    add_result(tmp_path / "out", tmp_path / os.fsdecode(b"caf\xe9.jpg"), CONTENT, CONSISTENT)
    assert run_command("report", tmp_path / "out")[0] == 0
    (row,) = csv_rows(tmp_path / "out")
    assert row["source"].endswith(row["path"])
    assert (row["path"], row["source_state"]) == ("caf\\xe9.jpg", "unchanged")


def test_a_report_replaces_only_a_report(tmp_path):
    add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, CONSISTENT)
    report = tmp_path / "out" / "report"
    run_command("report", tmp_path / "out")
    (report / "notes.txt").write_text("mine")
    assert run_command("report", tmp_path / "out", "--pictures", "none")[0] == 0
    assert not list(report.rglob("*.jpg"))
    assert (report / "notes.txt").read_text() == "mine"
    (report / "index.html").write_text("mine too")
    assert run_command("report", tmp_path / "out")[0] == 2
    assert (report / "index.html").read_text() == "mine too"


def test_a_large_scan_pictures_only_the_tampered(tmp_path):
    record = add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, tampered(CONSISTENT))
    others = [record | {"verdict": "consistent", "path": str(n), "source": str(n)} for n in range(SMALL_SCAN)]
    write_records(tmp_path / "out", [*others, record])
    run_command("report", tmp_path / "out")
    assert [path.stem for path in (tmp_path / "out" / "report" / "data" / "maps").iterdir()] == [
        str(SMALL_SCAN)
    ]


def test_the_csv_ranks_and_keeps_review_apart(tmp_path):
    record = add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, CONSISTENT, verdict="inconclusive")
    old = {name: value for name, value in record.items() if name not in ("review", "strength")}
    records = [
        record | {"review": True, "strength": -2.5, "case": "=A"},
        record | {"reason": "other_codec"},
        old | {"reason": "other_codec"},
        old | {"reason": "flat"},
    ]
    write_records(tmp_path / "out", [each | {"source": str(n)} for n, each in enumerate(records)])
    run_command("report", tmp_path / "out")
    assert [(row["review"], row["strength"], row["case_label"]) for row in csv_rows(tmp_path / "out")] == [
        ("true", "-2.5", "'=A"),
        ("false", "", ""),
        ("true", "", ""),
        ("false", "", ""),
    ]


def test_results_of_the_first_release_are_reported_and_exported(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "results/schema1", tmp_path / "old")
    assert run_command("report", folder)[0] == 0
    rows = csv_rows(folder)
    assert {row["verdict"] for row in rows} == {"tampered", "consistent", "inconclusive", "error"}
    assert len(list(folder.glob("report/data/maps/*"))) == 2
    for row in rows:
        assert run_command("export", folder, row["path"], "--out", tmp_path / "a.html")[0] == 0
        assert row["sha256"] in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_folder_without_results_is_named(tmp_path):
    status, output = run_command("report", tmp_path)
    assert status == 2
    assert "results.jsonl" in output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"history": 90}, "'a.jpg' has a malformed history"),
        ({"width": "wide"}, "'a.jpg' has a malformed width"),
        ({"verdict": "fine"}, "line 1, is not a gpucompat record"),
    ],
)
def test_a_malformed_record_is_named_and_the_earlier_report_kept(tmp_path, change, complaint):
    record = add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, CONSISTENT)
    run_command("report", tmp_path / "out")
    write_records(tmp_path / "out", [record | change])
    status, output = run_command("report", tmp_path / "out", "--pictures", "all")
    assert status == 2
    assert complaint in output
    assert [row["verdict"] for row in csv_rows(tmp_path / "out")] == ["consistent"]


def test_a_large_scan_pictures_what_needs_review_and_the_widest_blind_spots(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SMALL_SCAN", 3)
    monkeypatch.setattr(writer, "MOST_BLIND", 2)
    record = add_result(tmp_path / "out", tmp_path / "a.jpg", CONTENT, CONSISTENT)
    changes = [{"power": power, "sight": record["score"]} for power in (1, 0.9, 0.6, 0.7)]
    changes += [{"verdict": "inconclusive", "review": review} for review in (False, True)]
    write_records(tmp_path / "out", [record | each | {"source": str(n)} for n, each in enumerate(changes)])
    run_command("report", tmp_path / "out")
    assert sorted(path.stem for path in (tmp_path / "out/report/data/maps").iterdir()) == ["2", "3", "5"]


def test_an_unfinished_scan_is_named_until_its_paths_are_scanned_through(tmp_path):
    with pytest.raises(KeyboardInterrupt), open_store(tmp_path, ["scan", "a"], paths=["a"]):
        raise KeyboardInterrupt
    for path, is_named in (("b", True), ("./a", False)):
        with open_store(tmp_path, ["scan", path, "--jobs", "1"], paths=[path]):
            pass
        assert ("Scan 1, started" in run_command("report", tmp_path)[1]) == is_named
