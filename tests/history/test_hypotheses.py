"""Histories behind what was done to the whole picture after the edit."""

import numpy as np
import pytest
from PIL import Image
from skimage import data
from skimage.filters import gaussian
from support.histories import BOX, jpeg, observed, pasted, photo, round_trip, scan, shares

from gpucompat import Options, Status
from gpucompat.evidence.explanation import explain_block
from gpucompat.history.description import changes_of, summarise
from gpucompat.history.hypotheses.tone import inverse_curves
from gpucompat.history.stored import history_to_json
from gpucompat.jpeg.tables import quality_of

ORIENTATIONS = [(turns, flip) for turns in range(4) for flip in (False, True)][1:]


def pair(quality, subsampling="4:2:0"):
    """An untouched picture, an edited one, and where they differ."""
    host, truth = round_trip(photo(), quality, subsampling), np.zeros(photo().shape[:2], bool)
    truth[BOX] = True
    return host, pasted(host, np.roll(host, (43, 21), (0, 1))), truth


def told(finding):
    return quality_of(finding.history.compressions[0].tables[0]), changes_of(finding.history)


@pytest.mark.parametrize(("top", "left"), [(19, 37), (5, 0), (0, 12)])
def test_a_crop_between_two_compressions(top, left):
    host, edited, truth = (each[top:, left:] for each in pair(75))
    untouched, forged = (scan(jpeg(np.ascontiguousarray(each), 93)) for each in (host, edited))
    assert (untouched.verdict, untouched.evidence, told(untouched)) == (
        "consistent",
        "tolerant",
        (75, ("cropped",)),
    )
    assert untouched.history.grid == (-top % 8, -left % 8) and "cropped" in summarise(untouched.history)
    found, false = shares(forged, truth)
    assert found > 0.9 and false < 0.02


def test_the_grid_of_a_crop_can_be_pinned():
    content = jpeg(np.ascontiguousarray(pair(75)[1][19:, 37:]), 93)
    pinned = scan(content, grid=(5, 3), qf1=75)
    assert (pinned.verdict, pinned.history.given) == ("tampered", ("qf1", "grid"))
    assert scan(content, grid=(2, 2)).reason == "shifted_grid"
    assert "cropped" in explain_block(observed(content), Options(), 14, 22)


@pytest.mark.parametrize(("turns", "flip"), ORIENTATIONS)
def test_every_orientation_is_tested_exactly_at_any_size(turns, flip):
    source = round_trip(photo()[:395, :589], 83)
    finding = scan(np.rot90(source[:, ::-1] if flip else source, turns))
    assert (finding.verdict, finding.evidence) == ("consistent", "exact")
    assert not (finding.maps.status == Status.INCOMPATIBLE).any()
    # Upside down alone leaves no trace.
    expected = ("turned",) if turns % 2 else ("mirrored",) if flip != (turns == 2) else ()
    assert told(finding) == (83, expected)


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
@pytest.mark.parametrize("move", [np.fliplr, np.rot90, np.transpose])
def test_a_turn_or_mirror_between_two_compressions(move, subsampling):
    move = (lambda array: array.swapaxes(0, 1)) if move is np.transpose else move
    host, edited, truth = (np.ascontiguousarray(move(each)) for each in pair(80, subsampling))
    untouched = scan(jpeg(host, 94, subsampling), qf1=80)
    assert (untouched.verdict, untouched.evidence) == ("consistent", "exact")
    assert shares(scan(jpeg(edited, 94, subsampling)), truth)[0] > 0.93


def test_a_coarser_second_compression_can_accuse_but_not_clear():
    host, truth = round_trip(np.tile(photo(), (2, 1, 1)), 92), np.s_[48:272, 352:576]
    edited = pasted(host, np.roll(host, (43, 21), (0, 1)), truth)
    untouched, forged = (scan(jpeg(each, 88)) for each in (host, edited))
    assert (untouched.verdict, untouched.review, told(untouched)) == (
        "inconclusive",
        False,
        (92, ("coarser",)),
    )
    found, false = shares(forged, truth)
    assert found > 0.5 and false < 0.03


