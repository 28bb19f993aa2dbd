"""Pictures that passed through a decoder which only comes near a modelled one."""

import numpy as np
import pytest
from PIL import Image, ImageEnhance, ImageFilter
from support.histories import BOX, OTHER_DECODERS, jpeg, observed, pasted, photo, round_trip, scan

from gpucompat import Options
from gpucompat.evidence.explanation import explain_block


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
@pytest.mark.parametrize("name", ["coffee", "astronaut", "rocket"])
@pytest.mark.parametrize("decoder", OTHER_DECODERS)
def test_an_untouched_picture_is_not_accused(decoder, name, saved_as_jpeg):
    pixels = OTHER_DECODERS[decoder](jpeg(photo(name), 75, "4:4:4"))
    assert scan(jpeg(pixels, 95, "4:4:4") if saved_as_jpeg else pixels).verdict != "tampered"


def test_a_decoder_that_differs_from_float_only_in_the_ties_of_a_smooth_sky_is_told_from_it():
    finding = scan(jpeg(OTHER_DECODERS["unclamped"](jpeg(photo("rocket"), 75, "4:4:4")), 95, "4:4:4"))
    assert finding.history.compressions[0].idct == "exact" and finding.maps.score[:40].max() < 2.5


@pytest.mark.parametrize(("qf1", "qf2"), [(60, 72), (70, 82), (82, 94)])
def test_nor_is_it_where_the_second_steps_blur_the_lattice(qf1, qf2):
    pixels = OTHER_DECODERS["coarse constants"](jpeg(photo(), qf1))
    assert scan(jpeg(pixels, qf2)).verdict != "tampered"


@pytest.mark.parametrize("decoder", OTHER_DECODERS)
def test_an_edit_is_still_found(decoder):
    host = OTHER_DECODERS[decoder](jpeg(photo(), 75, "4:4:4"))
    finding = scan(jpeg(pasted(host, np.roll(host, (43, 21), (0, 1))), 95, "4:4:4"))
    assert finding.verdict == "tampered"
    assert finding.mask[BOX].mean() > 0.5 and finding.mask[BOX].sum() > 0.7 * finding.mask.sum()


def test_blocks_that_only_the_decoder_fails_stay_out_of_an_edits_mask():
    host = OTHER_DECODERS["unclamped"](jpeg(photo("astronaut"), 75, "4:4:4"))
    finding = scan(pasted(host, np.roll(host, (43, 21), (0, 1))))
    assert (finding.verdict, finding.evidence) == ("tampered", "tolerant")
    assert finding.mask[BOX].sum() > 0.98 * finding.mask.sum()


def test_the_tolerant_test_takes_over_where_rounding_drowns_an_edit():
    host = OTHER_DECODERS["coarse constants"](jpeg(photo(), 75, "4:4:4"))
    assert scan(jpeg(host, 95, "4:4:4")).verdict != "tampered"
    box = np.s_[320:368, 32:80]
    edited = jpeg(pasted(host, np.roll(host, (43, 21), (0, 1)), box), 95, "4:4:4")
    finding = scan(edited)
    assert (finding.verdict, finding.evidence) == ("tampered", "tolerant")
    assert finding.mask[box].sum() > 0.9 * finding.mask.sum()
    assert "statistical" in explain_block(observed(edited), Options(), 42, 6)


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
def test_a_colour_picture_made_grey_is_not_accused(saved_as_jpeg):
    vivid = np.array(ImageEnhance.Color(Image.fromarray(photo())).enhance(1.3))
    pixels = pasted(64 + photo() // 2, vivid, np.s_[192:368, 96:320])
    grey = np.array(Image.fromarray(round_trip(pixels, 75)).convert("L"))
    assert scan(jpeg(grey, 95) if saved_as_jpeg else grey).reason == "other_codec"


def test_a_faint_edit_is_not_taken_for_another_codec():
    host = round_trip(photo(), 70, "4:4:4")
    blurred = np.array(Image.fromarray(host).filter(ImageFilter.GaussianBlur(0.7)))
    assert scan(jpeg(pasted(host, blurred), 75, "4:4:4"), qf1=70).verdict == "tampered"


def test_a_region_that_another_dct_decoded_is_still_found():
    content = jpeg(photo("chelsea"), 75, "4:4:4")
    host = round_trip(photo("chelsea"), 75, "4:4:4")
    finding = scan(pasted(host, OTHER_DECODERS["unclamped"](content), np.s_[96:176, 160:272]))
    assert (finding.verdict, finding.evidence) == ("tampered", "exact")
