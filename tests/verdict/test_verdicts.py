"""Whole images with a known history."""

import jpeglib
import numpy as np
import pytest
from PIL import Image
from support.histories import BOX, jpeg, mozjpeg, pasted, photo, round_trip, saturated, scan, shares

from gpucompat import Status, UsageError, scan_image
from gpucompat.jpeg import colour

CASES = {"D": (85, None, False), "E": (75, 90, False), "F": (75, 90, True)}


def finish(pixels, case, subsampling, **options):
    qf1, qf2, decoded = CASES[case]
    if qf2:
        pixels = (round_trip if decoded else jpeg)(pixels, qf2, subsampling)
    return scan(pixels, qf1=qf1, qf2=qf2, **options)


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:2", "4:2:0"])
@pytest.mark.parametrize("case", CASES)
def test_an_edit_is_found_and_its_absence_too(case, subsampling):
    host = round_trip(photo()[:395, :589], CASES[case][0], subsampling)
    untouched = finish(host, case, subsampling)
    assert (untouched.verdict, untouched.mask) == ("consistent", None)
    assert not (untouched.maps.status == Status.INCOMPATIBLE).any()
    assert (untouched.maps.status[-1] == Status.UNCHECKED).all()

    forged = finish(pasted(host, np.roll(host, (43, 21), (0, 1))), case, subsampling)
    assert forged.verdict == "tampered"
    found, false = shares(forged)
    assert found > 0.93 and false < 0.003
    assert forged.exact_channels == (("Y", "Cb", "Cr") if subsampling == "4:4:4" else ("Y",))


@pytest.mark.parametrize(
    ("make", "options", "reason", "words"),
    [
        (lambda: jpeg(photo(), 95), {"qf1": 90}, "compressed_once", "compressed once"),
        (photo, {"qf1": 90}, "never_compressed", "never"),
        (lambda: jpeg(round_trip(photo(), 70), 95), {"qf1": 85}, "wrong_qf1", "70"),
        (lambda: jpeg(round_trip(photo(), 90), 75), {"qf1": 90}, "second_not_finer", "75"),
        (lambda: round_trip(np.full((128, 128, 3), 90, np.uint8), 80), {"qf1": 80}, "flat", "flat"),
    ],
)
def test_what_cannot_be_tested_is_inconclusive(make, options, reason, words):
    finding = scan(make(), **options)
    assert (finding.verdict, finding.reason) == ("inconclusive", reason)
    assert words in finding.message


def test_one_changed_block_neither_accuses_nor_clears():
    pixels = round_trip(photo("chelsea"), 85, "4:4:4")
    pixels[80:88, 80:88] = pixels[83:91, 85:93]
    finding = scan(pixels, qf1=85)
    assert (finding.verdict, finding.reason) == ("inconclusive", "isolated_blocks")
    assert np.argwhere(finding.maps.status == Status.INCOMPATIBLE).tolist() == [[10, 10]]


def test_an_edit_of_the_whole_image_is_no_region():
    pixels = round_trip(photo("chelsea"), 85, "4:4:4")
    pixels[::24, ::24] += 9
    assert scan(pixels, qf1=85).reason == "scattered_failures"


def with_hue_turned(pixels, degrees):
    ycc, turn = colour.rgb_to_ycc(pixels), np.radians(degrees)
    rotation = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    ycc[..., 1:] = np.rint((ycc[..., 1:] - 128) @ rotation) + 128
    return colour.ycc_to_rgb(ycc)


@pytest.mark.parametrize("case", ["D", "E"])
def test_an_edit_of_hue_alone_is_found_in_subsampled_chroma(case):
    host = round_trip(photo("chelsea"), CASES[case][0])
    finding = finish(pasted(host, with_hue_turned(host, 30)), case, "4:2:0")
    assert finding.channels == ("Y", "Cb", "Cr") and shares(finding)[0] > 0.7
    # Upsampling spreads the misfit by one MCU.
    assert finding.mask[80:240, 144:336].sum() == finding.mask.sum()