def test_an_edit_before_two_more_saves():
    host, edited, truth = pair(75)
    untouched, forged = (scan(jpeg(round_trip(each, 85), 95)) for each in (host, edited))
    assert (untouched.verdict, told(untouched)) == ("consistent", (75, ("resaved",)))
    assert "quality 75" in untouched.message and shares(forged, truth)[0] > 0.9


def test_an_edit_between_the_two_later_saves_is_still_found_exactly():
    host = round_trip(round_trip(photo(), 75), 85)
    finding = scan(jpeg(pasted(host, np.roll(host, (43, 21), (0, 1))), 95))
    assert (finding.verdict, finding.evidence) == ("tampered", "exact")


CURVES = {
    "gamma": 255 * np.linspace(0, 1, 256) ** 0.85,
    "darker": 0.9 * np.arange(256),
    "levels": (np.arange(256) - 10) * 1.12,
}


@pytest.mark.parametrize("name", CURVES)
def test_a_tone_curve_over_the_whole_picture(name):
    curve, (host, edited, truth) = CURVES[name].round().clip(0, 255).astype(np.uint8), pair(75)
    untouched = scan(curve[host])
    assert (untouched.verdict, told(untouched)) == ("consistent", (75, ("tone",)))
    found, false = shares(scan(curve[edited]), truth)
    # Levels also clip the shadows beside the edit.
    assert found > 0.9 and false < (0.12 if name == "levels" else 0.03)


def test_a_picture_without_a_curve_shows_none():
    assert inverse_curves(observed(round_trip(photo(), 75))) is None


@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_a_tone_curve_before_a_second_compression_accuses_nobody(name):
    assert (
        scan(jpeg(CURVES["gamma"].round().astype(np.uint8)[round_trip(photo(name), 78)], 90)).verdict
        != "tampered"
    )


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
def test_a_patch_of_a_jpeg_in_a_picture_with_no_history(saved_as_jpeg):
    pixels, box = photo().copy(), np.s_[131:251, 205:349]
    pixels[box] = round_trip(photo("chelsea"), 70)[96:216, 128:272]
    finding = scan(jpeg(pixels, 95) if saved_as_jpeg else pixels)
    assert (finding.reason, told(finding)) == ("pasted_patch", (70, ("patch",)))
    assert (finding.regions[0].origin.quality, finding.regions[0].origin.grid) == (70, (3, 5))
    found, false = shares(finding, box)
    assert found > 0.8 and false < 0.01


def test_a_collage_has_a_region_with_its_own_history():
    finding = scan(np.hstack([round_trip(photo()[:288], 85), round_trip(photo("chelsea"), 65)[:, 3:259]]))
    (region,) = finding.regions
    assert (told(finding)[0], region.x, region.origin.quality, region.origin.grid) == (85, 592, 65, (0, 5))


@pytest.mark.parametrize(
    "name, bend, qf1, qf2", [("coffee", 12, 78, 94), ("astronaut", 8, 70, 94), ("chelsea", -8, 85, 98)]
)
def test_a_tone_curve_and_a_crop_before_a_second_compression_are_no_edit(name, bend, qf1, qf2):
    pixels = round_trip(photo(name), qf1)
    pixels = np.rint(pixels + bend * np.sin(2 * np.pi / 255 * pixels)).astype(np.uint8)
    assert scan(jpeg(pixels[3:, 5:], qf2)).verdict != "tampered"


@pytest.mark.parametrize(
    ("finish", "case", "grid"),
    [
        (lambda pixels: pixels, "F", (5, 3)),
        (lambda pixels: pixels[2:, 7:], "F", (3, 4)),
        (lambda pixels: jpeg(pixels, 97), "chain", (5, 3)),
    ],
    ids=["decoded", "cropped again", "saved again"],
)
def test_a_crop_is_seen_behind_a_later_compression(finish, case, grid):
    untouched, forged = (scan(finish(round_trip(each[19:, 37:], 92))) for each in pair(70)[:2])
    assert untouched.verdict == "consistent" and forged.verdict == "tampered"
    assert (told(forged), forged.history.case, forged.history.grid) == ((70, ("cropped",)), case, grid)
    x, y, width, height = (getattr(forged.regions[0], name) for name in ("x", "y", "width", "height"))
    centre = [(part.start + part.stop) / 2 for part in BOX]
    assert np.allclose((y + height / 2 + 19, x + width / 2 + 37), centre, atol=16)


