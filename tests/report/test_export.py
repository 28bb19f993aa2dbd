import base64
import errno
import html
import io
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageOps
from support.files import exif
from support.results_folder import add_result, compression, run_command, tampered, true_case

from gpucompat.options import Options
from gpucompat.results.record import options_to_json

CONTENT, CONSISTENT = true_case(compression(75), crop=(3, 5))
TAMPERED = tampered(CONSISTENT)


@pytest.fixture
def export(tmp_path):
    """The page of a finding, and its figures."""

    def export(finding, **fields):
        add_result(tmp_path / "out", tmp_path / "a.png", CONTENT, finding, **fields)
        assert (
            run_command("export", tmp_path / "out", tmp_path / "a.png", "--out", tmp_path / "a.html")[0] == 0
        )
        page = (tmp_path / "a.html").read_text(encoding="utf-8")
        return page, [
            Image.open(io.BytesIO(base64.b64decode(each))) for each in re.findall('base64,(.*?)"', page)
        ]

    return export


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_mask_lies_on_the_upright_picture(export, orientation):
    _, (picture, mask, close_up) = export(TAMPERED, orientation=orientation)
    assert (close_up.width > close_up.height) == (orientation < 5)
    stored = Image.open(io.BytesIO(CONTENT)).convert("RGBA")
    stored.putalpha(Image.fromarray(TAMPERED.mask))
    stored.getexif().update(exif(orientation))
    upright = np.asarray(ImageOps.exif_transpose(stored), int)
    picture, mask = (
        np.asarray(each.resize(upright.shape[1::-1], Image.Resampling.BOX), int) for each in (picture, mask)
    )
    assert np.abs(picture - upright[..., :3]).mean() < 4
    np.testing.assert_array_equal(mask[..., 0] - mask[..., 2] > 80, upright[..., 3] > 0)


def test_blind_spots_get_a_figure(export):
    sight = np.full(CONSISTENT.maps.status.shape, 9.0)
    assert len(export(replace(CONSISTENT, maps=replace(CONSISTENT.maps, sight=sight)))[1]) == 1
    sight[:4] = 0.5
    page, figures = export(replace(CONSISTENT, maps=replace(CONSISTENT.maps, sight=sight)))
    assert len(figures) == 2 and "an edit would not show" in page and "not make the picture authentic" in page


def test_statistical_evidence_is_said_first(export):
    assert 'summary">Statistical evidence says' in export(replace(TAMPERED, evidence="tolerant"))[0]
    assert 'summary">This picture was edited' in export(TAMPERED)[0]


def test_names_and_messages_stay_text(export):
    markup = '<script>$name&"\x1b'
    page, _ = export(
        TAMPERED, **dict.fromkeys(("path", "message", "case", "format", "reason"), markup), notes=[markup]
    )
    assert "<script" not in page and "\x1b" not in page and html.escape(markup[:-1]) in page


def test_the_check_repeats_the_scans_options(export):
    options = Options(qtables1=((7,) * 64,), between=(80,), grid=(3, 5), thorough=True, backend="cuda")
    page, _ = export(TAMPERED, options=options_to_json(options))
    assert "--certificates --qtables1 tables1.txt --between 80 --grid 3 5 --thorough<" in page
    assert " ".join("7" * 64) in page


def test_a_name_must_match_one_record_and_no_other_file_is_overwritten(tmp_path):
    for name in ("x/a.png", "y/a.png"):
        add_result(tmp_path / "out", tmp_path / name, CONTENT, TAMPERED, path=name)

    def export(name, out="finding.html"):
        return run_command("export", tmp_path / "out", name, "--out", tmp_path / out)

    assert export("a.png") == (2, "gpucompat: Several records match a.png; name one: x/a.png, y/a.png\n")
    assert "no record of b.png" in export("b.png")[1]
    assert export("x/a.png", out="y/a.png")[0] == 2 and (tmp_path / "y/a.png").read_bytes() == CONTENT
    (tmp_path / "x/a.png").write_bytes(b"other")
    assert export("y/a.png")[0] == export("x/a.png")[0] == 0
    assert "has changed since the scan" in (tmp_path / "finding.html").read_text(encoding="utf-8")
    (tmp_path / "x/a.png").unlink()
    assert "Warning: The source file is missing" in export("x/a.png")[1]


@pytest.mark.parametrize("path", ["/home/me/claims/caf\\xe9.png", "C:\\Users\\me\\caf\\xe9.png"])
def test_the_title_is_the_files_name_alone(export, path):
    page, _ = export(TAMPERED, path=path, case="Claim 42")
    assert "<h1>caf\\xe9.png<" in page and not re.search(r"\bme\b", page)
    assert re.findall(r"\bCase\W+\w+", re.sub("<.*?>", " ", page)) == ["Case: Claim", "Case  Claim"]


def test_a_close_up_shows_its_region(export):
    region = replace(TAMPERED.regions[0], x=40, y=30, width=16, height=8)
    _, figures = export(replace(TAMPERED, regions=(TAMPERED.regions[0], region)))
    expected = np.asarray(Image.open(io.BytesIO(CONTENT)), int)[6:62, 16:80]
    assert len(figures) == 4
    assert np.median(np.abs(np.asarray(figures[3].resize((64, 56), Image.Resampling.BOX)) - expected)) < 3


def test_a_failed_export_leaves_the_earlier_one_whole(export, tmp_path, monkeypatch):
    page, _ = export(TAMPERED)
    before = set(tmp_path.iterdir())

    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    status, output = run_command("export", tmp_path / "out", "a.png", "--out", tmp_path / "a.html")
    assert status == 2 and "No space left" in output
    assert (tmp_path / "a.html").read_text(encoding="utf-8") == page and set(tmp_path.iterdir()) == before