@pytest.mark.parametrize(("qf1", "qf2", "box"), [(90, 95, BOX), (90, 95, np.s_[:192]), (60, 75, np.s_[:192])])
def test_a_faint_or_wide_edit_of_hue_is_not_cleared(qf1, qf2, box):
    host = round_trip(photo("chelsea"), qf1)
    edited = pasted(host, with_hue_turned(host, 25), box)
    untouched, forged = (scan(jpeg(each, qf2), qf1=qf1).reason for each in (host, edited))
    assert untouched == "history_confirmed" and forged in ("chroma_unexplained", "chroma_mismatch")


def test_a_few_proofs_inside_an_edit_of_hue_do_not_hide_it():
    host = round_trip(photo("chelsea"), 85)
    edited = pasted(host, with_hue_turned(host, 30))
    for left in (240, 280):
        edited[147, [left, left + 8]] += 20
    finding = scan(edited, qf1=85)
    assert finding.verdict == "tampered" and shares(finding)[0] > 0.7


@pytest.mark.parametrize(("qf1", "qf2"), [(65, 85), (60, 80), (75, 80)])
def test_rounding_of_flat_chroma_is_no_misfit(qf1, qf2):
    ycc = colour.rgb_to_ycc(64 + photo() // 2)
    ycc[..., 1:] = np.arange(len(ycc))[:, None, None] // 96 * np.array([-1, 1]) + np.array([125, 130])
    pixels = colour.ycc_to_rgb(ycc).astype(np.uint8)
    assert scan(jpeg(round_trip(pixels, qf1), qf2), qf1=qf1).reason == "history_confirmed"


@pytest.mark.parametrize("last", ["4:2:2", "4:4:4"])
def test_a_finer_subsampling_afterwards_is_no_misfit(last):
    assert scan(jpeg(round_trip(photo("chelsea"), 75), 90, last)).reason == "history_confirmed"


def test_stray_misfits_under_a_fine_table_do_not_end_the_chroma_test():
    host = round_trip(photo("astronaut"), 90)
    assert scan(host, qf1=90).channels == ("Y", "Cb", "Cr")


@pytest.mark.parametrize("quality", [97, 98])
def test_rounding_under_the_finest_tables_is_no_patch_of_odd_colour(quality):
    assert scan(round_trip(photo("chelsea"), quality), qf1=quality).reason == "history_confirmed"


def test_a_picture_cleared_on_luma_alone_says_so():
    finding = scan(jpeg(round_trip(photo("chelsea"), 80, "4:4:4"), 93), qf1=80)
    assert (finding.verdict, finding.channels) == ("consistent", ("Y",))
    assert "no edit of colour alone" in finding.message


def _by_libjpeg_9(content, folder):
    (folder / "nine.jpg").write_bytes(content)
    with jpeglib.version("9f"):
        return jpeglib.read_spatial(str(folder / "nine.jpg")).spatial


UNTOUCHED = {
    "D": lambda pixels, _: round_trip(pixels, 90, "4:4:4"),
    "D subsampled": lambda pixels, _: round_trip(pixels, 90),
    "E": lambda pixels, _: jpeg(round_trip(pixels, 75, "4:4:4"), 90, "4:4:4"),
    "E subsampled": lambda pixels, _: jpeg(round_trip(pixels, 75), 90),
    "chroma lost": lambda pixels, _: jpeg(round_trip(pixels, 80, "4:4:4"), 93),
    "chroma enlarged": lambda pixels, _: jpeg(round_trip(pixels, 80), 93, "4:4:4"),
    "trellis last": lambda pixels, _: mozjpeg(round_trip(pixels, 75), 92),
    "trellis decoded": lambda pixels, folder: _by_libjpeg_9(mozjpeg(pixels, 85), folder),
    "libjpeg 9": lambda pixels, folder: _by_libjpeg_9(jpeg(pixels, 85), folder),
    "libjpeg 9, then E": lambda pixels, folder: jpeg(_by_libjpeg_9(jpeg(pixels, 85), folder), 95),
}


@pytest.mark.parametrize("past", UNTOUCHED)
@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_a_saturated_untouched_picture_is_not_accused(name, past, tmp_path):
    finding = scan(UNTOUCHED[past](saturated(photo(name)), tmp_path))
    assert finding.verdict != "tampered"
    assert finding.maps is None or not (finding.maps.status == Status.INCOMPATIBLE).any()


def test_the_only_unclipped_part_does_not_set_the_grid():
    pixels = photo("chelsea").copy()
    plain = round_trip(pixels, 90, "4:4:4")
    pixels[..., 2] = 0
    edited = pasted(round_trip(pixels, 90, "4:4:4"), np.roll(plain, (3, 5), (0, 1)), np.s_[96:176, 160:256])
    finding = scan(edited, qf1=90)
    assert (finding.verdict, finding.history.grid) == ("tampered", (0, 0))
    assert finding.mask[96:176, 160:256].all() and finding.mask.mean() < 0.07


@pytest.mark.parametrize(("case", "subsampling"), [("D", "4:4:4"), ("E", "4:2:0"), ("F", "4:2:2")])
def test_back_ends_agree_on_whole_images(case, subsampling):
    host = round_trip(photo("chelsea")[:160, :192], CASES[case][0], subsampling)
    edited = pasted(host, np.roll(host, (19, 13), (0, 1)), np.s_[48:96, 64:112])
    first, second = (finish(edited, case, subsampling, backend=name) for name in ("native", "numpy"))
    assert (first.verdict, first.backend, second.backend) == ("tampered", "native", "numpy")
    assert (first.message, first.regions) == (second.message, second.regions)
    assert np.array_equal(first.maps.status, second.maps.status)
    assert np.array_equal(first.maps.score, second.maps.score)


def test_scan_image_takes_a_file_or_pixels(tmp_path):
    pixels = round_trip(photo("chelsea"), 80)
    Image.fromarray(pixels).save(tmp_path / "cat.png")
    assert [scan_image(each).verdict for each in (pixels, tmp_path / "cat.png")] == ["consistent"] * 2
    with pytest.raises(UsageError, match="uint8"):
        scan_image(pixels / 255)


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_an_edit_in_f_is_found_when_the_qualities_are_close(subsampling):
    host = round_trip(photo("chelsea"), 70, subsampling)
    edited = pasted(host, np.roll(host, (43, 21), (0, 1)))
    verdicts = [scan(round_trip(each, 75, subsampling), qf1=70, qf2=75).verdict for each in (host, edited)]
    assert verdicts == ["consistent", "tampered"]


def test_a_faint_edit_in_a_longer_chain_is_not_cleared():
    host = round_trip(photo("chelsea"), 70, "4:4:4")
    edited = pasted(host, np.roll(host, (43, 21), (0, 1)))
    findings = [
        scan(jpeg(round_trip(each, 75, "4:4:4"), 95, "4:4:4"), qf1=70, between=(75,))
        for each in (host, edited)
    ]
    assert findings[0].verdict == "consistent" != findings[1].verdict


def test_sampled_chroma_finds_edits_in_a_large_picture():
    host = round_trip(np.tile(photo("chelsea"), (4, 5, 1)), 75)
    ycc = colour.rgb_to_ycc(host)
    ycc[..., 1:] = 128 + (ycc[..., 1:] - 128) * 3 // 4
    edited = pasted(host, colour.ycc_to_rgb(ycc), np.s_[320:800, 480:1280])
    assert scan(jpeg(host, 90), qf1=75).verdict == "consistent"
    hue = scan(jpeg(edited, 90), qf1=75)
    unsampled = scan(jpeg(edited, 90), qf1=75, thorough=True)
    assert hue.reason == unsampled.reason == "chroma_mismatch"
    assert (hue.mask ^ unsampled.mask).sum() < 0.05 * unsampled.mask.sum()
    assert shares(scan(jpeg(pasted(host, np.roll(host, 3, 0)), 90), qf1=75))[0] > 0.93
