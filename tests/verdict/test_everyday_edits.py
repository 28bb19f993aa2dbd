"""The edits that people make, scanned with no flags."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from support.histories import BOX, jpeg, pasted, photo, round_trip, scan, shares

from gpucompat import Status
from gpucompat.lab.simulation import codecs
from gpucompat.lab.simulation.hosts import with_glints
from gpucompat.lab.simulation.local_edits import planted_edit

SAVES = {"lossless": lambda pixels: pixels, "JPEG": lambda pixels: jpeg(pixels, 90)}


@pytest.fixture(params=SAVES)
def save(request):
    return SAVES[request.param]


def host(name="coffee"):
    return round_trip(photo(name), 80)


def outside_ellipse(shape, share):
    rows, columns = (np.linspace(-1, 1, size) for size in shape[:2])
    return np.pi / 4 * np.add.outer(rows**2, columns**2) > 1 - share


def page(pixels, margins, colour, text):
    """Margins are top, bottom, left and right."""
    image = Image.new("RGB", (pixels.shape[1] + sum(margins[2:]), len(pixels) + sum(margins[:2])), colour)
    for top in range(6, image.height - 16, 26) if text else ():
        ImageDraw.Draw(image).text((9, top), "All the news. " * 9, "black", ImageFont.load_default(15))
    image.paste(Image.fromarray(pixels), (margins[2], margins[0]))
    return np.array(image)


@pytest.mark.parametrize("level", [0, 255])
def test_a_painted_box_is_found_whole(save, level):
    box = np.s_[67:131, 141:300]
    found, false = shares(
        scan(save(pasted(host("chelsea"), np.full((288, 448, 3), level, np.uint8), box))), box
    )
    assert found > 0.95 and false < 0.04


@pytest.mark.parametrize("qualities", [(75, 90), (90, 95), (95, 98)])
@pytest.mark.parametrize("seed", range(3))
def test_a_glint_that_overshot_the_range_of_pixels_is_no_edit(qualities, seed):
    rng = np.random.default_rng(seed)
    pixels = with_glints(photo(), rng)
    decoded = codecs.decode(codecs.with_overshoot(jpeg(pixels, qualities[0]), pixels, rng), "libjpeg", rng)
    assert scan(jpeg(decoded, qualities[1])).verdict == "consistent"


def test_many_small_spots_are_found(save):
    pixels, spots = host(), np.zeros(photo().shape[:2], bool)
    for top, left in np.random.default_rng(0).integers(20, (370, 560), (30, 2)):
        spots[top : top + 12, left : left + 12] = True
    finding = scan(save(pasted(pixels, np.roll(pixels, (35, 53), (0, 1)), spots)))
    assert shares(finding, spots)[0] > 0.8 and len(finding.regions) > 15


@pytest.mark.parametrize("flat", [False, True])
def test_a_new_background_is_the_finding_however_large(save, flat):
    pixels, outside = host(), outside_ellipse(photo().shape, 0.7)
    other = np.full_like(pixels, (70, 130, 200)) if flat else photo()[::-1, ::-1]
    finding = scan(save(pasted(pixels, other, outside)))
    found, false = shares(finding, outside)
    assert found > 0.9 and false < 0.15 and finding.picture is None


def test_a_digit_retyped_on_a_white_scan_is_found(save):
    sheet, font = Image.new("RGB", (400, 420), "white"), ImageFont.load_default(20)
    for line in range(10):
        ImageDraw.Draw(sheet).text(
            (20, 14 + 40 * line), f"Item {7919 * line**3:07}  sundries  {line}.50", (25,) * 3, font
        )
    pixels = round_trip(np.array(sheet.filter(ImageFilter.GaussianBlur(0.7))), 80)
    edited = Image.fromarray(pixels)
    ImageDraw.Draw(edited).rectangle((64, 135, 88, 158), "white")
    ImageDraw.Draw(edited).text((65, 134), "98", (25,) * 3, font)
    untouched, forged = scan(save(pixels)), scan(save(np.array(edited)))
    assert untouched.verdict == "consistent" and shares(forged, np.s_[140:154, 66:86])[0] > 0.7


@pytest.mark.parametrize(
    ("margins", "colour", "text"),
    [
        ((20, 20, 20, 20), (70, 130, 200), False),
        ((0, 64, 0, 0), "white", True),
        ((91, 60, 117, 43), "white", True),
    ],
)
def test_graphics_around_a_picture_are_left_unchecked(margins, colour, text):
    pixels = host("chelsea")
    untouched = scan(page(pixels, margins, colour, text))
    assert (untouched.verdict, tuple(untouched.picture)) == ("consistent", (margins[2], margins[0], 448, 288))
    assert "448 x 288" in untouched.message and (untouched.maps.status[-3] == Status.UNCHECKED).all()
    forged = scan(page(pasted(pixels, np.roll(pixels, (43, 21), (0, 1))), margins, colour, text))
    found, false = shares(
        forged, np.s_[96 + margins[0] : 224 + margins[0], 160 + margins[2] : 320 + margins[2]]
    )
    assert found > 0.95 and false < 0.01


def test_a_photograph_among_the_graphics_is_a_finding():
    sheet = page(host("chelsea"), (0, 140, 0, 0), "white", text=True)
    sheet[315:411, 100:260] = photo()[100:196, 300:460]
    found, false = shares(scan(sheet), np.s_[315:411, 100:260])
    assert found > 0.8 and false < 0.02


def test_an_object_in_a_sky_above_a_straight_horizon_is_no_caption():
    pixels = photo("chelsea").copy()
    pixels[:96] = np.linspace(150, 190, 96).round()[:, None, None]
    edited = round_trip(pixels, 80)
    edited[35:51, 203:222] = photo()[200:216, 300:319]
    assert shares(scan(edited), np.s_[35:51, 203:222])[0] > 0.9


def test_a_picture_with_one_channel_at_zero_is_tested():
    pixels = round_trip((photo("chelsea") * (1.2, 0.9, 0.6) - (0, 0, 90)).clip(0, 255).astype(np.uint8), 78)
    untouched = scan(pixels)
    assert (untouched.verdict, untouched.evidence) == ("consistent", "exact")
    assert shares(scan(pasted(pixels, np.roll(pixels, (43, 21), (0, 1)))), BOX)[0] > 0.9


def test_an_edit_is_found_in_a_picture_made_grey(save):
    pixels = pasted(host(), np.roll(host(), (43, 21), (0, 1)))
    assert shares(scan(save(np.array(Image.fromarray(pixels).convert("L")))), BOX)[0] > 0.9


@pytest.mark.parametrize("qualities", [(80, None), (75, 90), (92, 88)])
def test_planted_edits_bear_out_the_power(qualities):
    def saved(pixels):
        return jpeg(pixels, qualities[1]) if qualities[1] else pixels

    pixels, rng = round_trip(photo(), qualities[0]), np.random.default_rng(0)
    untouched = scan(saved(pixels))
    findings = [scan(saved(planted_edit(pixels, [photo("chelsea")], rng))) for _ in range(16)]
    noticed = np.mean([each.verdict == "tampered" or each.review for each in findings])
    assert untouched.power == pytest.approx(noticed, abs=0.25)
    assert np.mean(untouched.maps.sight > 1.5) == pytest.approx(untouched.power, abs=0.4)
    assert untouched.verdict != "consistent" or "before that compression cannot be seen" in untouched.message


def test_edits_from_one_block_up_are_found_and_outrank_the_untouched_picture():
    pixels, other = host("chelsea"), np.roll(host("chelsea"), (43, 21), (0, 1))
    boxes = np.s_[:0], np.s_[96:104, 160:168], np.s_[96:128, 160:192], BOX
    findings = [scan(pasted(pixels, other, box)) for box in boxes]
    assert [each.verdict for each in findings] == ["consistent", "tampered", "tampered", "tampered"]
    assert not any(each.review for each in findings)
    # Log-odds level off once an edit is beyond doubt.
    assert findings[0].strength < 0 < min(each.strength for each in findings[1:])
    assert findings[-1].regions[0].strength == findings[-1].strength
    assert not scan(photo("chelsea")).review
