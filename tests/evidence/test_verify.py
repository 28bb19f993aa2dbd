import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.results_folder import (
    PHOTO,
    add_result,
    compression,
    run_command,
    tampered,
    true_case,
    write_records,
)

from gpucompat.evidence import libjpeg
from gpucompat.evidence.certificate import read_certificate, seal
from gpucompat.evidence.verification import verify_results
from gpucompat.jpeg.compression import Compression
from gpucompat.lab.forgery import png_bytes

CUSTOM = Compression(np.random.default_rng(0).integers(1, 30, (3, 8, 8), dtype=np.int32))
CASES = {
    "D": ([compression(75)], {}),
    "D grey": ([compression(75, 1)], {}),
    "D quality 100": ([compression(100)], {}),
    "D three tables": ([CUSTOM], {}),
    "D cropped": ([compression(75)], {"crop": (3, 13)}),
    "D libjpeg 9": ([compression(90, colour="libjpeg9", subsampling="4:2:0", upsampling="plain")], {}),
    "E": ([compression(90), compression(95)], {"decoded": False}),
    "E grey": ([compression(90, 1), compression(95, 1)], {"decoded": False}),
    "E mixed": (
        [compression(75, subsampling="4:2:2"), compression(90, subsampling="4:2:0")],
        {"decoded": False},
    ),
    "F": ([compression(75), compression(90)], {}),
    "F cropped": ([compression(75), compression(90, subsampling="4:2:0")], {"crop": (11, 5)}),
    "chain": ([compression(60), CUSTOM, compression(95)], {"decoded": False}),
    "chain decoded": ([compression(60), compression(80), compression(95)], {}),
    **{
        dct: ([compression(80, idct=dct), compression(92, fdct=dct, idct=dct)], {})
        for dct in ("ifast", "float")
    },
    **{
        f"D {subsampling} {upsampling} {crop}": (
            [compression(75, subsampling=subsampling, upsampling=upsampling)],
            {"crop": crop},
        )
        for subsampling in ("4:2:0", "4:2:2", "4:4:0", "4:1:1")
        for upsampling, crop in (("fancy", (0, 0)), ("plain", (3, 5)), ("fancy", (8, 11)))
    },
}


def outcome(tmp_path, content, finding):
    add_result(tmp_path / "out", tmp_path / "image", content, finding)
    (check,) = verify_results(tmp_path / "out")
    return check


@pytest.mark.parametrize("name", CASES)
def test_true_antecedents_pass_and_one_wrong_coefficient_fails(tmp_path, name):
    compressions, options = CASES[name]
    content, finding = true_case(*compressions, **options)
    check = outcome(tmp_path, content, finding)
    assert check.outcome == "verified", check.message
    assert ("luma" in check.message) == any(step.factors != (1, 1) for step in compressions)

    finding.maps.antecedents[0][2, 3, 0, 1] += 3
    check = outcome(tmp_path, content, finding)
    assert check.outcome == "failed"
    assert "libjpeg does not reproduce" in check.message


@pytest.mark.parametrize("decoded", [True, False])
def test_chroma_counts_when_it_is_claimed(tmp_path, decoded):
    content, finding = true_case(compression(75), compression(90), decoded=decoded)
    finding.maps.antecedents[2][4, 5, 0, 0] += 1
    assert (
        "1 of 130 compatible blocks; the first is at row 4, column 5"
        in outcome(tmp_path, content, finding).message
    )


def test_other_blocks_may_hold_anything(tmp_path):
    content, finding = true_case(compression(90), compression(95), decoded=False)
    finding.maps.antecedents[0][1, 2:4] = np.array([32767, -32768])[:, None, None]
    assert (
        outcome(tmp_path, content, tampered(finding)).message
        == "libjpeg reproduces all 128 compatible blocks."
    )


def test_an_edited_block_cannot_be_certified(tmp_path):
    content, finding = true_case(compression(90), crop=(3, 5))
    (tmp_path / "image").write_bytes(content)
    pixels = np.array(Image.open(tmp_path / "image"))
    pixels[5, 3, 2] ^= 1
    assert "row 1, column 1" in outcome(tmp_path, png_bytes(pixels), finding).message


@pytest.mark.parametrize(
    ("claimed", "words"),
    [
        ((compression(90), compression(94)), "own compression"),
        ((compression(90, idct="ifast"), compression(95)), "reproduce"),
    ],
)
def test_a_false_history_fails_even_if_the_certificate_repeats_it(tmp_path, claimed, words):
    content, finding = true_case(compression(90), compression(95), decoded=False)
    check = outcome(
        tmp_path, content, replace(finding, history=replace(finding.history, compressions=claimed))
    )
    assert check.outcome == "failed"
    assert words in check.message


