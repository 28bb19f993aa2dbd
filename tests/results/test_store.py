import errno
import json
import shutil
from pathlib import Path

import pytest
from PIL import Image

from gpucompat.history.stored import history_from_json, history_to_json
from gpucompat.io.header import Header
from gpucompat.options import Options
from gpucompat.results.layout import ATTACHMENTS
from gpucompat.results.record import UNLISTED_FOLDER, new_record, to_line
from gpucompat.results.store import StoreError, open_store, read_records

# Written by release 0.1.0 and never to be regenerated: every later release must open it whole.
FROZEN = Path(__file__).parent / "schema1"


def record(name, reason="first", **fields):
    return new_record(name, f"/archive/{name}", Options(), Header(), "inconclusive", reason, "Why.") | fields


def summary(folder):
    return [(each["path"], each["reason"]) for each in read_records(folder)]


def test_schema_1_opens_whole(tmp_path):
    stored = [json.loads(line) for line in (FROZEN / "results.jsonl").read_text().splitlines()]
    records = list(read_records(FROZEN))
    assert {each["verdict"] for each in records} == {"tampered", "consistent", "inconclusive", "error"}
    for found, expected in zip(records, stored, strict=True):
        assert expected.items() <= found.items()
        assert expected.keys() <= record("today").keys()
        if found["history"]:
            assert found["history"].items() <= history_to_json(history_from_json(found["history"])).items()
        if found["mask"]:
            assert Image.open(FROZEN / found["mask"]).size == (found["width"], found["height"])
    shutil.copytree(FROZEN, tmp_path / "copy")
    with open_store(tmp_path / "copy") as store:
        assert all(store.is_whole(each) and store.find(each["source"]) == each for each in records)
        store.add(record("new"), {})
        store.add(record("new"), {})
    assert list(read_records(tmp_path / "copy"))[:-1] == records


def test_a_later_record_replaces_an_earlier_one_and_its_files(tmp_path):
    with open_store(tmp_path) as store:
        old = store.add(record("a", sha256="1"), {"mask": b"old"})
        store.add(record("b"), {})
        new = store.add(record("a", "second", sha256="2"), dict.fromkeys(ATTACHMENTS, b"new"))
        assert summary(tmp_path) == [("b", "first"), ("a", "second")]
    assert (tmp_path / "results.jsonl").read_text() == to_line(record("b")) + to_line(new)
    assert not (tmp_path / old["mask"]).exists() and (tmp_path / new["mask"]).read_bytes() == b"new"


def test_a_scan_may_stop_after_any_byte(tmp_path):
    whole, last = to_line(record("a")), to_line(record("a", "second"))
    for length in (1, 5, 11, 12, 200, len(last) - 2, len(last) - 1, len(last)):
        (tmp_path / "results.jsonl").write_text(whole + last[:length])
        reason = "second" if length >= len(last) - 1 else "first"
        assert summary(tmp_path) == [("a", reason)]
        with open_store(tmp_path) as store:
            store.add(record("b"), {})
        assert (tmp_path / "results.jsonl").read_text() == to_line(record("a", reason)) + to_line(record("b"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"loss": 0.1}\n', "line 1, is not a gpucompat record"),
        (b"my notes", "line 1, is not"),
        (b"[1]\n", "line 1, is not"),
        (b"\xff\xfe\n", "line 1, is not"),
        (to_line(record("a", verdict="guilty")).encode(), "line 1, is not"),
        (
            to_line(record("a")).encode() + b'{"schema": 1, "pa\n' + to_line(record("b")).encode(),
            "line 2, is not",
        ),
        (to_line(record("a", schema=2)).encode(), "schema 2.*upgrade"),
    ],
    ids=["foreign", "text", "array", "binary", "verdict", "damaged", "newer"],
)
def test_a_file_that_is_not_ours_is_refused_and_left_alone(content, cause, tmp_path):
    (tmp_path / "results.jsonl").write_bytes(content)
    with pytest.raises(StoreError, match=cause):
        summary(tmp_path)
    with pytest.raises(StoreError, match=cause), open_store(tmp_path):
        pass
    assert (tmp_path / "results.jsonl").read_bytes() == content


def test_a_record_cannot_have_another_file_deleted(tmp_path):
    (tmp_path / "photo.png").touch()
    (tmp_path / "results.jsonl").write_text(to_line(record("a", mask="photo.png")))
    with open_store(tmp_path) as store:
        store.add(record("a"), {})
    assert (tmp_path / "photo.png").exists()


def test_a_full_disk_while_tidying_up_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        monkeypatch.context() as patch,
        pytest.raises(StoreError, match="No space"),
        open_store(tmp_path) as store,
    ):
        store.add(record("a"), {})
        store.add(record("a", "second"), {})
        patch.setattr(Path, "replace", full)
    assert summary(tmp_path) == [("a", "second")]
    with open_store(tmp_path):
        pass
    assert (tmp_path / "results.jsonl").read_text() == to_line(record("a", "second"))


def test_a_folders_error_gives_way_to_its_files(tmp_path):
    with open_store(tmp_path) as store:
        store.add(record("locked", UNLISTED_FOLDER), {})
        store.add(record("locked too/a"), {})
        assert len(summary(tmp_path)) == 2
        store.add(record("locked/a"), {})
    assert summary(tmp_path) == [("locked too/a", "first"), ("locked/a", "first")]


def test_a_folder_without_results_is_named(tmp_path):
    with pytest.raises(StoreError, match=r"results\.jsonl"):
        summary(tmp_path)
