"""Untouched pictures that fail in whole areas, each for an innocent reason."""

import numpy as np
import pytest
from PIL import Image, ImageFilter
from support.histories import jpeg, photo, round_trip, saturated, scan

from gpucompat.history.colour_spaces import CONVERSIONS, convert
from gpucompat.lab.simulation.lettering import page_of_text, painted
from gpucompat.lab.simulation.steps import blurred, filtered, to_bytes


@pytest.mark.parametrize("qualities", [(70,), (85,), (71, 82), (88, 90), (75, 95)])
@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_colours_that_clipped_before_a_picture_was_made_grey(name, qualities):
    pixels = np.array(Image.fromarray(round_trip(saturated(photo(name)), qualities[0])).convert("L"))
    assert scan(jpeg(pixels, qualities[1]) if qualities[1:] else pixels).verdict != "tampered"


@pytest.mark.parametrize("qualities", [(55, 65), (79, 92)])
@pytest.mark.parametrize("name", ["coffee", "astronaut"])
def test_repeated_saves_of_a_saturated_picture(name, qualities):
    pixels = round_trip(saturated(photo(name)), qualities[0])
    for _ in range(2):
        pixels = round_trip(pixels, qualities[1])
    assert scan(jpeg(pixels, qualities[1])).verdict != "tampered"


CHANGES = {
    "faint blur": lambda pixels: blurred(pixels, 0.3),
    "unsharp mask": lambda pixels: filtered(pixels, ImageFilter.UnsharpMask(2, 60, 3)),
    "colour profile": lambda pixels: convert(pixels, CONVERSIONS["Display P3 to sRGB"]),
    "levels": lambda pixels: to_bytes(1.1 * pixels - 12),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["coffee", "astronaut", "chelsea"])
def test_a_change_to_the_whole_picture(name, change):
    pixels = CHANGES[change](round_trip(photo(name), 82))
    assert "tampered" not in (scan(pixels).verdict, scan(jpeg(pixels, 94)).verdict)


def test_a_page_with_too_little_colour_to_tell_its_subsampling():
    rng = np.random.default_rng(0)
    page = painted(np.full((256, 384, 3), 250, np.uint8), page_of_text((256, 384), rng), (20, 20, 26))
    assert scan(round_trip(blurred(page, 0.6), 85, "4:2:2")).verdict == "consistent"