@pytest.mark.parametrize(
    ("step", "changes", "words"),
    [
        (compression(75), {"evidence": "tolerant", "exact_channels": ()}, "statistical"),
        (compression(75, idct="exact"), {}, "exact DCT"),
        (compression(75, colour="libjpeg9", subsampling="4:2:0"), {}, "fancy upsampling"),
    ],
)
def test_what_libjpeg_cannot_check_never_passes(tmp_path, step, changes, words):
    content, finding = true_case(step)
    add_result(tmp_path / "out", tmp_path / "image", content, replace(finding, **changes))
    status, output = run_command("verify", tmp_path / "out")
    assert status == 3
    assert words in output
    assert "0 verified, 0 failed, 1 not verifiable" in output


@pytest.fixture
def scanned(tmp_path):
    content, finding = true_case(compression(90), compression(95), decoded=False)
    record = add_result(tmp_path / "out", tmp_path / "in" / "a.jpg", content, tampered(finding))
    status, output = run_command("verify", tmp_path / "out")
    assert status == 0
    assert "proves compatible blocks only" in output
    return tmp_path / "out", record


def assert_fails(folder, words):
    status, output = run_command("verify", folder)
    assert status == 1
    assert "FAILED" in output
    assert words in output


@pytest.mark.parametrize(
    "changes",
    [
        {"verdict": "consistent"},
        {"regions": []},
        {"sha256": "0" * 64},
        {"history": None},
        {"blocks": {}},
        {"message": "Fine."},
    ],
)
def test_an_altered_record_fails(scanned, changes):
    folder, record = scanned
    write_records(folder, [record | changes])
    assert_fails(folder, f"differs from its certificate in: {next(iter(changes))}")


@pytest.mark.parametrize(("key", "words"), [("status", "status map differs"), ("mask", "mask differs")])
def test_an_altered_map_fails(scanned, key, words):
    folder, record = scanned
    Image.new("L", Image.open(folder / record[key]).size).save(folder / record[key])
    assert_fails(folder, words)


def test_an_altered_image_fails(scanned, tmp_path):
    Image.fromarray(PHOTO).save(tmp_path / "in" / "a.jpg")
    assert_fails(scanned[0], "SHA-256 differs")


def test_an_altered_certificate_fails(scanned):
    folder, record = scanned
    path = folder / record["certificate"]
    original, certificate, arrays = path.read_bytes(), read_certificate(path), dict(np.load(path))
    arrays["Y"][1, 2] += 1  # not a compatible block
    np.savez(path, **arrays)
    assert_fails(folder, "digest")
    np.savez(path, **arrays | {"Y": np.array([{}])})
    assert_fails(folder, "damaged")
    for content in (b"", b"text", original[: len(original) // 2], original[:900] + bytes(9) + original[909:]):
        path.write_bytes(content)
        assert_fails(folder, "damaged")
    path.write_bytes(
        seal(replace(certificate, antecedents=tuple(plane[1:] for plane in certificate.antecedents)))
    )
    assert_fails(folder, "size of the image")
    path.unlink()
    assert_fails(folder, "certificate file is missing")


def test_a_record_cannot_name_files_elsewhere(scanned, tmp_path):
    folder, record = scanned
    shutil.copy(folder / record["certificate"], tmp_path / "other.npz")
    write_records(folder, [record | {"certificate": "../other.npz"}])
    assert_fails(folder, "inside the results folder")


def test_moved_images_are_not_verifiable_until_found(scanned, tmp_path):
    (tmp_path / "in").rename(tmp_path / "moved")
    assert run_command("verify", scanned[0])[0] == 3
    assert run_command("verify", scanned[0], "--images", tmp_path / "moved")[0] == 0


def test_a_verdict_without_a_certificate_does_not_pass(scanned):
    folder, record = scanned
    bare = record | {"certificate": None, "source": "b", "path": "b"}
    write_records(folder, [record, bare])
    assert run_command("verify", folder)[0] == 3
    write_records(folder, [record, bare | {"verdict": "error"}])
    assert run_command("verify", folder)[0] == 0
    write_records(folder, [bare])
    status, output = run_command("verify", folder)
    assert status == 3
    assert "--certificates" in output
    write_records(folder, [bare | {"evidence": "tolerant"}])
    status, output = run_command("verify", folder)
    assert status == 3
    assert "statistical" in output
    assert "--certificates" not in output
    write_records(folder, [bare | {"verdict": "error"}])
    assert run_command("verify", folder)[0] == 3


def test_pillows_grey_is_libjpegs_luma():
    colours = np.random.default_rng(0).integers(0, 256, (64, 64, 3), dtype=np.uint8)
    flat_blocks = colours.repeat(8, 0).repeat(8, 1)
    dc = libjpeg.unpack(libjpeg.encode(flat_blocks, compression(100)))[0][..., 0, 0]
    assert np.array_equal(dc // 8 + 128, libjpeg.luma(colours)[..., 0])