def resized(pixels, scale, method):
    image = Image.fromarray(pixels)
    return np.array(image.resize((round(scale * image.width), round(scale * image.height)), method))


@pytest.mark.parametrize(
    ("scale", "method", "quality"),
    [(1.5, "BICUBIC", 95), (1.23, "LANCZOS", None), (2.2, "BILINEAR", 92), (0.93, "BICUBIC", None)],
)
def test_a_resized_picture_is_tested_at_its_former_size(scale, method, quality):
    host, edited, truth = (resized(each.view(np.uint8), scale, Image.Resampling[method]) for each in pair(70))
    contents = [jpeg(each, quality) if quality else each for each in (host, edited)]
    untouched, forged = map(scan, contents)
    assert untouched.verdict != "tampered" and untouched.history.changes == ("resized",)
    assert history_to_json(forged.history)["former_size"] == [400, 592]
    assert "592 x 400" in summarise(forged.history)
    assert forged.maps.status.shape == tuple(-(-side // 8) for side in truth.shape)
    found, false = shares(forged, truth > 0)
    assert found > 0.85 and false < 0.04
    row, column = (round(scale * each / 8) for each in (160, 240))
    assert "and in the mask" in explain_block(observed(contents[1]), Options(), row, column)


@pytest.mark.parametrize("method", ["BICUBIC", "LANCZOS", "BILINEAR"])
@pytest.mark.parametrize("scale", [0.88, 0.94])
def test_sharp_detail_that_a_reduction_lost_is_no_edit(scale, method):
    finding = scan(resized(round_trip(data.coffee(), 75), scale, Image.Resampling[method]))
    assert finding.verdict != "tampered" and finding.history.changes == ("resized",)


@pytest.mark.parametrize("cut", [1, 2, 3, 5])
def test_a_picture_cropped_after_its_resizing_is_not_accused(cut):
    pixels = resized(round_trip(photo(), 70), 1.4, Image.Resampling.BICUBIC)
    assert scan(pixels[:-cut, :-cut]).verdict != "tampered"


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
def test_a_lattice_is_read_through_slight_noise(saved_as_jpeg):
    noise = np.random.default_rng(0).normal(0, 1.3, (*photo().shape[:2], 1))
    host, edited, truth = pair(75)
    noisy = (np.rint(each + noise).clip(0, 255).astype(np.uint8) for each in (host, edited))
    untouched, forged = (scan(jpeg(each, 98) if saved_as_jpeg else each) for each in noisy)
    assert untouched.verdict != "tampered" and told(untouched) == (75, ("adjusted",))
    found, false = shares(forged, truth)
    assert found > 0.9 and false < 0.03


def test_an_edit_in_the_smooth_part_of_a_cropped_picture_is_not_cleared():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((400, 592))
    sky = 150 + rows / 10 + gaussian(rng.normal(0, 9, (400, 592)), 1.5)
    picture = np.where(
        rows[..., None] < 170, sky[..., None], np.tile(data.grass()[:400, :296, None], (1, 2, 3))
    )
    host = round_trip(picture.astype(np.uint8), 74)
    cloud = 120 + gaussian(rng.normal(0, 10, (400, 592)), 1.5)[..., None]
    edited = pasted(host, cloud, np.hypot(rows - 85, (columns - 300) / 1.5) < 70)
    untouched, forged = (scan(jpeg(each[19:, 37:], 89)) for each in (host, edited))
    assert untouched.verdict == "consistent" and (forged.review or forged.verdict == "tampered")
