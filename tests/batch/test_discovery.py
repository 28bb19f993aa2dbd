import os
from pathlib import Path

import pytest

from gpucompat.batch.discovery import discover, gather_paths
from gpucompat.errors import UsageError

MASK = f"in/out/masks/m-{'0' * 24}.png"


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in/b", "in/a", "in/sub/a", "in/out/results.jsonl", MASK, "elsewhere/c"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def found(*paths, out="in/out", exclude=()):
    return [entry.path for entry in discover(paths, Path(out), exclude) if not entry.skip]


def test_folders_are_searched_in_order_without_the_output():
    assert found("in") == found("in/") == ["in/a", "in/b", "in/sub/a"]


def test_overlapping_arguments_give_each_file_once():
    assert found("in/b", "./in/b", "in/sub", "in", "in/a", "in/sub/../sub") == ["in/b", "in/sub/a", "in/a"]


def test_links_are_followed_and_loops_end():
    for link, target in {
        "sub/up": "..",
        "0": "sub",
        "far": "../elsewhere",
        "self": "self",
        "maps": "out/masks",
    }.items():
        Path("in", link).symlink_to(target)
    assert sorted(found("in")) == ["in/a", "in/b", "in/far/c", "in/self", "in/sub/a"]


def test_pictures_may_lie_below_the_output():
    assert found("elsewhere", out=".") == ["elsewhere/c"]


def test_a_results_folder_hides_no_other_file():
    for name in ("in/out/photo", "in/out/masks/mine.png"):
        Path(name).touch()
    Path("in/out/.gpucompat.lock").touch()
    for out in ("in/out", "other"):
        assert found("in", out=out) == ["in/a", "in/b", "in/out/photo", "in/out/masks/mine.png", "in/sub/a"]


@pytest.mark.parametrize(
    ("pattern", "left"),
    [
        ("a", ["in/b"]),
        ("s?b/", ["in/a", "in/b"]),
        ("*/sub/*", ["in/a", "in/b"]),
        ("**/sub/a", ["in/a", "in/b"]),
        ("./in/[ab]", ["in/sub/a"]),
        ("i*b", ["in/a", "in/b", "in/sub/a"]),
    ],
)
def test_a_pattern_excludes_the_same_from_a_folder_and_a_list(pattern, left):
    assert found("in", exclude=[pattern]) == found("in/a", "in/b", "in/sub/a", exclude=[pattern]) == left


def test_a_list_does_not_bring_the_output_in():
    assert found(MASK, "in/out") == []


def test_a_folder_that_cannot_be_listed_is_reported(monkeypatch):
    def scandir(folder, real=os.scandir):
        if folder == "in/sub":
            raise PermissionError
        return real(folder)

    monkeypatch.setattr(os, "scandir", scandir)
    assert [entry.path for entry in discover(["in"], Path("in/out")) if entry.is_folder] == ["in/sub"]


@pytest.mark.parametrize(
    ("paths", "cause"),
    [(["in", "typo"], "typo"), (["in/out"], "--out"), ([MASK], "--out")],
)
def test_paths_that_cannot_be_meant_are_refused(paths, cause):
    with pytest.raises(UsageError, match=cause):
        gather_paths(paths, None, Path("in/out"))
